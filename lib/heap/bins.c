// SPDX-License-Identifier: MIT
/*
 * The bins: lists of free blocks, by size.
 *
 * A bin from MIXED_SIZE up has blocks of several sizes. Three things keep a search
 * there from growing with the heap:
 *
 *  - Each block has a bound on the sizes from it to the end of its list, so a search
 *    stops where nothing can fit.
 *  - The blocks that a long search has passed are set aside in another arena, so the
 *    next does not pass them again.
 *  - So is a lone large block before smaller ones of one size bury it. Objects of one
 *    size leave such blocks, where they took the end of a spare.
 */
#include "heap.h"

#define NO_BOUND	TAG_SIZE
#define RUN_BLOCKS	3

struct block txm_free_block_at(const struct heap *heap, uint64_t at)
{
	const uint64_t tag = get_tag(heap, at);

	expect(heap, tag_state(tag) == BLOCK_FREE);
	return (struct block){ at, tag_size(tag) };
}

/* The first release keeps no bounds. A block that it relinks loses its own to this seal. */
static uint64_t seal_bound(struct block block, uint64_t next, uint64_t bound)
{
	return make_tag((block.at + 1) * block.size ^ next, bound, BLOCK_END);
}

static uint64_t get_bound(const struct heap *heap, struct block block, uint64_t next)
{
	const uint64_t word = get(heap, block.at + BLOCK_BOUND);

	return word == seal_bound(block, next, tag_size(word)) ? tag_size(word) : NO_BOUND;
}

/* The bound of the list that goes on at @at, in a bin of mixed sizes. */
static uint64_t bound_from(const struct heap *heap, uint64_t at)
{
	return at ? get_bound(heap, txm_free_block_at(heap, at), get(heap, at + BLOCK_NEXT)) : 0;
}

/* Lowers the bounds from the block that has @link back to the bin, as far as they change. */
static void tighten(const struct heap *heap, uint64_t link, uint64_t next)
{
	uint64_t bound = bound_from(heap, next);
	unsigned int steps;

	for (steps = MANY_PROBES; steps && link >= first_block(heap); steps--) {
		const struct block block = txm_free_block_at(heap, link - BLOCK_NEXT);

		bound = MAX(bound, block.size);
		if (bound >= get_bound(heap, block, next))
			return;
		set(heap, block.at + BLOCK_BOUND, seal_bound(block, next, bound));
		next = block.at;
		link = get(heap, block.at + BLOCK_BACK);
	}
}

static void mark_filled(const struct heap *heap, size_t arena, unsigned int bin)
{
	const uint64_t filled = get(heap, ARENA(arena, filled));

	if (!(filled >> bin & 1))
		set(heap, ARENA(arena, filled), filled | 1ULL << bin);
}

void txm_mark_empty(const struct heap *heap, size_t arena, uint64_t bins)
{
	if (bins)
		set(heap, ARENA(arena, filled), get(heap, ARENA(arena, filled)) & ~bins);
}

/* An arena other than @from whose bin has only blocks below @size, or 0. Gives its bound. */
static size_t arena_aside(const struct heap *heap, size_t from, unsigned int bin, uint64_t size,
			  uint64_t *bound)
{
	unsigned int i;

	/* From the last arena down, which are the least likely to be a lane's. */
	for (i = NR_ARENAS; i--;) {
		const size_t arena = arena_at(heap, i);

		*bound = bound_from(heap, get(heap, bin_at(arena, bin)));
		if (arena != from && *bound < size)
			return arena;
	}
	return 0;
}

