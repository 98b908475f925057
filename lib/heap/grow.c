// SPDX-License-Identifier: MIT
/*
 * Growing a region whose heap is full. That is no part of the transaction, and is never undone.
 *
 * A step is worked out from the size at which the heap was found full, and the kernel grows a
 * region to "at least" a size. So all who run out of room together take one step between them.
 */
#include "heap.h"

#include <unistd.h>

/* A rival's step counts against the mount before it shows. Pauses for that double up to this. */
#define FIRST_PAUSE_NS	1000000
#define LAST_PAUSE_NS	256000000

static bool is_shortage(int err)
{
	return err == -ENOSPC || err == -ENOMEM;
}

static int grow_to(struct txm_tx *tx, size_t needed, size_t target)
{
	txm_run_beat(tx->run);
	return txm_size_now(tx) >= needed ? 0 : txm_grow(tx->run->region, target);
}

static int grow(struct txm_tx *tx, size_t size, size_t needed)
{
	struct txm_region *region = tx->run->region;
	size_t spare = MIN(MAX(size + size / 2, needed + SPARE_SIZE), region->mapped) - needed;
	uint64_t ns;
	int err;

	while (is_shortage(err = grow_to(tx, needed, needed + spare)) && spare)
		spare = spare < (size_t)getpagesize() ? 0 : spare / 2;
	/* A program that lives with a full heap must not wait at each allocation. */
	if (!is_shortage(err) || load_relaxed(&region->stuck_size) == size)
		return err;
	for (ns = FIRST_PAUSE_NS; is_shortage(err) && ns <= LAST_PAUSE_NS; ns *= 2) {
		txm_check_deadline(tx);
		txm_pause(ns);
		err = grow_to(tx, needed, needed);
	}
	if (err)
		store_relaxed(&region->stuck_size, size);
	return err;
}

/*
 * The attempt may have found that there is no heap, which no log could record. If another has
 * begun one since, that is a conflict. If not, the log now says so.
 */
bool txm_has_grown_a_heap(struct txm_tx *tx, size_t header)
{
	const size_t size = txm_size_now(tx);

	if (size <= header + sizeof(struct heap_header))
		return false;
	tx->size = size;
	if (txm_load64(tx, &((const struct heap_header *)(tx->base + header))->magic)) {
		tx->end.conflict = header;
		txm_unwind(tx, TXM_END_CONFLICT);
	}
	return true;
}

static bool full(const char *why)
{
	txm_explain(-ENOMEM, why);
	return false;
}

bool txm_heap_grow(struct txm_tx *tx, size_t size, uint64_t needed)
{
	const struct txm_region *region = tx->run->region;
	int err;

	if (needed > region->config.max_size)
		return full("out of memory: the heap is full, and max_size allows no more; "
			    "free objects, or see 'txmem restore --max-size'");
	if (load_relaxed(&region->status->tuning.growth) != TXMEM_GROWTH_AUTO)
		return full("out of memory: the heap is full; "
			    "run 'txmem grow', or 'txmem set --growth auto'");
	if (needed > region->mapped)
		return full("out of memory: the heap is full, and this process could map no more "
			    "of the region; see RLIMIT_AS and RLIMIT_MEMLOCK");
	/* A transaction that cannot commit must not leave the region larger. */
	txm_admit_write(tx);
	if (txm_is_sealed_as(region, TXMEM_STATUS_SEALED))
		txm_cancel(tx, -ESHUTDOWN);
	err = txm_check_replaced(region) ?: grow(tx, size, (size_t)needed);
	if (err == -ENOSPC)
		return full("out of memory: the heap is full, and so is the txmem filesystem or "
			    "/dev/shm; remove a region, or remount with a larger size=");
	if (err == -ENOMEM)
		return full("out of memory: the heap is full, and the process's cgroup or the "
			    "machine has none to grow the region with");
	if (err)
		txm_cancel(tx, err);
	return true;
}
