// SPDX-License-Identifier: MIT
/*
 * Nested transactions, or-else and actions.
 *
 * Rolling a body back takes away its writes and keeps its reads: what it saw
 * decided what happened next, and a change to it must still wake a waiter.
 */
#include "guard.h"

static GUARDED_AS(void, save, uint32_t, position, bool, in_span, const struct txmem_word *, entry)
{
	struct txm_undo *undo;

	undo = txm_reserve(tx->undo, &tx->undo_capacity, tx->nr_undo + 1, sizeof(*undo));
	if (!undo)
		txm_cancel(tx, -ENOMEM);
	tx->undo = undo;
	undo[tx->nr_undo++] = (struct txm_undo){ position, in_span, *entry };
}

/* Saves a write of an enclosing body before it is overwritten. False if the attempt stops. */
bool txm_remember(struct txm_tx *tx, const struct txmem_word *word)
{
	save(tx, (uint32_t)(word - tx->writes.words), false, word);
	return !tx->stopped;
}

/* The same for some bytes of a span. Returns where the span keeps them, or NULL. */
void *txm_rewrite_span(struct txm_tx *tx, const struct txm_span *span, size_t offset, size_t len)
{
	const size_t entry_size = sizeof(struct txmem_word), before = offset - span->start;
	const uint32_t last = span->position + 1 + (uint32_t)((before + len - 1) / entry_size);
	uint32_t position = span->position + 1 + (uint32_t)(before / entry_size);

	txm_tick(tx, &tx->writes);
	for (; position <= last && position < tx->frame->nr_span_entries; position++)
		save(tx, position, true, &tx->spans.entries[position]);
	return tx->stopped ? NULL : txm_span_data(&tx->spans, span, offset);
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
	if (tx->exposed)
		tx->floor = frame;
}

static void roll_back(const struct savepoint *point)
{
	struct txm_tx *tx = point->tx;
	uint32_t i;

	if (!tx)
		return;
	enter(tx, point->parent);
	while (tx->nr_undo > point->nr_undo) {
		const struct txm_undo *undo = &tx->undo[--tx->nr_undo];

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
	if (!tx->stopped) {
		tx->result = result;
		return result ? TXM_END_RESULT : TXM_END_COMMIT;
	}
	if (tx->end == TXM_END_RESULT || (tx->end == TXM_END_RETRY && frame->catches_retry)) {
		tx->stopped = false;
		txm_set_limits(tx);
	}
	return tx->end;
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
		.nr_undo = tx->frame->depth ? tx->nr_undo : 0,
		.nr_actions = tx->actions.count,
	};
	struct txm_frame frame;
	enum txm_end end;

	tx->nr_undo = point.nr_undo;
	frame.parent = point.parent;
	frame.depth = point.parent->depth + 1;
	frame.nr_writes = point.nr_writes;
	frame.nr_span_entries = point.nr_span_entries;
	frame.catches_retry = catches_retry;
	if (!body || frame.depth > TXM_MAX_NESTING) {
		tx->result = body ? -ELOOP : -EINVAL;
		return TXM_END_RESULT;
	}
	end = tx->exposed ? call_exposed(tx, &frame, body, arg) : txm_call(tx, &frame, body, arg);
	enter(tx, point.parent);
	if (end == TXM_END_COMMIT)
		point.tx = NULL;
	return end;
}

int txm_nested(struct txm_tx *tx, txm_body_fn *body, void *arg)
{
	if (!tx->stopped)
		nest(tx, body, arg, false);
	return txm_status(tx) ?: tx->result;
}

int txm_or_else(struct txm_tx *tx, txm_body_fn *first, void *first_arg,
		txm_body_fn *second, void *second_arg)
{
	if (!tx->stopped && nest(tx, first, first_arg, true) == TXM_END_RETRY)
		return txm_nested(tx, second, second_arg);
	return txm_status(tx) ?: tx->result;
}

static GUARDED_AS(void, refuse, int, err)
{
	txm_cancel(tx, err);
}

/* It has no guard, since a stopped attempt must still take what is to be undone. */
static void add_action(struct txm_tx *tx, struct txm_action action)
{
	struct txm_actions *actions = &tx->actions;
	struct txm_action *list;

	if (!action.run) {
		refuse(tx, -EINVAL);
		return;
	}
	list = txm_reserve(actions->list, &actions->capacity, actions->count + 1, sizeof(*list));
	if (!list) {
		if (action.on_abort)
			action.run(action.arg);
		refuse(tx, -ENOMEM);
		return;
	}
	actions->list = list;
	txm_make_untidy(tx);
	list[actions->count++] = action;
}

void txm_on_commit(struct txm_tx *tx, void (*action)(void *arg), void *arg)
{
	add_action(tx, (struct txm_action){ .run = action, .arg = arg, .on_commit = true });
}

void txm_on_abort(struct txm_tx *tx, void (*action)(void *arg), void *arg)
{
	add_action(tx, (struct txm_action){ .run = action, .arg = arg, .on_abort = true });
}

/*
 * Has @errand run after the attempt, however that ends, or declines. An attempt takes one,
 * and a contender none: it would be in the way of the errand's own transaction.
 */
void txm_errand(struct txm_tx *tx, void (*errand)(void *arg), void *arg)
{
	if (tx->run->party.contending || tx->state.has_errand)
		return;
	tx->state.has_errand = true;
	txm_on_commit(tx, errand, arg);
	txm_on_abort(tx, errand, arg);
}

/* An action may run transactions, which get a list of their own meanwhile. */
void txm_run_actions(struct txm_tx *tx, bool committed)
{
	struct txm_actions actions = tx->actions;
	const struct txm_action *action;
	uint32_t i;

	if (!actions.count)
		return;
	tx->actions = (struct txm_actions){};
	for (i = actions.count; i--;) {
		action = &actions.list[i];
		if (action->on_abort && (!committed || action->on_commit))
			action->run(action->arg);
	}
	for (i = 0; committed && i < actions.count; i++) {
		action = &actions.list[i];
		if (action->on_commit && !action->on_abort)
			action->run(action->arg);
	}
	free(tx->actions.list);
	tx->actions = actions;
	tx->actions.count = 0;
}
