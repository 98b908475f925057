/* SPDX-License-Identifier: GPL-2.0 */
/* The entries of a client's logs: checking them, and splitting them by unit. */
#ifndef TXMEM_CORE_LOG_H
#define TXMEM_CORE_LOG_H

#include "core.h"

int txmem_entry_check(const struct txmem_word *entry, u64 size, bool read);
int txmem_log_inspect(const struct txmem_core *core, struct txmem_commit *commit);
int txmem_log_split(const struct txmem_core *core, struct txmem_commit *commit, u32 *cursor,
		    u32 count);

static inline u8 txmem_word_skip(const struct txmem_word *word)
{
	return word->offset >> TXMEM_SKIP_SHIFT;
}

static inline bool txmem_is_span(const struct txmem_word *entry)
{
	return entry->offset >= TXMEM_SPAN(0);
}

static inline u32 txmem_span_words(const struct txmem_word *span)
{
	return (u16)(span->offset >> TXMEM_SPAN_SHIFT);
}

/* TXMEM_ADD, TXMEM_AT_LEAST, TXMEM_AT_MOST or zero. */
static inline u64 txmem_entry_kind(const struct txmem_word *entry)
{
	return entry->offset & (TXMEM_ADD | TXMEM_AT_LEAST | TXMEM_AT_MOST);
}

/* These are for an entry that has been checked. */

static inline u64 txmem_entry_offset(const struct txmem_word *entry)
{
	return entry->offset % TXMEM_MAX_SIZE;
}

/* A span is masked to its block, for the reason that map.h gives. */
static inline u32 txmem_entry_words(const struct txmem_word *entry)
{
	const u32 room = TXMEM_MAX_SPAN_WORDS - entry->offset % TXMEM_SPAN_BLOCK / TXMEM_WORD_SIZE;

	if (!txmem_is_span(entry))
		return 1;
	return array_index_nospec(txmem_span_words(entry) - 1, room) + 1;
}

static inline u64 txmem_first_line(const struct txmem_word *entry)
{
	return txmem_entry_offset(entry) / TXMEM_LINE_SIZE;
}

/* The lines that it touches, which is what it costs a unit. */
static inline u32 txmem_entry_lines(const struct txmem_word *entry)
{
	if (likely(!txmem_is_span(entry)))
		return 1;
	return DIV_ROUND_UP(entry->offset % TXMEM_LINE_SIZE +
			    txmem_entry_words(entry) * TXMEM_WORD_SIZE, TXMEM_LINE_SIZE);
}

/* In a write log: how many of the entries that follow this one are its data. */
static inline u32 txmem_entry_data(const struct txmem_word *entry)
{
	return txmem_is_span(entry) ? TXMEM_SPAN_DATA(txmem_entry_words(entry)) : 0;
}

static inline u64 txmem_size(const struct txmem_core *core)
{
	/* Pairs with the release in move_in(). */
	return smp_load_acquire(&core->size);
}

/* The number of the word at @offset, or a huge one if that is unaligned or no plain offset. */
static __always_inline u64 txmem_word_number(u64 offset)
{
	return offset >> 3 | offset << 61;
}

/* Comes before a check or a split. All entries count as words until a span is met. */
static __always_inline void txmem_log_start(struct txmem_commit *commit)
{
	commit->units = 0;
	commit->work = commit->nr_reads + commit->nr_writes;
	commit->words_read = commit->nr_reads;
	commit->words_written = commit->nr_writes;
}

/*
 * Most commits are a few plain words on one or two units. A survey of their
 * offsets, which costs little beside their copy, shows whether that is so and
 * then stands for their check.
 */
struct txmem_survey {
	u64 highest;
	u64 in_any;	/* bits */
	u64 in_all;
};

#define TXMEM_SURVEY_INIT	{ .in_all = U64_MAX }

static __always_inline void txmem_survey_add(struct txmem_survey *survey, u64 offset)
{
	survey->highest = max(survey->highest, offset);
	survey->in_any |= offset;
	survey->in_all &= offset;
}

/**
 * txmem_survey_end() - check a short commit's entries and find its units
 * @survey: has been given all of the entries
 * @core: the region
 * @commit: has at most %TXMEM_STEP_WORDS entries, and has been through txmem_log_start()
 *
 * Most such commits are never queued, so the sequencer splits the ones that are.
 *
 * Return: as txmem_log_split().
 */
static __always_inline int txmem_survey_end(const struct txmem_survey *survey,
					    const struct txmem_core *core,
					    struct txmem_commit *commit)
{
	/* With a power of two of units, a word's unit is some bits of its offset. */
	const u32 shift = core->stripe_shift, mask = core->nr_units - 1;
	const u32 high = survey->in_any >> shift & mask, low = survey->in_all >> shift & high;
	const u32 varying = high ^ low;

	if (unlikely(survey->highest >= txmem_size(core) || survey->in_any % TXMEM_WORD_SIZE ||
		     mask & (mask + 1) || varying & (varying - 1)))
		return txmem_log_inspect(core, commit);
	commit->units = BIT_ULL(low) | BIT_ULL(high);
	return 0;
}

/* The same, for entries that were copied without a survey. */
static __always_inline int txmem_log_check(const struct txmem_core *core,
					   struct txmem_commit *commit)
{
	const struct txmem_word *entry = commit->words;
	const struct txmem_word *end = entry + commit->nr_reads + commit->nr_writes;
	struct txmem_survey survey = TXMEM_SURVEY_INIT;

	txmem_log_start(commit);
	for (; entry < end; entry++)
		txmem_survey_add(&survey, entry->offset);
	return txmem_survey_end(&survey, core, commit);
}

#endif
