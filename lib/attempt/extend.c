// SPDX-License-Identifier: MIT
/* Moving an attempt's snapshot forward, which its whole read log must survive. */
#include "../base/race.h"
#include "weak.h"

/* Pauses for a commit that is being written back, before sleeping until it retires. */
#define RETIRE_SPINS		200

/* Rechecks that may lose the race with writers before the engine is asked. */
#define RECHECK_RACES		4
#define ENGINE_RACES		16

/* A contender that has rechecked this many words and lines claims the region instead. */
#define RECHECK_WORDS		(1U << 22)

/* Returns a snapshot that covers @id. @quietly, it makes no call and may return one before. */
static uint64_t await(struct txm_tx *tx, uint64_t id, bool quietly)
{
	const struct txm_region *region = tx->run->region;
	int spins, err = 0;

	for (spins = RETIRE_SPINS; spins && txm_retired(region) < id; spins--)
		cpu_relax();
	while (!spins && !quietly) {
		err = region->engine->await(region, &tx->run->party, id);
		if (!txm_keeps_waiting(tx->run, err))
			break;
	}
	/* An error would end only a nested body, and the rest could commit without it. */
	if (err == -ETIMEDOUT)
		txm_unwind(tx, TXM_END_EXPIRED);
	if (err)
		txm_cancel(tx, err);
	return txm_retired(region);
}

/* Validates in commit-ID order, which no writer can race. */
static enum txm_verdict ask_engine(struct txm_tx *tx, const struct txmem_word *fresh,
				   uint64_t *snapshot)
{
	const struct txm_region *region = tx->run->region;
	struct txmem_result result = {};
	struct txmem_commit_args args = {
		.reads = (uintptr_t)tx->reads.words,
		.nr_reads = tx->reads.count,
		.result = (uintptr_t)&result,
		.who = tx->run->args.who,
	};
	int err;

	if (fresh)
		tx->reads.words[args.nr_reads++] = *fresh;
	do {
		err = region->engine->commit(region, &tx->run->party, &args);
	} while (txm_keeps_waiting(tx->run, err));
	if (err == -ETIMEDOUT)
		txm_unwind(tx, TXM_END_EXPIRED);
	*snapshot = result.id;
	tx->end.conflict = err == -EAGAIN ? (size_t)result.conflict :
					    txm_word_offset(&tx->reads.words[args.nr_reads - 1]);
	return err ? TXM_CHANGED : TXM_HOLDS;
}

/*
 * Every move of the snapshot costs the whole log, so a very long reader with
 * writers just ahead of it would take quadratic time. It stops them instead.
 */
void txm_limit_rechecks(struct txm_tx *tx)
{
	struct txm_run *run = tx->run;

	if (tx->state.rechecked < RECHECK_WORDS + 4ULL * txm_log_work(&tx->reads) ||
	    run->stance != TXM_USUAL ||
	    load_relaxed(&run->region->status->tuning.policy) == TXMEM_POLICY_BACKOFF)
		return;
	run->stance = TXM_CLAIMING;
	if (txm_contend_publish(tx, run) && txm_contend_begin(run))
		txm_set_limits(tx);
}

/*
 * Moves the snapshot to @stamp or later, unless a word has changed. @fresh is NULL or a word
 * that is being read, for which the log has room: it gets its value at the new snapshot.
 * @quietly, it gives up with TXM_RACED where it would take a system call.
 */
enum txm_verdict txm_try_extend(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh,
				bool quietly)
{
	const size_t offset = fresh ? txm_word_offset(fresh) : SIZE_MAX;
	enum txm_verdict verdict = TXM_RACED;
	uint64_t snapshot = 0;
	int races;

	for (races = 0; verdict == TXM_RACED; races++) {
		snapshot = await(tx, stamp, quietly);
		if (quietly && (snapshot < stamp || races == RECHECK_RACES))
			return TXM_RACED;
		if (fresh)
			txm_fill_read(fresh, txm_read_dated(tx, offset, &stamp));
		if (races >= RECHECK_RACES) {
			verdict = ask_engine(tx, fresh, &snapshot);
			/* Nothing depends on the fresh word yet, so it is only read again. */
			if (verdict == TXM_CHANGED && tx->end.conflict == offset &&
			    races < RECHECK_RACES + ENGINE_RACES)
				verdict = TXM_RACED;
		} else if (stamp <= snapshot) {
			verdict = tx->run->region->weak ? txm_weak_recheck(tx, snapshot, &stamp) :
							  txm_recheck(tx, snapshot, false, &stamp);
		}
	}
	if (verdict != TXM_HOLDS)
		return verdict;
	txm_race_acquire(&txm_commits);
	tx->snapshot = snapshot;
	tx->state.has.past = false;
	if (tx->state.mode != TXM_PRESENT)
		txm_move(tx, TXM_PRESENT);
	return TXM_HOLDS;
}

/* txm_try_extend(), or else the attempt ends as @failure says. */
void txm_extend(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh, enum txm_end failure)
{
	if (tx->state.mode != TXM_FIXED && txm_try_extend(tx, stamp, fresh, false) == TXM_HOLDS)
		return;
	/* The word that was being read goes into the log, so that the next attempt protects it. */
	if (fresh)
		tx->reads.words[tx->reads.count++] = *fresh;
	txm_unwind(tx, failure);
}

/* Ends the attempt if a word that it has read has changed. */
void txm_watchdog(struct txm_tx *tx)
{
	if (tx->reads.count && txm_retired(tx->run->region) != tx->snapshot)
		txm_extend(tx, 0, NULL, TXM_END_CONFLICT);
}
