// SPDX-License-Identifier: GPL-2.0
/* The cache when it is full: what goes, what stays, and several clients at once. */
// kernels: one
// engines: module embedded
#include <signal.h>

#include "support/cache.h"

#define HOUR_MS	3600000

TEST(a_set_that_fits_the_budget_never_fails_for_room)
{
	static const uint64_t budgets[] = { 1024, 1031, 64 * KiB, 3 * MiB + 5 };
	struct txm_tx *tx;
	unsigned int i;
	size_t size;

	for (i = 0; i < 4; i++) {
		const struct store s = new_store(budgets[i]);
		const size_t most = budgets[i] - 8;

		ASSERT_EQ(txm_begin(s.region, NULL, &tx), 0);
		for (size = 4096; size >= 8; size /= 2)
			while (txm_alloc(tx, size))
				;
		ASSERT_EQ(txm_commit(tx), 0);
		set_keys(&s, 0, 200, most / 150, 0);
		count_keys(&s, 0, 200);
		set_key(&s, 1000, most, 0);
		EXPECT_EQ(get_key(&s, 1000), most);
		set_key(&s, 1000, most - 9, 0);
		EXPECT_EQ(NOW(set, &s, value_bytes, 1001, value_bytes, most + 8 - 1001 - i, 0), 0);
		sound_heap(s.region);
		txm_close(s.region);
	}
}

TEST(nor_does_the_largest_value_among_the_smallest)
{
	const struct store s = new_store(9 * MiB);
	uint64_t i, before;

	/* Every other key stays, so that the holes are as small as they can be. */
	set_keys(&s, 0, scaled(190000), 0, 0);
	before = counts_of(&s).entries;
	for (i = 0; i < before; i += 2)
		get_key(&s, i);
	set_key(&s, ~0ULL, TXM_MAX_VALUE, 0);
	EXPECT_EQ(get_key(&s, ~0ULL), TXM_MAX_VALUE);
	EXPECT_EQ(counts_of(&s).entries + counts_of(&s).evictions, scaled(190000) + 1);
	sound_heap(s.region);
}

TEST(nothing_is_evicted_while_there_is_room)
{
	const struct store s = new_store(2 * MiB);
	uint64_t random = 1, i;

	set_keys(&s, 100, 6100, 200, 0);
	for (i = 0; i < scaled(3000); i++)
		set_key(&s, i % 20, next_random(&random) % 12000, 0);
	EXPECT_EQ(counts_of(&s).evictions, 0);
	EXPECT_EQ(count_keys(&s, 100, 6100), 6000);
}

TEST(expired_entries_go_before_live_ones)
{
	const struct store s = new_store(256 * KiB);
	uint64_t i;

	set_keys(&s, 0, 100, 200, HOUR_MS);
	for (i = 1; i <= 30; i++) {
		set_keys(&s, i * 100, i * 100 + 100, 200, 1);
		sleep_us(20000);
	}
	EXPECT_EQ(count_keys(&s, 0, 100), 100);
	EXPECT_EQ(counts_of(&s).evictions, 0);
	EXPECT_GT(counts_of(&s).expirations, 2000);
}

TEST(keys_in_use_outlast_a_scan)
{
	const struct store s = new_store(256 * KiB);

	set_keys(&s, 0, 1000, 200, 0);
	EXPECT_EQ(count_keys(&s, 0, 100), 100);
	set_keys(&s, 1000, 6000, 200, 0);
	EXPECT_EQ(count_keys(&s, 0, 100), 100);
	EXPECT_EQ(count_keys(&s, 100, 1000), 0);
}

TEST(also_if_another_process_uses_them)
{
	const struct store s = new_store(256 * KiB);
	struct store reader = { reopen_region(s.region, O_RDWR) };
	uint64_t i;

	ASSERT_EQ(txm_cache_open_now(reader.region, "cache", 0, 0, &reader.cache), 0);
	set_keys(&s, 0, 1000, 200, 0);
	for (i = 1000; i < 4000; i += 25) {
		ASSERT_EQ(count_keys(&reader, 100, 101), 1);
		set_keys(&s, i, i + 25, 200, 0);
	}
}

static bool is_there(const struct store *s, uint64_t key)
{
	struct txm_item item;
	struct txm_tx *tx;
	int err;

	REQUIRE(!txm_begin(s->region, NULL, &tx));
	err = txm_cache_peek(tx, s->cache, &key, sizeof(key), &item);
	REQUIRE(!txm_commit(tx));
	return !err;
}

