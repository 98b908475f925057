// SPDX-License-Identifier: GPL-2.0
/* Limits, locked memory, chroots and sandboxes: each works, or gives an error that names it. */
// engines: module embedded unsanitized
#include <pthread.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <linux/filter.h>
#include <linux/seccomp.h>

#include "support/bare.h"
#include "support/cage.h"
#include "support/shapes.h"

#define CREATE		(O_RDWR | O_CREAT)
#define ROOMY(bytes)	TXM_CONFIG(.size = (bytes), .max_size = TXMEM_MAX_SIZE)
/* The embedded engine maps the data twice, and room for a log. */
#define MAPPED(bytes)	((is_embedded() ? 4 : 1) * (bytes))

FIXTURE(confined) { struct txm_region *region; };

FIXTURE_SETUP(confined)
{
	fresh_mount(NULL);
	umask(0);
}

FIXTURE_TEARDOWN(confined) { }

static bool says(int err, const char *text)
{
	return strstr(txm_strerror(err), text);
}

static void limit(int resource, rlim_t value)
{
	REQUIRE(!setrlimit(resource, &(struct rlimit){ value, value }));
}

static int conflict_once(struct txm_tx *tx, void *offset)
{
	body_increment(tx, offset);
	if (txm_attempt(tx) == 1)
		poke(txm_region_of(tx), (uintptr_t)offset, get(tx, (uintptr_t)offset));
	return 0;
}

static int wait_briefly(struct txm_region *region)
{
	return txm_run(region, TXM_OPTIONS(.deadline_ns = txm_deadline(200)), body_take, AT(8));
}

static void *use_everything(void *name)
{
	struct txm_job job = { body_increment, AT(0) };
	struct txm_region *region;
	struct txm_ring *ring;

	REQUIRE(!txm_open(name, CREATE, ROOMY(MiB), &region) && !txm_grow(region, MiB + PAGE));
	REQUIRE(!txm_atomically(region, conflict_once, AT(0)));
	REQUIRE(is_embedded() || stats_of(region).attempts);
	REQUIRE(wait_briefly(region) == -ETIMEDOUT && !txm_batch(region, &job, 1));
	REQUIRE(!txm_ring_open(region, NULL, &ring) && !txm_ring_submit(ring, &job));
	txm_ring_close(ring);
	REQUIRE(peek(region, 0) == 4);
	return region;
}

TEST_F(confined, locked_memory_follows_the_size)
{
	const int64_t before = knob_get("/proc/self/status", "VmRSS:");

	ASSERT_EQ(0, mlockall(MCL_FUTURE));
	use_everything("a");
	EXPECT_LT(knob_get("/proc/self/status", "VmRSS:") - before, 16 * 1024);
}

TEST_F(confined, rlimit_memlock)
{
	ASSERT_EQ(0, txm_open("large", CREATE, ROOMY(32 * MiB), &self->region));
	limit(RLIMIT_MEMLOCK, (is_embedded() ? 8 : 12) * MiB);
	become_nobody();
	ASSERT_EQ(0, mlockall(MCL_FUTURE));
	if (is_embedded())
		REQUIRE(!txm_atomically(anonymous_region(ROOMY(MiB / 4)), conflict_once, AT(0)));
	else
		use_everything("a");
	EXPECT_EQ(-ENOMEM, txm_open("large", O_RDWR, NULL, &self->region));
	EXPECT_TRUE(says(-ENOMEM, "RLIMIT_MEMLOCK"));
}

static void limit_address_space(uint64_t room)
{
	limit(RLIMIT_AS, knob_get("/proc/self/status", "VmSize:") * KiB + room);
}

static int grow_and_reach(struct txm_tx *tx, void *offset)
{
	REQUIRE(!txm_grow(txm_region_of(tx), (uintptr_t)offset + PAGE));
	return body_read(tx, offset);
}

TEST_F(confined, rlimit_as)
{
	struct txm_region *region;

	limit_address_space(MAPPED(24 * MiB));
	region = use_everything("a");
	/* It has left most of the room to the program. */
	EXPECT_NE(NULL, malloc(MAPPED(12 * MiB)));

	EXPECT_EQ(-EOVERFLOW, txm_atomically(region, grow_and_reach, AT(6 * MiB)));
	EXPECT_EQ(-EOVERFLOW, txm_atomically(region, body_increment, AT(0)));
	EXPECT_EQ(-EOVERFLOW, txm_copy(region, &(void *){ NULL }, &(size_t){ 0 }));
	EXPECT_EQ(-EOVERFLOW, txm_heap_check(region, &(struct txm_heap_report){}));
	EXPECT_TRUE(says(-EOVERFLOW, "RLIMIT_AS"));
	txm_close(region);
	ASSERT_EQ(0, txm_open("a", O_RDWR, NULL, &region));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(6 * MiB)));

	EXPECT_EQ(-ENOMEM, txm_open("large", CREATE, ROOMY(32 * MiB), &region));
	EXPECT_TRUE(says(-ENOMEM, "RLIMIT_AS"));
}

TEST_F(confined, rlimit_nofile)
{
	struct txm_region *other = anonymous_region(NULL), *region = use_everything("a");

	/* The idle context of one region makes way for that of another. */
	limit(RLIMIT_NOFILE, 64);
	while (dup(0) >= 0)
		;
	EXPECT_EQ(-ETIMEDOUT, wait_briefly(other));
	limit(RLIMIT_NOFILE, 0);
	EXPECT_EQ(is_embedded() ? -ETIMEDOUT : -EMFILE, wait_briefly(other));
	EXPECT_EQ(is_embedded() ? -ETIMEDOUT : -EMFILE, wait_briefly(region));
	EXPECT_EQ(-EMFILE, txm_open("a", O_RDWR, NULL, &self->region));
	EXPECT_EQ(-EMFILE, txm_open_fd(txm_fd(region), &self->region));
	EXPECT_TRUE(says(-EMFILE, "RLIMIT_NOFILE"));
	EXPECT_EQ(0, txm_atomically(region, conflict_once, AT(0)));
}

