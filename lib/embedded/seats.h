/* SPDX-License-Identifier: MIT */
/*
 * The table in which waiters tell committers what they wait for. It has no lock, and all in it
 * is a hint: a waiter checks its own watch, and looks again after a nap whoever calls or not.
 *
 *	From		To	When					By
 *	IDLE		ARMED	a watch begins				its owner
 *	ARMED		ALERT	it is to time another's turn		anybody
 *	ARMED, ALERT	CALLED	it is first in a line whose turn is due	anybody
 *	ARMED, ALERT	PASSED	a plain read has changed		anybody
 *	those three	PASSED	a turn in its line has taken a lease	anybody
 *	all but IDLE	ARMED	there was nothing to do after all	its owner
 *	any		IDLE	the watch ends, or its owner has died	either
 *
 * An ARMED or ALERT seat stands in the lines of all its turns, and a CALLED one in that one.
 */
#ifndef TXM_SEATS_H
#define TXM_SEATS_H

#include "embedded.h"

enum txm_seat_state {
	TXM_IDLE,
	TXM_ARMED,
	TXM_ALERT,
	TXM_CALLED,
	TXM_PASSED,
};

/* In txm_seat.state, above the state: a CALLED seat's condition, and the count of its watches. */
#define TXM_SEAT_TURN	8U
#define TXM_SEAT_WATCH	256U

static inline enum txm_seat_state txm_state_in(uint32_t word)
{
	return word % TXM_SEAT_TURN;
}

/* Fails if the seat has moved since it had @word. */
static inline bool txm_seat_move(struct txm_seat *seat, uint32_t word, uint32_t state)
{
	state += word - word % TXM_SEAT_WATCH;
	return __atomic_compare_exchange_n(&seat->state, &word, state, false, __ATOMIC_SEQ_CST,
					   __ATOMIC_RELAXED);
}

/* table.c: who has which seat. */

/* NULL if there is none to be had. */
struct txm_seat *txm_seat_take(const struct txm_embedded *self);
void txm_seat_free(const struct txm_embedded *self, struct txm_seat *seat);
/* Frees the seat if its owner has died, and says if it did. */
bool txm_seat_evict(const struct txm_embedded *self, struct txm_seat *seat);
/* The first seat after @seat that is taken, or NULL. NULL is before the first. */
struct txm_seat *txm_seat_after(const struct txm_embedded *self, const struct txm_seat *seat);
uint32_t txm_count_watchers(const struct txm_embedded *self);

#define txm_for_each_seat(seat, self) \
	for ((seat) = NULL; ((seat) = txm_seat_after(self, seat));)

/* seats.c: calling them. */

/* Has commits to the seat's lines look at the table. It is a full barrier. */
void txm_seat_mark(const struct txm_embedded *self, const struct txm_seat *seat);
/* Follows a commit with these @writes, and a full barrier. */
void txm_seats_notify(const struct txm_embedded *self, const struct txmem_word *writes,
		      uint32_t count);
/* Calls those whose reads have changed, and the first of each line whose turn is due. */
void txm_seats_serve(const struct txm_embedded *self);
/* The same, and ends a turn whose holder has died, or whose call has a number up to @overdue. */
void txm_seats_audit(const struct txm_embedded *self, uint64_t overdue);
void txm_seats_ring_all(const struct txm_embedded *self);
/* Returns whether anybody slept on it. */
bool txm_ring(uint32_t *bell);

#endif
