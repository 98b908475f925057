// SPDX-License-Identifier: GPL-2.0
/* The calls of the cache, its expiry and its counts. */
// kernels: one
// engines: module embedded
#include <sched.h>

#include "support/cache.h"
#include "support/step.h"
#include "support/syscalls.h"

#define BUDGET	(64 * KiB)
#define HOUR_MS	3600000

FIXTURE(cache) {
	struct store s;
};

FIXTURE_SETUP(cache)
{
	self->s = new_store(BUDGET);
}

FIXTURE_TEARDOWN(cache)
{
	sound_heap(self->s.region);
	txm_close(self->s.region);
}

static bool has(const struct store *s, const char *key, const char *value)
{
	char buf[32];
	size_t len;

	return !NOW(get, s, key, strlen(key), buf, sizeof(buf), &len) && len == strlen(value) &&
	       !memcmp(buf, value, len);
}

/* All zeros if the key is absent. */
static struct txm_item item_of(const struct store *s, const char *key)
{
	struct txm_item item = {};
	struct txm_tx *tx;

	REQUIRE(!txm_begin(s->region, NULL, &tx));
	txm_cache_peek(tx, s->cache, key, strlen(key), &item);
	REQUIRE(!txm_commit(tx));
	return item;
}

TEST_F(cache, each_store_has_its_condition)
{
	const struct store *s = &self->s;
	size_t len;

	EXPECT_EQ(NOW(replace, s, "k", 1, "a", 1, 0), -ENOENT);
	EXPECT_EQ(NOW(cas, s, "k", 1, "", 0, "a", 1, 0), -ENOENT);
	EXPECT_EQ(NOW(touch, s, "k", 1, 0), -ENOENT);
	EXPECT_EQ(NOW(add, s, "k", 1, "a", 1, 0), 0);
	EXPECT_EQ(NOW(add, s, "k", 1, "b", 1, 0), -EEXIST);
	EXPECT_TRUE(has(s, "k", "a"));
	EXPECT_EQ(NOW(replace, s, "k", 1, "a longer value", 14, 0), 0);
	EXPECT_EQ(NOW(cas, s, "k", 1, "a longer valuE", 14, "c", 1, 0), -ESTALE);
	EXPECT_EQ(NOW(cas, s, "k", 1, "a longer", 8, "c", 1, 0), -ESTALE);
	EXPECT_EQ(NOW(get, s, "k", 1, read_bytes, 13, &len), -ERANGE);
	EXPECT_EQ(len, 14);
	EXPECT_EQ(NOW(cas, s, "k", 1, "a longer value", 14, "c", 1, 0), 0);
	EXPECT_TRUE(has(s, "k", "c"));
	EXPECT_EQ(NOW(set, s, "k", 1, "de", 2, 0), 0);
	EXPECT_EQ(NOW(set, s, NULL, 0, NULL, 0, 0), 0);
	EXPECT_TRUE(has(s, "k", "de") && has(s, "", ""));
	EXPECT_EQ(counts_of(s).bytes, 3);
	EXPECT_EQ(NOW(delete, s, "k", 1), 0);
	EXPECT_EQ(NOW(delete, s, "k", 1), -ENOENT);
	EXPECT_EQ(counts_of(s).entries, 1);
}

TEST_F(cache, numbers_add_up_and_keep_their_first_ttl)
{
	const struct store *s = &self->s;
	int64_t sum;

	EXPECT_EQ(NOW(incr, s, "n", 1, 5, HOUR_MS, NULL), 0);
	EXPECT_EQ(NOW(incr, s, "n", 1, -7, 9 * HOUR_MS, &sum), 0);
	EXPECT_EQ(sum, -2);
	EXPECT_EQ(NOW(incr, s, "n", 1, INT64_MIN, 0, &sum), -ERANGE);
	EXPECT_EQ(NOW(cas, s, "n", 1, &sum, 8, "short", 5, 0), -EDOM);
	EXPECT_EQ(item_of(s, "n").kind, TXM_KIND_NUMBER);
	EXPECT_EQ((item_of(s, "n").ttl_ms - 1) / (HOUR_MS / 2), 1);
	EXPECT_EQ(NOW(set, s, "n", 1, "12345678", 8, 0), 0);
	EXPECT_EQ(NOW(incr, s, "n", 1, 1, 0, &sum), -EDOM);
	EXPECT_TRUE(has(s, "n", "12345678"));
}

