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

#define NOW(call, region, ...) ({					\
	struct txm_tx *tx;						\
	int err = enter(region, &tx);					\
									\
	if (err > 0) {							\
		err = call(tx, __VA_ARGS__);				\
	} else if (!err) {						\
		do {							\
			err = txm_finish(tx, call(tx, __VA_ARGS__));	\
		} while (err == -ERESTART);				\
	}								\
	err;								\
})

int txm_cache_open_now(struct txm_region *region, const char *name, int oflag, uint64_t budget,
		       const struct txm_cache **cache)
{
	return NOW(txm_cache_open, region, name, oflag, budget, cache);
}

int txm_cache_get_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, void *buf, size_t size, size_t *len)
{
	return NOW(txm_cache_get, region, cache, key, key_len, buf, size, len);
}

int txm_cache_set_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms)
{
	return NOW(txm_cache_set, region, cache, key, key_len, value, value_len, ttl_ms);
}

int txm_cache_add_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms)
{
	return NOW(txm_cache_add, region, cache, key, key_len, value, value_len, ttl_ms);
}

int txm_cache_replace_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
			  size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms)
{
	return NOW(txm_cache_replace, region, cache, key, key_len, value, value_len, ttl_ms);
}

int txm_cache_cas_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *old, size_t old_len, const void *value,
		      size_t value_len, uint64_t ttl_ms)
{
	return NOW(txm_cache_cas, region, cache, key, key_len, old, old_len, value, value_len,
		   ttl_ms);
}

int txm_cache_incr_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		       size_t key_len, int64_t delta, uint64_t ttl_ms, int64_t *sum)
{
	return NOW(txm_cache_incr, region, cache, key, key_len, delta, ttl_ms, sum);
}

int txm_cache_touch_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
			size_t key_len, uint64_t ttl_ms)
{
	return NOW(txm_cache_touch, region, cache, key, key_len, ttl_ms);
}

int txm_cache_delete_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
			 size_t key_len)
{
	return NOW(txm_cache_delete, region, cache, key, key_len);
}

int txm_cache_clear_now(struct txm_region *region, const struct txm_cache *cache)
{
	return NOW(txm_cache_clear, region, cache);
}

int txm_cache_stats_now(struct txm_region *region, const struct txm_cache *cache,
			struct txm_cache_counts *counts)
{
	return NOW(txm_cache_stats, region, cache, counts);
}

int txm_map_open_now(struct txm_region *region, const char *name, int oflag,
		     const struct txm_map **map)
{
	return NOW(txm_map_open, region, name, oflag, map);
}

int txm_map_get_now(struct txm_region *region, const struct txm_map *map, const void *key,
		    size_t key_len, void *buf, size_t size, size_t *len)
{
	return NOW(txm_map_get, region, map, key, key_len, buf, size, len);
}

int txm_map_put_now(struct txm_region *region, const struct txm_map *map, const void *key,
		    size_t key_len, const void *value, size_t value_len)
{
	return NOW(txm_map_put, region, map, key, key_len, value, value_len);
}

int txm_map_delete_now(struct txm_region *region, const struct txm_map *map, const void *key,
		       size_t key_len)
{
	return NOW(txm_map_delete, region, map, key, key_len);
}

int txm_tree_open_now(struct txm_region *region, const char *name, int oflag,
		      const struct txm_tree **tree)
{
	return NOW(txm_tree_open, region, name, oflag, tree);
}

int txm_tree_get_now(struct txm_region *region, const struct txm_tree *tree, const void *key,
		     size_t key_len, void *buf, size_t size, size_t *len)
{
	return NOW(txm_tree_get, region, tree, key, key_len, buf, size, len);
}

int txm_tree_put_now(struct txm_region *region, const struct txm_tree *tree, const void *key,
		     size_t key_len, const void *value, size_t value_len)
{
	return NOW(txm_tree_put, region, tree, key, key_len, value, value_len);
}

int txm_tree_delete_now(struct txm_region *region, const struct txm_tree *tree, const void *key,
			size_t key_len)
{
	return NOW(txm_tree_delete, region, tree, key, key_len);
}

int txm_queue_open_now(struct txm_region *region, const char *name, int oflag, uint64_t capacity,
		       const struct txm_queue **queue)
{
	return NOW(txm_queue_open, region, name, oflag, capacity, queue);
}

int txm_queue_push_now(struct txm_region *region, const struct txm_queue *queue, const void *item,
		       size_t len)
{
	return NOW(txm_queue_push, region, queue, item, len);
}

int txm_queue_pop_now(struct txm_region *region, const struct txm_queue *queue, void *buf,
		      size_t size, size_t *len)
{
	return NOW(txm_queue_pop, region, queue, buf, size, len);
}
