// SPDX-License-Identifier: MIT
/* The moves between the modes of mode.h, and the limits that follow from them. */
#include "../base/race.h"
#include "tx.h"

/* A log that can take no more has no short path, or each access would set off the watchdog. */
static uint32_t limit_of(const struct txm_log *log, uint32_t most, uint32_t period)
{
	return log->count < most ? MIN(MIN(log->capacity, most), log->count + period) : 0;
}

/* Opens the short paths that the mode allows, until the watchdog is next due. */
void txm_set_limits(struct txm_tx *tx)
{
	uint32_t period = MAX(txm_log_work(&tx->reads), TXM_WATCHDOG_WORDS), reads, writes;
	const uint32_t filter_room = txm_filter_room(&tx->filter);
	const enum txm_mode mode = tx->state.mode;
	const struct txm_run *run = tx->run;
	const struct txm_region *region = run->region;

	if (mode == TXM_FIXED || (period > TXM_KEEP_UP_WORDS && !txm_has_written(tx)))
		period = TXM_KEEP_UP_WORDS;
	reads = limit_of(&tx->reads, TXMEM_MAX_WORDS, period);
	writes = limit_of(&tx->writes, txm_write_room(tx), period);
	if (tx->writes.count < filter_room)
		writes = MIN(writes, filter_room);
	if (mode == TXM_STOPPED || tx->state.distinct)
		reads = 0;
	if (mode != TXM_PRESENT || !txm_may_write(run) || run->party.contending)
		writes = 0;

	tx->fuel = (int32_t)period;
	tx->reads.limit = region->weak ? 0 : reads;
	tx->state.weak_limit = region->weak ? reads : 0;
	tx->state.past_limit = mode != TXM_PRESENT && region->has_past ? reads : 0;
	tx->writes.limit = writes;
}

struct txm_past *txm_past_of(struct txm_tx *tx)
{
	if (!tx->state.has.past)
		txm_past_start(&tx->past, tx->run->region, tx->snapshot);
	tx->state.has.past = true;
	txm_make_untidy(tx);
	return &tx->past;
}

void txm_move(struct txm_tx *tx, enum txm_mode mode)
{
	tx->state.mode = (uint8_t)mode;
	if (mode != TXM_PRESENT && mode != TXM_STOPPED)
		txm_past_of(tx);
	txm_set_limits(tx);
}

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
	tx->state.distinct = tx->run->party.contending;
	txm_set_limits(tx);
}

void txm_make_distinct(struct txm_tx *tx)
{
	txm_log_deduplicate(&tx->reads);
	tx->state.distinct = true;
	/* Between two attempts there are no limits to set. */
	if (tx->run)
		txm_set_limits(tx);
}

void txm_drop_log(struct txm_tx *tx)
{
	txm_log_truncate(&tx->reads, 0);
	tx->reads.span_words = 0;
	txm_move(tx, TXM_FIXED);
}
