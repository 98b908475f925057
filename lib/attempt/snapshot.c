// SPDX-License-Identifier: MIT
/*
 * Staying in a snapshot that writers have moved on from. An attempt that has only read
 * may yet write, so it first tries for a later snapshot while that is cheap.
 */
#include "guard.h"

/* An attempt stays once it has rechecked this much, and twice its log. */
#define FREE_RECHECKS	1024

/* Stale reads between two looks at the clock. */
#define STALE_READS	16

/* Direct stores leave no record, so history does not tell all of a weak region's past. */
static bool may_stay(const struct txm_tx *tx)
{
	const struct txm_run *run = tx->run;

	return run->region->ring_size && !run->region->weak && !run->writes &&
	       !txm_has_written(tx);
}

struct txm_past *txm_past_of(struct txm_tx *tx)
{
	if (!tx->state.has_past)
		txm_past_start(&tx->past, tx->run->region, tx->snapshot);
	tx->state.has_past = true;
	txm_make_untidy(tx);
	return &tx->past;
}

/*
 * For a read that has met @stamp, with the arguments of txm_extend(). Returns true
 * if the caller is to go to history. Otherwise the snapshot has moved.
 */
bool txm_stays(struct txm_tx *tx, uint64_t stamp, bool fresh)
{
	const bool quietly = !tx->run->party.contending;

	if (!may_stay(tx)) {
		txm_extend(tx, stamp, fresh);
		return false;
	}
	if (!tx->state.in_past && !tx->state.unlogged &&
	    (!quietly || tx->rechecked < FREE_RECHECKS + 2ULL * txm_log_work(&tx->reads)) &&
	    txm_try_extend(tx, stamp, fresh, quietly))
		return false;
	txm_past_of(tx);
	tx->state.in_past = true;
	tx->writes.limit = 0;
	return true;
}

/* History has failed the read at @offset. Unless txm_extend() can save it, the attempt is over. */
void txm_fall_out(struct txm_tx *tx, size_t offset)
{
	tx->state.lapped = true;
	tx->conflict = offset;
}

void txm_keep_up(struct txm_tx *tx)
{
	if (may_stay(tx) && txm_retired(tx->run->region) != tx->snapshot)
		txm_past_keep_up(txm_past_of(tx));
}

/* Comes before a write. */
void txm_leave_past(struct txm_tx *tx)
{
	tx->run->writes = true;
	tx->state.in_past = false;
	if (tx->state.doomed)
		txm_watchdog(tx);
	txm_set_limits(tx);
}

/*
 * Follows a logged read from history. A body that loops until a word changes would never
 * see that in its snapshot. So one that reads nothing new for half a turnaround time is
 * validated, unless it is declared read-only.
 */
GUARDED_AS(void, txm_note_stale)
{
	const struct txmem_tuning *tuning = &tx->run->region->status->tuning;

	if (tx->run->read_only || ++tx->stale.reads % STALE_READS)
		return;
	if (!tx->state.has_stale) {
		tx->state.has_stale = true;
		tx->stale.distinct = 0;
		tx->stale.since = txm_coarse_now();
	}
	if (txm_coarse_now() - tx->stale.since <
	    load_relaxed(&tuning->turnaround_us) * 1000ULL / 2)
		return;
	txm_log_deduplicate(&tx->reads);
	if (tx->reads.count == tx->stale.distinct)
		txm_watchdog(tx);
	tx->stale.distinct = tx->reads.count;
	tx->stale.since = txm_coarse_now();
	txm_set_limits(tx);
}
