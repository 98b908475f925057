// SPDX-License-Identifier: GPL-2.0
/* Long reads and writes, which the library logs as spans, among words and each other. */
// kernels: one
// engines: module embedded
#include <stdlib.h>
#include <sys/param.h>

#include "support/logged.h"
#include "support/shapes.h"

#define BLOCK	TXMEM_SPAN_BLOCK
#define SIZE	(24 * BLOCK)
#define RECORD	(5 * BLOCK + 100)

static char buffer[SIZE];

static const char *at(struct txm_tx *tx, size_t offset)
{
	return (const char *)txm_root(txm_region_of(tx)) + offset;
}

struct model {
	uint64_t seed;
	size_t window;
	unsigned int depth;
	char bytes[SIZE];
};

static int random_steps(struct txm_tx *tx, void *arg);

static void scramble(struct model *model, size_t offset, size_t len)
{
	const uint64_t dice = next_random(&model->seed);

	for (size_t i = 0; i < len; i++)
		model->bytes[offset + i] = (dice >> i % 8 * 8) + i / 8;
}

/* From any place in a buffer that never changes. */
static void write_lent(struct txm_tx *tx, struct model *model, size_t offset, size_t len)
{
	static uint64_t noise[2 * SIZE / 8];
	const uint64_t dice = next_random(&model->seed);
	const char *from = (const char *)noise + dice % SIZE;

	for (size_t i = ARRAY_SIZE(noise); !noise[0];)
		noise[--i] = next_random(&model->seed);
	txm_lend(tx, dice >> 61 ? noise : NULL, sizeof(noise));
	txm_write(tx, at(tx, offset), from, len);
	memcpy(model->bytes + offset, from, len);
}

static int random_branch(struct txm_tx *tx, void *model)
{
	if (random_steps(tx, model))
		txm_retry(tx);
	return 0;
}

static int give_up(struct txm_tx *tx, void *unused)
{
	return 1;
}

static void random_nesting(struct txm_tx *tx, struct model *model, bool or_else)
{
	char *before = malloc(model->window);

	memcpy(before, model->bytes, model->window);
	model->depth++;
	if (or_else ? txm_or_else(tx, random_branch, model, give_up, NULL) :
		      txm_nested(tx, random_steps, model))
		memcpy(model->bytes, before, model->window);
	model->depth--;
	free(before);
}

/* Works on the region in step with a plain array. Half of the nested bodies are undone. */
static int random_steps(struct txm_tx *tx, void *arg)
{
	static const size_t longest[] = { 8, 8, 100, 100, 700, 700, 5000, SIZE };
	struct model *model = arg;

	for (uint64_t steps = 1 << next_random(&model->seed) % (model->depth ? 4 : 7); steps--;) {
		const uint64_t dice = next_random(&model->seed);
		const size_t offset = (dice >> 40) % (model->window - 8) & (dice & 8 ? ~0 : ~7);
		const size_t most = MIN(longest[dice >> 4 & 7], model->window - offset);
		const size_t len = 1 + (dice >> 16) % most;
		uint64_t word;

		switch (dice % 8) {
		case 0:
			if (model->depth < 3)
				random_nesting(tx, model, dice & 128);
			break;
		case 1:
			/* Rising words, which a long log packs into spans. */
			for (size_t i = offset; i + 8 <= offset + MIN(len, 2400); i += 8) {
				scramble(model, i, 8);
				memcpy(&word, model->bytes + i, 8);
				txm_store64(tx, (const uint64_t *)at(tx, i), word);
			}
			break;
		case 2:
			write_lent(tx, model, offset, len);
			break;
		case 3 ... 4:
			scramble(model, offset, len);
			txm_write(tx, at(tx, offset), model->bytes + offset, len);
			break;
		default:
			word = txm_load64(tx, (const uint64_t *)at(tx, offset));
			txm_read(tx, at(tx, offset), buffer, len);
			REQUIRE(!memcmp(&word, model->bytes + offset, 8));
			REQUIRE(!memcmp(buffer, model->bytes + offset, len));
		}
	}
	return next_random(&model->seed) % (model->depth ? 2 : 8) == 0;
}

