// SPDX-License-Identifier: GPL-2.0
/*
 * A model of the module, for timing the library on hardware where it is not
 * loaded. A region is a sparse file on tmpfs with the module's layout, and
 * kmod/core commits to it in the caller's thread. Each call pays for a real
 * system call that does nothing, and each commit for the copy of its logs.
 *
 * It has no contexts, so conflicts are settled by backing off, and no workers:
 * whoever waits for a commit runs its steps. docs/guide/performance.md says what
 * else it leaves out.
 */
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../../../selftests/checks/native/decode.h"
#include "../../../selftests/checks/native/flat.h"
#include "../util.h"
#include "core/history.h"
#include "core/sequencer.h"
#include "wrapped.h"

#define MAX_FDS		1024
#define UNITS		2
#define RING_SIZE	(512 << 10)	/* the default for the largest workloads */
#define FEATURES	(TXMEM_FEATURE_SPAN | TXMEM_FEATURE_HISTORY | TXMEM_FEATURE_ADD | \
			 TXMEM_FEATURE_IDENTITY)

/* As in kmod/ioctl/commit.c. */
#define FILL_WORDS	4096
#define KEPT_BYTES	(512 << 10)

struct region {
	struct txmem_core core;
	struct txmem_unit units[UNITS];
	struct txmem_config config;
	u64 read_aborts;
};

const bool modelled = true;

static struct region *regions[MAX_FDS];
static pthread_key_t kept_buffer;

__attribute__((__constructor__)) static void start(void)
{
	if (setenv("TXMEM_DIR", "/dev/shm", 1) || pthread_key_create(&kept_buffer, free))
		die("out of memory");
}

void txmem_env_kick(struct txmem_core *core, u32 unit)
{
	(void)core;
	(void)unit;
}

void txmem_env_changed(struct txmem_core *core, const struct txmem_word *entry)
{
	(void)core;
	(void)entry;
}

void txmem_env_decided(struct txmem_core *core, const struct txmem_commit *commit)
{
	(void)core;
	(void)commit;
}

static struct region *region_at(int fd)
{
	return fd >= 0 && fd < MAX_FDS ? regions[fd] : NULL;
}

static void *map(int fd, u64 offset, u64 size)
{
	void *addr = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, (off_t)offset);

	if (addr == MAP_FAILED || madvise(addr, size, MADV_POPULATE_WRITE))
		die("cannot make a region in /dev/shm: %m");
	return addr;
}

static int create(int fd, const struct txmem_config *config)
{
	const u64 size = DIV_ROUND_UP(config->size, PAGE_SIZE) * PAGE_SIZE;
	struct region *region = shared_memory(sizeof(*region));
	struct txmem_core *core = &region->core;

	if (fd >= MAX_FDS || ftruncate(fd, 2 * TXMEM_MMAP_HISTORY))
		die("cannot make a region in /dev/shm: %m");
	region->config = (struct txmem_config){
		.size = size, .max_size = size, .root_size = config->root_size, .units = UNITS,
		.stripe = 8 * PAGE_SIZE,
	};
	core->status = map(fd, TXMEM_MMAP_STATUS, PAGE_SIZE);
	core->size = size;
	flat_map(core, map(fd, TXMEM_MMAP_DATA, size), map(fd, TXMEM_MMAP_STAMPS, size / 8));
	core->units = region->units;
	core->nr_units = UNITS;
	core->stripe_shift = __ffs64(region->config.stripe);
	core->history = map(fd, TXMEM_MMAP_HISTORY, txmem_history_shape(core, RING_SIZE));
	core->submitter_words = TXMEM_STEP_WORDS + 1;
	core->status->size = size;
	core->status->tuning.policy = TXMEM_POLICY_BACKOFF;
	txmem_core_init(core);
	regions[fd] = region;
	return 0;
}

static void await(struct txmem_core *core, u64 id)
{
	while (txmem_retired(core) < id)
		if (!READ_ONCE(core->ready) || !txmem_rescue(core))
			cpu_relax();
}

