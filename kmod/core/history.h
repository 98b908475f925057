/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A unit's history: a ring of what it has overwritten, which clients map read-only.
 * Only the unit's driver writes it. The module never reads a record, and does not
 * know who does, so no reader can hold a writer up.
 */
#ifndef TXMEM_CORE_HISTORY_H
#define TXMEM_CORE_HISTORY_H

#include "core.h"

/*
 * Returns how much zeroed memory the host must put at txmem_core.history. Rings of
 * no size drop a word's record in txmem_history.before, which saves a branch.
 */
static inline u64 txmem_history_shape(struct txmem_core *core, u64 ring_size)
{
	core->status->ring_size = ring_size;
	core->history_stride = sizeof(struct txmem_history) + ring_size;
	core->history_mask = ring_size ? ring_size - 1 : 0;
	return core->nr_units * core->history_stride;
}

static __always_inline struct txmem_history *txmem_history_of(const struct txmem_core *core,
							      u32 unit)
{
	return core->history + unit * core->history_stride;
}

/* Not memcpy(): a client that loads one word and no stamp must still get it whole. */
static __always_inline void txmem_copy_words(u64 *to, const u64 *from, u32 count)
{
	for (; count >= 8; count -= 8, to += 8, from += 8) {
		WRITE_ONCE(to[0], READ_ONCE(from[0]));
		WRITE_ONCE(to[1], READ_ONCE(from[1]));
		WRITE_ONCE(to[2], READ_ONCE(from[2]));
		WRITE_ONCE(to[3], READ_ONCE(from[3]));
		WRITE_ONCE(to[4], READ_ONCE(from[4]));
		WRITE_ONCE(to[5], READ_ONCE(from[5]));
		WRITE_ONCE(to[6], READ_ONCE(from[6]));
		WRITE_ONCE(to[7], READ_ONCE(from[7]));
	}
	while (count--)
		WRITE_ONCE(*to++, READ_ONCE(*from++));
}

/*
 * Records up to TXMEM_MAX_RECORD_WORDS @old words that commit @id is about to write. A write
 * barrier must follow, before the words change and before the next record.
 */
static __always_inline void txmem_record(const struct txmem_core *core, const u64 *old,
					 u64 offset, u32 words, u64 id)
{
	struct txmem_history *history = txmem_history_of(core, txmem_unit_of(core, offset));
	const u64 head = history->head + TXMEM_RECORD_SIZE(words);
	void *end = (void *)(history + 1) + (head & core->history_mask);
	struct txmem_record *record = end - sizeof(*record);

	txmem_copy_words(end - TXMEM_RECORD_SIZE(words), old, words);
	WRITE_ONCE(record->offset, offset | (u64)(words - 1) << TXMEM_SPAN_SHIFT);
	WRITE_ONCE(record->id, id);
	/* Pairs with the reader's acquire in the contract in <linux/txmem.h>. */
	smp_store_release(&history->head, head);
}

#endif
