/* SPDX-License-Identifier: GPL-2.0 */
/* What a log entry means, from the UAPI header alone. It shares no code with the core. */
#ifndef NATIVE_REFERENCE_H
#define NATIVE_REFERENCE_H

#include <linux/txmem.h>

#include "tasks.h"

static inline u64 entry_offset(const struct txmem_word *word)
{
	return word->offset & TXMEM_OFFSET_MASK;
}

/* The bits of the word that the entry is about. */
static inline u64 entry_bits(const struct txmem_word *word)
{
	union {
		u8 bytes[TXMEM_WORD_SIZE];
		u64 bits;
	} mask;
	int i;

	for (i = 0; i < TXMEM_WORD_SIZE; i++)
		mask.bytes[i] = word->offset & TXMEM_SKIP(1 << i) ? 0 : 0xff;
	return mask.bits;
}

static inline bool entry_holds(const struct txmem_word *word, u64 value)
{
	return !((value ^ word->value) & entry_bits(word));
}

static inline void entry_apply(const struct txmem_word *word, u64 *value)
{
	*value ^= (*value ^ word->value) & entry_bits(word);
}

#endif
