/* SPDX-License-Identifier: MIT */
/* A list of jobs, as one call of a transaction works on it. */
#ifndef TXM_HOLDS_LIST_H
#define TXM_HOLDS_LIST_H

#include "hold.h"

struct list {
	struct txm_tx *tx;
	const struct txm_jobs *jobs;
};

/* A job, with a copy of all but its item. */
struct found {
	const struct job *at;
	struct job job;
};

static inline int open_list(struct list *list, struct txm_tx *tx, const struct txm_jobs *jobs)
{
	*list = (struct list){ tx, jobs };
	return check_container(tx, jobs, TXM_TYPE_JOBS);
}

static inline uint32_t attempts_of(const struct job *job)
{
	return (uint32_t)(job->state >> JOB_ATTEMPTS_AT);
}

static inline uint32_t cause_of(const struct job *job)
{
	return (uint8_t)(job->state >> JOB_CAUSE_AT);
}

static inline void set_state(struct job *job, uint32_t state, uint32_t cause, uint32_t attempts)
{
	job->state = (uint64_t)attempts << JOB_ATTEMPTS_AT | cause << JOB_CAUSE_AT | state;
}

/* Finds the first job from @key on, if that is in the key's state. */
txm_hidden bool txm_seek_job(const struct list *list, struct job_key key, struct found *found);
txm_hidden void txm_describe_job(const struct found *found, struct txm_jobs_entry *entry);

/* Gives a job a new place behind the others, after @delay_ms. Returns the state for that. */
txm_hidden uint32_t txm_schedule_job(const struct list *list, struct job *job, uint64_t delay_ms);
/* Puts a new job into the tree. -ENOMEM. */
txm_hidden int txm_enter_job(const struct list *list, const struct found *found);
txm_hidden void txm_delete_job(const struct list *list, const struct found *found);
/* Stores @to in place of what was @found. It frees as much as it allocates. */
txm_hidden void txm_move_job(const struct list *list, const struct found *found,
			     const struct job *to);
/* Whether a job that is held has no attempt left. */
txm_hidden bool txm_is_last_attempt(const struct list *list, const struct job *job);
/* Returns a held job to the place that it had, or sets it aside. */
txm_hidden void txm_return_job(const struct list *list, const struct found *found, uint32_t cause);

#endif
