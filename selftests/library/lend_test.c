// SPDX-License-Identifier: GPL-2.0
/* Buffers that are lent to an attempt. bulk_test mixes them with all other writes. */
// kernels: one
// engines: module embedded
#include "../../lib/base/spans.h"
#include "../../lib/embedded/commit.h"

#include <sys/mman.h>

#include "support/logged.h"
#include "support/shapes.h"

#define LENGTH	(3 * TXMEM_SPAN_BLOCK + 5)
#define SHORT	2000

static char value[LENGTH], copy[LENGTH];

REGION_FIXTURE(loans, .size = 1 << 20, .root_size = 4 * PAGE);

static bool is_all(const char *bytes, char byte, size_t len)
{
	return *bytes == byte && !memcmp(bytes, bytes + 1, len - 1);
}

static struct txm_tx *begin(struct txm_region *region)
{
	struct txm_tx *tx;

	REQUIRE(!txm_begin(region, NULL, &tx));
	return tx;
}

static struct txm_tx *begin_and_borrow(struct txm_region *region, const char *buf)
{
	struct txm_tx *tx = begin(region);

	txm_lend(tx, buf, LENGTH);
	txm_write(tx, txm_root(region), buf, LENGTH);
	return tx;
}

/* The buffer is used again before the commit, which is right only if it has been copied. */
static int write_and_reuse(struct txm_tx *tx, void *unused)
{
	txm_write(tx, txm_root(txm_region_of(tx)), memset(value, 1, LENGTH), LENGTH);
	memset(value, 2, LENGTH);
	return 0;
}

static int only_lend(struct txm_tx *tx, void *unused)
{
	txm_lend(tx, value, LENGTH);
	return 0;
}

TEST_F(loans, a_loan_ends_with_its_attempt)
{
	struct txm_tx *tx = begin(self->region);

	ASSERT_EQ(0, txm_atomically(self->region, only_lend, NULL));
	ASSERT_EQ(0, txm_atomically(self->region, write_and_reuse, NULL));
	EXPECT_TRUE(is_all(txm_root(self->region), 1, LENGTH));

	poke(self->region, PAGE, 0);
	ASSERT_EQ(-ERESTART, txm_finish(tx, only_lend(tx, NULL) ?: -ERESTART));
	ASSERT_EQ(0, txm_finish(tx, write_and_reuse(tx, NULL)));
	EXPECT_TRUE(is_all(txm_root(self->region), 1, LENGTH));
}

TEST_F(loans, only_what_is_inside_the_buffer_is_borrowed)
{
	struct txm_tx *tx = begin(self->region);

	txm_lend(tx, value + 8, 2 * PAGE - 16);
	txm_write(tx, txm_root(self->region), memset(value, 1, LENGTH), LENGTH);
	value[7] = 2;
	memset(value + 2 * PAGE - 8, 2, PAGE);
	ASSERT_EQ(0, txm_commit(tx));
	EXPECT_TRUE(is_all(txm_root(self->region), 1, LENGTH));
}

TEST_F(loans, all_can_be_taken_back)
{
	struct txm_tx *tx = begin_and_borrow(self->region, memset(value, 3, LENGTH));
	const char *root = txm_root(self->region);

	txm_lend(tx, memset(copy, 4, LENGTH), LENGTH);
	txm_write(tx, root + 5 * PAGE, copy, LENGTH);
	txm_lend(tx, NULL, 0);
	txm_write(tx, root + 10 * PAGE, memset(copy, 5, LENGTH), LENGTH);
	memset(value, 6, LENGTH);
	memset(copy, 6, LENGTH);
	ASSERT_EQ(0, txm_commit(tx));
	EXPECT_TRUE(is_all(root, 3, LENGTH));
	EXPECT_TRUE(is_all(root + 5 * PAGE, 4, LENGTH));
	EXPECT_TRUE(is_all(root + 10 * PAGE, 5, LENGTH));
}

TEST_F(loans, a_stopped_attempt_ignores_them)
{
	struct txm_tx *tx = begin_and_borrow(self->region, memset(value, 3, LENGTH));

	txm_write(tx, copy, value, LENGTH);
	txm_lend(tx, value, LENGTH);
	txm_write(tx, txm_root(self->region), value, LENGTH);
	txm_lend(tx, NULL, 0);
	EXPECT_EQ(-EFAULT, txm_commit(tx));
	EXPECT_TRUE(is_all(txm_root(self->region), 0, LENGTH));
}

static int fill_block(struct txm_tx *tx, void *number)
{
	txm_lend(tx, memset(value, (uintptr_t)number, SHORT), SHORT);
	txm_write(tx, word_at(txm_region_of(tx), (uintptr_t)number * PAGE), value, SHORT);
	return 0;
}

