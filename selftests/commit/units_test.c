// SPDX-License-Identifier: GPL-2.0
/* Commit units: who drives them, speculation and hazards, overlap, and very long logs. */
// engines: module embedded
#include "support/shapes.h"

SHAPED_FIXTURE(dispatch, .size = 8 * PAGE);
ALL_SHAPES(dispatch);

/* A waiter stands in for a worker that is late, as one can be on a busy host. */
static uint64_t handed_steps(struct txm_region *region, unsigned int unit)
{
	const struct txmem_unit_stats stats = unit_stats_of(region, unit);

	return stats.worker_steps + stats.rescue_steps;
}

MODULE_ONLY(dispatch, small_commits_go_where_the_mode_says);
TEST_F(dispatch, small_commits_go_where_the_mode_says)
{
	const bool workers = variant->dispatch == TXM_DISPATCH_WORKERS;
	const uint64_t each = 80 / variant->units;
	unsigned int i, by_workers = 0;

	for (i = 0; i < 80; i++)
		poke(self->region, i % 8 * PAGE, i);
	for (i = 0; i < variant->units; i++) {
		EXPECT_EQ(each, unit_stats_of(self->region, i).commits);
		/* A vote and a write-back. */
		EXPECT_EQ(workers ? 2 * each : 0, handed_steps(self->region, i));
		by_workers += unit_stats_of(self->region, i).worker_steps;
	}
	EXPECT_EQ(workers, by_workers > 0);

	ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.dispatch = workers ?
						TXM_DISPATCH_AUTO : TXM_DISPATCH_WORKERS)));
	poke(self->region, 0, 1);
	EXPECT_EQ(workers ? 2 * each : 2, handed_steps(self->region, 0));
}

MODULE_ONLY(dispatch, large_commits_go_to_workers_and_keep_log_order);
TEST_F(dispatch, large_commits_go_to_workers_and_keep_log_order)
{
	static struct txmem_word writes[8192];
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(writes); i++)
		writes[i] = (struct txmem_word){ i % 8 * PAGE, i };
	ASSERT_EQ(0, raw_commit(txm_fd(self->region), NULL, 0, writes, i, NULL));
	for (i = 0; i < 8; i++) {
		EXPECT_EQ(ARRAY_SIZE(writes) - 8 + i, peek(self->region, i * PAGE));
		EXPECT_GT(handed_steps(self->region, i % variant->units), 2);
	}
}

/*
 * A slow commit, which has a very long read log on unit 1, and a quick one on
 * unit 0 that takes the next ID. Nothing can hold a unit still, so a case repeats
 * the pair, checking each outcome, until the quick one has arrived in time.
 */
#define MAX_ROUNDS	100
#define X		0
#define NEXT_TO_X	8
#define Y		TXMEM_LINE_SIZE

struct pair {
	struct txm_region *region;
	uint32_t slow_reads;
	struct txmem_word slow_write, quick_read, quick_write;
	uint64_t slow_id;
	uint64_t ready;
	struct txmem_result result;
	int outcome;
	pid_t slow, quick;
};

static int slow_commit(void *arg)
{
	struct pair *pair = arg;
	struct txmem_word *reads = calloc(pair->slow_reads, sizeof(*reads));
	uint32_t i;

	pin_to_cpu(1);
	for (i = 0; i < pair->slow_reads; i++)
		reads[i].offset = PAGE;
	await_count(&pair->ready, 1);
	return -raw_commit(txm_fd(pair->region), reads, i, &pair->slow_write, 1, NULL);
}

static int quick_commit(void *arg)
{
	struct pair *pair = arg;

	pin_to_cpu(0);
	pair->ready = 1;
	while (stats_of(pair->region).issued < pair->slow_id)
		;
	pair->outcome = raw_commit(txm_fd(pair->region), &pair->quick_read, 1, &pair->quick_write,
				   1, &pair->result);
	/* However early its unit was done, the call waits for all before it. */
	REQUIRE(stats_of(pair->region).retired >= pair->result.id);
	return 0;
}

static struct pair *start_pair(struct txm_region *region, unsigned int round,
			       struct txmem_word slow_write, struct txmem_word quick_read)
{
	struct pair *pair = shared_memory(sizeof(*pair));

	REQUIRE(round <= MAX_ROUNDS);
	*pair = (struct pair){
		.region = region,
		.slow_reads = 1 << (round < 4 ? 15 + round : 19),
		.slow_write = slow_write,
		.quick_read = quick_read,
		.quick_write = { Y, round },
		.slow_id = stats_of(region).issued + 1,
	};
	pair->slow = spawn(slow_commit, pair);
	pair->quick = spawn(quick_commit, pair);
	return pair;
}

static int finish_pair(struct pair *pair)
{
	REQUIRE(!reap(pair->slow) && !reap(pair->quick));
	REQUIRE(pair->result.id == pair->slow_id + 1);
	return pair->outcome;
}

