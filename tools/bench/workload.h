/* SPDX-License-Identifier: MIT */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "peer.h"

/* One process of a run. */
struct client {
	const struct peer_ops *ops;
	void *store;
	const struct shape *shape;
	unsigned int proc;
	unsigned int nr_procs;
	uint64_t random;
	/* What its operations should have added to the workload's audit. */
	uint64_t expected;
	/* Keys that it has inserted. */
	uint64_t inserted;
	/* Set by a workload that has used up its room. */
	bool exhausted;
};

struct workload {
	const char *name;
	const char *description;
	struct shape shape;
	/* Zero for no limit. */
	unsigned int max_procs;
	/* The batch and ring peers take part. */
	bool transfers;
	/* Only the operations of process 0 count; the others are its opposition. */
	bool first_only;
	/* An operation takes so long that each is timed. */
	bool slow;
	/* The run is over when it is called off, however long a starved process then takes. */
	bool punctual;
	/* Each run starts from a new store. */
	bool fresh;

	/* Optional. */
	void (*fill)(struct client *client);
	void (*step)(struct client *client);
	/* Optional: must equal the sum of what all clients so far expect. */
	uint64_t (*audit)(struct client *client, const uint64_t inserted[MAX_PROCS]);
};

static inline uint64_t draw(struct client *c)
{
	c->random = c->random * 6364136223846793005ULL + 1442695040888963407ULL;
	return c->random;
}

static inline uint32_t draw_below(struct client *c, uint32_t bound)
{
	return (uint32_t)((draw(c) >> 32) * bound >> 32);
}

extern const struct workload workloads[];
extern const size_t nr_workloads;

#endif
