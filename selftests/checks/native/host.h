/* SPDX-License-Identifier: GPL-2.0 */
/* The module's part, natively: one region, its workers, and the calls that clients make. */
#ifndef NATIVE_HOST_H
#define NATIVE_HOST_H

#include "core/arbiter/arbiter.h"
#include "flat.h"
#include "history.h"

#define MAX_GROUP	4

struct region {
	struct txmem_core core;
	struct txmem_arbiter arbiter;

	/* A scenario may change these before it starts its clients. */
	u64 lease;
	u64 turnaround;
	u32 signal_odds;	/* of a signal, in a wait for a contender */
	u64 longest_hold;	/* that an honest commit may suffer at the gate, or zero */
	bool never_idle;	/* clients may not all be waiting for each other */

	/* Clients count their walks through a ring. */
	u64 recalls;		/* that gave the snapshot's values */
	u64 laps;
};

extern struct region region;

/* A client, as the module knows it. */
struct caller {
	struct txmem_client client;
	struct txmem_party *party;	/* its context's, or NULL */
	bool rescues;			/* it outranks the workers */
	bool lies;
};

/* Draws the number of units and workers, the size of the rings, and the dispatch mode. */
void host_start(u32 policy);
void host_tune(u32 policy);
/* Checks that the core is idle, and then the history. */
void host_stop(void);

/* Tasks that count for region.never_idle. */
void host_count_clients(int change);

void host_await(const struct caller *caller, u64 id);
/* These return false after a signal. A commit that took an ID gives its record to the history. */
bool host_commit(const struct caller *caller, struct record *record);
bool host_begin(const struct caller *caller, bool claim);
void host_end(const struct caller *caller);
/* Never waits at the gate, and frees the records of commits that it held. */
void host_commit_group(const struct caller *caller, struct record **records, u32 count);

#endif
