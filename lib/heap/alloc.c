// SPDX-License-Identifier: MIT
/*
 * The allocator: boundary tags, and bins of free blocks by size.
 *
 * Each lane works in one arena, which is a set of bins and a spare block. No
 * block belongs to an arena for good: it goes to the arena of whoever frees it,
 * merges with free neighbours wherever they are listed, and is taken over by an
 * arena that has run dry. So nothing is tied to the life of a process.
 */
#include "format.h"

#define SPARE_SIZE	(32U << 10)

/* Larger blocks are cut into spares, or arenas would fight over a single one. */
#define SMALL_BINS	((1ULL << bin_of(SPARE_SIZE)) - 1)

/* Blocks to try in a bin of mixed sizes: as a rule, and before giving up. */
#define FEW_PROBES	6U
#define MANY_PROBES	32768U

struct heap {
	struct txm_tx *tx;
	struct txm_region *region;
	const char *base;
	const struct heap_header *header;
	const struct arena *arena;	/* this lane's */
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
};

static const struct heap_header *find_header(struct txm_tx *tx, struct txm_region *region)
{
	const size_t start = heap_start(txm_root_size(region));
	const struct heap_header *header = (const void *)((const char *)txm_root(region) + start);
	uint64_t magic;

	if (txm_size(region) < start + sizeof(*header) + WORD)
		return NULL;
	magic = txm_load64(tx, &header->magic);
	if (magic && magic != HEAP_MAGIC)
		txm_cancel(tx, -EPROTO);
	return header;
}

const struct heap_header *txm_heap_header(struct txm_tx *tx)
{
	return find_header(tx, txm_region_of(tx));
}

int txm_all_or_nothing(struct txm_tx *tx, txm_body_fn *body, void *arg)
{
	const int result = txm_nested(tx, body, arg);

	if (result < 0)
		txm_cancel(tx, result);
	return result ? -ENOMEM : 0;
}

static bool open_heap(struct heap *heap, struct txm_tx *tx)
{
	heap->tx = tx;
	heap->region = txm_region_of(tx);
	heap->base = txm_root(heap->region);
	heap->header = find_header(tx, heap->region);
	if (!heap->header)
		return false;
	heap->arena = &heap->header->arenas[txm_lane(tx) % NR_ARENAS];
	return true;
}

static uint64_t get(const struct heap *heap, uint64_t offset)
{
	return txm_load64(heap->tx, (const uint64_t *)(heap->base + offset));
}

static void set(const struct heap *heap, uint64_t offset, uint64_t value)
{
	txm_store64(heap->tx, (const uint64_t *)(heap->base + offset), value);
}

static uint64_t offset_of(const struct heap *heap, const void *addr)
{
	return (uintptr_t)addr - (uintptr_t)heap->base;
}

static bool in_heap(const struct heap *heap, uint64_t offset)
{
	return offset % WORD == 0 && offset >= offset_of(heap, heap->header) &&
	       offset < txm_size(heap->region);
}

/* Going on from damage would spread it. */
static void expect(const struct heap *heap, bool sound)
{
	if (!sound)
		txm_cancel(heap->tx, -EUCLEAN);
}

static uint64_t get_tag(const struct heap *heap, uint64_t block)
{
	uint64_t tag;

	expect(heap, in_heap(heap, block));
	tag = get(heap, block);
	expect(heap, tag_is_sealed(block, tag));
	return tag;
}

static struct block free_block_at(const struct heap *heap, uint64_t at)
{
	const uint64_t tag = get_tag(heap, at);

	expect(heap, tag_state(tag) == BLOCK_FREE);
	return (struct block){ at, tag_size(tag) };
}

static struct block free_block_before(const struct heap *heap, uint64_t at)
{
	const struct block block = free_block_at(heap, at - get(heap, at - WORD));

	expect(heap, block.at + block.size == at);
	return block;
}

static void mark_filled(const struct heap *heap, unsigned int bin)
{
	const uint64_t filled = txm_load64(heap->tx, &heap->arena->filled);

	if (!(filled >> bin & 1))
		txm_store64(heap->tx, &heap->arena->filled, filled | 1ULL << bin);
}

static void mark_empty(const struct heap *heap, const struct arena *arena, uint64_t bins)
{
	if (bins)
		txm_store64(heap->tx, &arena->filled, txm_load64(heap->tx, &arena->filled) & ~bins);
}

/* Makes @block a free one in this lane's arena. Its neighbours are the caller's care. */
static void enlist(const struct heap *heap, struct block block)
{
	const unsigned int bin = bin_of(block.size);
	const uint64_t head = offset_of(heap, &heap->arena->bins[bin]);
	const uint64_t next = get(heap, head);

	if (next) {
		expect(heap, in_heap(heap, next));
		set(heap, next + BLOCK_BACK, block.at + BLOCK_NEXT);
	} else {
		mark_filled(heap, bin);
	}
	set(heap, head, block.at);
	set(heap, block.at, make_tag(block.at, block.size, BLOCK_FREE));
	set(heap, block.at + BLOCK_NEXT, next);
	set(heap, block.at + BLOCK_BACK, head);
	set(heap, block.at + block.size - WORD, block.size);
}

