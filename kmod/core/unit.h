/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A commit unit's work on one part. The caller holds the unit, with preemption
 * off. Claims are those of "Kilo TM Correctness"; docs/design.md lists them.
 *
 * Each stage takes a budget of words, and can be resumed from the part's
 * cursor. A NULL budget has no limit.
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
enum txmem_vote txmem_unit_examine(struct txmem_core *core, struct txmem_commit *commit,
				   u32 unit, int *budget);
bool txmem_unit_speculate(struct txmem_core *core, struct txmem_commit *commit, u32 unit,
			  int *budget);
void txmem_unit_oppose(struct txmem_core *core, struct txmem_commit *commit, u32 unit);

/* Whether memory still has the value that the client read. */
static __always_inline bool txmem_word_holds(const void *data, const struct txmem_word *word)
{
	u64 value = READ_ONCE(*(const u64 *)(data + txmem_word_offset(word)));

	if (likely(value == word->value) || txmem_broken("no_validation"))
		return true;
	return txmem_word_skip(word) &&
	       txmem_bytes_equal(value, word->value, txmem_word_skip(word));
}

/* Validates by value, from the word @i on. */
static __always_inline enum txmem_vote txmem_unit_compare(struct txmem_core *core,
							  struct txmem_commit *commit, u32 unit,
							  u32 i, enum txmem_access kind,
							  int *budget)
{
	const void *data = READ_ONCE(core->data);
	enum txmem_vote vote = TXMEM_VOTE_PASS;

	for (; i != TXMEM_END; i = commit->next[i]) {
		if (budget && --*budget < 0) {
			vote = TXMEM_VOTE_LATER;
			break;
		}
		trace_txmem_access(core, commit, unit, i, kind);
		if (unlikely(!txmem_word_holds(data, &commit->words[i]))) {
			vote = TXMEM_VOTE_FAIL;
			break;
		}
	}
	commit->parts[unit].cursor = i;
	return vote;
}

/* Claim 5: the vote comes after all of the unit's validation. */
static __always_inline void txmem_unit_vote(struct txmem_core *core, struct txmem_commit *commit,
					    u32 unit, enum txmem_vote vote, bool speculated)
{
	trace_txmem_vote(core, commit, unit, vote == TXMEM_VOTE_PASS, speculated);
	if (unlikely(vote != TXMEM_VOTE_PASS))
		txmem_unit_oppose(core, commit, unit);
}

static __always_inline void txmem_word_write(void *data, u64 *stamps,
					     const struct txmem_word *word, u64 id)
{
	u64 offset = txmem_word_offset(word);

	if (!txmem_broken("value_before_stamp"))
		WRITE_ONCE(stamps[offset / TXMEM_LINE_SIZE], id);
	/* Pairs with the reader's barrier in the contract in <linux/txmem.h>. */
	smp_wmb();
	if (likely(!txmem_word_skip(word)))
		WRITE_ONCE(*(u64 *)(data + offset), word->value);
	else
		txmem_bytes_write(data + offset, word->value, txmem_word_skip(word));
	if (txmem_broken("value_before_stamp")) {
		cpu_relax();
		WRITE_ONCE(stamps[offset / TXMEM_LINE_SIZE], id);
	}
}

/* Claim 3: called only after a passing outcome. Returns the word to go on from. */
static __always_inline u32 txmem_unit_write_back(struct txmem_core *core,
						 struct txmem_commit *commit, u32 unit, u32 from,
						 int *budget)
{
	u64 *stamps = READ_ONCE(core->stamps);
	void *data = READ_ONCE(core->data);
	const u64 id = commit->id;
	u32 i;

	for (i = from; i != TXMEM_END && (!budget || --*budget >= 0); i = commit->next[i]) {
		txmem_word_write(data, stamps, &commit->words[i], id);
		trace_txmem_access(core, commit, unit, i, TXMEM_ACCESS_WRITE);
	}
	if (unlikely(READ_ONCE(core->watchers)))
		txmem_env_changed(core, commit, from, i);
	if (i == TXMEM_END) {
		core->units[unit].written = id;
		txmem_count(&core->units[unit].commits);
		trace_txmem_write_back(core, commit, unit);
	}
	return i;
}

#endif
