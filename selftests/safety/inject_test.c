// SPDX-License-Identifier: GPL-2.0
/*
 * Fails each allocation and user copy of a call in turn, and then all allocations
 * at once, which kvmalloc() cannot get round. The call then has an error and has
 * done nothing, or it has found another way and has done it all.
 * kmemleak looks for leaked objects when the guest ends; the cgroup shows pages.
 * The injector does not reach the copies of logs: logs_test has those.
 */
// guest: --kernel debug
#include <sys/mount.h>
#include <sys/stat.h>

#include "support/bare.h"
#include "support/cage.h"
#include "support/shapes.h"
#include "support/traffic.h"

#define SECOND_MOUNT	"/dev/shm"
#define SIZE		(16 * PAGE)
#define SMALL		4
#define LARGE		1000
#define MAX_SWEEPS	5

/* What one try works on. All but the call under test happens with the injector off. */
static struct txm_region *region;
static struct txmem_word *words;
static int fd, context, fresh;
static void *footprint;

static void require_written(uint32_t count)
{
	uint64_t i;

	for (i = 0; i < SIZE / TXMEM_WORD_SIZE; i++)
		REQUIRE(peek(region, i * TXMEM_WORD_SIZE) == (i < count));
	REQUIRE(stats_of(region).retired == stats_of(region).issued);
}

static int call_mount(void)
{
	return mount("none", SECOND_MOUNT, "txmem", 0, "size=1m,dispatch=workers") ? -errno : 0;
}

static void check_mount(int ret)
{
	if (!ret)
		REQUIRE(mount_pages(SECOND_MOUNT) == 1 && !umount(SECOND_MOUNT));
}

static int call_tmpfile(void)
{
	const int file = open(MOUNT_POINT, O_TMPFILE | O_RDWR, 0600);

	return file < 0 ? -errno : close(file);
}

static int call_mkdir(void)
{
	return mkdir(MOUNT_POINT "/name", 0700) ? -errno : 0;
}

static int call_link(void)
{
	return linkat(fd, "", AT_FDCWD, MOUNT_POINT "/name", AT_EMPTY_PATH) ? -errno : 0;
}

static void check_name(int ret)
{
	REQUIRE(!ret == !remove(MOUNT_POINT "/name"));
}

static int call_create(void)
{
	return raw_ioctl(fresh, TXMEM_IOC_CREATE, &(struct txmem_config){ 9 * PAGE, .units = 3 });
}

/* After a failure the file is still good for another try. */
static void check_create(int ret)
{
	struct txm_region *made;
	struct stat st;

	REQUIRE(!fstat(fresh, &st) && (uint64_t)st.st_size == (ret ? 0 : 9 * PAGE));
	REQUIRE(call_create() == (ret ? 0 : -EEXIST) && !txm_open_fd(fresh, &made));
	poke(made, 8 * PAGE, 1);
	txm_close(made);
}

static int call_grow(void)
{
	return txm_grow(region, SIZE + 9 * PAGE);
}

static void check_grow(int ret)
{
	const struct txmem_word word = { SIZE + 8 * PAGE, 1 };

	REQUIRE(txm_size(region) == (ret ? SIZE : SIZE + 9 * PAGE));
	REQUIRE(raw_commit(fd, NULL, 0, &word, 1, NULL) == (ret ? -ERANGE : 0));
	require_written(0);
	poke(region, SIZE - 8, 1);
}

static int call_small(void)
{
	return raw_commit(fd, NULL, 0, words, SMALL, &(struct txmem_result){});
}

static void check_small(int ret)
{
	require_written(ret ? 0 : SMALL);
}

static int call_large(void)
{
	return raw_commit(fd, NULL, 0, words, LARGE, &(struct txmem_result){});
}

static void check_large(int ret)
{
	require_written(ret ? 0 : LARGE);
}

static int call_context(void)
{
	return raw_ioctl(fd, TXMEM_IOC_CONTEXT, &(struct txmem_context_args){});
}

static void check_context(int ret)
{
	REQUIRE(stats_of(region).contexts == 1U + (ret >= 0));
	if (ret < 0)
		return;
	bare_contend(ret, 0);
	close(ret);
}

/* A store of ours would fault again until it got its page. The kernel's, of zeros, can fail. */
static int call_fault(void)
{
	return getresuid(footprint, footprint, footprint) ? -errno : 0;
}

static void check_fault(int ret)
{
	const struct txmem_commit_args args = { .writes = (uintptr_t)words, .nr_writes = 1,
						.flags = TXMEM_COMMIT_NOWAIT };

	(void)ret;
	bare_contend(context, 0);
	REQUIRE(*(uint64_t *)footprint == 1 && raw_ioctl(fd, TXMEM_IOC_COMMIT, &args) == -EBUSY);
}

