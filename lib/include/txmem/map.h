/* SPDX-License-Identifier: MIT */
/*
 * A hash map from byte strings to byte strings, in a region's heap.
 *
 * A handle is the map's address in this process's mapping. It stays good from
 * one transaction to the next, but dangles once the map is destroyed or its creation
 * undone: it then leads to any later map at that address. txm_check_identity() tells.
 * Keys and values that are passed in lie in the caller's own memory.
 *
 * A call that returns an error has changed nothing. Any may return -EINVAL for
 * a handle that leads to no map, and -EMSGSIZE for too long a key or value.
 * Those that store may return -ENOMEM.
 */
#include <txmem.h>

#ifndef TXMEM_MAP_H
#define TXMEM_MAP_H

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

/* In bytes, for all containers. Keys and values may be empty. */
#define TXM_MAX_KEY		4096
#define TXM_MAX_VALUE		(8 << 20)

/*
 * An entry where it lies in the region. Fetch its bytes with txm_read(), in the
 * same transaction, and before that changes or deletes the entry.
 */
struct txm_entry {
	const void *key;
	size_t key_len;
	const void *value;
	size_t value_len;
};

struct txm_map;

/* Makes an empty map without a name. */
int txm_map_create(struct txm_tx *tx, const struct txm_map **map);
/*
 * Finds the map that is the named root @name. @oflag is 0, O_CREAT or
 * O_CREAT | O_EXCL. -ENOENT, -EEXIST, or -EPROTOTYPE if the root is no map.
 */
int txm_map_open(struct txm_tx *tx, const char *name, int oflag, const struct txm_map **map);
/*
 * Deletes a bounded number of entries, and frees the map and sets *@done if none
 * is left. Repeat it, a transaction each time, and call txm_root_remove() in the
 * one that is done. Until then the map is whole, only smaller.
 */
int txm_map_destroy(struct txm_tx *tx, const struct txm_map *map, bool *done);

/*
 * Copies the value into @buf, and its length into *@len. -ENOENT, or -ERANGE,
 * with *@len set, if it is longer than @size. @buf and @len may each be NULL.
 */
int txm_map_get(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		void *buf, size_t size, size_t *len);
/*
 * Copies up to @size bytes of the value, from its byte @offset on; fewer or none if it
 * ends before. *@len gets the length of the whole value, unless @len is NULL. -ENOENT.
 */
int txm_map_read(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		 size_t offset, void *buf, size_t size, size_t *len);
/* Finds the entry, and copies nothing. -ENOENT. */
int txm_map_find(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		 struct txm_entry *entry);

/* Stores the value, whether the key is there or not. */
int txm_map_put(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		const void *value, size_t value_len);
/* Only if the key is absent; -EEXIST if not. */
int txm_map_insert(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		   const void *value, size_t value_len);
/* Only if the key is there; -ENOENT if not. */
int txm_map_replace(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		    const void *value, size_t value_len);
/* Only if the key has the value @old; -ENOENT if it has none, -ESTALE if another. */
int txm_map_cas(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		const void *old, size_t old_len, const void *value, size_t value_len);
/*
 * Adds to a value that is an int64_t, or stores @delta if the key is absent. Adds to a
 * key that is there do not conflict. -EDOM if its value has another length.
 */
int txm_map_add(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len,
		int64_t delta);
/* -ENOENT. */
int txm_map_delete(struct txm_tx *tx, const struct txm_map *map, const void *key, size_t key_len);

/* Exact and quick, but it conflicts with every insertion and deletion. */
int txm_map_count(struct txm_tx *tx, const struct txm_map *map, uint64_t *count);

/*
 * Finds the entry at *@cursor, which starts at 0, and moves the cursor past it.
 * -ENOENT at the end. The order is arbitrary. A cursor stays good whatever
 * happens to the map, in any transaction and process: a key that is there from
 * start to end comes exactly once. A body may run again, so it moves a copy of
 * the cursor, which the caller takes over after the commit.
 */
int txm_map_next(struct txm_tx *tx, const struct txm_map *map, uint64_t *cursor,
		 struct txm_entry *entry);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_MAP_H */
