/* SPDX-License-Identifier: MIT */
/*
 * A thread has one struct txm_tx, whose logs all of its attempts reuse. What a
 * transaction keeps from one attempt to the next is a struct txm_run on the
 * stack. So between two attempts the thread is free to run other transactions,
 * as actions may. An explicit transaction has both structures to itself.
 */
#ifndef TXM_TX_H
#define TXM_TX_H

#include "../base/filter.h"
#include "../base/past.h"
#include "../base/spans.h"
#include "../engine/engine.h"

#include <setjmp.h>

/* Accesses before the watchdog first looks, and the smallest capacity of a log. */
#define TXM_WATCHDOG_WORDS	64

/* The most reads between two looks at history, and all that a declared reader logs. */
#define TXM_KEEP_UP_WORDS	1024

/* The words that a read log's spans may cover, however many single words it has. */
#define TXM_MAX_SPAN_READS	(TXMEM_MAX_READ_WORDS - TXMEM_MAX_WORDS)

/* The compiler's own jump takes a third of the instructions. ThreadSanitizer cannot follow it. */
#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
struct txm_guard {
	void *env[5];
};

#define txm_set_guard(tx)	__builtin_setjmp((tx)->guard.env)
#define txm_jump_to_guard(tx)	__builtin_longjmp((tx)->guard.env, 1)
#else
struct txm_guard {
	jmp_buf env;
};

#define txm_set_guard(tx)	_setjmp((tx)->guard.env)
#define txm_jump_to_guard(tx)	longjmp((tx)->guard.env, 1)
#endif

/* How a body ended. */
enum txm_end {
	TXM_END_COMMIT,		/* it returned 0 */
	TXM_END_RESULT,		/* it has a nonzero result, in txm_tx.result */
	TXM_END_CONFLICT,	/* a read found that txm_tx.conflict has changed */
	TXM_END_RETRY,
	TXM_END_EXPIRED,	/* its hard deadline has passed */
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
	struct txm_party party;
	bool claiming;			/* it has asked for the whole region */
	bool meek;			/* it never contends, and so may starve */
	bool read_only;			/* it is declared so */
	bool needs_log;			/* it has retried, so it keeps one even then */
	bool writes;			/* an attempt has, so history would only doom the next */
	bool is_short;			/* a short attempt has got as far as its commit */
	uint32_t failures;
	uint64_t began;			/* if the region is traced */
	const struct txm_options *options;	/* or NULL */

	/* Only with options that want the ID. */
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

#define TXM_TURN_COVERS		4

/* A read for which it would be woken in its turn. */
struct txm_turn {
	struct txmem_turn turn;	/* without a flag, only the offset of a word in the read log */
	size_t covers[TXM_TURN_COVERS];	/* with one, the words that it stands for */
};

/* What an attempt starts without. One word, for one store. */
struct txm_state {
	bool has_lane;
	bool has_past;		/* txm_tx.past is for this snapshot */
	bool in_past;		/* the snapshot stays, and nothing is written */
	bool doomed;		/* txm_tx.conflict has changed since the snapshot */
	bool lapped;		/* history did not reach it */
	bool unlogged;		/* the read log is only a part */
	bool has_stale : 1;	/* txm_tx.stale is in use */
	bool has_time : 1;	/* txm_tx.time_ms is this attempt's */
	bool has_errand : 1;	/* see txm_errand() */
	uint8_t nr_turns;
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
	int32_t tidy_in;	/* transactions that may still take the short way out */
	uint64_t rechecked;	/* words and lines, in this attempt */
	struct txm_state state;
	uint32_t aside_limit;	/* the read log's limit, if the region is weak */

	enum txm_end end;
	int result;
	size_t conflict;

	/* Only an explicit transaction sets these; see guard.h. */
	bool exposed;		/* no guard stands between the program and the engine */
	bool stopped;		/* the attempt has ended, as txm_tx.end says */
	struct txm_frame *floor;	/* the innermost frame that is the program's */
	struct txm_guard guard;

	/* The thread's own heads a list of those that explicit transactions have used. */
	struct txm_tx *spare;
	uint32_t nr_spares;	/* from this one to the end */
	uint32_t nr_made;
	void *batch;

	struct txm_undo *undo;	/* entries that nested bodies have overwritten */
	uint32_t nr_undo;
	uint32_t undo_capacity;
	struct txm_actions actions;
	uint32_t lane;
	uint32_t lane_shift;	/* from the CPU's number; see lane.c */
	uint32_t crowding;
	uint64_t random;
	uint64_t time_ms;

	/* When the thread got over its last conflict, and what the attempts after one take. */
	uint64_t calm_since;
	uint64_t body_ns;
	uint64_t attempt_ns;
	uint32_t troubles;	/* transactions that have lately failed */

	/* The bytes that its logs and tables had when it last needed them, and when that was. */
	size_t bulk;
	uint64_t bulk_used;
	/* When it last looked at those, by the coarse clock, and how often at that time. */
	uint64_t looked;
	uint32_t looks;

