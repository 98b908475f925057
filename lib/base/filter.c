// SPDX-License-Identifier: MIT
#include "filter.h"

/* Each growth marks all words anew, so it is steep. */
#define GROWTH		8

/* A log this short is quicker to go through than a range of the filter. */
#define SHORT_LOG	16

void txm_filter_fit(struct txm_filter *filter, const struct txm_log *log)
{
	const uint32_t count = GROWTH * (uint32_t)(filter->mask + 1);
	const struct txmem_word *word, *end = log->words + log->count;
	struct txm_filter larger = { .mask = count - 1, .capacity = filter->capacity };

	if (log->count < txm_filter_room(filter) || log->count == TXMEM_MAX_WORDS)
		return;
	larger.cells = txm_reserve(filter->cells, &larger.capacity, count, sizeof(*larger.cells));
	if (!larger.cells)
		return;
	memset(larger.cells, 0, count * sizeof(*larger.cells));
	for (word = log->words; word < end; word++)
		txm_filter_add(&larger, txm_word_offset(word) / TXMEM_WORD_SIZE);
	*filter = larger;
}

size_t txm_filter_first(const struct txm_filter *filter, struct txm_log *log, size_t offset,
			size_t end)
{
	size_t number = offset / TXMEM_WORD_SIZE;
	uint32_t i;

	if (log->count <= SHORT_LOG) {
		for (i = 0; i < log->count; i++)
			if (txm_word_offset(&log->words[i]) - offset < end - offset)
				end = txm_word_offset(&log->words[i]);
		return end;
	}
	while (number < end / TXMEM_WORD_SIZE) {
		const uint64_t bits = filter->cells[number / 64 & filter->mask] >> number % 64;

		if (bits & 1 && txm_log_find(log, number * TXMEM_WORD_SIZE))
			return number * TXMEM_WORD_SIZE;
		number += bits > 1 ? (size_t)__builtin_ctzll(bits & ~1ULL) : 64 - number % 64;
	}
	return end;
}
