// SPDX-License-Identifier: GPL-2.0
/* Nested transactions, or-else and actions. */
// kernels: one
// engines: module embedded
#include "support/shapes.h"

REGION_FIXTURE(compose, .size = 8 * PAGE);

#define BYTES	400

struct model {
	uint64_t seed;
	unsigned int depth;
	uint8_t bytes[BYTES];
};

struct branch {
	struct model *model;
	bool may_retry;
	bool retried;
	int result;
};

static void nest_randomly(struct txm_tx *tx, struct model *model, bool alternatives);

/* Keeps the model in step, also by undoing its own work when it ends badly. */
static int random_body(struct txm_tx *tx, void *arg)
{
	const uint8_t *root = txm_root(txm_region_of(tx));
	struct branch *branch = arg;
	struct model *model = branch->model;
	uint64_t steps = next_random(&model->seed) % 8, dice;
	uint8_t before[BYTES], seen[16];

	memcpy(before, model->bytes, BYTES);
	while (steps--) {
		const uint64_t value = next_random(&model->seed);
		const size_t at = (value >> 32) % (value & 8 ? 24 : BYTES - 16);
		const size_t len = 1 + (value >> 8) % 8;

		if (value % 4 == 0 && model->depth < 5) {
			nest_randomly(tx, model, value & 4);
		} else {
			memcpy(model->bytes + at, &value, len);
			txm_write(tx, root + at, &value, len);
		}
		txm_read(tx, root + at, seen, sizeof(seen));
		REQUIRE(!memcmp(seen, model->bytes + at, sizeof(seen)));
	}

	dice = next_random(&model->seed) % 8;
	if (dice > 2)
		return 0;
	memcpy(model->bytes, before, BYTES);
	branch->retried = dice == 0 && branch->may_retry;
	if (branch->retried)
		txm_retry(tx);
	branch->result = 1 + dice;
	if (dice == 1)
		txm_cancel(tx, branch->result);
	return branch->result;
}

static void nest_randomly(struct txm_tx *tx, struct model *model, bool alternatives)
{
	struct branch first = { model, .may_retry = alternatives }, second = { model };
	int result;

	model->depth++;
	if (alternatives)
		result = txm_or_else(tx, random_body, &first, random_body, &second);
	else if (model->depth % 2)
		result = txm_nested(tx, random_body, &first);
	else
		result = txm_atomically(txm_region_of(tx), random_body, &first);
	REQUIRE(result == (first.retried ? second.result : first.result));
	model->depth--;
}

TEST_F(compose, roll_back_matches_a_reference)
{
	struct model model = { .seed = 1 };
	uint64_t round;

	for (round = scaled(2000); round; round--) {
		struct branch top = { &model };
		const int result = txm_atomically(self->region, random_body, &top);

		ASSERT_EQ(top.result, result);
		ASSERT_EQ(0, memcmp(txm_root(self->region), model.bytes, BYTES));
	}
}

static int descend(struct txm_tx *tx, void *arg)
{
	int err;

	body_increment(tx, AT(0));
	err = txm_nested(tx, descend, NULL);
	return err == -ELOOP ? txm_nested(tx, NULL, NULL) != -EINVAL : err;
}

TEST_F(compose, nesting_has_a_limit)
{
	EXPECT_EQ(0, txm_atomically(self->region, descend, NULL));
	EXPECT_EQ(1 + TXM_MAX_NESTING, peek(self->region, 0));
}

static int fail_if_zero(struct txm_tx *tx, void *arg)
{
	return !get(tx, 0);
}

static int act_on_a_failure(struct txm_tx *tx, void *arg)
{
	put(tx, 8, txm_nested(tx, fail_if_zero, NULL) ? 100 : 200);
	if (txm_attempt(tx) == 1)
		poke(txm_region_of(tx), 0, 1);
	return 0;
}

TEST_F(compose, reads_of_a_rolled_back_body_are_still_validated)
{
	EXPECT_EQ(0, txm_atomically(self->region, act_on_a_failure, NULL));
	EXPECT_EQ(200, peek(self->region, 8));
}

#define LEFT	0
#define RIGHT	PAGE
#define EARLIER	8
#define MARK	16

static int mark_and_take(struct txm_tx *tx, void *offset)
{
	put(tx, MARK + ((uintptr_t)offset == RIGHT) * 8, 1);
	body_increment(tx, AT(EARLIER));
	/* A retry passes through a plain nested body to the or-else. */
	return txm_nested(tx, body_take, offset);
}