TEST_F(loans, the_jobs_of_a_batch_can_lend_one_buffer_in_turn)
{
	struct txm_job jobs[] = { { fill_block, AT(1) }, { fill_block, AT(2) } };
	const uint64_t before = nr_plain_commits;

	ASSERT_EQ(0, txm_batch(self->region, jobs, ARRAY_SIZE(jobs)));
	EXPECT_EQ(before, nr_plain_commits);
	EXPECT_TRUE(is_all((const char *)word_at(self->region, PAGE), 1, SHORT));
	EXPECT_TRUE(is_all((const char *)word_at(self->region, 2 * PAGE), 2, SHORT));
}

/* The bytes that the last commit has taken straight from the value. */
static size_t borrowed(void)
{
	const struct txmem_word *entry = txm_address(last_commit.writes);
	const struct txmem_word *end = entry + last_commit.nr_writes;
	size_t bytes = 0;

	for (; entry < end; entry += 1 + TXMEM_SPAN_DATA(txm_span_words(entry)))
		if (txm_span_words(entry) && entry->value - (uintptr_t)value < LENGTH)
			bytes += txm_span_size(entry);
	return bytes;
}

#define EXPECT_ROUND_TRIP(put, get) do {				\
	memset(value, __LINE__, LENGTH);				\
	ASSERT_EQ(0, put);						\
	EXPECT_EQ(is_embedded(), borrowed() > LENGTH - 256);		\
	ASSERT_EQ(0, get);						\
	EXPECT_EQ(0, memcmp(value, copy, LENGTH));			\
} while (0)

TEST_F(loans, the_one_call_forms_lend_their_values)
{
	struct txm_region *region = self->region;
	const struct txm_cache *cache;
	const struct txm_queue *queue;
	const struct txm_tree *tree;
	const struct txm_map *map;

	ASSERT_EQ(0, txm_map_open_now(region, "m", O_CREAT, &map) ?:
		     txm_tree_open_now(region, "t", O_CREAT, &tree) ?:
		     txm_cache_open_now(region, "c", O_CREAT, 0, &cache) ?:
		     txm_queue_open_now(region, "q", O_CREAT, 0, &queue));
	EXPECT_ROUND_TRIP(txm_map_put_now(region, map, "k", 1, value, LENGTH),
			  txm_map_get_now(region, map, "k", 1, copy, LENGTH, NULL));
	EXPECT_ROUND_TRIP(txm_tree_put_now(region, tree, "k", 1, value, LENGTH),
			  txm_tree_get_now(region, tree, "k", 1, copy, LENGTH, NULL));
	EXPECT_ROUND_TRIP(txm_cache_set_now(region, cache, "k", 1, value, LENGTH, TXM_FOREVER),
			  txm_cache_get_now(region, cache, "k", 1, copy, LENGTH, NULL));
	EXPECT_ROUND_TRIP(txm_queue_push_now(region, queue, value, LENGTH),
			  txm_queue_pop_now(region, queue, copy, LENGTH, NULL));
}

static int put_and_reuse(struct txm_tx *tx, void *map)
{
	const int err = txm_map_put_now(txm_region_of(tx), map, "k", 1, memset(value, 1, LENGTH),
					LENGTH);

	memset(value, 2, LENGTH);
	return err;
}

TEST_F(loans, inside_a_body_they_do_not)
{
	const struct txm_map *map;

	ASSERT_EQ(0, txm_map_open_now(self->region, "m", O_CREAT, &map));
	ASSERT_EQ(0, txm_atomically(self->region, put_and_reuse, (void *)map));
	ASSERT_EQ(0, txm_map_get_now(self->region, map, "k", 1, copy, LENGTH, NULL));
	EXPECT_TRUE(is_all(copy, 1, LENGTH));
}

/* Returns a value that is all ones. */
static char *in_own_pages(void)
{
	signal(SIGSEGV, SIG_DFL);
	return memset(shared_memory(4 * PAGE), 1, LENGTH);
}

static int write_from_hole(void *region)
{
	char *buf = in_own_pages();

	REQUIRE(!mprotect(buf + 2 * PAGE, 2 * PAGE, PROT_NONE));
	begin_and_borrow(region, buf + 5);
	return 0;
}

TEST_F(loans, a_bad_buffer_faults_before_the_commit)
{
	EXPECT_EQ(128 + SIGSEGV, reap(spawn(write_from_hole, self->region)));
}

static int break_promise(void *region)
{
	char *buf = in_own_pages();
	struct txm_tx *tx = begin_and_borrow(region, buf);

	REQUIRE(!mprotect(buf + 2 * PAGE, PAGE, PROT_NONE));
	return txm_commit(tx);
}

EMBEDDED_ONLY(loans, one_that_goes_bad_ends_only_its_own_process);
TEST_F(loans, one_that_goes_bad_ends_only_its_own_process)
{
	ASSERT_EQ(128 + SIGSEGV, reap(spawn(break_promise, self->region)));
	ASSERT_NE(0, self->region->embedded->header->lock);
	ASSERT_EQ(0, txm_await_quiet(self->region->embedded, 0));
	EXPECT_TRUE(is_all(txm_root(self->region), 0, LENGTH));
	EXPECT_EQ(0, txm_atomically(self->region, write_and_reuse, NULL));
}

TEST_HARNESS_MAIN
