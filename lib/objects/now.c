// SPDX-License-Identifier: MIT
/* The one-call forms. An explicit transaction spares each a body and its arguments. */
#include "../containers/common.h"

/* Gives a new transaction and 0, or that of the body that is running and 1. */
static __always_inline int enter(struct txm_region *region, struct txm_tx **tx)
{
	*tx = (struct txm_tx *)txm_self;
	if (likely(!*tx || !(*tx)->run))
		return txm_begin(region, NULL, tx);
	return !region ? -EINVAL : (*tx)->run->region == region ? 1 : -EXDEV;
}

/*
 * Defines @call_now(), whose parameters after the region are given as type and name. The @len
 * bytes at @buf outlive a transaction of its own, but not one that it joins.
 */
#define LENDING(call, buf, len, ...)							\
int call##_now(struct txm_region *region PAIRS(AS_PARAMETER, __VA_ARGS__))		\
{											\
	struct txm_tx *tx;								\
	int err = enter(region, &tx);							\
											\
	if (err)									\
		return err > 0 ? call ARGUMENTS(__VA_ARGS__) : err;			\
	do {										\
		if ((len) >= TXM_MIN_LOAN)						\
			txm_lend(tx, buf, len);						\
		err = txm_finish(tx, call ARGUMENTS(__VA_ARGS__));			\
	} while (err == -ERESTART);							\
	return err;									\
}

#define ONE_CALL(call, ...)	LENDING(call, NULL, 0, __VA_ARGS__)
#define PUT_VALUE(call, ...)	LENDING(call, value, value_len, __VA_ARGS__)
#define PUSH_ITEM(call, ...)	LENDING(call, item, len, __VA_ARGS__)

ONE_CALL(txm_cache_open, const char *, name, int, oflag, uint64_t, budget,
	 const struct txm_cache **, cache)
ONE_CALL(txm_cache_get, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	 void *, buf, size_t, size, size_t *, len)
PUT_VALUE(txm_cache_set, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	  const void *, value, size_t, value_len, uint64_t, ttl_ms)
PUT_VALUE(txm_cache_add, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	  const void *, value, size_t, value_len, uint64_t, ttl_ms)
PUT_VALUE(txm_cache_replace, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	  const void *, value, size_t, value_len, uint64_t, ttl_ms)
PUT_VALUE(txm_cache_cas, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	  const void *, old, size_t, old_len, const void *, value, size_t, value_len,
	  uint64_t, ttl_ms)
ONE_CALL(txm_cache_incr, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	 int64_t, delta, uint64_t, ttl_ms, int64_t *, sum)
ONE_CALL(txm_cache_touch, const struct txm_cache *, cache, const void *, key, size_t, key_len,
	 uint64_t, ttl_ms)
ONE_CALL(txm_cache_delete, const struct txm_cache *, cache, const void *, key, size_t, key_len)
ONE_CALL(txm_cache_clear, const struct txm_cache *, cache)
ONE_CALL(txm_cache_stats, const struct txm_cache *, cache, struct txm_cache_counts *, counts)

ONE_CALL(txm_map_open, const char *, name, int, oflag, const struct txm_map **, map)
ONE_CALL(txm_map_get, const struct txm_map *, map, const void *, key, size_t, key_len, void *, buf,
	 size_t, size, size_t *, len)
PUT_VALUE(txm_map_put, const struct txm_map *, map, const void *, key, size_t, key_len,
	  const void *, value, size_t, value_len)
ONE_CALL(txm_map_delete, const struct txm_map *, map, const void *, key, size_t, key_len)

ONE_CALL(txm_tree_open, const char *, name, int, oflag, const struct txm_tree **, tree)
ONE_CALL(txm_tree_get, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	 void *, buf, size_t, size, size_t *, len)
PUT_VALUE(txm_tree_put, const struct txm_tree *, tree, const void *, key, size_t, key_len,
	  const void *, value, size_t, value_len)
ONE_CALL(txm_tree_delete, const struct txm_tree *, tree, const void *, key, size_t, key_len)

ONE_CALL(txm_queue_open, const char *, name, int, oflag, uint64_t, capacity,
	 const struct txm_queue **, queue)
PUSH_ITEM(txm_queue_push, const struct txm_queue *, queue, const void *, item, size_t, len)
ONE_CALL(txm_queue_pop, const struct txm_queue *, queue, void *, buf, size_t, size, size_t *, len)

ONE_CALL(txm_jobs_open, const char *, name, int, oflag, uint32_t, max_attempts,
	 const struct txm_jobs **, jobs)
PUSH_ITEM(txm_jobs_put, const struct txm_jobs *, jobs, const void *, item, size_t, len,
	  uint64_t, delay_ms, uint64_t *, id)
ONE_CALL(txm_jobs_take, const struct txm_jobs *, jobs, uint64_t, ttl_ms, void *, buf, size_t, size,
	 struct txm_jobs_entry *, job)
ONE_CALL(txm_jobs_done, const struct txm_jobs *, jobs, const struct txm_jobs_entry *, job)
ONE_CALL(txm_jobs_fail, const struct txm_jobs *, jobs, const struct txm_jobs_entry *, job,
	 uint64_t, delay_ms)

ONE_CALL(txm_lock_release, const struct txm_lock *, lock)
ONE_CALL(txm_lock_renew, const struct txm_lock *, lock)