/* Leaves the bin marked as filled: the mark may be another lane's, and is soon true again. */
static void delist(const struct heap *heap, uint64_t block)
{
	const uint64_t next = get(heap, block + BLOCK_NEXT);
	const uint64_t back = get(heap, block + BLOCK_BACK);

	expect(heap, in_heap(heap, back) && get(heap, back) == block);
	if (next) {
		expect(heap, in_heap(heap, next) && in_heap(heap, next + BLOCK_BACK) &&
		       get(heap, next + BLOCK_BACK) == block + BLOCK_NEXT);
		set(heap, next + BLOCK_BACK, back);
	}
	set(heap, back, next);
}

/* Frees the used or spare block with this tag, and merges it with its free neighbours. */
static void release(const struct heap *heap, uint64_t at, uint64_t tag)
{
	struct block block = { at, tag_size(tag) };
	const uint64_t next = at + block.size, next_tag = get_tag(heap, next);

	if (tag_state(next_tag) == BLOCK_FREE) {
		delist(heap, next);
		block.size += tag_size(next_tag);
	} else {
		set(heap, next, next_tag | TAG_AFTER_FREE);
	}
	if (tag & TAG_AFTER_FREE) {
		const struct block before = free_block_before(heap, at);

		delist(heap, before.at);
		/* Or a second free would find the tag of a used block. */
		set(heap, at, 0);
		block = (struct block){ before.at, before.size + block.size };
	}
	enlist(heap, block);
}

/* Gives @state to @size bytes of a delisted block, or to all if too little would be left. */
static void claim(const struct heap *heap, struct block block, uint64_t size,
		  enum block_state state)
{
	const uint64_t next = block.at + block.size;

	if (block.size < size + MIN_BLOCK) {
		size = block.size;
		set(heap, next, get_tag(heap, next) & ~TAG_AFTER_FREE);
	} else {
		enlist(heap, (struct block){ block.at + size, block.size - size });
	}
	set(heap, block.at, make_tag(block.at, size, state));
}

static uint64_t get_spare(const struct heap *heap, const struct arena *arena, uint64_t *tag)
{
	const uint64_t spare = txm_load64(heap->tx, &arena->spare);

	*tag = spare ? get_tag(heap, spare) : 0;
	expect(heap, !spare || tag_state(*tag) == BLOCK_SPARE);
	return spare;
}

static void release_spare(const struct heap *heap, const struct arena *arena)
{
	uint64_t tag;
	const uint64_t spare = get_spare(heap, arena, &tag);

	if (!spare)
		return;
	release(heap, spare, tag);
	txm_store64(heap->tx, &arena->spare, 0);
}

/* Returns a used block off the front of this lane's spare, or 0. */
static uint64_t cut_spare(const struct heap *heap, uint64_t size)
{
	uint64_t tag, rest = 0;
	const uint64_t spare = get_spare(heap, heap->arena, &tag);

	if (tag_size(tag) < size)
		return 0;
	if (tag_size(tag) < size + MIN_BLOCK) {
		size = tag_size(tag);
	} else {
		rest = spare + size;
		set(heap, rest, make_tag(rest, tag_size(tag) - size, BLOCK_SPARE));
	}
	set(heap, spare, make_tag(spare, size, BLOCK_USED) | (tag & TAG_AFTER_FREE));
	txm_store64(heap->tx, &heap->arena->spare, rest);
	return spare;
}

/* Looks for a block that fits in the lowest bin that has one. Writes nothing. */
static bool search_arena(const struct heap *heap, const struct arena *arena, struct search *search)
{
	uint64_t bins = txm_load64(heap->tx, &arena->filled) & search->bins;

	search->empty = 0;
	for (bins &= ~0ULL << bin_of(search->size); bins; bins &= bins - 1) {
		uint64_t at = txm_load64(heap->tx, &arena->bins[__builtin_ctzll(bins)]);
		unsigned int probes;

		if (!at)
			search->empty |= bins & -bins;
		for (probes = search->probes; at && probes; probes--) {
			search->found = free_block_at(heap, at);
			if (search->found.size >= search->size)
				return true;
			at = get(heap, at + BLOCK_NEXT);
		}
	}
	return false;
}

/* Takes over a whole bin, so that a lane that only allocates seldom meets one that frees. */
static void adopt_bin(const struct heap *heap, const struct arena *from, unsigned int bin)
{
	const uint64_t *head = &heap->arena->bins[bin];
	uint64_t first;

	if (!(SMALL_BINS >> bin & 1) || txm_load64(heap->tx, head))
		return;
	first = txm_load64(heap->tx, &from->bins[bin]);
	if (!first)
		return;
	set(heap, free_block_at(heap, first).at + BLOCK_BACK, offset_of(heap, head));
	txm_store64(heap->tx, &from->bins[bin], 0);
	txm_store64(heap->tx, head, first);
	mark_filled(heap, bin);
}

