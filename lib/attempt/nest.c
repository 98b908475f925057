// SPDX-License-Identifier: MIT
/*
 * Nested transactions and or-else.
 *
 * Rolling a body back takes away its writes and keeps its reads: what it saw
 * decided what happened next, and a change to it must still wake a waiter.
 */
#include "guard.h"

static GUARDED_AS(bool, save, uint32_t, position, bool, in_span, const struct txmem_word *, entry)
{
	struct txm_undo *undo = &tx->undo;
	struct txm_saved *list;

	list = txm_reserve(undo->list, &undo->capacity, undo->count + 1, sizeof(*list));
	if (!list)
		txm_cancel(tx, -ENOMEM);
	undo->list = list;
	list[undo->count++] = (struct txm_saved){ position, in_span, *entry };
	return true;
}

/* Comes before an entry is overwritten, and saves an enclosing body's. False if that stops it. */
bool txm_remember(struct txm_tx *tx, const struct txmem_word *word)
{
	const uint32_t position = (uint32_t)(word - tx->writes.words);

	return position >= tx->frame->nr_writes || save(tx, position, false, word);
}

/* The same for some bytes of a span. Returns where the span keeps them, or NULL. */
void *txm_rewrite_span(struct txm_tx *tx, const struct txm_span *span, size_t offset, size_t len)
{
	const size_t entry_size = sizeof(struct txmem_word), before = offset - span->start;
	const uint32_t last = span->position + 1 + (uint32_t)((before + len - 1) / entry_size);
	uint32_t position = span->position + 1 + (uint32_t)(before / entry_size);
	bool running = txm_tick(tx, &tx->writes);
	char *data = txm_span_own(&tx->spans.entries[span->position]);

	for (; running && position <= last && position < tx->frame->nr_span_entries; position++)
		running = save(tx, position, true, &tx->spans.entries[position]);
	return running ? data + before : NULL;
}

/* Where a nested body began. */
struct savepoint {
	struct txm_tx *tx;	/* NULL to keep what the body did */
	struct txm_frame *parent;
	uint32_t nr_writes;
	uint32_t nr_span_entries;
	uint32_t nr_undo;
	uint32_t nr_actions;
};

static void enter(struct txm_tx *tx, struct txm_frame *frame)
{
	tx->frame = frame;
	if (tx->guard.exposed)
		tx->guard.floor = frame;
}

static void roll_back(const struct savepoint *point)
{
	struct txm_tx *tx = point->tx;
	uint32_t i;

	if (!tx)
		return;
	enter(tx, point->parent);
	while (tx->undo.count > point->nr_undo) {
		const struct txm_saved *undo = &tx->undo.list[--tx->undo.count];

		(undo->in_span ? tx->spans.entries : tx->writes.words)[undo->position] = undo->word;
	}
	txm_log_truncate(&tx->writes, point->nr_writes);
	txm_spans_truncate(&tx->spans, point->nr_span_entries);

	/* This work is discarded whatever becomes of the attempt. */
	for (i = point->nr_actions; i < tx->actions.count; i++)
		tx->actions.list[i].on_commit = tx->actions.list[i].on_abort;
}

/* txm_call() for the program's body in an explicit transaction, which returns by itself. */
static enum txm_end call_exposed(struct txm_tx *tx, struct txm_frame *frame, txm_body_fn *body,
				 void *arg)
{
	int result;

	enter(tx, frame);
	result = body(tx, arg);
	if (!txm_is_stopped(tx)) {
		tx->end.result = result;
		return result ? TXM_END_RESULT : TXM_END_COMMIT;
	}
	if (tx->end.how == TXM_END_RESULT ||
	    (tx->end.how == TXM_END_RETRY && frame->catches_retry))
		txm_resume(tx);
	return tx->end.how;
}

static enum txm_end nest(struct txm_tx *tx, txm_body_fn *body, void *arg, bool catches_retry)
{
	/*
	 * Rolls back on the way out, also if a C++ exception takes that way. What
	 * earlier bodies at the first level overwrote can no longer be asked back.
	 */
	struct savepoint point __attribute__((__cleanup__(roll_back))) = {
		.tx = tx,
		.parent = tx->frame,
		.nr_writes = tx->writes.count,
		.nr_span_entries = tx->spans.nr_entries,
		.nr_undo = tx->frame->depth ? tx->undo.count : 0,
		.nr_actions = tx->actions.count,
	};
	struct txm_frame frame;
	enum txm_end end;

	tx->undo.count = point.nr_undo;
	frame.parent = point.parent;
	frame.depth = point.parent->depth + 1;
	frame.nr_writes = point.nr_writes;
	frame.nr_span_entries = point.nr_span_entries;
	frame.catches_retry = catches_retry;
	if (!body || frame.depth > TXM_MAX_NESTING) {
		tx->end.result = body ? -ELOOP : -EINVAL;
		return TXM_END_RESULT;
	}
	end = (tx->guard.exposed ? call_exposed : txm_call)(tx, &frame, body, arg);
	enter(tx, point.parent);
	if (end == TXM_END_COMMIT)
		point.tx = NULL;
	return end;
}

int txm_nested(struct txm_tx *tx, txm_body_fn *body, void *arg)
{
	if (!txm_is_stopped(tx))
		nest(tx, body, arg, false);
	return txm_status(tx) ?: tx->end.result;
}

int txm_or_else(struct txm_tx *tx, txm_body_fn *first, void *first_arg,
		txm_body_fn *second, void *second_arg)
{
	if (!txm_is_stopped(tx) && nest(tx, first, first_arg, true) == TXM_END_RETRY)
		return txm_nested(tx, second, second_arg);
	return txm_status(tx) ?: tx->end.result;
}
