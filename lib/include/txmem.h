/* SPDX-License-Identifier: MIT */
/*
 * libtxmem: transactions over memory that processes share.
 *
 * A call that can fail returns 0 or a negative errno, which txm_strerror()
 * explains. A region handle works from any thread and in a forked child.
 * Signals may interrupt any call, but a handler must not make one.
 *
 * A transaction's body may run more than once, and any call that takes the
 * transaction may leave the body by longjmp(). So a body holds no lock, owns
 * no resource and does no I/O; txm_on_commit() and txm_on_abort() are for that.
 * It must not leave by a longjmp() of its own, nor yield to another fiber. A C++
 * exception discards it. Code that cannot keep to that uses txm_begin(), or <txmem.hpp>.
 */
#ifndef TXMEM_H
#define TXMEM_H

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <linux/txmem.h>

#ifdef __cplusplus
extern "C" {
#endif

struct txm_region;
struct txm_tx;
struct txm_waiter;
struct txm_ring;

/* Returns 0 to commit; any other result discards the writes and is passed on. */
typedef int txm_body_fn(struct txm_tx *tx, void *arg);

/* Regions */

#define TXM_POLICY_TAGS		TXMEM_POLICY_TAGS
#define TXM_POLICY_POLKA	TXMEM_POLICY_POLKA
#define TXM_POLICY_BACKOFF	TXMEM_POLICY_BACKOFF
#define TXM_DISPATCH_AUTO	TXMEM_DISPATCH_AUTO
#define TXM_DISPATCH_WORKERS	TXMEM_DISPATCH_WORKERS
#define TXM_READERS_YIELD	TXMEM_READERS_YIELD
#define TXM_READERS_CONTEND	TXMEM_READERS_CONTEND
#define TXM_GROWTH_MANUAL	TXMEM_GROWTH_MANUAL
#define TXM_GROWTH_AUTO		TXMEM_GROWTH_AUTO
#define TXM_VISIBLE_AT_ONCE	TXMEM_VISIBLE_AT_ONCE
#define TXM_WEAK		TXMEM_REGION_WEAK
#define TXM_KEEP		(1U << 16)	/* saved by the system, and restored at boot */
#define TXM_HISTORY_NONE	TXMEM_HISTORY_NONE
#define TXM_ENGINE_MODULE	1
#define TXM_ENGINE_EMBEDDED	2	/* what only the module can do gives -EOPNOTSUPP */

/* Make one with TXM_CONFIG(). Zero means the default. */
struct txm_config {
	size_t struct_size;
	uint64_t size;		/* root and heap; default root_size + 1 MiB */
	uint64_t root_size;	/* default one page */
	uint32_t units;		/* default one per NUMA node */
	uint32_t policy;	/* TXM_POLICY_*; default tags */
	uint64_t max_size;	/* the limit of growth; default size */
	uint64_t base;		/* map the region at this address in every process */
	uint32_t flags;		/* TXM_WEAK, TXM_KEEP */
	uint32_t mode;		/* permissions, less the umask; default 0666 */
	uint32_t stripe;	/* bytes in a row on one unit; default eight pages */
	uint32_t dispatch;	/* TXM_DISPATCH_*; default the mount's */
	uint32_t visible_after;	/* failures before protection; default 1 */
	uint32_t lease_us;	/* default 20 ms */
	uint32_t turnaround_us;	/* default 1 s */
	uint32_t readers;	/* TXM_READERS_*; default yield */
	/* Fills a new region before others can see it. A nonzero result cancels it. */
	int (*init)(struct txm_region *region, void *arg);
	void *init_arg;
	/* Bytes of overwritten data kept for readers, or TXM_HISTORY_NONE; default by size. */
	uint64_t history;
	uint32_t growth;	/* TXM_GROWTH_*; default manual */
	uint32_t layout;	/* of the program's data: a new region gets it, others must match */
	uint32_t engine;	/* TXM_ENGINE_*, likewise; default $TXMEM_ENGINE or the machine's */
	uint32_t sync_ms;	/* with a journal: sync in the background this often */
	const char *journal;	/* the path of one, which brings the region back if it is missing */
};

/*
 * Opens a region, or creates it as @config says (NULL for the defaults). A name
 * without a slash lives in $TXMEM_DIR, or else in /dev/txmem or, for the embedded
 * engine, at /dev/shm/txmem.NAME. NULL makes an anonymous region there. @oflag is
 * O_RDONLY or O_RDWR, with O_CREAT and O_EXCL.
 */
int txm_open(const char *name, int oflag, const struct txm_config *config,
	     struct txm_region **region);
/* Opens the region behind an inherited or received fd, which stays the caller's. */
int txm_open_fd(int fd, struct txm_region **region);
void txm_close(struct txm_region *region);
/* Gives a name to an anonymous region, unless that was opened with O_EXCL. */
int txm_link(struct txm_region *region, const char *name);
int txm_unlink(const char *name);

int txm_fd(struct txm_region *region);
const void *txm_root(struct txm_region *region);
size_t txm_root_size(struct txm_region *region);
size_t txm_size(struct txm_region *region);

/* Makes the region at least @size bytes large. Nobody's mapping moves. */
int txm_grow(struct txm_region *region, uint64_t size);
/* Changes the nonzero ones of policy, dispatch, the four fields that follow it, and growth. */
int txm_tune(struct txm_region *region, const struct txm_config *config);
/* Fills in a TXM_CONFIG() with the settings in force. */
int txm_get_config(struct txm_region *region, struct txm_config *config);
/* Fills in the @size bytes at @stats with the counters that 'txmem stat' shows. */
int txm_get_stats(struct txm_region *region, struct txmem_stats *stats, size_t size);

/*
 * Copies the whole region as it was at one instant into memory that the caller
 * gives to free(). It pauses writers only if it keeps falling out of history.
 */
int txm_copy(struct txm_region *region, void **data, size_t *size);

const char *txm_strerror(int error);

/* Transactions */

/*
 * Runs @body until it commits, and returns 0, the body's nonzero result or a
 * negative errno. Inside a transaction on the same handle it is txm_nested().
 */
int txm_atomically(struct txm_region *region, txm_body_fn *body, void *arg);

#define TXM_NONBLOCK		(1U << 0)	/* txm_retry() gives -EAGAIN */
#define TXM_INTERRUPTIBLE	(1U << 1)	/* a handled signal in txm_retry() gives -EINTR */
#define TXM_READ_ONLY		(1U << 3)	/* no limit on its reads; a write gives -EROFS */
#define TXM_HARD_DEADLINE	(1U << 4)	/* the deadline ends it even if it runs */

/* Make one with TXM_OPTIONS(). */
struct txm_options {
	size_t struct_size;
	const char *label;	/* its first 15 bytes appear in trace events */
	uint32_t flags;
	int32_t priority;	/* -19 to 20; above 0 it needs the right to nice -priority */
	uint64_t deadline_ns;	/* CLOCK_MONOTONIC; txm_retry() then gives -ETIMEDOUT */
	struct txm_waiter *waiter;	/* txm_retry() arms it and gives -EAGAIN */
	uint64_t *commit_id;	/* gets the commit ID, or the snapshot if nothing was written */
};

/* txm_atomically() with options, which a nested transaction ignores. */
int txm_run(struct txm_region *region, const struct txm_options *options,
	    txm_body_fn *body, void *arg);
/* The deadline that is @ms milliseconds from now. */
uint64_t txm_deadline(uint64_t ms);

/*
 * Any alignment. An address outside the region ends the transaction with -EFAULT.
 * Only changed bytes are a conflict, but inside a txm_read() of 256 bytes or more
 * any write may be one.
 */
uint8_t txm_load8(struct txm_tx *tx, const uint8_t *addr);
uint16_t txm_load16(struct txm_tx *tx, const uint16_t *addr);
uint32_t txm_load32(struct txm_tx *tx, const uint32_t *addr);
uint64_t txm_load64(struct txm_tx *tx, const uint64_t *addr);
double txm_load_double(struct txm_tx *tx, const double *addr);
void txm_read(struct txm_tx *tx, const void *addr, void *buf, size_t len);

void txm_store8(struct txm_tx *tx, const uint8_t *addr, uint8_t value);
void txm_store16(struct txm_tx *tx, const uint16_t *addr, uint16_t value);
void txm_store32(struct txm_tx *tx, const uint32_t *addr, uint32_t value);
void txm_store64(struct txm_tx *tx, const uint64_t *addr, uint64_t value);
void txm_store_double(struct txm_tx *tx, const double *addr, double value);
void txm_write(struct txm_tx *tx, const void *addr, const void *buf, size_t len);
/*
 * Promises that @buf stays as it is until the attempt is over, with its commit. The writes and
 * puts that follow then need not copy from it into the log. NULL takes all such promises back.
 */
void txm_lend(struct txm_tx *tx, const void *buf, size_t len);

/* Adds at the commit, modulo 2^64. It reads nothing, so other writers are no conflict. */
void txm_add64(struct txm_tx *tx, const uint64_t *addr, int64_t delta);
/* Compare the word as signed. Only a change of the answer is a conflict, or ends a retry. */
bool txm_at_least64(struct txm_tx *tx, const uint64_t *addr, int64_t least);
bool txm_at_most64(struct txm_tx *tx, const uint64_t *addr, int64_t most);

/* Links inside a region are offsets. Offset 0, the start of the root, stands for NULL. */
uint64_t txm_offset(struct txm_tx *tx, const void *addr);
const void *txm_pointer(struct txm_tx *tx, uint64_t offset);
const void *txm_load_pointer(struct txm_tx *tx, const uint64_t *link);
void txm_store_pointer(struct txm_tx *tx, const uint64_t *link, const void *addr);

struct txm_region *txm_region_of(struct txm_tx *tx);
/* The number of this attempt, from 1. */
unsigned int txm_attempt(struct txm_tx *tx);
/* A number that tends to differ between transactions in flight, to pick a counter's stripe by. */
unsigned int txm_lane(struct txm_tx *tx);
/* The commit ID of the state that the reads so far belong to. */
uint64_t txm_snapshot(struct txm_tx *tx);
void txm_label(struct txm_tx *tx, const char *label);
/* Where it would wait on for a writer that is stopped in its commit, it ends with -ETIMEDOUT. */
void txm_impatient(struct txm_tx *tx);
/* Restarts the body now if a word that it read has changed, and renews its lease. */
void txm_validate(struct txm_tx *tx);
/* Only renews the lease. Another thread may do so, while no other call on @tx is under way. */
void txm_renew(struct txm_tx *tx);
/* Leaves the innermost body as if it had returned the nonzero @result. */
__attribute__((__noreturn__)) void txm_cancel(struct txm_tx *tx, int result);

/* Composition and waiting */

/* Discards the attempt, sleeps until a word that it read changes, and runs it again. */
__attribute__((__noreturn__)) void txm_retry(struct txm_tx *tx);
/*
 * txm_retry(), for one that consumes what it waits for in the word at @addr. Of those who
 * read the same there, a change wakes the longest waiting, and the next when that is done.
 */
__attribute__((__noreturn__)) void txm_retry_one(struct txm_tx *tx, const void *addr);
/*
 * If the attempt goes on to retry, it runs again at this time of txm_deadline() at the latest.
 * The earliest of several counts. A cache's entry that it has found sets its expiry in this way.
 */
void txm_wake_at(struct txm_tx *tx, uint64_t deadline_ns);

#define TXM_MAX_NESTING		64

/* Runs @body as part of @tx. A nonzero result discards its writes alone. */
int txm_nested(struct txm_tx *tx, txm_body_fn *body, void *arg);
/* Runs @first nested. If that retries, discards its writes and runs @second. */
int txm_or_else(struct txm_tx *tx, txm_body_fn *first, void *first_arg,
		txm_body_fn *second, void *second_arg);

/*
 * Runs @action once, outside the transaction, if the work of the body that
 * registered it is committed (in order) or discarded (in reverse order).
 */
void txm_on_commit(struct txm_tx *tx, void (*action)(void *arg), void *arg);
void txm_on_abort(struct txm_tx *tx, void (*action)(void *arg), void *arg);

/*
 * A waiter's fd becomes readable once the transaction that armed it should run
 * again. A waiter serves one transaction at a time, in the process that opened it.
 */
int txm_waiter_open(struct txm_region *region, struct txm_waiter **out);
int txm_waiter_fd(struct txm_waiter *waiter);
void txm_waiter_close(struct txm_waiter *waiter);
/*
 * For a program with timers of its own. From now on, arming the waiter stores the time of
 * txm_wake_at() or 0 in *@wake_ns, and the fd ignores that time. NULL undoes this.
 */
void txm_waiter_report_time(struct txm_waiter *waiter, uint64_t *wake_ns);
/* Makes a waiter that shares the fd of @leader, which then serves no transaction itself. */
int txm_waiter_share(struct txm_waiter *leader, void *tag, struct txm_waiter **out);
/*
 * Gives the tags of up to @max sharers that should run again, and returns how many. It has the
 * fd watch the others. Call it when that is readable, and after arming sharers.
 */
int txm_waiter_collect(struct txm_waiter *leader, void **tags, unsigned int max);

/*
 * Explicit transactions. One belongs to no thread, and serves one at a time. All calls
 * that take a transaction work on it and return, except txm_retry(), txm_retry_one() and
 * txm_cancel(), which must not be used.
 *
 * Where a body would be left, the attempt stops. From then on calls return txm_status(),
 * or zero if they return no error, and stores are dropped. So act on what a load
 * has given only while txm_status() is 0; txm_fetch() does both in one.
 */

int txm_begin(struct txm_region *region, const struct txm_options *options, struct txm_tx **tx);
/*
 * -ERESTART means that @tx has started afresh, after a conflict or a wait: do its work
 * again. With any other result @tx is gone, and 0 means that it has committed.
 */
__attribute__((__warn_unused_result__)) int txm_commit(struct txm_tx *tx);
/* Discards @tx. NULL is ignored. */
void txm_abort(struct txm_tx *tx);
/* txm_commit(), as if a body had returned @result. That counts only if it has not stopped. */
__attribute__((__warn_unused_result__)) int txm_finish(struct txm_tx *tx, int result);

/* 0 until the attempt stops; then -ERESTART, or the error that txm_commit() will return. */
int txm_status(struct txm_tx *tx);
/* False if ending the attempt now cannot wait for anybody, as for most that only read. */
bool txm_may_block(struct txm_tx *tx);
/* txm_load64() and txm_read(), which return txm_status(). */
__attribute__((__warn_unused_result__))
int txm_fetch64(struct txm_tx *tx, const uint64_t *addr, uint64_t *value);
__attribute__((__warn_unused_result__))
int txm_fetch(struct txm_tx *tx, const void *addr, void *buf, size_t len);
/* txm_retry() and txm_retry_one(), which stop the attempt. txm_commit() then sleeps. */
int txm_wait(struct txm_tx *tx);
int txm_wait_one(struct txm_tx *tx, const void *addr);

/* Batches and rings: independent transactions, in any order, with few system calls */

struct txm_job {
	txm_body_fn *body;
	void *arg;
	int result;		/* as from txm_run() with TXM_NONBLOCK */
	uint32_t attempts;	/* how often the body ran */
	uint64_t commit_id;	/* as in struct txm_options */
};

/* Runs all jobs to their results. On an error, the jobs that it stopped have it too. */
int txm_batch(struct txm_region *region, struct txm_job *jobs, size_t count);

/* Make one with TXM_RING_CONFIG(). */
struct txm_ring_config {
	size_t struct_size;
	uint32_t slots;		/* jobs in flight, a power of two; default 512 */
	uint32_t slot_words;	/* a job with longer logs commits directly; default 29 */
};

/* A ring serves one thread at a time, in the process that opened it. */
int txm_ring_open(struct txm_region *region, const struct txm_ring_config *config,
		  struct txm_ring **out);
/* Runs the body and queues its commit. -EBUSY if the ring is full: reap first. */
int txm_ring_submit(struct txm_ring *ring, struct txm_job *job);
/* Makes sure that a worker sees what was submitted; no system call while one polls. */
int txm_ring_flush(struct txm_ring *ring);
/*
 * Hands back up to @max finished jobs in the order of their submission, and
 * returns how many. Waits for @min, or for all if fewer are in the ring. Jobs
 * that met a conflict run again in here.
 */
int txm_ring_reap(struct txm_ring *ring, struct txm_job **jobs, unsigned int min,
		  unsigned int max);
/* Readable when there is something to reap. Flush before polling it. */
int txm_ring_fd(struct txm_ring *ring);
/* Finishes the jobs that are still in the ring, and frees it. */
void txm_ring_close(struct txm_ring *ring);

#ifdef __cplusplus
}
#endif

#include <txmem/blob.h>
#include <txmem/cache.h>
#include <txmem/generic.h>
#include <txmem/heap.h>
#include <txmem/jobs.h>
#include <txmem/journal.h>
#include <txmem/lock.h>
#include <txmem/map.h>
#include <txmem/now.h>
#include <txmem/queue.h>
#include <txmem/tree.h>

#endif /* TXMEM_H */