/* Finds a block in any arena, starting with this lane's, and delists it. */
static bool take_listed(const struct heap *heap, struct search *search)
{
	const size_t own = heap->arena - heap->header->arenas;
	unsigned int i;

	for (i = 0; i < NR_ARENAS; i++) {
		const struct arena *arena = &heap->header->arenas[(own + i) % NR_ARENAS];
		const bool found = search_arena(heap, arena, search);

		mark_empty(heap, arena, search->empty);
		if (!found)
			continue;
		delist(heap, search->found.at);
		if (arena != heap->arena)
			adopt_bin(heap, arena, bin_of(search->found.size));
		return true;
	}
	return false;
}

/* Makes a delisted block out of space that was never used, and any free block before it. */
static bool take_unused(const struct heap *heap, struct search *search)
{
	uint64_t end = txm_load64(heap->tx, &heap->header->end), room;
	struct block block = { end, 0 };

	if (!end) {
		block.at = offset_of(heap, heap->header + 1);
		txm_store64(heap->tx, &heap->header->magic, HEAP_MAGIC);
	} else if (get_tag(heap, end) & TAG_AFTER_FREE) {
		block = free_block_before(heap, end);
	}
	room = txm_size(heap->region) - WORD - block.at;
	if (room < search->size)
		return false;

	if (block.size)
		delist(heap, block.at);
	if (block.size < search->size + SPARE_SIZE)
		block.size = room < search->size + SPARE_SIZE ? room : search->size + SPARE_SIZE;
	end = block.at + block.size;
	set(heap, end, make_tag(end, 0, BLOCK_END) | TAG_AFTER_FREE);
	txm_store64(heap->tx, &heap->header->end, end);
	search->found = block;
	return true;
}

struct refill {
	const struct heap *heap;
	uint64_t size;
};

/* Gives this lane's arena a spare of at least the size. */
static int refill_spare(struct txm_tx *tx, void *arg)
{
	const struct refill *refill = arg;
	const struct heap *heap = refill->heap;
	struct search search = { .size = refill->size, .bins = ~0ULL, .probes = FEW_PROBES };
	unsigned int i;

	release_spare(heap, heap->arena);
	if (!take_listed(heap, &search) && !take_unused(heap, &search)) {
		for (i = 0; i < NR_ARENAS; i++)
			release_spare(heap, &heap->header->arenas[i]);
		search.probes = MANY_PROBES;
		if (!take_listed(heap, &search) && !take_unused(heap, &search))
			return HEAP_FULL;
	}
	claim(heap, search.found, search.size + SPARE_SIZE, BLOCK_SPARE);
	txm_store64(tx, &heap->arena->spare, search.found.at);
	return 0;
}

static uint64_t allocate(const struct heap *heap, uint64_t size)
{
	struct search search = { .size = size, .bins = SMALL_BINS, .probes = FEW_PROBES };
	uint64_t block;

	if (search_arena(heap, heap->arena, &search)) {
		mark_empty(heap, heap->arena, search.empty);
		delist(heap, search.found.at);
		claim(heap, search.found, size, BLOCK_USED);
		return search.found.at;
	}
	block = cut_spare(heap, size);
	if (block) {
		mark_empty(heap, heap->arena, search.empty);
		return block;
	}
	if (txm_all_or_nothing(heap->tx, refill_spare, &(struct refill){ heap, size }))
		return 0;
	return cut_spare(heap, size);
}

const void *txm_alloc(struct txm_tx *tx, size_t size)
{
	struct heap heap;
	uint64_t block;

	if (!open_heap(&heap, tx) || size > txm_size(heap.region))
		return NULL;
	block = allocate(&heap, size < MIN_BLOCK - WORD ? MIN_BLOCK : round_to_words(size) + WORD);
	return block ? heap.base + block + WORD : NULL;
}

const void *txm_zalloc(struct txm_tx *tx, size_t size)
{
	const uint64_t *words = txm_alloc(tx, size);
	size_t i;

	for (i = 0; words && i < round_to_words(size) / WORD; i++)
		txm_store64(tx, &words[i], 0);
	return words;
}

/* The tag of a live object, or 0. */
static uint64_t live_tag(const struct heap *heap, const void *object)
{
	const uint64_t block = offset_of(heap, object) - WORD;
	uint64_t tag;

	if (!in_heap(heap, block) || block < offset_of(heap, heap->header + 1))
		return 0;
	tag = get(heap, block);
	return tag_is_sealed(block, tag) && tag_state(tag) == BLOCK_USED ? tag : 0;
}

int txm_free(struct txm_tx *tx, const void *object)
{
	struct heap heap;
	uint64_t tag;

	if (!object)
		return 0;
	tag = open_heap(&heap, tx) ? live_tag(&heap, object) : 0;
	if (!tag)
		return -EINVAL;
	release(&heap, offset_of(&heap, object) - WORD, tag);
	return 0;
}

size_t txm_usable_size(struct txm_tx *tx, const void *object)
{
	struct heap heap;
	const uint64_t tag = object && open_heap(&heap, tx) ? live_tag(&heap, object) : 0;

	return tag ? (size_t)tag_size(tag) - WORD : 0;
}