TEST_F(confined, rlimit_fsize_and_a_small_stack)
{
	pthread_attr_t attr;
	pthread_t thread;

	/* files_test has what that limit does to a region that is a file. */
	if (!is_embedded())
		limit(RLIMIT_FSIZE, 0);
	ASSERT_EQ(0, pthread_attr_init(&attr) ?: pthread_attr_setstacksize(&attr, 32 * KiB));
	ASSERT_EQ(0, pthread_create(&thread, &attr, use_everything, "a"));
	EXPECT_EQ(0, pthread_join(thread, NULL));
}

TEST_F(confined, a_handle_outlasts_a_chroot_and_its_privileges)
{
	struct txm_job job = { body_increment, AT(0) };

	ASSERT_EQ(0, txm_open("a", CREATE, TXM_CONFIG(.max_size = 4 * MiB, .mode = 0600),
			      &self->region));
	ASSERT_EQ(0, mount("none", "/tmp", "tmpfs", 0, NULL) ?: chroot("/tmp") ?: chdir("/"));
	become_nobody();
	EXPECT_EQ(0, txm_atomically(self->region, conflict_once, AT(0)));
	EXPECT_EQ(-ETIMEDOUT, wait_briefly(self->region));
	EXPECT_EQ(0, txm_batch(self->region, &job, 1) ?: txm_grow(self->region, 4 * MiB));
	EXPECT_EQ(-ENOMEDIUM, txm_open("a", O_RDWR, NULL, &self->region));
	EXPECT_TRUE(says(-ENOMEDIUM, is_embedded() ? "no /dev/shm" : "chroot"));
}

TEST_F(confined, creating_without_proc_works_or_names_it)
{
	int err;

	ASSERT_EQ(0, txm_open("a", CREATE, NULL, &self->region));
	ASSERT_EQ(0, chroot(is_embedded() ? "/dev/shm" : MOUNT_POINT) ?: chdir("/"));
	become_nobody();
	ASSERT_EQ(0, txm_open(strrchr(path_of("a"), '/'), CREATE, NULL, &self->region));
	EXPECT_EQ(0, txm_atomically(self->region, body_increment, AT(0)));
	err = txm_open("/b", CREATE, NULL, &self->region);
	EXPECT_TRUE(err ? says(err, "/proc") : !access("/b", F_OK));
}

MODULE_ONLY(confined, a_private_dev_is_not_told_to_mount);
TEST_F(confined, a_private_dev_is_not_told_to_mount)
{
	ASSERT_EQ(0, mount("none", "/dev", "tmpfs", 0, NULL));
	EXPECT_EQ(-ENOMEDIUM, txm_open("a", CREATE, NULL, &self->region));
	EXPECT_EQ(-ENOMEDIUM, txm_open(MOUNT_POINT "/a", O_RDWR, NULL, &self->region));
	EXPECT_TRUE(says(-ENOMEDIUM, "PrivateDevices=") && says(-ENOMEDIUM, "BindPaths="));
	EXPECT_FALSE(says(-ENOMEDIUM, "run '"));
}

static void refuse(int call, int error)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	const struct sock_fprog program = { ARRAY_SIZE(filter), filter };

	REQUIRE(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

EMBEDDED_ONLY(confined, seccomp_or_an_old_kernel);
TEST_F(confined, seccomp_or_an_old_kernel)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.max_size = 8 * MiB));
	struct stat st;

	refuse(SYS_ioctl, EPERM);
	refuse(SYS_getrandom, ENOSYS);
	use_everything("a");
	/* Memory is then touched page by page. */
	refuse(SYS_madvise, EINVAL);
	EXPECT_EQ(0, txm_grow(region, 8 * MiB));
	ASSERT_EQ(0, fstat(txm_fd(region), &st));
	EXPECT_GE(st.st_blocks * 512, 9 * MiB);
	ASSERT_EQ(0, txm_open("a", O_RDWR, NULL, &region));
	EXPECT_EQ(-ENOLCK, txm_atomically(region, body_increment, AT(0)));
	EXPECT_TRUE(says(-ENOLCK, "sandbox"));
}

MODULE_ONLY(confined, seccomp);
TEST_F(confined, seccomp)
{
	struct txm_region *region;

	refuse(SYS_madvise, ENOSYS);
	region = anonymous_region(NULL);
	EXPECT_EQ(0, txm_atomically(region, conflict_once, AT(0)));
	EXPECT_EQ(-ENOSYS, wait_briefly(region));
	EXPECT_EQ(-ENOLCK, txm_lock_acquire(region, TXM_LOCK(.name = "a"), NULL, NULL));
	refuse(SYS_ioctl, EPERM);
	EXPECT_EQ(-EPERM, txm_atomically(region, body_increment, AT(0)));
	EXPECT_EQ(-EPERM, txm_open("a", CREATE, NULL, &self->region));
	EXPECT_EQ(0, txm_atomically(region, body_read, AT(0)));
	EXPECT_TRUE(says(-EPERM, "seccomp") && says(-ENOSYS, "seccomp"));
}

TEST_HARNESS_MAIN
