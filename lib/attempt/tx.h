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
#include "mode.h"

#include <setjmp.h>

/* Accesses before the watchdog first looks, and the smallest capacity of a log. */
#define TXM_WATCHDOG_WORDS	64

/* The most reads between two looks at history, and all that a declared reader logs. */
#define TXM_KEEP_UP_WORDS	1024

/* The words that a read log's spans may cover, however many single words it has. */
#define TXM_MAX_SPAN_READS	(TXMEM_MAX_READ_WORDS - TXMEM_MAX_WORDS)

/* Finished explicit transactions that a thread keeps for its next ones. */
#define TXM_MAX_SPARES		16

/* How an attempt ended. */
enum txm_end {
	TXM_END_COMMIT,		/* its body returned 0, and it is yet to be committed */
	TXM_END_DONE,		/* that commit has passed */
	TXM_END_REFUSED,	/* that commit has failed validation */
	TXM_END_RESULT,		/* it has a nonzero result */
	TXM_END_CONFLICT,	/* a read found that a word has changed */
	TXM_END_LAPPED,		/* the same, after history had failed it */
	TXM_END_RETRY,
	TXM_END_EXPIRED,	/* its hard deadline has passed, or it waits no longer */
};

/* Of a recheck of what has been read. */
enum txm_verdict {
	TXM_HOLDS,
	TXM_CHANGED,		/* at txm_ending.conflict */
	TXM_RACED,		/* a commit after the new snapshot got in the way */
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

/* What is known of a transaction's writes. */
enum txm_intent {
	TXM_MAY_WRITE,
	TXM_WRITES,		/* an attempt has, so history would only doom the next */
	TXM_READS,		/* it is declared read-only, and needs no whole read log */
	TXM_READS_TO_WAIT,	/* the same, but it has retried and so keeps one */
};

/* How far a transaction goes to get through. */
enum txm_stance {
	TXM_USUAL,
	TXM_MEEK,		/* it never contends, and so may starve */
	TXM_CLAIMING,		/* it asks for the whole region */
};

struct txm_run {
	struct txm_region *region;
	struct txmem_commit_args args;
	struct txm_party party;
	uint8_t intent;
	uint8_t stance;
	bool is_short;			/* a short attempt has got as far as its commit */
	bool impatient;			/* see txm_impatient() */
	uint32_t failures;
	uint64_t began;			/* if the region is traced */
	const struct txm_options *options;	/* or NULL */
	struct txmem_result result;	/* only if the options want the ID */
};

/* body.c's. */
struct txm_ending {
	enum txm_end how;
	int result;
	size_t conflict;	/* an offset */
};

/* guard.h's. Only an explicit transaction uses it. */
struct txm_guard {
	bool exposed;		/* no guard stands between the program and a jump */
	uint8_t resume;		/* the mode before TXM_STOPPED */
	struct txm_frame *floor;	/* the innermost frame that is the program's */
/* The compiler's own jump takes a third of the instructions. ThreadSanitizer cannot follow it. */
#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
	void *env[5];
#define txm_set_guard(tx)	__builtin_setjmp((tx)->guard.env)
#define txm_jump_to_guard(tx)	__builtin_longjmp((tx)->guard.env, 1)
#else
	jmp_buf env;
#define txm_set_guard(tx)	_setjmp((tx)->guard.env)
#define txm_jump_to_guard(tx)	longjmp((tx)->guard.env, 1)
#endif
};

/* nest.c's: the entries that nested bodies have overwritten. */
struct txm_undo {
	struct txm_saved {
		uint32_t position;
		bool in_span;
		struct txmem_word word;
	} *list;
	uint32_t count;
	uint32_t capacity;
};

/* actions.c's. */
struct txm_actions {
	struct txm_action {
		void (*run)(void *arg);
		void *arg;
		bool on_commit;
		bool on_abort;
	} *list;
	uint32_t count;
	uint32_t capacity;
};

/* lane.c's. */
struct txm_lane {
	uint32_t number;
	uint32_t shift;		/* from the CPU's number */
	uint32_t crowding;
};

/* snapshot.c's: reads of words that have changed since the snapshot. */
struct txm_stale {
	uint32_t reads;
	uint32_t distinct;
	uint64_t since;
};

/* thread.c's: when to give huge logs back. */
struct txm_upkeep {
	int32_t due_in;		/* transactions that may still take the short way out */
	/* When it last looked at the logs, by the coarse clock, and how often at that time. */
	uint32_t looks;
	uint64_t looked;
	/* The bytes that they had when it last needed them, and when that was. */
	size_t bulk;
	uint64_t bulk_used;
};

/* run/conflict.c's: when the last conflict was got over, and what the attempts after one take. */
struct txm_pace {
	uint64_t calm_since;
	uint64_t body_ns;
	uint64_t attempt_ns;
	uint32_t troubles;	/* transactions that have lately failed */
};

/* When an attempt that retries is to run again anyway. It is set up with the time of day. */
struct txm_alarm {
	uint64_t ns;		/* the earliest of txm_wake_at(), or UINT64_MAX */
	uint64_t expiry_ms;	/* the same for what it has read that expires, as a time of day */
};

#define TXM_TURN_COVERS		4

/* turn.c's: a read for which it would be woken in its turn. */
struct txm_turn {
	struct txmem_turn turn;	/* without a flag, only the offset of a word in the read log */
	size_t covers[TXM_TURN_COVERS];	/* with one, the words that it stands for */
};

struct txm_tx {
	/* What the short paths of access.h work on. */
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
	struct txm_state state;
	struct txm_ending end;
	struct txm_guard guard;
	struct txm_undo undo;
	struct txm_actions actions;
	struct txm_lane lane;
	struct txm_stale stale;
	struct txm_upkeep upkeep;
	struct txm_pace pace;
	uint32_t serial;	/* of the thread that has made it */
	uint64_t random;
	uint64_t time_ms;
	struct txm_alarm alarm;
	struct txm_turn turns[TXMEM_MAX_TURNS];
	struct txm_past past;
};

struct txm_thread {
	struct txm_tx tx;	/* for its bodies */
	/* What the layer above keeps with it, to be freed when it exits. */
	struct txm_tx *spares[TXM_MAX_SPARES];
	size_t nr_spares;
	uint32_t nr_made;
	void *batch;
};

/* Only glibc keeps room for a library with this quick model to be loaded by dlopen(). */
#ifdef __GLIBC__
extern __thread struct txm_thread *txm_self __attribute__((__tls_model__("initial-exec")));
#else
extern __thread struct txm_thread *txm_self;
#endif

/* The transaction has actions, or may have made the logs huge. */
static __always_inline void txm_make_untidy(struct txm_tx *tx)
{
	tx->upkeep.due_in = 0;
}

/* Once true, it stays so until txm_thread_tidy(). */
static __always_inline bool txm_tidying_is_due(struct txm_tx *tx)
{
	return unlikely(--tx->upkeep.due_in < 0);
}

static __always_inline bool txm_is_stopped(const struct txm_tx *tx)
{
	return unlikely(tx->state.mode == TXM_STOPPED);
}

static inline bool txm_is_in_past(const struct txm_tx *tx)
{
	return tx->state.mode == TXM_PAST || tx->state.mode == TXM_DOOMED;
}

static inline bool txm_is_read_only(const struct txm_run *run)
{
	return run->intent >= TXM_READS;
}

static inline bool txm_may_write(const struct txm_run *run)
{
	return run->region->writable && !txm_is_read_only(run);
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

/* Whether the engine, having given @err, is to be called again. */
static inline bool txm_keeps_waiting(const struct txm_run *run, int err)
{
	const struct txm_options *options = run->options;

	return err == -ETIMEDOUT && !run->impatient &&
	       (!options || !options->deadline_ns || txm_now() < options->deadline_ns);
}

static __always_inline uint64_t txm_read_stamped(const struct txm_tx *tx, size_t offset,
						 uint64_t *stamp)
{
	uint64_t value = load_shared(tx->base + offset);

	*stamp = txm_stamp_of(tx->stamps, offset);
	return value;
}

/* Copies a range out of the region. Returns zero, or a stamp of it that is above the snapshot. */
static inline uint64_t txm_copy_stamped(const struct txm_tx *tx, size_t offset, size_t end,
					void *to)
{
	uint64_t stamp = 0;

	memcpy(to, tx->base + offset, end - offset);
	return txm_stamped_after(tx->stamps, offset, end, tx->snapshot, &stamp) < end ? stamp : 0;
}

/* The time of day. It stands still for an attempt, so that nothing expires in the middle. */
static __always_inline uint64_t txm_time_ms(struct txm_tx *tx)
{
	if (!tx->state.has.time) {
		tx->time_ms = txm_time_of_day(CLOCK_REALTIME_COARSE);
		tx->alarm = (struct txm_alarm){ UINT64_MAX, UINT64_MAX };
		tx->state.has.time = true;
	}
	return tx->time_ms;
}

/* Whether that time of day is still to come. If so, a retry ends then at the latest. */
static __always_inline bool txm_is_before(struct txm_tx *tx, uint64_t expiry_ms)
{
	if (expiry_ms <= txm_time_ms(tx))
		return false;
	tx->alarm.expiry_ms = MIN(tx->alarm.expiry_ms, expiry_ms);
	return true;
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
void txm_resume(struct txm_tx *tx);
void txm_check_deadline(struct txm_tx *tx);
size_t txm_size_now(struct txm_tx *tx);
void txm_run_label(struct txm_run *run, const char *label);

/* recheck.c */
enum txm_verdict txm_recheck_entry(struct txm_tx *tx, const struct txmem_word *entry,
				   uint64_t snapshot, uint64_t *stamp);
enum txm_verdict txm_recheck(struct txm_tx *tx, uint64_t snapshot, bool backwards, uint64_t *stamp);

/* extend.c */
enum txm_verdict txm_try_extend(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh,
				bool quietly);
void txm_extend(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh, enum txm_end failure);
void txm_limit_rechecks(struct txm_tx *tx);
void txm_watchdog(struct txm_tx *tx);

/* snapshot.c */
bool txm_stays(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh);
void txm_fall_out(struct txm_tx *tx, uint64_t stamp, struct txmem_word *fresh);
void txm_keep_up(struct txm_tx *tx);
void txm_note_stale(struct txm_tx *tx);
void txm_leave_past(struct txm_tx *tx);

/* read.c */
uint64_t txm_read_memory(struct txm_tx *tx, size_t offset, uint8_t skip);
bool txm_read_bound(struct txm_tx *tx, size_t offset, int64_t least);
bool txm_read_span(struct txm_tx *tx, size_t offset, size_t end, void *to);
bool txm_tick_slowly(struct txm_tx *tx, const struct txm_log *log);

/* Counts a slow access to @log. Returns false if the attempt is stopped. */
static __always_inline bool txm_tick(struct txm_tx *tx, const struct txm_log *log)
{
	return likely(--tx->fuel > 0 && log->count < log->limit && !tx->run->party.contending) ||
	       txm_tick_slowly(tx, log);
}

/* nest.c */
bool txm_remember(struct txm_tx *tx, const struct txmem_word *word);
void *txm_rewrite_span(struct txm_tx *tx, const struct txm_span *span, size_t offset, size_t len);

/* actions.c */
bool txm_errand(struct txm_tx *tx, void (*errand)(void *arg), void *arg);
noreturn void txm_step_aside(struct txm_tx *tx, size_t offset, void (*errand)(void *arg),
			     void *arg);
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
	return tx->state.has.lane ? tx->lane.number : txm_lane(tx);
}

#endif
