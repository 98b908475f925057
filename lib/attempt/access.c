// SPDX-License-Identifier: MIT
/* Loads and stores of words, and their slow paths. */
#include "weak.h"

GUARDED_AS(bool, txm_check_range_slowly, size_t, offset, size_t, len)
{
	tx->size = txm_size_now(tx);
	if (offset > tx->size || len > tx->size - offset)
		txm_cancel(tx, -EFAULT);
	return true;
}

/*
 * The short paths for which txm_try_load() has no instructions to spare: in a weak region,
 * and from history. The word is in none of the attempt's spans.
 */
static __always_inline bool try_load_aside(struct txm_tx *tx, size_t offset, uint8_t skip,
					   uint64_t *value)
{
	const size_t count = tx->reads.count;
	uint64_t stamp, present;

	if (count >= tx->state.past_limit)
		return count < tx->state.weak_limit && txm_weak_try_load(tx, offset, skip, value);
	present = txm_read_stamped(tx, offset, &stamp);
	*value = present;
	if (stamp > tx->snapshot && !txm_past_word(&tx->past, offset, stamp, value))
		return false;
	txm_append(&tx->reads, count, offset, skip, *value);
	if (*value != present)
		txm_note_stale(tx);
	return true;
}

static __always_inline uint64_t read_word_slowly(struct txm_tx *tx, size_t offset, uint8_t skip)
{
	const struct txmem_word *own;
	struct txmem_word word;
	uint64_t value;

	if (try_load_aside(tx, offset, skip, &value))
		return value;
	txm_tick(tx, &tx->reads);
	own = txm_find_write(tx, offset);
	if (!own)
		return txm_read_memory(tx, offset, skip);
	if (likely(own->offset < TXMEM_MAX_SIZE))
		return own->value;
	if (own->offset & TXMEM_ADD)
		return txm_read_memory(tx, offset, 0) + own->value;

	/* Only the bytes that it has not written itself are read from the region. */
	skip |= (uint8_t)~txm_word_skip(own);
	if (skip == 0xff)
		return own->value;
	word = (struct txmem_word){ .value = txm_read_memory(tx, offset, skip) };
	txm_word_merge(&word, own->value, txm_word_skip(own));
	return word.value;
}

bool txm_has_written_word(struct txm_tx *tx, size_t offset)
{
	return txm_spans_first(&tx->spans, offset, offset + 1) || txm_find_write(tx, offset);
}

static GUARDED_AS(void, admit_unusual_write)
{
	if (!tx->run->region->writable)
		txm_cancel(tx, -EBADF);
	if (txm_is_read_only(tx->run))
		txm_cancel(tx, -EROFS);
	txm_leave_past(tx);
}

bool txm_admit_write(struct txm_tx *tx)
{
	if (unlikely(!txm_may_write(tx->run) || tx->state.mode != TXM_PRESENT))
		admit_unusual_write(tx);
	return txm_tick(tx, &tx->writes);
}

GUARDED_AS(void, txm_append_write, struct txmem_word, write)
{
	const size_t offset = txm_word_offset(&write);

	if (tx->writes.count == txm_write_room(tx))
		txm_cancel(tx, -E2BIG);
	if (txm_log_reserve(&tx->writes))
		txm_cancel(tx, -ENOMEM);
	if (tx->run->party.contending && !txm_log_find(&tx->reads, offset))
		txm_count_accesses(tx->run, 1);
	txm_filter_add(&tx->filter, offset / TXMEM_WORD_SIZE);
	tx->writes.words[tx->writes.count++] = write;
}

static __always_inline void write_word_slowly(struct txm_tx *tx, size_t offset, uint8_t skip,
					      uint64_t value)
{
	struct txmem_word *own;

	if (!txm_admit_write(tx))
		return;
	own = txm_find_write(tx, offset);
	if (!own) {
		txm_append_write(tx, (struct txmem_word){ offset | TXMEM_SKIP(skip), value });
		return;
	}
	if (!txm_remember(tx, own))
		return;
	/* The other bytes of a sum depend on the whole word. */
	if (skip && own->offset & TXMEM_ADD)
		*own = (struct txmem_word){ offset, txm_read_memory(tx, offset, 0) + own->value };
	if (skip)
		txm_word_merge(own, value, skip);
	else
		*own = (struct txmem_word){ offset, value };
}

