// SPDX-License-Identifier: MIT
/*
 * The allocator: boundary tags, and bins of free blocks by size.
 *
 * Each lane works in one arena, which is a set of bins and a spare block. No
 * block belongs to an arena for good: it goes to the arena of whoever frees it,
 * merges with free neighbours wherever they are listed, and is taken over by an
 * arena that has run dry. So nothing is tied to the life of a process.
 */
#include "heap.h"
#include "loose.h"

/* The most that an allocation frees of what the dead have left, well within a transaction. */
#define MOST_SWEPT	4096

const struct heap_header *txm_heap_header(struct txm_tx *tx)
{
	struct heap heap;

	return find_heap(&heap, tx) ? (const void *)(tx->base + heap.header) : NULL;
}

int txm_all_or_nothing(struct txm_tx *tx, txm_body_fn *body, void *arg)
{
	const int result = txm_nested(tx, body, arg);

	if (result < 0)
		txm_cancel(tx, result);
	return result ? -ENOMEM : 0;
}

static __always_inline bool open_heap(struct heap *heap, struct txm_tx *tx)
{
	if (!find_heap(heap, tx))
		return false;
	heap->arena = arena_at(heap, txm_own_lane(tx));
	return true;
}

/*
 * Gives @state to @size bytes of a delisted block, or to all if too little would be left.
 * Returns to how many.
 */
uint64_t txm_claim_block(struct heap *heap, struct block block, uint64_t size,
			 enum block_state state)
{
	const uint64_t next = block.at + block.size;

	if (block.size < size + MIN_BLOCK) {
		size = block.size;
		set(heap, next, get_tag(heap, next) & ~TAG_AFTER_FREE);
	} else {
		txm_enlist(heap, (struct block){ block.at + size, block.size - size });
	}
	set(heap, block.at, make_tag(block.at, size, state));
	txm_count_listed(heap);
	return size;
}

static void release_spare(struct heap *heap, size_t arena)
{
	uint64_t tag;
	const uint64_t spare = get_spare(heap, arena, &tag);

	if (!spare)
		return;
	txm_release_block(heap, spare, tag);
	set(heap, ARENA(arena, spare), 0);
}

/* Returns a used block off the front of this lane's spare, or 0. */
static __always_inline uint64_t cut_spare(const struct heap *heap, uint64_t size)
{
	uint64_t tag, rest = 0;
	const uint64_t spare = get_spare(heap, heap->arena, &tag);

	if (unlikely(tag_size(tag) < size + MIN_BLOCK)) {
		if (tag_size(tag) < size)
			return 0;
		size = tag_size(tag);
	} else {
		rest = spare + size;
		txm_set(heap->tx, (size_t)rest, make_tag(rest, tag_size(tag) - size, BLOCK_SPARE));
	}
	tag = make_tag(spare, size, BLOCK_USED) | (tag & TAG_AFTER_FREE);
	txm_set(heap->tx, (size_t)spare, tag);
	txm_set(heap->tx, ARENA(heap->arena, spare), rest);
	return spare;
}

/* The same off its back, if that leaves a spare. */
static uint64_t cut_spare_back(const struct heap *heap, uint64_t size)
{
	uint64_t tag, block;
	const uint64_t spare = get_spare(heap, heap->arena, &tag);

	if (tag_size(tag) < size + MIN_BLOCK)
		return 0;
	block = spare + tag_size(tag) - size;
	tag = make_tag(spare, block - spare, BLOCK_SPARE) | (tag & TAG_AFTER_FREE);
	txm_set(heap->tx, (size_t)spare, tag);
	txm_set(heap->tx, (size_t)block, make_tag(block, size, BLOCK_USED));
	return block;
}

/* Makes a delisted block out of space that was never used, and any free block before it. */
static bool take_unused(struct heap *heap, struct search *search, bool may_grow)
{
	uint64_t end = get(heap, HEADER(heap, end)), needed, room;
	struct block block = { end, 0 };
	size_t size;

	if (!end) {
		block.at = first_block(heap);
		set(heap, HEADER(heap, magic), HEAP_MAGIC);
		set(heap, HEADER(heap, counted), 1);
	} else if (get_tag(heap, end) & TAG_AFTER_FREE) {
		block = free_block_before(heap, end);
	}
	size = region_size(heap);
	needed = block.at + search->size + WORD;
	if (size < needed && !(may_grow && txm_heap_grow(heap->tx, size, needed)))
		return false;
	room = region_size(heap) - WORD - block.at;

	if (block.size)
		txm_delist(heap, block);
	if (block.size < search->size + SPARE_SIZE)
		block.size = MIN(room, search->size + SPARE_SIZE);
	end = block.at + block.size;
	set(heap, end, make_tag(end, 0, BLOCK_END) | TAG_AFTER_FREE);
	set(heap, HEADER(heap, end), end);
	search->found = block;
	return true;
}

struct refill {
	struct heap heap;
	uint64_t size;
};

/* Gives this lane's arena a spare of at least the size. */
static int refill_spare(struct txm_tx *tx, void *arg)
{
	struct refill *refill = arg;
	struct heap *heap = &refill->heap;
	struct search search = { .size = refill->size, .bins = ~0ULL, .probes = FEW_PROBES };
	unsigned int i;

	release_spare(heap, heap->arena);
	if (!txm_take_listed(heap, &search) && !take_unused(heap, &search, false)) {
		txm_loose_sweep(tx, MOST_SWEPT);
		for (i = 0; i < NR_ARENAS; i++)
			release_spare(heap, arena_at(heap, i));
		search.probes = MANY_PROBES;
		if (!txm_take_listed(heap, &search) && !take_unused(heap, &search, true))
			return HEAP_FULL;
	}
	txm_claim_block(heap, search.found, search.size + SPARE_SIZE, BLOCK_SPARE);
	set(heap, ARENA(heap->arena, spare), search.found.at);
	return 0;
}

