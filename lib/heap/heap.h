/* SPDX-License-Identifier: MIT */
/* A heap, as one call of a transaction works on it. Its parts go by their offsets. */
#ifndef TXM_HEAP_HEAP_H
#define TXM_HEAP_HEAP_H

#include "format.h"

#define HEADER(heap, field)	((heap)->header + offsetof(struct heap_header, field))
#define ARENA(at, field)	((at) + offsetof(struct arena, field))

/* Blocks to try in a bin of mixed sizes: as a rule, and before giving up. */
#define FEW_PROBES	6U
#define MANY_PROBES	32768U

struct heap {
	struct txm_tx *tx;
	size_t header;
	size_t arena;		/* this lane's */
	uint64_t listed;	/* the bytes that the bins have gained, until they are counted */
};

struct block {
	uint64_t at;
	uint64_t size;
};

struct search {
	uint64_t size;
	uint64_t bins;		/* those to look in */
	unsigned int probes;
	uint64_t empty;		/* those found empty, though marked as filled */
	struct block found;
	unsigned int skipped;	/* the smaller blocks before it in its bin */
	uint64_t largest_skipped;
};

/* bins.c */
txm_hidden struct block txm_free_block_at(const struct heap *heap, uint64_t at);
txm_hidden void txm_enlist(struct heap *heap, struct block block);
txm_hidden void txm_delist(struct heap *heap, struct block block);
txm_hidden void txm_count_listed(struct heap *heap);
txm_hidden void txm_mark_empty(const struct heap *heap, size_t arena, uint64_t bins);
txm_hidden bool txm_search_arena(const struct heap *heap, size_t arena, struct search *search);
txm_hidden bool txm_take_listed(struct heap *heap, struct search *search);
txm_hidden void txm_release_block(struct heap *heap, uint64_t at, uint64_t tag);

/* alloc.c */
txm_hidden uint64_t txm_claim_block(struct heap *heap, struct block block, uint64_t size,
				    enum block_state state);

/* grow.c: the heap is full at @size. Returns whether the region now has the size @needed. */
txm_hidden bool txm_heap_grow(struct txm_tx *tx, size_t size, uint64_t needed);

/* Larger blocks are cut into spares, or arenas would fight over a single one. */
#define SPARE_SIZE	(32U << 10)
#define SMALL_BINS	((1ULL << bin_of(SPARE_SIZE)) - 1)

static inline uint64_t get(const struct heap *heap, uint64_t offset)
{
	return txm_load64(heap->tx, (const uint64_t *)(heap->tx->base + offset));
}

static inline void set(const struct heap *heap, uint64_t offset, uint64_t value)
{
	txm_store64(heap->tx, (const uint64_t *)(heap->tx->base + offset), value);
}

static inline size_t region_size(const struct heap *heap)
{
	return txm_size_now(heap->tx);
}

static inline size_t first_block(const struct heap *heap)
{
	return heap->header + sizeof(struct heap_header);
}

static inline size_t arena_at(const struct heap *heap, size_t number)
{
	return HEADER(heap, arenas) + number % NR_ARENAS * sizeof(struct arena);
}

static inline size_t bin_at(size_t arena, size_t bin)
{
	return ARENA(arena, bins) + bin * WORD;
}

static __always_inline bool in_heap(const struct heap *heap, uint64_t offset)
{
	return offset % WORD == 0 && offset >= heap->header &&
	       (offset < heap->tx->size || offset < region_size(heap));
}

/* Going on from damage would spread it. */
static __always_inline void expect(const struct heap *heap, bool sound)
{
	if (unlikely(!sound))
		txm_cancel(heap->tx, -EUCLEAN);
}

static __always_inline uint64_t get_tag(const struct heap *heap, uint64_t block)
{
	uint64_t tag;

	expect(heap, in_heap(heap, block));
	tag = txm_get(heap->tx, (size_t)block);
	expect(heap, tag_is_sealed(block, tag));
	return tag;
}

static inline struct block free_block_before(const struct heap *heap, uint64_t at)
{
	const struct block block = txm_free_block_at(heap, at - get(heap, at - WORD));

	expect(heap, block.at + block.size == at);
	return block;
}

/* Returns the arena's spare block, or 0 with a @tag of 0. */
static __always_inline uint64_t get_spare(const struct heap *heap, size_t arena, uint64_t *tag)
{
	const uint64_t spare = txm_get(heap->tx, ARENA(arena, spare));

	*tag = spare ? get_tag(heap, spare) : 0;
	expect(heap, !spare || tag_state(*tag) == BLOCK_SPARE);
	return spare;
}

/* For an attempt that began in a region without room for one. */
txm_hidden bool txm_has_grown_a_heap(struct txm_tx *tx, size_t header);

/*
 * Returns false if the region has no room for a heap, and cancels the body if it
 * is in another format. The arena is left to the caller.
 */
static __always_inline bool find_heap(struct heap *heap, struct txm_tx *tx)
{
	uint64_t magic;

	heap->tx = tx;
	heap->header = heap_start((size_t)tx->run->region->config.root_size);
	heap->listed = 0;
	if (unlikely(tx->size <= first_block(heap)) && !txm_has_grown_a_heap(tx, heap->header))
		return false;
	/* Once there, it stays. */
	if (likely(txm_peek(tx, HEADER(heap, magic)) == HEAP_MAGIC))
		return true;
	magic = get(heap, HEADER(heap, magic));
	if (magic && magic != HEAP_MAGIC)
		txm_cancel(tx, -EPROTO);
	return true;
}

#endif
