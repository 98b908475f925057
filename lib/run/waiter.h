/* SPDX-License-Identifier: MIT */
/* Waiters. One has an fd and a watch in the engine, or else shares those of a leader. */
#ifndef TXM_WAITER_H
#define TXM_WAITER_H

#include "timer.h"

struct txm_waiter {
	struct txm_region *region;
	const struct txm_engine *engine;	/* it may be closed after its region */
	struct txm_party party;
	uint64_t generation;
	bool armed;
	struct txm_timing timing;
	uint64_t *wake_ns;	/* if the program keeps the time */

	/* A leader and those that share its fd are in a ring, oldest first. */
	struct txm_waiter *next, *previous;
	bool shares;
	void *tag;
	/* What a sharer is armed with; a leader has all of theirs. */
	struct txmem_word *reads;
	uint32_t nr_reads, capacity;
	uint64_t alarm;		/* or zero */
};

/* Arms one that shares an fd. The engine learns of that in txm_waiter_collect(). */
int txm_waiter_note(struct txm_waiter *waiter, struct txm_tx *tx, uint64_t alarm);
/* Follows a watch of one with its own fd. An @alarm of zero is none. */
int txm_waiter_time(struct txm_waiter *waiter, uint64_t alarm);
void txm_waiter_disarm(struct txm_waiter *waiter);
bool txm_waiter_serves(const struct txm_waiter *waiter, const struct txm_region *region);

#endif
