/* SPDX-License-Identifier: MIT */
/*
 * A cache: a map whose entries expire, and make way for others once they fill its budget.
 *
 * It takes all of its memory from the heap when it is made, so a store never fails for
 * room. A key and value that are longer together than the budget are -EMSGSIZE. Handles,
 * limits and other errors are as in <txmem/map.h>. An entry that has expired is absent.
 *
 * A store that has to evict very many entries ends its attempt, as a conflict does. Its thread
 * then evicts them in short transactions, which stay committed whatever the next attempt does.
 *
 * Lookups write nothing. A process notes them privately, and now and then commits its
 * notes in a transaction of their own.
 */
#include <txmem.h>

#ifndef TXMEM_CACHE_H
#define TXMEM_CACHE_H

#ifdef __cplusplus
extern "C" {
#endif

/* A budget counts keys, values and some 44 bytes for each entry. */
#define TXM_CACHE_MIN_BUDGET	1024
#define TXM_CACHE_MAX_BUDGET	(16ULL << 30)

/* A time to live is in milliseconds of CLOCK_REALTIME, or one of these. */
#define TXM_FOREVER		0
#define TXM_KEEP_TTL		UINT64_MAX	/* what the entry has; for a new one, forever */

/* What a value is, for readers in other languages. */
#define TXM_KIND_BYTES		0
#define TXM_KIND_TEXT		1	/* UTF-8, without a final zero */
#define TXM_KIND_NUMBER		2	/* an int64_t */
#define TXM_KIND_SERIALIZED	3	/* in a form that its users have agreed on */

struct txm_cache;

/* An entry. It is good in its transaction, until that changes the cache. */
struct txm_item {
	size_t key_len;
	size_t value_len;
	uint64_t ttl_ms;	/* what is left, or TXM_FOREVER */
	uint32_t kind;
	uint32_t places[2];	/* for txm_cache_read() */
	uint32_t reserved[5];
};

struct txm_cache_counts {
	uint64_t budget;
	uint64_t entries;	/* with those that have expired, until their room is needed */
	uint64_t bytes;		/* of their keys and values */
	uint64_t hits;
	uint64_t misses;
	uint64_t evictions;
	uint64_t expirations;	/* expired entries that have been removed */
	uint64_t reserved[9];
};

/* A @budget of 0 is half of the region, or a quarter if that does not fit, and so on. */
int txm_cache_create(struct txm_tx *tx, uint64_t budget, const struct txm_cache **cache);
/* As txm_map_open(). A cache that exists keeps its own budget. */
int txm_cache_open(struct txm_tx *tx, const char *name, int oflag, uint64_t budget,
		   const struct txm_cache **cache);
/* Frees it with all that it holds. Its name is left to txm_root_remove(). */
int txm_cache_destroy(struct txm_tx *tx, const struct txm_cache *cache);

/* As txm_map_get(). Unless it gives -ERANGE, it counts as a hit or a miss, and as a use. */
int txm_cache_get(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		  size_t key_len, void *buf, size_t size, size_t *len);
/* The same, but it only describes the entry. */
int txm_cache_find(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		   size_t key_len, struct txm_item *item);
/* txm_cache_find(), which counts as nothing. */
int txm_cache_peek(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		   size_t key_len, struct txm_item *item);
/* As txm_map_next(). -EAGAIN if it has moved the cursor, but found nothing yet. */
int txm_cache_next(struct txm_tx *tx, const struct txm_cache *cache, uint64_t *cursor,
		   struct txm_item *item);
/* Copies an item's key and value into buffers of their lengths. Each may be NULL. */
int txm_cache_read(struct txm_tx *tx, const struct txm_cache *cache, const struct txm_item *item,
		   void *key, void *value);
/* Copies up to @size bytes of its value from byte @offset on; fewer or none if that ends before. */
int txm_cache_read_part(struct txm_tx *tx, const struct txm_cache *cache,
			const struct txm_item *item, size_t offset, void *buf, size_t size);

int txm_cache_set(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		  size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms);
/* txm_cache_set(), with a kind other than bytes. -EDOM for a number of another length. */
int txm_cache_set_as(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		     size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms,
		     uint32_t kind);
/* Only if the key is absent; -EEXIST if not. */
int txm_cache_add(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		  size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms);
/* Only if the key is there; -ENOENT if not. */
int txm_cache_replace(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms);
/* Only if the key has the value @old, whose kind stays; -ENOENT or -ESTALE if not. */
int txm_cache_cas(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		  size_t key_len, const void *old, size_t old_len, const void *value,
		  size_t value_len, uint64_t ttl_ms);
/*
 * Adds to a number, and gives the sum unless @sum is NULL. An absent key starts from zero,
 * and only then gets @ttl_ms. -EDOM for a value of another kind, -ERANGE for an overflow.
 */
int txm_cache_incr(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		   size_t key_len, int64_t delta, uint64_t ttl_ms, int64_t *sum);
/* Gives the entry a new time to live. -ENOENT. */
int txm_cache_touch(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		    size_t key_len, uint64_t ttl_ms);
/* -ENOENT. */
int txm_cache_delete(struct txm_tx *tx, const struct txm_cache *cache, const void *key,
		     size_t key_len);
/* Evicts entries, a bounded number each time, down to @most. Sets *@done once it is there. */
int txm_cache_trim(struct txm_tx *tx, const struct txm_cache *cache, uint64_t most, bool *done);
/* Deletes all entries, in a time that does not depend on their number. */
int txm_cache_clear(struct txm_tx *tx, const struct txm_cache *cache);

/* It lacks the hits and misses that other handles have not committed yet. */
int txm_cache_stats(struct txm_tx *tx, const struct txm_cache *cache,
		    struct txm_cache_counts *counts);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_CACHE_H */
