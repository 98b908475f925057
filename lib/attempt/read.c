// SPDX-License-Identifier: MIT
/* Reads of the region that have left the short path, and the watchdog that sends them here. */
#include "weak.h"

/* Copies of a span that may lose the race with writers. */
#define SPAN_RACES	4

static bool has_room(const struct txm_log *reads, const struct txmem_word *known, uint32_t words)
{
	if (known)
		words -= MIN(words, txm_span_words(known));
	return (known || reads->count < TXMEM_MAX_WORDS) &&
	       reads->span_words + words <= TXM_MAX_SPAN_READS;
}

static struct txmem_word *known_read(struct txm_tx *tx, const struct txmem_word *read)
{
	return tx->state.distinct ? txm_log_find(&tx->reads, txm_word_key(read)) : NULL;
}

/* Comes before a slow read, and sees to room for it in the log. */
static void announce(struct txm_tx *tx, struct txmem_word read)
{
	const uint32_t words = txm_span_words(&read);
	const struct txmem_word *known;
	struct txm_run *run = tx->run;

	txm_limit_rechecks(tx);
	if (!has_room(&tx->reads, NULL, words)) {
		if (run->intent == TXM_READS)
			txm_drop_log(tx);
		else if (!tx->state.distinct)
			txm_make_distinct(tx);
	}
	if (txm_log_reserve(&tx->reads))
		txm_cancel(tx, -ENOMEM);
	known = known_read(tx, &read);
	if (!has_room(&tx->reads, known, words))
		txm_cancel(tx, -E2BIG);
	if ((!known || words) && run->party.contending) {
		run->region->engine->announce(run->region, &run->party, &read, 1);
		if (!known && !txm_log_find(&tx->writes, txm_word_offset(&read)))
			txm_count_accesses(run, 1 + words * TXMEM_WORD_SIZE / TXMEM_LINE_SIZE);
	}
	tx->end.conflict = txm_word_offset(&read);
}

/*
 * Reads whole lines of one block, as of the snapshot or a later one, and logs
 * them as a span. Returns false if writers kept getting in the way: words can
 * be read past them, since they are validated by value.
 */
GUARDED_AS(bool, txm_read_span, size_t, offset, size_t, end, void *, to)
{
	const size_t words = (end - offset) / TXMEM_WORD_SIZE;
	struct txmem_word span = { .offset = offset | TXMEM_SPAN(words) };
	uint64_t stamp;
	int races;

	txm_tick(tx, &tx->reads);
	announce(tx, span);
	for (races = 0; (stamp = txm_copy_stamped(tx, offset, end, to)); races++) {
		if (races == SPAN_RACES)
			return false;
		if (!txm_stays(tx, stamp, NULL))
			continue;
		if (txm_past_restore(&tx->past, offset, end, to))
			break;
		txm_fall_out(tx, stamp, NULL);
	}
	span.value = tx->snapshot;
	txm_log_add_read(&tx->reads, known_read(tx, &span), span);
	if (stamp)
		txm_note_stale(tx);
	return true;
}

/* Reads a word of the region, as of the snapshot or a later one. Returns what it has logged. */
static struct txmem_word read_word(struct txm_tx *tx, struct txmem_word read)
{
	const size_t offset = txm_word_offset(&read);
	uint64_t stamp, value;

	announce(tx, read);
	value = txm_read_dated(tx, offset, &stamp);
	txm_fill_read(&read, value);
	if (stamp > tx->snapshot && txm_stays(tx, stamp, &read)) {
		if (txm_past_word(&tx->past, offset, stamp, &value))
			txm_fill_read(&read, value);
		else
			txm_fall_out(tx, stamp, &read);
	}
	txm_log_add_read(&tx->reads, known_read(tx, &read), read);
	if (stamp > tx->snapshot)
		txm_note_stale(tx);
	return read;
}

GUARDED_AS(uint64_t, txm_read_memory, size_t, offset, uint8_t, skip)
{
	return read_word(tx, (struct txmem_word){ .offset = offset | TXMEM_SKIP(skip) }).value;
}

/* Whether a word of the region is at least @least. The attempt depends on the answer alone. */
GUARDED_AS(bool, txm_read_bound, size_t, offset, int64_t, least)
{
	const struct txmem_word bound = { offset | TXMEM_AT_LEAST, (uint64_t)least };

	txm_tick(tx, &tx->reads);
	return least == INT64_MIN || read_word(tx, bound).offset & TXMEM_AT_LEAST;
}

GUARDED_AS(void, txm_validate)
{
	txm_run_beat(tx->run);
	txm_check_deadline(tx);
	if (txm_is_read_only(tx->run))
		txm_keep_up(tx);
	else
		txm_watchdog(tx);
}

/*
 * The watchdog validates an attempt that writes at intervals as long as its read
 * log, so a doomed one wastes at most as much work again. One that only reads keeps
 * up with history instead, so that its snapshot stays good.
 */
GUARDED_AS(bool, txm_tick_slowly, const struct txm_log *, log)
{
	const uint32_t limit = log->limit | (log == &tx->reads ? tx->state.weak_limit : 0);

	txm_run_beat(tx->run);
	if (tx->fuel > 0 && (!limit || log->count < limit))
		return true;
	txm_make_untidy(tx);
	txm_check_deadline(tx);
	if (txm_has_written(tx))
		txm_watchdog(tx);
	txm_keep_up(tx);
	/* Without history, only its log can take it past a commit. */
	if (tx->run->intent == TXM_READS && tx->reads.count >= TXM_KEEP_UP_WORDS &&
	    tx->run->region->has_past)
		txm_drop_log(tx);
	/* A log that is full and cannot grow ends the attempt where it is appended to. */
	if (tx->reads.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->reads);
	if (tx->writes.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->writes);
	txm_filter_fit(&tx->filter, &tx->writes);
	txm_set_limits(tx);
	return true;
}
