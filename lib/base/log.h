/* SPDX-License-Identifier: MIT */
/* A read log or write log in the kernel's format, with an index that is built on demand. */
#ifndef TXM_LOG_H
#define TXM_LOG_H

#include "base.h"

struct txm_log {
	struct txmem_word *words;
	uint32_t count;
	uint32_t limit;		/* the fast path appends while count is below it */
	uint32_t capacity;

	/* Open addressing over words[0..indexed), as positions from 1. */
	uint32_t indexed;
	uint32_t *slots;
	uint32_t slot_bits;
};

static inline size_t txm_word_offset(const struct txmem_word *word)
{
	return (size_t)(word->offset & TXMEM_OFFSET_MASK);
}

static inline uint8_t txm_word_skip(const struct txmem_word *word)
{
	return (uint8_t)(word->offset >> TXMEM_SKIP_SHIFT);
}

/* All bits of the bytes that @skip does not leave out. */
uint64_t txm_byte_mask(uint8_t skip);
/* Lays the bytes of @value that @skip does not leave out over a log entry. */
void txm_word_merge(struct txmem_word *word, uint64_t value, uint8_t skip);

int txm_log_reserve(struct txm_log *log);
/* For a log without duplicates. */
struct txmem_word *txm_log_find(struct txm_log *log, size_t offset);
void txm_log_truncate(struct txm_log *log, uint32_t count);
void txm_log_deduplicate(struct txm_log *log);
void txm_log_free(struct txm_log *log);

#endif
