/* SPDX-License-Identifier: MIT */
/*
 * A list of jobs, which loses none to a death. A worker takes a job, works outside any
 * transaction, and ends the job in the commit that has its effects. Meanwhile it has a hold on
 * it, as <txmem/hold.h> describes. A job whose hold lapses goes back to its place.
 *
 * Handles, errors and the limit of TXM_MAX_VALUE bytes for an item are as in <txmem/map.h>.
 * Only txm_jobs_put() needs more room in the heap, so a full one can still be worked off.
 */
#include <txmem.h>

#ifndef TXMEM_JOBS_H
#define TXMEM_JOBS_H

#include <txmem/hold.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TXM_JOBS_READY		0
#define TXM_JOBS_DELAYED	1
#define TXM_JOBS_HELD		2
#define TXM_JOBS_ASIDE		3

/* Why an attempt has not ended a job, beside the TXM_HOLD_*. */
#define TXM_JOBS_FAILED		16
#define TXM_JOBS_REFUSED	17	/* by txm_jobs_set_aside() */

#define TXM_JOBS_ATTEMPTS	5	/* unless the list is given another limit */

struct txm_jobs;

struct txm_jobs_entry {
	uint64_t id;		/* from 1, and never used again in its list */
	const void *item;	/* in the region, for txm_read() in the same transaction */
	size_t len;
	uint32_t state;		/* TXM_JOBS_* */
	uint32_t attempts;	/* how often it has been taken */
	uint32_t cause;		/* why the last attempt that is over has not ended it, or 0 */
	uint32_t reserved;
	uint64_t due_ms;	/* from when it is or was to be done */
	struct txm_holder holder;	/* if it is held */
	uint64_t own[4];
};

struct txm_jobs_counts {
	uint64_t max_attempts;
	uint64_t jobs[4];	/* by state */
	uint64_t reserved[3];
};

/* A job that has been taken @max_attempts times in vain is set aside. 0 is the default. */
int txm_jobs_create(struct txm_tx *tx, uint32_t max_attempts, const struct txm_jobs **jobs);
/* As txm_map_open(). With O_CREAT, a list that exists also gets a nonzero @max_attempts. */
int txm_jobs_open(struct txm_tx *tx, const char *name, int oflag, uint32_t max_attempts,
		  const struct txm_jobs **jobs);
/* As txm_map_destroy(). */
int txm_jobs_destroy(struct txm_tx *tx, const struct txm_jobs *jobs, bool *done);

/* Adds a job that can be taken after @delay_ms. @id may be NULL. */
int txm_jobs_put(struct txm_tx *tx, const struct txm_jobs *jobs, const void *item, size_t len,
		 uint64_t delay_ms, uint64_t *id);
/*
 * Holds the job that has been due longest, for at most @ttl_ms unless that is 0. While there is
 * none it waits with txm_retry(), and one job wakes one worker. The item goes into @buf, unless
 * that is NULL. One that is longer than @size is not taken: -ERANGE, with job->len set.
 */
int txm_jobs_take(struct txm_tx *tx, const struct txm_jobs *jobs, uint64_t ttl_ms, void *buf,
		  size_t size, struct txm_jobs_entry *job);
/* -EAGAIN where that would wait. */
int txm_jobs_try_take(struct txm_tx *tx, const struct txm_jobs *jobs, uint64_t ttl_ms, void *buf,
		      size_t size, struct txm_jobs_entry *job);

/* These are for a @job that any thread has taken through the same handle. */
int txm_jobs_done(struct txm_tx *tx, const struct txm_jobs *jobs, const struct txm_jobs_entry *job);
/* It goes behind the others after @delay_ms, or is set aside if that was its last attempt. */
int txm_jobs_fail(struct txm_tx *tx, const struct txm_jobs *jobs, const struct txm_jobs_entry *job,
		  uint64_t delay_ms);
int txm_jobs_set_aside(struct txm_tx *tx, const struct txm_jobs *jobs,
		       const struct txm_jobs_entry *job);
/* If this gives 0, the transaction commits only while the job is held. */
int txm_jobs_check(struct txm_tx *tx, const struct txm_jobs *jobs,
		   const struct txm_jobs_entry *job);
/* The same, and it gets a new time limit. */
int txm_jobs_renew(struct txm_tx *tx, const struct txm_jobs *jobs, const struct txm_jobs_entry *job,
		   uint64_t ttl_ms);

/*
 * Moves a bounded number of jobs whose hold has lapsed or whose delay is over, and sets *@done
 * if none is left. Taking does so too. Until then, the next two calls show them as they were.
 */
int txm_jobs_recover(struct txm_tx *tx, const struct txm_jobs *jobs, bool *done);
int txm_jobs_stats(struct txm_tx *tx, const struct txm_jobs *jobs, struct txm_jobs_counts *counts);
/*
 * Replaces *@job, which starts as zeros, with the next one in @state. -ENOENT at the end. A body
 * may run again, so it works on a copy, which the caller takes over after the commit.
 */
int txm_jobs_next(struct txm_tx *tx, const struct txm_jobs *jobs, uint32_t state,
		  struct txm_jobs_entry *job);

/* For a job that is set aside, or else -ENOENT. The first gives it all of its attempts again. */
int txm_jobs_put_back(struct txm_tx *tx, const struct txm_jobs *jobs, uint64_t id);
int txm_jobs_discard(struct txm_tx *tx, const struct txm_jobs *jobs, uint64_t id);
/* Takes a job away from its holder, as a death would. -ENOENT if it is not held. */
int txm_jobs_break(struct txm_tx *tx, const struct txm_jobs *jobs, uint64_t id);

#ifdef __cplusplus
}
#endif

#endif /* TXMEM_JOBS_H */