/* A shard's tenth holds one such value. The keys come round again, and some meet their ghosts. */
TEST(a_new_entry_stays_for_a_tenth_of_the_budget)
{
	const uint64_t len = 100000, fit = 16 * MiB / len, tenth = fit / 10, tiny = 1ULL << 32;
	const struct store s = new_store(16 * MiB);
	uint64_t i, early = 0;

	for (i = 1000; i < 1000 + fit; i++)
		set_key(&s, i, len, 0);
	for (i = 0; i < 3 * fit; i++)
		NOW(touch, &s, &(uint64_t){ 1000 + i % fit }, 8, TXM_FOREVER);
	for (i = 0; i < 300; i++) {
		set_key(&s, i % 250, len, 0);
		set_key(&s, tiny + i, 8, 0);
		if (i >= tenth)
			early += !is_there(&s, (i - tenth) % 250) + !is_there(&s, tiny + i - tenth);
		/* That costs the entries in use little more than the tenth. */
		if (i == 249)
			EXPECT_GE(count_keys(&s, 1000, 1000 + fit), fit * 7 / 10);
	}
	EXPECT_EQ(early, 0);
}

TEST(a_new_set_of_keys_in_use_takes_over)
{
	const struct store s = new_store(256 * KiB);
	uint64_t first, key, pass;

	for (first = 0; first < 1600; first += 800) {
		for (pass = 0; pass < 10; pass++)
			for (key = first; key < first + 800; key++)
				if (get_key(&s, key) < 0)
					set_key(&s, key, 200, 0);
		EXPECT_GT(count_keys(&s, first, first + 800), 760);
	}
}

TEST(it_stays_full_when_sizes_shift)
{
	static const size_t sizes[] = { 200, 2048, 200, 20000, 300, 2048 };
	const struct store s = new_store(2 * MiB);
	uint64_t key = 0, random = 1, bytes, i;

	for (i = 0; i < 6; i++) {
		const uint64_t step = 64 * KiB / sizes[i], first = key;

		for (bytes = 0; bytes < 2 * MiB; bytes += 64 * KiB, key += step) {
			set_keys(&s, key, key + step, sizes[i], 0);
			/* Uses scatter the order of eviction, and so the holes. */
			for (uint64_t n = 0; n < step / 2; n++)
				get_key(&s, first + next_random(&random) % (key + step - first));
			if (i)
				ASSERT_GE(counts_of(&s).bytes, 2 * MiB * 7 / 10);
		}
	}
	sound_heap(s.region);
}

#define MODEL_KEYS	300

static size_t random_size(uint64_t *random)
{
	return next_random(random) % (1U << next_random(random) % 15);
}

/* Long keys lie across pieces too. */
static size_t key_of(uint64_t number, char *key)
{
	const size_t len = number % 10 ? 8 + number % 13 : number * 13 + 8;

	memcpy(key, value_for(number, len), len);
	memcpy(key + len - 8, &number, 8);
	return len;
}

/* Any part of the value in read_bytes, also one that goes beyond it. */
static bool has_part(const struct store *s, const char *key, size_t key_len, uint64_t *random)
{
	static char part[2 << 15];
	size_t offset, size, len;
	struct txm_item item;
	struct txm_tx *tx;

	REQUIRE(!txm_begin(s->region, NULL, &tx) &&
		!txm_cache_peek(tx, s->cache, key, key_len, &item));
	offset = next_random(random) % (item.value_len + 2);
	size = next_random(random) % (item.value_len + 2);
	len = offset > item.value_len ? 0 : item.value_len - offset;
	len = len < size ? len : size;
	memset(part + len, '?', 8);
	REQUIRE(!txm_cache_read_part(tx, s->cache, &item, offset, part, size) && !txm_commit(tx));
	return !memcmp(part, read_bytes + offset, len) && !memcmp(part + len, "????????", 8);
}

TEST(a_key_has_its_last_value_or_none)
{
	const struct store s = new_store(96 * KiB);
	uint64_t random = 7, hits = 0, i;
	ssize_t model[MODEL_KEYS];
	char key[TXM_MAX_KEY];

	memset(model, 0xff, sizeof(model));
	for (i = 0; i < scaled(20000); i++) {
		const uint64_t n = next_random(&random) % MODEL_KEYS, op = next_random(&random) % 8;
		const size_t key_len = key_of(n, key), size = random_size(&random);
		size_t len;

		if (op < 3) {
			ASSERT_EQ(NOW(set, &s, key, key_len, value_for(n, size), size, 0), 0);
			model[n] = (ssize_t)size;
		} else if (op == 3) {
			ASSERT_TRUE(NOW(delete, &s, key, key_len) == -ENOENT || model[n] >= 0);
			model[n] = -1;
		} else if (!NOW(get, &s, key, key_len, read_bytes, sizeof(read_bytes), &len)) {
			ASSERT_EQ((ssize_t)len, model[n]);
			ASSERT_EQ(memcmp(read_bytes, value_for(n, len), len), 0);
			ASSERT_TRUE(has_part(&s, key, key_len, &random));
			REQUIRE(!NOW(cas, &s, key, key_len, read_bytes, len, read_bytes, len, 0));
			hits++;
		}
		if (i % 1000 == 999)
			sound_heap(s.region);
	}
	EXPECT_GT(hits, scaled(1000));
	EXPECT_GT(counts_of(&s).evictions, scaled(1000));
}

