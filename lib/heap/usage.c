// SPDX-License-Identifier: MIT
/*
 * How full the heap is. Its free space is the bins, the spares and what was never
 * used. Only the first needs counting, so an object cut from a spare costs nothing.
 */
#include "../run/run.h"
#include "heap.h"

/* Giving way to all writers, the transaction could otherwise run for ever. */
#define COUNTED_ATTEMPTS	1000
#define WALKED_ATTEMPTS		16

static uint64_t sum_of_counts(const struct heap *heap)
{
	uint64_t sum = 0;
	unsigned int i;

	for (i = 0; i < NR_ARENAS; i++)
		sum += get(heap, ARENA(arena_at(heap, i), listed));
	return sum;
}

static uint64_t walk_bins(const struct heap *heap)
{
	uint64_t sum = 0, at;
	unsigned int i;

	for (i = 0; i < NR_ARENAS * NR_BINS; i++) {
		for (at = get(heap, bin_at(arena_at(heap, i / NR_BINS), i % NR_BINS)); at;
		     at = get(heap, at + BLOCK_NEXT)) {
			sum += txm_free_block_at(heap, at).size;
			/* Which also rules out a loop. */
			expect(heap, sum < region_size(heap));
		}
	}
	return sum;
}

static int measure(struct txm_tx *tx, void *arg)
{
	const size_t root_size = txm_root_size(txm_region_of(tx));
	uint64_t end, listed = UINT64_MAX, spares = 0, size, tag;
	struct txm_heap_space *space = arg;
	struct heap heap;
	unsigned int i;

	if (tx->run->stance == TXM_MEEK && txm_attempt(tx) > COUNTED_ATTEMPTS)
		return -EBUSY;
	if (!find_heap(&heap, tx)) {
		space->size = tx->size - root_size;
		space->used = space->size;
		return 0;
	}
	end = get(&heap, HEADER(&heap, end));
	if (!end || get(&heap, HEADER(&heap, counted)))
		listed = sum_of_counts(&heap) + get(&heap, HEADER(&heap, uncounted));
	for (i = 0; i < NR_ARENAS; i++) {
		get_spare(&heap, arena_at(&heap, i), &tag);
		spares += tag_size(tag);
	}
	end = end ?: first_block(&heap);
	expect(&heap, in_heap(&heap, end) && first_block(&heap) + spares <= end);
	if (listed > end - first_block(&heap) - spares) {
		if (tx->run->stance == TXM_MEEK && txm_attempt(tx) > WALKED_ATTEMPTS)
			return -EBUSY;
		listed = walk_bins(&heap);
	}

	size = region_size(&heap);
	space->size = size - root_size;
	space->free = listed + spares + (size - WORD - end);
	space->used = space->size - space->free;
	return 0;
}

int txm_heap_usage(struct txm_region *region, struct txm_heap_space *space)
{
	if (!space)
		return -EINVAL;
	*space = (struct txm_heap_space){};
	return txm_run_meekly(region, measure, space);
}

static int recount(struct txm_tx *tx, void *unused)
{
	struct heap heap;

	(void)unused;
	if (!find_heap(&heap, tx) || !get(&heap, HEADER(&heap, end)))
		return 0;
	set(&heap, HEADER(&heap, uncounted), walk_bins(&heap) - sum_of_counts(&heap));
	set(&heap, HEADER(&heap, counted), 1);
	return 0;
}

int txm_heap_recount(struct txm_region *region)
{
	return txm_atomically(region, recount, NULL);
}
