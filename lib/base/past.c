// SPDX-License-Identifier: MIT
#include "history.h"
#include "past.h"

/* A unit is caught up with once it has filled this part of its ring. */
#define KEEP_UP_DIVISOR	4

/* The bytes that a line takes, with its share of the index. */
#define LINE_COST	128

void txm_past_start(struct txm_past *past, const struct txm_region *region, uint64_t snapshot)
{
	past->region = region;
	past->snapshot = snapshot;
	past->last_stamp = 0;
	txm_log_truncate(&past->index, 0);
	memset(past->units, 0, region->config.units * sizeof(*past->units));
}

void txm_past_free(struct txm_past *past)
{
	txm_log_free(&past->index);
	free(past->lines);
}

static struct txm_old_line *find_line(struct txm_past *past, uint64_t offset)
{
	struct txm_log *index = &past->index;
	const struct txmem_word *entry = index->count ? txm_log_look_up(index, offset) : NULL;

	return entry ? &past->lines[entry - index->words] : NULL;
}

static struct txm_old_line *add_line(struct txm_past *past, uint64_t offset)
{
	struct txm_log *index = &past->index;
	struct txm_old_line *line;

	if (past->budget && index->count >= past->budget / LINE_COST)
		return NULL;
	if (index->count == past->capacity) {
		line = txm_reserve(past->lines, &past->capacity, index->count + 1, sizeof(*line));
		if (!line)
			return NULL;
		past->lines = line;
	}
	if (txm_log_reserve(index))
		return NULL;
	line = &past->lines[index->count];
	index->words[index->count++].offset = offset;
	line->known = 0;
	line->head = 0;
	return line;
}

/* Records come latest first, so each replaces those of this catch-up, and none before. */
static bool take_record(struct txm_past *past, const struct txm_rewind *rewind)
{
	const uint64_t *old = rewind->old, *end = old + rewind->words;
	uint64_t offset = rewind->offset - rewind->offset % TXMEM_LINE_SIZE;
	uint32_t word = rewind->offset % TXMEM_LINE_SIZE / TXMEM_WORD_SIZE;

	for (; old < end; offset += TXMEM_LINE_SIZE, word = 0) {
		struct txm_old_line *line = find_line(past, offset) ?: add_line(past, offset);

		if (!line)
			return false;
		if (line->head != rewind->head)
			line->settled = line->known;
		line->head = rewind->head;
		for (; word < TXM_LINE_WORDS && old < end; word++, old++) {
			if (!(line->settled >> word & 1))
				line->words[word] = load_shared(old);
			line->known |= 1U << word;
		}
	}
	return true;
}

/* A record that has been overwritten must not spoil the lines of another unit. */
static bool is_plausible(const struct txm_rewind *rewind, uint32_t unit)
{
	return txm_unit_of(rewind->region, rewind->offset) == unit &&
	       rewind->offset % TXMEM_SPAN_BLOCK / TXMEM_WORD_SIZE + rewind->words <=
	       TXMEM_MAX_SPAN_WORDS;
}

static void catch_up(struct txm_past *past, uint32_t number)
{
	struct txm_rewind rewind = txm_rewind_start(past->region, number);
	struct txm_past_unit *unit = &past->units[number];

	past->last_stamp = 0;
	/* It needs all that came since it last looked, so a walk could only find the lap. */
	if (unit->looked && rewind.head + 1 - unit->looked > past->region->ring_size)
		unit->lost = true;
	while (!unit->lost && txm_rewind_step(&rewind, unit->cursor, past->snapshot)) {
		unit->id = MAX(unit->id, rewind.id);
		unit->lost = !is_plausible(&rewind, number) || !take_record(past, &rewind);
	}
	if (rewind.position != rewind.head && !txm_rewind_was_whole(&rewind))
		unit->lost = true;
	unit->cursor = rewind.head;
	unit->looked = rewind.head + 1;
}

void txm_past_keep_up(struct txm_past *past)
{
	const struct txm_region *region = past->region;
	uint32_t i;

	for (i = 0; region->ring_size && i < region->config.units; i++) {
		const uint64_t now = txm_rewind_start(region, i).head + 1;
		struct txm_past_unit *unit = &past->units[i];

		if (!unit->looked)
			unit->looked = now;
		else if (now - unit->looked > region->ring_size / KEEP_UP_DIVISOR)
			catch_up(past, i);
	}
}

const struct txm_old_line *txm_past_look_up(struct txm_past *past, size_t offset, uint64_t stamp)
{
	static const struct txm_old_line unchanged;
	const uint32_t number = txm_unit_of(past->region, offset);
	const struct txm_past_unit *unit = &past->units[number];

	if (!past->region->ring_size)
		return NULL;
	/* The commit of the last record may have written more since. */
	if (stamp >= unit->id)
		catch_up(past, number);
	if (unit->lost)
		return NULL;
	past->last = find_line(past, offset) ?: &unchanged;
	past->last_offset = offset;
	past->last_stamp = stamp < unit->id ? stamp : 0;
	return past->last;
}

bool txm_past_restore(struct txm_past *past, size_t offset, size_t end, void *copy)
{
	const uint64_t *stamps = past->region->stamps;
	size_t at, i;
	uint64_t stamp;

	for (at = offset; at < end; at += TXMEM_LINE_SIZE) {
		const struct txm_old_line *line;
		char *to;

		at = txm_stamped_after(stamps, at, end, past->snapshot, &stamp);
		if (at == end)
			break;
		to = (char *)copy + (at - offset);
		line = txm_past_line(past, at, stamp);
		if (!line)
			return false;
		for (i = 0; i < TXM_LINE_WORDS; i++)
			if (line->known >> i & 1)
				memcpy(to + i * TXMEM_WORD_SIZE, &line->words[i], TXMEM_WORD_SIZE);
	}
	return true;
}
