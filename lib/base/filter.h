/* SPDX-License-Identifier: MIT */
/*
 * Tells most words that a write log lacks without a search. A word's bit is its
 * number modulo the filter's size, which keeps to eight times the log's or more.
 */
#ifndef TXM_FILTER_H
#define TXM_FILTER_H

#include "log.h"

#define TXM_FILTER_CELLS	8	/* at the least */

struct txm_filter {
	uint64_t *cells;
	size_t mask;		/* the cells in use, less one */
	uint32_t capacity;
};

/* Makes it fit @log and one word more. Without memory it only becomes less sharp. */
void txm_filter_fit(struct txm_filter *filter, const struct txm_log *log);
/* The offset of the log's first word from @offset on, or @end if none comes before that. */
size_t txm_filter_first(const struct txm_filter *filter, struct txm_log *log, size_t offset,
			size_t end);

/* The length of a log that it fits. */
static inline uint32_t txm_filter_room(const struct txm_filter *filter)
{
	return (uint32_t)(filter->mask + 1) * 8;
}

static __always_inline void txm_filter_reset(struct txm_filter *filter)
{
	filter->mask = TXM_FILTER_CELLS - 1;
	memset(filter->cells, 0, TXM_FILTER_CELLS * sizeof(*filter->cells));
}

static __always_inline bool txm_filter_has(const struct txm_filter *filter, size_t number)
{
	return filter->cells[number / 64 & filter->mask] >> number % 64 & 1;
}

static __always_inline void txm_filter_add(struct txm_filter *filter, size_t number)
{
	filter->cells[number / 64 & filter->mask] |= 1ULL << number % 64;
}

/* Adds @count words in a row, unless it may have one of them or they are not in one cell. */
static __always_inline bool txm_filter_claim(struct txm_filter *filter, size_t number, size_t count)
{
	const uint64_t bits = ((1ULL << count) - 1) << number % 64;
	uint64_t *cell = &filter->cells[number / 64 & filter->mask];

	if (*cell & bits || number % 64 + count > 64)
		return false;
	*cell |= bits;
	return true;
}

#endif
