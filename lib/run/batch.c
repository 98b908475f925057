// SPDX-License-Identifier: MIT
/* Batches: many bodies, then one call of the engine for all of their commits. */
#include "../base/race.h"
#include "job.h"

/* A longer array of jobs takes one call for each of these many. */
#define BATCH_JOBS	256

/* The thread keeps one, so that its next batch allocates nothing. */
struct batch {
	struct txm_job *owners[BATCH_JOBS];
	struct txmem_job jobs[BATCH_JOBS];
	struct txmem_completion completions[BATCH_JOBS];
	struct txmem_word words[BATCH_JOBS * TXMEM_MAX_JOB_WORDS];
};

/* It is taken away meanwhile, since an action may run a batch of its own. */
static struct batch *take_batch(struct txm_thread *self)
{
	struct batch *batch = self->batch ?: malloc(sizeof(*batch));

	/* Valgrind does not know that the kernel fills them in. */
	if (batch && !self->batch)
		memset(batch->completions, 0, sizeof(batch->completions));
	self->batch = NULL;
	return batch;
}

static int commit_all(struct txm_region *region, struct batch *batch, uint32_t nr_jobs,
		      uint32_t nr_words)
{
	struct txmem_batch_args args = {
		.jobs = (uintptr_t)batch->jobs,
		.words = (uintptr_t)batch->words,
		.completions = (uintptr_t)batch->completions,
		.nr_jobs = nr_jobs,
		.nr_words = nr_words,
	};
	int done, err;
	uint32_t i;

	txm_race_release(&txm_commits);
	done = nr_jobs ? region->engine->batch(region, &args) : 0;
	err = done < 0 ? done : -EFAULT;
	for (i = (uint32_t)MAX(done, 0); i < nr_jobs; i++)
		batch->completions[i] = (struct txmem_completion){ .status = err };
	for (i = 0; i < nr_jobs; i++)
		txm_job_complete(region, batch->owners[i], &batch->completions[i]);
	return done == (int)nr_jobs ? 0 : err;
}

static int run_some(struct txm_region *region, struct batch *batch, struct txm_job *jobs,
		    size_t count)
{
	uint32_t nr_jobs = 0, nr_words = 0;
	struct txm_tx *tx = &txm_self->tx;
	size_t i;

	for (i = 0; i < count; i++) {
		if (!txm_job_start(tx, region, &jobs[i], &batch->jobs[nr_jobs],
				   &batch->words[nr_words], TXMEM_MAX_JOB_WORDS))
			continue;
		nr_words += batch->jobs[nr_jobs].nr_reads + batch->jobs[nr_jobs].nr_writes;
		batch->owners[nr_jobs++] = &jobs[i];
	}
	return commit_all(region, batch, nr_jobs, nr_words);
}

int txm_batch(struct txm_region *region, struct txm_job *jobs, size_t count)
{
	struct batch *batch = NULL;
	size_t done = 0, some;
	int err;

	if (!region || (count && !jobs))
		return -EINVAL;
	err = txm_jobs_enter() ?: txm_check_replaced(region);
	if (!err) {
		batch = take_batch(txm_self);
		err = batch ? 0 : txm_no_memory(NULL);
	}
	for (; !err && done < count; done += some) {
		some = MIN(count - done, BATCH_JOBS);
		err = run_some(region, batch, jobs + done, some);
	}
	for (; done < count; done++)
		jobs[done] = (struct txm_job){ jobs[done].body, jobs[done].arg, .result = err };
	if (batch) {
		free(txm_self->batch);
		txm_self->batch = batch;
	}
	return err;
}
