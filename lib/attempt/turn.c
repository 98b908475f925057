// SPDX-License-Identifier: MIT
/* Retrying so as to be woken at a time, or one at a time. The body says which reads that is for. */
#include "access.h"

static bool may_have_turn(const struct txm_run *run)
{
	return run->party.in_line || (run->options && run->options->waiter);
}

/* Without a turn to spare, the reads wake it as any others do. */
static noreturn void retry_in_turn(struct txm_tx *tx, const struct txm_turn *turn)
{
	/*
	 * The commit that woke it may not have retired yet, and so be later than its
	 * snapshot. To wait again on that would lose it its place.
	 */
	if (txm_is_in_past(tx) && may_have_turn(tx->run))
		txm_extend(tx, 0, NULL, TXM_END_CONFLICT);
	if (tx->run->region->features & TXMEM_FEATURE_TURN && tx->state.nr_turns < TXMEM_MAX_TURNS)
		tx->turns[tx->state.nr_turns++] = *turn;
	txm_retry(tx);
}

void txm_retry_one(struct txm_tx *tx, const void *addr)
{
	const size_t offset = txm_offset_of(tx, addr);
	const struct txm_turn turn = { .turn.read.offset = offset - offset % TXMEM_WORD_SIZE };

	txm_check_range(tx, offset, 1);
	retry_in_turn(tx, &turn);
}

void txm_wake_at(struct txm_tx *tx, uint64_t deadline_ns)
{
	txm_time_ms(tx);
	tx->alarm.ns = MIN(tx->alarm.ns, deadline_ns ?: 1);
}

GUARDED(txm_wait)
{
	txm_retry(tx);
}

GUARDED(txm_wait_one, const void *, addr)
{
	txm_retry_one(tx, addr);
}

void txm_retry_difference(struct txm_tx *tx, size_t offset, size_t minus, uint64_t difference,
			  const size_t covers[TXM_TURN_COVERS])
{
	struct txm_turn turn = { .turn = { { offset, difference }, minus, TXMEM_TURN_MINUS, 0 } };

	/* The kernel compares what is committed, and would wake it at once. */
	if (txm_has_written_word(tx, offset) || txm_has_written_word(tx, minus) ||
	    txm_get(tx, offset) - txm_get(tx, minus) != difference)
		txm_retry(tx);
	memcpy(turn.covers, covers, sizeof(turn.covers));
	retry_in_turn(tx, &turn);
}
