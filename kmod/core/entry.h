/* SPDX-License-Identifier: GPL-2.0 */
/* What a checked log entry does to memory. Only the plain word is inline. */
#ifndef TXMEM_CORE_ENTRY_H
#define TXMEM_CORE_ENTRY_H

#include "history.h"
#include "log.h"

u64 txmem_stamped_after(const struct txmem_core *core, const struct txmem_word *entry, u64 id,
			u64 *offset);
bool txmem_value_holds(const struct txmem_word *entry, u64 value);
bool txmem_other_holds(const struct txmem_core *core, const struct txmem_word *entry);
void txmem_entry_write(const struct txmem_core *core, const struct txmem_word *entry, u64 id);

static __always_inline bool txmem_is_plain(const struct txmem_word *entry)
{
	return likely(entry->offset < TXMEM_MAX_SIZE);
}

/* Whether memory still has what the client read. */
static __always_inline bool txmem_entry_holds(const struct txmem_core *core,
					      const struct txmem_map *map,
					      const struct txmem_word *entry)
{
	if (txmem_is_plain(entry))
		return txmem_load(map, entry->offset) == entry->value;
	return txmem_other_holds(core, entry);
}

static __always_inline void txmem_word_write(const struct txmem_core *core,
					     const struct txmem_map *map,
					     const struct txmem_word *word, u64 id)
{
	const u64 offset = word->offset;
	const struct txmem_page *page = txmem_page_at(map, offset);
	u64 *to = txmem_word_in(page, offset), *stamp = txmem_stamp_in(page, offset);

	txmem_record(core, to, offset, 1, id);
	WRITE_ONCE(*stamp, id);
	/* Pairs with the reader's barriers in the contract in <linux/txmem.h>. */
	smp_wmb();
	WRITE_ONCE(*to, word->value);
}

#endif
