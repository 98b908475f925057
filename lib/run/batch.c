// SPDX-License-Identifier: MIT
/* Batches: many bodies, then one ioctl for all of their commits. */
#include "../base/context.h"
#include "job.h"

/* A longer array of jobs takes one ioctl for each of these many. */
#define BATCH_JOBS	256

/* Kept with the context, so that the next batch allocates nothing. */
struct batch {
	struct txm_job *owners[BATCH_JOBS];
	struct txmem_job jobs[BATCH_JOBS];
	struct txmem_completion completions[BATCH_JOBS];
	struct txmem_word words[BATCH_JOBS * TXMEM_MAX_JOB_WORDS];
};

static int commit_all(struct txm_context *context, struct batch *batch, uint32_t nr_jobs,
		      uint32_t nr_words)
{
	const struct txmem_batch_args args = {
		.jobs = (uintptr_t)batch->jobs,
		.words = (uintptr_t)batch->words,
		.completions = (uintptr_t)batch->completions,
		.nr_jobs = nr_jobs,
		.nr_words = nr_words,
	};
	const int done = nr_jobs ? txm_ioctl(context->fd, TXMEM_IOC_BATCH, &args) : 0;
	const int err = done < 0 ? done : -EFAULT;
	uint32_t i;

	for (i = (uint32_t)MAX(done, 0); i < nr_jobs; i++)
		batch->completions[i] = (struct txmem_completion){ .status = err };
	for (i = 0; i < nr_jobs; i++)
		txm_job_complete(context->region, batch->owners[i], &batch->completions[i]);
	return done == (int)nr_jobs ? 0 : err;
}

static int run_some(struct txm_context *context, struct txm_job *jobs, size_t count)
{
	struct batch *batch = context->batch;
	uint32_t nr_jobs = 0, nr_words = 0;
	struct txm_tx *tx = txm_self;
	size_t i;

	for (i = 0; i < count; i++) {
		if (!txm_job_start(tx, context->region, &jobs[i], &batch->jobs[nr_jobs],
				   &batch->words[nr_words], TXMEM_MAX_JOB_WORDS))
			continue;
		nr_words += batch->jobs[nr_jobs].nr_reads + batch->jobs[nr_jobs].nr_writes;
		batch->owners[nr_jobs++] = &jobs[i];
	}
	return commit_all(context, batch, nr_jobs, nr_words);
}

int txm_batch(struct txm_region *region, struct txm_job *jobs, size_t count)
{
	struct txm_context *context = NULL;
	size_t done = 0, some;
	int err;

	if (!region || (count && !jobs))
		return -EINVAL;
	err = txm_jobs_enter() ?: txm_context_borrow(region, &context);
	if (!err && !context->batch) {
		context->batch = malloc(sizeof(struct batch));
		err = context->batch ? 0 : -ENOMEM;
	}
	for (; !err && done < count; done += some) {
		some = MIN(count - done, BATCH_JOBS);
		err = run_some(context, jobs + done, some);
	}
	for (; done < count; done++)
		jobs[done] = (struct txm_job){ jobs[done].body, jobs[done].arg, .result = err };
	if (context)
		txm_context_return(context);
	return err;
}
