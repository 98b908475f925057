/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_WORKER_H
#define TXMEM_WORKER_H

#include "core/arbiter/arbiter.h"
#include "env/notify.h"

/* How long a waiter gives a worker before it does the work itself. */
#define TXMEM_WORKER_LATE	max(2UL, msecs_to_jiffies(4))

int txmem_workers_start(void);
void txmem_workers_stop(void);
unsigned int txmem_nr_workers(void);
int txmem_unit_node(u32 unit);
struct kthread_worker *txmem_worker_for_ring(int node);
void txmem_worker_count_ring(struct kthread_worker *worker, int change);
bool txmem_outranks_workers(void);

void txmem_work_init(struct txmem_work *work, struct kthread_worker *worker,
		     kthread_work_func_t turn);
void txmem_work_free(struct txmem_work *work);
int txmem_works_create(struct txmem_core *core);
void txmem_works_destroy(struct txmem_core *core);

int txmem_wait_retired(struct txmem_core *core, u64 id, struct txmem_party *party,
		       unsigned int state);

/* Waits until @id has retired, renewing the lease of @party if there is one. */
static inline int txmem_await(struct txmem_core *core, u64 id, struct txmem_party *party,
			      unsigned int state)
{
	if (likely(txmem_retired(core) >= id))
		return 0;
	return txmem_wait_retired(core, id, party, state);
}

#endif