/* The module keeps a buffer up to a size, and gets new, zeroed pages for a larger one. */
static void *take_buffer(size_t size)
{
	void *buffer = pthread_getspecific(kept_buffer);

	if (size > KEPT_BYTES) {
		buffer = mmap(NULL, size, PROT_READ | PROT_WRITE,
			      MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
		if (buffer == MAP_FAILED)
			die("out of memory");
	} else if (!buffer) {
		buffer = private_memory(KEPT_BYTES);
		pthread_setspecific(kept_buffer, buffer);
	}
	return buffer;
}

static void *pointer(u64 address)
{
	return (void *)(uintptr_t)address; /* NOLINT(performance-no-int-to-ptr) */
}

static int commit(struct txmem_core *core, const struct txmem_commit_args *args)
{
	const size_t entries = (size_t)args->nr_reads + args->nr_writes;
	const size_t size = entries * (sizeof(struct txmem_word) + sizeof(u32));
	struct txmem_result *result = pointer(args->result);
	struct txmem_part parts[UNITS];
	struct txmem_commit commit;
	int err;

	commit.words = take_buffer(size);
	commit.next = (u32 *)(commit.words + entries);
	commit.parts = parts;
	commit.nr_reads = args->nr_reads;
	commit.nr_writes = args->nr_writes;
	commit.client.who = args->who;
	memcpy(commit.words, pointer(args->reads), args->nr_reads * sizeof(*commit.words));
	if (args->nr_writes)
		memcpy(commit.words + args->nr_reads, pointer(args->writes),
		       args->nr_writes * sizeof(*commit.words));

	err = decode_log(core, &commit, FILL_WORDS);
	if (!err) {
		txmem_submit(core, &commit);
		await(core, commit.id);
		err = commit.outcome == TXMEM_PASS ? 0 : -EAGAIN;
		if (result)
			*result = (struct txmem_result){
				commit.id, err ? commit.conflict : 0, 0, 0
			};
	}
	if (size > KEPT_BYTES)
		munmap(commit.words, size);
	return err;
}

static int call(struct region *region, unsigned long cmd, void *arg)
{
	switch (cmd) {
	case TXMEM_IOC_COMMIT:
	case TXMEM_IOC_VALIDATE:
		return commit(&region->core, arg);
	case TXMEM_IOC_AWAIT:
		await(&region->core, *(u64 *)arg);
		return 0;
	case TXMEM_IOC_ABORT:
		__atomic_fetch_add(&region->read_aborts, 1, __ATOMIC_RELAXED);
		return 0;
	case TXMEM_IOC_STATS:
		*(struct txmem_stats *)arg = (struct txmem_stats){
			.aborts = region->core.aborts, .read_aborts = region->read_aborts,
		};
		return 0;
	case TXMEM_IOC_CONFIG:
		*(struct txmem_config *)arg = region->config;
		return 0;
	case TXMEM_IOC_FEATURES:
		*(struct txmem_features *)arg =
			(struct txmem_features){ FEATURES, TXMEM_MAX_WORDS, 0 };
		return 0;
	case TXMEM_IOC_TUNE:
		return 0;
	default:
		return -ENOTTY;
	}
}

int __wrap_ioctl(int fd, unsigned long cmd, void *arg)
{
	int err = __real_ioctl(fd, cmd, arg);

	ioctl_count++;
	if (cmd != TXMEM_IOC_CREATE && !region_at(fd))
		return err;
	err = cmd == TXMEM_IOC_CREATE ? create(fd, arg) : call(regions[fd], cmd, arg);
	errno = -err;
	return err ? -1 : 0;
}

int __wrap_close(int fd)
{
	struct region *region = region_at(fd);

	if (region) {
		munmap(flat_words(&region->core), region->core.size);
		munmap(flat_stamps(&region->core), region->core.size / 8);
		free(region->core.map);
		munmap(region->core.history, UNITS * region->core.history_stride);
		munmap(region->core.status, PAGE_SIZE);
		munmap(region, sizeof(*region));
		regions[fd] = NULL;
	}
	return __real_close(fd);
}

/* Only the library asks, to know a txmem filesystem. */
int __wrap_statfs64(const char *path, struct statfs64 *fs)
{
	(void)path;
	*fs = (struct statfs64){ .f_type = TXMEM_SUPER_MAGIC };
	return 0;
}

int __wrap_fstatfs64(int fd, struct statfs64 *fs)
{
	(void)fd;
	return __wrap_statfs64(NULL, fs);
}
