// SPDX-License-Identifier: GPL-2.0
/* Waiting for a change or a time, whichever comes first. */
// kernels: one
// engines: module embedded
#include <poll.h>

#include "holds.h"
#include "support/harness.h"

#define MINUTE_MS	60000

static struct txm_region *region;
static const struct txm_cache *cache;

struct nap {
	uint64_t until;
	bool reads;
	unsigned int runs;
};

FIXTURE(timed) {};

FIXTURE_SETUP(timed)
{
	region = anonymous_region(TXM_CONFIG());
	REQUIRE(!txm_cache_open_now(region, "c", O_CREAT, 4096, &cache));
}

FIXTURE_TEARDOWN(timed)
{
	txm_close(region);
}

/* However late it comes, it waits once. */
static int nap(struct txm_tx *tx, void *arg)
{
	struct nap *nap = arg;

	if ((nap->runs++ && now_ns() >= nap->until) || (nap->reads && get(tx, 0)))
		return 0;
	txm_wake_at(tx, nap->until + NS_PER_MS * MINUTE_MS);
	txm_wake_at(tx, nap->until);
	txm_wake_at(tx, UINT64_MAX);
	txm_retry(tx);
}

static bool is_readable(struct txm_waiter *waiter, int ms)
{
	return poll(&(struct pollfd){ txm_waiter_fd(waiter), POLLIN }, 1, ms) == 1;
}

TEST_F(timed, it_runs_again_at_the_earliest_time_and_no_sooner)
{
	int reads;

	for (reads = 0; reads < 2; reads++) {
		struct nap short_one = { txm_deadline(300), reads };

		EXPECT_EQ(txm_run(region, WITHIN(MINUTE_MS / 2), nap, &short_one), 0);
		EXPECT_EQ(short_one.runs, 2);
	}
	EXPECT_EQ(stats_of(region).watchers, 0);
}

TEST_F(timed, a_change_or_the_deadline_comes_first)
{
	struct nap long_one = { txm_deadline(10 * MINUTE_MS), false };
	pid_t sleeper;

	EXPECT_EQ(txm_run(region, WITHIN(20), nap, &long_one), -ETIMEDOUT);
	EXPECT_EQ(txm_run(region, AT_ONCE, nap, &long_one), -EAGAIN);
	hail_signals(20000);
	EXPECT_EQ(txm_run(region, TXM_OPTIONS(.flags = TXM_INTERRUPTIBLE), nap, &long_one), -EINTR);
	hail_signals(0);
	long_one.reads = true;
	EXPECT_EQ(txm_run(region, WITHIN(20), nap, &long_one), -ETIMEDOUT);
	sleeper = CHILD(MUST(region, nap, &long_one));
	until_watchers(region, 1);
	poke(region, 0, 1);
	EXPECT_EQ(reap(sleeper), 0);
}

static int either(struct txm_tx *tx, void *naps)
{
	return txm_or_else(tx, nap, naps, nap, (struct nap *)naps + 1);
}

TEST_F(timed, both_branches_of_or_else_and_explicit_ones_count)
{
	struct nap naps[] = { { txm_deadline(50) }, { txm_deadline(10 * MINUTE_MS) } };
	const uint64_t until = txm_deadline(100);

	EXPECT_EQ(txm_run(region, WITHIN(MINUTE_MS), either, naps), 0);
	EXPECT_EQ(RUN(region, now_ns() >= until ? 0 : (txm_wake_at(tx, until), txm_wait(tx))), 0);
	EXPECT_GE(now_ns(), until);
	/* The time does not carry over. */
	EXPECT_EQ(RUN(region, txm_wait(tx)), -EDEADLK);
}

static int while_cached(struct txm_tx *tx, void *runs)
{
	++*(unsigned int *)runs;
	if (txm_cache_get(tx, cache, "k", 1, NULL, 0, NULL) != -ENOENT)
		txm_retry(tx);
	return 0;
}

