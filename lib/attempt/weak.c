// SPDX-License-Identifier: MIT
/*
 * Weak regions, where a process may also store directly. Such a store leaves neither stamp
 * nor record. But it follows a commit that has made its word private, and that commit has
 * retired by then. So a value counts as stamped with what `retired` was just after its load,
 * and an attempt moves its snapshot at every commit.
 */
#include "../base/history.h"
#include "access.h"

/* Once this many words have been rechecked, history is asked which ones need it. */
#define WEAK_RECHECKS	4096

void txm_weak_restrict(struct txm_region *region)
{
	region->weak = true;
	region->restricted = true;
	region->has_past = false;
	region->reads_spans = false;
}

uint64_t txm_read_dated(const struct txm_tx *tx, size_t offset, uint64_t *stamp)
{
	const struct txm_region *region = tx->run->region;
	const uint64_t value = txm_read_stamped(tx, offset, stamp);
	const uint64_t retired = region->weak ? txm_retired(region) : 0;

	*stamp = MAX(*stamp, retired);
	return value;
}

/* txm_try_load(), below txm_state.weak_limit. */
bool txm_weak_try_load(struct txm_tx *tx, size_t offset, uint8_t skip, uint64_t *value)
{
	uint64_t stamp;

	if (tx->writes.count && txm_filter_has(&tx->filter, offset / TXMEM_WORD_SIZE))
		return false;
	*value = txm_read_dated(tx, offset, &stamp);
	if (stamp > tx->snapshot)
		return false;
	txm_append(&tx->reads, tx->reads.count, offset, skip, *value);
	return true;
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