FIXTURE_VARIANT(bulk) { uint32_t flags, visible_after; };
REGION_FIXTURE(bulk, .size = SIZE, .units = UNITS(3), .flags = variant->flags,
	       .visible_after = variant->visible_after);
FIXTURE_VARIANT_ADD(bulk, plain) {};
FIXTURE_VARIANT_ADD(bulk, contending) { .visible_after = TXM_VISIBLE_AT_ONCE };
FIXTURE_VARIANT_ADD(bulk, weak) { TXM_WEAK };

TEST_F(bulk, any_overlap_matches_a_reference)
{
	static const size_t windows[] = { 600, 2 * BLOCK + 300, 2 * BLOCK + 300, 24 * BLOCK };
	static struct model model = { .seed = 1 };
	static char committed[SIZE];

	for (uint64_t round = 0; round < scaled(variant->flags ? 100 : 300); round++) {
		int result;

		model.window = windows[round % ARRAY_SIZE(windows)];
		result = txm_atomically(self->region, random_steps, &model);
		ASSERT_GE(result, 0);
		if (result)
			memcpy(model.bytes, committed, model.window);
		memcpy(committed, model.bytes, model.window);
		ASSERT_EQ(0, memcmp(txm_root(self->region), committed, model.window));
	}
}

/* Reads a range and writes elsewhere. In the first attempt, another commit comes between. */
struct meeting {
	size_t offset, len;
	struct txmem_word write;
	bool written_first;	/* the attempt has written the range itself */
	bool reads_on;		/* and then reads what that commit has also written */
	unsigned int attempts;
};

static int meet(struct txm_tx *tx, void *arg)
{
	struct meeting *m = arg;
	const struct txmem_word writes[] = { m->write, { SIZE - 128, now_ns() } };

	m->attempts = txm_attempt(tx);
	if (m->written_first)
		txm_write(tx, at(tx, m->offset), buffer, m->len);
	txm_read(tx, at(tx, m->offset), buffer, m->len);
	if (m->attempts == 1)
		REQUIRE(!seam_commit(txm_region_of(tx), NULL, 0, writes, 2, NULL));
	if (m->reads_on)
		get(tx, SIZE - 128);
	put(tx, SIZE - 8, 1);
	return 0;
}

/* Gives the attempts, which must be the same whether a read or the commit finds out. */
static unsigned int attempts(uint32_t flags, struct meeting m)
{
	unsigned int counts[2];

	for (int i = 0; i < 2; i++) {
		struct txm_region *region;

		region = patient_region(TXM_CONFIG(.size = SIZE, .flags = flags));
		m.reads_on = i;
		REQUIRE(!txm_atomically(region, meet, &m));
		counts[i] = m.attempts;
		txm_close(region);
	}
	REQUIRE(counts[0] == counts[1]);
	return counts[0];
}

TEST(a_change_anywhere_in_a_long_read_is_a_conflict)
{
	static const size_t places[] = { 16, 56, 64, 2048, 4088, 4096, 3 * BLOCK + 8, 20480 + 112 };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(places); i++)
		EXPECT_EQ(2, attempts(i % 2 * TXM_WEAK,
				      (struct meeting){ 20, RECORD, { places[i / 2], ~0ULL } }));
}

