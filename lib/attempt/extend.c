// SPDX-License-Identifier: MIT
/* Moving an attempt's snapshot forward, which its whole read log must survive. */
#include "../base/history.h"
#include "../base/race.h"
#include "tx.h"

/* Pauses for a commit that is being written back, before sleeping until it retires. */
#define RETIRE_SPINS		200

/* Rechecks that may lose the race with writers before the kernel is asked. */
#define RECHECK_RACES		4
#define KERNEL_RACES		16

/* A contender that has rechecked this many words and lines claims the region instead. */
#define RECHECK_WORDS		(1U << 22)

enum recheck {
	RECHECK_HOLDS,
	RECHECK_CHANGED,	/* at txm_tx.conflict */
	RECHECK_RACED,		/* a commit after the snapshot got in the way */
};

/* The first line from @offset up to @end with a stamp above @id, or @end. */
static __always_inline size_t stamped_after(const struct txm_tx *tx, size_t offset, size_t end,
					    uint64_t id, uint64_t *stamp)
{
	const uint64_t *line = &tx->stamps[offset / TXMEM_LINE_SIZE];
	const uint64_t *last = &tx->stamps[(end - 1) / TXMEM_LINE_SIZE];

	while (line + 4 <= last && load_shared(line) <= id && load_shared(line + 1) <= id &&
	       load_shared(line + 2) <= id && load_shared(line + 3) <= id)
		line += 4;
	for (; line <= last; line++) {
		*stamp = load_shared(line);
		if (*stamp > id)
			return (size_t)(line - tx->stamps) * TXMEM_LINE_SIZE;
	}
	return end;
}

/* Copies a range out of the region. Returns zero, or a stamp of it that is above the snapshot. */
uint64_t txm_copy_stamped(const struct txm_tx *tx, size_t offset, size_t end, void *to)
{
	uint64_t stamp = 0;

	memcpy(to, tx->base + offset, end - offset);
	/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
	read_barrier();
	return stamped_after(tx, offset, end, tx->snapshot, &stamp) < end ? stamp : 0;
}

/* Returns a snapshot that covers @id. @quietly, it makes no call and may return one before. */
static uint64_t await(struct txm_tx *tx, uint64_t id, bool quietly)
{
	const struct txm_region *region = tx->run->region;
	int spins, err;

	for (spins = RETIRE_SPINS; spins && txm_retired(region) < id; spins--)
		cpu_relax();
	err = spins || quietly ? 0 : region->engine->await(region, &tx->run->party, id);
	if (err)
		txm_cancel(tx, err);
	return txm_retired(region);
}

/* Gives a span's first stamp above its own snapshot, if it has one, and a word's in any case. */
static bool holds(struct txm_tx *tx, const struct txmem_word *entry, uint64_t *stamp)
{
	const size_t offset = txm_word_offset(entry);
	const size_t end = offset + (size_t)txm_span_words(entry) * TXMEM_WORD_SIZE;
	uint64_t value;

	if (end > offset) {
		tx->conflict = stamped_after(tx, offset, end, entry->value, stamp);
		return tx->conflict == end;
	}
	tx->conflict = offset;
	value = txm_read_stamped(tx, offset, stamp);
	return value == entry->value || txm_value_holds(entry, value);
}

static enum recheck recheck_entry(struct txm_tx *tx, const struct txmem_word *entry,
				  uint64_t snapshot, uint64_t *stamp)
{
	const bool same = holds(tx, entry, stamp);

	return *stamp > snapshot ? RECHECK_RACED : same ? RECHECK_HOLDS : RECHECK_CHANGED;
}

static enum recheck recheck(struct txm_tx *tx, uint32_t count, uint64_t snapshot, uint64_t *stamp)
{
	enum recheck verdict = RECHECK_HOLDS;
	uint32_t i;

	for (i = 0; i < count && verdict == RECHECK_HOLDS; i++) {
		verdict = recheck_entry(tx, &tx->reads.words[i], snapshot, stamp);
		if (i % 1024 == 1023)
			txm_run_beat(tx->run);
	}
	tx->rechecked += verdict == RECHECK_HOLDS ? txm_log_work(&tx->reads) : i;
	return verdict;
}

/* Whether the entries for a record's words still hold. */
static bool record_holds(struct txm_tx *tx, const struct txm_rewind *rewind, uint64_t snapshot)
{
	static const uint64_t kinds[] = { 0, TXMEM_AT_LEAST, TXMEM_AT_MOST };
	const uint64_t end = rewind->offset + (uint64_t)rewind->words * TXMEM_WORD_SIZE;
	uint64_t offset, stamp;
	size_t i;

	for (offset = rewind->offset; offset < end; offset += TXMEM_WORD_SIZE) {
		for (i = 0; i < sizeof(kinds) / sizeof(*kinds); i++) {
			const struct txmem_word *read = txm_log_find(&tx->reads, offset | kinds[i]);

			if (read && recheck_entry(tx, read, snapshot, &stamp) != RECHECK_HOLDS)
				return false;
		}
	}
	return true;
}

/*
 * In a weak region every commit moves the snapshot. History tells which words those
 * wrote, which spares a long log its recheck. Returns false if it leaves a doubt.
 */
static bool holds_by_history(struct txm_tx *tx, uint64_t snapshot)
{
	const struct txm_region *region = tx->run->region;
	int64_t budget = tx->reads.count;
	uint32_t unit;

	if (!region->ring_size || !tx->deduplicated)
		return false;
	for (unit = 0; unit < region->config.units; unit++) {
		struct txm_rewind rewind = txm_rewind_start(region, unit);

		while (txm_rewind_step(&rewind, 0, tx->snapshot)) {
			budget -= rewind.words;
			if (budget < 0)
				return false;
			if (rewind.id <= snapshot && !record_holds(tx, &rewind, snapshot))
				return false;
		}
		if (!txm_rewind_was_whole(&rewind))
			return false;
	}
	return true;
}

