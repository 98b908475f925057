// SPDX-License-Identifier: GPL-2.0
/* Unmounting and unloading, against each thing that a client can hold on to. */
// guest:
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "support/bare.h"
#include "support/caged.h"
#include "support/traffic.h"

#define MODULE	"/sys/module/txmem"

/* A holder keeps one thing of a region whose other fds and mappings are gone. */
struct holder {
	void (*take)(int fd);
	void (*use)(void);
	volatile uint64_t done;
};

static const struct txmem_word word = { 0, 7 };
static struct txm_region *held_region;
static const volatile uint64_t *held_mapping;
static struct bare_ring held_ring;
static int held_fd;

static void take_fd(int fd)
{
	held_fd = dup(fd);
}

static void take_context(int fd)
{
	held_fd = bare_context(fd);
	bare_contend(held_fd, 0);
}

static void use_fd(void)
{
	REQUIRE(!raw_commit(held_fd, NULL, 0, &word, 1, NULL));
}

static void take_mapping(int fd)
{
	held_mapping = mmap(NULL, TRAFFIC_SIZE, PROT_READ, MAP_SHARED, fd, 0);
}

static void take_context_mapping(int fd)
{
	fd = bare_context(fd);
	held_mapping = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, TXMEM_MMAP_FOOTPRINT);
	close(fd);
}

static void take_ring_mapping(int fd)
{
	held_ring = bare_ring_open(fd, 8, 1);
	held_mapping = (const void *)held_ring.head;
	close(held_ring.fd);
}

/* Every use is a new page fault. */
static void use_mapping(void)
{
	REQUIRE(!madvise((void *)held_mapping, PAGE, MADV_DONTNEED) && !*held_mapping);
}

static void take_ring(int fd)
{
	held_ring = bare_ring_open(fd, TXMEM_MAX_JOBS, 1);
}

/* It leaves the worker a full ring, also when it is killed. */
static void use_ring(void)
{
	bare_ring_drain(&held_ring);
	REQUIRE(!bare_ring_slot(&held_ring, 0)->completion.status);
	do {
		bare_ring_push(&held_ring, (struct txmem_job){ .nr_writes = 1 }, &word);
	} while (held_ring.head->submitted % held_ring.slots);
	REQUIRE(!raw_ioctl(held_ring.fd, TXMEM_IOC_KICK, &(struct txmem_kick_args){}));
}

static void take_handle(int fd)
{
	REQUIRE(!txm_open_fd(fd, &held_region));
}

static void use_handle(void)
{
	traffic_round(held_region);
}

static int hold(void *arg)
{
	struct holder *holder = arg;
	struct txm_region *region;

	become_nobody();
	region = traffic_region(TXM_DISPATCH_WORKERS);
	holder->take(txm_fd(region));
	txm_close(region);
	for (;; holder->done++)
		holder->use();
	return 1;
}

static int unload(void)
{
	return syscall(SYS_delete_module, "txmem", O_NONBLOCK) ? -errno : 0;
}

/* The last references go away in the background. */
static void until_unloaded(void)
{
	const uint64_t end = txm_deadline(60000);

	for (; unload(); sleep_us(1000))
		REQUIRE(errno == EWOULDBLOCK && now_ns() < end);
}

static void restore(void)
{
	if (access(MODULE, F_OK))
		REQUIRE(!syscall(SYS_finit_module, open("/txmem.ko", O_RDONLY), "", 0));
	umount2(MOUNT_POINT, MNT_DETACH);
	REQUIRE(!mount("txmem", MOUNT_POINT, "txmem", 0, NULL));
}

FIXTURE(held) {
	struct holder *holder;
	pid_t pid;
};

FIXTURE_VARIANT(held) {
	void (*take)(int fd);
	void (*use)(void);
};

FIXTURE_VARIANT_ADD(held, fd) { take_fd, use_fd };
FIXTURE_VARIANT_ADD(held, mapping) { take_mapping, use_mapping };
FIXTURE_VARIANT_ADD(held, context) { take_context, use_fd };
FIXTURE_VARIANT_ADD(held, context_mapping) { take_context_mapping, use_mapping };
FIXTURE_VARIANT_ADD(held, ring_in_flight) { take_ring, use_ring };
FIXTURE_VARIANT_ADD(held, ring_mapping) { take_ring_mapping, use_mapping };
FIXTURE_VARIANT_ADD(held, commits_in_flight) { take_handle, use_handle };

FIXTURE_SETUP(held)
{
	self->holder = shared_memory(sizeof(*self->holder));
	*self->holder = (struct holder){ .take = variant->take, .use = variant->use };
	self->pid = spawn(hold, self->holder);
	await_count(&self->holder->done, 1);
}

FIXTURE_TEARDOWN_PARENT(held)
{
	restore();
}

TEST_F(held, keeps_the_mount_and_the_module)
{
	EXPECT_EQ(umount(MOUNT_POINT) ? errno : 0, EBUSY);
	EXPECT_EQ(umount2(MOUNT_POINT, MNT_FORCE) ? errno : 0, EBUSY);
	ASSERT_EQ(umount2(MOUNT_POINT, MNT_DETACH), 0);
	await_count(&self->holder->done, self->holder->done + 2);
	ASSERT_EQ(unload(), -EWOULDBLOCK);
	await_count(&self->holder->done, self->holder->done + 2);

	slay(self->pid);
	until_unloaded();
}

static int mount_and_fill(void *unused)
{
	struct txm_region *region;

	(void)unused;
	cage_enter();
	bare_mount(NULL);
	REQUIRE(!mkdir(MOUNT_POINT "/directory", 0777));
	REQUIRE(!txm_open(MOUNT_POINT "/directory/region", O_RDWR | O_CREAT, NULL, &region));
	REQUIRE(!txm_link(region, "second-name"));
	txm_close(region);
	return umount(MOUNT_POINT);
}

TEST_F(caged, unmounting_frees_the_regions_that_have_names)
{
	ASSERT_EQ(reap(spawn(mount_and_fill, NULL)), 0);
	cage_until_empty();
}

TEST_HARNESS_MAIN
