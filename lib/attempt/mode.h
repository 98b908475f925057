/* SPDX-License-Identifier: MIT */
/*
 * An attempt's mode says how it meets a commit that is later than its snapshot.
 *
 *	PRESENT	It moves its snapshot, if its reads still hold. Every attempt starts so.
 *	PAST	It stays, and reads from history what has been overwritten.
 *	DOOMED	The same, and a word that it has read is known to have changed.
 *	FIXED	It has dropped its read log, so its snapshot can never move.
 *	STOPPED	It has ended inside an explicit transaction, and the program runs on.
 *
 *	From		To	When					In
 *	PRESENT		PAST	a move would cost too much		txm_stays()
 *	PRESENT		DOOMED	a move has failed			txm_stays()
 *	PAST, DOOMED	PRESENT	a move is made after all		txm_try_extend()
 *				it is about to write			txm_leave_past()
 *	those three	FIXED	a declared reader's log gets long	txm_drop_log()
 *	any		STOPPED	a jump reaches the guard		txm_unwind()
 *	STOPPED		as was	a nested body returns, or all is over	txm_resume()
 *
 * What always holds:
 *
 * 1. Every value that the attempt has been given belongs to its snapshot.
 * 2. Only a PRESENT attempt has written. A DOOMED one that would write is validated first.
 * 3. In PAST, DOOMED and FIXED, txm_tx.past is for this snapshot. A region without a
 *    past, such as a weak one, has no PAST or DOOMED attempts.
 * 4. The short paths of loads and stores test no mode and no flag. Each appends to its log
 *    while that is shorter than a limit, and a limit of zero shuts it. Once an attempt has
 *    begun, only txm_set_limits() sets those.
 */
#ifndef TXM_MODE_H
#define TXM_MODE_H

#include "../base/base.h"

enum txm_mode {
	TXM_PRESENT,
	TXM_PAST,
	TXM_DOOMED,
	TXM_FIXED,
	TXM_STOPPED,
};

/* An attempt starts with zeros here. It is small, since each one pays for clearing it. */
struct txm_state {
	uint8_t mode;		/* change it with txm_move() */
	bool distinct;		/* the read log has each word once, and must stay so */
	uint8_t nr_turns;
	/* The parts of struct txm_tx that are set up on demand, and are this attempt's. */
	struct {
		bool lane, time, past, stale, errand;
	} has;
	/* Limits of the read log, as txm_log.limit is, for loads from history and weak ones. */
	uint32_t past_limit;
	uint32_t weak_limit;
	uint64_t rechecked;	/* words and lines */
};

void txm_move(struct txm_tx *tx, enum txm_mode mode);
void txm_set_limits(struct txm_tx *tx);
/* The unusual half of starting an attempt. */
void txm_attempt_prepare(struct txm_tx *tx);
void txm_make_distinct(struct txm_tx *tx);
void txm_drop_log(struct txm_tx *tx);
struct txm_past *txm_past_of(struct txm_tx *tx);

#endif
