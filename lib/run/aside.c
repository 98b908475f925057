// SPDX-License-Identifier: MIT
/* Ending an attempt, so that other transactions of its thread can prepare the next. */
#include "aside.h"

void txm_step_aside(struct txm_tx *tx, size_t offset, void (*errand)(void *arg), void *arg)
{
	/* A contender would hold up the errand's commits. It contends again after them. */
	txm_contend_end(tx->run, false);
	txm_on_abort(tx, errand, arg);
	tx->end.conflict = offset;
	txm_unwind(tx, TXM_END_CONFLICT);
}
