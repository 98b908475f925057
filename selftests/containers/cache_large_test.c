// SPDX-License-Identifier: GPL-2.0
/* Large values in a cache: among tiny entries, several at once, and beside other writers. */
// kernels: one
// engines: module embedded
#include "support/cache.h"
#include "support/logged.h"

/* An entry with a key and a value of a word each takes this much of the budget. */
#define TINY		56
#define LARGE_KEY	(1ULL << 40)

/* The words that a transaction may read to store a value whose room is ready. */
#define FEW_READS	5000

struct storing {
	const struct store *s;
	unsigned int count;
	size_t len;
	unsigned int runs;
	unsigned int stopped;	/* the last run that stopped to make room */
	uint64_t commits;	/* of this process, as the last run began */
};

static int store_large(struct txm_tx *tx, void *arg)
{
	struct storing *storing = arg;
	uint64_t key;
	int err = 0;

	if (storing->commits != nr_plain_commits)
		storing->stopped = storing->runs;
	storing->commits = nr_plain_commits;
	storing->runs++;
	for (key = LARGE_KEY; !err && key < LARGE_KEY + storing->count; key++)
		err = txm_cache_set(tx, storing->s->cache, &key, sizeof(key),
				    value_for(key, storing->len), storing->len, 0);
	return err;
}

static bool are_stored(const struct storing *storing)
{
	return count_keys(storing->s, LARGE_KEY, LARGE_KEY + storing->count) == storing->count &&
	       get_key(storing->s, LARGE_KEY) == (ssize_t)storing->len;
}

static struct store tiny_store(uint64_t budget)
{
	const struct store s = new_store(budget);

	set_keys(&s, 0, budget / TINY, 8, 0);
	return s;
}

/* The entries of a full cache that must be left after it has made room for @bytes. */
static uint64_t least_left(uint64_t budget, uint64_t bytes)
{
	return (budget - bytes - budget / 8) / TINY;
}

TEST(three_of_the_largest_fit_one_transaction)
{
	const struct store s = new_store(40 * MiB);
	struct storing storing = { &s, 3, TXM_MAX_VALUE };

	set_key(&s, 1, 8, 0);
	ASSERT_EQ(txm_atomically(s.region, store_large, &storing), 0);
	EXPECT_EQ(storing.runs, 1);
	EXPECT_TRUE(are_stored(&storing));
	EXPECT_EQ(get_key(&s, 1), 8);
}

struct writer {
	const struct store *s;
	uint64_t first, sets;
};

static int write_slowly(void *arg)
{
	struct writer *writer = arg;

	for (;; __atomic_fetch_add(&writer->sets, 1, __ATOMIC_RELAXED)) {
		set_key(writer->s, writer->first + writer->sets, 8, 0);
		sleep_us(2000);
	}
	return 0;
}

/* Short commits are what lets the writers go on, and the store get through. */
TEST(one_among_tiny_entries_holds_up_no_writer)
{
	const uint64_t budget = scaled(6 * MiB);
	const struct store s = tiny_store(budget);
	struct storing storing = { &s, 1, budget / 3 };
	struct writer *writers = shared_memory(2 * sizeof(*writers));
	uint64_t commits, i;
	pid_t pids[2];

	/* The bound on runs is for a process that does not pause, which a busy host may cause. */
	REQUIRE(!txm_tune(s.region, TXM_CONFIG(.lease_us = 1000000, .turnaround_us = 10000000)));
	value_for(0, storing.len);
	for (i = 0; i < 2; i++) {
		writers[i] = (struct writer){ &s, (i + 1) << 32 };
		pids[i] = spawn(write_slowly, &writers[i]);
		await_count(&writers[i].sets, 1);
	}
	commits = nr_plain_commits;
	ASSERT_EQ(txm_atomically(s.region, store_large, &storing), 0);
	for (i = 0; i < 2; i++)
		slay(pids[i]);
	TH_LOG("%u runs and %ju commits, beside %ju and %ju sets", storing.runs,
	       (uintmax_t)(nr_plain_commits - commits), (uintmax_t)writers[0].sets,
	       (uintmax_t)writers[1].sets);
	/* On the embedded engine, conflicts can end three runs before one stops for room. */
	EXPECT_LE(storing.runs, is_embedded() && storing.stopped == 4 ? 5 : 4);
	EXPECT_GE(nr_plain_commits - commits, storing.len / TINY / 256);
	EXPECT_LE(last_commit.nr_reads, 4 * FEW_READS);
	EXPECT_TRUE(are_stored(&storing));
	EXPECT_GE(counts_of(&s).entries, least_left(budget, storing.len));
	sound_heap(s.region);
}

