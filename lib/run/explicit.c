// SPDX-License-Identifier: MIT
/* Explicit transactions: the steps of run.c, with the program's code in place of a body. */
#include "conflict.h"
#include "run.h"

/* Finished transactions that a thread keeps for its next ones. */
#define MAX_SPARES	16

struct explicit_tx {
	struct txm_tx tx;
	struct txm_run run;
	struct txm_frame frame;
	struct txm_options options;
};

static __always_inline struct explicit_tx *explicit_of(struct txm_tx *tx)
{
	return (struct explicit_tx *)tx;
}

/* Not for a body's, a finished one, or one that is inside txm_nested(). */
static __always_inline bool may_end(struct txm_tx *tx)
{
	return tx && tx->floor == &explicit_of(tx)->frame;
}

static int make_spare(void)
{
	const int err = txm_thread_start();
	struct txm_tx *tx;

	if (err || txm_self->spare)
		return err;
	tx = txm_tx_new(sizeof(struct explicit_tx));
	if (!tx)
		return txm_no_memory(NULL);
	tx->exposed = true;
	tx->frame = &explicit_of(tx)->frame;
	tx->nr_spares = 1;
	/* It will be in flight together with those that the thread has already. */
	tx->lane_shift = txm_self->nr_made++;
	txm_self->spare = tx;
	return 0;
}

static __always_inline struct txm_tx *take_spare(struct txm_tx *self, struct txm_region *region)
{
	struct txm_tx *tx = self->spare;

	self->spare = tx->spare;
	tx->floor = tx->frame;
	txm_run_init(&explicit_of(tx)->run, region);
	return tx;
}

/* Out of line, since an action may have moved the caller's fiber to another thread. */
static noinline int release(struct txm_tx *tx, int result)
{
	struct txm_tx *self = txm_self;

	tx->floor = NULL;
	if (unlikely(!self || (self->spare && self->spare->nr_spares == MAX_SPARES))) {
		txm_tx_free(tx);
		return result;
	}
	tx->nr_spares = self->spare ? self->spare->nr_spares + 1 : 1;
	tx->spare = self->spare;
	self->spare = tx;
	return result;
}

static noinline int begin_slowly(struct txm_region *region, const struct txm_options *options,
				 struct txm_tx **out)
{
	struct explicit_tx *own;
	int err;

	if (!out)
		return -EINVAL;
	*out = NULL;
	err = region ? make_spare() : -EINVAL;
	if (err)
		return err;
	own = explicit_of(take_spare(txm_self, region));
	err = txm_copy_sized(&own->options, sizeof(own->options), sizeof(own->options), options) ?:
	      txm_run_prepare(&own->run, &own->options);
	if (err)
		return release(&own->tx, err);
	txm_attempt_begin(&own->tx, &own->run);
	*out = &own->tx;
	return 0;
}

int txm_begin(struct txm_region *region, const struct txm_options *options, struct txm_tx **tx)
{
	struct txm_tx *self = txm_self, *own;

	if (unlikely(!self || !self->spare || !region || options || !tx ||
		     load_relaxed(&region->status->flags)))
		return begin_slowly(region, options, tx);
	own = take_spare(self, region);
	*tx = own;
	txm_attempt_begin(own, &explicit_of(own)->run);
	return 0;
}

static noinline int restart(struct txm_tx *tx)
{
	txm_attempt_begin(tx, &explicit_of(tx)->run);
	return -ERESTART;
}

static noinline int settle(struct txm_tx *tx, enum txm_end end)
{
	int result;

	tx->run = NULL;
	tx->stopped = false;
	if (txm_run_settle(tx, &explicit_of(tx)->run, end, &result))
		return restart(tx);
	return release(tx, result);
}

static noinline int after_refusal(struct txm_tx *tx, int err)
{
	struct txm_run *run = tx->run;

	if (err == -EINTR)
		return settle(tx, TXM_END_COMMIT);
	if (err != -EAGAIN)
		return release(tx, err);
	tx->run = NULL;
	txm_after_conflict(tx, run, TXM_END_COMMIT);
	return restart(tx);
}

/* As in txm_atomically(), a first attempt without options takes a short way. */
int txm_commit(struct txm_tx *tx)
{
	struct txm_run *run;
	int err = 0;

	if (unlikely(!may_end(tx)))
		return -EINVAL;
	if (unlikely(tx->stopped))
		return settle(tx, tx->end);
	run = &explicit_of(tx)->run;
	if (unlikely(run->options || run->args.who.attempt > 1 || txm_tidying_is_due(tx) ||
		     txm_needs_joining(tx)))
		return settle(tx, TXM_END_COMMIT);
	if (tx->writes.count)
		err = txm_submit(tx, run, tx->writes.words, tx->writes.count);
	return likely(!err) ? release(tx, 0) : after_refusal(tx, err);
}

int txm_finish(struct txm_tx *tx, int result)
{
	if (!result || !may_end(tx) || tx->stopped)
		return txm_commit(tx);
	/* The caller will take that to mean that @tx lives on. */
	if (result == -ERESTART) {
		txm_run_actions(tx, false);
		return restart(tx);
	}
	tx->result = result;
	return settle(tx, TXM_END_RESULT);
}

void txm_abort(struct txm_tx *tx)
{
	if (!may_end(tx))
		return;
	tx->result = -ECANCELED;
	settle(tx, TXM_END_RESULT);
}
