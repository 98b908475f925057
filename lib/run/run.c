// SPDX-License-Identifier: MIT
/* Running a transaction: attempts, the commit, and what follows each. */
#include "../base/race.h"
#include "conflict.h"
#include "run.h"
#include "wait.h"

#define KNOWN_FLAGS	(TXM_NONBLOCK | TXM_INTERRUPTIBLE | TXM_READ_ONLY | TXM_HARD_DEADLINE)

int txm_run_prepare(struct txm_run *run, const struct txm_options *options)
{
	if (options) {
		if (options->flags & ~KNOWN_FLAGS ||
		    options->priority < TXMEM_MIN_PRIORITY ||
		    options->priority > TXMEM_MAX_PRIORITY ||
		    (options->waiter && !txm_waiter_serves(options->waiter, run->region)))
			return -EINVAL;
		if (options->priority && !(run->region->features & TXMEM_FEATURE_ARBITRATION))
			return txm_fail(-EOPNOTSUPP, TXM_NEEDS_MODULE("priorities"));
		run->options = options;
		run->intent = options->flags & TXM_READ_ONLY ? TXM_READS : TXM_MAY_WRITE;
		run->args.who.priority = options->priority;
		if (options->commit_id)
			txm_run_want_id(run);
		txm_run_label(run, options->label);
	}
	if (txm_check_replaced(run->region))
		return -EIDRM;
	if (load_relaxed(&run->region->status->flags) & TXMEM_STATUS_TRACED)
		run->began = txm_now();
	if (txm_should_contend(run))
		txm_contend_begin(run);
	return 0;
}

enum txm_end txm_end_of_commit(struct txm_tx *tx, const struct txm_run *run, int err)
{
	tx->end.result = err;
	if (err == -EINTR || (err == -ETIMEDOUT && !run->options && !run->impatient))
		return TXM_END_COMMIT;
	return err == -EAGAIN ? TXM_END_REFUSED : err ? TXM_END_RESULT : TXM_END_DONE;
}

static int commit(struct txm_tx *tx, struct txm_run *run)
{
	const struct txmem_word *writes = tx->writes.words;
	uint32_t nr_writes = tx->writes.count;
	int joined, err;

	if (!txm_has_written(tx)) {
		run->result.id = tx->snapshot;
		return 0;
	}
	joined = txm_needs_joining(tx) && run->region->writes_spans ?
		 txm_spans_join(&tx->spans, &tx->writes) : 0;
	/* Without memory, words alone can go as they are. */
	if (joined < 0 && tx->spans.nr_entries)
		return joined;
	if (joined > 0) {
		writes = tx->spans.entries;
		nr_writes = (uint32_t)joined;
	}
	txm_race_release(&txm_commits);
	for (;;) {
		txm_run_stamp(run);
		if (txm_run_timeout(run, &run->args.timeout_us))
			run->args.flags = TXMEM_COMMIT_TIMED;
		err = txm_submit(tx, run, writes, nr_writes);
		if (err != -EINTR && !txm_keeps_waiting(run, err))
			return err;
		/* A signal cost it its place at the gate. A contender keeps its place. */
		if (err == -EINTR && !run->party.contending && txm_contend_publish(tx, run))
			txm_contend_begin(run);
	}
}

static int conclude(struct txm_tx *tx, struct txm_run *run, int result, bool committed)
{
	const struct txm_options *options = run->options;

	txm_contend_end(run, committed);
	if (committed && options && options->commit_id)
		*options->commit_id = run->result.id;
	if (options && options->waiter && !(result == -EAGAIN && tx->end.how == TXM_END_RETRY))
		txm_waiter_disarm(options->waiter);
	txm_run_actions(tx, committed);
	if (txm_tidying_is_due(tx))
		txm_thread_tidy(tx);
	return result;
}

void txm_impatient(struct txm_tx *tx)
{
	tx->run->impatient = true;
}

void txm_run_abandon(struct txm_run *run)
{
	txm_self->tx.run = NULL;
	conclude(&txm_self->tx, run, -ECANCELED, false);
}

