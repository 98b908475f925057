// SPDX-License-Identifier: MIT
/* Adds and bounds. Where the commit unit cannot do the arithmetic, they are loads and stores. */
#include "access.h"

/*
 * Whether the unit can add to the word, or compare it. If so, *@own is the
 * attempt's earlier add to it, or NULL.
 */
static __always_inline bool is_the_units(struct txm_tx *tx, size_t offset, struct txmem_word **own)
{
	if (!txm_check_range(tx, offset, TXMEM_WORD_SIZE) || offset % TXMEM_WORD_SIZE ||
	    !(tx->run->region->features & TXMEM_FEATURE_ADD) ||
	    txm_spans_first(&tx->spans, offset, offset + 1))
		return false;
	*own = txm_find_write(tx, offset);
	return !*own || (*own)->offset & TXMEM_ADD;
}

void txm_add64(struct txm_tx *tx, const uint64_t *addr, int64_t delta)
{
	const size_t offset = txm_offset_of(tx, addr);
	struct txmem_word *own;

	if (!is_the_units(tx, offset, &own)) {
		txm_store64(tx, addr, txm_load64(tx, addr) + (uint64_t)delta);
		return;
	}
	if (txm_try_store(tx, offset, 0, (uint64_t)delta)) {
		tx->writes.words[tx->writes.count - 1].offset |= TXMEM_ADD;
		return;
	}
	/* This can move the log. */
	if (!txm_admit_write(tx))
		return;
	own = txm_find_write(tx, offset);
	if (!own) {
		txm_append_write(tx, (struct txmem_word){ offset | TXMEM_ADD, (uint64_t)delta });
		return;
	}
	if (txm_remember(tx, own))
		own->value += (uint64_t)delta;
}

bool txm_at_least64(struct txm_tx *tx, const uint64_t *addr, int64_t least)
{
	const size_t offset = txm_offset_of(tx, addr);
	struct txmem_word *own;
	int64_t from, wraps;

	if (!is_the_units(tx, offset, &own))
		return (int64_t)txm_load64(tx, addr) >= least;
	if (!own || !own->value || least == INT64_MIN)
		return txm_read_bound(tx, offset, least);

	/* With its own add, the answer is yes from one value of the word, until the sum wraps. */
	from = (int64_t)((uint64_t)least - own->value);
	wraps = (int64_t)((uint64_t)INT64_MIN - own->value);
	if (from < wraps)
		return txm_read_bound(tx, offset, from) && !txm_read_bound(tx, offset, wraps);
	return txm_read_bound(tx, offset, from) || !txm_read_bound(tx, offset, wraps);
}

bool txm_at_most64(struct txm_tx *tx, const uint64_t *addr, int64_t most)
{
	if (most == INT64_MAX)
		return txm_at_least64(tx, addr, INT64_MIN);
	return !txm_at_least64(tx, addr, most + 1);
}
