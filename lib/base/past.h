/* SPDX-License-Identifier: MIT */
/*
 * A reader's private table of what words were at its snapshot, for the lines that have
 * been written since. It is filled from the units' history, and outlasts their rings.
 */
#ifndef TXM_PAST_H
#define TXM_PAST_H

#include "handle.h"
#include "log.h"
#include "stamps.h"

#define TXM_LINE_WORDS	(TXMEM_LINE_SIZE / TXMEM_WORD_SIZE)

struct txm_old_line {
	uint64_t words[TXM_LINE_WORDS];
	uint64_t head;		/* of the catch-up that last had a record for it */
	uint8_t known;		/* bits, for the words that have a record */
	uint8_t settled;	/* those from earlier catch-ups */
};

struct txm_past {
	const struct txm_region *region;
	uint64_t snapshot;

	/* The line that was last asked for, which needs no catch-up while it has this stamp. */
	size_t last_offset;
	uint64_t last_stamp;
	const struct txm_old_line *last;

	struct txm_log index;	/* the offsets of @lines */
	struct txm_old_line *lines;
	uint32_t capacity;
	size_t budget;		/* bytes, beyond which a unit counts as lost; or zero */

	struct txm_past_unit {
		uint64_t cursor;	/* the head at the last catch-up, or zero */
		uint64_t looked;	/* the head at that or the first look, plus one; or zero */
		uint64_t id;		/* of the last record taken */
		bool lost;		/* its ring has lapped the reader */
	} units[TXMEM_MAX_UNITS];
};

/* Starts anew, in a structure that is zeroed or has been used. The region may lack history. */
void txm_past_start(struct txm_past *past, const struct txm_region *region, uint64_t snapshot);
void txm_past_free(struct txm_past *past);
/* Catches up with the units that might otherwise soon lap the reader. */
void txm_past_keep_up(struct txm_past *past);
const struct txm_old_line *txm_past_look_up(struct txm_past *past, size_t offset, uint64_t stamp);

/*
 * The old words of the line at @offset, or NULL if history does not reach back to the
 * snapshot. The caller has loaded the line's words, and then @stamp, which is above the
 * snapshot. Those of them that are not known here had not changed.
 */
static inline const struct txm_old_line *txm_past_line(struct txm_past *past, size_t offset,
						       uint64_t stamp)
{
	offset -= offset % TXMEM_LINE_SIZE;
	if (offset == past->last_offset && stamp == past->last_stamp)
		return past->last;
	return txm_past_look_up(past, offset, stamp);
}

/* The same for the word at @offset, whose *@value it takes back to the snapshot. */
static inline bool txm_past_word(struct txm_past *past, size_t offset, uint64_t stamp,
				 uint64_t *value)
{
	const struct txm_old_line *line = txm_past_line(past, offset, stamp);
	const size_t word = offset / TXMEM_WORD_SIZE % TXM_LINE_WORDS;

	if (line && line->known >> word & 1)
		*value = line->words[word];
	return line;
}

/* Takes a copy of whole lines, made before this call, back to the snapshot. False as above. */
bool txm_past_restore(struct txm_past *past, size_t offset, size_t end, void *copy);

#endif
