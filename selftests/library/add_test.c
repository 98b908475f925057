// SPDX-License-Identifier: GPL-2.0
/* Adds and bounds: what they conflict with, and how they compose. */
// kernels: one
// engines: module embedded
#include <string.h>

#include "support/bare.h"
#include "support/shapes.h"

#define X	0
#define Y	PAGE

#define REFUSED	1

static void add(struct txm_tx *tx, uint64_t offset, int64_t delta)
{
	txm_add64(tx, word_at(txm_region_of(tx), offset), delta);
}

static bool at_least(struct txm_tx *tx, uint64_t offset, int64_t least)
{
	return txm_at_least64(tx, word_at(txm_region_of(tx), offset), least);
}

static bool at_most(struct txm_tx *tx, uint64_t offset, int64_t most)
{
	return txm_at_most64(tx, word_at(txm_region_of(tx), offset), most);
}

SHAPED_FIXTURE(adds, .size = 256 * KiB);
BOTH_DISPATCH_MODES(adds);

/* Takes ten from X to Y. In its first attempt, X gets another value before the commit. */
struct withdrawal {
	bool disturbed;
	int64_t meanwhile;
	unsigned int attempts;
};

static int withdraw(struct txm_tx *tx, void *arg)
{
	struct withdrawal *withdrawal = arg;

	withdrawal->attempts = txm_attempt(tx);
	if (!at_least(tx, X, 10))
		return REFUSED;
	add(tx, X, -10);
	add(tx, Y, 10);
	if (withdrawal->disturbed && withdrawal->attempts == 1)
		poke(txm_region_of(tx), X, withdrawal->meanwhile);
	return 0;
}

TEST_F(adds, a_withdrawal_stands_while_the_money_lasts)
{
	struct withdrawal enough = { true, 10 }, too_little = { true, 9 }, overdrawn = { true, -1 };

	poke(self->region, X, 100);
	EXPECT_EQ(0, txm_atomically(self->region, withdraw, &enough));
	EXPECT_EQ(1, enough.attempts);
	EXPECT_EQ(0, peek(self->region, X));

	poke(self->region, X, 100);
	EXPECT_EQ(REFUSED, txm_atomically(self->region, withdraw, &too_little));
	poke(self->region, X, 100);
	EXPECT_EQ(REFUSED, txm_atomically(self->region, withdraw, &overdrawn));
	EXPECT_EQ(2, too_little.attempts);
	EXPECT_EQ(2, overdrawn.attempts);
	EXPECT_EQ(-1, peek(self->region, X));
	EXPECT_EQ(10, peek(self->region, Y));
}

static int note_that_it_is_low(struct txm_tx *tx, void *arg)
{
	struct withdrawal *plot = arg;

	plot->attempts = txm_attempt(tx);
	put(tx, Y, !at_least(tx, X, 10));
	if (plot->attempts == 1)
		poke(txm_region_of(tx), X, plot->meanwhile);
	return 0;
}

TEST_F(adds, the_answer_no_is_validated_too)
{
	struct withdrawal still = { true, 9 }, no_longer = { true, 10 };

	ASSERT_EQ(0, txm_atomically(self->region, note_that_it_is_low, &still));
	EXPECT_EQ(1, still.attempts);
	ASSERT_EQ(0, txm_atomically(self->region, note_that_it_is_low, &no_longer));
	EXPECT_EQ(2, no_longer.attempts);
	EXPECT_EQ(0, peek(self->region, Y));
}

static int add_and_look(struct txm_tx *tx, void *arg)
{
	add(tx, X, 5);
	put(tx, Y, get(tx, X));
	if (txm_attempt(tx) == 1)
		poke(txm_region_of(tx), X, 100);
	return 0;
}

TEST_F(adds, a_load_after_an_add_is_a_read)
{
	ASSERT_EQ(0, txm_atomically(self->region, add_and_look, NULL));
	EXPECT_EQ(105, peek(self->region, X));
	EXPECT_EQ(105, peek(self->region, Y));
}

static const int64_t edges[] = {
	INT64_MIN, INT64_MIN + 1, -2, -1, 0, 1, 2, INT64_MAX - 1, INT64_MAX,
};

