/* SPDX-License-Identifier: MIT */
/* Blobs as they lie in a region; docs/internals/formats.md describes them. */
#ifndef TXM_BLOBS_LAYOUT_H
#define TXM_BLOBS_LAYOUT_H

#include "../containers/layout.h"
#include "../heap/loose.h"

struct txm_blobs {
	uint64_t magic;
	uint64_t map;		/* a hash map, whose values are the offsets of blobs */
	uint64_t token;
	uint64_t types;
};

/* Its data starts at the next multiple of TXM_BLOB_ALIGNMENT. */
struct blob {
	struct loose loose;
	uint64_t len;
	uint64_t filled;	/* the bytes that have been written */
};

static inline uint64_t data_of_blob(uint64_t at)
{
	return (at + sizeof(struct blob) + TXM_BLOB_ALIGNMENT - 1) & -(uint64_t)TXM_BLOB_ALIGNMENT;
}

/* Enough at any address. */
static inline uint64_t blob_size(uint64_t len)
{
	return sizeof(struct blob) + TXM_BLOB_ALIGNMENT - WORD + round_to_words(len);
}

#endif