uint64_t txm_load_word(struct txm_tx *tx, size_t offset, uint8_t skip)
{
	const struct txm_span *span = txm_spans_first(&tx->spans, offset, offset + 1);
	uint64_t value;

	if (!span)
		return txm_try_load(tx, offset, skip, &value) ? value :
								read_word_slowly(tx, offset, skip);
	txm_tick(tx, &tx->reads);
	memcpy(&value, txm_span_data(&tx->spans, span, offset), sizeof(value));
	return value;
}

void txm_store_word(struct txm_tx *tx, size_t offset, uint8_t skip, uint64_t value)
{
	const struct txm_span *span = txm_spans_first(&tx->spans, offset, offset + 1);
	struct txmem_word word = {};
	void *data;

	if (!span) {
		if (!txm_try_store(tx, offset, skip, value))
			write_word_slowly(tx, offset, skip, value);
		return;
	}
	data = txm_rewrite_span(tx, span, offset, sizeof(value));
	if (!data)
		return;
	memcpy(&word.value, data, sizeof(value));
	txm_word_merge(&word, value, skip);
	memcpy(data, &word.value, sizeof(value));
}

static noinline uint64_t get_unaligned(struct txm_tx *tx, size_t offset)
{
	const size_t first = offset % TXMEM_WORD_SIZE;
	const uint8_t before = (uint8_t)((1U << first) - 1);
	uint64_t words[2], value;

	words[0] = txm_load_word(tx, offset - first, before);
	words[1] = txm_load_word(tx, offset - first + TXMEM_WORD_SIZE, (uint8_t)~before);
	memcpy(&value, (char *)words + first, sizeof(value));
	return value;
}

static noinline void set_unaligned(struct txm_tx *tx, size_t offset, uint64_t value)
{
	const size_t first = offset % TXMEM_WORD_SIZE;
	const uint8_t before = (uint8_t)((1U << first) - 1);
	uint64_t words[2] = {};

	memcpy((char *)words + first, &value, sizeof(value));
	txm_store_word(tx, offset - first, before, words[0]);
	txm_store_word(tx, offset - first + TXMEM_WORD_SIZE, (uint8_t)~before, words[1]);
}

static noinline uint64_t get_anyhow(struct txm_tx *tx, size_t offset)
{
	if (!txm_check_range(tx, offset, TXMEM_WORD_SIZE))
		return 0;
	return offset % TXMEM_WORD_SIZE ? get_unaligned(tx, offset) : txm_load_word(tx, offset, 0);
}

noinline uint64_t txm_get_slowly(struct txm_tx *tx, size_t offset)
{
	uint64_t value;

	if (txm_word_number(offset) < tx->plain_words && try_load_aside(tx, offset, 0, &value))
		return value;
	return get_anyhow(tx, offset);
}

noinline void txm_set_slowly(struct txm_tx *tx, size_t offset, uint64_t value)
{
	if (!txm_check_range(tx, offset, TXMEM_WORD_SIZE))
		return;
	if (offset % TXMEM_WORD_SIZE)
		set_unaligned(tx, offset, value);
	else
		txm_store_word(tx, offset, 0, value);
}

uint64_t txm_load64(struct txm_tx *tx, const uint64_t *addr)
{
	return txm_get(tx, txm_offset_of(tx, addr));
}

int txm_fetch64(struct txm_tx *tx, const uint64_t *addr, uint64_t *value)
{
	*value = txm_get(tx, txm_offset_of(tx, addr));
	return txm_is_stopped(tx) ? txm_status(tx) : 0;
}

void txm_store64(struct txm_tx *tx, const uint64_t *addr, uint64_t value)
{
	txm_set(tx, txm_offset_of(tx, addr), value);
}

uint64_t txm_offset(struct txm_tx *tx, const void *addr)
{
	if (!addr || !txm_check_range(tx, txm_offset_of(tx, addr), 0))
		return 0;
	return txm_offset_of(tx, addr);
}

const void *txm_pointer(struct txm_tx *tx, uint64_t offset)
{
	if (!offset || !txm_check_range(tx, (size_t)MIN(offset, SIZE_MAX), 0))
		return NULL;
	return tx->base + offset;
}

const void *txm_load_pointer(struct txm_tx *tx, const uint64_t *link)
{
	return txm_pointer(tx, txm_load64(tx, link));
}

void txm_store_pointer(struct txm_tx *tx, const uint64_t *link, const void *addr)
{
	txm_store64(tx, link, txm_offset(tx, addr));
}
