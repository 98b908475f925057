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

static bool may_stay(const struct txm_tx *tx)
{
	return tx->run->region->has_past && tx->run->intent != TXM_WRITES && !txm_has_written(tx);
}

/*
 * For a read that has met @stamp, with the arguments of txm_extend(). Returns true
 * if the caller is to go to history. Otherwise the snapshot has moved.
 */
bool txm_stays(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh)
{
	const bool quietly = !tx->run->party.contending;
	enum txm_verdict verdict = TXM_RACED;

	if (!may_stay(tx)) {
		txm_extend(tx, stamp, fresh, TXM_END_CONFLICT);
		return false;
	}
	if (tx->state.mode != TXM_PRESENT)
		return true;
	if (!quietly || tx->state.rechecked < FREE_RECHECKS + 2ULL * txm_log_work(&tx->reads))
		verdict = txm_try_extend(tx, stamp, fresh, quietly);
	if (verdict != TXM_HOLDS)
		txm_move(tx, verdict == TXM_CHANGED ? TXM_DOOMED : TXM_PAST);
	return verdict != TXM_HOLDS;
}

/* History has failed a read. The attempt is over, unless its snapshot can move. */
void txm_fall_out(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh)
{
	/* Each move puts the watchdog off. */
	txm_check_deadline(tx);
	txm_extend(tx, stamp, fresh, TXM_END_LAPPED);
}

void txm_keep_up(struct txm_tx *tx)
{
	if (may_stay(tx) && txm_retired(tx->run->region) != tx->snapshot)
		txm_past_keep_up(txm_past_of(tx));
}

/* Comes before a write. */
void txm_leave_past(struct txm_tx *tx)
{
	const bool doomed = tx->state.mode == TXM_DOOMED;

	tx->run->intent = TXM_WRITES;
	txm_move(tx, TXM_PRESENT);
	if (doomed)
		txm_watchdog(tx);
}

/*
 * Follows a logged read from history. A body that loops until a word changes would never
 * see that in its snapshot. So one that reads nothing new for half a turnaround time is
 * validated, unless it is declared read-only.
 */
GUARDED_AS(void, txm_note_stale)
{
	const struct txmem_tuning *tuning = &tx->run->region->status->tuning;

	if (txm_is_read_only(tx->run) || ++tx->stale.reads % STALE_READS)
		return;
	if (!tx->state.has.stale) {
		tx->state.has.stale = true;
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