/* Validates in commit-ID order, which no writer can race. */
static enum recheck ask_kernel(struct txm_tx *tx, uint32_t count, uint64_t *snapshot)
{
	struct txmem_result result = {};
	const struct txm_region *region = tx->run->region;
	struct txmem_commit_args args = {
		.reads = (uintptr_t)tx->reads.words,
		.nr_reads = count,
		.result = (uintptr_t)&result,
		.who = tx->run->args.who,
	};
	int err = region->engine->commit(region, &tx->run->party, &args);

	*snapshot = result.id;
	tx->conflict = err == -EAGAIN ? (size_t)result.conflict :
					txm_word_offset(&tx->reads.words[count - 1]);
	return err ? RECHECK_CHANGED : RECHECK_HOLDS;
}

/*
 * Every move of the snapshot costs the whole log, so a very long reader with
 * writers just ahead of it would take quadratic time. It stops them instead.
 */
void txm_limit_rechecks(struct txm_tx *tx)
{
	struct txm_run *run = tx->run;

	if (tx->rechecked < RECHECK_WORDS + 4ULL * txm_log_work(&tx->reads) || run->claiming ||
	    run->region->weak)
		return;
	if (load_relaxed(&run->region->status->tuning.policy) == TXMEM_POLICY_BACKOFF)
		return;
	run->claiming = true;
	if (txm_contend_publish(tx, run) && txm_contend_begin(run))
		txm_set_limits(tx);
}

/* Makes @read say that its word has @value. A bound takes the side of its limit that holds. */
void txm_fill_read(struct txmem_word *read, uint64_t value)
{
	if (!(read->offset & TXM_BOUND)) {
		read->value = value;
	} else if (!txm_value_holds(read, value)) {
		read->value += read->offset & TXMEM_AT_MOST ? 1 : UINT64_MAX;
		read->offset ^= TXM_BOUND;
	}
}

/* One try at a later snapshot, in a weak region, while @word is being read. */
static enum recheck recheck_weakly(struct txm_tx *tx, const struct txmem_word *word,
				   uint64_t snapshot, uint64_t *stamp)
{
	enum recheck verdict;

	if (holds_by_history(tx, snapshot))
		return RECHECK_HOLDS;
	verdict = recheck(tx, tx->reads.count + 1, snapshot, stamp);
	/* Nothing depends on the new word yet, so it is only read again. */
	if (verdict == RECHECK_CHANGED && tx->conflict == txm_word_offset(word))
		return RECHECK_RACED;
	return verdict;
}

/*
 * Moves the snapshot to @stamp or later. If @fresh, the entry just past the read log is
 * a word that is being read: it gets its value at the new snapshot. Fails if a word has
 * changed, which dooms the attempt, and @quietly also if it would take a system call.
 */
bool txm_try_extend(struct txm_tx *tx, uint64_t stamp, bool fresh, bool quietly)
{
	struct txmem_word *word = &tx->reads.words[tx->reads.count];
	const uint32_t count = tx->reads.count + fresh;
	const bool weak = fresh && tx->run->region->weak;
	enum recheck verdict = RECHECK_RACED;
	uint64_t snapshot = 0;
	int races;

	for (races = 0; verdict == RECHECK_RACED; races++) {
		snapshot = await(tx, stamp, quietly);
		if (quietly && (snapshot < stamp || races == RECHECK_RACES))
			return false;
		if (fresh)
			txm_fill_read(word, txm_read_stamped(tx, txm_word_offset(word), &stamp));
		/*
		 * A direct store has no stamp, but it comes after the commit
		 * that made its word private. Take a snapshot that has that.
		 */
		if (weak)
			snapshot = txm_retired(tx->run->region);
		if (races < RECHECK_RACES) {
			if (!fresh || stamp <= snapshot)
				verdict = weak ? recheck_weakly(tx, word, snapshot, &stamp) :
						 recheck(tx, tx->reads.count, snapshot, &stamp);
			continue;
		}
		verdict = ask_kernel(tx, count, &snapshot);
		if (verdict == RECHECK_CHANGED && fresh && tx->conflict == txm_word_offset(word) &&
		    races < RECHECK_RACES + KERNEL_RACES)
			verdict = RECHECK_RACED;
	}
	tx->state.doomed = verdict == RECHECK_CHANGED;
	if (tx->state.doomed)
		return false;
	txm_race_acquire(&txm_commits);
	tx->snapshot = snapshot;
	tx->state.has_past = false;
	tx->state.in_past = false;
	tx->state.lapped = false;
	return true;
}

/* txm_try_extend(), or else the end of the attempt. */
void txm_extend(struct txm_tx *tx, uint64_t stamp, bool fresh)
{
	if (!tx->state.unlogged && txm_try_extend(tx, stamp, fresh, false))
		return;
	if (tx->state.unlogged && fresh)
		tx->conflict = txm_word_offset(&tx->reads.words[tx->reads.count]);
	/* The word that was being read goes into the log, so that the next attempt protects it. */
	tx->reads.count += fresh;
	txm_unwind(tx, TXM_END_CONFLICT);
}

/* Ends the attempt if a word that it has read has changed. */
void txm_watchdog(struct txm_tx *tx)
{
	if (tx->reads.count && txm_retired(tx->run->region) != tx->snapshot)
		txm_extend(tx, 0, false);
}