#define BUDGET	(512 * KiB)
#define LEN	(160 * KiB)

FIXTURE(full) {
	struct store s;
	struct storing storing;
};

FIXTURE_SETUP(full)
{
	self->s = tiny_store(BUDGET);
	self->storing = (struct storing){ &self->s, 1, LEN };
}

FIXTURE_TEARDOWN(full)
{
	EXPECT_GE(counts_of(&self->s).entries, least_left(BUDGET, LEN));
	sound_heap(self->s.region);
}

static void expect_a_short_commit(struct __test_metadata *_metadata, const struct storing *storing)
{
	EXPECT_LE(last_commit.nr_reads, FEW_READS);
	EXPECT_TRUE(are_stored(storing));
}

TEST_F(full, a_key_that_is_there_makes_no_room_for_an_add)
{
	const uint64_t evictions = counts_of(&self->s).evictions, last = BUDGET / TINY - 1;
	const uint64_t key = LARGE_KEY;

	EXPECT_EQ(NOW(add, &self->s, &last, 8, value_for(key, LEN), LEN, 0), -EEXIST);
	EXPECT_EQ(counts_of(&self->s).evictions, evictions);
	EXPECT_EQ(NOW(add, &self->s, &key, 8, value_for(key, LEN), LEN, 0), 0);
	expect_a_short_commit(_metadata, &self->storing);
}

/* The old entry is the first in the order of eviction. */
TEST_F(full, the_entry_to_replace_is_not_evicted_for_its_successor)
{
	const struct store *s = &self->s;
	uint64_t key = counts_of(s).evictions;

	EXPECT_EQ(NOW(cas, s, &key, 8, value_for(key, 8), 8, value_for(key, LEN / 2), LEN / 2, 0),
		  0);
	EXPECT_LE(last_commit.nr_reads, FEW_READS);
	/* Its room counts too, or more entries would go than the teardown allows. */
	EXPECT_EQ(NOW(replace, s, &key, 8, value_for(key, LEN), LEN, 0), 0);
	EXPECT_EQ(get_key(s, key), LEN);
}

TEST_F(full, a_contender_is_not_in_its_own_way)
{
	ASSERT_EQ(txm_tune(self->s.region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE,
						      .lease_us = 500000)), 0);
	ASSERT_EQ(txm_atomically(self->s.region, store_large, &self->storing), 0);
	EXPECT_EQ(self->storing.runs, 2);
	EXPECT_EQ(stats_of(self->s.region).waits, 0);
	expect_a_short_commit(_metadata, &self->storing);
}

TEST_F(full, a_job_of_a_batch_gets_its_room)
{
	struct txm_job job = { store_large, &self->storing };

	ASSERT_EQ(txm_batch(self->s.region, &job, 1), 0);
	EXPECT_EQ(job.result, 0);
	expect_a_short_commit(_metadata, &self->storing);
}

static int store_and_fail(struct txm_tx *tx, void *storing)
{
	return store_large(tx, storing) ?: 1;
}

static int roll_back_and_count(struct txm_tx *tx, void *arg)
{
	const struct storing *storing = arg;

	REQUIRE(!NOW(incr, storing->s, "n", 1, 1, 0, NULL));
	return txm_nested(tx, store_and_fail, arg) != 1;
}

TEST_F(full, one_that_is_rolled_back_leaves_only_its_room)
{
	int64_t sum;

	ASSERT_EQ(txm_atomically(self->s.region, roll_back_and_count, &self->storing), 0);
	EXPECT_EQ(get_key(&self->s, LARGE_KEY), -1);
	ASSERT_EQ(NOW(incr, &self->s, "n", 1, 0, 0, &sum), 0);
	EXPECT_EQ(sum, 1);
	self->storing.runs = 0;
	ASSERT_EQ(txm_atomically(self->s.region, store_large, &self->storing), 0);
	EXPECT_EQ(self->storing.runs, 1);
	expect_a_short_commit(_metadata, &self->storing);
}

TEST_F(full, a_use_just_before_it_still_counts)
{
	const uint64_t oldest = counts_of(&self->s).evictions;

	/* A process's first uses are committed at once. This one is to wait in its notes. */
	ASSERT_EQ(count_keys(&self->s, oldest + 200, oldest + 203), 3);
	ASSERT_EQ(get_key(&self->s, oldest), 8);
	set_key(&self->s, LARGE_KEY, LEN, 0);
	EXPECT_EQ(count_keys(&self->s, oldest, oldest + 100), 1);
}