static int take_either(struct txm_tx *tx, void *arg)
{
	put(tx, EARLIER, 10);
	return txm_or_else(tx, mark_and_take, AT(LEFT), mark_and_take, AT(RIGHT));
}

static int wait_for_either(void *region)
{
	return txm_atomically(region, take_either, NULL);
}

TEST_F(compose, or_else_prefers_the_first)
{
	poke(self->region, LEFT, 1);
	poke(self->region, RIGHT, 1);
	ASSERT_EQ(0, wait_for_either(self->region));
	EXPECT_EQ(0, peek(self->region, LEFT));
	EXPECT_EQ(1, peek(self->region, RIGHT));
}

TEST_F(compose, or_else_wakes_for_the_reads_of_either_branch)
{
	int right;

	for (right = 0; right < 2; right++) {
		const pid_t pid = spawn(wait_for_either, self->region);

		until_watchers(self->region, 1);
		poke(self->region, right ? RIGHT : LEFT, 1);
		ASSERT_EQ(0, reap(pid));
		EXPECT_EQ(11, peek(self->region, EARLIER));
		EXPECT_EQ(!right, peek(self->region, MARK));
		EXPECT_EQ(right, peek(self->region, MARK + 8));
		poke(self->region, MARK, 0);
	}
}

/* Actions on commit note capitals, and those on abort small letters. */
static char diary[64];

static void note(void *text)
{
	strcat(diary, text);
}

static int register_pair(struct txm_tx *tx, void *letter)
{
	static char *const notes[][2] = { { "A", "a" }, { "B", "b" }, { "C", "c" } };
	const int i = *(char *)letter - 'a';

	txm_on_commit(tx, note, notes[i][0]);
	txm_on_abort(tx, note, notes[i][1]);
	return ((char *)letter)[1] == '!';
}

/* The script's letters say how the nested body and the whole are to end. */
static int scripted(struct txm_tx *tx, void *script)
{
	const size_t noted = strlen(diary);

	register_pair(tx, "a");
	txm_nested(tx, register_pair, strchr(script, 'n') ? "b!" : "b");
	register_pair(tx, "c");
	body_increment(tx, AT(0));
	REQUIRE(strlen(diary) == noted);
	if (strchr(script, 'x') && txm_attempt(tx) == 1)
		poke(txm_region_of(tx), 0, get(tx, 0));
	if (strchr(script, 'r'))
		txm_retry(tx);
	if (strchr(script, 'w'))
		txm_load64(tx, NULL);
	return !!strchr(script, 'f');
}

TEST_F(compose, actions_run_once_and_in_order)
{
	static const struct { char *script, *diary; int result; } cases[] = {
		{ "", "ABC" },
		{ "n", "bAC" },
		{ "f", "cba", 1 },
		{ "nf", "cba", 1 },
		{ "x", "cbaABC" },
		{ "nx", "cbabAC" },
		{ "r", "cba", -EAGAIN },
		{ "w", "cba", -EFAULT },
	};
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(cases); i++) {
		*diary = '\0';
		EXPECT_EQ(cases[i].result, txm_run(self->region, TXM_OPTIONS(.flags = TXM_NONBLOCK),
						   scripted, cases[i].script));
		EXPECT_STREQ(cases[i].diary, diary);
	}
	*diary = '\0';
	EXPECT_EQ(0, txm_atomically(self->region, register_pair, "a"));
	EXPECT_STREQ("A", diary);
}

static void transact(void *region)
{
	REQUIRE(!txm_atomically(region, register_pair, "b"));
	REQUIRE(!txm_atomically(region, body_increment, AT(PAGE)));
}

static int register_transactions(struct txm_tx *tx, void *other)
{
	txm_on_commit(tx, transact, other);
	txm_on_abort(tx, transact, txm_region_of(tx));
	register_pair(tx, "a");
	body_increment(tx, AT(0));
	if (txm_attempt(tx) == 1)
		poke(txm_region_of(tx), 0, 10);
	return 0;
}

TEST_F(compose, an_action_may_run_transactions_on_any_region)
{
	struct txm_region *other = anonymous_region(TXM_CONFIG(.size = 2 * PAGE));

	EXPECT_EQ(0, txm_atomically(self->region, register_transactions, other));
	EXPECT_STREQ("aBBA", diary);
	EXPECT_EQ(11, peek(self->region, 0));
	EXPECT_EQ(1, peek(self->region, PAGE));
	EXPECT_EQ(1, peek(other, PAGE));
}

TEST_HARNESS_MAIN
