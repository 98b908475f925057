// SPDX-License-Identifier: MIT
/* Making containers of any kind, and filling them. */
#include "innards.h"
#include "store.h"

static int create(struct txm_tx *tx, const struct settings *settings, const void **object)
{
	switch (settings->type) {
	case TXM_TYPE_TREE:
		return txm_tree_create(tx, (const struct txm_tree **)object);
	case TXM_TYPE_RANKED:
		return txm_tree_create_ranked(tx, (const struct txm_tree **)object);
	case TXM_TYPE_QUEUE:
		return txm_queue_create(tx, settings->capacity, (const struct txm_queue **)object);
	case TXM_TYPE_CACHE:
		return txm_cache_create(tx, settings->budget, (const struct txm_cache **)object);
	case TXM_TYPE_JOBS:
		return txm_jobs_create(tx, (uint32_t)settings->max_attempts,
				       (const struct txm_jobs **)object);
	case TXM_TYPE_BLOBS:
		return txm_blob_create(tx, (const struct txm_blobs **)object);
	default:
		return txm_map_create(tx, (const struct txm_map **)object);
	}
}

int make_container(struct txm_tx *tx, struct container *container)
{
	const struct settings *settings = &container->settings;
	int err = create(tx, settings, &container->object);

	if (!err && settings->type != TXM_TYPE_CACHE)
		err = txm_set_types(tx, container->object, &settings->types);
	return err ?: txm_root_add(tx, container->name, settings->type, container->object) ?:
	       txm_identify(tx, container->object, container->name, &container->identity);
}

bool add_to_batch(struct batch *batch)
{
	const struct any_entry *entry = &batch->entries[batch->count++];

	batch->bytes += entry->key.length + entry->value.length;
	return batch->count < LIST_ENTRIES && batch->bytes < LIST_BYTES;
}

/* Or else each place might come to keep the memory of a long value. */
void empty_batch(struct batch *batch)
{
	for (; batch->count; batch->count--)
		if (batch->entries[batch->count - 1].value.length > LIST_BYTES / LIST_ENTRIES)
			resize(&batch->entries[batch->count - 1].value, 0);
	batch->bytes = 0;
	batch->draft = batch->next_draft;
}

static int store_pair(struct txm_tx *tx, const struct any_entry *entry, struct batch *batch)
{
	const bool ordered = is_tree(entry->container->settings.type);
	const struct bytes *key = &entry->key, *value = &entry->value;
	const void *to = entry->container->object;
	int err;

	if (ordered)
		err = txm_tree_insert(tx, to, key->data, key->length, value->data, value->length);
	else
		err = txm_map_insert(tx, to, key->data, key->length, value->data, value->length);
	if (err != -EEXIST)
		return err;
	batch->replaced++;
	return ordered ? txm_tree_put(tx, to, key->data, key->length, value->data, value->length) :
			 txm_map_put(tx, to, key->data, key->length, value->data, value->length);
}

static int store_cached(struct txm_tx *tx, const struct any_entry *entry, struct batch *batch)
{
	const struct txm_cache *cache = entry->container->object;
	const struct bytes *key = &entry->key, *value = &entry->value;
	const uint64_t now_ms = clock_of(tx);
	struct txm_item old;

	if (entry->expires && entry->expires_ms <= now_ms) {
		batch->expired++;
		return 0;
	}
	batch->replaced += !txm_cache_peek(tx, cache, key->data, key->length, &old);
	return txm_cache_set_as(tx, cache, key->data, key->length, value->data, value->length,
				entry->expires ? entry->expires_ms - now_ms : TXM_FOREVER,
				entry->kind);
}

static int store_piece(struct txm_tx *tx, const struct any_entry *entry, struct batch *batch)
{
	const struct txm_blobs *blobs = entry->container->object;
	const struct bytes *key = &entry->key, *value = &entry->value;
	struct txm_blob old, *draft = &batch->next_draft;
	const int err = (entry->offset ? 0 : txm_blob_draft(tx, (size_t)entry->size, draft)) ?:
			txm_blob_append(tx, draft, value->data, value->length);

	if (err || !ends_entry(entry))
		return err;
	batch->replaced += !txm_blob_find(tx, blobs, key->data, key->length, &old);
	return txm_blob_publish(tx, blobs, key->data, key->length, draft);
}

static int store_entry(struct txm_tx *tx, const struct any_entry *entry, struct batch *batch)
{
	const struct container *to = entry->container;

	batch->last = to;
	batch->ended += ends_entry(entry);
	if (txm_check_identity(tx, to->object, &to->identity))
		return DROPPED;
	switch (to->settings.type) {
	case TXM_TYPE_QUEUE:
		return txm_queue_try_push(tx, to->object, entry->value.data, entry->value.length);
	case TXM_TYPE_CACHE:
		return store_cached(tx, entry, batch);
	case TXM_TYPE_JOBS:
		return add_job(tx, entry);
	case TXM_TYPE_BLOBS:
		return store_piece(tx, entry, batch);
	default:
		return store_pair(tx, entry, batch);
	}
}

int store_batch(struct txm_tx *tx, void *arg)
{
	struct batch *batch = arg;
	int err = 0;
	size_t i;

	batch->next_draft = batch->draft;
	batch->ended = 0;
	batch->replaced = 0;
	batch->expired = 0;
	batch->last = NULL;
	for (i = 0; !err && i < batch->count; i++)
		err = store_entry(tx, &batch->entries[i], batch);
	return err;
}

int store_bytes(struct txm_region *region, uint64_t offset, const void *data, size_t length)
{
	struct txm_tx *tx;
	int err = txm_begin(region, NULL, &tx) ?: -ERESTART;

	while (err == -ERESTART) {
		txm_write(tx, (const char *)txm_root(region) + offset, data, length);
		err = txm_commit(tx);
	}
	return err;
}
