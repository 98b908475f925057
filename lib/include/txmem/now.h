/* SPDX-License-Identifier: MIT */
/*
 * One-call forms. Each is the call without "_now" in a transaction of its own, as
 * txm_atomically() would run it. So inside a body it is part of that body's transaction,
 * which is one reason why a body must not yield to another fiber.
 */
#include <txmem.h>

#ifndef TXMEM_NOW_H
#define TXMEM_NOW_H

#ifdef __cplusplus
extern "C" {
#endif

struct txm_cache;
struct txm_cache_counts;
struct txm_jobs;
struct txm_jobs_entry;
struct txm_lock;
struct txm_map;
struct txm_queue;
struct txm_tree;

int txm_cache_open_now(struct txm_region *region, const char *name, int oflag, uint64_t budget,
		       const struct txm_cache **cache);
int txm_cache_get_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, void *buf, size_t size, size_t *len);
int txm_cache_set_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms);
int txm_cache_add_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms);
int txm_cache_replace_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
			  size_t key_len, const void *value, size_t value_len, uint64_t ttl_ms);
int txm_cache_cas_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		      size_t key_len, const void *old, size_t old_len, const void *value,
		      size_t value_len, uint64_t ttl_ms);
int txm_cache_incr_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
		       size_t key_len, int64_t delta, uint64_t ttl_ms, int64_t *sum);
int txm_cache_touch_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
			size_t key_len, uint64_t ttl_ms);
int txm_cache_delete_now(struct txm_region *region, const struct txm_cache *cache, const void *key,
			 size_t key_len);
int txm_cache_clear_now(struct txm_region *region, const struct txm_cache *cache);
int txm_cache_stats_now(struct txm_region *region, const struct txm_cache *cache,
			struct txm_cache_counts *counts);

int txm_map_open_now(struct txm_region *region, const char *name, int oflag,
		     const struct txm_map **map);
int txm_map_get_now(struct txm_region *region, const struct txm_map *map, const void *key,
		    size_t key_len, void *buf, size_t size, size_t *len);
int txm_map_put_now(struct txm_region *region, const struct txm_map *map, const void *key,
		    size_t key_len, const void *value, size_t value_len);
int txm_map_delete_now(struct txm_region *region, const struct txm_map *map, const void *key,
		       size_t key_len);

int txm_tree_open_now(struct txm_region *region, const char *name, int oflag,
		      const struct txm_tree **tree);
int txm_tree_get_now(struct txm_region *region, const struct txm_tree *tree, const void *key,
		     size_t key_len, void *buf, size_t size, size_t *len);
int txm_tree_put_now(struct txm_region *region, const struct txm_tree *tree, const void *key,
		     size_t key_len, const void *value, size_t value_len);
int txm_tree_delete_now(struct txm_region *region, const struct txm_tree *tree, const void *key,
			size_t key_len);

int txm_queue_open_now(struct txm_region *region, const char *name, int oflag, uint64_t capacity,
		       const struct txm_queue **queue);
int txm_queue_push_now(struct txm_region *region, const struct txm_queue *queue, const void *item,
		       size_t len);
int txm_queue_pop_now(struct txm_region *region, const struct txm_queue *queue, void *buf,
		      size_t size, size_t *len);

int txm_jobs_open_now(struct txm_region *region, const char *name, int oflag, uint32_t max_attempts,
		      const struct txm_jobs **jobs);
int txm_jobs_put_now(struct txm_region *region, const struct txm_jobs *jobs, const void *item,
		     size_t len, uint64_t delay_ms, uint64_t *id);
int txm_jobs_take_now(struct txm_region *region, const struct txm_jobs *jobs, uint64_t ttl_ms,
		      void *buf, size_t size, struct txm_jobs_entry *job);
int txm_jobs_done_now(struct txm_region *region, const struct txm_jobs *jobs,
		      const struct txm_jobs_entry *job);
int txm_jobs_fail_now(struct txm_region *region, const struct txm_jobs *jobs,
		      const struct txm_jobs_entry *job, uint64_t delay_ms);

int txm_lock_release_now(struct txm_region *region, const struct txm_lock *lock);
int txm_lock_renew_now(struct txm_region *region, const struct txm_lock *lock);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_NOW_H */
