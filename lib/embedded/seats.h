/* SPDX-License-Identifier: MIT */
/*
 * The table in which waiters tell committers what they wait for. It has no lock, and all in it
 * is a hint: a waiter checks its own watch, and looks again after a nap whoever calls or not.
 *
 *	From		To	When					By
 *	IDLE		ARMED	a watch begins				its owner
 *	ARMED		ALERT	it is to time another's turn		anybody
 *	ARMED, ALERT	CALLED	a read has changed, or it has the turn	anybody
 *	those three	PASSED	a turn in its line has taken a lease	anybody
 *	all but IDLE	ARMED	there was nothing to do after all	its owner
 *	any		IDLE	the watch ends, or its owner has died	either
 *
 * A seat stands in the lines of its turns unless it is IDLE or PASSED.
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

#define TXM_SEAT_STATES	8	/* the count of watches is above these */

static inline enum txm_seat_state txm_state_in(uint32_t word)
{
	return word % TXM_SEAT_STATES;
}

/* Fails if the state is no longer @word, or another watch has begun. */
static inline bool txm_seat_move(struct txm_seat *seat, uint32_t word, enum txm_seat_state state)
{
	return __atomic_compare_exchange_n(&seat->state, &word, word - txm_state_in(word) + state,
					   false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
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
/* Makes it CALLED, as txm_seat_move() would. */
bool txm_seat_call(const struct txm_embedded *self, struct txm_seat *seat, uint32_t word);
/* Follows a commit with these @writes, and a full barrier. */
void txm_seats_notify(const struct txm_embedded *self, const struct txmem_word *writes,
		      uint32_t count);
/*
 * Calls those whose reads have changed, and the first of each line whose turn has come. One
 * whose call has a number up to @overdue has had its lease.
 */
void txm_seats_serve(const struct txm_embedded *self, uint64_t overdue);
void txm_seats_ring_all(const struct txm_embedded *self);
/* Returns whether anybody slept on it. */
bool txm_ring(uint32_t *bell);

#endif
