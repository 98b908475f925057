// SPDX-License-Identifier: MIT
/*
 * Finding the blocks that offsets lie in.
 *
 * A walk from the first block would lose its footing whenever writers merge the
 * block that it stands on, and would end at the first damage. But the tag of a used
 * block never outlives it, so the nearest one below an offset is a safe start.
 */
#include "../run/run.h"
#include "heap.h"
#include "survey.h"

#define STEP_ORDER	7	/* a step has 2^7 units, and half as many after each conflict */
#define STEP_ATTEMPTS	100
#define WORDS_PER_UNIT	64	/* in the search for a tag */
/* Spares are few, and free blocks never touch. */
#define MAX_UNUSED_RUN	(2 * NR_ARENAS + 1)

struct stepper {
	txm_step_fn *step;
	void *arg;
	unsigned int units;
};

static int take_step(struct txm_tx *tx, void *arg)
{
	const unsigned int attempt = txm_attempt(tx);
	struct stepper *stepper = arg;

	if (attempt > STEP_ATTEMPTS)
		return -EBUSY;
	stepper->units = 1U << (STEP_ORDER - MIN(attempt - 1, STEP_ORDER));
	return stepper->step(tx, stepper->units, stepper->arg);
}

bool txm_walk(struct txm_region *region, txm_step_fn *step, void *arg)
{
	/* Nothing has more pieces than the region has words, so this rules out a loop. */
	const uint64_t limit = txm_current_size(region) / WORD;
	struct stepper stepper = { step, arg, 0 };
	int result = WALK_ON;
	uint64_t done;

	for (done = 0; result == WALK_ON && done <= limit; done += stepper.units)
		result = txm_run_meekly(region, take_step, &stepper);
	return result == WALK_DONE;
}

struct hunt {
	struct txm_place *place;
	uint64_t at;			/* the word to try as a tag next */
	uint64_t gap_start, gap_end;	/* the last hunt found no object between these */
};

static void place_in_header(const struct heap *heap, struct txm_place *place)
{
	const uint64_t offset = place->offset;
	size_t arena;

	place->kind = TXM_PLACE_HEAP;
	if (offset < HEADER(heap, arenas)) {
		place->part = offset < HEADER(heap, roots) || offset >= HEADER(heap, loose) ?
			      TXM_PART_HEADER : TXM_PART_DIRECTORY;
		return;
	}
	place->arena = (unsigned int)((offset - HEADER(heap, arenas)) / sizeof(struct arena));
	arena = arena_at(heap, place->arena);
	place->part = offset >= ARENA(arena, filled) && offset < bin_at(arena, NR_BINS) ?
		      TXM_PART_BINS : TXM_PART_ARENA;
}

static int place_in_block(struct txm_place *place, uint64_t block, enum block_state state)
{
	if (place->offset < block + WORD) {
		place->kind = TXM_PLACE_HEAP;
		place->part = TXM_PART_TAG;
	} else if (state == BLOCK_USED) {
		place->kind = TXM_PLACE_UNNAMED;
		place->object = block + WORD;
	} else {
		place->kind = TXM_PLACE_FREE;
	}
	return WALK_DONE;
}

static bool is_used_tag(uint64_t block, uint64_t tag)
{
	return tag_state(tag) == BLOCK_USED && tag_is_sealed(block, tag);
}

/* Unlogged, since the words on the way are the very ones that writers fight over. */
static bool seems_used(const struct heap *heap, uint64_t block)
{
	const uint64_t tag = txm_peek(heap->tx, (size_t)block), next = block + tag_size(tag);

	/* Enough random data has a word that passes for a tag, but no two that agree. */
	return is_used_tag(block, tag) && in_heap(heap, next) &&
	       tag_is_sealed(next, txm_peek(heap->tx, (size_t)next));
}

/* Returns whether the hunt has reached a used block, or the first one. */
static bool go_back(const struct heap *heap, struct hunt *hunt, unsigned int words)
{
	for (; hunt->at > first_block(heap); words--) {
		if (seems_used(heap, hunt->at) && is_used_tag(hunt->at, get(heap, hunt->at)))
			break;
		if (!words)
			return false;
		if (hunt->at > hunt->gap_start && hunt->at <= hunt->gap_end)
			hunt->at = hunt->gap_start;
		else
			hunt->at -= WORD;
	}
	return true;
}

static int go_forward(const struct heap *heap, struct hunt *hunt, unsigned int objects)
{
	unsigned int unused = 0;
	uint64_t block, tag;

	for (block = hunt->at;; block += tag_size(tag)) {
		tag = get_tag(heap, block);
		if (tag_state(tag) == BLOCK_END || hunt->place->offset < block + tag_size(tag))
			return place_in_block(hunt->place, block, tag_state(tag));
		unused = tag_state(tag) == BLOCK_USED ? 0 : unused + 1;
		expect(heap, tag_size(tag) >= MIN_BLOCK && unused <= MAX_UNUSED_RUN);
		if (unused)
			continue;
		hunt->at = block;
		if (!objects--)
			return WALK_ON;
	}
}

static int hunt_step(struct txm_tx *tx, unsigned int units, void *arg)
{
	struct hunt *hunt = arg;
	const uint64_t offset = hunt->place->offset;
	struct heap heap;
	uint64_t end;

	/* Where nothing was ever allocated, a program may keep data of its own. */
	if (!find_heap(&heap, tx) || !get(&heap, HEADER(&heap, magic)) ||
	    !in_heap(&heap, offset - offset % WORD))
		return WALK_DONE;
	if (offset < first_block(&heap)) {
		place_in_header(&heap, hunt->place);
		return WALK_DONE;
	}
	/* What was never used may be most of the region, and needs no search. */
	if (offset >= txm_peek(tx, HEADER(&heap, end))) {
		end = get(&heap, HEADER(&heap, end));
		expect(&heap, tag_state(get_tag(&heap, end)) == BLOCK_END);
		if (offset >= end)
			return place_in_block(hunt->place, end, BLOCK_END);
	}
	if (!go_back(&heap, hunt, units * WORDS_PER_UNIT))
		return WALK_ON;
	return go_forward(&heap, hunt, units);
}

void txm_survey_heap(struct txm_region *region, struct txm_place *places, size_t count)
{
	struct hunt hunt = {};

	for (hunt.place = places; hunt.place < places + count; hunt.place++) {
		const uint64_t word = hunt.place->offset - hunt.place->offset % WORD;

		if (hunt.place->offset < region->config.root_size) {
			hunt.place->kind = TXM_PLACE_ROOT_AREA;
			continue;
		}
		hunt.at = word;
		txm_walk(region, hunt_step, &hunt);
		/* So that all hunts together pass no word twice. */
		hunt.gap_start = hunt.at;
		hunt.gap_end = word;
	}
}