TEST_F(timed, one_that_waits_on_an_entry_wakes_at_its_expiry)
{
	struct txm_waiter *waiter;
	unsigned int runs = 0;
	uint64_t wake_ns = 1;

	ASSERT_EQ(txm_cache_set_now(region, cache, "k", 1, "", 0, 300), 0);
	EXPECT_EQ(txm_run(region, WITHIN(MINUTE_MS / 2), while_cached, &runs), 0);
	EXPECT_LT(runs, 10);

	ASSERT_EQ(txm_waiter_open(region, &waiter), 0);
	ASSERT_EQ(txm_cache_set_now(region, cache, "k", 1, "", 0, 300), 0);
	for (runs = 0; txm_run(region, TXM_OPTIONS(.waiter = waiter), while_cached, &runs);)
		ASSERT_TRUE(is_readable(waiter, MINUTE_MS / 2));
	EXPECT_LT(runs, 10);

	ASSERT_EQ(txm_cache_set_now(region, cache, "k", 1, "", 0, TXM_FOREVER), 0);
	txm_waiter_report_time(waiter, &wake_ns);
	EXPECT_EQ(txm_run(region, TXM_OPTIONS(.waiter = waiter), while_cached, &runs), -EAGAIN);
	EXPECT_EQ(wake_ns, 0);
	txm_waiter_close(waiter);
}

static int arm(struct txm_waiter *waiter, struct nap *arg)
{
	return txm_run(region, TXM_OPTIONS(.waiter = waiter), nap, arg);
}

TEST_F(timed, a_waiter_s_fd_is_readable_at_the_time)
{
	struct nap soon = { txm_deadline(300) }, late = { txm_deadline(10 * MINUTE_MS), true };
	struct txm_waiter *first, *second;
	uint64_t wake_ns;

	ASSERT_EQ(txm_waiter_open(region, &first) ?: txm_waiter_open(region, &second), 0);
	ASSERT_EQ(arm(second, &late), -EAGAIN);
	ASSERT_EQ(arm(first, &soon), -EAGAIN);
	ASSERT_TRUE(is_readable(first, MINUTE_MS));
	EXPECT_EQ(arm(first, &soon), 0);
	EXPECT_FALSE(is_readable(first, 0) || is_readable(second, 0));

	/* Another transaction's time replaces it, and so does one that the program keeps. */
	soon = (struct nap){ txm_deadline(200) };
	ASSERT_EQ(arm(first, &soon), -EAGAIN);
	ASSERT_EQ(arm(first, &late), -EAGAIN);
	soon.runs = 0;
	txm_waiter_report_time(second, &wake_ns);
	ASSERT_EQ(arm(second, &soon), -EAGAIN);
	EXPECT_EQ(wake_ns, soon.until);
	EXPECT_FALSE(is_readable(first, 300) || is_readable(second, 0));

	/* A child has a timer of its own, and a waiter may outlive its region. */
	EXPECT_EQ(reap(CHILD(txm_waiter_close(first); txm_close(region))), 0);
	txm_waiter_close(second);
	txm_close(region);
	region = NULL;
	txm_waiter_close(first);
}

TEST_F(timed, so_is_one_that_is_shared)
{
	struct nap naps[] = { { txm_deadline(10 * MINUTE_MS), true }, { txm_deadline(300) } };
	struct txm_waiter *leader, *sharers[2];
	void *tags[2];
	int i;

	ASSERT_EQ(txm_waiter_open(region, &leader), 0);
	for (i = 0; i < 2; i++) {
		ASSERT_EQ(txm_waiter_share(leader, &naps[i], &sharers[i]), 0);
		ASSERT_EQ(arm(sharers[i], &naps[i]), -EAGAIN);
	}
	i = txm_waiter_collect(leader, tags, 2);
	if (!i) {
		ASSERT_TRUE(is_readable(leader, MINUTE_MS));
		i = txm_waiter_collect(leader, tags, 2);
	}
	ASSERT_EQ(i, 1);
	EXPECT_EQ(tags[0], &naps[1]);
	EXPECT_EQ(arm(sharers[1], &naps[1]), 0);
	EXPECT_FALSE(is_readable(leader, 0));
	txm_waiter_close(sharers[0]);
	txm_waiter_close(sharers[1]);
	txm_waiter_close(leader);
}

TEST_HARNESS_MAIN
