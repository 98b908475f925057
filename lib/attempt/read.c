// SPDX-License-Identifier: MIT
/* Reads of the region that have left the short path, and the watchdog that sends them here. */
#include "guard.h"

/* Copies of a span that may lose the race with writers. */
#define SPAN_RACES	4

/* From this many words rechecked, a weak region's log is searched for what commits wrote. */
#define WEAK_RECHECKS	4096

static bool has_room(const struct txm_log *reads, const struct txmem_word *known, uint32_t words)
{
	if (known)
		words -= MIN(words, txm_span_words(known));
	return (known || reads->count < TXMEM_MAX_WORDS) &&
	       reads->span_words + words <= TXM_MAX_SPAN_READS;
}

static bool may_drop_log(const struct txm_tx *tx)
{
	return tx->run->read_only && !tx->run->needs_log;
}

static void drop_log(struct txm_tx *tx)
{
	txm_log_truncate(&tx->reads, 0);
	tx->reads.span_words = 0;
	tx->state.unlogged = true;
}

static struct txmem_word *known_read(struct txm_tx *tx, const struct txmem_word *read)
{
	return tx->deduplicated ? txm_log_find(&tx->reads, txm_word_key(read)) : NULL;
}

/*
 * Comes before a slow read. Puts @read in the entry just past the read log.
 * Returns the entry that is to absorb that one, or NULL.
 */
static struct txmem_word *announce(struct txm_tx *tx, struct txmem_word read)
{
	const uint32_t words = txm_span_words(&read);
	struct txm_run *run = tx->run;
	struct txmem_word *known;

	txm_limit_rechecks(tx);
	if (may_drop_log(tx) && !has_room(&tx->reads, NULL, words)) {
		drop_log(tx);
		txm_set_limits(tx);
	}
	if (!tx->deduplicated && (!has_room(&tx->reads, NULL, words) ||
				  (run->region->weak && tx->rechecked > WEAK_RECHECKS))) {
		txm_log_deduplicate(&tx->reads);
		tx->deduplicated = true;
		txm_set_limits(tx);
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
	tx->reads.words[tx->reads.count] = read;
	return known;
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
	struct txmem_word *known;
	uint64_t stamp;
	int races;

	txm_tick(tx, &tx->reads);
	known = announce(tx, span);
	for (races = 0; (stamp = txm_copy_stamped(tx, offset, end, to)); races++) {
		if (races == SPAN_RACES)
			return false;
		tx->conflict = offset;
		if (!txm_stays(tx, stamp, false))
			continue;
		if (txm_past_restore(&tx->past, offset, end, to))
			break;
		txm_fall_out(tx, offset);
		txm_extend(tx, stamp, false);
	}
	span.value = tx->snapshot;
	txm_log_add_read(&tx->reads, known, span);
	if (stamp)
		txm_note_stale(tx);
	return true;
}

/* Reads a word of the region, as of the snapshot or a later one. Returns what it has logged. */
static struct txmem_word read_word(struct txm_tx *tx, struct txmem_word read)
{
	const size_t offset = txm_word_offset(&read);
	struct txmem_word *known = announce(tx, read);
	struct txmem_word *word = &tx->reads.words[tx->reads.count];
	const struct txm_region *region = tx->run->region;
	uint64_t stamp, value = txm_read_stamped(tx, offset, &stamp);

	if (region->weak)
		stamp = MAX(stamp, txm_retired(region));
	txm_fill_read(word, value);
	if (stamp > tx->snapshot && txm_stays(tx, stamp, true)) {
		if (txm_past_word(&tx->past, offset, stamp, &value)) {
			txm_fill_read(word, value);
		} else {
			txm_fall_out(tx, offset);
			txm_extend(tx, stamp, true);
		}
	}
	read = *word;
	txm_log_add_read(&tx->reads, read.offset & TXM_BOUND ? known_read(tx, &read) : known, read);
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

static void check_deadline(struct txm_tx *tx)
{
	if (txm_run_expired(tx->run))
		txm_unwind(tx, TXM_END_EXPIRED);
}

GUARDED_AS(void, txm_validate)
{
	txm_run_beat(tx->run);
	check_deadline(tx);
	if (tx->run->read_only)
		txm_keep_up(tx);
	else
		txm_watchdog(tx);
}

/*
 * The watchdog validates an attempt that writes at intervals as long as its read
 * log, so a doomed one wastes at most as much work again. One that only reads keeps
 * up with history instead, so that its snapshot stays good.
 */
GUARDED_AS(void, txm_tick_slowly, const struct txm_log *, log)
{
	const struct txm_region *region = tx->run->region;
	const uint32_t limit = log == &tx->reads && region->weak ? tx->aside_limit : log->limit;

	txm_run_beat(tx->run);
	if (tx->fuel > 0 && (!limit || log->count < limit))
		return;
	txm_make_untidy(tx);
	check_deadline(tx);
	if (txm_has_written(tx))
		txm_watchdog(tx);
	txm_keep_up(tx);
	/* Without history, only its log can take it past a commit. */
	if (may_drop_log(tx) && tx->reads.count >= TXM_KEEP_UP_WORDS && region->ring_size &&
	    !region->weak)
		drop_log(tx);
	/* A log that is full and cannot grow ends the attempt where it is appended to. */
	if (tx->reads.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->reads);
	if (tx->writes.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->writes);
	txm_filter_fit(&tx->filter, &tx->writes);
	txm_set_limits(tx);
	/* A log at its limit has no fast path left, and must not set off the watchdog each time. */
	if (tx->reads.count == tx->aside_limit) {
		tx->reads.limit = 0;
		tx->aside_limit = 0;
	}
	if (tx->writes.count == tx->writes.limit)
		tx->writes.limit = 0;
}
