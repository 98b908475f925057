/* SPDX-License-Identifier: MIT */
/*
 * The heap as it lies in a region; docs/internals/formats.md has the picture.
 * All fields are 64-bit words and all links are offsets, so there is one layout
 * for every ABI.
 */
#ifndef TXM_HEAP_FORMAT_H
#define TXM_HEAP_FORMAT_H

#include "../attempt/access.h"

#define txm_hidden	__attribute__((__visibility__("hidden")))

#define WORD		8U
#define HEAP_MAGIC	(0x74786d6865617000ULL | TXM_HEAP_VERSION)	/* "txmheap" */
#define VERSION_MASK	0xffULL
#define NR_ARENAS	16U
#define NR_BINS		64U

/* Words that change independently have a line each. */
struct arena {
	uint64_t spare;		/* the block that it cuts new objects from */
	uint64_t filled;	/* a bit for each bin that may have blocks */
	uint64_t bins[NR_BINS];
	uint64_t listed;	/* the bytes that its lane has added to any bins, or taken */
	uint64_t pad[5];
};

struct heap_header {
	uint64_t magic;		/* 0 until the first allocation */
	uint64_t layout;	/* the application's version */
	uint64_t pad0[6];
	uint64_t end;		/* the last tag; the space after it was never used */
	uint64_t counted;	/* nonzero if the bins hold the arenas' "listed"... */
	uint64_t uncounted;	/* ...and this many bytes */
	uint64_t pad1[5];
	uint64_t roots;		/* a list in the order of their names */
	uint64_t loose;		/* a list; see loose.h */
	uint64_t pad2[6];
	struct arena arenas[NR_ARENAS];
};

struct named_root {
	uint64_t next;
	uint64_t object;
	uint64_t type;
	char name[TXM_MAX_NAME + 1];	/* padded with zeros */
};

/*
 * A block starts with its tag. A free one goes on with the words below, ends
 * with its size, and never touches another free one.
 */
#define BLOCK_NEXT	8U	/* the next block in its bin */
#define BLOCK_BACK	16U	/* the word that links to it */
#define BLOCK_BOUND	24U	/* from MIXED_SIZE up; see bins.c */
#define MIN_BLOCK	32U
#define MIXED_SIZE	256U

enum block_state {
	BLOCK_END,
	BLOCK_USED,
	BLOCK_FREE,
	BLOCK_SPARE,
};

/* A block of a pool is never BLOCK_USED, so that nothing mistakes it for one of the heap's. */
#define POOL_TAKEN	BLOCK_SPARE

#define TAG_STATE	3ULL
#define TAG_AFTER_FREE	4ULL	/* the block before is free */
#define TAG_SIZE	((1ULL << 40) - WORD)
#define TAG_SEAL	(~0ULL << 40)

/*
 * The seal ties a tag to its place, so that data does not pass for one. Its top
 * bit is set, which no small number, offset, pointer or ASCII text has.
 */
static inline uint64_t make_tag(uint64_t block, uint64_t size, enum block_state state)
{
	const uint64_t mix = (block * 0x9e3779b97f4a7c15ULL ^ size ^ state) * 0xd6e8feb86659fd93ULL;

	return 1ULL << 63 | (mix >> 1 & TAG_SEAL) | size | state;
}

static inline uint64_t tag_size(uint64_t tag)
{
	return tag & TAG_SIZE;
}

static inline enum block_state tag_state(uint64_t tag)
{
	return (enum block_state)(tag & TAG_STATE);
}

static inline bool tag_is_sealed(uint64_t block, uint64_t tag)
{
	return (tag & ~TAG_AFTER_FREE) == make_tag(block, tag_size(tag), tag_state(tag));
}

/* One bin for each size below 256, then four for each doubling; the last has the rest. */
static inline unsigned int bin_of(uint64_t size)
{
	unsigned int order, bin;

	if (size <= MIN_BLOCK)
		return 0;
	if (size < MIXED_SIZE)
		return (unsigned int)(size - MIN_BLOCK) / WORD;
	order = 63 - __builtin_clzll(size);
	bin = (MIXED_SIZE - MIN_BLOCK) / WORD + (order - 8) * 4 +
	      (unsigned int)(size >> (order - 2) & 3);
	return bin < NR_BINS ? bin : NR_BINS - 1;
}

static inline uint64_t round_to_words(uint64_t bytes)
{
	return (bytes + WORD - 1) & ~(uint64_t)(WORD - 1);
}

/* A root may have any size; the heap starts at the next line. */
static inline size_t heap_start(size_t root_size)
{
	return (root_size + TXMEM_LINE_SIZE - 1) & ~(size_t)(TXMEM_LINE_SIZE - 1);
}

/*
 * The header of the transaction's heap, or NULL if the region has no room for
 * one. Cancels the body if it is in another format.
 */
txm_hidden const struct heap_header *txm_heap_header(struct txm_tx *tx);

/* The same, for a heap that has its magic number. NULL if there is no room for one. */
txm_hidden const struct heap_header *txm_heap_begin(struct txm_tx *tx);

/* txm_layout(), from no snapshot. */
txm_hidden uint32_t txm_layout_of(const struct txm_region *region);

/* txm_alloc(), with the object's offset or 0 as its result. */
txm_hidden size_t txm_alloc_offset(struct txm_tx *tx, size_t bytes);
/* The same for a small object that is to lie with its like, not between the others. */
txm_hidden size_t txm_alloc_packed(struct txm_tx *tx, size_t bytes);
txm_hidden void txm_write_zeros(struct txm_tx *tx, size_t offset, size_t len);

/* A named root as it was last seen, and its offset. A zeroed one is before the first. */
struct root_cursor {
	struct named_root root;
	uint64_t record;
};

/* Goes to the first root with a higher name. That is one step, unless its own root is gone. */
txm_hidden bool txm_root_advance(struct txm_tx *tx, struct root_cursor *cursor);
/* The offset of the root with this name, or 0. */
txm_hidden uint64_t txm_root_record(struct txm_tx *tx, const char *name);
/* Reads what was a root at @record. False if that is no live object of such a size any more. */
txm_hidden bool txm_root_read(struct txm_tx *tx, uint64_t record, struct named_root *root);

/*
 * Finds a named root as @oflag says, with @create to make the object of a new
 * one. Changes nothing unless it returns 0.
 */
typedef int txm_create_fn(struct txm_tx *tx, uint64_t parameter, const void **object);
txm_hidden int txm_root_open_with(struct txm_tx *tx, const char *name, int oflag, uint32_t type,
				  txm_create_fn *create, uint64_t parameter, const void **object);

/*
 * Runs @body nested, for a step that may find the heap full half-way. It returns
 * HEAP_FULL then, which becomes -ENOMEM; any error goes on to cancel the caller.
 */
#define HEAP_FULL	1
txm_hidden int txm_all_or_nothing(struct txm_tx *tx, int (*body)(struct txm_tx *tx, void *arg),
				  void *arg);

#endif
