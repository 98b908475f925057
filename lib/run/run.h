/* SPDX-License-Identifier: MIT */
/* Starting a transaction and its attempts. Inline, as every transaction pays for it. */
#ifndef TXM_RUN_H
#define TXM_RUN_H

#include "../attempt/tx.h"

void txm_run_abandon(struct txm_run *run);
/* txm_atomically(), but it holds up nobody. So its body must give up in the end. */
int txm_run_meekly(struct txm_region *region, txm_body_fn *body, void *arg);

static __always_inline void txm_run_init(struct txm_run *run, struct txm_region *region)
{
	/* Field by field, as a long memset() becomes a slow string instruction. */
	run->region = region;
	run->args.flags = 0;
	run->args.pad = 0;
	run->args.result = 0;
	run->args.who = (struct txmem_who){};
	run->args.region = region->identity;
	run->context = NULL;
	run->contending = false;
	run->claiming = false;
	run->meek = false;
	run->read_only = false;
	run->needs_log = false;
	run->writes = false;
	run->is_short = false;
	run->in_line = false;
	run->failures = 0;
	run->karma = 0;
	run->began = 0;
	run->options = NULL;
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

/* Runs the body once, from a new snapshot. The logs stay until the next attempt. */
static __always_inline enum txm_end txm_attempt_run(struct txm_tx *tx, struct txm_run *run,
						    txm_body_fn *body, void *arg)
{
	struct txm_run *running __attribute__((__cleanup__(txm_unwound))) = run;
	const struct txm_region *region = run->region;
	/* Taken first, while the compiler still knows them from txm_run_init(). */
	const bool contending = run->contending, read_only = run->read_only;
	struct txm_frame frame;
	enum txm_end end;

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
	tx->deduplicated = contending;
	tx->state = (struct txm_state){};
	tx->rechecked = 0;
	if (unlikely(tx->reads.indexed | tx->writes.indexed | tx->spans.nr_entries |
		     contending | read_only | region->restricted))
		txm_attempt_prepare(tx);

	frame.parent = NULL;
	frame.depth = 0;
	frame.nr_writes = 0;
	frame.nr_span_entries = 0;
	end = txm_call(tx, &frame, body, arg);
	tx->run = NULL;
	running = NULL; /* NOLINT(clang-analyzer-deadcode.DeadStores) */
	return end;
}

int txm_run_finish(struct txm_tx *tx, struct txm_run *run, enum txm_end end, txm_body_fn *body,
		   void *arg);

#endif
