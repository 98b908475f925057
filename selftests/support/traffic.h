/* SPDX-License-Identifier: GPL-2.0 */
/* A load that takes every way into the module, on a ledger that shows any damage. */
#ifndef SUPPORT_TRAFFIC_H
#define SUPPORT_TRAFFIC_H

#include "bodies.h"

/* The bytes at the start of the region that it uses. */
#define TRAFFIC_SIZE	(2 * LEDGER_SIZE)

struct traffic {
	struct txm_region *region;
	pid_t pid;
	volatile uint64_t rounds;
	volatile bool stop;
};

/* A region of two units with the default lease, as a user would make it. */
struct txm_region *traffic_region(uint32_t dispatch);

/* A small commit, one for the workers, a batch and some jobs in a ring. */
void traffic_round(struct txm_region *region);
/* Requires that no commit of any round has been torn. */
void traffic_audit(struct txm_region *region);

/* Runs rounds as nobody in a new process, after @prepare if there is one. Waits for the first. */
struct traffic *traffic_start(struct txm_region *region, void (*prepare)(void));
/* Waits for a round that begins after this call. */
void traffic_await(struct traffic *traffic);
/* Requires that the process never had an error. */
void traffic_stop(struct traffic *traffic);

/* Waits until the region has nothing open or in flight. */
void traffic_until_idle(struct txm_region *region);

#endif
