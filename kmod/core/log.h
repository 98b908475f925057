/* SPDX-License-Identifier: GPL-2.0 */
/* Checking a client's logs and splitting them by unit. Inline: every commit pays for it. */
#ifndef TXMEM_CORE_LOG_H
#define TXMEM_CORE_LOG_H

#include "core.h"

static inline u64 txmem_word_offset(const struct txmem_word *word)
{
	return word->offset & TXMEM_OFFSET_MASK;
}

static inline u8 txmem_word_skip(const struct txmem_word *word)
{
	return word->offset >> TXMEM_SKIP_SHIFT;
}

static inline u64 txmem_size(const struct txmem_core *core)
{
	/* Pairs with the release in txmem_memory_resize(). */
	return smp_load_acquire(&core->size);
}

static __always_inline int txmem_word_check(const struct txmem_word *word, u64 size)
{
	if (likely(word->offset < size && !(word->offset % TXMEM_WORD_SIZE)))
		return 0;
	if (word->offset % TXMEM_WORD_SIZE || txmem_word_skip(word) == 0xff)
		return -EINVAL;
	return txmem_word_offset(word) < size ? 0 : -ERANGE;
}

/**
 * txmem_log_check() - check a short commit's words and find its units
 * @core: the region
 * @commit: has its words and its counts, at most %TXMEM_STEP_WORDS in all
 *
 * Most such commits are never queued, so the sequencer splits the ones that are.
 *
 * Return: as txmem_log_split().
 */
static __always_inline int txmem_log_check(const struct txmem_core *core,
					   struct txmem_commit *commit)
{
	const struct txmem_word *word = commit->words;
	const struct txmem_word *end = word + commit->nr_reads + commit->nr_writes;
	const u32 shift = core->stripe_shift - 3, nr_units = core->nr_units;
	const u64 size = txmem_size(core);
	u64 units = 0;

	for (; word < end; word++) {
		/* The word's number, or a huge one if it is unaligned or skips bytes. */
		u64 number = word->offset >> 3 | word->offset << 61;

		if (unlikely(number >= size / TXMEM_WORD_SIZE)) {
			int err = txmem_word_check(word, size);

			if (err)
				return err;
			number = txmem_word_offset(word) / TXMEM_WORD_SIZE;
		}
		units |= BIT_ULL((u32)(number >> shift) % nr_units);
	}
	commit->units = units ?: 1;
	return 0;
}

static __always_inline struct txmem_part *txmem_part_of(struct txmem_commit *commit,
							u64 *units, u32 unit)
{
	struct txmem_part *part = &commit->parts[unit];

	if (!(*units & BIT_ULL(unit))) {
		*units |= BIT_ULL(unit);
		part->reads = TXMEM_END;
		part->writes = TXMEM_END;
	}
	return part;
}

/**
 * txmem_log_split() - check a range of a commit's words and chain them by unit
 * @core: the region
 * @commit: has its words, its counts, and a @units that started as zero
 * @from: the first word
 * @to: the one after the last
 *
 * Chains grow at the front, so a long log is given in ranges from its end
 * backwards. Each chain is then in log order, and the later of two writes wins.
 *
 * Return: 0, -EINVAL for a malformed word, or -ERANGE for one outside the region.
 */
static inline int txmem_log_split(const struct txmem_core *core, struct txmem_commit *commit,
				  u32 from, u32 to)
{
	const struct txmem_word *words = commit->words;
	const u32 nr_reads = commit->nr_reads;
	const u64 size = txmem_size(core);
	u64 units = commit->units;
	u32 *next = commit->next;
	u32 i;

	for (i = to; i-- > from;) {
		int err = txmem_word_check(&words[i], size);
		struct txmem_part *part;
		u32 *chain;

		if (unlikely(err))
			return err;
		part = txmem_part_of(commit, &units,
				     txmem_unit_of(core, txmem_word_offset(&words[i])));
		chain = i < nr_reads ? &part->reads : &part->writes;
		next[i] = *chain;
		*chain = i;
	}
	/* An empty commit still needs a unit to carry it to retirement. */
	if (unlikely(!units))
		txmem_part_of(commit, &units, 0);
	commit->units = units;
	return 0;
}

#endif
