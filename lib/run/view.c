// SPDX-License-Identifier: MIT
#include "view.h"

/* Reads between two steps. */
#define STEP_READS	64

void txm_view_open(struct txm_view *view, struct txm_region *region, const char *label,
		   size_t budget)
{
	*view = (struct txm_view){ .base = region->base, .stamps = region->stamps };
	view->run.region = region;
	view->run.stance = TXM_CLAIMING;
	view->past.budget = budget;
	txm_run_label(&view->run, label);
}

void txm_view_close(struct txm_view *view, bool done)
{
	txm_contend_end(&view->run, done);
	txm_past_free(&view->past);
}

int txm_view_start(struct txm_view *view)
{
	const struct txm_region *region = view->run.region;

	view->lost = false;
	view->fuel = STEP_READS;
	txm_past_start(&view->past, region, txm_retired(region));
	return txm_mapped_size(region, &view->size);
}

void txm_view_step(struct txm_view *view)
{
	view->fuel = STEP_READS;
	txm_run_beat(&view->run);
	if (!view->lost)
		txm_past_keep_up(&view->past);
}

uint64_t txm_view_slowly(struct txm_view *view, size_t offset, uint64_t stamp, uint64_t value)
{
	if (!view->fuel)
		txm_view_step(view);
	if (stamp <= view->past.snapshot || txm_past_word(&view->past, offset, stamp, &value))
		return value;
	view->lost = true;
	view->size = 0;
	return 0;
}
