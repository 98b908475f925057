/* SPDX-License-Identifier: GPL-2.0 */
/* What clients saw in a run, and its check against a serial replay. */
#ifndef NATIVE_HISTORY_H
#define NATIVE_HISTORY_H

#include "core/core.h"
#include "reference.h"

/*
 * Clients use the first words of each page. Their accesses gather round the slots
 * among those. Slots n and n + 32 share a line.
 */
#define PAGE_WORDS	32
#define NR_SLOTS	64
#define REGION_PAGES	8
#define REGION_SIZE	(REGION_PAGES * PAGE_SIZE)

static inline u64 slot_offset(u32 slot)
{
	return slot % REGION_PAGES * PAGE_SIZE + slot / REGION_PAGES % 4 * TXMEM_LINE_SIZE +
	       slot / 32 * TXMEM_WORD_SIZE;
}

/* A commit as its client knows it. */
struct record {
	u64 id;
	bool passed;
	u64 conflict;
	u64 winner;
	u32 nr_reads;
	u32 nr_writes;
	struct txmem_word words[];
};

/* The highest ID that anybody has been told, by a commit's return or as a snapshot. */
u64 history_known(void);
void history_tell(u64 id);

/* Takes over the record of a commit that has returned. */
void history_add(struct record *record);
/* A body was shown @word as part of the state after the commit @snapshot. */
void history_saw(u64 snapshot, const struct txmem_word *word);

/* Checks the history against the idle core, and forgets it. Returns the writes made. */
u64 history_check(const struct txmem_core *core);

#endif