static int call_watch(void)
{
	static const struct txmem_word reads[300];

	return raw_ioctl(context, TXMEM_IOC_WATCH,
			 &(struct txmem_watch_args){ (uintptr_t)reads, .nr_reads = 300 });
}

static void check_watch(int ret)
{
	REQUIRE(stats_of(region).watchers == !ret);
	poke(region, 0, 1);
	REQUIRE(bare_readable(context, ret ? 0 : 60000) == !ret);
}

static int call_turns(void)
{
	static const struct txmem_turn turns[2];

	return raw_ioctl(context, TXMEM_IOC_WATCH,
			 &(struct txmem_watch_args){ .turns = (uintptr_t)turns, .nr_turns = 2 });
}

static int call_batch(void)
{
	static const struct txmem_job jobs[40] = { [0 ... 39] = { .nr_writes = 2 } };
	static struct txmem_completion done[40];
	const struct txmem_batch_args args = { (uintptr_t)jobs, (uintptr_t)words, (uintptr_t)done,
					       40, .nr_words = 80 };

	return raw_ioctl(context, TXMEM_IOC_BATCH, &args);
}

static void check_batch(int ret)
{
	require_written(ret < 0 ? 0 : 2 * ret);
}

static int call_ring(void)
{
	return raw_ioctl(fd, TXMEM_IOC_RING, &(struct txmem_ring_args){ 64, 8, .node = -1 });
}

static void check_ring(int ret)
{
	REQUIRE(stats_of(region).rings == (ret >= 0));
	if (ret < 0)
		return;
	REQUIRE(!raw_ioctl(ret, TXMEM_IOC_KICK, &(struct txmem_kick_args){}));
	close(ret);
}

static int call_others(void)
{
	static const unsigned long on_region[] = {
		TXMEM_IOC_FEATURES, TXMEM_IOC_CONFIG, TXMEM_IOC_TUNE, TXMEM_IOC_STATS,
		TXMEM_IOC_UNIT_STATS, TXMEM_IOC_ABORT, TXMEM_IOC_AWAIT,
	};
	const struct txmem_attempt_args attempt = {};
	int ret = 0;
	size_t i;

	for (i = 0; !ret && i < ARRAY_SIZE(on_region); i++)
		ret = raw_ioctl(fd, on_region[i], &(struct txmem_stats){});
	return ret ?: raw_ioctl(context, TXMEM_IOC_BEGIN, &attempt) ?:
	       raw_ioctl(context, TXMEM_IOC_END, &attempt);
}

static void check_unchanged(int ret)
{
	(void)ret;
	require_written(0);
}

static void set_injectors(bool on)
{
	/* The filter comes before the probability, or every task would be hit. */
	static const char *const knobs[][3] = {
		{ "failslab/task-filter", "1", "1" },
		{ "failslab/probability", "0", "100" },
		{ "failslab/times", "1", "1000000" },
		{ "failslab/ignore-gfp-wait", "1", "0" },
		{ "failslab/verbose", "2", "0" },
		{ "fail_page_alloc/task-filter", "1", "1" },
		{ "fail_page_alloc/probability", "0", "100" },
		{ "fail_page_alloc/times", "1", "1000000" },
		{ "fail_page_alloc/ignore-gfp-wait", "1", "0" },
		{ "fail_page_alloc/ignore-gfp-highmem", "1", "0" },
		{ "fail_page_alloc/min-order", "1", "0" },
		{ "fail_page_alloc/verbose", "2", "0" },
		{ "fail_usercopy/verbose", "2", "0" },
	};
	char path[64];
	size_t i;

	for (i = 0; i < ARRAY_SIZE(knobs); i++) {
		snprintf(path, sizeof(path), "/sys/kernel/debug/%s", knobs[i][0]);
		REQUIRE(!knob_set(path, knobs[i][1 + on]));
	}
}

struct sweep {
	int (*call)(void);
	void (*check)(int ret);
	unsigned int faults, errors;
};

FIXTURE(failing) {
	struct sweep *sweep;
};

FIXTURE_VARIANT(failing) {
	int (*call)(void);
	void (*check)(int ret);
	unsigned int least_errors;	/* the module's own allocations and copies */
};

