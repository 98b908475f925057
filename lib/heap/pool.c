// SPDX-License-Identifier: MIT
#include "pool.h"

void txm_pool_reset(struct txm_tx *tx, size_t header, unsigned int parts, uint64_t part_size)
{
	struct heap pool = pool_at(tx, header, 0);
	uint64_t at = first_block(&pool);
	unsigned int i;

	txm_write_zeros(tx, header, sizeof(struct heap_header));
	for (i = 0; i < parts; i++, at += POOL_FENCE) {
		pool.arena = arena_at(&pool, i);
		txm_enlist(&pool, (struct block){ at, part_size });
		txm_count_listed(&pool);
		at += part_size;
		set(&pool, at, make_tag(at, POOL_FENCE, POOL_TAKEN) | TAG_AFTER_FREE);
	}
	set(&pool, at, make_tag(at, 0, BLOCK_END));
	set(&pool, HEADER(&pool, end), at);
}

static bool search_arena(const struct heap *pool, size_t arena, struct search *search)
{
	bool found;

	/* What the arena lacks is no reason for a conflict with its users. */
	if (!(txm_glance(pool->tx, ARENA(arena, filled)) >> bin_of(search->size)))
		return false;
	found = txm_search_arena(pool, arena, search);
	txm_mark_empty(pool, arena, search->empty);
	return found;
}

static bool search_others(const struct heap *pool, struct search *search)
{
	size_t arena;

	for (arena = arena_at(pool, 0); arena < first_block(pool); arena += sizeof(struct arena))
		if (arena != pool->arena && search_arena(pool, arena, search))
			return true;
	return false;
}

struct block txm_pool_take(struct heap *pool, uint64_t least, uint64_t most, bool anywhere)
{
	struct search search = { .size = most, .bins = ~0ULL, .probes = FEW_PROBES };

	while (!search_arena(pool, pool->arena, &search) &&
	       !(anywhere && search_others(pool, &search))) {
		if (search.size <= least)
			return (struct block){};
		search.size = MAX(search.size / 2 / WORD * WORD, least);
	}
	txm_delist(pool, search.found);
	search.found.size = txm_claim_block(pool, search.found, most, POOL_TAKEN);
	return search.found;
}

void txm_pool_give(struct heap *pool, uint64_t block, uint64_t tag)
{
	txm_release_block(pool, block, tag);
	txm_count_listed(pool);
}

int64_t txm_pool_free_bytes(const struct heap *pool)
{
	uint64_t sum = 0;
	size_t arena;

	for (arena = arena_at(pool, 0); arena < first_block(pool); arena += sizeof(struct arena))
		sum += txm_glance(pool->tx, ARENA(arena, listed));
	return (int64_t)sum;
}
