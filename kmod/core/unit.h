/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A commit unit's work. The caller holds the unit, with preemption off. Claims
 * are those of "Kilo TM Correctness"; docs/internals/design.md lists them.
 *
 * The calls for a queued part take a budget of words, and can be resumed from
 * the part's cursor.
 */
#ifndef TXMEM_CORE_UNIT_H
#define TXMEM_CORE_UNIT_H

#include "log.h"

enum txmem_vote {
	TXMEM_VOTE_LATER,	/* the budget ran out */
	TXMEM_VOTE_PASS,
	TXMEM_VOTE_FAIL,	/* the cursor is at the word that changed */
};

bool txmem_bytes_equal(u64 a, u64 b, u8 skip);
void txmem_bytes_write(u8 *to, u64 value, u8 skip);
void txmem_unit_oppose(struct txmem_core *core, struct txmem_commit *commit,
		       const struct txmem_word *word);

bool txmem_unit_speculate(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			  int *budget);
enum txmem_vote txmem_unit_examine(struct txmem_core *core, struct txmem_commit *commit,
				   u32 unit, int *budget);
u32 txmem_unit_write_back(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			  u32 from, int *budget);

/* Whether memory still has the value that the client read. */
static __always_inline bool txmem_word_holds(const void *data, const struct txmem_word *word)
{
	u64 value = READ_ONCE(*(const u64 *)(data + txmem_word_offset(word)));

	if (likely(value == word->value))
		return true;
	return txmem_word_skip(word) &&
	       txmem_bytes_equal(value, word->value, txmem_word_skip(word));
}

static __always_inline void txmem_word_write(struct txmem_core *core, void *data, u64 *stamps,
					     const struct txmem_word *word, u64 id)
{
	const u64 offset = txmem_word_offset(word);
	const u8 skip = txmem_word_skip(word);

	WRITE_ONCE(stamps[offset / TXMEM_LINE_SIZE], id);
	/* Pairs with the reader's barrier in the contract in <linux/txmem.h>. */
	smp_wmb();
	if (likely(!skip))
		WRITE_ONCE(*(u64 *)(data + offset), word->value);
	else
		txmem_bytes_write(data + offset, word->value, skip);
	if (unlikely(READ_ONCE(core->watchers)))
		txmem_env_changed(core, word);
}

/* The unit has written all of its share. */
static __always_inline void txmem_unit_written(struct txmem_core *core,
					       const struct txmem_commit *commit, u32 u)
{
	struct txmem_unit *unit = &core->units[u];

	unit->written = commit->id;
	txmem_count(&unit->commits);
	trace_txmem_write_back(core, commit, u);
}

#endif