static void push(struct heap *heap, size_t arena, struct block block)
{
	const unsigned int bin = bin_of(block.size);
	const uint64_t head = bin_at(arena, bin), next = get(heap, head);

	if (block.size >= MIXED_SIZE) {
		const uint64_t behind = bound_from(heap, next);

		set(heap, block.at + BLOCK_BOUND, seal_bound(block, next, MAX(block.size, behind)));
	}
	if (next) {
		expect(heap, in_heap(heap, next));
		set(heap, next + BLOCK_BACK, block.at + BLOCK_NEXT);
	} else {
		mark_filled(heap, arena, bin);
	}
	set(heap, head, block.at);
	set(heap, block.at, make_tag(block.at, block.size, BLOCK_FREE));
	set(heap, block.at + BLOCK_NEXT, next);
	set(heap, block.at + BLOCK_BACK, head);
	set(heap, block.at + block.size - WORD, block.size);
	heap->listed += block.size;
}

/* Leaves the bin marked as filled: the mark may be another lane's, and is soon true again. */
void txm_delist(struct heap *heap, struct block block)
{
	const uint64_t next = get(heap, block.at + BLOCK_NEXT);
	const uint64_t back = get(heap, block.at + BLOCK_BACK);

	expect(heap, in_heap(heap, back) && get(heap, back) == block.at);
	if (next) {
		expect(heap, in_heap(heap, next) && in_heap(heap, next + BLOCK_BACK) &&
		       get(heap, next + BLOCK_BACK) == block.at + BLOCK_NEXT);
		set(heap, next + BLOCK_BACK, back);
	}
	set(heap, back, next);
	if (block.size >= MIXED_SIZE && back >= first_block(heap))
		tighten(heap, back, next);
	heap->listed -= block.size;
}

/* Whether a list goes on at @at with RUN_BLOCKS of @size, and has none larger after them. */
static bool is_run_of(const struct heap *heap, uint64_t at, uint64_t size)
{
	unsigned int i;

	if (bound_from(heap, at) != size)
		return false;
	for (i = 0; i < RUN_BLOCKS; i++, at = get(heap, at + BLOCK_NEXT))
		if (!at || txm_free_block_at(heap, at).size != size)
			return false;
	return true;
}

static void save_from_burial(struct heap *heap, uint64_t size)
{
	const unsigned int bin = bin_of(size);
	const uint64_t at = get(heap, bin_at(heap->arena, bin));
	const struct block first = at ? txm_free_block_at(heap, at) : (struct block){};
	uint64_t bound;
	size_t arena;

	if (first.size <= size || !is_run_of(heap, get(heap, at + BLOCK_NEXT), size))
		return;
	arena = arena_aside(heap, heap->arena, bin, first.size + WORD, &bound);
	if (!arena)
		return;
	txm_delist(heap, first);
	push(heap, arena, first);
}

/* Makes @block a free one in this lane's arena. Its neighbours are the caller's care. */
void txm_enlist(struct heap *heap, struct block block)
{
	if (block.size >= MIXED_SIZE)
		save_from_burial(heap, block.size);
	push(heap, heap->arena, block);
}

/* Ends a call that has enlisted or delisted. Each lane counts in its own arena. */
void txm_count_listed(struct heap *heap)
{
	const size_t count = ARENA(heap->arena, listed);

	if (heap->listed)
		set(heap, count, get(heap, count) + heap->listed);
	heap->listed = 0;
}

static bool search_bin(const struct heap *heap, uint64_t at, struct search *search)
{
	search->largest_skipped = 0;
	for (search->skipped = 0; at && search->skipped < search->probes; search->skipped++) {
		search->found = txm_free_block_at(heap, at);
		if (search->found.size >= search->size)
			return true;
		search->largest_skipped = MAX(search->largest_skipped, search->found.size);
		at = get(heap, at + BLOCK_NEXT);
		if (get_bound(heap, search->found, at) < search->size)
			break;
	}
	return false;
}

