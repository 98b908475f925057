// SPDX-License-Identifier: MIT
/* The parts of transactions, maps, queues, jobs and locks that the library's calls cannot set. */
#include "../../../lib/base/scratch.h"
#include "../../../lib/holds/list.h"
#include "innards.h"

uint64_t clock_of(struct txm_tx *tx)
{
	return txm_time_ms(tx);
}

void limit_history(struct txm_tx *tx)
{
	tx->past.budget = txm_memory_budget();
}

/* The caller gives up its transaction after an error. */
static int enter_job(const struct list *list, const struct job *job, const struct bytes *item)
{
	const size_t size = sizeof(*job) + (size_t)round_to_words(item->length);
	const struct found found = { txm_alloc(list->tx, size), *job };

	if (!found.at)
		return -ENOMEM;
	txm_put_bytes(list->tx, txm_offset(list->tx, found.at->bytes), item->data, item->length);
	return txm_enter_job(list, &found);
}

int add_job(struct txm_tx *tx, const struct any_entry *entry)
{
	const struct list list = { tx, entry->container->object };
	const struct txm_jobs_entry *given = &entry->job;
	struct job job = { .len = entry->value.length };
	uint32_t state = txm_schedule_job(&list, &job, 0);

	if (given->state == TXM_JOBS_ASIDE)
		state = TXM_JOBS_ASIDE;
	else if (given->due_ms > job.due_ms)
		state = TXM_JOBS_DELAYED;
	job.id = job.serial;
	job.due_ms = given->due_ms ?: job.due_ms;
	set_state(&job, state, given->cause, given->attempts);
	return enter_job(&list, &job, &entry->value);
}

/* With its seed, a map keeps its order. With its serial number, a list uses no ID again. */
void inherit(struct txm_tx *tx, const struct container *new, const void *old)
{
	const struct txm_queue *queue = new->object, *old_queue = old;
	const struct txm_jobs *jobs = new->object, *old_jobs = old;
	const struct txm_map *map = new->object, *old_map = old;

	if (new->settings.type == TXM_TYPE_MAP)
		txm_store64(tx, &map->seed, old_map->seed);
	if (new->settings.type == TXM_TYPE_QUEUE)
		txm_store64(tx, &queue->note, old_queue->note);
	if (new->settings.type == TXM_TYPE_JOBS) {
		txm_store64(tx, &jobs->serial, old_jobs->serial);
		txm_store64(tx, &jobs->latest_ms, old_jobs->latest_ms);
	}
}

/* Nobody has the presence of a hold in the new region, so it lapses as after a death. */
int copy_job(struct txm_tx *tx, const struct any_entry *entry)
{
	const void *old = (const char *)entry->job.item - offsetof(struct job, bytes);

	return enter_job(&(struct list){ tx, entry->container->object }, old, &entry->value);
}

int copy_lock(struct txm_tx *tx, const struct any_entry *entry, struct txm_region *old_region)
{
	const struct bid *new, *last = NULL;
	uint64_t first = 0;
	struct bid bid;

	for (memcpy(&bid.next, entry->value.data, WORD); bid.next; last = new) {
		memcpy(&bid, (const char *)txm_root(old_region) + bid.next, sizeof(bid));
		new = txm_alloc(tx, sizeof(bid));
		if (!new)
			return -ENOMEM;
		txm_write(tx, new, &bid, sizeof(bid));
		if (last)
			txm_store_pointer(tx, &last->next, new);
		else
			first = txm_offset(tx, new);
	}
	return txm_map_insert(tx, entry->container->object, entry->key.data, entry->key.length,
			      &first, WORD);
}
