/* SPDX-License-Identifier: MIT */
/* A read log or write log in the kernel's format, with an index that is built on demand. */
#ifndef TXM_LOG_H
#define TXM_LOG_H

#include "base.h"

/* A log this short is searched without the index, from its latest entry. */
#define TXM_LINEAR_WORDS	32

struct txm_log {
	struct txmem_word *words;
	uint32_t count;
	uint32_t limit;		/* the fast path appends while count is below it */
	uint32_t capacity;
	uint32_t span_words;	/* that the spans of a read log cover */

	/* Open addressing over words[0..indexed), as positions from 1. */
	uint32_t indexed;
	uint32_t *slots;	/* NULL until the first search */
	uint32_t slot_bits;
};

static inline size_t txm_word_offset(const struct txmem_word *word)
{
	return (size_t)(word->offset % TXMEM_MAX_SIZE);
}

#define TXM_BOUND	(TXMEM_AT_LEAST | TXMEM_AT_MOST)

/* What a log is searched by: the offset, with the bit of a bound. */
static inline uint64_t txm_word_key(const struct txmem_word *word)
{
	return word->offset & ((TXMEM_MAX_SIZE - 1) | TXM_BOUND);
}

static inline uint8_t txm_word_skip(const struct txmem_word *word)
{
	return (uint8_t)(word->offset >> TXMEM_SKIP_SHIFT);
}

/* The words of a span, or zero for an entry that is none. */
static inline uint32_t txm_span_words(const struct txmem_word *entry)
{
	return (uint32_t)(entry->offset >> TXMEM_SPAN_SHIFT) % (2 * TXMEM_MAX_SPAN_WORDS);
}

/* What it takes to validate a read log, in words and lines. */
static inline uint32_t txm_log_work(const struct txm_log *log)
{
	return log->count + log->span_words / (TXMEM_LINE_SIZE / TXMEM_WORD_SIZE);
}

/* All bits of the bytes that @skip does not leave out. */
uint64_t txm_byte_mask(uint8_t skip);
/* Lays the bytes of @value that @skip does not leave out over a log entry. */
void txm_word_merge(struct txmem_word *word, uint64_t value, uint8_t skip);

/* Whether a read that is no span holds for a word of this @value. */
bool txm_value_holds(const struct txmem_word *read, uint64_t value);
/* Makes @read say that its word has @value. A bound takes the side of its limit that holds. */
void txm_fill_read(struct txmem_word *read, uint64_t value);

int txm_log_reserve(struct txm_log *log);
struct txmem_word *txm_log_look_up(struct txm_log *log, uint64_t key);
void txm_log_truncate(struct txm_log *log, uint32_t count);
/* Adds a read to a log that has room for it. @known is its entry with that key, or NULL. */
void txm_log_add_read(struct txm_log *log, struct txmem_word *known, struct txmem_word read);
void txm_log_deduplicate(struct txm_log *log);
void txm_log_free(struct txm_log *log);

static inline struct txmem_word *txm_log_scan(const struct txm_log *log, uint64_t key)
{
	struct txmem_word *word = log->words + log->count;

	while (word > log->words)
		if (txm_word_key(--word) == key)
			return word;
	return NULL;
}

/* For a log without duplicates. */
static inline struct txmem_word *txm_log_find(struct txm_log *log, uint64_t key)
{
	return log->count > TXM_LINEAR_WORDS ? txm_log_look_up(log, key) : txm_log_scan(log, key);
}

#endif
