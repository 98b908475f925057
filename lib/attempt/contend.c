// SPDX-License-Identifier: MIT
/* The client's half of arbitration: becoming a contender. */
#include "../base/context.h"
#include "tx.h"

/* NULL if there is none. A child that was forked in mid-transaction goes on without. */
struct txm_context *txm_run_context(struct txm_run *run)
{
	if (run->context && unlikely(run->generation != txm_generation())) {
		run->context = NULL;
		run->contending = false;
	}
	return run->context;
}

static int borrow(struct txm_run *run)
{
	if (txm_run_context(run))
		return 0;
	run->generation = txm_generation();
	return txm_context_borrow(run->region, &run->context);
}

/* Gives up a context whose fd the program has taken away. Returns whether it did. */
bool txm_run_shed_lost(struct txm_run *run)
{
	if (!txm_run_context(run) || !txm_file_is_lost(run->context->file))
		return false;
	txm_context_destroy(run->context);
	run->context = NULL;
	run->contending = false;
	run->in_line = false;
	return true;
}

/* Sees to a context, for one that is about to use the fd. */
int txm_run_borrow(struct txm_run *run)
{
	txm_run_shed_lost(run);
	if (run->context)
		return 0;
	run->generation = txm_generation();
	return txm_context_borrow_sound(run->region, &run->context);
}

/* Where the transaction's ioctls go. */
const struct txm_file *txm_run_file(struct txm_run *run)
{
	return run->contending && txm_run_context(run) ? run->context->file : run->region->file;
}

int txm_run_ioctl(struct txm_run *run, unsigned long cmd, const void *arg)
{
	const int err = txm_file_ioctl(txm_run_file(run), cmd, arg);

	if (err == -EBADFD && txm_run_shed_lost(run))
		return txm_file_ioctl(run->region->file, cmd, arg);
	return err;
}

void txm_run_stamp(struct txm_run *run)
{
	if (run->began)
		run->args.who.elapsed_ns = txm_now() - run->began;
}

void txm_run_beat(struct txm_run *run)
{
	if (run->contending && txm_run_context(run))
		txm_context_beat(run->context);
}

/* Returns whether a wait for contenders has a limit, and if so gives it. */
bool txm_run_timeout(const struct txm_run *run, uint32_t *timeout_us)
{
	const uint64_t deadline = txm_hard_deadline(run);
	uint64_t now;

	if (!deadline || !(run->region->features & TXMEM_FEATURE_TIMEOUT))
		return false;
	now = txm_now();
	*timeout_us = now < deadline ? (uint32_t)MIN((deadline - now) / 1000 + 1, UINT32_MAX) : 0;
	return true;
}

/* A point of karma each for a first access to a word or to a span's line, or for an abort. */
void txm_count_accesses(struct txm_run *run, uint32_t count)
{
	run->karma += MIN(count, UINT32_MAX - run->karma);
	if (txm_run_context(run))
		store_relaxed(&run->context->hints->karma, run->karma);
}

static bool may_contend(const struct txm_run *run)
{
	const struct txm_region *region = run->region;
	const struct txmem_tuning *tuning = &region->status->tuning;

	return !run->meek && load_relaxed(&tuning->policy) != TXMEM_POLICY_BACKOFF &&
	       (region->writable || load_relaxed(&tuning->readers) == TXMEM_READERS_CONTEND);
}

bool txm_should_contend(const struct txm_run *run)
{
	uint32_t after = load_relaxed(&run->region->status->tuning.visible_after);

	return (after == TXMEM_VISIBLE_AT_ONCE || run->failures >= after) && may_contend(run);
}

/* Publishes the reads of an attempt that was invisible. Returns whether it can contend. */
bool txm_contend_publish(struct txm_tx *tx, struct txm_run *run)
{
	uint32_t i;

	if (!may_contend(run))
		return false;
	if (run->contending && txm_run_context(run))
		return true;

	txm_log_deduplicate(&tx->reads);
	tx->deduplicated = true;
	run->karma += txm_log_work(&tx->reads) +
		      tx->spans.nr_entries / (TXMEM_LINE_SIZE / sizeof(struct txmem_word));
	for (i = 0; i < tx->writes.count; i++)
		run->karma += !txm_log_find(&tx->reads, txm_word_offset(&tx->writes.words[i]));
	if (borrow(run))
		return false;
	for (i = 0; i < tx->reads.count; i++)
		txm_context_publish(run->context, &tx->reads.words[i]);
	return true;
}

/* Starts a protected attempt, if the kernel will have it. */
bool txm_contend_begin(struct txm_run *run)
{
	struct txmem_attempt_args args = {
		.flags = run->claiming ? TXMEM_BEGIN_CLAIM : 0,
		.who = run->args.who,
	};
	int err;

	if (txm_run_borrow(run))
		return false;
	args.who.attempt++;
	store_relaxed(&run->context->hints->karma, run->karma);
	do {
		if (txm_run_timeout(run, &args.timeout_us))
			args.flags |= TXMEM_BEGIN_TIMED;
		err = ioctl(txm_file_fd(run->context->file), TXMEM_IOC_BEGIN, &args) ? errno : 0;
	} while (err == EINTR);
	/* One that has timed out keeps its place in the kernel, until it ends. */
	run->contending |= !err || err == ETIMEDOUT;
	return !err;
}

/* The kernel has ended the contender. */
void txm_contend_forget(struct txm_run *run)
{
	if (txm_run_context(run))
		txm_context_unpublish(run->context);
	run->contending = false;
	run->claiming = false;
	run->karma = 0;
}

void txm_contend_end(struct txm_run *run, bool committed)
{
	struct txmem_attempt_args args = { .flags = committed ? TXMEM_END_COMMITTED : 0 };

	if (!txm_run_context(run))
		return;
	if (run->contending) {
		txm_run_stamp(run);
		args.who = run->args.who;
		/* It has no use here, and the right to it might have gone. */
		args.who.priority = 0;
		if (txm_file_ioctl(run->context->file, TXMEM_IOC_END, &args))
			txm_run_shed_lost(run);
	}
	txm_contend_forget(run);
	if (run->context)
		txm_context_return(run->context);
	run->context = NULL;
}