static noinline uint64_t allocate(struct txm_tx *tx, size_t header, size_t arena, uint64_t size)
{
	struct search search = { .size = size, .bins = SMALL_BINS, .probes = FEW_PROBES };
	struct heap heap = { tx, header, arena, 0 };
	uint64_t block;

	if (txm_search_arena(&heap, arena, &search)) {
		txm_mark_empty(&heap, arena, search.empty);
		txm_delist(&heap, search.found);
		txm_claim_block(&heap, search.found, size, BLOCK_USED);
		return search.found.at;
	}
	while (!(block = cut_spare(&heap, size))) {
		if (txm_all_or_nothing(tx, refill_spare, &(struct refill){ heap, size }))
			return 0;
		/* The refill has seen to the marks, and may have filled those bins. */
		search.empty = 0;
	}
	txm_mark_empty(&heap, arena, search.empty);
	return block;
}

/* For a region that is too small for a heap, or an object that no growth would make fit. */
static noinline bool grow_for(struct txm_tx *tx, uint64_t bytes)
{
	const uint64_t header = heap_start((size_t)tx->run->region->config.root_size);
	const uint64_t needed = header + sizeof(struct heap_header) + MIN_BLOCK + WORD +
				MIN(bytes, TXMEM_MAX_SIZE);
	const size_t size = txm_size_now(tx);

	return size >= needed || txm_heap_grow(tx, size, needed);
}

static __always_inline size_t alloc_offset(struct txm_tx *tx, size_t bytes, bool packed)
{
	const uint64_t size = MAX(round_to_words(bytes) + WORD, MIN_BLOCK);
	uint64_t block = 0, filled;
	struct heap heap;

	while (unlikely(!open_heap(&heap, tx) ||
			(bytes > tx->size && bytes > tx->run->region->config.max_size)))
		if (!grow_for(tx, bytes))
			return 0;
	/* A growing heap has empty bins. If that is out of date, the spare does as well. */
	filled = tx->writes.count ? get(&heap, ARENA(heap.arena, filled)) :
				    txm_peek(tx, ARENA(heap.arena, filled));
	if (!(filled & SMALL_BINS) || !((filled & SMALL_BINS) >> bin_of(size)))
		block = packed ? cut_spare_back(&heap, size) : cut_spare(&heap, size);
	if (!block)
		block = allocate(tx, heap.header, heap.arena, size);
	return block ? (size_t)block + WORD : 0;
}

size_t txm_alloc_offset(struct txm_tx *tx, size_t bytes)
{
	return alloc_offset(tx, bytes, false);
}

size_t txm_alloc_packed(struct txm_tx *tx, size_t bytes)
{
	return alloc_offset(tx, bytes, true);
}

GUARDED_AS(const void *, txm_alloc, size_t, size)
{
	const size_t offset = txm_alloc_offset(tx, size);

	return offset ? tx->base + offset : NULL;
}

void txm_write_zeros(struct txm_tx *tx, size_t offset, size_t len)
{
	static const char zeros[TXMEM_SPAN_BLOCK];
	size_t part;

	for (; len; offset += part, len -= part) {
		part = MIN(len, sizeof(zeros) - offset % sizeof(zeros));
		txm_write(tx, tx->base + offset, zeros, part);
	}
}

GUARDED_AS(const void *, txm_zalloc, size_t, size)
{
	const void *object = txm_alloc(tx, size);

	if (object)
		txm_write_zeros(tx, txm_offset_of(tx, object), (size_t)round_to_words(size));
	return object;
}

/* The tag of a live object, or 0. */
static uint64_t live_tag(const struct heap *heap, const void *object)
{
	const uint64_t block = txm_offset_of(heap->tx, object) - (uint64_t)WORD;
	uint64_t tag;

	if (!in_heap(heap, block) || block < first_block(heap))
		return 0;
	tag = get(heap, block);
	return tag_is_sealed(block, tag) && tag_state(tag) == BLOCK_USED ? tag : 0;
}

GUARDED(txm_free, const void *, object)
{
	struct heap heap;
	uint64_t tag;

	if (!object)
		return 0;
	tag = open_heap(&heap, tx) ? live_tag(&heap, object) : 0;
	if (!tag)
		return -EINVAL;
	txm_release_block(&heap, txm_offset_of(tx, object) - WORD, tag);
	txm_count_listed(&heap);
	return 0;
}

const struct heap_header *txm_heap_begin(struct txm_tx *tx)
{
	const struct heap_header *header = txm_heap_header(tx);
	const void *first;

	if (header && txm_load64(tx, &header->magic))
		return header;
	first = txm_alloc(tx, 0);
	return first && !txm_free(tx, first) ? txm_heap_header(tx) : NULL;
}

GUARDED_AS(size_t, txm_usable_size, const void *, object)
{
	struct heap heap;
	const uint64_t tag = object && find_heap(&heap, tx) ? live_tag(&heap, object) : 0;

	return tag ? (size_t)tag_size(tag) - WORD : 0;
}
