/* SPDX-License-Identifier: MIT */
/* Locks and jobs as they lie in a region; docs/internals/formats.md describes them. */
#ifndef TXM_HOLDS_LAYOUT_H
#define TXM_HOLDS_LAYOUT_H

#include "../base/presence.h"
#include "../containers/layout.h"

struct hold {
	uint64_t ticket;	/* tells it from any later one at its address; 0 once it is over */
	uint64_t presence;	/* 0 once it is broken */
	uint64_t until_ms;	/* or 0 */
	uint64_t since_ms;
	uint64_t pid;
};

/*
 * A lock is an entry of a hash map, whose value links to a list of bids: first those that hold
 * it, and then those that wait, in order of arrival. A waiter has a time limit only once it has
 * been called, and must answer by then.
 */
struct bid {
	struct hold hold;
	uint64_t next;
	uint64_t owner;
	uint64_t state;
};

#define BID_HOLDS	1ULL
#define BID_LAPSE_AT	8	/* 8 bits: what its holder has been told */
#define BID_COUNT_AT	32

/* All jobs of a list are in one tree. Its values are their offsets. */
struct txm_jobs {
	uint64_t magic;
	uint64_t tree;
	uint64_t token;
	uint64_t types;
	uint64_t max_attempts;
	uint64_t pad0[6];

	uint64_t serial;	/* the last one given out */
	uint64_t latest_ms;	/* keeps new jobs in order if the clock is set back */
	uint64_t pad1[7];

	uint64_t counts[4];	/* by state */
	uint64_t recover_ms;	/* when a taker is next to look for jobs to recover */
	uint64_t taker;		/* the presence of the last one */
};

struct job {
	struct hold hold;	/* if it is held */
	uint64_t id;
	uint64_t due_ms;
	uint64_t serial;	/* orders those that are due together */
	uint64_t state;
	uint64_t len;
	uint64_t bytes[];
};

#define JOB_CAUSE_AT	8	/* 8 bits */
#define JOB_ATTEMPTS_AT	32

/* Big-endian. The state is in the top bits, above any presence. */
struct job_key {
	uint64_t words[3];
};

static inline struct job_key job_key(uint64_t state, uint64_t presence, uint64_t ms, uint64_t last)
{
	return (struct job_key){
		{ htobe64((state << TXM_PRESENCE_BITS) + presence), htobe64(ms), htobe64(last) }
	};
}

static inline uint32_t state_in_key(const struct job_key *key)
{
	return (uint32_t)(be64toh(key->words[0]) >> TXM_PRESENCE_BITS);
}

/* Each holder's jobs stand together, and the first of them is the first to expire. */
static inline struct job_key key_of(const struct job *job)
{
	const uint8_t state = (uint8_t)job->state;

	if (state == TXM_JOBS_HELD)
		return job_key(state, job->hold.presence, job->hold.until_ms - 1, job->id);
	if (state == TXM_JOBS_ASIDE)
		return job_key(state, 0, 0, job->id);
	return job_key(state, 0, job->due_ms, job->serial);
}

#endif
