/* SPDX-License-Identifier: MIT */
/* Reading containers of any kind, in one snapshot or in a region that is sealed. */
#ifndef SCAN_H
#define SCAN_H

#include "entry.h"

/* Where a scan goes on. Starts as zeros. */
struct scan {
	uint64_t cursor;
	size_t offset;		/* in the blob at the cursor */
	struct txm_jobs_entry job;
	size_t key_length;
	char key[TXM_MAX_KEY];
};

/* The objects of the roots that a walk has met. Starts as zeros. */
struct seen {
	struct txm_root_info *roots;
	size_t count;
};

/* Locks are no data, and only a program knows what its own objects mean. */
static inline bool holds_data(uint32_t type)
{
	return type >= TXM_TYPE_MAP && type <= TXM_TYPE_BLOBS && type != TXM_TYPE_LOCKS;
}

/* Fills in all but the identity, for a root that holds data or locks. */
int describe_container(struct txm_tx *tx, const struct txm_root_info *root, struct container *to);
/* Fetches the next of @entry's container. -ENOENT at the end. */
int scan_next(struct txm_tx *tx, struct scan *scan, struct any_entry *entry);
/* Returns an earlier name of the root's object, until the next call; or notes this one. */
const char *earlier_name(struct seen *seen, const struct txm_root_info *root);

#endif
