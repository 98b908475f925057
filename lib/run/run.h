/* SPDX-License-Identifier: MIT */
/* Starting a transaction and its attempts. Inline, as every transaction pays for it. */
#ifndef TXM_RUN_H
#define TXM_RUN_H

#include "../attempt/tx.h"

void txm_run_abandon(struct txm_run *run);
/* txm_atomically(), but it holds up nobody. So its body must give up in the end. */
int txm_run_meekly(struct txm_region *region, txm_body_fn *body, void *arg);
int txm_begin_meekly(struct txm_region *region, struct txm_tx **tx);

#define BETWEEN(type, first, end)	(offsetof(type, end) - offsetof(type, first))

static __always_inline void txm_run_init(struct txm_run *run, struct txm_region *region)
{
	/* In two pieces, as a long memset() becomes a slow string instruction. */
	memset(&run->args.flags, 0, BETWEEN(struct txmem_commit_args, flags, region));
	memset(&run->party, 0, BETWEEN(struct txm_run, party, result));
	run->region = region;
}

static inline void txm_run_want_id(struct txm_run *run)
{
	/* Valgrind does not know that the kernel fills it in. */
	run->result.id = 0;
	run->args.result = (uintptr_t)&run->result;
}

/* A C++ exception or the thread's exit is leaving the body, if *@running is still set. */
static __always_inline void txm_unwound(struct txm_run **running)
{
	if (*running)
		txm_run_abandon(*running);
}

/* Takes a new snapshot. The logs stay until the next attempt. */
static __always_inline void txm_attempt_begin(struct txm_tx *tx, struct txm_run *run)
{
	const struct txm_region *region = run->region;
	/* Taken first, while the compiler still knows it from txm_run_init(). */
	const bool unusual = run->party.contending || run->intent != TXM_MAY_WRITE;

	run->args.who.attempt++;
	tx->run = run;
	tx->base = region->base;
	tx->stamps = region->stamps;
	tx->snapshot = txm_retired(region);
	tx->size = txm_current_size(region);
	tx->plain_words = tx->size / TXMEM_WORD_SIZE;
	if (tx->writes.count)
		txm_filter_reset(&tx->filter);
	tx->reads.count = 0;
	tx->reads.span_words = 0;
	tx->reads.limit = TXM_WATCHDOG_WORDS;
	tx->writes.count = 0;
	tx->writes.limit = TXM_WATCHDOG_WORDS;
	tx->fuel = TXM_WATCHDOG_WORDS;
	tx->state = (struct txm_state){};
	if (unlikely(tx->reads.indexed | tx->writes.indexed | tx->spans.nr_entries | unusual |
		     region->restricted | tx->spans.loan_len))
		txm_attempt_prepare(tx);
}

/* Runs the body once. */
static __always_inline enum txm_end txm_attempt_run(struct txm_tx *tx, struct txm_run *run,
						    txm_body_fn *body, void *arg)
{
	struct txm_run *running __attribute__((__cleanup__(txm_unwound))) = run;
	struct txm_frame frame;
	enum txm_end end;

	txm_attempt_begin(tx, run);
	frame.parent = NULL;
	frame.depth = 0;
	frame.nr_writes = 0;
	frame.nr_span_entries = 0;
	end = txm_call(tx, &frame, body, arg);
	tx->run = NULL;
	running = NULL; /* NOLINT(clang-analyzer-deadcode.DeadStores) */
	return end;
}

static __always_inline int txm_submit(struct txm_tx *tx, struct txm_run *run,
				      const struct txmem_word *writes, uint32_t nr_writes)
{
	run->args.reads = (uintptr_t)tx->reads.words;
	run->args.writes = (uintptr_t)writes;
	run->args.nr_reads = tx->reads.count;
	run->args.nr_writes = nr_writes;
	return run->region->engine->commit(run->region, &run->party, &run->args);
}

static __always_inline bool txm_needs_joining(const struct txm_tx *tx)
{
	return tx->spans.nr_entries || tx->writes.count >= TXM_LONG_LOG;
}

/* Where a commit that has returned @err leaves its attempt. */
enum txm_end txm_end_of_commit(struct txm_tx *tx, const struct txm_run *run, int err);

/*
 * Commits a first attempt without options, if nothing else is to be done for it. Unless that
 * gives TXM_END_DONE, txm_run_settle() goes on from what it gives.
 */
static __always_inline enum txm_end txm_commit_quickly(struct txm_tx *tx, struct txm_run *run)
{
	int err;

	if (unlikely(txm_tidying_is_due(tx) || txm_needs_joining(tx)))
		return TXM_END_COMMIT;
	if (!tx->writes.count)
		return TXM_END_DONE;
	err = txm_submit(tx, run, tx->writes.words, tx->writes.count);
	return likely(!err) ? TXM_END_DONE : txm_end_of_commit(tx, run, err);
}

/* Before the first attempt, if there are options or the region asks for something. */
int txm_run_prepare(struct txm_run *run, const struct txm_options *options);
/* Does what follows an attempt. Returns true for another one, or else gives the result. */
bool txm_run_settle(struct txm_tx *tx, struct txm_run *run, enum txm_end end, int *result);
/* Takes a transaction from the end of an attempt to its result. */
int txm_run_finish(struct txm_tx *tx, struct txm_run *run, enum txm_end end, txm_body_fn *body,
		   void *arg);

#endif
