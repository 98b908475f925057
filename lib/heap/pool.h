/* SPDX-License-Identifier: MIT */
/*
 * A pool is a heap inside one object, for a container that must never run out of what it
 * has reserved. It has a heap's header, bins and tags, and its user chooses the arena.
 *
 * It starts as equal parts, each in an arena of its own and with a fence after it.
 */
#ifndef TXM_HEAP_POOL_H
#define TXM_HEAP_POOL_H

#include "heap.h"

#define POOL_FENCE	MIN_BLOCK

static inline uint64_t pool_size(unsigned int parts, uint64_t part_size)
{
	return sizeof(struct heap_header) + parts * (part_size + POOL_FENCE) + WORD;
}

static inline struct heap pool_at(struct txm_tx *tx, size_t header, unsigned int arena)
{
	struct heap pool = { .tx = tx, .header = header };

	pool.arena = arena_at(&pool, arena);
	return pool;
}

/* The tag of a block that has been taken. */
static __always_inline uint64_t pool_tag(const struct heap *pool, uint64_t block)
{
	const uint64_t tag = get_tag(pool, block);

	expect(pool, tag_state(tag) == POOL_TAKEN && tag_size(tag) >= MIN_BLOCK);
	return tag;
}

/* Frees all of it, whatever it held. */
txm_hidden void txm_pool_reset(struct txm_tx *tx, size_t header, unsigned int parts,
			       uint64_t part_size);
/* Where a search looks: in the pool's own arena, in those that a hint names, or in all. */
enum pool_reach { POOL_OWN, POOL_LIKELY, POOL_ALL };

/*
 * Takes a block of @most bytes, or else one of the largest that have @least. Its place is 0
 * if there is none.
 */
txm_hidden struct block txm_pool_take(struct heap *pool, uint64_t least, uint64_t most,
				      enum pool_reach reach);
/* Takes a block of @size, out of a hole that is smaller than @large if it finds one. */
txm_hidden struct block txm_pool_plug(struct heap *pool, uint64_t size, uint64_t large);
/* Whether the holes of about @large and more have @bytes together. */
txm_hidden bool txm_pool_has(const struct heap *pool, uint64_t bytes, uint64_t large);
txm_hidden void txm_pool_give(struct heap *pool, uint64_t block, uint64_t tag);
/* A hint, which conflicts with nothing. */
txm_hidden int64_t txm_pool_free_bytes(const struct heap *pool);

static __always_inline void pool_free(struct heap *pool, uint64_t block)
{
	txm_pool_give(pool, block, pool_tag(pool, block));
}

#endif
