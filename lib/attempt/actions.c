// SPDX-License-Identifier: MIT
/* What runs after an attempt, outside the transaction. */
#include "guard.h"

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
 * Has @errand run after the attempt, however that ends, or returns false. An attempt takes one,
 * and a contender none: it would be in the way of the errand's own transaction.
 */
bool txm_errand(struct txm_tx *tx, void (*errand)(void *arg), void *arg)
{
	if (tx->run->party.contending || tx->state.has.errand)
		return false;
	tx->state.has.errand = true;
	txm_on_commit(tx, errand, arg);
	txm_on_abort(tx, errand, arg);
	return true;
}

/* Ends the attempt as for a conflict at @offset, and has @errand run before the next. */
void txm_step_aside(struct txm_tx *tx, size_t offset, void (*errand)(void *arg), void *arg)
{
	/* A contender would hold up the errand's commits. It contends again after them. */
	txm_contend_end(tx->run, false);
	txm_on_abort(tx, errand, arg);
	tx->end.conflict = offset;
	txm_unwind(tx, TXM_END_CONFLICT);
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