	/* Reads of words that have changed since the snapshot; see snapshot.c. */
	struct {
		uint32_t reads;
		uint32_t distinct;
		uint64_t since;
	} stale;
	struct txm_turn turns[TXMEM_MAX_TURNS];
	struct txm_past past;
};

/* Only glibc keeps room for a library with this quick model to be loaded by dlopen(). */
#ifdef __GLIBC__
extern __thread struct txm_tx *txm_self __attribute__((__tls_model__("initial-exec")));
#else
extern __thread struct txm_tx *txm_self;
#endif

/* The transaction has actions, or may have made the logs huge. */
static __always_inline void txm_make_untidy(struct txm_tx *tx)
{
	tx->tidy_in = 0;
}

/* Once true, it stays so until txm_thread_tidy(). */
static __always_inline bool txm_tidying_is_due(struct txm_tx *tx)
{
	return unlikely(--tx->tidy_in < 0);
}

static __always_inline bool txm_has_written(const struct txm_tx *tx)
{
	return tx->writes.count || tx->spans.nr_entries;
}

/* The most words that the write log may have beside its spans. */
static inline uint32_t txm_write_room(const struct txm_tx *tx)
{
	return TXMEM_MAX_WORDS - tx->spans.nr_entries;
}

/* Zero if nothing but waiting is to end the transaction. */
static inline uint64_t txm_hard_deadline(const struct txm_run *run)
{
	const struct txm_options *options = run->options;

	return options && options->flags & TXM_HARD_DEADLINE ? options->deadline_ns : 0;
}

static inline bool txm_run_expired(const struct txm_run *run)
{
	return txm_hard_deadline(run) && txm_now() >= txm_hard_deadline(run);
}

static __always_inline uint64_t txm_read_stamped(const struct txm_tx *tx, size_t offset,
						 uint64_t *stamp)
{
	uint64_t value = load_shared(tx->base + offset);

	/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
	read_barrier();
	*stamp = load_shared(&tx->stamps[offset / TXMEM_LINE_SIZE]);
	return value;
}

/* The time of day. It stands still for an attempt, so that nothing expires in the middle. */
static __always_inline uint64_t txm_time_ms(struct txm_tx *tx)
{
	struct timespec now;

	if (!tx->state.has_time) {
		/* No time namespace shifts this clock, and no reboot resets it. */
		clock_gettime(CLOCK_REALTIME_COARSE, &now);
		tx->time_ms = (uint64_t)now.tv_sec * 1000 + (uint32_t)now.tv_nsec / 1000000;
		tx->state.has_time = true;
	}
	return tx->time_ms;
}

/* thread.c */
/* @size is that of a structure that starts with it. */
struct txm_tx *txm_tx_new(size_t size);
void txm_tx_free(struct txm_tx *tx);
int txm_thread_start(void);
void txm_thread_tidy(struct txm_tx *tx);
uint32_t txm_random(struct txm_tx *tx);

/* body.c */
enum txm_end txm_call(struct txm_tx *tx, struct txm_frame *frame, txm_body_fn *body, void *arg);
noreturn void txm_unwind(struct txm_tx *tx, enum txm_end end);
void txm_attempt_prepare(struct txm_tx *tx);
size_t txm_size_now(struct txm_tx *tx);
void txm_set_limits(struct txm_tx *tx);
void txm_run_label(struct txm_run *run, const char *label);

/* extend.c */
uint64_t txm_copy_stamped(const struct txm_tx *tx, size_t offset, size_t end, void *to);
void txm_fill_read(struct txmem_word *read, uint64_t value);
bool txm_try_extend(struct txm_tx *tx, uint64_t stamp, bool fresh, bool quietly);
void txm_extend(struct txm_tx *tx, uint64_t stamp, bool fresh);
void txm_limit_rechecks(struct txm_tx *tx);
void txm_watchdog(struct txm_tx *tx);

/* snapshot.c */
bool txm_stays(struct txm_tx *tx, uint64_t stamp, bool fresh);
struct txm_past *txm_past_of(struct txm_tx *tx);
void txm_keep_up(struct txm_tx *tx);
void txm_note_stale(struct txm_tx *tx);
void txm_fall_out(struct txm_tx *tx, size_t offset);
void txm_leave_past(struct txm_tx *tx);

/* read.c */
uint64_t txm_read_memory(struct txm_tx *tx, size_t offset, uint8_t skip);
bool txm_read_bound(struct txm_tx *tx, size_t offset, int64_t least);
bool txm_read_span(struct txm_tx *tx, size_t offset, size_t end, void *to);
void txm_tick_slowly(struct txm_tx *tx, const struct txm_log *log);

/* Counts a slow access to @log. */
static __always_inline void txm_tick(struct txm_tx *tx, const struct txm_log *log)
{
	if (unlikely(--tx->fuel <= 0 || log->count >= log->limit || tx->run->party.contending))
		txm_tick_slowly(tx, log);
}

/* nest.c */
bool txm_remember(struct txm_tx *tx, const struct txmem_word *word);
void *txm_rewrite_span(struct txm_tx *tx, const struct txm_span *span, size_t offset, size_t len);
void txm_errand(struct txm_tx *tx, void (*errand)(void *arg), void *arg);
void txm_run_actions(struct txm_tx *tx, bool committed);

/* contend.c */
void txm_run_stamp(struct txm_run *run);
void txm_run_beat(struct txm_run *run);
bool txm_run_timeout(const struct txm_run *run, uint32_t *timeout_us);
void txm_count_accesses(struct txm_run *run, uint32_t count);
bool txm_contend_publish(struct txm_tx *tx, struct txm_run *run);
bool txm_contend_begin(struct txm_run *run);
void txm_contend_end(struct txm_run *run, bool committed);
bool txm_should_contend(const struct txm_run *run);

/* txm_lane(), which the heap and the containers ask for each time. */
static inline uint32_t txm_own_lane(struct txm_tx *tx)
{
	return tx->state.has_lane ? tx->lane : txm_lane(tx);
}

#endif
