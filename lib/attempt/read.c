// SPDX-License-Identifier: MIT
/* Keeping reads opaque while commits go on: moving the snapshot forward, and the watchdog. */
#include "../base/context.h"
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
	value = read_stamped(tx, offset, stamp);
	return value == entry->value ||
	       !((value ^ entry->value) & txm_byte_mask(txm_word_skip(entry)));
}

static enum recheck recheck(struct txm_tx *tx, uint32_t count, uint64_t snapshot, uint64_t *stamp)
{
	uint32_t i;

	for (i = 0; i < count; i++) {
		const bool same = holds(tx, &tx->reads.words[i], stamp);

		if (*stamp > snapshot)
			return RECHECK_RACED;
		if (!same)
			return RECHECK_CHANGED;
		if (i % 1024 == 1023)
			beat(tx);
	}
	tx->rechecked += txm_log_work(&tx->reads);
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
static void limit_rechecks(struct txm_tx *tx)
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

static bool has_room(const struct txm_log *reads, const struct txmem_word *known, uint32_t words)
{
	if (known)
		words -= MIN(words, txm_span_words(known));
	return (known || reads->count < TXMEM_MAX_WORDS) &&
	       reads->span_words + words <= TXM_MAX_SPAN_READS;
}

/*
 * Comes before a slow read. Puts @offset, with its skip or span, in the entry just
 * past the read log. Returns the entry that is to absorb that one, or NULL.
 */
static struct txmem_word *announce(struct txm_tx *tx, uint64_t offset)
{
	const struct txmem_word read = { .offset = offset };
	const uint32_t words = txm_span_words(&read);
	struct txm_run *run = tx->run;
	struct txmem_word *known;

	limit_rechecks(tx);
	if (!tx->deduplicated && !has_room(&tx->reads, NULL, words)) {
		txm_log_deduplicate(&tx->reads);
		tx->deduplicated = true;
		txm_set_limits(tx);
	}
	if (txm_log_reserve(&tx->reads))
		txm_cancel(tx, -ENOMEM);
	known = tx->deduplicated ? txm_log_find(&tx->reads, txm_word_offset(&read)) : NULL;
	if (!has_room(&tx->reads, known, words))
		txm_cancel(tx, -E2BIG);
	if ((!known || words) && run->contending && txm_run_context(run)) {
		txm_context_publish(run->context, &read);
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
bool txm_read_span(struct txm_tx *tx, size_t offset, size_t end, void *to)
{
	const size_t words = (end - offset) / TXMEM_WORD_SIZE;
	struct txmem_word span = { .offset = offset | TXMEM_SPAN(words) };
	struct txmem_word *known;
	uint64_t stamp;
	int races;

	txm_tick(tx, &tx->reads);
	known = announce(tx, span.offset);
	for (races = 0; (stamp = txm_copy_stamped(tx, offset, end, to)); races++) {
		if (races == RECHECK_RACES)
			return false;
		extend(tx, stamp, false);
	}
	span.value = tx->snapshot;
	txm_log_add_read(&tx->reads, known, span);
	return true;
}

/* Reads a word of the region, as of the snapshot or a later one, and logs it. */
uint64_t txm_read_memory(struct txm_tx *tx, size_t offset, uint8_t skip)
{
	struct txmem_word *known = announce(tx, offset | TXMEM_SKIP(skip));
	struct txmem_word *word = &tx->reads.words[tx->reads.count];
	const struct txm_run *run = tx->run;
	uint64_t stamp;

	word->value = read_stamped(tx, offset, &stamp);
	if (run->region->weak)
		stamp = MAX(stamp, txm_retired(run->region));
	if (stamp > tx->snapshot)
		extend(tx, stamp, true);
	txm_log_add_read(&tx->reads, known, *word);
	return word->value;
}

void txm_validate(struct txm_tx *tx)
{
	beat(tx);
	if (tx->reads.count && txm_retired(tx->run->region) != tx->snapshot)
		extend(tx, 0, false);
}

/*
 * The watchdog validates an attempt that writes at intervals as long as its read
 * log, so a doomed one wastes at most as much work again. One that only reads is
 * never doomed: its snapshot stays good.
 */
void txm_tick_slowly(struct txm_tx *tx, const struct txm_log *log)
{
	beat(tx);
	if (tx->fuel > 0 && (!log->limit || log->count < log->limit))
		return;
	if (txm_has_written(tx))
		txm_validate(tx);
	/* A log that is full and cannot grow ends the attempt where it is appended to. */
	if (tx->reads.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->reads);
	if (tx->writes.count < TXMEM_MAX_WORDS)
		txm_log_reserve(&tx->writes);
	txm_filter_fit(&tx->filter, &tx->writes);
	txm_set_limits(tx);
	/* A log at its limit has no fast path left, and must not set off the watchdog each time. */
	if (tx->reads.count == tx->reads.limit)
		tx->reads.limit = 0;
	if (tx->writes.count == tx->writes.limit)
		tx->writes.limit = 0;
}
