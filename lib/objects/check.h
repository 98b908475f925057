/* SPDX-License-Identifier: MIT */
/*
 * Checking the containers of a heap. Each part is owned before it is read, and can be
 * owned only once. So no link leads in a circle, and the time is linear.
 */
#ifndef TXM_OBJECTS_CHECK_H
#define TXM_OBJECTS_CHECK_H

#include "../heap/check.h"

/* The allocator adds less than a block to what it is asked for. */
static inline bool is_made_for(uint64_t usable, uint64_t size)
{
	return usable >= size && usable < MAX(size, MIN_BLOCK - WORD) + MIN_BLOCK;
}

/* Goes on from an entry that is sound in itself. Its value follows the key. */
typedef int txm_check_entry_fn(struct check *check, uint64_t key, size_t key_len,
			       uint64_t value_len);

/* check.c. A region without a sound heap has none. Fails as txm_inspect() does. */
txm_hidden int txm_find_waste(struct txm_region *region, struct txm_waste *waste);

/* parts.c. Each takes an object that is owned already. @each may be NULL. */
txm_hidden int txm_check_map(struct check *check, uint64_t at, txm_check_entry_fn *each);
txm_hidden int txm_check_tree(struct check *check, uint64_t at, txm_check_entry_fn *each);
txm_hidden int txm_check_queue(struct check *check, uint64_t at);
txm_hidden int txm_bad_link(struct check *check, uint64_t link, uint64_t object, const char *part);

/* holds.c */
txm_hidden int txm_check_locks(struct check *check, uint64_t at);
txm_hidden int txm_check_jobs(struct check *check, uint64_t at);

/* blobs.c */
txm_hidden int txm_check_blobs(struct check *check, uint64_t at);
txm_hidden int txm_check_loose(struct check *check);

#endif
