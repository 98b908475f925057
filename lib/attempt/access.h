/* SPDX-License-Identifier: MIT */
/*
 * The short paths of a load and a store, for a word that the attempt has not
 * written. The heap and the containers inline them. Programs cannot, or the layout
 * of struct txm_tx would be theirs to depend on.
 */
#ifndef TXM_ACCESS_H
#define TXM_ACCESS_H

#include "guard.h"

/* These take any offset. */
uint64_t txm_get_slowly(struct txm_tx *tx, size_t offset);
void txm_set_slowly(struct txm_tx *tx, size_t offset, uint64_t value);
bool txm_check_range_slowly(struct txm_tx *tx, size_t offset, size_t len);

/* For an aligned word inside the region. @skip names the bytes to leave out. */
uint64_t txm_load_word(struct txm_tx *tx, size_t offset, uint8_t skip);
void txm_store_word(struct txm_tx *tx, size_t offset, uint8_t skip, uint64_t value);

/* The attempt's own entry for a word that is in none of its spans, or NULL. */
static __always_inline struct txmem_word *txm_find_write(struct txm_tx *tx, size_t offset)
{
	if (!txm_filter_has(&tx->filter, offset / TXMEM_WORD_SIZE))
		return NULL;
	return txm_log_find(&tx->writes, offset);
}

bool txm_has_written_word(struct txm_tx *tx, size_t offset);

/* Comes before a write that has left the short path. False if the attempt is stopped. */
bool txm_admit_write(struct txm_tx *tx);
/* For a word that the attempt has not written. */
void txm_append_write(struct txm_tx *tx, struct txmem_word write);

static __always_inline size_t txm_offset_of(const struct txm_tx *tx, const void *addr)
{
	return (uintptr_t)addr - (uintptr_t)tx->base;
}

/* Ends the attempt for a range outside the region. False if that has only stopped it. */
static __always_inline bool txm_check_range(struct txm_tx *tx, size_t offset, size_t len)
{
	return likely(offset <= tx->size && len <= tx->size - offset) ||
	       txm_check_range_slowly(tx, offset, len);
}

/* The number of the word at @offset, or a huge one if that is unaligned. */
static __always_inline size_t txm_word_number(size_t offset)
{
	return offset >> 3 | offset << (8 * sizeof(offset) - 3);
}

/* @count is the log's, which the caller has at hand. */
static __always_inline void txm_append(struct txm_log *log, size_t count, size_t offset,
				       uint8_t skip, uint64_t value)
{
	log->count = (uint32_t)count + 1;
	log->words[count] = (struct txmem_word){ offset | TXMEM_SKIP(skip), value };
}

/* For a word that is in none of the attempt's spans. Returns false if it takes the slow path. */
static __always_inline bool txm_try_load(struct txm_tx *tx, size_t offset, uint8_t skip,
					 uint64_t *value)
{
	const size_t count = tx->reads.count;

	if (unlikely(count >= tx->reads.limit))
		return false;
	if (tx->writes.count && unlikely(txm_filter_has(&tx->filter, txm_word_number(offset))))
		return false;
	*value = load_shared(tx->base + offset);
	if (unlikely(txm_stamp_of(tx->stamps, offset) > tx->snapshot))
		return false;
	txm_append(&tx->reads, count, offset, skip, *value);
	return true;
}

static __always_inline bool txm_try_store(struct txm_tx *tx, size_t offset, uint8_t skip,
					  uint64_t value)
{
	const size_t count = tx->writes.count;

	if (unlikely(count >= tx->writes.limit ||
		     txm_filter_has(&tx->filter, txm_word_number(offset))))
		return false;
	txm_filter_add(&tx->filter, txm_word_number(offset));
	txm_append(&tx->writes, count, offset, skip, value);
	return true;
}

/* txm_load64() and txm_store64(), by offset. */
static __always_inline uint64_t txm_get(struct txm_tx *tx, size_t offset)
{
	uint64_t value;

	if (likely(txm_word_number(offset) < tx->plain_words &&
		   txm_try_load(tx, offset, 0, &value)))
		return value;
	return txm_get_slowly(tx, offset);
}

static __always_inline void txm_set(struct txm_tx *tx, size_t offset, uint64_t value)
{
	if (unlikely(txm_word_number(offset) >= tx->plain_words ||
		     !txm_try_store(tx, offset, 0, value)))
		txm_set_slowly(tx, offset, value);
}

/*
 * Adds up to 63 aligned words in a row to the write log, with one look at the filter.
 * The caller fills in their entries, at *@run. Returns false, having done nothing,
 * if they need the slow path.
 */
static __always_inline bool txm_try_run(struct txm_tx *tx, size_t offset, size_t count,
					struct txmem_word **run)
{
	const size_t number = offset / TXMEM_WORD_SIZE, first = tx->writes.count;

	if (unlikely(number + count > tx->plain_words || first + count > tx->writes.limit ||
		     !txm_filter_claim(&tx->filter, number, count)))
		return false;
	tx->writes.count = (uint32_t)(first + count);
	*run = &tx->writes.words[first];
	return true;
}

/*
 * txm_retry(), for a body that needs the word at @offset less the one at @minus to be other
 * than @difference. That stands for its reads of the words at @covers, and wakes one waiter
 * at a time.
 */
noreturn void txm_retry_difference(struct txm_tx *tx, size_t offset, size_t minus,
				   uint64_t difference, const size_t covers[TXM_TURN_COVERS]);

/* A word that is only a hint, or never changes. It is not logged, and from no snapshot. */
static __always_inline uint64_t txm_peek(const struct txm_tx *tx, size_t offset)
{
	return load_shared(tx->base + offset);
}

/* The same for an aligned word, but as the attempt has left it if it has written it. */
static __always_inline uint64_t txm_glance(struct txm_tx *tx, size_t offset)
{
	const size_t number = offset / TXMEM_WORD_SIZE;

	if (likely(number < tx->plain_words && !txm_filter_has(&tx->filter, number)))
		return txm_peek(tx, offset);
	return txm_has_written_word(tx, offset) ? txm_get_slowly(tx, offset) : txm_peek(tx, offset);
}

#endif
