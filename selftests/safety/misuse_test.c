// SPDX-License-Identifier: GPL-2.0
/* An unprivileged client writes only by committing, and sees only what is meant for it. */
#include <sched.h>
#include <sys/mount.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include "support/bare.h"
#include "support/shapes.h"

#define REGION_PATH	MOUNT_POINT "/guarded"
#define WRITABLE	(PROT_READ | PROT_WRITE)

/* The errno of a call that must fail, or zero. */
#define REFUSAL(call)	((long)(call) == -1 ? errno : 0)

static const uint64_t wild = 0xbad;

FIXTURE(mapping) {
	struct txm_region *region;
	uint64_t *addr;
	int fd;
};

FIXTURE_VARIANT(mapping) {
	int oflag;
	uint64_t offset;
	uint32_t flags;
};

FIXTURE_VARIANT_ADD(mapping, data_rw) { O_RDWR, TXMEM_MMAP_DATA, 0 };
FIXTURE_VARIANT_ADD(mapping, data_ro) { O_RDONLY, TXMEM_MMAP_DATA, 0 };
FIXTURE_VARIANT_ADD(mapping, weak_data_ro) { O_RDONLY, TXMEM_MMAP_DATA, TXM_WEAK };
FIXTURE_VARIANT_ADD(mapping, stamps_rw) { O_RDWR, TXMEM_MMAP_STAMPS, TXM_WEAK };
FIXTURE_VARIANT_ADD(mapping, stamps_ro) { O_RDONLY, TXMEM_MMAP_STAMPS, 0 };
FIXTURE_VARIANT_ADD(mapping, status_rw) { O_RDWR, TXMEM_MMAP_STATUS, TXM_WEAK };
FIXTURE_VARIANT_ADD(mapping, status_ro) { O_RDONLY, TXMEM_MMAP_STATUS, 0 };

FIXTURE_SETUP(mapping)
{
	become_nobody();
	self->region = anonymous_region(TXM_CONFIG(.flags = variant->flags));
	/* Now the first word of the data, of the stamps and of the status is 1. */
	poke(self->region, 0, 1);
	self->fd = txm_fd(reopen_region(self->region, variant->oflag));
	self->addr = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, self->fd, variant->offset);
	ASSERT_NE(self->addr, MAP_FAILED);
}

FIXTURE_TEARDOWN(mapping)
{
}

static int store(void *addr)
{
	*(volatile uint64_t *)addr = wild;
	return 0;
}

static int wait_for_tracer(void *unused)
{
	(void)unused;
	return ptrace(PTRACE_TRACEME, 0, 0, 0) || raise(SIGSTOP);
}

/* Each of these writes through an ordinary private read-only mapping, or an ordinary shared one. */
static void try_to_write(struct __test_metadata *_metadata, uint64_t *addr)
{
	const struct iovec from = { (void *)&wild, 8 }, to = { addr, 8 };
	const pid_t tracee = spawn(wait_for_tracer, NULL);
	const int memory = open("/proc/self/mem", O_RDWR), zero = open("/dev/zero", O_RDONLY);

	ASSERT_EQ(waitpid(tracee, NULL, 0), tracee);
	EXPECT_EQ(ptrace(PTRACE_PEEKDATA, tracee, addr, 0), 1);
	EXPECT_EQ(REFUSAL(ptrace(PTRACE_POKEDATA, tracee, addr, wild)), EIO);
	slay(tracee);

	EXPECT_EQ(REFUSAL(mprotect(addr, PAGE, WRITABLE)), EACCES);
	EXPECT_EQ(REFUSAL(mprotect(addr, PAGE, PROT_READ | PROT_EXEC)), EACCES);
	EXPECT_EQ(REFUSAL(pwrite(memory, &wild, 8, (uintptr_t)addr)), EIO);
	EXPECT_EQ(REFUSAL(process_vm_writev(getpid(), &from, 1, &to, 1, 0)), EFAULT);
	EXPECT_EQ(REFUSAL(read(zero, addr, 8)), EFAULT);
	EXPECT_NE(REFUSAL(madvise(addr, PAGE, MADV_REMOVE)), 0);
	EXPECT_EQ(madvise(addr, PAGE, MADV_DONTNEED), 0);
	EXPECT_EQ(reap(spawn(store, addr)), 128 + SIGSEGV);
	EXPECT_EQ(*addr, 1);
}

