// SPDX-License-Identifier: MIT
/*
 * Moving a cache as it is. Storing its entries anew would lose their order of eviction, and
 * some of the entries if it is full. They link to each other from the cache's start, so only
 * the tags and the free lists of its pool depend on where it lies.
 */
#include "../../../lib/cache/cache.h"
#include "../progress.h"
#include "innards.h"

#define PAGE_BYTES	((uint64_t)PAGE_BUCKETS * WORD)
/* What one transaction writes, or else one block. */
#define STEP_BYTES	(64U << 10)

/* Places count from the start of the cache. */
struct relocation {
	const char *old, *new;
	uint64_t old_offset, new_offset;	/* in their regions */
	uint64_t budget;
	uint64_t at, next;
};

static uint64_t old_word(const struct relocation *move, uint64_t at)
{
	return *(const uint64_t *)(move->old + at);
}

static uint64_t moved(const struct relocation *move, uint64_t link)
{
	return link ? link - move->old_offset + move->new_offset : 0;
}

static void copy(struct txm_tx *tx, const struct relocation *move, uint64_t at, uint64_t length)
{
	txm_write(tx, move->new + at, move->old + at, (size_t)length);
}

static void store(struct txm_tx *tx, const struct relocation *move, uint64_t at, uint64_t word)
{
	txm_store64(tx, (const uint64_t *)(move->new + at), word);
}

static void copy_pool_header(struct txm_tx *tx, const struct relocation *move, uint64_t at)
{
	struct heap_header header;
	struct arena *arena;
	unsigned int bin;

	memcpy(&header, move->old + at, sizeof(header));
	header.end = moved(move, header.end);
	for (arena = header.arenas; arena < header.arenas + NR_ARENAS; arena++)
		for (bin = 0; bin < NR_BINS; bin++)
			arena->bins[bin] = moved(move, arena->bins[bin]);
	txm_write(tx, move->new + at, &header, sizeof(header));
}

/* What a free block once held stays behind. A bound of zero is no bound, as in release 1.0. */
static uint64_t copy_block(struct txm_tx *tx, const struct relocation *move, uint64_t at,
			   uint64_t *written)
{
	const uint64_t tag = old_word(move, at), size = tag_size(tag);

	store(tx, move, at,
	      make_tag(move->new_offset + at, size, tag_state(tag)) | (tag & TAG_AFTER_FREE));
	*written += tag_state(tag) == POOL_TAKEN ? size : MIN_BLOCK;
	if (tag_state(tag) == POOL_TAKEN)
		copy(tx, move, at + WORD, size - WORD);
	if (tag_state(tag) == BLOCK_FREE) {
		store(tx, move, at + BLOCK_NEXT, moved(move, old_word(move, at + BLOCK_NEXT)));
		store(tx, move, at + BLOCK_BACK, moved(move, old_word(move, at + BLOCK_BACK)));
		store(tx, move, at + BLOCK_BOUND, 0);
		store(tx, move, at + size - WORD, size);
	}
	return MAX(size, WORD);
}

/* Returns the length of the part at @at, and counts what it writes of that. */
static uint64_t copy_part(struct txm_tx *tx, const struct relocation *move, uint64_t at,
			  uint64_t *written)
{
	const uint64_t table = table_for(move->budget), pool = pool_for(move->budget);
	const uint64_t *ready = ((const struct txm_cache *)move->old)->ready;
	const uint64_t page = (at - table) / PAGE_BYTES;

	if (!at) {
		copy(tx, move, 0, table);
		return table;
	}
	if (at > pool)
		return copy_block(tx, move, at, written);
	if (at == pool) {
		copy_pool_header(tx, move, at);
		return sizeof(struct heap_header);
	}
	if (ready[page / 64] >> page % 64 & 1) {
		copy(tx, move, at, PAGE_BYTES);
		*written += PAGE_BYTES;
	}
	return PAGE_BYTES;
}

static int copy_step(struct txm_tx *tx, void *arg)
{
	struct relocation *move = arg;
	uint64_t written = 0;

	for (move->next = move->at; move->next < cache_size(move->budget) && written < STEP_BYTES;)
		move->next += copy_part(tx, move, move->next, &written);
	return 0;
}

int relocate_cache(struct txm_region *new_region, const void *new, struct txm_region *old_region,
		   const void *old)
{
	struct relocation move = {
		.old = old, .old_offset = (const char *)old - (const char *)txm_root(old_region),
		.new = new, .new_offset = (const char *)new - (const char *)txm_root(new_region),
		.budget = ((const struct txm_cache *)old)->budget,
	};
	int err = 0;

	for (; !err && move.at < cache_size(move.budget); move.at = move.next) {
		show_progress("compacting", move.new_offset + move.at, txm_size(new_region));
		err = txm_atomically(new_region, copy_step, &move);
	}
	return err;
}