TEST_F(cache, bad_input_changes_nothing)
{
	struct store *s = &self->s, wrong = *s;
	struct txm_tx *tx;

	EXPECT_EQ(NOW(set, s, "k", 1, "v", 1, 0), 0);
	EXPECT_EQ(NOW(set, s, "k", 1, value_bytes, BUDGET, 0), -EMSGSIZE);
	EXPECT_EQ(NOW(set, s, value_bytes, TXM_MAX_KEY + 1, "", 0, 0), -EMSGSIZE);
	EXPECT_EQ(NOW(set, s, "k", 1, NULL, 1, 0), -EINVAL);
	EXPECT_EQ(txm_cache_open_now(s->region, "c", O_CREAT, 1023, &wrong.cache), -EINVAL);
	EXPECT_EQ(txm_cache_open_now(s->region, "c", O_CREAT, 32ULL << 30, &wrong.cache), -EINVAL);
	EXPECT_EQ(txm_cache_open_now(s->region, "c", O_CREAT, MiB, &wrong.cache), -ENOMEM);
	ASSERT_EQ(txm_map_open_now(s->region, "m", O_CREAT, (void *)&wrong.cache), 0);
	EXPECT_EQ(NOW(clear, &wrong), -EINVAL);
	EXPECT_EQ(txm_cache_open_now(s->region, "m", O_CREAT, 0, &wrong.cache), -EPROTOTYPE);
	ASSERT_EQ(txm_begin(s->region, NULL, &tx), 0);
	EXPECT_EQ(txm_cache_set_as(tx, s->cache, "k", 1, "", 0, 0, 4), -EINVAL);
	EXPECT_EQ(txm_cache_set_as(tx, s->cache, "k", 1, "", 0, 0, TXM_KIND_NUMBER), -EDOM);
	EXPECT_EQ(txm_commit(tx), 0);
	EXPECT_TRUE(has(s, "k", "v"));
}

TEST_F(cache, an_expired_entry_is_absent_to_every_call)
{
	const struct store *s = &self->s;
	int64_t sum;

	EXPECT_EQ(NOW(incr, s, "n", 1, 5, 1, NULL), 0);
	EXPECT_EQ(NOW(set, s, "k", 1, "v", 1, HOUR_MS), 0);
	EXPECT_EQ(NOW(touch, s, "k", 1, 1), 0);
	EXPECT_EQ(NOW(set, s, "stays", 5, "v", 1, HOUR_MS), 0);
	EXPECT_EQ(NOW(set, s, "stays", 5, "a longer one", 12, TXM_KEEP_TTL), 0);
	EXPECT_EQ(NOW(set, s, "far", 3, "v", 1, UINT64_MAX - 1), 0);
	sleep_us(50000);
	EXPECT_EQ(NOW(get, s, "k", 1, NULL, 0, NULL), -ENOENT);
	EXPECT_EQ(NOW(touch, s, "k", 1, 0), -ENOENT);
	EXPECT_EQ(NOW(delete, s, "k", 1), -ENOENT);
	EXPECT_EQ(NOW(replace, s, "k", 1, "w", 1, 0), -ENOENT);
	EXPECT_EQ(NOW(cas, s, "k", 1, "v", 1, "w", 1, 0), -ENOENT);
	EXPECT_EQ(NOW(add, s, "k", 1, "w", 1, TXM_KEEP_TTL), 0);
	EXPECT_TRUE(has(s, "k", "w") && has(s, "far", "v"));
	EXPECT_EQ(NOW(incr, s, "n", 1, 1, 0, &sum), 0);
	EXPECT_EQ(sum, 1);
	EXPECT_EQ(counts_of(s).expirations, 2);
	EXPECT_EQ(item_of(s, "stays").ttl_ms / (HOUR_MS / 2), 1);
	EXPECT_EQ(NOW(touch, s, "stays", 5, TXM_FOREVER), 0);
	EXPECT_EQ(item_of(s, "stays").ttl_ms, TXM_FOREVER);
}

TEST_F(cache, nothing_expires_in_the_middle_of_an_attempt)
{
	struct txm_tx *tx;

	ASSERT_EQ(txm_begin(self->s.region, NULL, &tx), 0);
	EXPECT_EQ(txm_cache_set(tx, self->s.cache, "k", 1, "v", 1, 1), 0);
	sleep_us(50000);
	EXPECT_EQ(txm_cache_get(tx, self->s.cache, "k", 1, NULL, 0, NULL), 0);
	EXPECT_EQ(txm_commit(tx), 0);
	EXPECT_FALSE(has(&self->s, "k", "v"));
}

