/* SPDX-License-Identifier: MIT */
/*
 * What an offset of a region is part of. This is for the txmem command, which is
 * linked with the static library: it is neither installed nor exported.
 */
#ifndef TXM_HEAP_PLACE_H
#define TXM_HEAP_PLACE_H

#include <txmem/heap.h>

/* Bytes that a place keeps of a key. */
#define TXM_PLACE_KEY	64

enum txm_place_kind {
	TXM_PLACE_UNKNOWN,
	TXM_PLACE_ROOT_AREA,
	TXM_PLACE_HEAP,		/* its bookkeeping */
	TXM_PLACE_FREE,
	TXM_PLACE_UNNAMED,
	TXM_PLACE_NAMED,	/* an object of the application's */
	TXM_PLACE_MAP,
	TXM_PLACE_TREE,
	TXM_PLACE_QUEUE,
	TXM_PLACE_CACHE,
	TXM_PLACE_JOBS,
	TXM_PLACE_LOCKS,
	TXM_PLACE_BLOBS,
};

enum txm_part {
	TXM_PART_NONE,
	TXM_PART_HEADER,	/* of the heap or a container: what is no other part */
	TXM_PART_ARENA,
	TXM_PART_BINS,
	TXM_PART_DIRECTORY,
	TXM_PART_TAG,
	TXM_PART_COUNT,
	TXM_PART_NODES,
	TXM_PART_ENTRY,
	TXM_PART_PRODUCER,
	TXM_PART_CONSUMER,
	TXM_PART_ITEMS,
	TXM_PART_SHARDS,
};

struct txm_place {
	uint64_t offset;
	enum txm_place_kind kind;
	enum txm_part part;
	uint64_t object;	/* where the allocation starts, or what the name leads to */
	unsigned int arena;	/* of TXM_PART_ARENA and TXM_PART_BINS */
	char name[TXM_MAX_NAME + 1];
	size_t key_len;		/* of TXM_PART_ENTRY; it may be more than is kept */
	char key[TXM_PLACE_KEY];
};

/*
 * Fills in @places, which have their offsets, in rising order, and are otherwise
 * zero. It only reads, and holds up nobody. Each answer was true at some instant
 * of the call; what damage or writers keep it from finding out is left unknown.
 */
__attribute__((__visibility__("hidden")))
void txm_find_places(struct txm_region *region, struct txm_place *places, size_t count);

#endif
