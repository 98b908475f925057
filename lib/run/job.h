/* SPDX-License-Identifier: MIT */
/* What batches and rings share: a transaction whose first commit is put off. */
#ifndef TXM_JOB_H
#define TXM_JOB_H

#include "run.h"

int txm_jobs_enter(void);
void txm_job_finish(struct txm_tx *tx, struct txm_run *run, enum txm_end end, struct txm_job *job);
void txm_job_redo(struct txm_region *region, struct txm_job *job);

/*
 * Runs the job's body. If its logs fit in @room words, fills in @out and @words
 * and returns true. Any other job is taken to its result at once.
 */
static __always_inline bool txm_job_start(struct txm_tx *tx, struct txm_region *region,
					  struct txm_job *job, struct txmem_job *out,
					  struct txmem_word *words, uint32_t room)
{
	struct txm_run run;
	enum txm_end end;
	uint32_t nr_writes, i;

	if (unlikely(!job->body)) {
		*job = (struct txm_job){ .arg = job->arg, .result = -EINVAL };
		return false;
	}
	txm_run_init(&run, region);
	end = txm_attempt_run(tx, &run, job->body, job->arg);
	nr_writes = tx->spans.nr_entries + tx->writes.count;
	if (unlikely(end != TXM_END_COMMIT || tx->actions.count || !nr_writes ||
		     tx->reads.count + nr_writes > room)) {
		txm_job_finish(tx, &run, end, job);
		return false;
	}

	if (unlikely(tx->spans.nr_entries))
		txm_spans_own(&tx->spans);
	*out = (struct txmem_job){ .nr_reads = tx->reads.count, .nr_writes = nr_writes };
	memcpy(out->label, run.args.who.label, sizeof(out->label));
	for (i = 0; i < tx->reads.count; i++)
		*words++ = tx->reads.words[i];
	for (i = 0; i < tx->spans.nr_entries; i++)
		*words++ = tx->spans.entries[i];
	for (i = 0; i < tx->writes.count; i++)
		*words++ = tx->writes.words[i];
	/* The next job will be in flight together with this one. */
	tx->lane.shift++;
	return true;
}

static __always_inline void txm_job_complete(struct txm_region *region, struct txm_job *job,
					     const struct txmem_completion *completion)
{
	job->result = completion->status;
	job->attempts = 1;
	job->commit_id = completion->status ? 0 : completion->id;
	if (unlikely(job->result == -EAGAIN || job->result == -EBUSY))
		txm_job_redo(region, job);
}

#endif
