/* SPDX-License-Identifier: MIT */
/*
 * The spans that an attempt has written. No word is in two of them, or in one
 * and in the log of words, so together they are never longer than words alone.
 *
 * A span may borrow its data from the program. Its entry's value is then their address. The
 * entries for the data are there all the same, untouched, so taking a copy later cannot fail.
 */
#ifndef TXM_SPANS_H
#define TXM_SPANS_H

#include "log.h"

/* Fewer bytes in a row are written as words. */
#define TXM_MIN_WRITE_SPAN	64

/* A shorter buffer is copied, even if it is lent. */
#define TXM_MIN_LOAN		1024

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

	/* The buffer that new spans may borrow from, if @loan_len is not zero. */
	const char *loan;
	size_t loan_len;

	struct txm_span *list;
	uint32_t count;
	uint32_t capacity;
	uint32_t owned;		/* none of the first this many borrows */

	/* As many as the capacity, by block, over list[0..indexed). */
	uint32_t *buckets;
	uint32_t indexed;
};

/* Adds a span of whole words inside one block. Returns its entry, or NULL. */
struct txmem_word *txm_spans_add(struct txm_spans *spans, size_t offset, size_t len);
/* The first span that has any of a range inside one block, or NULL. */
const struct txm_span *txm_spans_search(struct txm_spans *spans, size_t offset, size_t end);
/* Ends the loan, and has each span that borrows take a copy. */
void txm_spans_own(struct txm_spans *spans);
/* Keeps the spans among the first @nr_entries entries. With none, the loan ends too. */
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

static inline bool txm_spans_may_borrow(const struct txm_spans *spans, const char *from, size_t len)
{
	return len <= spans->loan_len &&
	       (uintptr_t)from - (uintptr_t)spans->loan <= spans->loan_len - len;
}

/* memcpy(). Where GCC knows a bound for @len, it would put a slower string instruction. */
static __always_inline void txm_copy_bytes(void *to, const void *from, size_t len)
{
	__asm__("" : "+r"(len));
	memcpy(to, from, len);
}

static inline size_t txm_span_size(const struct txmem_word *entry)
{
	return (size_t)txm_span_words(entry) * TXMEM_WORD_SIZE;
}

/* The data of a written span's @entry. */
static inline const char *txm_span_source(const struct txmem_word *entry)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	return entry->value ? (const char *)(uintptr_t)entry->value : (const char *)(entry + 1);
}

/* Returns those data, which can now be changed. */
static inline char *txm_span_own(struct txmem_word *entry)
{
	if (entry->value)
		txm_copy_bytes(entry + 1, txm_span_source(entry), txm_span_size(entry));
	entry->value = 0;
	return (char *)(entry + 1);
}

/* Where @span has the byte at @offset. */
static inline const char *txm_span_data(const struct txm_spans *spans, const struct txm_span *span,
					size_t offset)
{
	return txm_span_source(&spans->entries[span->position]) + (offset - span->start);
}

#endif