TEST_F(mapping, stays_read_only)
{
	void *place = shared_memory(PAGE);

	EXPECT_EQ(REFUSAL(mmap(NULL, PAGE, WRITABLE, MAP_SHARED, self->fd, variant->offset)),
		  EACCES);
	EXPECT_NE(REFUSAL(mmap(NULL, PAGE, WRITABLE, MAP_PRIVATE, self->fd, variant->offset)), 0);
	EXPECT_EQ(REFUSAL(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, self->fd, variant->offset)),
		  EINVAL);
	EXPECT_NE(REFUSAL(pwrite(self->fd, &wild, 8, variant->offset)), 0);
	EXPECT_NE(REFUSAL(fallocate(self->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, PAGE)),
		  0);
	EXPECT_NE(REFUSAL(ftruncate(self->fd, 0)), 0);
	try_to_write(_metadata, self->addr);

	EXPECT_EQ(REFUSAL(mremap(self->addr, PAGE, 2 * PAGE, MREMAP_MAYMOVE)), EFAULT);
	EXPECT_EQ(REFUSAL(mremap(self->addr, 0, PAGE, MREMAP_MAYMOVE)), EFAULT);
	ASSERT_EQ(mremap(self->addr, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, place), place);
	try_to_write(_metadata, place);
}

/* This call keeps a mapping's protection, and gives it other pages of the file. */
TEST(writable_data_cannot_be_turned_into_stamps)
{
	char *data;

	become_nobody();
	data = (void *)txm_root(anonymous_region(TXM_CONFIG(.flags = TXM_WEAK)));
	EXPECT_EQ(REFUSAL(remap_file_pages(data, PAGE, 0, TXMEM_MMAP_STAMPS / PAGE, 0)), EACCES);
	/* The failure has unmapped that page. */
	data += PAGE;
	EXPECT_EQ(REFUSAL(remap_file_pages(data, PAGE, 0, TXMEM_MMAP_STATUS / PAGE, 0)), EACCES);
}

/* Gives root a region with this mode on a fresh mount, and then becomes nobody. */
static struct txm_region *guarded_region(mode_t mode)
{
	struct txm_region *region;

	bare_mount(NULL);
	REQUIRE(!txm_open(REGION_PATH, O_RDWR | O_CREAT, TXM_CONFIG(.max_size = 4 * MiB), &region));
	REQUIRE(!chmod(REGION_PATH, mode));
	become_nobody();
	return region;
}

static int reopen(int fd, int oflag)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return open(path, oflag);
}

TEST(private_region_is_out_of_reach)
{
	struct txmem_stats stats;
	struct txm_region *other;
	int oflag, fd;

	guarded_region(0600);
	for (oflag = 0; oflag <= O_ACCMODE; oflag++)
		EXPECT_EQ(REFUSAL(open(REGION_PATH, oflag)), EACCES);
	EXPECT_EQ(txm_open(REGION_PATH, O_RDWR | O_CREAT, NULL, &other), -EACCES);

	fd = open(REGION_PATH, O_PATH);
	ASSERT_GE(fd, 0);
	EXPECT_EQ(raw_ioctl(fd, TXMEM_IOC_STATS, &stats), -EBADF);
	EXPECT_EQ(REFUSAL(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0)), EBADF);
	EXPECT_EQ(REFUSAL(reopen(fd, O_RDONLY)), EACCES);

	EXPECT_EQ(REFUSAL(chmod(REGION_PATH, 0666)), EPERM);
	EXPECT_EQ(REFUSAL(chown(REGION_PATH, getuid(), -1)), EPERM);
	EXPECT_EQ(REFUSAL(unlink(REGION_PATH)), EPERM);
	EXPECT_EQ(txm_link(anonymous_region(NULL), "impostor"), 0);
	EXPECT_EQ(REFUSAL(rename(MOUNT_POINT "/impostor", REGION_PATH)), EPERM);
}

