// SPDX-License-Identifier: MIT
/*
 * Taking a job, and ending the attempt.
 *
 * A worker that waits has read only the count of the jobs that are ready, so one job wakes one
 * worker. It learns of deaths and of delays that are over by looking again on a timer, and does
 * that in a transaction apart, whose reads wake nobody.
 */
#include "../run/run.h"
#include "list.h"

/* Jobs that one transaction recovers. */
#define RECOVER_STEP	16
/* While there are jobs to take, it is looked for those this often. */
#define BUSY_LOOK_MS	20
/* A look apart gives up after so many attempts. Those who get in its way are looking too. */
#define LOOK_ATTEMPTS	3
/* The other transaction's clock may be a tick ahead, so what it has found may take this long. */
#define TICK_MS		5
/* For an errand, which a stopped writer must not hold up for long. */
#define ERRAND_MS	100

/* In txm_jobs_entry.own, of a job that has been taken. */
enum { JOBS, JOB, TICKET, IS_TAKEN };

struct recovery {
	bool only_looks;	/* and stops at the first */
	unsigned int count;
	uint64_t next_ms;	/* when the first delay that is left is over */
	bool is_timekeeper;
};

static bool may_go_on(const struct recovery *recovery)
{
	return recovery->count < (recovery->only_looks ? 1 : RECOVER_STEP);
}

static void recover_held(const struct list *list, struct recovery *recovery)
{
	struct job_key key = job_key(TXM_JOBS_HELD, 0, 0, 0);
	struct found found;

	while (may_go_on(recovery) && state_in_key(&key) == TXM_JOBS_HELD &&
	       txm_seek_job(list, key, &found)) {
		const uint32_t lapse = txm_lapse_of(list->tx, &found.at->hold);

		recovery->count += !!lapse;
		if (!lapse)
			key = job_key(TXM_JOBS_HELD, found.job.hold.presence + 1, 0, 0);
		else if (!recovery->only_looks)
			txm_return_job(list, &found, lapse);
	}
}

static void recover_delayed(const struct list *list, struct recovery *recovery)
{
	struct found found;
	struct job job;

	while (may_go_on(recovery) &&
	       txm_seek_job(list, job_key(TXM_JOBS_DELAYED, 0, 0, 0), &found)) {
		job = found.job;
		if (job.due_ms > txm_time_ms(list->tx)) {
			recovery->next_ms = job.due_ms;
			return;
		}
		recovery->count++;
		set_state(&job, TXM_JOBS_READY, cause_of(&job), attempts_of(&job));
		if (!recovery->only_looks)
			txm_move_job(list, &found, &job);
	}
}

static void recover(const struct list *list, struct recovery *recovery)
{
	recovery->count = 0;
	recovery->next_ms = UINT64_MAX;
	recover_held(list, recovery);
	recover_delayed(list, recovery);
}

GUARDED(txm_jobs_recover, const struct txm_jobs *, jobs, bool *, done)
{
	struct recovery recovery = {};
	struct list list;

	if (!done || open_list(&list, tx, jobs))
		return -EINVAL;
	recover(&list, &recovery);
	*done = may_go_on(&recovery);
	return 0;
}

static GUARDED(look, const struct txm_jobs *, jobs, struct recovery *, recovery)
{
	struct list list;
	uint64_t taker;

	*recovery = (struct recovery){ .only_looks = true, .next_ms = UINT64_MAX };
	txm_impatient(tx);
	/* The caller may have made the list, and not have committed yet. */
	if (txm_attempt(tx) > LOOK_ATTEMPTS || open_list(&list, tx, jobs))
		return 0;
	recover(&list, recovery);
	taker = txm_load64(tx, &jobs->taker);
	recovery->is_timekeeper = !taker || taker == txm_own_presence(tx);
	return 0;
}

/*
 * Returns whether there is something to recover. If all who wait woke when a delay is over, one job
 * would wake them all. So only the process that has taken the last job keeps that time.
 */