/* In each unit, with history to say so and without. */
TEST(a_long_read_notices_a_commit_since_its_snapshot)
{
	for (size_t i = 0; i < 8; i++) {
		struct txm_config *config = TXM_CONFIG(.size = SIZE, .units = UNITS(3));
		const size_t inside = 6 * BLOCK + i / 2 * 4 * BLOCK;
		struct txm_region *region;
		struct txm_tx *tx;

		config->history = i % 2 ? TXM_HISTORY_NONE : 0;
		region = anonymous_region(config);
		ASSERT_EQ(txm_begin(region, NULL, &tx), 0);
		get(tx, inside);
		poke(region, inside, UINT64_MAX);
		EXPECT_EQ(txm_fetch(tx, at(tx, 5 * BLOCK), buffer, 14 * BLOCK),
			  i % 2 ? -ERESTART : 0);
		EXPECT_TRUE(i % 2 || !buffer[inside - 5 * BLOCK]);
		txm_abort(tx);
		txm_close(region);
	}
}

TEST(the_neighbours_of_a_long_read_are_no_conflict)
{
	const struct txmem_word neighbours[] = {
		{ 8, 1 }, { 16 | TXMEM_SKIP(0xf0), ~0ULL }, { 20 + RECORD, 1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(neighbours); i++)
		EXPECT_EQ(1, attempts(0, (struct meeting){ 20, RECORD, neighbours[i] }));
}

TEST(what_an_attempt_wrote_itself_is_no_conflict)
{
	EXPECT_EQ(1, attempts(0, (struct meeting){ 20, RECORD, { 2048, 1 }, true }));
}

TEST(an_unchanged_value_is_a_conflict_only_inside_a_span)
{
	EXPECT_EQ(1, attempts(0, (struct meeting){ 0, 255, { 128, 0 } }));
	EXPECT_EQ(2, attempts(0, (struct meeting){ 0, 256, { 128, 0 } }));
	EXPECT_EQ(1, attempts(TXM_WEAK, (struct meeting){ 0, RECORD, { 128, 0 } }));
}

static int read_past_a_direct_store(struct txm_tx *tx, void *attempts)
{
	*(unsigned int *)attempts = txm_attempt(tx);
	txm_read(tx, at(tx, 0), buffer, RECORD);
	*(volatile char *)at(tx, 3000) = 1;
	txm_write(tx, at(tx, RECORD), buffer, RECORD);
	return 0;
}

TEST(in_a_weak_region_a_direct_store_fails_a_long_read)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = SIZE, .flags = TXM_WEAK));
	unsigned int count;

	ASSERT_EQ(0, txm_atomically(region, read_past_a_direct_store, &count));
	EXPECT_EQ(2, count);
	EXPECT_EQ(1, ((const char *)txm_root(region))[RECORD + 3000]);
}

static int copy_record(struct txm_tx *tx, void *unused)
{
	txm_read(tx, at(tx, 20), buffer, RECORD);
	txm_write(tx, at(tx, SIZE / 2 + 4), buffer, RECORD);
	return 0;
}

static int count_up(struct txm_tx *tx, void *unused)
{
	for (size_t offset = 0; offset < SIZE; offset += 8)
		put(tx, offset, offset);
	return 0;
}

TEST(the_logs_have_little_more_than_the_bytes_written)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = SIZE));

	ASSERT_EQ(0, txm_atomically(region, copy_record, NULL));
	EXPECT_LE(last_commit.nr_reads, 32);
	EXPECT_LE(last_commit.nr_writes, RECORD / 16 + 24);
	ASSERT_EQ(0, txm_atomically(region, count_up, NULL));
	EXPECT_EQ(SIZE / 16 + SIZE / BLOCK, last_commit.nr_writes);
	EXPECT_EQ(-EBADF, txm_atomically(reopen_region(region, O_RDONLY), copy_record, NULL));
}

/* Whole blocks, so that no word at an end gives a conflict away. */
#define BLOCKS	(5 * BLOCK)

/* A record is one byte over and over. Every attempt, even a doomed one, must see that. */
static int read_record(struct txm_tx *tx, void *most_attempts)
{
	txm_read(tx, at(tx, 0), buffer, BLOCKS);
	REQUIRE(!memcmp(buffer, buffer + 1, BLOCKS - 1));
	REQUIRE(!most_attempts || txm_attempt(tx) <= (uintptr_t)most_attempts);
	return 0;
}

