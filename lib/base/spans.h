/* SPDX-License-Identifier: MIT */
/*
 * The spans that an attempt has written. No word is in two of them, or in one
 * and in the log of words, so together they are never longer than words alone.
 */
#ifndef TXM_SPANS_H
#define TXM_SPANS_H

#include "log.h"

/* Fewer bytes in a row are written as words. */
#define TXM_MIN_WRITE_SPAN	64

/* From this length, it pays to look for runs in a log of words. */
#define TXM_LONG_LOG		256

struct txm_span {
	size_t start;
	size_t end;
	uint32_t position;	/* of its entry, which its data follows */
	uint32_t next;		/* an earlier one in its bucket, from 1 */
};

struct txm_spans {
	/* All lie between these. @high is zero until the attempt's first one. */
	size_t low;
	size_t high;

	struct txmem_word *entries;	/* in the kernel's format */
	uint32_t nr_entries;
	uint32_t entries_capacity;

	struct txm_span *list;
	uint32_t count;
	uint32_t capacity;

	/* As many as the capacity, by block, over list[0..indexed). */
	uint32_t *buckets;
	uint32_t indexed;
};

/* Adds a span of whole words inside one block. Returns where its data goes, or NULL. */
void *txm_spans_add(struct txm_spans *spans, size_t offset, size_t len);
/* The first span that has any of a range inside one block, or NULL. */
const struct txm_span *txm_spans_search(struct txm_spans *spans, size_t offset, size_t end);
/* Keeps the spans among the first @nr_entries entries. */
void txm_spans_truncate(struct txm_spans *spans, uint32_t nr_entries);
/*
 * Makes the write log for a commit, without changing what the spans hold: their
 * entries, then the words of @log, with the runs of a long one as further spans.
 * Returns the number of entries, or -ENOMEM.
 */
int txm_spans_join(struct txm_spans *spans, const struct txm_log *log);
void txm_spans_free(struct txm_spans *spans);

static inline const struct txm_span *txm_spans_first(struct txm_spans *spans, size_t offset,
						     size_t end)
{
	if (offset >= spans->high || end <= spans->low)
		return NULL;
	return txm_spans_search(spans, offset, end);
}

/* Where @span keeps the byte at @offset. */
static inline char *txm_span_data(const struct txm_spans *spans, const struct txm_span *span,
				  size_t offset)
{
	return (char *)&spans->entries[span->position + 1] + (offset - span->start);
}

#endif
