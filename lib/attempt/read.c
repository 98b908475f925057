// SPDX-License-Identifier: MIT
/* Keeping reads opaque while commits go on: moving the snapshot forward, and the watchdog. */
#include "../base/context.h"
#include "tx.h"

/* Pauses for a commit that is being written back, before sleeping until it retires. */
#define RETIRE_SPINS		200

/* Rechecks that may lose the race with writers before the kernel is asked. */
#define RECHECK_RACES		4
#define KERNEL_RACES		16

/* A contender that has rechecked this many words claims the region instead. */
#define RECHECK_WORDS		(1U << 22)

enum recheck {
	RECHECK_HOLDS,
	RECHECK_CHANGED,	/* at txm_tx.conflict */
	RECHECK_RACED,		/* a commit after the snapshot got in the way */
};

static void beat(struct txm_tx *tx)
{
	if (tx->run->contending && txm_run_context(tx->run))
		txm_context_beat(tx->run->context);
}

static uint64_t read_stamped(const struct txm_tx *tx, size_t offset, uint64_t *stamp)
{
	uint64_t value = load_shared(tx->base + offset);

	/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
	read_barrier();
	*stamp = load_shared(&tx->stamps[offset / TXMEM_LINE_SIZE]);
	return value;
}

/* Returns a snapshot that covers @id. */
static uint64_t await(struct txm_tx *tx, uint64_t id)
{
	const struct txm_region *region = tx->run->region;
	int spins, err;

	for (spins = RETIRE_SPINS; spins && txm_retired(region) < id; spins--)
		cpu_relax();
	err = spins ? 0 : txm_ioctl(txm_run_fd(tx->run), TXMEM_IOC_AWAIT, &id);
	if (err)
		txm_cancel(tx, err);
	return txm_retired(region);
}

static enum recheck recheck(struct txm_tx *tx, uint32_t count, uint64_t snapshot, uint64_t *stamp)
{
	uint32_t i;

	for (i = 0; i < count; i++) {
		const struct txmem_word *word = &tx->reads.words[i];
		uint64_t value = read_stamped(tx, txm_word_offset(word), stamp);

		if (*stamp > snapshot)
			return RECHECK_RACED;
		if (value != word->value &&
		    (value ^ word->value) & txm_byte_mask(txm_word_skip(word))) {
			tx->conflict = txm_word_offset(word);
			return RECHECK_CHANGED;
		}
		if (i % 4096 == 4095)
			beat(tx);
	}
	tx->rechecked += count;
	return RECHECK_HOLDS;
}

/* The word that was being read goes into the log, so that the next attempt protects it too. */
static noreturn void conflict(struct txm_tx *tx, uint32_t count)
{
	tx->reads.count = count;
	txm_unwind(tx, TXM_END_CONFLICT);
}

/* Validates in commit-ID order, which no writer can race. */
static enum recheck ask_kernel(struct txm_tx *tx, uint32_t count, uint64_t *snapshot)
{
	struct txmem_result result = {};
	const struct txmem_commit_args args = {
		.reads = (uintptr_t)tx->reads.words,
		.nr_reads = count,
		.result = (uintptr_t)&result,
		.who = tx->run->args.who,
	};
	int err = txm_ioctl(txm_run_fd(tx->run), TXMEM_IOC_VALIDATE, &args);

	*snapshot = result.id;
	tx->conflict = err == -EAGAIN ? (size_t)result.conflict :
					txm_word_offset(&tx->reads.words[count - 1]);
	return err ? RECHECK_CHANGED : RECHECK_HOLDS;
}

/*
 * Every move of the snapshot costs the whole log, so a very long reader with
 * writers just ahead of it would take quadratic time. It stops them instead.
 */
static void limit_rechecks(struct txm_tx *tx, uint32_t count)
{
	struct txm_run *run = tx->run;

	if (tx->rechecked < RECHECK_WORDS + 4ULL * count || run->claiming || run->region->weak)
		return;
	if (load_relaxed(&run->region->status->tuning.policy) == TXMEM_POLICY_BACKOFF)
		return;
	run->claiming = true;
	if (txm_contend_publish(tx, run) && txm_contend_begin(run))
		txm_set_limits(tx);
}

/*
 * Moves the snapshot to @stamp or later, or ends the attempt. If @fresh, the
 * entry just past the read log is a word that is being read: it gets its value
 * at the new snapshot.
 */
