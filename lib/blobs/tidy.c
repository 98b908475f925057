// SPDX-License-Identifier: MIT
/*
 * Freeing blobs as soon as that can be done. It is never the commit that retires one, since
 * viewers can come until that is through. What fails here is left to the next, or to the allocator.
 */
#include "blobs.h"

/* What a step gives if it has left nothing for another. */
#define FINISHED	1

static GUARDED(sweep_step, const struct txm_blob *, unused)
{
	(void)unused;
	return txm_loose_sweep(tx, DESTROY_STEP) ? 0 : FINISHED;
}

static GUARDED(free_step, const struct txm_blob *, blob)
{
	if (!is_in_phase(tx, blob, LOOSE_RETIRED) ||
	    !txm_loose_is_abandoned(tx, &blob_of(tx, blob)->loose))
		return FINISHED;
	txm_loose_free(tx, &blob_of(tx, blob)->loose);
	return 0;
}

/* Explicit transactions, since the thread may be inside another one. */
static void tidy(struct txm_region *region,
		 int (*step)(struct txm_tx *tx, const struct txm_blob *blob),
		 const struct txm_blob *blob)
{
	struct txm_tx *tx;
	int err = 0;

	while (!err && !txm_begin(region, TXM_OPTIONS(.label = "blob tidying"), &tx)) {
		txm_impatient(tx);
		do {
			err = txm_finish(tx, step(tx, blob));
		} while (err == -ERESTART);
	}
}

static void sweep(void *region)
{
	tidy(region, sweep_step, NULL);
}

void txm_tidy_after_commit(struct txm_tx *tx)
{
	const struct txm_actions *actions = &tx->actions;
	const struct txm_action *last = actions->count ? &actions->list[actions->count - 1] : NULL;

	if (!last || last->run != sweep || !last->on_commit)
		txm_on_commit(tx, sweep, txm_region_of(tx));
}

void txm_tidy_blob(struct txm_region *region, const struct txm_blob *blob)
{
	/* Most are still published, and need not even a transaction. */
	if (region->writable && load_shared(region->base + blob->own[OWN_OFFSET]) ==
				loose_state(blob->version, LOOSE_RETIRED))
		tidy(region, free_step, blob);
}
