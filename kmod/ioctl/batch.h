/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_BATCH_H
#define TXMEM_BATCH_H

#include "region/region.h"

#define TXMEM_GROUP_JOBS	32U

/*
 * Jobs of a batch or a ring that are ordered together. The owner copies
 * a job's logs to @words + @nr_words, and then adds the job.
 */
struct txmem_group {
	struct txmem_region *region;
	u32 nr_jobs;
	u32 nr_commits;		/* the jobs that were well-formed */
	u32 nr_words;
	struct txmem_job jobs[TXMEM_GROUP_JOBS];
	struct txmem_completion completions[TXMEM_GROUP_JOBS];
	struct txmem_commit commits[TXMEM_GROUP_JOBS];
	struct txmem_word words[TXMEM_STEP_WORDS];
	u32 next[TXMEM_STEP_WORDS];
	struct txmem_part parts[];
};

/* txmem_free() frees it. */
struct txmem_group *txmem_group_alloc(struct txmem_region *region);
void txmem_group_reset(struct txmem_group *group);
void txmem_group_add(struct txmem_group *group, const struct txmem_job *job, pid_t pid);
void txmem_group_refuse(struct txmem_group *group, int status);
u64 txmem_group_submit(struct txmem_group *group);
void txmem_group_complete(struct txmem_group *group);

long txmem_batch(struct txmem_group *group, const struct txmem_batch_args *args);

static inline u64 txmem_job_words(const struct txmem_job *job)
{
	return (u64)job->nr_reads + job->nr_writes;
}

#endif
