/* SPDX-License-Identifier: MIT */
/* What the files on blobs share. */
#ifndef TXM_BLOBS_H
#define TXM_BLOBS_H

#include "layout.h"

/* The words of txm_blob.own. */
enum { OWN_OFFSET, OWN_PIN };

static inline const struct blob *blob_of(struct txm_tx *tx, const struct txm_blob *blob)
{
	return txm_pointer(tx, blob->own[OWN_OFFSET]);
}

/* Whether it is still at its place, whatever lies there now, and in this phase. */
static inline bool is_in_phase(struct txm_tx *tx, const struct txm_blob *blob,
			       enum loose_phase phase)
{
	return blob->version && blob->own[OWN_OFFSET] &&
	       txm_load64(tx, &blob_of(tx, blob)->loose.state) == loose_state(blob->version, phase);
}

static inline struct txm_blob describe_blob(struct txm_tx *tx, const struct blob *blob,
					    uint64_t version, size_t len)
{
	const uint64_t at = txm_offset_of(tx, blob);

	return (struct txm_blob){
		.data = tx->base + data_of_blob(at), .len = len, .version = version,
		.own[OWN_OFFSET] = at,
	};
}

/* table.c: makes @blob the key's, and retires the one that was. */
txm_hidden int txm_blob_enter(struct txm_tx *tx, const struct txm_blobs *blobs, const void *key,
			      size_t key_len, const struct blob *blob);

/* tidy.c. These free what is abandoned, in transactions that give up on any trouble. */
txm_hidden void txm_tidy_after_commit(struct txm_tx *tx);
txm_hidden void txm_tidy_blob(struct txm_region *region, const struct txm_blob *blob);

#endif
