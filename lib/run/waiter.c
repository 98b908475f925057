// SPDX-License-Identifier: MIT
/*
 * Waiters, and how many share an fd. The engine watches all of the sharers' reads as their
 * leader's. When that fires, the library looks whose have changed.
 */
#include "../base/process.h"
#include "waiter.h"

static struct txm_waiter *new_waiter(struct txm_region *region)
{
	struct txm_waiter *waiter = calloc(1, sizeof(*waiter));

	if (!waiter)
		return NULL;
	waiter->region = region;
	waiter->engine = region->engine;
	waiter->generation = txm_generation();
	waiter->next = waiter;
	waiter->previous = waiter;
	return waiter;
}

int txm_waiter_open(struct txm_region *region, struct txm_waiter **out)
{
	struct txm_waiter *waiter;
	int fd;

	if (!region || !out)
		return -EINVAL;
	*out = NULL;
	waiter = new_waiter(region);
	fd = waiter ? region->engine->listen(region, &waiter->party) : txm_no_memory(NULL);
	if (fd < 0) {
		free(waiter);
		return fd;
	}
	*out = waiter;
	return 0;
}

static bool can_lead(const struct txm_waiter *waiter)
{
	return waiter && !waiter->shares && waiter->generation == txm_generation();
}

int txm_waiter_share(struct txm_waiter *leader, void *tag, struct txm_waiter **out)
{
	struct txm_waiter *waiter;

	if (!can_lead(leader) || !out)
		return -EINVAL;
	waiter = new_waiter(leader->region);
	*out = waiter;
	if (!waiter)
		return txm_no_memory(NULL);
	waiter->shares = true;
	waiter->tag = tag;
	waiter->next = leader;
	waiter->previous = leader->previous;
	waiter->previous->next = waiter;
	leader->previous = waiter;
	return 0;
}

void txm_waiter_report_time(struct txm_waiter *waiter, uint64_t *wake_ns)
{
	if (waiter)
		waiter->wake_ns = wake_ns;
}

bool txm_waiter_serves(const struct txm_waiter *waiter, const struct txm_region *region)
{
	return waiter->region == region && waiter->generation == txm_generation();
}

int txm_waiter_fd(struct txm_waiter *waiter)
{
	return can_lead(waiter) ? waiter->engine->listen(waiter->region, &waiter->party) : -EINVAL;
}

static int append(struct txm_waiter *waiter, const struct txmem_word *reads, uint32_t count)
{
	struct txmem_word *all;

	if (count > TXMEM_MAX_WORDS - waiter->nr_reads)
		return -E2BIG;
	all = txm_reserve(waiter->reads, &waiter->capacity, waiter->nr_reads + count, sizeof(*all));
	if (!all)
		return txm_no_memory(NULL);
	memcpy(all + waiter->nr_reads, reads, count * sizeof(*all));
	waiter->reads = all;
	waiter->nr_reads += count;
	return 0;
}

/* Another thread may be collecting. It leaves the reads of one that is not armed alone. */
int txm_waiter_note(struct txm_waiter *waiter, struct txm_tx *tx, uint64_t alarm)
{
	int err;

	if (load_acquire(&waiter->armed))
		return -EBUSY;
	txm_log_deduplicate(&tx->reads);
	waiter->nr_reads = 0;
	waiter->alarm = alarm;
	err = append(waiter, tx->reads.words, tx->reads.count);
	store_release(&waiter->armed, !err);
	return err;
}

/* A change that has not retired does not count. The engine tells when it has. */
static bool is_due(const struct txm_waiter *waiter, struct txm_tx *tx)
{
	uint64_t stamp;
	uint32_t i;

	if (waiter->alarm && txm_now() >= waiter->alarm)
		return true;
	for (i = 0; i < waiter->nr_reads; i++)
		if (txm_recheck_entry(tx, &waiter->reads[i], tx->snapshot, &stamp) == TXM_CHANGED)
			return true;
	return false;
}

int txm_waiter_time(struct txm_waiter *waiter, uint64_t alarm)
{
	return alarm ? txm_timer_set(waiter->region, &waiter->timing, &waiter->party, alarm) : 0;
}

static int watch_all(struct txm_waiter *leader)
{
	const struct txmem_watch_args args = {
		.reads = leader->nr_reads ? (uintptr_t)leader->reads : 0,
		.nr_reads = leader->nr_reads,
	};

	txm_timer_cancel(&leader->timing);
	leader->armed = leader->nr_reads || leader->alarm;
	return leader->engine->watch(leader->region, &leader->party, &args) ?:
	       txm_waiter_time(leader, leader->alarm);
}

int txm_waiter_collect(struct txm_waiter *leader, void **tags, unsigned int max)
{
	struct txm_waiter *waiter;
	unsigned int count = 0;
	struct txm_tx tx;	/* only what a recheck needs */
	int err;

	if (!can_lead(leader) || !tags || !max || max > INT32_MAX)
		return -EINVAL;
	err = txm_check_replaced(leader->region);
	tx.base = leader->region->base;
	tx.stamps = leader->region->stamps;
	tx.snapshot = txm_retired(leader->region);
	leader->nr_reads = 0;
	leader->alarm = 0;
	for (waiter = leader->next; !err && waiter != leader; waiter = waiter->next) {
		if (!load_acquire(&waiter->armed))
			continue;
		if (count < max && is_due(waiter, &tx)) {
			tags[count++] = waiter->tag;
			store_release(&waiter->armed, false);
		} else {
			err = append(leader, waiter->reads, waiter->nr_reads);
			if (waiter->alarm)
				leader->alarm = MIN(leader->alarm ?: UINT64_MAX, waiter->alarm);
		}
	}
	return err ?: watch_all(leader) ?: (int)count;
}

void txm_waiter_disarm(struct txm_waiter *waiter)
{
	if (waiter->shares)
		return;
	if (waiter->armed && waiter->generation == txm_generation()) {
		txm_timer_cancel(&waiter->timing);
		waiter->engine->watch(waiter->region, &waiter->party, &(struct txmem_watch_args){});
	}
	waiter->armed = false;
}

void txm_waiter_close(struct txm_waiter *waiter)
{
	if (!waiter)
		return;
	/* In a child the ring may be half changed, and nothing goes through it. */
	if (waiter->generation == txm_generation()) {
		txm_timer_cancel(&waiter->timing);
		if (!waiter->shares)
			waiter->engine->end(&waiter->party, NULL);
		waiter->next->previous = waiter->previous;
		waiter->previous->next = waiter->next;
	}
	free(waiter->reads);
	free(waiter);
}
