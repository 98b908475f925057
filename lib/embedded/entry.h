/* SPDX-License-Identifier: MIT */
/* Whether what was read still holds. Without the lock, the answer is only a hint. */
#ifndef TXM_EMBEDDED_ENTRY_H
#define TXM_EMBEDDED_ENTRY_H

#include "../base/log.h"
#include "../base/stamps.h"
#include "embedded.h"

/* For a span, the offset of a line that has been written since, or else its end. */
static inline size_t txm_span_change(const struct txm_embedded *self, const struct txmem_word *span,
				     size_t *end)
{
	uint64_t stamp;

	*end = txm_word_offset(span) + (size_t)txm_span_words(span) * TXMEM_WORD_SIZE;
	return txm_stamped_after(self->stamps, txm_word_offset(span), *end, span->value, &stamp);
}

/* @data is any mapping of the data. */
static __always_inline bool txm_read_holds(const struct txm_embedded *self, const char *data,
					   const struct txmem_word *read)
{
	size_t change, end;

	if (likely(read->offset < TXMEM_MAX_SIZE))
		return load_shared(data + read->offset) == read->value;
	if (!txm_span_words(read))
		return txm_value_holds(read, load_shared(data + txm_word_offset(read)));
	change = txm_span_change(self, read, &end);
	return change == end;
}

/* The first of the reads that does not hold, or NULL. */
static __always_inline const struct txmem_word *
txm_first_change(const struct txm_embedded *self, const char *data, const struct txmem_word *read,
		 uint32_t count)
{
	for (; count; count--, read++)
		if (unlikely(!txm_read_holds(self, data, read)))
			return read;
	return NULL;
}

static inline size_t txm_minus_of(const struct txm_condition *condition)
{
	return (size_t)(condition->turn & (TXMEM_MAX_SIZE - TXMEM_WORD_SIZE));
}

static inline bool txm_condition_holds(const struct txm_embedded *self,
				       const struct txm_condition *condition)
{
	const struct txmem_word *read = &condition->read;

	if (!(condition->turn & TXM_TURN_MINUS))
		return txm_read_holds(self, self->data, read);
	return txm_value_holds(read, load_shared(self->data + txm_word_offset(read)) -
				     load_shared(self->data + txm_minus_of(condition)));
}

#endif