static void extend(struct txm_tx *tx, uint64_t stamp, bool fresh)
{
	struct txmem_word *word = &tx->reads.words[tx->reads.count];
	const uint32_t count = tx->reads.count + fresh;
	enum recheck verdict = RECHECK_RACED;
	uint64_t snapshot = 0;
	int races;

	for (races = 0; verdict == RECHECK_RACED; races++) {
		snapshot = await(tx, stamp);
		if (fresh) {
			word->value = read_stamped(tx, txm_word_offset(word), &stamp);
			/*
			 * A direct store has no stamp, but it comes after the commit
			 * that made its word private. Take a snapshot that has that.
			 */
			if (tx->run->region->weak)
				snapshot = txm_retired(tx->run->region);
		}
		if (races < RECHECK_RACES) {
			if (!fresh || stamp <= snapshot)
				verdict = recheck(tx, count, snapshot, &stamp);
			/* Nothing depends on the new word yet, so it is only read again. */
			if (verdict == RECHECK_CHANGED && fresh && tx->run->region->weak &&
			    tx->conflict == txm_word_offset(word))
				verdict = RECHECK_RACED;
			continue;
		}
		verdict = ask_kernel(tx, count, &snapshot);
		if (verdict == RECHECK_CHANGED && fresh && tx->conflict == txm_word_offset(word) &&
		    races < RECHECK_RACES + KERNEL_RACES)
			verdict = RECHECK_RACED;
	}
	if (verdict == RECHECK_CHANGED)
		conflict(tx, count);
	tx->snapshot = snapshot;
}

/* Makes sure that the entry just past the read log exists. */
static void make_room(struct txm_tx *tx)
{
	if (tx->reads.count == TXMEM_MAX_WORDS && !tx->deduplicated) {
		txm_log_deduplicate(&tx->reads);
		tx->deduplicated = true;
		txm_set_limits(tx);
	}
	if (txm_log_reserve(&tx->reads))
		txm_cancel(tx, -ENOMEM);
}

/* Reads a word of the region, as of the snapshot or a later one, and logs it. */
uint64_t txm_read_memory(struct txm_tx *tx, size_t offset, uint8_t skip)
{
	struct txm_run *run = tx->run;
	struct txmem_word *word, *known;
	uint64_t stamp;

	limit_rechecks(tx, tx->reads.count);
	make_room(tx);
	known = tx->deduplicated ? txm_log_find(&tx->reads, offset) : NULL;
	if (!known && tx->reads.count == TXMEM_MAX_WORDS)
		txm_cancel(tx, -E2BIG);
	if (!known && run->contending && txm_run_context(run)) {
		txm_context_publish(run->context, offset);
		if (!txm_log_find(&tx->writes, offset))
			txm_count_access(run);
	}

	word = &tx->reads.words[tx->reads.count];
	word->offset = offset | TXMEM_SKIP(skip);
	word->value = read_stamped(tx, offset, &stamp);
	if (run->region->weak)
		stamp = MAX(stamp, txm_retired(run->region));
	if (stamp > tx->snapshot)
		extend(tx, stamp, true);

	if (known)
		txm_word_merge(known, word->value, skip);
	else
		tx->reads.count++;
	return word->value;
}

void txm_validate(struct txm_tx *tx)
{
	beat(tx);
	if (tx->reads.count && txm_retired(tx->run->region) != tx->snapshot)
		extend(tx, 0, false);
}

/*
 * Counts a slow access to @log. The watchdog validates an attempt that writes
 * at intervals as long as its read log, so a doomed one wastes at most as much
 * work again. One that only reads is never doomed: its snapshot stays good.
 */
void txm_tick(struct txm_tx *tx, const struct txm_log *log)
{
	beat(tx);
	if (--tx->fuel > 0 && (!log->limit || log->count < log->limit))
		return;
	if (tx->writes.count)
		txm_validate(tx);
	/* A log that is full and cannot grow ends the attempt where it is appended to. */
	if (tx->reads.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->reads);
	if (tx->writes.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->writes);
	txm_set_limits(tx);
	/* A log at its limit has no fast path left, and must not set off the watchdog each time. */
	if (tx->reads.count == tx->reads.limit)
		tx->reads.limit = 0;
	if (tx->writes.count == tx->writes.limit)
		tx->writes.limit = 0;
}