FIXTURE_VARIANT_ADD(failing, mount) { call_mount, check_mount, 4 };
FIXTURE_VARIANT_ADD(failing, tmpfile) { call_tmpfile, check_unchanged, 1 };
FIXTURE_VARIANT_ADD(failing, mkdir) { call_mkdir, check_name, 1 };
FIXTURE_VARIANT_ADD(failing, link) { call_link, check_name, 1 };
/* Nine of these are the pages of history. */
FIXTURE_VARIANT_ADD(failing, create) { call_create, check_create, 29 };
FIXTURE_VARIANT_ADD(failing, grow) { call_grow, check_grow, 15 };
/* It allocates nothing, and its outcome stands even if the copy of its result fails. */
FIXTURE_VARIANT_ADD(failing, small_commit) { call_small, check_small, 0 };
FIXTURE_VARIANT_ADD(failing, large_commit) { call_large, check_large, 1 };
FIXTURE_VARIANT_ADD(failing, context) { call_context, check_context, 5 };
FIXTURE_VARIANT_ADD(failing, footprint_fault) { call_fault, check_fault, 1 };
FIXTURE_VARIANT_ADD(failing, watch) { call_watch, check_watch, 1 };
/* The arguments, the places and each turn. */
FIXTURE_VARIANT_ADD(failing, turns) { call_turns, check_watch, 4 };
FIXTURE_VARIANT_ADD(failing, batch) { call_batch, check_batch, 1 };
FIXTURE_VARIANT_ADD(failing, ring) { call_ring, check_ring, 8 };
FIXTURE_VARIANT_ADD(failing, other_calls) { call_others, check_unchanged, 9 };

FIXTURE_SETUP(failing)
{
	self->sweep = shared_memory(sizeof(*self->sweep));
	*self->sweep = (struct sweep){ .call = variant->call, .check = variant->check };
	cage_create();
	set_injectors(true);
}

FIXTURE_TEARDOWN_PARENT(failing)
{
	set_injectors(false);
	cage_destroy();
}

/* Returns whether the call got as far as its @nth chance to fail. */
static bool call_with_fault(int (*call)(void), unsigned int nth, int *ret)
{
	const int knob = open("/proc/self/fail-nth", O_RDWR);
	char text[16] = "";
	bool struck;

	REQUIRE(pwrite(knob, text, snprintf(text, sizeof(text), "%u", nth), 0) > 0);
	*ret = call();
	/* If the fault is still to come, it may hit these. */
	struck = pread(knob, text, sizeof(text), 0) > 0 && text[0] == '0';
	while (pwrite(knob, "0", 1, 0) != 1)
		;
	close(knob);
	return struck;
}

static int call_without_memory(int (*call)(void))
{
	const int knob = open("/proc/self/make-it-fail", O_WRONLY);
	int ret;

	REQUIRE(pwrite(knob, "1", 1, 0) == 1);
	ret = call();
	REQUIRE(pwrite(knob, "0", 1, 0) == 1 && !close(knob));
	return ret;
}

static void set_stage(void)
{
	region = patient_region(TXM_CONFIG(.size = SIZE, .max_size = 2 * SIZE, .units = 2));
	fd = txm_fd(region);
	context = bare_context(fd);
	fresh = bare_file();
	footprint = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, context,
			 TXMEM_MMAP_FOOTPRINT);
}

/* Checks what the call has left, and then that all of it can be freed. */
static void conclude(struct sweep *sweep, int ret, int free_fd)
{
	errno = -ret;
	REQUIRE(ret >= 0 || ret == -ENOMEM || ret == -EFAULT);
	sweep->check(ret);
	sweep->errors += ret < 0;

	munmap(footprint, PAGE);
	close(context);
	close(fresh);
	traffic_until_idle(region);
	txm_close(region);
	until_mount_pages(MOUNT_POINT, 1);
	REQUIRE(dup(0) == free_fd && !close(free_fd));
}

static int run_sweep(void *arg)
{
	struct sweep *sweep = arg;
	const int free_fd = dup(0);
	bool struck;
	int ret;

	close(free_fd);
	cage_enter();
	bare_mount(NULL);
	do {
		set_stage();
		struck = call_with_fault(sweep->call, sweep->faults + 1, &ret);
		REQUIRE(struck || ret >= 0);
		conclude(sweep, ret, free_fd);
		sweep->faults += struck;
	} while (struck);

	set_stage();
	conclude(sweep, call_without_memory(sweep->call), free_fd);
	return 0;
}

TEST_F_TIMEOUT(failing, each_in_turn, 600)
{
	uint32_t i;

	words = calloc(LARGE, sizeof(*words));
	for (i = 0; i < LARGE; i++)
		words[i] = (struct txmem_word){ i * TXMEM_WORD_SIZE, 1 };
	/*
	 * A slab that needs a new page in one try and not in the next shifts the count, and the
	 * sweep then steps over a place. That makes it incomplete, so another follows.
	 */
	for (i = 0; !i || (i < MAX_SWEEPS && self->sweep->errors < variant->least_errors); i++) {
		self->sweep->faults = 0;
		self->sweep->errors = 0;
		ASSERT_EQ(reap(spawn(run_sweep, self->sweep)), 0);
		TH_LOG("%u faults, %u errors", self->sweep->faults, self->sweep->errors);
	}
	EXPECT_GT(self->sweep->faults, 0);
	EXPECT_GE(self->sweep->errors, variant->least_errors);
	cage_until_empty();
}

TEST_HARNESS_MAIN
