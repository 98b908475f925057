/* SPDX-License-Identifier: MIT */
/* A waiter's own watch. One thread at a time works on it. */
#ifndef TXM_EMBEDDED_WATCH_H
#define TXM_EMBEDDED_WATCH_H

#include "embedded.h"

/* The longest that a waiter sleeps. A writer's death or stop can delay it by that much. */
#define TXM_LONG_NAP_NS		(250 * NS_PER_MS)

/* It starts as zeros. */
struct txm_watch {
	bool pending;		/* it has begun, and has neither fired nor ended */
	struct txm_seat *seat;	/* without one, it polls */

	struct txmem_word *reads;
	uint32_t nr_reads;
	uint32_t capacity;
	struct txm_condition turns[TXMEM_MAX_TURNS];
	uint32_t nr_turns;

	uint64_t began;
	uint64_t checked;	/* a snapshot at which all held, plus one; or zero */
	uint64_t awaited;	/* the commit that fires it by retiring, plus one; or zero */
	uint64_t rests_until;	/* for a wide watch that was called in vain */
	uint64_t timing_since;	/* another's turn, or zero */
	uint64_t audit_at;
	uint64_t timed_calls;	/* txm_waiting.calls at @timing_since */
};

/* A look at one or more watches. */
struct txm_look {
	uint64_t now;
	uint64_t nap;		/* until the next */
	bool audits;		/* it is to end with txm_seats_audit() */
	uint64_t overdue;
};

/* Replaces the watch. */
int txm_watch_begin(const struct txm_embedded *self, struct txm_watch *watch,
		    const struct txmem_watch_args *args);
/* Gives it a seat, if there is one. A call rings the bell of @porter, or for NULL its own. */
void txm_watch_seat(const struct txm_embedded *self, struct txm_watch *watch,
		    const struct txm_seat *porter);
/* Passes on its turn. */
void txm_watch_end(const struct txm_embedded *self, struct txm_watch *watch);

/* The caller has loaded its bell before. */
struct txm_look txm_look_begin(const struct txm_embedded *self);
/* For a pending watch. Returns whether that has fired. */
bool txm_look_at(const struct txm_embedded *self, struct txm_watch *watch, struct txm_look *look);
void txm_look_end(const struct txm_embedded *self, const struct txm_look *look);

#endif
