// SPDX-License-Identifier: GPL-2.0
/* Short transactions try again before they contend, and hard deadlines end any transaction. */
// engines: module embedded
#include "support/policies.h"
#include "support/seam.h"

/* With visible_after at its default: attempts before one is protected, and in all. */
#define SHORT_FREE	(FIRST_PROTECTED + 7)
#define LONG_BOUND	4

/* Adds one to a word, which changes under every attempt that the gate does not protect. */
struct loser {
	unsigned int words;	/* that it also reads */
	unsigned int body_us;
	bool ends_early;
	unsigned int attempts;
};

static int lose(struct txm_tx *tx, void *arg)
{
	struct txm_region *region = txm_region_of(tx);
	struct loser *loser = arg;
	const uint64_t change = get(tx, 0) + 2;
	unsigned int i;

	loser->attempts = txm_attempt(tx);
	body_increment(tx, AT(0));
	for (i = 0; i < loser->words; i++)
		get(tx, PAGE + i * TXMEM_WORD_SIZE);
	if (loser->body_us)
		sleep_us(loser->body_us);
	try_poke(region, 0, change);
	if (loser->ends_early)
		txm_validate(tx);
	return 0;
}

static unsigned int attempts_of(struct txm_region *region, struct loser loser)
{
	REQUIRE(!txm_atomically(region, lose, &loser));
	return loser.attempts;
}

REGION_FIXTURE(tags, .size = 4 * PAGE, .units = 1);

TEST_F(tags, a_conflict_that_comes_alone_is_settled_at_once)
{
	EXPECT_EQ(FIRST_PROTECTED, attempts_of(self->region, (struct loser){}));
}

/* An attempt that loses its CPU is not short, so only some of the rounds go all the way. */
TEST_F(tags, short_attempts_are_bounded_and_mostly_unprotected)
{
	const uint64_t end = txm_deadline(60000);
	unsigned int attempts;

	do {
		const uint64_t before = stats_of(self->region).attempts;

		ASSERT_LT(now_ns(), end);
		attempts = attempts_of(self->region, (struct loser){});
		ASSERT_LE(attempts, SHORT_FREE + 1);
		ASSERT_EQ(before + 1, stats_of(self->region).attempts);
	} while (attempts <= SHORT_FREE);
}

TEST_F(tags, long_attempts_keep_their_bound_among_frequent_conflicts)
{
	int round;

	for (round = 0; round < 30; round++) {
		ASSERT_EQ(FIRST_PROTECTED,
			  attempts_of(self->region, (struct loser){ .words = 100 }));
		ASSERT_LE(attempts_of(self->region, (struct loser){ .body_us = 600 }),
			  is_embedded() ? LONG_BOUND : 3);
		/* It might be the start of a long one, whose fourth attempt must not fail. */
		ASSERT_LE(attempts_of(self->region, (struct loser){ .ends_early = true }),
			  LONG_BOUND);
	}
}

MODULE_ONLY(tags, a_priority_counts_from_the_first_failure);
TEST_F(tags, a_priority_counts_from_the_first_failure)
{
	struct loser loser = {};
	int round;

	for (round = 0; round < 30; round++) {
		ASSERT_EQ(0, txm_run(self->region, TXM_OPTIONS(.priority = 1), lose, &loser));
		ASSERT_EQ(2, loser.attempts);
	}
}

#define HARD(ms)	TXM_OPTIONS(.flags = TXM_HARD_DEADLINE, .deadline_ns = txm_deadline(ms))

static void count_action(void *count)
{
	++*(unsigned int *)count;
}

struct monitor {
	struct txm_region *writer;
	unsigned int attempts, aborted;
};

static int starve(struct txm_tx *tx, void *arg)
{
	struct monitor *monitor = arg;
	const uint64_t value = get(tx, 0);

	monitor->attempts = txm_attempt(tx);
	txm_on_abort(tx, count_action, &monitor->aborted);
	if (monitor->attempts > 100000 / scaled(10))
		return 1;
	poke(monitor->writer, 0, value + 1);
	get(tx, 0);
	return 0;
}

TEST(a_hard_deadline_ends_a_reader_that_starves)
{
	struct monitor monitor = { patient_region(TXM_CONFIG(.history = TXM_HISTORY_NONE)) };
	const struct txm_options *options = HARD(50);

	EXPECT_EQ(-ETIMEDOUT, txm_run(reopen_region(monitor.writer, O_RDONLY), options, starve,
				      &monitor));
	EXPECT_GE(now_ns(), options->deadline_ns);
	EXPECT_EQ(monitor.attempts, monitor.aborted);
}

static int read_for_ever(struct txm_tx *tx, void *arg)
{
	const uint64_t end = txm_deadline(SOON_MS);

	put(tx, 8, 1);
	while (now_ns() < end)
		get(tx, 0);
	return 0;
}

static int ignore_errors(struct txm_tx *tx, void *arg)
{
	txm_nested(tx, read_for_ever, NULL);
	return 0;
}

TEST_F(tags, a_hard_deadline_ends_a_body_that_runs_on)
{
	EXPECT_EQ(-ETIMEDOUT, txm_run(self->region, HARD(20), ignore_errors, NULL));
	EXPECT_EQ(0, peek(self->region, 8));
	/* One that has passed stops nothing that can finish at once. */
	EXPECT_EQ(0, txm_run(self->region, HARD(0), body_increment, AT(0)));
}

TEST_F(tags, a_hard_deadline_ends_a_wait_for_a_contender)
{
	struct actor *holder;
	uint32_t visible;

	TUNE(self->region, .visible_after = TXM_VISIBLE_AT_ONCE);
	holder = actor_start(self->region, 0);
	actor_do(holder, CUE_READ, 0);
	for (visible = 0; visible < 2; visible++) {
		TUNE(self->region, .visible_after = visible ? TXM_VISIBLE_AT_ONCE : 1);
		hail_signals(5000);
		EXPECT_EQ(-ETIMEDOUT, txm_run(self->region, HARD(40), body_increment, AT(0)));
		hail_signals(0);
		EXPECT_EQ(1, stats_of(self->region).contenders);
	}
	EXPECT_EQ(0, peek(self->region, 0));
	EXPECT_EQ(0, stats_of(self->region).lapses);
}

TEST_HARNESS_MAIN