static void *write_a_lot(void *s)
{
	set_keys(s, 1ULL << 32, (1ULL << 32) + LEN / TINY, 8, 0);
	return NULL;
}

TEST_F(full, other_writers_leave_its_room_free)
{
	pthread_t thread;
	struct txm_tx *tx;

	/* They need not wait for it then. */
	ASSERT_EQ(txm_tune(self->s.region, TXM_CONFIG(.policy = TXM_POLICY_BACKOFF)), 0);
	ASSERT_EQ(txm_begin(self->s.region, NULL, &tx), 0);
	ASSERT_EQ(store_large(tx, &self->storing), -ERESTART);
	ASSERT_EQ(txm_commit(tx), -ERESTART);
	REQUIRE(!pthread_create(&thread, NULL, write_a_lot, &self->s) &&
		!pthread_join(thread, NULL));
	ASSERT_EQ(txm_finish(tx, store_large(tx, &self->storing)), 0);
	expect_a_short_commit(_metadata, &self->storing);
}

static int use_every_other(struct txm_tx *tx, void *arg)
{
	const struct store *s = arg;
	uint64_t key;

	for (key = 0; key < BUDGET / TINY; key += 2)
		txm_cache_touch(tx, s->cache, &key, sizeof(key), TXM_FOREVER);
	return 0;
}

/* The value would be in 4,000 pieces if the entries that stay were not moved together. */
TEST_F(full, tiny_holes_are_merged_for_it)
{
	uint64_t key, used = 0;

	MUST(self->s.region, use_every_other, &self->s);
	set_key(&self->s, LARGE_KEY, LEN, 0);
	expect_a_short_commit(_metadata, &self->storing);
	for (key = 100; key < BUDGET / TINY; key += 2)
		used += get_key(&self->s, key) == 8;
	EXPECT_EQ(used, (BUDGET / TINY - 99) / 2);
}

TEST(many_in_one_transaction_take_few_runs_and_short_logs)
{
	const struct store s = tiny_store(2 * MiB);
	struct storing storing = { &s, 100, 15000 };

	ASSERT_EQ(txm_atomically(s.region, store_large, &storing), 0);
	EXPECT_LE(storing.runs, 6);
	/* Of the 27,000 entries that have gone, no more than half did in that commit. */
	EXPECT_GE(nr_plain_commits, 2 * MiB / TINY / 100 + 27000 / 2 / 128);
	EXPECT_TRUE(are_stored(&storing));
	EXPECT_GE(counts_of(&s).entries, least_left(2 * MiB, 100 * 15000));
	sound_heap(s.region);
}

static int store_in_both(struct txm_tx *tx, void *storings)
{
	return store_large(tx, storings) ?: store_large(tx, (struct storing *)storings + 1);
}

TEST(two_caches_each_keep_the_room_for_one_transaction)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = MiB));
	struct store s[2] = { { region }, { region } };
	struct storing storings[2] = { { &s[0], 2, 80 * KiB }, { &s[1], 2, 80 * KiB } };
	unsigned int i;

	for (i = 0; i < 2; i++) {
		REQUIRE(!txm_cache_open_now(s[i].region, i ? "b" : "a", O_CREAT, 256 * KiB,
					    &s[i].cache));
		set_keys(&s[i], 0, 256 * KiB / TINY, 8, 0);
	}
	ASSERT_EQ(txm_atomically(s[0].region, store_in_both, storings), 0);
	EXPECT_LE(storings[0].runs, 5);
	EXPECT_TRUE(are_stored(&storings[0]) && are_stored(&storings[1]));
}

static int make_fill_and_store(struct txm_tx *tx, void *arg)
{
	struct storing *storing = arg;
	struct store *s = (struct store *)storing->s;
	uint64_t key;

	REQUIRE(!txm_cache_open(tx, "new", O_CREAT, 128 * KiB, &s->cache));
	for (key = 0; key < 128 * KiB / TINY; key++)
		set_key(s, key, 8, 0);
	return store_large(tx, storing);
}

/* No other transaction can make room in a cache that it does not see. */
TEST(a_store_makes_its_own_room_if_nothing_else_helps)
{
	struct store s = { anonymous_region(TXM_CONFIG(.size = MiB)) };
	struct storing storing = { &s, 1, 100 * KiB };

	ASSERT_EQ(txm_atomically(s.region, make_fill_and_store, &storing), 0);
	EXPECT_LE(storing.runs, 4);
	EXPECT_TRUE(are_stored(&storing));
	sound_heap(s.region);
}

TEST_HARNESS_MAIN