static int look_from_the_future(void *s)
{
	REQUIRE(now_ns() / NS_PER_MS > 24 * HOUR_MS);
	return !has(s, "k", "v") || NOW(set, (struct store *)s, "k", 1, "w", 1, HOUR_MS);
}

static int shift_time(void *s)
{
	FILE *offsets;

	REQUIRE(!unshare(CLONE_NEWTIME));
	offsets = fopen("/proc/self/timens_offsets", "w");
	REQUIRE(offsets && fputs("monotonic 999999 0\nboottime 999999 0\n", offsets) >= 0 &&
		!fclose(offsets));
	return reap(spawn(look_from_the_future, s));
}

TEST_F(cache, expiry_is_the_same_in_every_time_namespace)
{
	EXPECT_EQ(NOW(set, &self->s, "k", 1, "v", 1, HOUR_MS), 0);
	EXPECT_EQ(reap(spawn(shift_time, &self->s)), 0);
	EXPECT_EQ((item_of(&self->s, "k").ttl_ms - 1) / (HOUR_MS / 2), 1);
}

static int clear_and_fail(struct txm_tx *tx, void *arg)
{
	const struct store *s = arg;

	REQUIRE(!txm_cache_clear(tx, s->cache) && get_key(s, 1) == -1);
	set_key(s, 1000, BUDGET - 8, 0);
	REQUIRE(get_key(s, 1000) == BUDGET - 8);
	return 1;
}

TEST_F(cache, it_is_part_of_its_transaction)
{
	set_keys(&self->s, 0, 100, 100, 0);
	EXPECT_EQ(txm_atomically(self->s.region, clear_and_fail, &self->s), 1);
	EXPECT_EQ(count_keys(&self->s, 0, 1001), 100);
	EXPECT_EQ(NOW(clear, &self->s), 0);
	EXPECT_EQ(count_keys(&self->s, 0, 100), 0);
	EXPECT_EQ(counts_of(&self->s).entries + counts_of(&self->s).bytes, 0);
}

TEST(a_cursor_finds_each_live_key_once)
{
	const struct store s = new_store(8 * MiB);
	uint64_t cursor = 0, key, pauses = 0, seen[3] = {};
	struct txm_item item;
	struct txm_tx *tx;
	int err = 0;

	set_keys(&s, 0, 3, 10, 0);
	set_keys(&s, 3, 100, 10, 1);
	sleep_us(50000);
	while (err != -ENOENT) {
		ASSERT_EQ(txm_begin(s.region, NULL, &tx), 0);
		err = txm_cache_next(tx, s.cache, &cursor, &item) ?:
		      txm_cache_read(tx, s.cache, &item, &key, NULL);
		ASSERT_EQ(txm_commit(tx), 0);
		pauses += err == -EAGAIN;
		if (err)
			continue;
		ASSERT_LT(key, 3);
		set_key(&s, key, 100 * ++seen[key], 0);
	}
	EXPECT_EQ(seen[0] * seen[1] * seen[2], 1);
	EXPECT_GT(pauses, 0);
}

static int destroy(struct txm_tx *tx, void *arg)
{
	return txm_cache_destroy(tx, ((struct store *)arg)->cache) ?: txm_root_remove(tx, "cache");
}

TEST_F(cache, one_that_takes_the_place_of_another_starts_afresh)
{
	struct store *s = &self->s;

	set_keys(s, 0, 100, 100, 0);
	EXPECT_EQ(count_keys(s, 0, 10), 10);
	MUST(s->region, destroy, s);
	EXPECT_EQ(NOW(clear, s), -EINVAL);
	EXPECT_EQ(sound_heap(s->region).objects, 0);
	ASSERT_EQ(txm_cache_open_now(s->region, "cache", O_CREAT, 0, &s->cache), 0);
	EXPECT_EQ(count_keys(s, 0, 10), 0);
	EXPECT_EQ(counts_of(s).hits, 0);
	EXPECT_EQ(counts_of(s).budget, txm_size(s->region) / 2);
	ASSERT_EQ(txm_cache_open_now(s->region, "second", O_CREAT, 0, &s->cache), 0);
	EXPECT_EQ(counts_of(s).budget, txm_size(s->region) / 4);
}

