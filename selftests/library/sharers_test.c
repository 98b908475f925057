// SPDX-License-Identifier: GPL-2.0
/* What bindings build on: waiters that share an fd, and asking a transaction what its end costs. */
// kernels: one
// engines: module embedded
#include "support/bare.h"
#include "support/bodies.h"
#include "support/harness.h"

#define SHARERS	100
#define SOON_MS	60000

static struct txm_waiter *leader, *sharers[SHARERS];
static struct txm_region *region;
static void *tags[SHARERS];

static int wait_with(size_t i, txm_body_fn *body)
{
	return txm_run(region, TXM_OPTIONS(.waiter = sharers[i]), body, AT(i * 8));
}

static bool is_readable(int ms)
{
	return bare_readable(txm_waiter_fd(leader), ms);
}

FIXTURE(shared) {};

FIXTURE_SETUP(shared)
{
	size_t i;

	region = anonymous_region(TXM_CONFIG());
	REQUIRE(!txm_waiter_open(region, &leader));
	for (i = 0; i < SHARERS; i++)
		REQUIRE(!txm_waiter_share(leader, AT(i), &sharers[i]) &&
			wait_with(i, body_take) == -EAGAIN);
	REQUIRE(!txm_waiter_collect(leader, tags, SHARERS));
}

FIXTURE_TEARDOWN(shared)
{
}

TEST_F(shared, only_those_concerned_are_due_and_oldest_first)
{
	const struct txmem_word writes[] = { { 8, 0 }, { 24, 1 }, { 56, 1 }, { 80, 1 } };

	EXPECT_EQ(stats_of(region).watchers, 1);
	EXPECT_FALSE(is_readable(0));
	ASSERT_EQ(seam_commit(region, NULL, 0, writes, 4, NULL), 0);
	ASSERT_TRUE(is_readable(SOON_MS));
	ASSERT_EQ(txm_waiter_collect(leader, tags, 2), 2);
	EXPECT_TRUE(tags[0] == AT(3) && tags[1] == AT(7));
	ASSERT_TRUE(is_readable(SOON_MS));
	ASSERT_EQ(txm_waiter_collect(leader, tags, 2), 1);
	EXPECT_EQ(tags[0], AT(10));
	EXPECT_FALSE(is_readable(0));
	EXPECT_EQ(wait_with(3, body_take), 0);
}

TEST_F(shared, a_change_before_the_collection_is_not_missed)
{
	txm_waiter_close(sharers[0]);
	ASSERT_EQ(txm_waiter_share(leader, &leader, &sharers[0]), 0);
	ASSERT_EQ(txm_waiter_collect(leader, tags, SHARERS), 0);
	ASSERT_EQ(wait_with(0, body_take), -EAGAIN);
	poke(region, 0, 1);
	while (!txm_waiter_collect(leader, tags, SHARERS))
		ASSERT_TRUE(is_readable(SOON_MS));
	EXPECT_EQ(tags[0], &leader);
}

static int use_in_child(void *unused)
{
	REQUIRE(txm_waiter_collect(leader, tags, 1) == -EINVAL);
	REQUIRE(wait_with(0, body_read) == -EINVAL);
	txm_waiter_close(sharers[0]);
	txm_waiter_close(leader);
	return 0;
}

TEST_F(shared, misuse_is_refused_and_they_close_in_any_order)
{
	struct txm_waiter *other;
	size_t i;

	EXPECT_EQ(txm_waiter_fd(sharers[0]), -EINVAL);
	EXPECT_EQ(txm_waiter_share(sharers[0], NULL, &other), -EINVAL);
	EXPECT_EQ(txm_waiter_collect(sharers[0], tags, 1), -EINVAL);
	EXPECT_EQ(txm_waiter_collect(leader, tags, 0), -EINVAL);
	EXPECT_EQ(wait_with(0, body_take), -EBUSY);
	EXPECT_EQ(reap(spawn(use_in_child, NULL)), 0);
	for (i = 0; i < SHARERS; i += 2)
		txm_waiter_close(sharers[i]);
	txm_waiter_close(leader);
	for (i = 1; i < SHARERS; i += 2)
		txm_waiter_close(sharers[i]);
	EXPECT_EQ(stats_of(region).watchers, 0);
}

static void do_nothing(void *unused)
{
}

TEST(only_an_attempt_that_just_reads_cannot_block)
{
	struct txm_tx *tx;
	int step;

	region = anonymous_region(TXM_CONFIG());
	for (step = 0; step < 3; step++) {
		ASSERT_EQ(txm_begin(region, NULL, &tx), 0);
		get(tx, 0);
		EXPECT_FALSE(txm_may_block(tx));
		if (step == 0)
			put(tx, 0, 1);
		else if (step == 1)
			txm_on_commit(tx, do_nothing, NULL);
		else
			txm_wait(tx);
		EXPECT_TRUE(txm_may_block(tx));
		txm_abort(tx);
	}
}

TEST(the_counters_fit_a_structure_of_any_size)
{
	struct {
		struct txmem_stats known;
		uint64_t later;
	} stats;

	region = anonymous_region(TXM_CONFIG());
	poke(region, 0, 1);
	memset(&stats, 0xff, sizeof(stats));
	ASSERT_EQ(txm_get_stats(region, &stats.known, offsetof(struct txmem_stats, aborts)), 0);
	EXPECT_TRUE(stats.known.commits == 1 && stats.known.aborts == UINT64_MAX);
	ASSERT_EQ(txm_get_stats(region, &stats.known, sizeof(stats)), 0);
	EXPECT_TRUE(stats.known.memory && !stats.later);
	EXPECT_EQ(txm_get_stats(region, NULL, 0), -EINVAL);
}

TEST_HARNESS_MAIN
