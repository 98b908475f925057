// SPDX-License-Identifier: MIT
/* The tree of a list's jobs. A job's key follows from its state, so each change moves it. */
#include "list.h"

static const struct txm_tree *tree_of(const struct list *list)
{
	return txm_load_pointer(list->tx, &list->jobs->tree);
}

bool txm_seek_job(const struct list *list, struct job_key key, struct found *found)
{
	struct txm_tx *tx = list->tx;
	struct txm_entry entry;
	struct job_key next;
	const int err = txm_tree_seek(tx, tree_of(list), &key, sizeof(key), 0, &entry);

	if (err == -ENOENT)
		return false;
	if (err || entry.key_len != sizeof(key) || entry.value_len != WORD)
		txm_cancel(tx, -EUCLEAN);
	txm_read(tx, entry.key, &next, sizeof(next));
	if (state_in_key(&next) != state_in_key(&key))
		return false;
	found->at = txm_load_pointer(tx, entry.value);
	txm_read(tx, found->at, &found->job, sizeof(found->job));
	key = key_of(&found->job);
	if (memcmp(&key, &next, sizeof(key)) != 0 || (uint8_t)found->job.state > TXM_JOBS_ASIDE ||
	    found->job.len > TXM_MAX_VALUE)
		txm_cancel(tx, -EUCLEAN);
	return true;
}

void txm_describe_job(const struct found *found, struct txm_jobs_entry *entry)
{
	const struct job *job = &found->job;

	*entry = (struct txm_jobs_entry){
		.id = job->id,
		.item = found->at->bytes,
		.len = (size_t)job->len,
		.state = (uint8_t)job->state,
		.attempts = attempts_of(job),
		.cause = cause_of(job),
		.due_ms = job->due_ms,
		.holder = { job->hold.since_ms, job->hold.until_ms, (uint32_t)job->hold.pid, 0, 0 },
	};
}

uint32_t txm_schedule_job(const struct list *list, struct job *job, uint64_t delay_ms)
{
	const struct txm_jobs *jobs = list->jobs;
	struct txm_tx *tx = list->tx;

	job->hold = (struct hold){};
	job->serial = txm_load64(tx, &jobs->serial) + 1;
	txm_store64(tx, &jobs->serial, job->serial);
	if (delay_ms) {
		job->due_ms = txm_time_in(delay_ms);
		/* Takers look that soon in any case. Not reading the word spares conflicts. */
		if (delay_ms < LOOK_MS && job->due_ms < txm_load64(tx, &jobs->recover_ms))
			txm_store64(tx, &jobs->recover_ms, job->due_ms);
		return TXM_JOBS_DELAYED;
	}
	job->due_ms = txm_load64(tx, &jobs->latest_ms);
	if (job->due_ms < txm_time_ms(tx)) {
		job->due_ms = txm_time_ms(tx);
		txm_store64(tx, &jobs->latest_ms, job->due_ms);
	}
	return TXM_JOBS_READY;
}

int txm_enter_job(const struct list *list, const struct found *found)
{
	const uint64_t offset = txm_offset_of(list->tx, found->at);
	const struct job_key key = key_of(&found->job);
	struct txm_tx *tx = list->tx;
	const int err = txm_tree_insert(tx, tree_of(list), &key, sizeof(key), &offset, WORD);

	if (err == -ENOMEM)
		return err;
	if (err)
		txm_cancel(tx, -EUCLEAN);
	txm_write(tx, found->at, &found->job, sizeof(found->job));
	txm_add64(tx, &list->jobs->counts[state_in_key(&key)], 1);
	return 0;
}

static void take_out(const struct list *list, const struct found *found)
{
	const struct job_key key = key_of(&found->job);

	if (txm_tree_delete(list->tx, tree_of(list), &key, sizeof(key)))
		txm_cancel(list->tx, -EUCLEAN);
	txm_add64(list->tx, &list->jobs->counts[state_in_key(&key)], -1);
}

void txm_delete_job(const struct list *list, const struct found *found)
{
	take_out(list, found);
	txm_store64(list->tx, &found->at->hold.ticket, 0);
	txm_free_part(list->tx, found->at);
}

void txm_move_job(const struct list *list, const struct found *found, const struct job *to)
{
	take_out(list, found);
	if (txm_enter_job(list, &(struct found){ found->at, *to }))
		txm_cancel(list->tx, -ENOMEM);
}

bool txm_is_last_attempt(const struct list *list, const struct job *job)
{
	return attempts_of(job) >= txm_load64(list->tx, &list->jobs->max_attempts);
}

void txm_return_job(const struct list *list, const struct found *found, uint32_t cause)
{
	struct job job = found->job;
	const bool goes_aside = cause == TXM_JOBS_REFUSED || txm_is_last_attempt(list, &job);

	job.hold = (struct hold){};
	set_state(&job, goes_aside ? TXM_JOBS_ASIDE : TXM_JOBS_READY, cause, attempts_of(&job));
	txm_move_job(list, found, &job);
}
