/* SPDX-License-Identifier: MIT */
/* Reading all over a region as it was at one instant, without a copy of it if that can be. */
#ifndef TXM_VIEW_H
#define TXM_VIEW_H

#include "../attempt/tx.h"

/* One with only @base and @size shows an image in memory. */
struct txm_view {
	const char *base;
	size_t size;		/* falls to zero if the snapshot is lost */

	const uint64_t *stamps;
	uint64_t snapshot;
	uint32_t fuel;		/* reads until it looks at history */
	struct txm_run run;
	struct txm_past past;
};

uint64_t txm_view_slowly(struct txm_view *view, size_t offset, uint64_t stamp, uint64_t value);

/* Zero for what is no word of the view. */
static inline uint64_t txm_view_word(struct txm_view *view, uint64_t offset)
{
	uint64_t value, stamp;

	if (offset >= view->size || offset % TXMEM_WORD_SIZE)
		return 0;
	value = load_shared(view->base + offset);
	if (!view->stamps)
		return value;
	/* Pairs with the unit's barrier in the contract in <linux/txmem.h>. */
	read_barrier();
	stamp = load_shared(&view->stamps[offset / TXMEM_LINE_SIZE]);
	if (likely(--view->fuel && stamp <= view->snapshot))
		return value;
	return txm_view_slowly(view, (size_t)offset, stamp, value);
}

/*
 * Runs @inspect until it has had one snapshot from start to end, and returns that result.
 * It must end whatever it reads. Fails as txm_stream() does.
 */
int txm_inspect(struct txm_region *region, int (*inspect)(struct txm_view *view, void *arg),
		void *arg);

#endif
