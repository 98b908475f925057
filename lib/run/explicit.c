// SPDX-License-Identifier: MIT
/* Explicit transactions: the steps of run.c, with the program's code in place of a body. */
#include "run.h"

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
	return tx && tx->guard.floor == &explicit_of(tx)->frame;
}

static int make_spare(void)
{
	const int err = txm_thread_start();
	struct txm_tx *tx;

	if (err || txm_self->nr_spares)
		return err;
	tx = txm_tx_new(sizeof(struct explicit_tx));
	if (!tx)
		return txm_no_memory(NULL);
	tx->guard.exposed = true;
	tx->frame = &explicit_of(tx)->frame;
	/* It will be in flight together with those that the thread has already. */
	tx->lane.shift = txm_self->nr_made++;
	tx->serial = txm_self->tx.serial;
	txm_self->spares[txm_self->nr_spares++] = tx;
	return 0;
}

static __always_inline struct txm_tx *take_spare(struct txm_thread *self, struct txm_region *region)
{
	struct txm_tx *tx = self->spares[--self->nr_spares];

	tx->guard.floor = tx->frame;
	txm_run_init(&explicit_of(tx)->run, region);
	return tx;
}

/* Out of line, since an action may have moved the caller's fiber to another thread. */
static noinline int release(struct txm_tx *tx, int result)
{
	struct txm_thread *self = txm_self;

	tx->guard.floor = NULL;
	if (unlikely(!self || self->nr_spares == TXM_MAX_SPARES))
		txm_tx_free(tx);
	else
		self->spares[self->nr_spares++] = tx;
	return result;
}

static noinline int begin_slowly(struct txm_region *region, const struct txm_options *options,
				 enum txm_stance stance, struct txm_tx **out)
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
	own->run.stance = (uint8_t)stance;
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
	struct txm_thread *self = txm_self;
	struct txm_tx *own;

	if (unlikely(!self || !self->nr_spares || !region || options || !tx ||
		     load_relaxed(&region->status->flags)))
		return begin_slowly(region, options, TXM_USUAL, tx);
	own = take_spare(self, region);
	*tx = own;
	txm_attempt_begin(own, &explicit_of(own)->run);
	return 0;
}

int txm_begin_meekly(struct txm_region *region, struct txm_tx **tx)
{
	return begin_slowly(region, NULL, TXM_MEEK, tx);
}

static noinline int restart(struct txm_tx *tx)
{
	txm_attempt_begin(tx, &explicit_of(tx)->run);
	return -ERESTART;
}

static noinline int settle(struct txm_tx *tx, enum txm_end end)
{
	int result;

	txm_resume(tx);
	tx->run = NULL;
	if (txm_run_settle(tx, &explicit_of(tx)->run, end, &result))
		return restart(tx);
	return release(tx, result);
}

int txm_commit(struct txm_tx *tx)
{
	enum txm_end end = TXM_END_COMMIT;
	struct txm_run *run;

	if (unlikely(!may_end(tx)))
		return -EINVAL;
	run = &explicit_of(tx)->run;
	if (txm_is_stopped(tx))
		return settle(tx, tx->end.how);
	if (likely(!run->options && run->args.who.attempt == 1))
		end = txm_commit_quickly(tx, run);
	return likely(end == TXM_END_DONE) ? release(tx, 0) : settle(tx, end);
}

bool txm_may_block(struct txm_tx *tx)
{
	return txm_is_stopped(tx) || txm_has_written(tx) || tx->actions.count;
}

int txm_finish(struct txm_tx *tx, int result)
{
	if (!result || !may_end(tx) || txm_is_stopped(tx))
		return txm_commit(tx);
	/* The caller will take that to mean that @tx lives on. */
	if (result == -ERESTART && !txm_run_expired(tx->run)) {
		txm_run_actions(tx, false);
		return restart(tx);
	}
	tx->end.result = result == -ERESTART ? -ETIMEDOUT : result;
	return settle(tx, TXM_END_RESULT);
}

void txm_abort(struct txm_tx *tx)
{
	if (!may_end(tx))
		return;
	tx->end.result = -ECANCELED;
	settle(tx, TXM_END_RESULT);
}
