// SPDX-License-Identifier: MIT
/* The container, which leads from keys to the blobs that are published. */
#include "blobs.h"

/* NULL for what is no such container, and the map's calls refuse that in turn. */
static const struct txm_map *map_of(struct txm_tx *tx, const struct txm_blobs *blobs)
{
	if (check_container(tx, blobs, TXM_TYPE_BLOBS))
		return NULL;
	return txm_load_pointer(tx, &blobs->map);
}

static struct txm_blob blob_in(struct txm_tx *tx, const struct txm_entry *entry)
{
	const struct blob *blob = entry->value_len == WORD ? txm_load_pointer(tx, entry->value) :
							     NULL;
	uint64_t state, len;

	if (!blob)
		txm_cancel(tx, -EUCLEAN);
	state = txm_load64(tx, &blob->loose.state);
	len = txm_load64(tx, &blob->len);
	/* A viewer reads all of it with no further check. */
	if (phase_of(state) != LOOSE_PUBLISHED || len > TXMEM_MAX_SIZE ||
	    txm_usable_size(tx, blob) < blob_size(len))
		txm_cancel(tx, -EUCLEAN);
	txm_check_range(tx, txm_offset_of(tx, blob), (size_t)blob_size(len));
	return describe_blob(tx, blob, version_of(state), (size_t)len);
}

static void retire(struct txm_tx *tx, const struct txm_blob *blob)
{
	const struct loose *loose = &blob_of(tx, blob)->loose;

	txm_store64(tx, &loose->state, loose_state(blob->version, LOOSE_RETIRED));
	txm_loose_add(tx, loose);
	txm_tidy_after_commit(tx);
}

static int create_body(struct txm_tx *tx, void *arg)
{
	const struct txm_blobs *blobs = txm_new_container(tx, TXM_TYPE_BLOBS, sizeof(*blobs));
	const struct txm_map *map;

	if (!blobs || txm_map_create(tx, &map))
		return HEAP_FULL;
	txm_store_pointer(tx, &blobs->map, map);
	txm_store64(tx, &blobs->token, new_token());
	*(const void **)arg = blobs;
	return 0;
}

static int create(struct txm_tx *tx, uint64_t unused, const void **object)
{
	(void)unused;
	return txm_all_or_nothing(tx, create_body, object);
}

GUARDED(txm_blob_create, const struct txm_blobs **, blobs)
{
	return blobs ? create(tx, 0, (const void **)blobs) : -EINVAL;
}

int txm_blob_open(struct txm_tx *tx, const char *name, int oflag, const struct txm_blobs **blobs)
{
	return txm_root_open_with(tx, name, oflag, TXM_TYPE_BLOBS, create, 0, (const void **)blobs);
}

GUARDED(txm_blob_destroy, const struct txm_blobs *, blobs, bool *, done)
{
	const struct txm_map *map = map_of(tx, blobs);
	unsigned char key[TXM_MAX_KEY];
	struct txm_entry entry;
	unsigned int deleted;
	uint64_t cursor = 0;

	if (!map || !done)
		return -EINVAL;
	for (deleted = 0; deleted < DESTROY_STEP && !txm_map_next(tx, map, &cursor, &entry);
	     deleted++) {
		if (entry.key_len > sizeof(key))
			txm_cancel(tx, -EUCLEAN);
		txm_read(tx, entry.key, key, entry.key_len);
		if (txm_blob_delete(tx, blobs, key, entry.key_len))
			txm_cancel(tx, -EUCLEAN);
	}
	*done = false;
	if (deleted < DESTROY_STEP && txm_map_destroy(tx, map, done))
		txm_cancel(tx, -EUCLEAN);
	if (*done)
		txm_free_container(tx, blobs);
	return 0;
}

GUARDED(txm_blob_count, const struct txm_blobs *, blobs, uint64_t *, count)
{
	return txm_map_count(tx, map_of(tx, blobs), count);
}

GUARDED(txm_blob_next, const struct txm_blobs *, blobs, uint64_t *, cursor,
	struct txm_entry *, entry)
{
	const int err = txm_map_next(tx, map_of(tx, blobs), cursor, entry);
	struct txm_blob blob;

	if (err)
		return err;
	blob = blob_in(tx, entry);
	entry->value = blob.data;
	entry->value_len = blob.len;
	return 0;
}

GUARDED(txm_blob_find, const struct txm_blobs *, blobs, const void *, key, size_t, key_len,
	struct txm_blob *, blob)
{
	struct txm_entry entry;
	const int err = blob ? txm_map_find(tx, map_of(tx, blobs), key, key_len, &entry) : -EINVAL;

	if (!err)
		*blob = blob_in(tx, &entry);
	return err;
}

GUARDED(txm_blob_delete, const struct txm_blobs *, blobs, const void *, key, size_t, key_len)
{
	struct txm_blob old;
	const int err = txm_blob_find(tx, blobs, key, key_len, &old) ?:
			txm_map_delete(tx, map_of(tx, blobs), key, key_len);

	if (!err)
		retire(tx, &old);
	return err;
}

int txm_blob_enter(struct txm_tx *tx, const struct txm_blobs *blobs, const void *key,
		   size_t key_len, const struct blob *blob)
{
	const uint64_t at = txm_offset_of(tx, blob);
	struct txm_blob old = {};
	int err = txm_blob_find(tx, blobs, key, key_len, &old);

	if (!err || err == -ENOENT)
		err = txm_map_put(tx, map_of(tx, blobs), key, key_len, &at, sizeof(at));
	if (!err && old.version)
		retire(tx, &old);
	return err;
}
