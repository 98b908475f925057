// SPDX-License-Identifier: GPL-2.0
/* txm_heap_usage() and txm_heap_recount(). sound_heap() checks the first in all other tests too. */
// kernels: one
// engines: module embedded
#include "support/containers.h"
#include "support/harness.h"
#include "support/logged.h"

/* In the heap's header. */
#define COUNTED		72
#define FIRST_COUNT	(192 + 66 * 8)

static int leave_holes(struct txm_tx *tx, void *count)
{
	const void *hole = NULL;

	for (uintptr_t i = 0; i < (uintptr_t)count; i++) {
		const void *next = txm_alloc(tx, 30000 % (i + 1) % 700);

		REQUIRE(next && txm_alloc(tx, 8) && !txm_free(tx, hole));
		hole = txm_alloc(tx, 800);
	}
	return 0;
}

static struct txm_region *holed_region(uint64_t size, uintptr_t holes)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = size, .max_size = 2 * size));

	pin_to_cpu(0);
	MUST(region, leave_holes, AT(holes));
	return region;
}

static int measure(struct txm_tx *tx, void *space)
{
	return txm_heap_usage(txm_region_of(tx), space);
}

static uint64_t work_of_usage(struct txm_region *region)
{
	struct txm_heap_space space;
	uint64_t work = 0;

	REQUIRE(!weigh(region, measure, &space, &work) && space.free == sound_heap(region).free);
	return work;
}

TEST(it_costs_the_same_in_any_heap)
{
	const uint64_t small = work_of_usage(holed_region(64 * KiB, 5));

	EXPECT_LE(small, 64);
	EXPECT_EQ(small, work_of_usage(holed_region(8 * MiB, 2000)));
}

TEST(it_serves_readers_and_heaps_that_are_new_tiny_or_grown)
{
	struct txm_region *region = holed_region(MiB, 100);
	struct txm_heap_space before, after;

	ASSERT_EQ(0, txm_heap_usage(reopen_region(region, O_RDONLY), &before));
	ASSERT_EQ(0, txm_grow(region, 2 * MiB));
	ASSERT_EQ(0, txm_heap_usage(region, &after));
	EXPECT_EQ(2 * MiB - PAGE, after.size);
	EXPECT_EQ(before.used, after.used);
	EXPECT_EQ(before.free + MiB, after.free);
	EXPECT_EQ(1, stats_of(region).issued);

	sound_heap(patient_region(TXM_CONFIG()));
	sound_heap(patient_region(TXM_CONFIG(.size = 2 * PAGE)));
	EXPECT_EQ(-EINVAL, txm_heap_usage(region, NULL));
	EXPECT_EQ(-EINVAL, txm_heap_usage(NULL, &after));
	poke(region, PAGE, 12345);
	EXPECT_EQ(-EPROTO, txm_heap_usage(region, &after));
	EXPECT_EQ(-EPROTO, txm_heap_recount(region));
}

TEST(a_heap_without_a_count_is_walked_until_it_is_recounted)
{
	struct txm_region *region = holed_region(MiB, 300);
	const uint64_t counted = work_of_usage(region);

	poke(region, PAGE + COUNTED, 0);
	poke(region, PAGE + FIRST_COUNT, 0);
	MUST(region, leave_holes, AT(10));
	EXPECT_GT(work_of_usage(region), counted + 1000);
	EXPECT_EQ(-EBADF, txm_heap_recount(reopen_region(region, O_RDONLY)));
	ASSERT_EQ(0, txm_heap_recount(region));
	MUST(region, leave_holes, AT(10));
	EXPECT_EQ(counted, work_of_usage(region));

	/* Nor is a count believed that cannot be right. */
	poke(region, PAGE + FIRST_COUNT, -MiB);
	EXPECT_GT(work_of_usage(region), counted + 1000);
}

TEST(it_never_holds_up_a_writer)
{
	struct txm_region *region = holed_region(MiB, 1);
	struct txm_heap_space space;

	ASSERT_EQ(0, txm_tune(region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)));
	ASSERT_EQ(0, txm_heap_usage(region, &space));
	EXPECT_EQ(0, stats_of(region).attempts);
}

/* Frees the lane's object if it has one, and otherwise gives it one from the bins. */
static int toggle(struct txm_tx *tx, void *slot)
{
	const uint64_t *link = word_at(txm_region_of(tx), (uintptr_t)slot);
	const void *object = txm_load_pointer(tx, link);

	txm_store_pointer(tx, link, object ? NULL : txm_alloc(tx, 100));
	return txm_free(tx, object);
}

TEST(the_count_is_no_conflict_between_lanes)
{
	struct txm_region *region = holed_region(MiB, 0);

	/* Each takes a spare first. */
	overlap(region, toggle, AT(0), toggle, AT(64));
	for (int i = 0; i < 10; i++) {
		const uint64_t before = sound_heap(region).free;

		EXPECT_EQ(0, overlap(region, toggle, AT(0), toggle, AT(64)));
		EXPECT_NE(before, sound_heap(region).free);
	}
}

TEST_HARNESS_MAIN