static bool look_apart(const struct list *list)
{
	struct txm_tx *tx = list->tx, *apart;
	struct recovery recovery = {};
	uint64_t nap = LOOK_MS, now;
	int err = txm_begin_meekly(txm_region_of(tx), &apart) ?: -ERESTART;

	while (err == -ERESTART)
		err = txm_finish(apart, look(apart, list->jobs, &recovery));
	if (err && err != -ETIMEDOUT)
		txm_cancel(tx, err);
	now = txm_time_ms(tx);
	if (!err && recovery.is_timekeeper && recovery.next_ms > now)
		nap = MIN(nap, recovery.next_ms - now);
	txm_wake_at(tx, txm_deadline(!err && recovery.count ? TICK_MS : nap));
	return !err && recovery.count;
}

struct errand {
	struct txm_region *region;
	const struct txm_jobs *jobs;
	uint64_t token;
};

static int errand_body(struct txm_tx *tx, void *arg)
{
	const struct errand *errand = arg;
	bool done;

	return txm_load64(tx, &errand->jobs->token) == errand->token ?
	       txm_jobs_recover(tx, errand->jobs, &done) : 0;
}

static void run_errand(void *arg)
{
	struct errand *errand = arg;

	txm_run(errand->region,
		TXM_OPTIONS(.label = "recover jobs", .deadline_ns = txm_deadline(ERRAND_MS)),
		errand_body, errand);
	free(errand);
}

/* A taker that finds only jobs to set aside commits nothing. If this fails, a later one will do. */
static void recover_later(const struct list *list)
{
	const struct errand wanted = {
		txm_region_of(list->tx), list->jobs, txm_load64(list->tx, &list->jobs->token)
	};
	struct errand *errand = malloc(sizeof(*errand));

	if (errand)
		*errand = wanted;
	if (errand && !txm_errand(list->tx, run_errand, errand))
		free(errand);
}

struct taking {
	struct list list;
	struct hold hold;
	void *buf;
	size_t size;
	struct txm_jobs_entry *entry;
	int err;
};

static int take_first(struct taking *taking)
{
	const struct list *list = &taking->list;
	struct txm_tx *tx = list->tx;
	struct txm_jobs_entry *entry = taking->entry;
	struct found found, taken;
	int err;

	if (!txm_seek_job(list, job_key(TXM_JOBS_READY, 0, 0, 0), &found))
		return -EAGAIN;
	err = get_bytes(tx, found.at->bytes, (size_t)found.job.len, taking->buf, taking->size,
			&entry->len);
	if (err)
		return err;
	taken = found;
	taken.job.hold = taking->hold;
	set_state(&taken.job, TXM_JOBS_HELD, cause_of(&found.job),
		  MIN(attempts_of(&found.job), UINT32_MAX - 1) + 1);
	txm_move_job(list, &found, &taken.job);
	txm_store64(tx, &list->jobs->taker, taking->hold.presence);
	txm_describe_job(&taken, entry);
	entry->own[JOBS] = txm_offset_of(tx, list->jobs);
	entry->own[JOB] = txm_offset_of(tx, found.at);
	entry->own[TICKET] = taking->hold.ticket;
	entry->own[IS_TAKEN] = true;
	return 0;
}

/* It is undone unless it takes a job. */
static int recover_and_take(struct txm_tx *tx, void *arg)
{
	struct taking *taking = arg;
	struct recovery recovery = {};

	recover(&taking->list, &recovery);
	txm_store64(tx, &taking->list.jobs->recover_ms, !may_go_on(&recovery) ? 0 :
		    MIN(recovery.next_ms, txm_time_ms(tx) + BUSY_LOOK_MS));
	taking->err = take_first(taking);
	return taking->err ? HEAP_FULL : 0;
}

/* A time that is too far ahead is from before the clock was set back. */
static bool is_time_to_recover(const struct list *list)
{
	const uint64_t due_ms = txm_load64(list->tx, &list->jobs->recover_ms);

	return due_ms <= txm_time_ms(list->tx) || due_ms > txm_time_ms(list->tx) + LOOK_MS;
}

