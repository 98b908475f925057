// SPDX-License-Identifier: MIT
/* Batches: many bodies, then one ioctl for all of their commits. */
#include "../base/context.h"
#include "../base/race.h"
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

static struct batch *new_batch(void)
{
	struct batch *batch = malloc(sizeof(*batch));

	/* Valgrind does not know that the kernel fills them in. */
	if (batch)
		memset(batch->completions, 0, sizeof(batch->completions));
	return batch;
}

/* Returns how many jobs have run. A context that turns out to be lost has run none. */
static int submit(struct txm_context *context, const struct txmem_batch_args *args)
{
	struct txm_context *other;
	int done;

	txm_race_release(&txm_commits);
	/* A child that a body has forked has no file. */
	if (context->file) {
		done = txm_ioctl(txm_file_fd(context->file), TXMEM_IOC_BATCH, args);
		if (done >= 0 || !txm_file_is_lost(context->file))
			return done;
	}
	/* The logs are kept with it, so it goes only when the batch is over. */
	context->lost = true;
	done = txm_context_borrow_sound(context->region, &other);
	if (done)
		return done;
	done = txm_ioctl(txm_file_fd(other->file), TXMEM_IOC_BATCH, args);
	txm_context_return(other);
	return done;
}

static int commit_all(struct txm_context *context, struct batch *batch, uint32_t nr_jobs,
		      uint32_t nr_words)
{
	const struct txmem_batch_args args = {
		.jobs = (uintptr_t)batch->jobs,
		.words = (uintptr_t)batch->words,
		.completions = (uintptr_t)batch->completions,
		.nr_jobs = nr_jobs,
		.nr_words = nr_words,
		.region = context->region->identity,
	};
	const int done = nr_jobs ? submit(context, &args) : 0;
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
	err = txm_jobs_enter() ?: txm_check_replaced(region) ?:
	      txm_context_borrow(region, &context);
	if (!err && !context->batch) {
		context->batch = new_batch();
		err = context->batch ? 0 : txm_no_memory(NULL);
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
