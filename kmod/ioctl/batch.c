// SPDX-License-Identifier: GPL-2.0
/* Groups of independent commits, and TXMEM_IOC_BATCH, which runs them for a waiting caller. */
#include <linux/pagemap.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "args.h"
#include "batch.h"
#include "core/log.h"
#include "region/gate.h"
#include "region/words.h"
#include "region/worker.h"

struct txmem_group *txmem_group_alloc(struct txmem_region *region)
{
	const u32 nr_units = region->core.nr_units;
	struct txmem_group *group;
	u32 i;

	group = txmem_alloc(struct_size(group, parts, TXMEM_GROUP_JOBS * nr_units), __GFP_ZERO);
	if (!group)
		return NULL;
	group->region = region;
	for (i = 0; i < TXMEM_GROUP_JOBS; i++)
		group->commits[i].parts = &group->parts[i * nr_units];
	return group;
}

void txmem_group_reset(struct txmem_group *group)
{
	group->nr_jobs = 0;
	group->nr_commits = 0;
	group->nr_words = 0;
}

/* Adds a job that ends at once with @status. */
void txmem_group_refuse(struct txmem_group *group, int status)
{
	group->completions[group->nr_jobs++] = (struct txmem_completion){ .status = status };
}

void txmem_group_add(struct txmem_group *group, const struct txmem_job *job, pid_t pid)
{
	struct txmem_commit *commit = &group->commits[group->nr_commits];
	const u32 nr_words = job->nr_reads + job->nr_writes;
	int status = -EINVAL;

	commit->words = &group->words[group->nr_words];
	commit->next = &group->next[group->nr_words];
	commit->nr_reads = job->nr_reads;
	commit->nr_writes = job->nr_writes;
	commit->client.pid = pid;
	commit->client.began = txmem_env_tracing() ? ktime_get_ns() : 0;
	commit->client.who.attempt = 1;
	memcpy(commit->client.who.label, job->label, sizeof(job->label));
	group->nr_words += nr_words;

	if (likely(!job->flags && !job->pad))
		status = txmem_log_check(&group->region->core, commit);
	group->nr_commits += !status;
	group->completions[group->nr_jobs++] = (struct txmem_completion){ .status = status };
}

/* Never sleeps. Returns the ID that must retire before the group completes. */
u64 txmem_group_submit(struct txmem_group *group)
{
	bool submitted;
	u64 last = 0;
	u32 i;

	if (!group->nr_commits)
		return 0;
	preempt_disable();
	submitted = !txmem_is_sealed(group->region) &&
		    txmem_submit_many(&group->region->core, group->commits, group->nr_commits);
	preempt_enable();
	if (likely(submitted))
		return group->commits[group->nr_commits - 1].id;

	for (i = 0; i < group->nr_commits; i++) {
		struct txmem_commit *commit = &group->commits[i];

		if (txmem_gate_try(group->region, commit))
			last = commit->id;
		else
			commit->id = 0;
	}
	return last;
}

void txmem_group_complete(struct txmem_group *group)
{
	const struct txmem_commit *commit = group->commits;
	u32 i;

	for (i = 0; i < group->nr_jobs; i++) {
		struct txmem_completion *completion = &group->completions[i];

		if (unlikely(completion->status))
			continue;
		completion->id = commit->id;
		/* One that took no ID has no outcome. */
		if (unlikely(!commit->id))
			completion->status = txmem_seal_error(group->region, commit) ?: -EBUSY;
		else if (unlikely(commit->outcome != TXMEM_PASS))
			completion->status = -EAGAIN;
		commit++;
	}
}

/* Jobs and words are both arrays of pairs of __u64, for which there is a quick copy. */
static int copy_jobs(struct txmem_group *group, const struct txmem_batch_args *args)
{
	const u32 count = min(args->nr_jobs, TXMEM_GROUP_JOBS);

	BUILD_BUG_ON(sizeof(struct txmem_job) != 2 * sizeof(struct txmem_word));
	return txmem_words_in((struct txmem_word *)group->jobs, args->jobs, 2 * count) ?: count;
}

/* Fills the group with the first jobs of @args, and moves @args past them. */
static int fill(struct txmem_group *group, struct txmem_batch_args *args)
{
	const pid_t pid = task_tgid_nr(current);
	int count = copy_jobs(group, args), i;
	u64 words = 0;

	if (count < 0)
		return count;
	txmem_group_reset(group);
	for (i = 0; i < count; i++) {
		u64 more = txmem_job_words(&group->jobs[i]);

		if (more > TXMEM_MAX_JOB_WORDS ||
		    words + more > min_t(u32, args->nr_words, TXMEM_STEP_WORDS))
			break;
		words += more;
	}

	if (likely(i)) {
		if (txmem_words_in(group->words, args->words, words))
			return -EFAULT;
		for (count = i, i = 0; i < count; i++)
			txmem_group_add(group, &group->jobs[i], pid);
	} else {
		words = txmem_job_words(group->jobs);
		txmem_group_refuse(group, words > TXMEM_MAX_JOB_WORDS ? -E2BIG : -EINVAL);
		words = min_t(u64, words, args->nr_words);
	}
	args->jobs += group->nr_jobs * sizeof(struct txmem_job);
	args->nr_jobs -= group->nr_jobs;
	args->words += words * sizeof(struct txmem_word);
	args->nr_words -= words;
	return 0;
}

static int check_batch(const struct txmem_batch_args *args)
{
	if (args->flags || args->pad)
		return -EINVAL;
	if (args->nr_jobs > TXMEM_MAX_JOBS || args->nr_words > TXMEM_MAX_JOBS * TXMEM_MAX_JOB_WORDS)
		return -E2BIG;
	/* Find bad pointers now, while an error still means that nothing happened. */
	if (fault_in_readable(u64_to_user_ptr(args->jobs),
			      args->nr_jobs * sizeof(struct txmem_job)) ||
	    fault_in_readable(u64_to_user_ptr(args->words),
			      args->nr_words * sizeof(struct txmem_word)) ||
	    fault_in_writeable(u64_to_user_ptr(args->completions),
			       args->nr_jobs * sizeof(struct txmem_completion)))
		return -EFAULT;
	return 0;
}

static bool report(const struct txmem_group *group, struct txmem_completion __user *to)
{
	const struct txmem_completion *from = group->completions, *end = from + group->nr_jobs;

	if (!user_write_access_begin(to, group->nr_jobs * sizeof(*to)))
		return false;
	for (; from < end; from++, to++) {
		unsafe_put_user(from->id, &to->id, fault);
		unsafe_put_user(from->status, &to->status, fault);
		unsafe_put_user(0, &to->reserved, fault);
	}
	user_write_access_end();
	return true;
fault:
	user_write_access_end();
	return false;
}

long txmem_batch(struct txmem_group *group, const struct txmem_batch_args *args)
{
	struct txmem_completion __user *completions = u64_to_user_ptr(args->completions);
	struct txmem_batch_args left = *args;
	int err = check_batch(args);
	long done = 0;

	while (!err && left.nr_jobs) {
		err = fatal_signal_pending(current) ? -EINTR : fill(group, &left);
		if (err)
			break;
		txmem_await(&group->region->core, txmem_group_submit(group), NULL,
			    TASK_UNINTERRUPTIBLE);
		txmem_group_complete(group);
		if (!report(group, completions + done))
			err = -EFAULT;
		done += group->nr_jobs;
		cond_resched();
	}
	return done ?: err;
}
