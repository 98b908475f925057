// SPDX-License-Identifier: MIT
#include "job.h"

int txm_jobs_enter(void)
{
	if (unlikely(!txm_self))
		return txm_thread_start();
	return txm_self->tx.run ? -EXDEV : 0;
}

/* A job never sleeps in txm_retry(): what it waits for might be queued behind it. */
void txm_job_finish(struct txm_tx *tx, struct txm_run *run, enum txm_end end, struct txm_job *job)
{
	const struct txm_options options = { .flags = TXM_NONBLOCK, .commit_id = &job->commit_id };

	run->options = &options;
	txm_run_want_id(run);
	job->commit_id = 0;
	job->result = txm_run_finish(tx, run, end, job->body, job->arg);
	job->attempts = run->args.who.attempt;
	run->options = NULL;
}

/* Runs a job that met a conflict again, alone and under arbitration. */
void txm_job_redo(struct txm_region *region, struct txm_job *job)
{
	struct txm_tx *tx = &txm_self->tx;
	struct txm_run run;

	txm_run_init(&run, region);
	run.args.who.attempt = job->attempts;
	txm_job_finish(tx, &run, txm_attempt_run(tx, &run, job->body, job->arg), job);
}