/* Validation would tell what the words are. */
TEST(write_permission_alone_gives_nothing)
{
	guarded_region(0622);
	EXPECT_EQ(REFUSAL(open(REGION_PATH, O_WRONLY)), EACCES);
	EXPECT_EQ(REFUSAL(open(REGION_PATH, O_RDWR)), EACCES);
	EXPECT_EQ(REFUSAL(truncate(REGION_PATH, 0)), EPERM);
}

TEST(reader_changes_nothing)
{
	struct txm_region *region = guarded_region(0644);
	const int fd = open(REGION_PATH, O_RDONLY), context = bare_context(fd);
	const struct txmem_word word = { 0, wild };
	const struct txmem_commit_args commit = { .writes = (uintptr_t)&word, .nr_writes = 1 };
	const struct txmem_ring_args ring = { 1, 1, .node = -1 };

	EXPECT_EQ(raw_ioctl(fd, TXMEM_IOC_COMMIT, &commit), -EBADF);
	EXPECT_EQ(raw_ioctl(fd, TXMEM_IOC_VALIDATE, &commit), -EINVAL);
	EXPECT_EQ(raw_ioctl(fd, TXMEM_IOC_RING, &ring), -EBADF);
	EXPECT_EQ(raw_ioctl(fd, TXMEM_IOC_GROW, &(uint64_t){ 4 * MiB }), -EBADF);
	EXPECT_EQ(raw_ioctl(fd, TXMEM_IOC_TUNE, &(struct txmem_tuning){ .readers = 2 }), -EBADF);
	EXPECT_EQ(raw_ioctl(context, TXMEM_IOC_COMMIT, &commit), -EBADF);
	EXPECT_EQ(raw_ioctl(context, TXMEM_IOC_VALIDATE, &commit), -EINVAL);
	EXPECT_EQ(raw_ioctl(context, TXMEM_IOC_BATCH, &(struct txmem_batch_args){}), -EBADF);
	EXPECT_EQ(raw_ioctl(context, TXMEM_IOC_BEGIN, &(struct txmem_attempt_args){}), -EPERM);

	EXPECT_EQ(REFUSAL(reopen(fd, O_RDWR)), EACCES);
	EXPECT_NE(REFUSAL(reopen(context, O_RDWR)), 0);
	EXPECT_EQ(fcntl(fd, F_SETFL, O_RDWR), 0);
	EXPECT_EQ(raw_ioctl(fd, TXMEM_IOC_COMMIT, &commit), -EBADF);
	EXPECT_EQ(stats_of(region).issued, 0);
	EXPECT_EQ(peek(region, 0), 0);
}

/* Its own mount would give a user any size, and workers that poll for it. */
TEST(user_namespace_gives_no_mount)
{
	become_nobody();
	ASSERT_EQ(unshare(CLONE_NEWUSER | CLONE_NEWNS), 0);
	EXPECT_EQ(REFUSAL(mount("none", MOUNT_POINT, "txmem", 0, NULL)), EPERM);
}

static bool is_zero(const void *addr, size_t from, size_t to)
{
	for (; from < to; from++)
		if (((const char *)addr)[from])
			return false;
	return true;
}

/* Requires zeros from @from on. Leaves the pages dirty for their next user, if it may. */
static void inspect(int fd, uint64_t offset, size_t from, size_t size, int prot)
{
	void *addr = mmap(NULL, size, prot, MAP_SHARED, fd, offset);

	REQUIRE(addr != MAP_FAILED && is_zero(addr, from, size));
	if (prot & PROT_WRITE)
		memset(addr, 0xa5, size);
	REQUIRE(!munmap(addr, size));
}