TEST_F(cache, an_item_of_a_destroyed_one_is_not_read)
{
	const struct store *s = &self->s;
	struct txm_item item;
	struct txm_tx *tx;

	EXPECT_EQ(NOW(set, s, "k", 1, "v", 1, 0), 0);
	ASSERT_EQ(txm_begin(s->region, NULL, &tx), 0);
	EXPECT_EQ(txm_cache_find(tx, s->cache, "k", 1, &item), 0);
	EXPECT_EQ(txm_cache_read(tx, NULL, &item, NULL, read_bytes), -EINVAL);
	EXPECT_EQ(txm_cache_destroy(tx, s->cache), 0);
	EXPECT_EQ(txm_cache_read(tx, s->cache, &item, NULL, read_bytes), -EINVAL);
	txm_abort(tx);
}

static int look_and_close(void *arg)
{
	const struct store *s = arg;

	count_keys(s, 0, 30);
	txm_close(s->region);
	return 0;
}

TEST_F(cache, each_lookup_counts_once)
{
	struct store *s = &self->s, other = { reopen_region(s->region, O_RDONLY) };

	set_keys(s, 0, 10, 10, 0);
	count_keys(s, 5, 12);
	EXPECT_EQ(reap(spawn(look_and_close, s)), 0);
	EXPECT_EQ(counts_of(s).hits, 15);
	EXPECT_EQ(counts_of(s).misses, 22);

	/* Others see them with the first lookup after a second. */
	ASSERT_EQ(txm_cache_open_now(other.region, "cache", 0, 0, &other.cache), 0);
	EXPECT_EQ(count_keys(&other, 0, 10), 10);
	sleep_us(1100000);
	get_key(s, 99);
	EXPECT_EQ(counts_of(&other).hits, 15);
	EXPECT_EQ(counts_of(&other).misses, 23);
}

TEST_F(cache, so_does_one_that_is_repeated_with_a_larger_buffer)
{
	const struct store *s = &self->s;
	size_t len;

	EXPECT_EQ(NOW(set, s, "k", 1, "value", 5, 0), 0);
	EXPECT_EQ(NOW(get, s, "k", 1, read_bytes, 4, &len), -ERANGE);
	EXPECT_EQ(NOW(get, s, "k", 1, read_bytes, len, &len), 0);
	EXPECT_EQ(counts_of(s).hits, 1);
	EXPECT_EQ(counts_of(s).misses, 0);
}

#define LOOKERS		4
#define LOOKUPS		30000

static pthread_barrier_t start_line;

/* Half of the keys are there. Until those have their uses, notes are committed often. */
static void *look_often(void *arg)
{
	const struct store *s = arg;
	uint64_t i;

	pthread_barrier_wait(&start_line);
	for (i = 0; i < scaled(LOOKUPS); i++)
		REQUIRE(NOW(get, s, &(uint64_t){ i % 1000 }, 8, NULL, 0, NULL) ==
			(i % 1000 < 500 ? 0 : -ENOENT));
	return NULL;
}

static int look_in_threads(void *arg)
{
	const struct store *s = arg;
	pthread_t threads[LOOKERS];
	unsigned int i;

	REQUIRE(!pthread_barrier_init(&start_line, NULL, LOOKERS));
	for (i = 0; i < LOOKERS; i++)
		REQUIRE(!pthread_create(&threads[i], NULL, look_often, arg));
	for (i = 0; i < LOOKERS; i++)
		REQUIRE(!pthread_join(threads[i], NULL));
	txm_close(s->region);
	return 0;
}

/* The first child's threads race to make the notes, and the second's to drop their parent's. */
TEST_F(cache, threads_lose_no_count)
{
	struct store *s = &self->s, fresh = { reopen_region(s->region, O_RDWR) };

	set_keys(s, 0, 500, 8, 0);
	ASSERT_EQ(txm_cache_open_now(fresh.region, "cache", 0, 0, &fresh.cache), 0);
	EXPECT_EQ(reap(spawn(look_in_threads, &fresh)), 0);
	EXPECT_EQ(count_keys(s, 499, 501), 1);
	EXPECT_EQ(reap(spawn(look_in_threads, s)), 0);
	EXPECT_EQ(counts_of(s).hits, LOOKERS * scaled(LOOKUPS) + 1);
	EXPECT_EQ(counts_of(s).misses, LOOKERS * scaled(LOOKUPS) + 1);
}

static int hit_often(void *s)
{
	unsigned int i;

	syscalls_start();
	for (i = 0; i < 100; i++)
		REQUIRE(count_keys(s, 0, 100) == 100);
	return 0;
}

