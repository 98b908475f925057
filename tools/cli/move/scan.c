// SPDX-License-Identifier: MIT
/* Reading containers of any kind. */
#include "../data/request.h"
#include "innards.h"
#include "scan.h"

#define PIECE_BYTES	(1U << 20)

int describe_container(struct txm_tx *tx, const struct txm_root_info *root, struct container *to)
{
	struct settings *settings = &to->settings;
	struct txm_cache_counts cache = {};
	struct txm_jobs_counts jobs = {};
	struct txm_queue_info queue = {};
	int err;

	*to = (struct container){ .settings.type = root->type, .object = root->object };
	memcpy(to->name, root->name, sizeof(to->name));
	if (root->type == TXM_TYPE_CACHE)
		err = txm_cache_stats(tx, root->object, &cache);
	else
		err = txm_get_types(tx, root->object, &settings->types);
	if (!err && root->type == TXM_TYPE_QUEUE)
		err = txm_queue_stat(tx, root->object, &queue);
	if (!err && root->type == TXM_TYPE_JOBS)
		err = txm_jobs_stats(tx, root->object, &jobs);
	settings->budget = cache.budget;
	settings->capacity = queue.capacity;
	settings->max_attempts = jobs.max_attempts;
	return err;
}

static int next_pair(struct txm_tx *tx, struct scan *scan, struct any_entry *entry)
{
	const bool ordered = is_tree(entry->container->settings.type);
	const void *object = entry->container->object;
	struct txm_entry found;
	int err;

	if (ordered)
		err = txm_tree_seek(tx, object, scan->cursor ? scan->key : NULL, scan->key_length,
				    scan->cursor ? TXM_RANGE_AFTER : 0, &found);
	else
		err = txm_map_next(tx, object, &scan->cursor, &found);
	if (err)
		return err;
	if (found.key_len > TXM_MAX_KEY || found.value_len > TXM_MAX_VALUE)
		return -EUCLEAN;
	fetch(tx, &entry->key, found.key, found.key_len);
	fetch(tx, &entry->value, found.value, found.value_len);
	if (ordered) {
		memcpy(scan->key, entry->key.data, found.key_len);
		scan->key_length = found.key_len;
		scan->cursor++;
	}
	return 0;
}

static int next_cached(struct txm_tx *tx, struct scan *scan, struct any_entry *entry)
{
	const struct txm_cache *cache = entry->container->object;
	struct txm_item item;
	int err;

	do {
		err = txm_cache_next(tx, cache, &scan->cursor, &item);
	} while (err == -EAGAIN);
	if (err)
		return err;
	entry->kind = item.kind;
	entry->expires = item.ttl_ms != TXM_FOREVER;
	entry->expires_ms = clock_of(tx) + item.ttl_ms;
	resize(&entry->key, item.key_len);
	resize(&entry->value, item.value_len);
	return txm_cache_read(tx, cache, &item, entry->key.data, entry->value.data);
}

static int next_piece(struct txm_tx *tx, struct scan *scan, struct any_entry *entry)
{
	uint64_t cursor = scan->cursor;
	struct txm_entry found;
	const int err = txm_blob_next(tx, entry->container->object, &cursor, &found);

	if (err || found.key_len > TXM_MAX_KEY)
		return err ?: -EUCLEAN;
	entry->offset = scan->offset;
	entry->size = found.value_len;
	fetch(tx, &entry->key, found.key, found.key_len);
	fetch(tx, &entry->value, (const char *)found.value + scan->offset,
	      MIN(found.value_len - scan->offset, PIECE_BYTES));
	scan->offset += entry->value.length;
	if (ends_entry(entry)) {
		scan->cursor = cursor;
		scan->offset = 0;
	}
	return 0;
}

/* Those that are held come first, as they stood before all that are ready. */
static int next_job(struct txm_tx *tx, struct scan *scan, struct any_entry *entry)
{
	static const uint32_t order[] = {
		TXM_JOBS_HELD, TXM_JOBS_READY, TXM_JOBS_DELAYED, TXM_JOBS_ASIDE,
	};
	int err;

	for (; scan->cursor < ARRAY_SIZE(order); scan->cursor++) {
		err = txm_jobs_next(tx, entry->container->object, order[scan->cursor], &scan->job);
		if (!err) {
			entry->job = scan->job;
			fetch(tx, &entry->value, scan->job.item, scan->job.len);
		}
		if (err != -ENOENT)
			return err;
		scan->job = (struct txm_jobs_entry){};
	}
	return -ENOENT;
}

int scan_next(struct txm_tx *tx, struct scan *scan, struct any_entry *entry)
{
	const struct container *from = entry->container;

	entry->offset = 0;
	entry->size = 0;
	switch (from->settings.type) {
	case TXM_TYPE_BLOBS:
		return next_piece(tx, scan, entry);
	case TXM_TYPE_QUEUE:
		return fetch_queued(tx, from->object, &scan->cursor, &entry->value) ? 0 : -ENOENT;
	case TXM_TYPE_CACHE:
		return next_cached(tx, scan, entry);
	case TXM_TYPE_JOBS:
		return next_job(tx, scan, entry);
	default:
		return next_pair(tx, scan, entry);
	}
}

const char *earlier_name(struct seen *seen, const struct txm_root_info *root)
{
	size_t i;

	for (i = 0; i < seen->count; i++)
		if (seen->roots[i].object == root->object)
			return seen->roots[i].name;
	seen->roots = allocated(reallocarray(seen->roots, seen->count + 1, sizeof(*root)));
	seen->roots[seen->count++] = *root;
	return NULL;
}
