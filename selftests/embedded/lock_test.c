// SPDX-License-Identifier: GPL-2.0
/* Who gets the lock, and whom a commit wakes. */
// engines: embedded
#include "../../lib/embedded/lock.h"

#include <dirent.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "stall.h"
#include "support/actor.h"
#include "support/bare.h"
#include "support/shapes.h"

REGION_FIXTURE(region, .size = 16 * PAGE);

static int be_first(struct txm_tx *tx, void *who)
{
	if (!get(tx, 0))
		put(tx, 0, (uintptr_t)who);
	return 0;
}

static int wait_for_the_lock(void *region)
{
	return txm_atomically(region, be_first, AT(1));
}

static bool waiter_is_first(struct txm_region *region)
{
	const uint64_t end = txm_deadline(SOON_MS);
	struct txm_embedded *self = region->embedded;
	pid_t pid;

	poke(region, 0, 0);
	REQUIRE(!txm_lock(self, UINT64_MAX));
	pid = spawn(wait_for_the_lock, region);
	for (; !(load_relaxed(&self->header->lock) & TXM_LOCK_HUNGRY); sleep_us(500))
		REQUIRE(now_ns() < end);
	until_asleep(pid);
	txm_unlock(self);
	REQUIRE(!txm_atomically(region, be_first, AT(2)) && !reap(pid));
	return peek(region, 0) == 1;
}

/* It loses its chance if it is between two naps just then. */
TEST_F(region, one_that_has_waited_long_goes_before_newcomers)
{
	int rounds, in_a_row = 0;

	for (rounds = 0; rounds < 200 && in_a_row < 5; rounds++)
		in_a_row = waiter_is_first(self->region) ? in_a_row + 1 : 0;
	EXPECT_EQ(5, in_a_row);
}

TEST_F(region, a_lock_that_was_handed_to_the_dead_is_free)
{
	txm_shared64 *lock = &self->region->embedded->header->lock;

	*lock = TXM_LOCK_HUNGRY | TXM_LOCK_SLEEPERS;
	EXPECT_EQ(0, txm_atomically(self->region, bump_pair, NULL));
	*lock = TXM_LOCK_HUNGRY | TXM_LOCK_SLEEPERS;
	EXPECT_EQ(0, bump_within(self->region, 0));
	EXPECT_EQ(0, *lock);
}

static int bump_soon(void *region)
{
	return -bump_within(region, SOON_MS);
}

/* Those who wait for the claim are not at the lock, where they would find it dead. */
TEST_F(region, a_claimer_that_dies_in_its_commit_costs_no_lease)
{
	struct stall *stall;
	pid_t next;

	ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)));
	stall = stalled_writer(self->region, NULL);
	next = spawn(bump_soon, self->region);
	until_waits(self->region, 1);
	slay(stall->pid);
	EXPECT_EQ(0, reap(next));
	EXPECT_EQ(2, pair_of(self->region));
	EXPECT_EQ(1, stats_of(self->region).lapses);
}

static int take(void *region)
{
	return txm_atomically(region, body_take, AT(0));
}

/* A stopped waiter has no naps that could do it. */
TEST_F(region, a_commit_calls_its_waiters_before_it_returns)
{
	const pid_t pid = spawn(take, self->region);

	until_watchers(self->region, 1);
	until_asleep(pid);
	ASSERT_EQ(0, kill(pid, SIGSTOP));
	ASSERT_EQ(pid, waitpid(pid, NULL, WUNTRACED));
	poke(self->region, 8, 1);
	EXPECT_EQ(1, stats_of(self->region).watchers);
	poke(self->region, 0, 1);
	EXPECT_EQ(0, stats_of(self->region).watchers);
	ASSERT_EQ(0, kill(pid, SIGCONT));
	EXPECT_EQ(0, reap(pid));
}

#define WIDE	100

static int wait_for_any(struct txm_tx *tx, void *runs)
{
	unsigned int i;

	++*(uint64_t *)runs;
	for (i = 0; i < WIDE; i++)
		if (get(tx, i * 64))
			return 0;
	txm_retry(tx);
}

TEST_F(region, a_watch_that_fits_no_seat_fires_for_its_own_words_only)
{
	struct txm_options *options = TXM_OPTIONS();
	uint64_t runs = 0;
	int i;

	ASSERT_EQ(0, txm_waiter_open(self->region, &options->waiter));
	ASSERT_EQ(-EAGAIN, txm_run(self->region, options, wait_for_any, &runs));
	for (i = 0; i < 20; i++) {
		poke(self->region, 8, i);
		EXPECT_FALSE(bare_readable(txm_waiter_fd(options->waiter), 1));
	}
	poke(self->region, (WIDE - 1) * 64, 1);
	EXPECT_TRUE(bare_readable(txm_waiter_fd(options->waiter), SOON_MS));
	EXPECT_EQ(0, txm_run(self->region, options, wait_for_any, &runs));
	EXPECT_EQ(2, runs);
}

static int count_threads(void)
{
	struct dirent **entries;

	return scandir("/proc/self/task", &entries, NULL, NULL) - 2;
}

#define CROWD	(TXM_MAX_SEATS + 10)

TEST_F(region, one_thread_serves_more_waiters_than_there_are_seats)
{
	static struct txm_waiter *waiters[CROWD];
	const uint64_t end = txm_deadline(2 * SOON_MS);
	int i;

	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ CROWD + 100, CROWD + 100 }));
	for (i = 0; i < CROWD; i++) {
		ASSERT_EQ(0, txm_waiter_open(self->region, &waiters[i]));
		ASSERT_EQ(-EAGAIN, txm_run(self->region, TXM_OPTIONS(.waiter = waiters[i]),
					   body_take, AT(0)));
	}
	EXPECT_EQ(2, count_threads());
	poke(self->region, 0, 1);
	for (i = 0; i < CROWD; i++)
		ASSERT_TRUE(bare_readable(txm_waiter_fd(waiters[i]), SOON_MS));
	for (; count_threads() > 1; sleep_us(10000))
		ASSERT_LT(now_ns(), end);

	/* Another starts for the next wait, and ends with the handle. */
	ASSERT_EQ(-EAGAIN, txm_run(self->region, TXM_OPTIONS(.waiter = waiters[0]), body_take,
				   AT(8)));
	EXPECT_EQ(2, count_threads());
	txm_close(self->region);
	self->region = NULL;
	for (i = 0; i < CROWD; i++)
		txm_waiter_close(waiters[i]);
	for (; count_threads() > 1; sleep_us(1000))
		ASSERT_LT(now_ns(), end);
}

TEST_F(region, the_seats_of_the_dead_are_used_again)
{
	int i;

	for (i = 0; i < 100; i++) {
		const pid_t pid = spawn(take, self->region);

		until_watchers(self->region, 1);
		slay(pid);
	}
	EXPECT_EQ(PAGE / sizeof(struct txm_seat), self->region->embedded->header->waiting.nr_seats);
}

TEST_HARNESS_MAIN