static int advance_record(struct txm_tx *tx, void *most_attempts)
{
	read_record(tx, most_attempts);
	txm_write(tx, at(tx, 0), memset(buffer, *buffer + 1, BLOCKS), BLOCKS);
	return 0;
}

static int keep_advancing(void *region)
{
	while (!txm_atomically(region, advance_record, NULL))
		;
	return 1;
}

FIXTURE_VARIANT(rivals) { uint32_t policy, dispatch; };
REGION_FIXTURE(rivals, .size = SIZE, .units = UNITS(2), .policy = variant->policy,
	       .dispatch = variant->dispatch);
FIXTURE_VARIANT_ADD(rivals, tags) { TXM_POLICY_TAGS, TXM_DISPATCH_AUTO };
FIXTURE_VARIANT_ADD(rivals, tags_workers) { TXM_POLICY_TAGS, TXM_DISPATCH_WORKERS };
FIXTURE_VARIANT_ADD(rivals, polka) { TXM_POLICY_POLKA, TXM_DISPATCH_AUTO };
FIXTURE_VARIANT_ADD(rivals, backoff) { TXM_POLICY_BACKOFF, TXM_DISPATCH_AUTO };
MODULE_VARIANT(rivals, tags_workers);
MODULE_VARIANT(rivals, polka);

TEST_F(rivals, no_record_is_torn_and_no_update_lost)
{
	void *bound = AT(variant->policy == TXM_POLICY_TAGS ? 4 : 0);
	const pid_t rival = spawn(keep_advancing, self->region);
	struct txmem_stats stats = {};

	for (uint64_t i = 0; i < scaled(200) || stats.read_aborts + stats.aborts < 10; i++) {
		until_commits(self->region, stats.commits + 1);
		REQUIRE(!txm_atomically(self->region, i % 2 ? advance_record : read_record, bound));
		stats = stats_of(self->region);
	}
	slay(rival);
	finish_commit(self->region);
	EXPECT_EQ((char)stats_of(self->region).commits, ((const char *)txm_root(self->region))[20]);
}

static int write_into_the_read(struct txm_tx *tx, void *result)
{
	struct txm_region *region = txm_region_of(tx);
	const uint64_t inside = 3 * BLOCK + 640;

	txm_read(tx, at(tx, 20), buffer, RECORD);
	*(int *)result = -try_poke(region, inside, peek(region, inside) + 1);
	put(tx, SIZE - 8, 1);
	return txm_attempt(tx) > FIRST_PROTECTED;
}

TEST(a_contender_is_protected_on_every_line_of_a_span)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = SIZE));
	int result;

	/* Published after a failure, and then as it is read. */
	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(0, txm_atomically(region, write_into_the_read, &result));
		EXPECT_EQ(EBUSY, result);
		ASSERT_EQ(0, txm_tune(region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)));
	}
}

static int await_record(struct txm_tx *tx, void *unused)
{
	txm_read(tx, at(tx, 20), buffer, RECORD);
	if (!buffer[3 * BLOCK])
		txm_retry(tx);
	return 0;
}

static int run_await_record(void *region)
{
	return -txm_run(region, TXM_OPTIONS(.deadline_ns = txm_deadline(SOON_MS)),
			await_record, NULL);
}

TEST(a_long_read_waits_for_a_word_or_a_span)
{
	for (int by_span = 0; by_span < 2; by_span++) {
		struct txm_region *region = patient_region(TXM_CONFIG(.size = SIZE));
		const pid_t waiter = spawn(run_await_record, region);

		until_watchers(region, 1);
		/* Before that, the watch's own comparison could find the write. */
		until_asleep(waiter);
		if (by_span)
			REQUIRE(!txm_atomically(region, advance_record, NULL));
		else
			poke(region, 3 * BLOCK + 16, ~0ULL);
		EXPECT_EQ(0, reap(waiter));
	}
}

