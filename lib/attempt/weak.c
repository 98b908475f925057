// SPDX-License-Identifier: MIT
/* How a weak region is read when its snapshot must move. weak.h has the rule. */
#include "../base/history.h"
#include "weak.h"

/* Once this many words have been rechecked, history is asked which ones need it. */
#define WEAK_RECHECKS	4096

void txm_weak_restrict(struct txm_region *region)
{
	region->weak = true;
	region->restricted = true;
	region->has_past = false;
	region->reads_spans = false;
}

/* Whether the entries for a record's words still hold. */
static bool record_holds(struct txm_tx *tx, const struct txm_rewind *rewind, uint64_t snapshot)
{
	static const uint64_t kinds[] = { 0, TXMEM_AT_LEAST, TXMEM_AT_MOST };
	const uint64_t end = rewind->offset + (uint64_t)rewind->words * TXMEM_WORD_SIZE;
	uint64_t offset, stamp;
	size_t i;

	for (offset = rewind->offset; offset < end; offset += TXMEM_WORD_SIZE) {
		for (i = 0; i < sizeof(kinds) / sizeof(*kinds); i++) {
			const struct txmem_word *read = txm_log_find(&tx->reads, offset | kinds[i]);

			/* After a later commit, the value might be that of a direct store. */
			if (read && (txm_recheck_entry(tx, read, snapshot, &stamp) != TXM_HOLDS ||
				     txm_retired(rewind->region) != snapshot))
				return false;
		}
	}
	return true;
}

/* Rechecks only what the commits up to @snapshot wrote. Returns false if that leaves a doubt. */
static bool holds_by_history(struct txm_tx *tx, uint64_t snapshot)
{
	const struct txm_region *region = tx->run->region;
	int64_t budget = tx->reads.count;
	uint32_t unit;

	if (!region->ring_size || !tx->state.distinct)
		return false;
	for (unit = 0; unit < region->config.units; unit++) {
		struct txm_rewind rewind = txm_rewind_start(region, unit);

		while (txm_rewind_step(&rewind, 0, tx->snapshot)) {
			budget -= rewind.words;
			if (budget < 0)
				return false;
			if (rewind.id <= snapshot && !record_holds(tx, &rewind, snapshot))
				return false;
		}
		if (!txm_rewind_was_whole(&rewind))
			return false;
	}
	return true;
}

/*
 * A body reads the word that guards some data before it reads the data. Going backwards, a
 * recheck that has met a direct store in the data then meets the stamp on that word.
 */
enum txm_verdict txm_weak_recheck(struct txm_tx *tx, uint64_t snapshot, uint64_t *stamp)
{
	if (tx->state.rechecked > WEAK_RECHECKS) {
		if (!tx->state.distinct)
			txm_make_distinct(tx);
		/* So it never claims the region, as a reader that rechecks much otherwise does. */
		tx->state.rechecked = 0;
	}
	return holds_by_history(tx, snapshot) ? TXM_HOLDS : txm_recheck(tx, snapshot, true, stamp);
}
