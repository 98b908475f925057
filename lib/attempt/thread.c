// SPDX-License-Identifier: MIT
/* Making a struct txm_tx, and keeping a thread's from its first transaction to its exit. */
#include "tx.h"

#include <pthread.h>

/* Logs of more than this are kept only for so long after a transaction has used this part. */
#define KEPT_BYTES	(1U << 20)
#define KEPT_NS		NS_PER_SEC
#define USED_DIVISOR	16
/* A thread that keeps such logs looks at them after each transaction, unless those are quick. */
#define LOOKS_PER_TICK	8
#define QUICK_RUN	256

__thread struct txm_thread *txm_self;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t exit_key;
static int key_error;
static uint32_t nr_threads;

/* All that grows with its transactions. */
static void free_logs(struct txm_tx *tx)
{
	txm_log_free(&tx->reads);
	txm_log_free(&tx->writes);
	free(tx->filter.cells);
	txm_spans_free(&tx->spans);
	txm_past_free(&tx->past);
	free(tx->undo.list);
	free(tx->actions.list);
}

/* Gives it the smallest logs in place of any that it has, or changes nothing. */
static bool renew_logs(struct txm_tx *tx)
{
	struct txm_log reads = {}, writes = {};
	struct txm_filter filter = {};

	filter.cells = txm_reserve(NULL, &filter.capacity, TXM_FILTER_CELLS, sizeof(*filter.cells));
	if (!filter.cells || txm_log_reserve(&reads) || txm_log_reserve(&writes)) {
		txm_log_free(&reads);
		txm_log_free(&writes);
		free(filter.cells);
		return false;
	}
	txm_filter_reset(&filter);
	free_logs(tx);
	tx->reads = reads;
	tx->writes = writes;
	tx->filter = filter;
	tx->spans = (struct txm_spans){};
	memset(&tx->past, 0, sizeof(tx->past));
	tx->undo = (struct txm_undo){};
	tx->actions = (struct txm_actions){};
	return true;
}

struct txm_tx *txm_tx_new(size_t size)
{
	struct txm_tx *tx = calloc(1, size);

	if (!tx || !renew_logs(tx)) {
		free(tx);
		return NULL;
	}
	tx->upkeep.due_in = INT32_MAX;
	return tx;
}

void txm_tx_free(struct txm_tx *tx)
{
	free_logs(tx);
	free(tx);
}

static void thread_stop(void *arg)
{
	struct txm_thread *self = arg;

	txm_self = NULL;
	while (self->nr_spares)
		txm_tx_free(self->spares[--self->nr_spares]);
	free(self->batch);
	txm_tx_free(&self->tx);
}

static void create_key(void)
{
	key_error = pthread_key_create(&exit_key, thread_stop);
}

int txm_thread_start(void)
{
	struct txm_thread *self;

	if (txm_self)
		return 0;
	pthread_once(&once, create_key);
	self = key_error ? NULL : (struct txm_thread *)txm_tx_new(sizeof(*self));
	if (!self)
		return txm_no_memory(NULL);
	if (pthread_setspecific(exit_key, self)) {
		thread_stop(self);
		return txm_no_memory(NULL);
	}
	self->tx.serial = __atomic_fetch_add(&nr_threads, 1, __ATOMIC_RELAXED);
	txm_self = self;
	return 0;
}

/* The indexes and the filter are in proportion, and left out. */
static size_t bytes_held(const struct txm_tx *tx)
{
	return ((size_t)tx->reads.capacity + tx->writes.capacity + tx->spans.entries_capacity) *
	       sizeof(struct txmem_word) + tx->past.capacity * sizeof(*tx->past.lines) +
	       tx->undo.capacity * sizeof(*tx->undo.list) +
	       tx->actions.capacity * sizeof(*tx->actions.list);
}

static size_t bytes_used(const struct txm_tx *tx)
{
	return ((size_t)tx->reads.count + tx->writes.count + tx->spans.nr_entries) *
	       sizeof(struct txmem_word) +
	       (tx->state.has.past ? tx->past.index.count * sizeof(*tx->past.lines) : 0);
}

/*
 * Follows a transaction that may have made the logs huge. They are freed, unless one just
 * before has needed them too. Then the first that comes after a pause in such use frees them.
 */
void txm_thread_tidy(struct txm_tx *tx)
{
	struct txm_upkeep *upkeep = &tx->upkeep;
	const size_t held = bytes_held(tx);
	uint64_t now;
	bool steady;

	upkeep->due_in = INT32_MAX;
	if (held <= KEPT_BYTES)
		return;
	now = txm_coarse_now();
	steady = now - upkeep->bulk_used < KEPT_NS;
	if (held > upkeep->bulk || bytes_used(tx) > held / USED_DIVISOR)
		upkeep->bulk_used = now;
	upkeep->bulk = held;
	if (!steady && renew_logs(tx)) {
		upkeep->bulk = 0;
		return;
	}
	upkeep->looks = now == upkeep->looked ? upkeep->looks + 1 : 0;
	upkeep->looked = now;
	upkeep->due_in = upkeep->looks < LOOKS_PER_TICK ? 0 : QUICK_RUN;
}

uint32_t txm_random(struct txm_tx *tx)
{
	/* The clock sets apart the children of one parent. */
	tx->random = (tx->random ^ txm_now()) * 0x9e3779b97f4a7c15ULL + 1;
	return (uint32_t)(tx->random >> 32);
}
