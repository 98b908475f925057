// SPDX-License-Identifier: GPL-2.0
/* Several growers of one region, and what a large max_size costs. */
#include <sched.h>
#include <sys/mman.h>

#include "support/bare.h"
#include "support/caged.h"

#define GROWERS		3
#define LARGE		(96 * MiB)

/* What a mount counts for one region: its inode, status page, data and stamps. */
static uint64_t pages_for(uint64_t size)
{
	return 2 + size / PAGE + (size / PAGE + 7) / 8;
}

static int grow_large(void *region)
{
	return -txm_grow(region, LARGE);
}

/* The slow grower is in the middle of its call, and gets no CPU until this one sleeps. */
TEST(a_grower_without_a_cpu_holds_up_no_other)
{
	const struct sched_param param = { .sched_priority = 1 };
	struct txm_region *region;
	uint64_t empty, before;
	pid_t slow;

	bare_mount("");
	empty = mount_pages(MOUNT_POINT);
	region = anonymous_region(TXM_CONFIG(.size = MiB, .max_size = 2 * LARGE));
	before = mount_pages(MOUNT_POINT);
	pin_to_cpu(0);
	REQUIRE(!sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &param));
	slow = spawn(grow_large, region);
	while (mount_pages(MOUNT_POINT) == before)
		sleep_us(200);

	ASSERT_EQ(0, txm_grow(region, MiB + 3 * PAGE));
	EXPECT_EQ(MiB + 3 * PAGE, txm_size(region));
	poke(region, MiB + 2 * PAGE, 7);

	ASSERT_EQ(0, reap(slow));
	EXPECT_EQ(LARGE, txm_size(region));
	EXPECT_EQ(7, peek(region, MiB + 2 * PAGE));
	EXPECT_EQ(empty + pages_for(LARGE), mount_pages(MOUNT_POINT));
}

/* Adds one to every page as soon as it has made sure of it. */
static int grow_and_mark(void *region)
{
	uint64_t seed = getpid(), marked = 0, size = 0;

	while (marked < 12 * MiB) {
		size += (1 + next_random(&seed) % (size % (5 * PAGE) ? 9 : 700)) * PAGE;
		size = size < 12 * MiB ? size : 12 * MiB;
		REQUIRE(!txm_grow(region, size));
		for (; marked < size; marked += PAGE)
			REQUIRE(!raw_commit(txm_fd(region), NULL, 0,
					    &(struct txmem_word){ marked | TXMEM_ADD, 1 }, 1,
					    NULL));
	}
	return 0;
}

TEST(racing_growers_lose_no_page_and_leak_none)
{
	uint64_t empty, offset, round;
	pid_t pids[GROWERS];
	int i;

	bare_mount("");
	empty = mount_pages(MOUNT_POINT);
	for (round = 0; round < scaled(10); round++) {
		struct txm_region *region = anonymous_region(TXM_CONFIG(.size = PAGE,
									.max_size = LARGE));
		const uint64_t *stamps = mmap(NULL, 12 * MiB / 8, PROT_READ, MAP_SHARED,
					      txm_fd(region), TXMEM_MMAP_STAMPS);

		for (i = 0; i < GROWERS; i++)
			pids[i] = spawn(grow_and_mark, region);
		for (i = 0; i < GROWERS; i++)
			ASSERT_EQ(0, reap(pids[i]));
		for (offset = 0; offset < 12 * MiB; offset += PAGE) {
			ASSERT_EQ(GROWERS, peek(region, offset));
			ASSERT_NE(0, stamps[offset / TXMEM_LINE_SIZE]);
			ASSERT_EQ(0, stamps[offset / TXMEM_LINE_SIZE + 1]);
		}
		ASSERT_EQ(empty + pages_for(12 * MiB), mount_pages(MOUNT_POINT));
		munmap((void *)stamps, 12 * MiB / 8);
		txm_close(region);
		until_mount_pages(MOUNT_POINT, empty);
	}
}

static int contend_50_times(void *unused)
{
	int fd, i;

	cage_enter();
	fd = bare_file();
	REQUIRE(!raw_ioctl(fd, TXMEM_IOC_CREATE, &(struct txmem_config){ MiB, TXMEM_MAX_SIZE }));
	for (i = 0; i < 50; i++) {
		const int context = bare_context(fd);

		REQUIRE(mmap(NULL, TXMEM_MAX_SIZE / 512, PROT_READ | PROT_WRITE, MAP_SHARED,
			     context, TXMEM_MMAP_FOOTPRINT) != MAP_FAILED);
		bare_contend(context, 0);
	}
	return mlockall(MCL_CURRENT);
}

TEST_F(caged, memory_follows_the_present_size_even_if_locked)
{
	cage_set("memory.max", "64M");
	ASSERT_EQ(0, reap(spawn(contend_50_times, NULL)));
	EXPECT_LT(cage_get("memory.peak", NULL), 8 * MiB);
}

TEST_HARNESS_MAIN
