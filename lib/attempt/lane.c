// SPDX-License-Identifier: MIT
/*
 * Lanes: numbers that set apart the transactions that are in flight together.
 *
 * The CPU's number does that for short transactions, and touches the fewest
 * stripes. Threads that sleep or are preempted in mid-transaction share it, so
 * one that keeps meeting conflicts moves aside. One conflict is no reason: a
 * move leads to an empty arena, and filling that meets conflicts of its own.
 */
#include "tx.h"

#include <sched.h>

/* Crowding builds up while more than one attempt in nine is a repeated one. */
#define CROWDING_PER_REPEAT	8
#define CROWDED			64

/* A move is by less than this, so that it changes the stripe where there are as many. */
#define USUAL_STRIPES		16

unsigned int txm_lane(struct txm_tx *tx)
{
	if (tx->state.has.lane)
		return tx->lane.number;
	/* A repeated attempt stays, since its protection covers the lines read before. */
	if (tx->run->failures) {
		tx->lane.crowding += CROWDING_PER_REPEAT;
	} else if (tx->lane.crowding >= CROWDED) {
		tx->lane.crowding = 0;
		tx->lane.shift += 1 + txm_random(tx) % (USUAL_STRIPES - 1);
	} else if (tx->lane.crowding) {
		tx->lane.crowding--;
	}
	tx->lane.number = (uint32_t)sched_getcpu() + tx->lane.shift;
	tx->state.has.lane = true;
	return tx->lane.number;
}
