/* SPDX-License-Identifier: MIT */
/*
 * A thread has one struct txm_tx, whose logs all of its attempts reuse. What a
 * transaction keeps from one attempt to the next is a struct txm_run on the
 * stack. So between two attempts the thread is free to run other transactions,
 * as actions may.
 */
#ifndef TXM_TX_H
#define TXM_TX_H

#include "../base/filter.h"
#include "../base/handle.h"
#include "../base/spans.h"

#include <setjmp.h>

/* Accesses before the watchdog first looks, and the smallest capacity of a log. */
#define TXM_WATCHDOG_WORDS	64

/* The words that a read log's spans may cover, however many single words it has. */
#define TXM_MAX_SPAN_READS	(TXMEM_MAX_READ_WORDS - TXMEM_MAX_WORDS)

/* How a body ended. */
enum txm_end {
	TXM_END_COMMIT,		/* it returned 0 */
	TXM_END_RESULT,		/* it has a nonzero result, in txm_tx.result */
	TXM_END_CONFLICT,	/* a read found that txm_tx.conflict has changed */
	TXM_END_RETRY,
};

/* A body that is running. */
struct txm_frame {
	struct txm_frame *parent;
	uint32_t depth;
	bool catches_retry;
	/* Entries before these are not its own to overwrite. */
	uint32_t nr_writes;
	uint32_t nr_span_entries;
	jmp_buf env;
};

struct txm_run {
	struct txm_region *region;
	struct txmem_commit_args args;
	struct txm_context *context;	/* use txm_run_context() */
	bool contending;		/* the kernel knows it as a contender */
	bool claiming;			/* it has asked for the whole region */
	bool meek;			/* it never contends, and so may starve */
	uint32_t failures;
	uint32_t karma;
	uint64_t began;			/* if the region is traced */
	const struct txm_options *options;	/* or NULL */

	/* Only with a context, and only with options that want the ID. */
	uint64_t generation;
	struct txmem_result result;
};

struct txm_undo {
	uint32_t position;
	bool in_span;
	struct txmem_word word;
};

struct txm_action {
	void (*run)(void *arg);
	void *arg;
	bool on_commit;
	bool on_abort;
};

struct txm_actions {
	struct txm_action *list;
	uint32_t count;
	uint32_t capacity;
};

struct txm_tx {
	const char *base;
	const uint64_t *stamps;
	size_t size;
	size_t plain_words;	/* the first this many are in the region, and in no written span */
	uint64_t snapshot;
	struct txm_log reads;
	struct txm_log writes;	/* words; the spans are apart until the commit */
	struct txm_filter filter;
	struct txm_spans spans;

	struct txm_run *run;	/* NULL between attempts */
	struct txm_frame *frame;
	int32_t fuel;		/* slow accesses until the watchdog looks */
	bool deduplicated;	/* the read log has each offset once, and must stay so */
	bool has_lane;
	uint64_t rechecked;	/* words and lines, in this attempt */

	enum txm_end end;
	int result;
	size_t conflict;

	struct txm_undo *undo;	/* entries that nested bodies have overwritten */
	uint32_t nr_undo;
	uint32_t undo_capacity;
	struct txm_actions actions;
	uint32_t lane;
	uint32_t lane_shift;	/* from the CPU's number; see lane.c */
	uint32_t crowding;
	uint64_t random;
};

extern __thread struct txm_tx *txm_self __attribute__((__tls_model__("initial-exec")));

static __always_inline bool txm_has_written(const struct txm_tx *tx)
{
	return tx->writes.count || tx->spans.nr_entries;
}

/* The most words that the write log may have beside its spans. */
static inline uint32_t txm_write_room(const struct txm_tx *tx)
{
	return TXMEM_MAX_WORDS - tx->spans.nr_entries;
}

/* thread.c */
int txm_thread_start(void);
uint32_t txm_random(struct txm_tx *tx);

/* body.c */
enum txm_end txm_call(struct txm_tx *tx, struct txm_frame *frame, txm_body_fn *body, void *arg);
noreturn void txm_unwind(struct txm_tx *tx, enum txm_end end);
void txm_attempt_prepare(struct txm_tx *tx);
void txm_set_limits(struct txm_tx *tx);
void txm_run_label(struct txm_run *run, const char *label);

/* read.c */
uint64_t txm_read_memory(struct txm_tx *tx, size_t offset, uint8_t skip);
uint64_t txm_copy_stamped(const struct txm_tx *tx, size_t offset, size_t end, void *to);
bool txm_read_span(struct txm_tx *tx, size_t offset, size_t end, void *to);
void txm_tick_slowly(struct txm_tx *tx, const struct txm_log *log);

/* Counts a slow access to @log. */
static __always_inline void txm_tick(struct txm_tx *tx, const struct txm_log *log)
{
	if (unlikely(--tx->fuel <= 0 || log->count >= log->limit || tx->run->contending))
		txm_tick_slowly(tx, log);
}

/* nest.c */
void txm_remember(struct txm_tx *tx, const struct txmem_word *word);
void *txm_rewrite_span(struct txm_tx *tx, const struct txm_span *span, size_t offset, size_t len);
void txm_run_actions(struct txm_tx *tx, bool committed);

/* contend.c */
struct txm_context *txm_run_context(struct txm_run *run);
int txm_run_borrow(struct txm_run *run);
int txm_run_fd(struct txm_run *run);
void txm_run_stamp(struct txm_run *run);
void txm_count_accesses(struct txm_run *run, uint32_t count);
bool txm_contend_publish(struct txm_tx *tx, struct txm_run *run);
bool txm_contend_begin(struct txm_run *run);
void txm_contend_forget(struct txm_run *run);
void txm_contend_end(struct txm_run *run, bool committed);
bool txm_should_contend(const struct txm_run *run);
void txm_back_off(struct txm_tx *tx, const struct txm_run *run);

/* txm_lane(), which the heap and the containers ask for each time. */
static inline uint32_t txm_own_lane(struct txm_tx *tx)
{
	return tx->has_lane ? tx->lane : txm_lane(tx);
}

#endif