GUARDED(txm_jobs_try_take, const struct txm_jobs *, jobs, uint64_t, ttl_ms, void *, buf,
	size_t, size, struct txm_jobs_entry *, job)
{
	struct taking taking = { .buf = buf, .size = size, .entry = job };
	const struct list *list = &taking.list;
	const int err = !job || open_list(&taking.list, tx, jobs) ? -EINVAL :
			txm_hold_make(tx, ttl_ms, &taking.hold);

	if (err)
		return err;
	if (!txm_at_least64(tx, &jobs->counts[TXM_JOBS_READY], 1)) {
		if (!look_apart(list))
			return -EAGAIN;
	} else if (!is_time_to_recover(list)) {
		return take_first(&taking);
	}
	txm_all_or_nothing(tx, recover_and_take, &taking);
	if (taking.err == -EAGAIN)
		recover_later(list);
	return taking.err;
}

GUARDED(txm_jobs_take, const struct txm_jobs *, jobs, uint64_t, ttl_ms, void *, buf, size_t, size,
	struct txm_jobs_entry *, job)
{
	const int err = txm_jobs_try_take(tx, jobs, ttl_ms, buf, size, job);

	if (err == -EAGAIN)
		txm_retry_one(tx, &jobs->counts[TXM_JOBS_READY]);
	return err;
}

static int find_held(struct list *list, struct txm_tx *tx, const struct txm_jobs *jobs,
		     const struct txm_jobs_entry *job, struct found *found)
{
	if (!job || open_list(list, tx, jobs))
		return -EINVAL;
	if (!job->own[IS_TAKEN] || job->own[JOBS] != txm_offset_of(tx, jobs) ||
	    !has_ticket(tx, job->own[JOB], job->own[TICKET]))
		return -EKEYREVOKED;
	found->at = txm_pointer(tx, job->own[JOB]);
	txm_read(tx, found->at, &found->job, sizeof(found->job));
	return found->job.hold.presence == txm_own_presence(tx) ? 0 : -EKEYREVOKED;
}

GUARDED(txm_jobs_check, const struct txm_jobs *, jobs, const struct txm_jobs_entry *, job)
{
	struct found found;
	struct list list;

	return find_held(&list, tx, jobs, job, &found);
}

GUARDED(txm_jobs_done, const struct txm_jobs *, jobs, const struct txm_jobs_entry *, job)
{
	struct found found;
	struct list list;
	const int err = find_held(&list, tx, jobs, job, &found);

	if (!err)
		txm_delete_job(&list, &found);
	return err;
}

GUARDED(txm_jobs_set_aside, const struct txm_jobs *, jobs, const struct txm_jobs_entry *, job)
{
	struct found found;
	struct list list;
	const int err = find_held(&list, tx, jobs, job, &found);

	if (!err)
		txm_return_job(&list, &found, TXM_JOBS_REFUSED);
	return err;
}

GUARDED(txm_jobs_fail, const struct txm_jobs *, jobs, const struct txm_jobs_entry *, job,
	uint64_t, delay_ms)
{
	struct found found;
	struct list list;
	struct job again;
	const int err = find_held(&list, tx, jobs, job, &found);

	if (err)
		return err;
	again = found.job;
	if (txm_is_last_attempt(&list, &again)) {
		txm_return_job(&list, &found, TXM_JOBS_FAILED);
		return 0;
	}
	set_state(&again, txm_schedule_job(&list, &again, delay_ms), TXM_JOBS_FAILED,
		  attempts_of(&again));
	txm_move_job(&list, &found, &again);
	return 0;
}

GUARDED(txm_jobs_renew, const struct txm_jobs *, jobs, const struct txm_jobs_entry *, job,
	uint64_t, ttl_ms)
{
	struct found found;
	struct list list;
	struct job renewed;
	const int err = find_held(&list, tx, jobs, job, &found);

	if (err)
		return err;
	renewed = found.job;
	renewed.hold.until_ms = ttl_ms ? txm_time_in(ttl_ms) : 0;
	txm_move_job(&list, &found, &renewed);
	return 0;
}
