/* SPDX-License-Identifier: MIT */
/*
 * An ordered map from byte strings to byte strings, in a region's heap.
 *
 * Keys are in memcmp() order, with a key before those that it is a prefix of;
 * so store numbers big-endian. Handles, limits, errors and each call that has a
 * namesake in <txmem/map.h> are as described there.
 */
#include <txmem.h>

#ifndef TXMEM_TREE_H
#define TXMEM_TREE_H

#include <txmem/map.h>

#ifdef __cplusplus
extern "C" {
#endif

struct txm_tree;

int txm_tree_create(struct txm_tx *tx, const struct txm_tree **tree);
int txm_tree_open(struct txm_tx *tx, const char *name, int oflag, const struct txm_tree **tree);
int txm_tree_destroy(struct txm_tx *tx, const struct txm_tree *tree, bool *done);

int txm_tree_get(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		 void *buf, size_t size, size_t *len);
int txm_tree_read(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		  size_t offset, void *buf, size_t size, size_t *len);
int txm_tree_find(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		  struct txm_entry *entry);

int txm_tree_put(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		 const void *value, size_t value_len);
int txm_tree_insert(struct txm_tx *tx, const struct txm_tree *tree, const void *key,
		    size_t key_len, const void *value, size_t value_len);
int txm_tree_replace(struct txm_tx *tx, const struct txm_tree *tree, const void *key,
		     size_t key_len, const void *value, size_t value_len);
int txm_tree_cas(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		 const void *old, size_t old_len, const void *value, size_t value_len);
int txm_tree_add(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		 int64_t delta);
int txm_tree_delete(struct txm_tx *tx, const struct txm_tree *tree, const void *key,
		    size_t key_len);

int txm_tree_count(struct txm_tx *tx, const struct txm_tree *tree, uint64_t *count);

#define TXM_RANGE_REVERSE	(1U << 0)	/* go from high keys to low ones */
#define TXM_RANGE_AFTER		(1U << 1)	/* leave out the key @from itself */
#define TXM_RANGE_THROUGH	(1U << 2)	/* take in the key @to itself */
#define TXM_RANGE_PREFIX	(1U << 3)	/* go on only while keys start with @to */

/* The keys from @from up to, but without, @to. A NULL bound is open; all zeros is every key. */
struct txm_range {
	const void *from;	/* where the scan starts, so the high end in reverse */
	size_t from_len;
	const void *to;
	size_t to_len;
	size_t limit;		/* the most entries to visit; 0 for any number */
	uint32_t flags;
};

/* Returns 0 to go on. It may change or delete the entry that it is given, but no other. */
typedef int txm_visit_fn(struct txm_tx *tx, const struct txm_entry *entry, void *arg);

/*
 * Calls @visit for each entry in @range (NULL for all), in order. Returns 0, or
 * the nonzero result of @visit that stopped it. To scan in several transactions,
 * set a limit, and start each from the last key seen, with TXM_RANGE_AFTER.
 */
int txm_tree_scan(struct txm_tx *tx, const struct txm_tree *tree, const struct txm_range *range,
		  txm_visit_fn *visit, void *arg);
/*
 * Finds the first entry of a scan from @key (NULL for an end of the tree) with
 * the @flags TXM_RANGE_REVERSE and TXM_RANGE_AFTER. -ENOENT if there is none.
 */
int txm_tree_seek(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		  uint32_t flags, struct txm_entry *entry);

/*
 * A ranked tree also knows the place of each key in the order, from 0. All calls above work
 * on it, and txm_tree_open() finds either kind. The last three below refuse another tree
 * with -EOPNOTSUPP, and take no longer than a few lookups.
 */
int txm_tree_create_ranked(struct txm_tx *tx, const struct txm_tree **tree);
/* -EPROTOTYPE also for a tree that is not ranked. */
int txm_tree_open_ranked(struct txm_tx *tx, const char *name, int oflag,
			 const struct txm_tree **tree);
/* Counts the keys below @key. -ENOENT, with *@rank set, if that is absent. */
int txm_tree_rank(struct txm_tx *tx, const struct txm_tree *tree, const void *key, size_t key_len,
		  uint64_t *rank);
/* Finds the entry that has this rank. -ENOENT if there are not so many. */
int txm_tree_at(struct txm_tx *tx, const struct txm_tree *tree, uint64_t rank,
		struct txm_entry *entry);
/* Counts the entries that txm_tree_scan() would visit. */
int txm_tree_count_range(struct txm_tx *tx, const struct txm_tree *tree,
			 const struct txm_range *range, uint64_t *count);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_TREE_H */
