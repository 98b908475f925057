// SPDX-License-Identifier: MIT
/* Making a list of jobs, adding to it, and looking after it. */
#include "list.h"

struct creation {
	uint64_t max_attempts;
	const struct txm_jobs *jobs;
};

static int create_body(struct txm_tx *tx, void *arg)
{
	struct creation *new = arg;
	const struct txm_tree *tree;

	new->jobs = txm_new_container(tx, TXM_TYPE_JOBS, sizeof(*new->jobs));
	if (!new->jobs || txm_tree_create(tx, &tree))
		return HEAP_FULL;
	txm_store_pointer(tx, &new->jobs->tree, tree);
	txm_store64(tx, &new->jobs->token, new_token());
	txm_store64(tx, &new->jobs->max_attempts, new->max_attempts ?: TXM_JOBS_ATTEMPTS);
	return 0;
}

static int create(struct txm_tx *tx, uint64_t max_attempts, const void **object)
{
	struct creation new = { max_attempts, NULL };
	const int err = txm_all_or_nothing(tx, create_body, &new);

	if (!err)
		*object = new.jobs;
	return err;
}

GUARDED(txm_jobs_create, uint32_t, max_attempts, const struct txm_jobs **, jobs)
{
	return jobs ? create(tx, max_attempts, (const void **)jobs) : -EINVAL;
}

GUARDED(txm_jobs_open, const char *, name, int, oflag, uint32_t, max_attempts,
	const struct txm_jobs **, jobs)
{
	const int err = txm_root_open_with(tx, name, oflag, TXM_TYPE_JOBS, create, max_attempts,
					   (const void **)jobs);

	if (!err && oflag && max_attempts && !check_container(tx, *jobs, TXM_TYPE_JOBS) &&
	    txm_load64(tx, &(*jobs)->max_attempts) != max_attempts)
		txm_store64(tx, &(*jobs)->max_attempts, max_attempts);
	return err;
}

GUARDED(txm_jobs_destroy, const struct txm_jobs *, jobs, bool *, done)
{
	unsigned int deleted = 0, state = TXM_JOBS_READY;
	struct found found;
	struct list list;

	if (!done || open_list(&list, tx, jobs))
		return -EINVAL;
	while (state <= TXM_JOBS_ASIDE && deleted < DESTROY_STEP) {
		if (txm_seek_job(&list, job_key(state, 0, 0, 0), &found)) {
			txm_delete_job(&list, &found);
			deleted++;
		} else {
			state++;
		}
	}
	*done = false;
	if (state > TXM_JOBS_ASIDE && txm_tree_destroy(tx, txm_load_pointer(tx, &jobs->tree), done))
		txm_cancel(tx, -EUCLEAN);
	if (*done)
		txm_free_container(tx, jobs);
	return 0;
}

struct addition {
	struct list list;
	const void *item;
	uint64_t delay_ms;
	struct found found;
};

static int put_body(struct txm_tx *tx, void *arg)
{
	struct addition *new = arg;
	struct job *job = &new->found.job;

	new->found.at = txm_alloc(tx, sizeof(*job) + (size_t)round_to_words(job->len));
	if (!new->found.at)
		return HEAP_FULL;
	set_state(job, txm_schedule_job(&new->list, job, new->delay_ms), 0, 0);
	job->id = job->serial;
	if (txm_enter_job(&new->list, &new->found))
		return HEAP_FULL;
	txm_put_bytes(tx, txm_offset_of(tx, new->found.at->bytes), new->item, (size_t)job->len);
	return 0;
}

GUARDED(txm_jobs_put, const struct txm_jobs *, jobs, const void *, item, size_t, len,
	uint64_t, delay_ms, uint64_t *, id)
{
	struct addition new = { .item = item, .delay_ms = delay_ms, .found.job.len = len };
	const int err = check_bytes(item, len, TXM_MAX_VALUE) ?: open_list(&new.list, tx, jobs) ?:
			txm_all_or_nothing(tx, put_body, &new);

	if (!err && id)
		*id = new.found.job.id;
	return err;
}

GUARDED(txm_jobs_stats, const struct txm_jobs *, jobs, struct txm_jobs_counts *, counts)
{
	if (!counts || check_container(tx, jobs, TXM_TYPE_JOBS))
		return -EINVAL;
	*counts = (struct txm_jobs_counts){ .max_attempts = txm_load64(tx, &jobs->max_attempts) };
	txm_read(tx, jobs->counts, counts->jobs, sizeof(counts->jobs));
	return 0;
}

/* The least key above the job's. Its last word is a count, and never has all bits set. */
static struct job_key key_after(const struct job *job)
{
	struct job_key key = key_of(job);

	key.words[2] = htobe64(be64toh(key.words[2]) + 1);
	return key;
}

GUARDED(txm_jobs_next, const struct txm_jobs *, jobs, uint32_t, state, struct txm_jobs_entry *, job)
{
	struct job_key key = job_key(state, 0, 0, 0);
	struct found found;
	struct list list;

	if (!job || state > TXM_JOBS_ASIDE || open_list(&list, tx, jobs))
		return -EINVAL;
	if (job->id)
		memcpy(&key, job->own, sizeof(key));
	if (state_in_key(&key) != state)
		return -EINVAL;
	if (!txm_seek_job(&list, key, &found))
		return -ENOENT;
	txm_describe_job(&found, job);
	if (state == TXM_JOBS_HELD)
		job->holder.lapse = txm_lapse_of(tx, &found.at->hold);
	key = key_after(&found.job);
	memcpy(job->own, &key, sizeof(key));
	return 0;
}

static int find_aside(struct list *list, struct txm_tx *tx, const struct txm_jobs *jobs,
		      uint64_t id, struct found *found)
{
	if (open_list(list, tx, jobs))
		return -EINVAL;
	return txm_seek_job(list, job_key(TXM_JOBS_ASIDE, 0, 0, id), found) && found->job.id == id ?
	       0 : -ENOENT;
}

GUARDED(txm_jobs_put_back, const struct txm_jobs *, jobs, uint64_t, id)
{
	struct found found;
	struct list list;
	struct job job;
	const int err = find_aside(&list, tx, jobs, id, &found);

	if (err)
		return err;
	job = found.job;
	set_state(&job, txm_schedule_job(&list, &job, 0), 0, 0);
	txm_move_job(&list, &found, &job);
	return 0;
}

GUARDED(txm_jobs_discard, const struct txm_jobs *, jobs, uint64_t, id)
{
	struct found found;
	struct list list;
	const int err = find_aside(&list, tx, jobs, id, &found);

	if (!err)
		txm_delete_job(&list, &found);
	return err;
}

GUARDED(txm_jobs_break, const struct txm_jobs *, jobs, uint64_t, id)
{
	struct job_key key = job_key(TXM_JOBS_HELD, 0, 0, 0);
	struct found found;
	struct list list;

	if (open_list(&list, tx, jobs))
		return -EINVAL;
	for (; txm_seek_job(&list, key, &found); key = key_after(&found.job)) {
		if (found.job.id == id) {
			txm_return_job(&list, &found, TXM_HOLD_BROKEN);
			return 0;
		}
	}
	return -ENOENT;
}
