// SPDX-License-Identifier: MIT
/* Calling a body, leaving it early, and what it can ask about its attempt. */

/* ThreadSanitizer follows only a plain longjmp(), and after any other kind it leaks frames. */
#undef _FORTIFY_SOURCE

#include "../base/race.h"
#include "tx.h"

#include <stdio.h>

/* Sends accesses down the slow path when the watchdog is due, or always if it has work. */
void txm_set_limits(struct txm_tx *tx)
{
	uint32_t period = MAX(txm_log_work(&tx->reads), TXM_WATCHDOG_WORDS);
	const struct txm_run *run = tx->run;

	if (tx->state.unlogged || (period > TXM_KEEP_UP_WORDS && !txm_has_written(tx)))
		period = TXM_KEEP_UP_WORDS;
	tx->fuel = (int32_t)period;
	tx->reads.limit = MIN(MIN(tx->reads.capacity, TXMEM_MAX_WORDS), tx->reads.count + period);
	tx->writes.limit = MIN(MIN(tx->writes.capacity, txm_write_room(tx)),
			       tx->writes.count + period);
	if (tx->writes.count < txm_filter_room(&tx->filter))
		tx->writes.limit = MIN(tx->writes.limit, txm_filter_room(&tx->filter));
	if (tx->deduplicated)
		tx->reads.limit = 0;
	tx->aside_limit = tx->reads.limit;
	if (run->region->weak)
		tx->reads.limit = 0;
	if (run->party.contending || run->read_only || !run->region->writable || tx->state.in_past)
		tx->writes.limit = 0;
}

/* The unusual half of starting an attempt. */
void txm_attempt_prepare(struct txm_tx *tx)
{
	size_t size;

	/* Then its first access asks txm_size_now(), which can end the body. */
	if (txm_mapped_size(tx->run->region, &size)) {
		tx->size = 0;
		tx->plain_words = 0;
	}
	/* That also keeps its commit off the short path, which tells the sanitizer nothing. */
	if (txm_races_are_watched())
		txm_make_untidy(tx);
	txm_race_acquire(&txm_commits);
	txm_log_truncate(&tx->reads, 0);
	txm_log_truncate(&tx->writes, 0);
	txm_spans_truncate(&tx->spans, 0);
	txm_set_limits(tx);
}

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
		return tx->end;
	tx->result = body(tx, arg);
	return tx->result ? TXM_END_RESULT : TXM_END_COMMIT;
}

/* Without limits, every access comes to a guard. */
static noreturn void stop(struct txm_tx *tx)
{
	if (tx->exposed) {
		(void)fputs("txmem: txm_retry() and txm_cancel() cannot leave an explicit "
			    "transaction; use txm_wait() and txm_finish()\n", stderr);
		abort();
	}
	tx->frame = tx->floor;
	tx->stopped = true;
	tx->exposed = true;
	tx->reads.limit = 0;
	tx->aside_limit = 0;
	tx->writes.limit = 0;
	txm_jump_to_guard(tx);
}

void txm_unwind(struct txm_tx *tx, enum txm_end end)
{
	struct txm_frame *frame = tx->frame;

	while (end != TXM_END_RESULT && frame->parent && frame != tx->floor &&
	       !(end == TXM_END_RETRY && frame->catches_retry))
		frame = frame->parent;
	tx->end = end;
	if (frame == tx->floor)
		stop(tx);
	longjmp(frame->env, 1);
}

void txm_cancel(struct txm_tx *tx, int result)
{
	tx->result = result ?: -EINVAL;
	txm_unwind(tx, TXM_END_RESULT);
}

void txm_retry(struct txm_tx *tx)
{
	txm_unwind(tx, TXM_END_RETRY);
}

int txm_status(struct txm_tx *tx)
{
	if (likely(!tx->stopped))
		return 0;
	if (tx->end == TXM_END_RESULT)
		return tx->result;
	return tx->end == TXM_END_EXPIRED ? -ETIMEDOUT : -ERESTART;
}

void txm_run_label(struct txm_run *run, const char *label)
{
	memset(run->args.who.label, 0, TXMEM_LABEL_SIZE);
	if (label)
		memcpy(run->args.who.label, label, strnlen(label, TXMEM_LABEL_SIZE - 1));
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