static int churn(void *arg)
{
	uint64_t random = (uint64_t)getpid(), key;
	const struct store *s = arg;

	for (;;) {
		key = next_random(&random) % 4000;
		if (get_key(s, key) < 0 || key % 4 == 0)
			set_key(s, key, random_size(&random) * 4, key % 3 ? 0 : 20);
	}
	return 0;
}

TEST(kills_and_stops_leave_it_whole)
{
	struct store s = new_store(2 * MiB);
	pid_t pids[3];
	unsigned int i;

	value_for(0, 64 * KiB);
	for (i = 0; i < 3; i++)
		pids[i] = spawn(churn, &s);
	for (i = 0; i < 30; i++) {
		kill(pids[i % 3], SIGSTOP);
		/* On the embedded engine, a stop inside a commit holds them up until the kill. */
		if (is_embedded())
			sleep_us(2000);
		else
			until_commits(s.region, stats_of(s.region).commits + scaled(100));
		slay(pids[i % 3]);
		if (is_embedded())
			until_commits(s.region, stats_of(s.region).commits + 100);
		pids[i % 3] = spawn(churn, &s);
	}
	for (i = 0; i < 3; i++)
		slay(pids[i]);
	finish_commit(s.region);
	sound_heap(s.region);
	EXPECT_GT(count_keys(&s, 0, 4000), 100);
}

struct setting {
	const struct store *s;
	uint64_t key;
};

static int set_body(struct txm_tx *tx, void *arg)
{
	const struct setting *setting = arg;

	set_key(setting->s, setting->key, 2000, 0);
	return 0;
}

static int incr_body(struct txm_tx *tx, void *s)
{
	return NOW(incr, (struct store *)s, "n", 1, 1, 0, NULL);
}

TEST(sets_rarely_conflict_and_increments_always_count)
{
	struct store s = new_store(8 * MiB);
	uint64_t aborts = 0, i;
	int64_t sum;

	set_keys(&s, 0, 8000, 2000, 0);
	for (i = 0; i < 64; i++)
		aborts += overlap(s.region, set_body, &(struct setting){ &s, 10000 + i }, set_body,
				  &(struct setting){ &s, 20000 + i });
	/* One pair in eight shares a shard. */
	EXPECT_LE(aborts, 32);
	for (i = 0; i < 2; i++)
		overlap(s.region, incr_body, &s, incr_body, &s);
	ASSERT_EQ(NOW(incr, &s, "n", 1, 0, 0, &sum), 0);
	EXPECT_EQ(sum, 4);
}

static int use_damaged(struct txm_tx *tx, void *arg)
{
	const struct store *s = arg;
	uint64_t key;

	for (key = 0; key < 12; key++) {
		txm_cache_get(tx, s->cache, &key, 8, read_bytes, sizeof(read_bytes), NULL);
		txm_cache_set(tx, s->cache, &key, 7, value_bytes, key * 40, 0);
	}
	return 1;
}

/* Each word of a small cache in turn, up to the size in its tag. */
TEST(damage_is_found_and_ends_no_process)
{
	struct store s = new_store(1024);
	const uint64_t start = (const char *)s.cache - (const char *)txm_root(s.region);
	uint64_t offset, found = 0, key;
	const uint64_t end = start + (peek(s.region, start - 8) & 0xfff8) - 8;
	struct txm_heap_report report;

	for (key = 0; key < 30; key++)
		set_key(&s, key % 12, key * 37 % 150, 0);
	for (offset = start; offset < end; offset += 8) {
		const uint64_t word = peek(s.region, offset);
		int err, result;

		if (!word)
			continue;
		poke(s.region, offset, word ^ 0x500000008);
		err = txm_heap_check(s.region, &report);
		ASSERT_TRUE(!err || (err == -EUCLEAN && strstr(report.damage, "cache 'cache'")));
		found += !!err;
		result = txm_atomically(s.region, use_damaged, &s);
		EXPECT_TRUE(result == 1 || (err && (result == -EUCLEAN || result == -EFAULT)))
			TH_LOG("at %#jx: %d", (uintmax_t)(offset - start), result);
		poke(s.region, offset, word);
	}
	EXPECT_GE(found, 5 * counts_of(&s).entries);
}

TEST_HARNESS_MAIN