TEST_F(cache, hits_make_next_to_no_system_calls)
{
	const uint64_t start = now_ns();
	struct syscall_count calls;

	set_keys(&self->s, 0, 100, 200, HOUR_MS);
	calls = syscalls_of(hit_often, &self->s);
	/* Of 10,000 hits, three for each key count as uses. Counts go once a second. */
	EXPECT_LE(calls.ioctls, 8 + (now_ns() - start) / (1000 * NS_PER_MS));
	EXPECT_LE(calls.others, 8 * calls.ioctls + 8);
}

static int use_three(void *s)
{
	return count_keys(s, 0, 3) != 3;
}

static int trim_to(const struct store *s, uint64_t most)
{
	struct txm_tx *tx;
	bool done = false;
	int steps;

	for (steps = 0; !done; steps++)
		REQUIRE(!txm_begin(s->region, NULL, &tx) &&
			!txm_finish(tx, txm_cache_trim(tx, s->cache, most, &done)));
	return steps;
}

TEST(a_trim_spares_the_newest_and_what_a_process_used_before_it_died)
{
	const struct store s = new_store(4 * MiB);

	set_keys(&s, 0, 500, 8, 0);
	ASSERT_EQ(reap(spawn(use_three, (void *)&s)), 0);
	EXPECT_EQ(trim_to(&s, 500), 1);
	EXPECT_EQ(trim_to(&s, 100), 4);
	EXPECT_TRUE(counts_of(&s).entries == 100 && counts_of(&s).evictions == 400);
	EXPECT_EQ(count_keys(&s, 0, 3) + count_keys(&s, 490, 500), 13);
	EXPECT_EQ(trim_to(&s, 0), 1);
	EXPECT_EQ(counts_of(&s).entries, 0);
}

#define MANY_CACHES	300

/* The instructions of a miss, without those that read the clock or commit notes. */
static unsigned int steps_of_a_miss(const struct store *s)
{
	struct txm_item item;
	unsigned int steps;
	struct txm_tx *tx;

	REQUIRE(!txm_begin(s->region, NULL, &tx));
	REQUIRE(txm_cache_find(tx, s->cache, "", 0, &item) == -ENOENT);
	step_start(0, NULL, NULL);
	txm_cache_find(tx, s->cache, "", 0, &item);
	steps = step_stop();
	REQUIRE(!txm_commit(tx));
	return steps;
}

TEST(each_of_many_caches_counts_for_itself_and_as_quickly)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = 8 * MiB));
	struct store stores[MANY_CACHES];
	unsigned int i, alone = 0;
	char name[8];

	for (i = 0; i < MANY_CACHES; i++) {
		stores[i].region = region;
		sprintf(name, "%u", i);
		ASSERT_EQ(txm_cache_open_now(region, name, O_CREAT, KiB, &stores[i].cache), 0);
		count_keys(&stores[i], 0, i % 7 + 1);
		alone = alone ?: steps_of_a_miss(&stores[0]);
	}
	for (i = 1; i < MANY_CACHES; i++)
		EXPECT_EQ(counts_of(&stores[i]).misses, i % 7 + 1);
	EXPECT_LT(steps_of_a_miss(&stores[0]), 2 * alone);
	EXPECT_LT(steps_of_a_miss(&stores[MANY_CACHES - 1]), 2 * alone);
	txm_close(region);
}

static int run_32_bit_client(void *region)
{
	REQUIRE(dup2(txm_fd(region), STDIN_FILENO) == STDIN_FILENO);
	return execl("./cache_32", "cache_32", NULL);
}

TEST_F(cache, a_32_bit_client_shares_it)
{
	const struct store *s = &self->s;
	int64_t sum;
	size_t len;

	EXPECT_EQ(NOW(set, s, "from", 4, value_for(1, 20000), 20000, 0), 0);
	EXPECT_EQ(NOW(incr, s, "n", 1, 0, 0, NULL), 0);
	EXPECT_EQ(reap(spawn(run_32_bit_client, s->region)), 0);
	ASSERT_EQ(NOW(get, s, "to", 2, read_bytes, sizeof(read_bytes), &len), 0);
	EXPECT_TRUE(len == 20000 && !memcmp(read_bytes, value_for(1, len), len));
	EXPECT_EQ((item_of(s, "to").ttl_ms - 1) / (HOUR_MS / 2), 1);
	EXPECT_EQ(NOW(incr, s, "n", 1, 0, 0, &sum), 0);
	EXPECT_EQ(sum, (1LL << 40) + 1);
}

TEST_HARNESS_MAIN