struct question {
	int64_t delta, limit;
	uint64_t meanwhile;
	bool yes;
};

static int ask_after_an_add(struct txm_tx *tx, void *arg)
{
	struct question *question = arg;

	add(tx, X, question->delta);
	question->yes = at_least(tx, X, question->limit);
	if (txm_attempt(tx) == 1)
		poke(txm_region_of(tx), X, question->meanwhile);
	return 0;
}

/* Whatever the word was when it asked, the answer is right for the sum that was committed. */
TEST(sums_wrap_and_bounds_are_signed)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = PAGE));
	const unsigned int n = ARRAY_SIZE(edges), step = 10 / scaled(10);
	unsigned int i;

	for (i = 0; i < n * n * n * n; i += step) {
		struct question question = { edges[i % n], edges[i / n % n], edges[i / n / n % n] };

		poke(region, X, edges[i / n / n / n]);
		ASSERT_EQ(0, txm_atomically(region, ask_after_an_add, &question));
		ASSERT_EQ(question.meanwhile + question.delta, peek(region, X));
		ASSERT_EQ((int64_t)peek(region, X) >= question.limit, question.yes);
	}
}

#define AREA	1024

struct model {
	uint8_t bytes[AREA];
	uint64_t random;
	unsigned int depth;
};

static int act_at_random(struct txm_tx *tx, void *arg);

static void nest_at_random(struct txm_tx *tx, struct model *model)
{
	struct model inner = *model;

	inner.depth++;
	if (!txm_nested(tx, act_at_random, &inner))
		memcpy(model->bytes, inner.bytes, AREA);
	model->random = inner.random;
}

/* Mixes adds and bounds with all other accesses, on few words, and keeps a plain copy in step. */
static int act_at_random(struct txm_tx *tx, void *arg)
{
	const uint8_t *base = txm_root(txm_region_of(tx));
	struct model *model = arg;
	uint8_t buffer[AREA];
	int steps;

	for (steps = 0; steps < 12; steps++) {
		const uint64_t random = next_random(&model->random);
		const uint64_t value = next_random(&model->random);
		const uint64_t offset = (random >> 8) % 6 * 8 + (random & 0x70000 ? 0 : value % 8);
		const size_t len = (random >> 24) % 4 ? 1 + value % 8 : 1 + value % 600;
		int64_t word;

		memcpy(&word, model->bytes + offset, sizeof(word));
		switch (random % 8) {
		case 0 ... 2:
			add(tx, offset, value);
			memcpy(model->bytes + offset, &(uint64_t){ word + value }, sizeof(word));
			break;
		case 3:
			REQUIRE(at_least(tx, offset, word) && at_most(tx, offset, word));
			REQUIRE(at_least(tx, offset, value) == (word >= (int64_t)value));
			REQUIRE(at_most(tx, offset, value) == (word <= (int64_t)value));
			break;
		case 4 ... 5:
			txm_read(tx, base + offset, buffer, len);
			REQUIRE(!memcmp(buffer, model->bytes + offset, len));
			break;
		case 6:
			memset(model->bytes + offset, value, len);
			txm_write(tx, base + offset, model->bytes + offset, len);
			break;
		default:
			if (model->depth < 3)
				nest_at_random(tx, model);
		}
	}
	return model->depth && next_random(&model->random) % 2;
}

TEST_F(adds, compose_with_loads_stores_spans_and_nesting)
{
	static struct model model;
	uint64_t i;

	for (i = 0; i < ROUNDS(1500, 300); i++) {
		/* A contender's log has each bound once. */
		if (i == ROUNDS(1000, 200))
			ASSERT_EQ(0, txm_tune(self->region,
					      TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)));
		ASSERT_EQ(0, txm_atomically(self->region, act_at_random, &model));
		ASSERT_EQ(0, memcmp(model.bytes, txm_root(self->region), AREA));
	}
	EXPECT_EQ(0, stats_of(self->region).aborts);
	EXPECT_GT(unit_stats_of(self->region, 0).adds, 0);
}

#define MANY	3000

static int add_to_many(struct txm_tx *tx, void *arg)
{
	uint64_t i;

	for (i = 0; i < 2 * MANY; i++)
		add(tx, i % MANY * TXMEM_WORD_SIZE, i % MANY);
	return 0;
}