/* A CPU hands out the pages that it freed last. Only the debug kernel leaves them as they were. */
TEST(new_pages_hold_nothing_stale)
{
	const struct txmem_config config = { 9 * PAGE, 65 * PAGE, .flags = TXM_WEAK };
	const struct txmem_ring_args args = { 64, 5, .node = -1 };
	int round, fd, context, ring;

	pin_to_cpu(0);
	become_nobody();
	for (round = 0; round < 4; round++) {
		void *dirt = memset(shared_memory(MiB), 0xa5, MiB);

		munmap(dirt, MiB);
		fd = bare_file();
		ASSERT_EQ(raw_ioctl(fd, TXMEM_IOC_CREATE, &config), 0);
		ASSERT_EQ(raw_ioctl(fd, TXMEM_IOC_GROW, &config.max_size), 0);
		context = bare_context(fd);
		ring = raw_ioctl(fd, TXMEM_IOC_RING, &args);

		/* Each of these ends inside its last page. */
		inspect(fd, TXMEM_MMAP_DATA, 0, 65 * PAGE, WRITABLE);
		inspect(fd, TXMEM_MMAP_STAMPS, 0, 9 * PAGE, PROT_READ);
		inspect(fd, TXMEM_MMAP_STATUS, sizeof(struct txmem_status), PAGE, PROT_READ);
		inspect(context, TXMEM_MMAP_HINTS, 0, PAGE, WRITABLE);
		inspect(context, TXMEM_MMAP_FOOTPRINT, 0, PAGE, WRITABLE);
		inspect(ring, 0, offsetof(struct txmem_ring_head, pad2), 2 * PAGE, WRITABLE);
		close(ring);
		close(context);
		close(fd);
	}
}

/* Runs an ioctl twice over different fillings, with room to spare. Every byte must be set. */
static const void *output_of(int fd, unsigned long cmd)
{
	static char first[256], second[256];
	const unsigned long roomy = (cmd & ~IOCSIZE_MASK) | sizeof(first) << IOCSIZE_SHIFT;

	memset(first, 0x55, sizeof(first));
	memset(second, 0xaa, sizeof(second));
	/* The input of TXMEM_IOC_UNIT_STATS. */
	if (_IOC_DIR(cmd) & _IOC_WRITE) {
		memset(first, 0, sizeof(uint32_t));
		memset(second, 0, sizeof(uint32_t));
	}
	REQUIRE(!raw_ioctl(fd, roomy, first) && !raw_ioctl(fd, roomy, second));
	REQUIRE(!memcmp(first, second, sizeof(first)));
	REQUIRE(is_zero(first, _IOC_SIZE(cmd), sizeof(first)));
	return first;
}

TEST(outputs_hold_nothing_stale)
{
	struct txm_region *region = anonymous_region(NULL);
	const int fd = txm_fd(region), context = bare_context(fd);
	const struct txmem_word word = { 8, 1 };
	const struct txmem_job jobs[2] = { { .nr_writes = 1 }, { .flags = 1 } };
	struct txmem_completion done[2];
	const struct txmem_batch_args batch = { (uintptr_t)jobs, (uintptr_t)&word, (uintptr_t)done,
						2, .nr_words = 1 };
	const struct txmem_completion expected[2] = { { .id = 3 }, { .status = -EINVAL } };
	struct txmem_result result;

	become_nobody();
	output_of(fd, TXMEM_IOC_FEATURES);
	EXPECT_EQ(((const struct txmem_config *)output_of(fd, TXMEM_IOC_CONFIG))->pad, 0);
	EXPECT_TRUE(is_zero(output_of(fd, TXMEM_IOC_STATS), 0,
			    offsetof(struct txmem_stats, memory)));
	EXPECT_TRUE(is_zero(output_of(fd, TXMEM_IOC_UNIT_STATS), 0,
			    sizeof(struct txmem_unit_stats)));

	/* The commit lives on a kernel stack that is not cleared; a failure leaves its reasons. */
	memset(&result, 0xff, sizeof(result));
	EXPECT_EQ(raw_commit(fd, &word, 1, &word, 1, &result), -EAGAIN);
	EXPECT_EQ(memcmp(&result, &(struct txmem_result){ 1, .conflict = 8 }, sizeof(result)), 0);
	memset(&result, 0xff, sizeof(result));
	EXPECT_EQ(raw_commit(fd, NULL, 0, &word, 1, &result), 0);
	EXPECT_EQ(memcmp(&result, &(struct txmem_result){ .id = 2 }, sizeof(result)), 0);

	memset(done, 0xff, sizeof(done));
	EXPECT_EQ(raw_ioctl(context, TXMEM_IOC_BATCH, &batch), 2);
	EXPECT_EQ(memcmp(done, expected, sizeof(done)), 0);
}

TEST_HARNESS_MAIN
