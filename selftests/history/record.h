/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What clients record, in ordinary shared memory. A client can die between any
 * two stores, so it fills in an entry before it counts it.
 *
 * A client that dies in mid-commit cannot say whether the commit happened, or
 * under which ID. So each attempt that writes also writes its serial number to a
 * receipt, a word on a line that nobody else uses. Once the client is dead, the
 * receipt gives the outcome and its stamp gives the ID. The replay then holds
 * all of the attempt's other writes to that outcome. With the embedded engine,
 * the receipt is read once a survivor has finished what the client had published.
 */
#ifndef HISTORY_RECORD_H
#define HISTORY_RECORD_H

#include "history.h"

#define CLIENTS		5
#define JOBS		8	/* that a client has under way */

/* Each stripe has receipts after its data, so that they add no unit to a commit. */
#define STRIPES		8
#define STRIPE_SIZE	16384
#define STRIPE_WORDS	1536
#define REGION_SIZE	(STRIPES * STRIPE_SIZE)

#define ATTEMPT_ACCESSES	(2 * STRIPE_WORDS + 1)

/* The value of an add is its amount, and that of a bound is a limit that holds. */
enum op { OP_READ, OP_AT_LEAST, OP_BELOW, OP_WRITE, OP_ADD };

struct access {
	uint64_t value;
	uint32_t offset;
	uint8_t size;
	uint8_t op;
};

/* Times are readings of round.clock. */
struct attempt {
	uint64_t snapshot;	/* after its last access */
	uint64_t id;		/* zero unless its writes were committed */
	uint32_t start;		/* before the transaction began */
	uint32_t end;		/* after it was known to have committed, or zero */
	uint32_t first;		/* in journal.accesses */
	uint32_t count;
	uint32_t receipt;	/* its offset, or zero */
	uint32_t client;
	struct attempt *next;	/* for the replay */
};

/* The processes that take each other's place as one client share a journal. */
struct journal {
	uint32_t nr_attempts;
	uint32_t nr_accesses;
	bool full;
	bool doomed;		/* embedded: it is to die_with_lock(), if it still lives */
	uint64_t presence;	/* embedded */
	uint64_t signals;
	uint64_t stale;		/* reads from history, as far as the client could tell */
	struct attempt *latest[JOBS];
	struct attempt attempts[MAX_ACCESSES];
	struct access accesses[MAX_ACCESSES + ATTEMPT_ACCESSES];
};

struct round {
	struct shape shape;
	struct txm_region *region;
	const uint64_t *stamps;
	uint32_t hot_words;	/* of each stripe, for small transactions */
	uint32_t large_odds;	/* one transaction in this many is large */
	uint64_t started;	/* clients; the first ones wait for each other */
	/* Ticks at each end, which orders events on different CPUs exactly. */
	uint32_t clock __attribute__((aligned(TXMEM_LINE_SIZE)));
	struct journal journals[CLIENTS] __attribute__((aligned(TXMEM_LINE_SIZE)));
};

static inline uint32_t tick(struct round *round)
{
	return __atomic_add_fetch(&round->clock, 1, __ATOMIC_SEQ_CST);
}

static inline uint64_t serial_of(const struct journal *journal, const struct attempt *attempt)
{
	return attempt - journal->attempts + 1;
}

__attribute__((noreturn, format(printf, 2, 3)))
void violation(const struct round *round, const char *format, ...);

/* Runs transactions until the journal is full, and then waits to be killed. */
__attribute__((noreturn)) void client_run(struct round *round, unsigned int client, uint64_t seed);
void replay(struct round *round, struct totals *totals);
void check_orderings(const struct round *round, struct totals *totals);

#endif