/* A long log's runs of words are packed into spans, which cannot add. */
TEST_F(adds, in_a_row_stay_adds)
{
	uint64_t i;

	ASSERT_EQ(0, txm_atomically(self->region, add_to_many, NULL));
	ASSERT_EQ(0, txm_atomically(self->region, add_to_many, NULL));
	for (i = 0; i < MANY; i++)
		ASSERT_EQ(4 * i, peek(self->region, i * TXMEM_WORD_SIZE));
}

static int add_at(struct txm_tx *tx, void *offset)
{
	add(tx, (uintptr_t)offset, 1);
	return 0;
}

static int compare_at(struct txm_tx *tx, void *offset)
{
	return at_most(tx, (uintptr_t)offset, INT64_MAX);
}

TEST_F(adds, have_the_errors_of_loads_and_stores)
{
	struct txm_region *reader = reopen_region(self->region, O_RDONLY);

	EXPECT_EQ(-EBADF, txm_atomically(reader, add_at, AT(X)));
	EXPECT_EQ(true, txm_atomically(reader, compare_at, AT(X)));
	EXPECT_EQ(-EFAULT, txm_atomically(self->region, add_at, AT(256 * KiB - 4)));
	EXPECT_EQ(-EFAULT, txm_atomically(self->region, compare_at, AT(256 * KiB)));
	EXPECT_EQ(0, stats_of(self->region).issued);
}

#define JOBS	32

/* Jobs in flight together would all conflict, if they read what they add to. */
TEST_F(adds, in_batches_and_rings_take_one_attempt)
{
	struct withdrawal withdrawals[2 * JOBS] = {};
	struct txm_job jobs[2 * JOBS], *done[JOBS];
	unsigned int i, refused = 0;
	struct txm_ring *ring;

	for (i = 0; i < 2 * JOBS; i++)
		jobs[i] = (struct txm_job){ withdraw, &withdrawals[i] };
	poke(self->region, X, 10 * (2 * JOBS - 3));
	ASSERT_EQ(0, txm_ring_open(self->region, NULL, &ring));
	for (i = 0; i < JOBS; i++)
		ASSERT_EQ(0, txm_ring_submit(ring, &jobs[i]));
	ASSERT_EQ(JOBS, txm_ring_reap(ring, done, JOBS, JOBS));
	txm_ring_close(ring);
	ASSERT_EQ(0, txm_batch(self->region, jobs + JOBS, JOBS));
	for (i = 0; i < 2 * JOBS; i++) {
		refused += jobs[i].result == REFUSED;
		EXPECT_EQ(jobs[i].result == REFUSED ? 2 : 1, jobs[i].attempts);
	}
	EXPECT_EQ(3, refused);
	EXPECT_EQ(0, peek(self->region, X));
}

static int await_ten(struct txm_tx *tx, void *arg)
{
	if (!at_least(tx, X, 10))
		txm_retry(tx);
	return 0;
}

TEST_F(adds, a_bound_ends_a_wait_only_when_it_is_crossed)
{
	struct txm_options *low = TXM_OPTIONS(), *any = TXM_OPTIONS();
	int i;

	ASSERT_EQ(0, txm_waiter_open(self->region, &low->waiter));
	ASSERT_EQ(0, txm_waiter_open(self->region, &any->waiter));
	ASSERT_EQ(-EAGAIN, txm_run(self->region, low, await_ten, NULL));
	for (i = 0; i < 9; i++)
		ASSERT_EQ(0, txm_atomically(self->region, add_at, AT(X)));
	/* Twice, so that the adds have been compared by then. */
	for (i = 0; i < 2; i++) {
		poke(self->region, Y, 0);
		ASSERT_EQ(-EAGAIN, txm_run(self->region, any, body_take, AT(Y)));
		ASSERT_EQ(0, txm_atomically(self->region, add_at, AT(Y)));
		ASSERT_TRUE(bare_readable(txm_waiter_fd(any->waiter), SOON_MS));
	}
	EXPECT_FALSE(bare_readable(txm_waiter_fd(low->waiter), 0));
	ASSERT_EQ(0, txm_atomically(self->region, add_at, AT(X)));
	EXPECT_TRUE(bare_readable(txm_waiter_fd(low->waiter), SOON_MS));
}

