// SPDX-License-Identifier: MIT
/* Calling a body, leaving it early, and what it can ask about its attempt. */

/* ThreadSanitizer follows only a plain longjmp(), and after any other kind it leaks frames. */
#undef _FORTIFY_SOURCE

#include "tx.h"

#include <stdio.h>

/* The region may have grown since the attempt began. */
size_t txm_size_now(struct txm_tx *tx)
{
	size_t size;
	const int err = txm_mapped_size(tx->run->region, &size);

	if (err)
		txm_cancel(tx, err);
	return size;
}

enum txm_end txm_call(struct txm_tx *tx, struct txm_frame *frame, txm_body_fn *body, void *arg)
{
	tx->frame = frame;
	if (_setjmp(frame->env))
		return tx->end.how;
	tx->end.result = body(tx, arg);
	return tx->end.result ? TXM_END_RESULT : TXM_END_COMMIT;
}

/* Without limits, every access comes to a guard. */
static noreturn void stop(struct txm_tx *tx)
{
	if (tx->guard.exposed) {
		(void)fputs("txmem: txm_retry() and txm_cancel() cannot leave an explicit "
			    "transaction; use txm_wait() and txm_finish()\n", stderr);
		abort();
	}
	tx->frame = tx->guard.floor;
	tx->guard.exposed = true;
	tx->guard.resume = tx->state.mode;
	txm_move(tx, TXM_STOPPED);
	txm_jump_to_guard(tx);
}

void txm_resume(struct txm_tx *tx)
{
	if (txm_is_stopped(tx))
		txm_move(tx, tx->guard.resume);
}

void txm_unwind(struct txm_tx *tx, enum txm_end end)
{
	struct txm_frame *frame = tx->frame;

	while (end != TXM_END_RESULT && frame->parent && frame != tx->guard.floor &&
	       !(end == TXM_END_RETRY && frame->catches_retry))
		frame = frame->parent;
	tx->end.how = end;
	if (frame == tx->guard.floor)
		stop(tx);
	longjmp(frame->env, 1);
}

void txm_cancel(struct txm_tx *tx, int result)
{
	tx->end.result = result ?: -EINVAL;
	txm_unwind(tx, TXM_END_RESULT);
}

void txm_check_deadline(struct txm_tx *tx)
{
	if (txm_run_expired(tx->run))
		txm_unwind(tx, TXM_END_EXPIRED);
}

void txm_retry(struct txm_tx *tx)
{
	txm_unwind(tx, TXM_END_RETRY);
}

int txm_status(struct txm_tx *tx)
{
	if (likely(!txm_is_stopped(tx)))
		return 0;
	if (tx->end.how == TXM_END_RESULT)
		return tx->end.result;
	return tx->end.how == TXM_END_EXPIRED ? -ETIMEDOUT : -ERESTART;
}

void txm_run_label(struct txm_run *run, const char *label)
{
	memset(run->args.who.label, 0, TXMEM_LABEL_SIZE);
	if (label)
		memcpy(run->args.who.label, label, strnlen(label, TXMEM_LABEL_SIZE - 1));
}

void txm_renew(struct txm_tx *tx)
{
	txm_run_beat(tx->run);
}

void txm_label(struct txm_tx *tx, const char *label)
{
	txm_run_label(tx->run, label);
}

struct txm_region *txm_region_of(struct txm_tx *tx)
{
	return tx->run->region;
}

unsigned int txm_attempt(struct txm_tx *tx)
{
	return tx->run->args.who.attempt;
}

uint64_t txm_snapshot(struct txm_tx *tx)
{
	return tx->snapshot;
}