/* Adds one to each byte of a short record, for a job. */
static int advance_slot(struct txm_tx *tx, void *slot)
{
	char bytes[256];

	txm_read(tx, at(tx, (uintptr_t)slot * 256), bytes, sizeof(bytes));
	REQUIRE(!memcmp(bytes, bytes + 1, sizeof(bytes) - 1));
	txm_write(tx, at(tx, (uintptr_t)slot * 256), memset(bytes, *bytes + 1, sizeof(bytes)),
		  sizeof(bytes));
	return 0;
}

TEST(jobs_carry_their_spans)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = SIZE));
	const char *bytes = txm_root(region);
	struct txm_job jobs[9];
	struct txm_ring *ring;

	/* Only the last job meets another, and commits by itself. */
	for (size_t i = 0; i < ARRAY_SIZE(jobs); i++)
		jobs[i] = (struct txm_job){ advance_slot, AT(i % 8) };
	ASSERT_EQ(0, txm_batch(region, jobs, ARRAY_SIZE(jobs)));
	EXPECT_EQ(1, nr_plain_commits);
	ASSERT_EQ(0, txm_ring_open(region, NULL, &ring));
	for (size_t i = 0; i < 8; i++)
		ASSERT_EQ(0, txm_ring_submit(ring, &jobs[i]));
	txm_ring_close(ring);
	EXPECT_EQ(1, nr_plain_commits);
	for (size_t i = 0; i <= 8 * 256; i++)
		ASSERT_EQ(i < 256 ? 3 : i < 8 * 256 ? 2 : 0, bytes[i]);
}

#define WORDS_FIT	(TXMEM_MAX_WORDS * 8ULL)
#define HUGE_SIZE	(2 * WORDS_FIT)

static int fill_up(struct txm_tx *tx, void *done)
{
	for (*(size_t *)done = 0; *(size_t *)done < HUGE_SIZE; *(size_t *)done += BLOCK)
		txm_write(tx, at(tx, *(size_t *)done), memset(buffer, 1, BLOCK), BLOCK);
	return 0;
}

/* As many words as a log of them can have, some as words first and all more than once. */
static int write_all_that_fitted(struct txm_tx *tx, void *unused)
{
	size_t offset;

	for (offset = 0; offset < WORDS_FIT; offset += 5 * BLOCK + 72)
		put(tx, offset, 1);
	for (offset = 0; offset < WORDS_FIT; offset += 1500) {
		const size_t len = MIN(4500, WORDS_FIT - offset);

		txm_write(tx, at(tx, offset), memset(buffer, 2, len), len);
	}
	return 0;
}

TEST(the_write_limit_counts_a_word_once)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = HUGE_SIZE));
	const char *bytes = txm_root(region);
	size_t done;

	EXPECT_EQ(-E2BIG, txm_atomically(region, fill_up, &done));
	EXPECT_GE(done, 31 * MiB);
	EXPECT_EQ(0, stats_of(region).issued);
	ASSERT_EQ(0, txm_atomically(region, write_all_that_fitted, NULL));
	EXPECT_TRUE(*bytes == 2 && !memcmp(bytes, bytes + 1, WORDS_FIT - 1) && !bytes[WORDS_FIT]);
}

static int read_endlessly(struct txm_tx *tx, void *unused)
{
	for (size_t i = 0; i < TXMEM_MAX_READ_WORDS / (SIZE / 8 - 64) + 10; i++)
		txm_read(tx, at(tx, i % 512), buffer, SIZE - 512);
	return body_increment(tx, AT(0));
}

TEST(the_read_limit_counts_a_span_once)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = SIZE));

	EXPECT_EQ(0, txm_atomically(region, read_endlessly, NULL));
	EXPECT_EQ(1, peek(region, 0));
}

TEST_HARNESS_MAIN
