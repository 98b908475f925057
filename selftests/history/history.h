/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The history checker. In a round, client processes run random transactions on a
 * fresh region and record every attempt, while they are killed, stopped and
 * signalled. The record is then replayed in commit-ID order. A seed fixes the
 * transactions and the settings; their interleaving is up to the machine.
 */
#ifndef HISTORY_HISTORY_H
#define HISTORY_HISTORY_H

#include <inttypes.h>

#include "support/common.h"

struct shape {
	uint64_t seed;
	uint32_t policy;
	uint32_t dispatch;
	uint32_t units;
	uint32_t accesses;	/* the round ends when one client has made this many */
	bool weak;		/* the region is, though all writes are still commits */
	bool traced;		/* check the units' trace events too */
};

#define MAX_ACCESSES		100000
/* More might not fit in the trace buffer. */
#define MAX_TRACED_ACCESSES	16000

struct totals {
	uint64_t rounds;
	uint64_t transactions;	/* committed, read-only ones included */
	uint64_t aborted;	/* all other attempts */
	uint64_t kills;
	uint64_t unanswered;	/* commits that took effect without their client's knowing */
	uint64_t recoveries;	/* embedded: kills that left a commit for another to finish */
	uint64_t stops;
	uint64_t frozen;	/* embedded: those of the lock's holder */
	uint64_t signals;
	uint64_t stale;		/* reads that came from history */
	uint64_t laps;
	uint64_t adds;
	uint64_t events;
	uint64_t spans;		/* among those */
	uint64_t speculations;	/* those in the trace that stood */
	uint64_t hazards;
};

/* Three policies, two dispatch modes, and 1 to 8 units. The embedded engine has two shapes. */
#define NR_SHAPES	48

struct shape history_shape(unsigned int n, uint64_t seed);
/* Runs and checks a round, and adds it to @totals. A violation ends the process. */
void history_round(const struct shape *shape, struct totals *totals);
void history_print(const struct totals *totals);
/* Gives back what traced rounds took. */
void history_finish(void);

#endif