static int after_retry(struct txm_tx *tx, struct txm_run *run)
{
	const bool has_actions = tx->actions.count;
	int err = txm_check_replaced(run->region);
	struct txm_wait wait;

	if (err)
		return err;
	/* Only another attempt can tell what to wait for. */
	if (tx->state.mode == TXM_FIXED &&
	    (run->options->waiter || !(run->options->flags & TXM_NONBLOCK))) {
		run->intent = TXM_READS_TO_WAIT;
		txm_run_actions(tx, false);
		return 0;
	}
	err = txm_wait_arm(tx, run, &wait);
	if (err)
		return err;
	txm_run_actions(tx, false);
	/* The sleep may be long. */
	if (txm_tidying_is_due(tx))
		txm_thread_tidy(tx);
	err = txm_wait_sleep(run, &wait, has_actions) ?: txm_check_replaced(run->region);
	if (err)
		return err;

	/* What follows is a new transaction to arbitration, and to the trace. */
	run->failures = 0;
	run->is_short = false;
	if (run->stance == TXM_CLAIMING)
		run->stance = TXM_USUAL;
	if (run->began)
		run->began = txm_now();
	if (txm_should_contend(run))
		txm_contend_begin(run);
	return 0;
}

bool txm_run_settle(struct txm_tx *tx, struct txm_run *run, enum txm_end end, int *result)
{
	int err = -ETIMEDOUT;

	if (run->failures)
		tx->pace.body_ns = txm_now() - tx->pace.calm_since;
	if (end == TXM_END_COMMIT)
		end = txm_end_of_commit(tx, run, commit(tx, run));
	tx->end.how = end;
	switch (end) {
	case TXM_END_REFUSED:
	case TXM_END_CONFLICT:
	case TXM_END_LAPPED:
		txm_after_conflict(tx, run, end);
		if (!txm_run_expired(run))
			return true;
		break;
	case TXM_END_EXPIRED:
		break;
	case TXM_END_RETRY:
		err = after_retry(tx, run);
		if (!err)
			return true;
		break;
	default:
		err = tx->end.result;
	}
	*result = conclude(tx, run, err, !err);
	return false;
}

int txm_run_finish(struct txm_tx *tx, struct txm_run *run, enum txm_end end, txm_body_fn *body,
		   void *arg)
{
	int result;

	while (txm_run_settle(tx, run, end, &result))
		end = txm_attempt_run(tx, run, body, arg);
	return result;
}

static int start(struct txm_region *region, const struct txm_options *options,
		 enum txm_stance stance, txm_body_fn *body, void *arg)
{
	struct txm_options copy;
	struct txm_run run;
	struct txm_tx *tx;
	int err;

	if (!region || !body)
		return -EINVAL;
	err = txm_copy_sized(&copy, sizeof(copy), sizeof(copy), options) ?: txm_thread_start();
	if (err)
		return err;
	tx = &txm_self->tx;
	if (tx->run)
		return tx->run->region == region ? txm_nested(tx, body, arg) : -EXDEV;

	txm_run_init(&run, region);
	run.stance = (uint8_t)stance;
	return txm_run_prepare(&run, &copy) ?:
	       txm_run_finish(tx, &run, txm_attempt_run(tx, &run, body, arg), body, arg);
}

int txm_run(struct txm_region *region, const struct txm_options *options, txm_body_fn *body,
	    void *arg)
{
	return start(region, options, TXM_USUAL, body, arg);
}

int txm_run_meekly(struct txm_region *region, txm_body_fn *body, void *arg)
{
	return start(region, NULL, TXM_MEEK, body, arg);
}

/* txm_run(), cut down to what a first attempt without options needs. */
int txm_atomically(struct txm_region *region, txm_body_fn *body, void *arg)
{
	struct txm_thread *self = txm_self;
	struct txm_run run;
	enum txm_end end;

	if (unlikely(!self || self->tx.run || !region || !body ||
		     load_relaxed(&region->status->flags)))
		return txm_run(region, NULL, body, arg);

	txm_run_init(&run, region);
	end = txm_attempt_run(&self->tx, &run, body, arg);
	if (likely(end == TXM_END_COMMIT))
		end = txm_commit_quickly(&self->tx, &run);
	return likely(end == TXM_END_DONE) ? 0 : txm_run_finish(&self->tx, &run, end, body, arg);
}