#define PROCESSES	16

struct crowd {
	struct txm_region *region;
	const struct txm_map *map;
	const struct txm_tree *tree;
	txm_body_fn *body;
	uint64_t each, ready;
};

static int count_everywhere(struct txm_tx *tx, void *arg)
{
	const struct crowd *crowd = arg;

	add(tx, X, 1);
	return txm_map_add(tx, crowd->map, "hits", 4, 2) ?:
	       txm_tree_add(tx, crowd->tree, "hits", 4, -3);
}

static int make_counters(struct txm_tx *tx, void *arg)
{
	struct crowd *crowd = arg;

	return txm_map_create(tx, &crowd->map) ?: txm_tree_create(tx, &crowd->tree) ?:
	       count_everywhere(tx, crowd) ?: txm_map_put(tx, crowd->map, "text", 4, "four", 4) ?:
	       txm_tree_put(tx, crowd->tree, "text", 4, "", 0);
}

static int check_counters(struct txm_tx *tx, void *arg)
{
	const struct crowd *crowd = arg;
	const int64_t count = get(tx, X);
	int64_t value;

	REQUIRE(!txm_map_get(tx, crowd->map, "hits", 4, &value, 8, NULL) && value == 2 * count);
	REQUIRE(!txm_tree_get(tx, crowd->tree, "hits", 4, &value, 8, NULL) && value == -3 * count);
	REQUIRE(txm_map_add(tx, crowd->map, "text", 4, 1) == -EDOM);
	REQUIRE(txm_tree_add(tx, crowd->tree, "text", 4, 1) == -EDOM);
	REQUIRE(txm_map_add(tx, NULL, "hits", 4, 1) == -EINVAL);
	return 0;
}

static int take_part(void *arg)
{
	struct crowd *crowd = arg;
	uint64_t i;

	__atomic_add_fetch(&crowd->ready, 1, __ATOMIC_RELEASE);
	await_count(&crowd->ready, PROCESSES);
	for (i = 0; i < crowd->each; i++)
		REQUIRE(txm_atomically(crowd->region, crowd->body, crowd) >= 0);
	return 0;
}

static void run_crowd(struct crowd *crowd)
{
	pid_t pids[PROCESSES];
	int i;

	for (i = 0; i < PROCESSES; i++)
		pids[i] = spawn(take_part, crowd);
	for (i = 0; i < PROCESSES; i++)
		REQUIRE(!reap(pids[i]));
}

TEST_F(adds, of_sixteen_processes_to_a_word_and_two_maps_never_abort)
{
	struct crowd *crowd = shared_memory(sizeof(*crowd));

	*crowd = (struct crowd){ self->region, .body = count_everywhere, .each = ROUNDS(1000, 50) };
	ASSERT_EQ(0, txm_atomically(self->region, make_counters, crowd));
	run_crowd(crowd);
	EXPECT_EQ(PROCESSES * crowd->each + 1, peek(self->region, X));
	EXPECT_EQ(0, txm_atomically(self->region, check_counters, crowd));
	EXPECT_EQ(0, stats_of(self->region).aborts + stats_of(self->region).read_aborts);
}

static int withdraw_plainly(struct txm_tx *tx, void *arg)
{
	return withdraw(tx, &(struct withdrawal){});
}

TEST_F(adds, sixteen_processes_never_overdraw)
{
	struct crowd *crowd = shared_memory(sizeof(*crowd));
	const uint64_t each = ROUNDS(500, 40), money = 10 * PROCESSES * each / 2;

	*crowd = (struct crowd){ self->region, .body = withdraw_plainly, .each = each };
	poke(self->region, X, money + 5);
	run_crowd(crowd);
	EXPECT_EQ(5, peek(self->region, X));
	EXPECT_EQ(money, peek(self->region, Y));
	/* Only those that were under way when the money ran out. */
	EXPECT_LT(stats_of(self->region).aborts + stats_of(self->region).read_aborts, PROCESSES);
}

TEST_HARNESS_MAIN