/* Looks for a block that fits in the lowest bin that has one. Writes nothing. */
bool txm_search_arena(const struct heap *heap, size_t arena, struct search *search)
{
	uint64_t bins = get(heap, ARENA(arena, filled)) & search->bins;

	search->empty = 0;
	for (bins &= ~0ULL << bin_of(search->size); bins; bins &= bins - 1) {
		const uint64_t first = get(heap, bin_at(arena, __builtin_ctzll(bins)));

		if (!first)
			search->empty |= bins & -bins;
		if (search_bin(heap, first, search))
			return true;
	}
	return false;
}

/* Moves the blocks that a search has passed to the front of the list at @to. */
static void splice_skipped(const struct heap *heap, size_t from, size_t to, uint64_t bound,
			   const struct search *search)
{
	const uint64_t first = get(heap, from), behind = get(heap, to);
	uint64_t at = first, link = to;

	while (at != search->found.at) {
		const struct block block = txm_free_block_at(heap, at);

		link = at + BLOCK_NEXT;
		at = get(heap, link);
		set(heap, block.at + BLOCK_BOUND,
		    seal_bound(block, at == search->found.at ? behind : at, bound));
	}
	set(heap, link, behind);
	if (behind)
		set(heap, behind + BLOCK_BACK, link);
	set(heap, to, first);
	set(heap, first + BLOCK_BACK, to);
	set(heap, from, at);
	set(heap, at + BLOCK_BACK, from);
}

static void set_aside(const struct heap *heap, size_t from, const struct search *search)
{
	const unsigned int bin = bin_of(search->found.size);
	uint64_t bound;
	const size_t to = arena_aside(heap, from, bin, search->size, &bound);

	if (!to)
		return;
	splice_skipped(heap, bin_at(from, bin), bin_at(to, bin),
		       MAX(bound, search->largest_skipped), search);
	mark_filled(heap, to, bin);
}

/* Takes over a whole bin, so that a lane that only allocates seldom meets one that frees. */
static void adopt_bin(const struct heap *heap, size_t from, unsigned int bin)
{
	const size_t head = bin_at(heap->arena, bin);
	uint64_t first;

	if (!(SMALL_BINS >> bin & 1) || get(heap, head))
		return;
	first = get(heap, bin_at(from, bin));
	if (!first)
		return;
	set(heap, txm_free_block_at(heap, first).at + BLOCK_BACK, head);
	set(heap, bin_at(from, bin), 0);
	set(heap, head, first);
	mark_filled(heap, heap->arena, bin);
}

/* Finds a block in any arena, starting with this lane's, and delists it. */
bool txm_take_listed(struct heap *heap, struct search *search)
{
	const size_t own = (heap->arena - arena_at(heap, 0)) / sizeof(struct arena);
	unsigned int i;

	for (i = 0; i < NR_ARENAS; i++) {
		const size_t arena = arena_at(heap, own + i);
		const bool found = txm_search_arena(heap, arena, search);

		txm_mark_empty(heap, arena, search->empty);
		if (!found)
			continue;
		if (search->skipped >= FEW_PROBES)
			set_aside(heap, arena, search);
		txm_delist(heap, search->found);
		if (arena != heap->arena)
			adopt_bin(heap, arena, bin_of(search->found.size));
		return true;
	}
	return false;
}

/* Frees the used or spare block with this tag, and merges it with its free neighbours. */
void txm_release_block(struct heap *heap, uint64_t at, uint64_t tag)
{
	struct block block = { at, tag_size(tag) };
	const uint64_t next = at + block.size, next_tag = get_tag(heap, next);

	if (tag_state(next_tag) == BLOCK_FREE) {
		txm_delist(heap, (struct block){ next, tag_size(next_tag) });
		block.size += tag_size(next_tag);
	} else {
		set(heap, next, next_tag | TAG_AFTER_FREE);
	}
	if (tag & TAG_AFTER_FREE) {
		const struct block before = free_block_before(heap, at);

		txm_delist(heap, before);
		/* Or a second free would find the tag of a used block. */
		set(heap, at, 0);
		block = (struct block){ before.at, before.size + block.size };
	}
	txm_enlist(heap, block);
}
