/* SPDX-License-Identifier: GPL-2.0 */
/* The work items that the core sets off. Their owners, in region/, make and run them. */
#ifndef TXMEM_NOTIFY_H
#define TXMEM_NOTIFY_H

#include <linux/hash.h>
#include <linux/kthread.h>
#include <linux/workqueue.h>

#include "core/log.h"

#define TXMEM_BUCKET_BITS	12
#define TXMEM_BUCKETS		BIT(TXMEM_BUCKET_BITS)
#define TXMEM_LEADER_BITS	8

/* What happened to a watcher's turn, for tracing. */
enum txmem_turn_action {
	TXMEM_TURN_GIVEN,
	TXMEM_TURN_ENDED,
	TXMEM_TURN_LAPSED,
};

/* Work for a node's worker. It is the first member of what txmem_work_free() frees. */
struct txmem_work {
	struct kthread_worker *worker;
	struct kthread_work turn;
	struct kthread_work last;
};

struct txmem_unit_work {
	struct txmem_work work;
	raw_spinlock_t lock;		/* held for a turn; taken before txmem_core.lock */
	struct txmem_core *core;	/* NULL once the region has gone */
	u32 unit;
};

static inline void txmem_work_kick(struct txmem_work *work)
{
	kthread_queue_work(work->worker, &work->turn);
}

/* A region's watched words and spans. */
struct txmem_watches {
	struct txmem_core *core;
	struct workqueue_struct *queue;
	struct work_struct work;
	DECLARE_BITMAP(dirty, TXMEM_BUCKETS);

	spinlock_t lock;	/* what follows, and txmem_core.watchers */
	u64 fired;
	u64 turns;
	u64 turn_lapses;
	struct hlist_head buckets[TXMEM_BUCKETS];
	struct hlist_head leaders[BIT(TXMEM_LEADER_BITS)];	/* see region/turn.c */
};

/* Has the work item compare the bucket's words. */
void txmem_mark_dirty(struct txmem_watches *watches, u32 bucket);

/* A watched word hangs in the bucket of its line, and a span in that of its block. */
static inline u32 txmem_line_bucket(u64 line)
{
	return hash_64(line, TXMEM_BUCKET_BITS);
}

static inline u32 txmem_block_bucket(const struct txmem_word *entry)
{
	return hash_64(~(txmem_entry_offset(entry) / TXMEM_SPAN_BLOCK), TXMEM_BUCKET_BITS);
}

#endif
