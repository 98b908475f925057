/* SPDX-License-Identifier: MIT */
/*
 * Reading all over a region as it was at one instant, without a log. What writers have got to
 * since comes from history. Checks and copies of a whole region both read through a view.
 */
#ifndef TXM_VIEW_H
#define TXM_VIEW_H

#include "../attempt/tx.h"

/* One with only @base and @size shows an image in memory. */
struct txm_view {
	const char *base;
	size_t size;		/* falls to zero if txm_view_word() loses the snapshot */

	const uint64_t *stamps;
	bool lost;		/* history has failed it */
	uint32_t fuel;		/* reads until the next step */
	struct txm_run run;	/* txm_contend_begin() on it claims the region */
	struct txm_past past;
};

/* It takes about @budget bytes for old lines, or any for zero. */
void txm_view_open(struct txm_view *view, struct txm_region *region, const char *label,
		   size_t budget);
void txm_view_close(struct txm_view *view, bool done);
/* Takes a new snapshot. */
int txm_view_start(struct txm_view *view);
/* Gives a sign of life, and keeps up with history. */
void txm_view_step(struct txm_view *view);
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
	stamp = txm_stamp_of(view->stamps, (size_t)offset);
	if (likely(--view->fuel && stamp <= view->past.snapshot))
		return value;
	return txm_view_slowly(view, (size_t)offset, stamp, value);
}

/*
 * Runs @inspect until it has had one snapshot from start to end, and returns that result.
 * It must end whatever it reads. Fails as txm_stream() does. With @may_claim, writers wait for
 * @inspect if there is no other way.
 */
int txm_inspect(struct txm_region *region, int (*inspect)(struct txm_view *view, void *arg),
		void *arg, bool may_claim);

#endif
