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

static noinline bool search_arena(const struct heap *pool, size_t arena, struct search *search)
{
	const bool found = txm_search_arena(pool, arena, search);

	txm_mark_empty(pool, arena, search->empty);
	return found;
}

/* What an arena lacks is no reason for a conflict with its users. */
static __always_inline bool may_have(const struct heap *pool, size_t arena, uint64_t bins,
				     enum pool_reach reach)
{
	return txm_glance(pool->tx, ARENA(arena, filled)) & bins || reach == POOL_ALL;
}

static __always_inline bool search_pool(const struct heap *pool, struct search *search,
					enum pool_reach reach)
{
	const uint64_t bins = search->bins & ~0ULL << bin_of(search->size);
	const size_t end = first_block(pool);
	size_t arena;

	if (may_have(pool, pool->arena, bins, reach) && search_arena(pool, pool->arena, search))
		return true;
	if (reach == POOL_OWN)
		return false;
	for (arena = arena_at(pool, 0); arena < end; arena += sizeof(struct arena))
		if (may_have(pool, arena, bins, reach) && arena != pool->arena &&
		    search_arena(pool, arena, search))
			return true;
	return false;
}

static struct block claim(struct heap *pool, struct block block, uint64_t size)
{
	txm_delist(pool, block);
	block.size = txm_claim_block(pool, block, size, POOL_TAKEN);
	return block;
}

struct block txm_pool_take(struct heap *pool, uint64_t least, uint64_t most, enum pool_reach reach)
{
	struct search search = { .size = most, .bins = ~0ULL, .probes = FEW_PROBES };

	while (!search_pool(pool, &search, reach)) {
		if (search.size <= least)
			return (struct block){};
		search.size = MAX(search.size / 2 / WORD * WORD, least);
	}
	return claim(pool, search.found, most);
}

struct block txm_pool_plug(struct heap *pool, uint64_t size, uint64_t large)
{
	struct search search = {
		.size = size, .bins = (1ULL << bin_of(large)) - 1, .probes = FEW_PROBES,
	};

	if (search_pool(pool, &search, POOL_LIKELY))
		return claim(pool, search.found, size);
	return txm_pool_take(pool, size, size, POOL_LIKELY);
}

bool txm_pool_has(const struct heap *pool, uint64_t bytes, uint64_t large)
{
	uint64_t sum = 0, at;
	unsigned int bin, arena;

	for (bin = NR_BINS; bin-- > bin_of(large);) {
		for (arena = 0; arena < NR_ARENAS; arena++) {
			at = get(pool, bin_at(arena_at(pool, arena), bin));
			for (; at && sum < bytes; at = get(pool, at + BLOCK_NEXT))
				sum += MAX(txm_free_block_at(pool, at).size, MIN_BLOCK);
		}
	}
	return sum >= bytes;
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
