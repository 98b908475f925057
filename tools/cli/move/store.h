/* SPDX-License-Identifier: MIT */
/* Making containers of any kind, and filling them in short transactions. */
#ifndef STORE_H
#define STORE_H

#include "../data/request.h"
#include "entry.h"

/* What one transaction stores. Starts as zeros. */
struct batch {
	struct any_entry entries[LIST_ENTRIES];
	size_t count, bytes;

	/* The blob that earlier batches have left unfinished; and that after this one. */
	struct txm_blob draft, next_draft;

	/* What store_batch() has met. */
	size_t ended, replaced, expired;
	const struct container *last;	/* which an error is about */
};

/* Makes it with its name and settings, and fills in its object. -EEXIST. */
int make_container(struct txm_tx *tx, struct container *container);

/* Takes in entries[count], and returns whether there is room for another. */
bool add_to_batch(struct batch *batch);
void empty_batch(struct batch *batch);
/* A body for a batch. A queue that is full gives -EAGAIN, and a container that is gone DROPPED. */
int store_batch(struct txm_tx *tx, void *arg);

/* Commits bytes at an offset of the region. */
int store_bytes(struct txm_region *region, uint64_t offset, const void *data, size_t length);

#endif
