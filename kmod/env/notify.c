// SPDX-License-Identifier: GPL-2.0
/* How the core reaches workers, watchers and sleepers: it wakes them, and calls none. */
#include <linux/sched.h>
#include <linux/sched/clock.h>
#include <linux/xarray.h>

#include "core/arbiter/arbiter.h"
#include "notify.h"

void txmem_env_kick(struct txmem_core *core, u32 unit)
{
	txmem_work_kick(&core->env.works[unit]->work);
}

void txmem_mark_dirty(struct txmem_watches *watches, u32 bucket)
{
	if (hlist_empty(&watches->buckets[bucket]))
		return;
	/* Pairs with the xchg() in notify(), which must then see the new value. */
	smp_mb__before_atomic();
	set_bit(bucket, watches->dirty);
	queue_work(watches->queue, &watches->work);
}

void txmem_env_changed(struct txmem_core *core, const struct txmem_word *entry)
{
	struct txmem_watches *watches = READ_ONCE(core->env.watches);
	u32 i;

	if (!watches)
		return;
	txmem_mark_dirty(watches, txmem_block_bucket(entry));
	for (i = 0; i < txmem_entry_lines(entry); i++)
		txmem_mark_dirty(watches, txmem_line_bucket(txmem_first_line(entry) + i));
}

void txmem_env_wake(struct txmem_party *party)
{
	wake_up_process(party->task);
}

/* Enough to set waiters apart. get_random_u32() can sleep on PREEMPT_RT. */
u32 txmem_env_random(void)
{
	return hash_64(local_clock(), 32);
}

const u8 *txmem_env_footprint(const struct txmem_footprint *footprint, u64 index)
{
	return xa_load(footprint->pages, index);
}