#define WORD(offset, value)	((struct txmem_word){ offset, value })

SHAPED_FIXTURE(pipeline, .size = 8 * PAGE);
SHAPES_OF_SEVERAL_UNITS(pipeline);

MODULE_ONLY(pipeline, hazard_overturns_a_speculation);
TEST_F(pipeline, hazard_overturns_a_speculation)
{
	unsigned int n;

	for (n = 1; !unit_stats_of(self->region, 0).hazards; n++) {
		struct pair *pair = start_pair(self->region, n, WORD(X, n), WORD(X, n - 1));

		ASSERT_EQ(-EAGAIN, finish_pair(pair));
		ASSERT_EQ(pair->slow_id, pair->result.winner);
		ASSERT_EQ(0, peek(self->region, Y));
	}
	EXPECT_GE(unit_stats_of(self->region, 0).speculations, 1);
}

MODULE_ONLY(pipeline, hazard_on_the_line_alone_revalidates_and_passes);
TEST_F(pipeline, hazard_on_the_line_alone_revalidates_and_passes)
{
	unsigned int n;

	for (n = 1; !unit_stats_of(self->region, 0).hazards; n++) {
		struct pair *pair = start_pair(self->region, n, WORD(NEXT_TO_X, n), WORD(X, 0));

		ASSERT_EQ(0, finish_pair(pair));
		ASSERT_EQ(n, peek(self->region, Y));
	}
}

/* The quick commit expects the value that the slow one has yet to write. */
MODULE_ONLY(pipeline, failed_speculation_is_not_a_vote);
TEST_F(pipeline, failed_speculation_is_not_a_vote)
{
	unsigned int n;

	for (n = 1; !unit_stats_of(self->region, 0).speculations; n++)
		ASSERT_EQ(0, finish_pair(start_pair(self->region, n, WORD(X, n), WORD(X, n))));
	EXPECT_EQ(0, unit_stats_of(self->region, 0).hazards);
}

MODULE_ONLY(pipeline, commits_on_different_units_overlap);
TEST_F(pipeline, commits_on_different_units_overlap)
{
	bool overtook = false;
	unsigned int n;

	pin_to_cpu(0);
	for (n = 1; !overtook; n++) {
		struct pair *pair = start_pair(self->region, n, WORD(PAGE + 8, n), WORD(X, 0));

		await_count(word_at(self->region, Y), n);
		/* The later commit is in memory, and the earlier one is not. */
		overtook = peek(self->region, PAGE + 8) != n;
		ASSERT_EQ(0, finish_pair(pair));
		ASSERT_EQ(n, peek(self->region, PAGE + 8));
	}
}

#define MILLION		(1U << 20)

REGION_FIXTURE(huge, .size = (TXMEM_MAX_WORDS + 1) * 8ULL, .units = UNITS(8));

static int add_index(struct txm_tx *tx, void *arg)
{
	const uint64_t *words = txm_root(txm_region_of(tx));
	uint32_t i;

	for (i = 0; i < MILLION; i++)
		txm_store64(tx, &words[i], txm_load64(tx, &words[i]) + i);
	return 0;
}

TEST_F(huge, a_million_reads_and_writes_commit_as_one)
{
	const uint64_t *words = txm_root(self->region);
	uint32_t i;

	ASSERT_EQ(0, txm_atomically(self->region, add_index, NULL));
	for (i = 0; i < MILLION && words[i] == i; i++)
		;
	EXPECT_EQ(MILLION, i);
	EXPECT_EQ(0, words[MILLION]);
	EXPECT_EQ(1, stats_of(self->region).issued);
}

struct flood {
	bool writing;
	uint32_t done;
};

static int touch_every_word(struct txm_tx *tx, void *arg)
{
	const uint64_t *words = txm_root(txm_region_of(tx));
	struct flood *flood = arg;

	for (flood->done = 0; flood->done <= TXMEM_MAX_WORDS; flood->done++)
		if (flood->writing)
			txm_store64(tx, &words[flood->done], 1);
		else
			txm_load64(tx, &words[flood->done]);
	return 0;
}

TEST_F(huge, the_word_past_the_limit_is_e2big)
{
	struct flood reads = { .writing = false }, writes = { .writing = true };

	EXPECT_EQ(-E2BIG, txm_atomically(self->region, touch_every_word, &reads));
	EXPECT_EQ(TXMEM_MAX_WORDS, reads.done);
	EXPECT_EQ(-E2BIG, txm_atomically(self->region, touch_every_word, &writes));
	EXPECT_EQ(TXMEM_MAX_WORDS, writes.done);
	EXPECT_EQ(0, stats_of(self->region).issued);
	EXPECT_EQ(0, txm_atomically(self->region, body_increment, AT(0)));
	EXPECT_EQ(1, peek(self->region, 0));
}

TEST_HARNESS_MAIN
