/* SPDX-License-Identifier: GPL-2.0 */
/* What the tests of the cache share: numbered keys, whose values prove themselves. */
#ifndef SUPPORT_CACHE_H
#define SUPPORT_CACHE_H

#include "containers.h"
#include "harness.h"

struct store {
	struct txm_region *region;
	const struct txm_cache *cache;
};

/* A one-call form. */
#define NOW(call, store, ...) \
	txm_cache_##call##_now((store)->region, (store)->cache, ##__VA_ARGS__)

static char value_bytes[TXM_MAX_VALUE + 256], read_bytes[TXM_MAX_VALUE];

static inline struct store new_store(uint64_t budget)
{
	struct store s = { anonymous_region(TXM_CONFIG(.size = budget + budget / 16 + 256 * KiB)) };

	REQUIRE(!txm_cache_open_now(s.region, "cache", O_CREAT, budget, &s.cache));
	return s;
}

static inline const char *value_for(uint64_t key, size_t len)
{
	static size_t ready;

	for (; ready < len + 256; ready++)
		value_bytes[ready] = (char)(ready * ready / 7 + ready / 251);
	return value_bytes + (key * 31 + len) % 256;
}

static inline void set_key(const struct store *s, uint64_t key, size_t len, uint64_t ttl_ms)
{
	REQUIRE(!NOW(set, s, &key, sizeof(key), value_for(key, len), len, ttl_ms));
}

/* The length of the key's value, which must be whole; or -1. */
static inline ssize_t get_key(const struct store *s, uint64_t key)
{
	size_t len;
	const int err = NOW(get, s, &key, sizeof(key), read_bytes, sizeof(read_bytes), &len);

	REQUIRE(err ? err == -ENOENT : !memcmp(read_bytes, value_for(key, len), len));
	return err ? -1 : (ssize_t)len;
}

static inline struct txm_cache_counts counts_of(const struct store *s)
{
	struct txm_cache_counts counts;

	REQUIRE(!NOW(stats, s, &counts));
	return counts;
}

/* Sets the keys from @first up to @end, a hundred to a transaction. Nobody else may write. */
static inline void set_keys(const struct store *s, uint64_t first, uint64_t end, size_t len,
			    uint64_t ttl_ms)
{
	struct txm_tx *tx;

	while (first < end) {
		REQUIRE(!txm_begin(s->region, NULL, &tx));
		do {
			REQUIRE(!txm_cache_set(tx, s->cache, &first, sizeof(first),
					       value_for(first, len), len, ttl_ms));
		} while (++first < end && first % 100);
		REQUIRE(!txm_commit(tx));
	}
}

static inline uint64_t count_keys(const struct store *s, uint64_t first, uint64_t end)
{
	uint64_t count = 0;

	for (; first < end; first++)
		count += get_key(s, first) >= 0;
	return count;
}

#endif
