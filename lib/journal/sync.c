// SPDX-License-Identifier: MIT
/* A sync. Whoever gets the lock flushes for all who wait, and they only look at the board. */
#include "../attempt/tx.h"
#include "../base/presence.h"
#include "journal.h"

#include <pthread.h>

/* Of tries that each hold the lock and come to nothing. */
#define MAX_TRIES	16

#define WAIT		(DUE + 1)

/* Returns 1 if the file can be added to, 0 if it takes a new one, or an error. */
static int get_position(struct txm_syncer *syncer, struct txm_position *position)
{
	if (load_acquire(&syncer->board->lock) & TAINTED ||
	    !txm_position_get(syncer->board, position))
		return 0;
	return txm_journal_is_at(syncer, position);
}

/* This writes nothing, not even to the board. */
static bool is_on_disk(struct txm_syncer *syncer, uint64_t target)
{
	struct txm_position position;

	return load_acquire(&syncer->board->synced) > target &&
	       get_position(syncer, &position) > 0 &&
	       position.instant.size >= txm_current_size(syncer->journal->region) &&
	       txm_home_names(&syncer->stay, syncer->stay.home->leaf, position.inode);
}

static int advance(struct txm_syncer *syncer)
{
	const uint64_t began_ms = txm_time_of_day(CLOCK_REALTIME);
	struct txm_position position;
	const int has_position = get_position(syncer, &position);
	bool has_failed_flush;
	int err, untouchable;

	/* If it has been stopped and passed over, the position is that of another's file. */
	if (!txm_syncer_holds(syncer))
		return AGAIN;
	if (has_position < 0)
		return has_position;
	if (!has_position) {
		/* The file may be gone, and with it all that was on disk. */
		store_relaxed(&syncer->board->synced, 0);
		txm_syncer_taint(syncer);
		return txm_journal_is_joined(syncer) ? txm_rewrite_locked(syncer) : AGAIN;
	}
	err = txm_append_frame(syncer, txm_file_fd(syncer->journal->file), &position,
			       &has_failed_flush);
	untouchable = txm_board_touch(syncer->journal, true);
	/* The kernel may have dropped the pages, and would let a second flush succeed. */
	if (has_failed_flush && !untouchable)
		txm_syncer_taint(syncer);
	return err ?: untouchable ?: txm_syncer_publish(syncer, &position, began_ms);
}

/* With @busy. */
static int take_turn(struct txm_syncer *syncer, uint64_t target, bool to_renew)
{
	struct txm_journal *journal = syncer->journal;
	int err;

	if (!to_renew && is_on_disk(syncer, target))
		return 0;
	err = txm_board_touch(journal, true);
	if (err || !txm_syncer_try_lock(syncer))
		return err ?: WAIT;
	if (to_renew)
		txm_syncer_taint(syncer);
	err = advance(syncer);
	if (!txm_board_touch(journal, true))
		txm_syncer_unlock(syncer);
	if (err == AGAIN && !txm_journal_is_joined(syncer))
		return txm_journal_join(journal, &syncer->stay) ?: AGAIN;
	return err;
}

static int flush(struct txm_syncer *syncer, bool to_renew)
{
	const uint64_t target = txm_retired(syncer->journal->region);
	bool has_waited = false;
	int err, tries = 0;
	uint32_t bell;

	while (tries < MAX_TRIES) {
		bell = load_acquire(&syncer->board->bell);
		if (has_waited && !to_renew && load_acquire(&syncer->board->synced) > target)
			return 0;
		err = WAIT;
		if (txm_syncer_enter(syncer)) {
			err = take_turn(syncer, target, to_renew);
			txm_syncer_leave(syncer);
		}
		if (err <= 0)
			return err;
		tries += err == AGAIN;
		has_waited = err == WAIT;
		if (has_waited)
			txm_syncer_nap(syncer, bell);
	}
	return txm_failf(-EBUSY, "the journal %s keeps being replaced by somebody else",
			 syncer->stay.home->path);
}

/* A board whose file has been cut short is made anew. */
static int check_board(struct txm_syncer *syncer)
{
	int err = txm_board_touch(syncer->journal, false);

	if (err && txm_syncer_enter(syncer)) {
		err = txm_journal_join(syncer->journal, &syncer->stay) ?:
		      txm_board_touch(syncer->journal, false);
		txm_syncer_leave(syncer);
	}
	return err;
}

static int renew(struct txm_syncer *syncer)
{
	const int err = txm_rewrite_beside(syncer);

	return err == AGAIN ? flush(syncer, true) : err;
}

static int flush_and_look(struct txm_syncer *syncer)
{
	return flush(syncer, false) ?: txm_rewrite_is_due(syncer) ? DUE : 0;
}

static int run(struct txm_journal *journal, int (*work)(struct txm_syncer *syncer))
{
	struct txm_syncer syncer = { .journal = journal, .board = journal->board };
	int err, state;

	txm_explain(0, NULL);
	if (txm_self && txm_self->tx.run)
		return txm_fail(-EDEADLK, "a sync cannot be part of a transaction: do it after");
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	err = txm_presence_of(journal->region->presence, &syncer.presence) ?:
	      txm_stay_begin(&syncer.stay, &journal->home);
	if (!err) {
		err = check_board(&syncer) ?: work(&syncer);
		txm_stay_end(&syncer.stay);
	}
	if (err < 0 && !txm_board_touch(journal, true))
		store_relaxed(&journal->board->error, err);
	pthread_setcancelstate(state, NULL);
	return err;
}

int txm_journal_flush(struct txm_journal *journal)
{
	return run(journal, flush_and_look);
}

int txm_journal_tidy(struct txm_journal *journal)
{
	return run(journal, txm_rewrite_when_due);
}

int txm_journal_sync(struct txm_journal *journal)
{
	const int result = txm_journal_flush(journal);

	return result == DUE ? txm_journal_tidy(journal) : result;
}

int txm_journal_renew(struct txm_journal *journal)
{
	return run(journal, renew);
}
