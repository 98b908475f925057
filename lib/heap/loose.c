// SPDX-License-Identifier: MIT
#include "../base/presence.h"
#include "heap.h"
#include "loose.h"

#define LOOSE(at, field)	((at) + offsetof(struct loose, field))

static struct heap heap_of(struct txm_tx *tx)
{
	struct heap heap;

	if (!find_heap(&heap, tx))
		txm_cancel(tx, -EUCLEAN);
	heap.arena = arena_at(&heap, txm_own_lane(tx));
	return heap;
}

/* Each object names the one link to it, so a walk that checks this never goes in a circle. */
static uint64_t follow(const struct heap *heap, uint64_t link)
{
	const uint64_t at = get(heap, link);

	expect(heap, !at || (in_heap(heap, at) && get(heap, LOOSE(at, back)) == link));
	return at;
}

void txm_loose_add(struct txm_tx *tx, const struct loose *object)
{
	const struct heap heap = heap_of(tx);
	const uint64_t at = txm_offset_of(tx, object), next = follow(&heap, HEADER(&heap, loose));

	set(&heap, LOOSE(at, next), next);
	set(&heap, LOOSE(at, back), HEADER(&heap, loose));
	set(&heap, HEADER(&heap, loose), at);
	if (next)
		set(&heap, LOOSE(next, back), LOOSE(at, next));
}

void txm_loose_remove(struct txm_tx *tx, const struct loose *object)
{
	const struct heap heap = heap_of(tx);
	const uint64_t at = txm_offset_of(tx, object), back = get(&heap, LOOSE(at, back));
	const uint64_t next = follow(&heap, LOOSE(at, next));

	expect(&heap, in_heap(&heap, back) && get(&heap, back) == at);
	set(&heap, back, next);
	if (next)
		set(&heap, LOOSE(next, back), back);
}

void txm_loose_free(struct txm_tx *tx, const struct loose *object)
{
	struct heap heap = heap_of(tx);
	const uint64_t block = txm_offset_of(tx, object) - WORD, tag = get_tag(&heap, block);

	expect(&heap, tag_state(tag) == BLOCK_USED);
	txm_loose_remove(tx, object);
	txm_store64(tx, &object->state, 0);
	txm_release_block(&heap, block, tag);
	txm_count_listed(&heap);
}

bool txm_loose_is_abandoned(struct txm_tx *tx, const struct loose *object)
{
	const struct txm_file *file = tx->run->region->file;
	const uint64_t state = txm_load64(tx, &object->state);

	if (phase_of(state) == LOOSE_DRAFT)
		return !txm_is_present(file, txm_load64(tx, &object->presence));
	if (phase_of(state) != LOOSE_RETIRED)
		txm_cancel(tx, -EUCLEAN);
	/* One that only this attempt has retired can still get viewers. */
	return txm_peek(tx, txm_offset_of(tx, &object->state)) == state &&
	       !txm_is_pinned(file, version_of(state));
}

unsigned int txm_loose_sweep(struct txm_tx *tx, unsigned int most)
{
	unsigned int freed = 0;
	struct heap heap;
	uint64_t link, at;

	if (!find_heap(&heap, tx))
		return 0;
	for (link = HEADER(&heap, loose); freed < most && (at = follow(&heap, link));) {
		const struct loose *object = (const void *)(tx->base + at);

		if (txm_loose_is_abandoned(tx, object)) {
			txm_loose_free(tx, object);
			freed++;
		} else {
			link = LOOSE(at, next);
		}
	}
	return freed;
}
