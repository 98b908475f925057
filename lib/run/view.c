// SPDX-License-Identifier: MIT
/*
 * A view reads the live region, and history for what writers have changed. If they change
 * more than that holds, it reads a copy in a scratch file. Only without room for one does
 * it stop them.
 */
#include "../base/scratch.h"
#include "copy.h"
#include "view.h"

#include <sys/mman.h>
#include <unistd.h>

#define LIVE_ATTEMPTS	3
/* Reads between two signs of life, and two looks at history. */
#define STEP_READS	64

struct inspection {
	struct txm_region *region;
	int (*inspect)(struct txm_view *view, void *arg);
	void *arg;
	int result;
};

uint64_t txm_view_slowly(struct txm_view *view, size_t offset, uint64_t stamp, uint64_t value)
{
	const bool has_history = view->run.region->ring_size;

	if (!view->fuel) {
		view->fuel = STEP_READS;
		txm_run_beat(&view->run);
		if (has_history)
			txm_past_keep_up(&view->past);
	}
	if (stamp <= view->snapshot ||
	    (has_history && txm_past_word(&view->past, offset, stamp, &value)))
		return value;
	view->size = 0;
	return 0;
}

static bool inspect_live(struct inspection *job, size_t budget, bool claim)
{
	struct txm_region *region = job->region;
	struct txm_view view = {
		.base = region->base,
		.stamps = region->stamps,
		.run = { .region = region, .args.who.label = "txm_heap_check", .claiming = claim },
		.past.budget = budget,
	};
	int attempts;

	for (attempts = 0; !view.size && attempts < LIVE_ATTEMPTS; attempts++) {
		if (claim && !txm_contend_begin(&view.run))
			break;
		view.snapshot = txm_retired(region);
		job->result = txm_mapped_size(region, &view.size);
		if (job->result)
			break;
		view.fuel = STEP_READS;
		if (region->ring_size)
			txm_past_start(&view.past, region, view.snapshot);
		job->result = job->inspect(&view, job->arg);
	}
	txm_contend_end(&view.run, view.size);
	txm_past_free(&view.past);
	return view.size;
}

static int into_file(void *file, uint64_t offset, const void *data, size_t length)
{
	return length ? txm_scratch_write(file, offset, data, length) :
			txm_scratch_resize(file, offset, false);
}

static int copy_to_file(struct txm_region *region, size_t budget, struct txm_scratch *file,
			size_t *size)
{
	struct txm_copier *copier = txm_copier_new(region, budget, into_file, file);
	int err;

	if (!copier)
		return -ENOMEM;
	err = txm_copier_finish(copier);
	*size = copier->size;
	txm_copier_free(copier);
	return err;
}

static int inspect_copy(struct inspection *job, size_t budget)
{
	struct txm_view view = {};
	struct txm_scratch file;
	int err = txm_scratch_open(&file);

	if (err)
		return err;
	err = copy_to_file(job->region, budget, &file, &view.size);
	if (err) {
		close(file.fd);
		return err;
	}
	view.base = txm_scratch_map(&file, view.size);
	if (!view.base)
		return -ENOMEM;
	job->result = job->inspect(&view, job->arg);
	munmap((void *)view.base, view.size);
	return 0;
}

int txm_inspect(struct txm_region *region, int (*inspect)(struct txm_view *view, void *arg),
		void *arg)
{
	struct inspection job = { region, inspect, arg, 0 };
	const size_t budget = txm_current_size(region) <= TXM_MIN_BUDGET / 2 ? TXM_MIN_BUDGET :
									       txm_memory_budget();
	int err = inspect_live(&job, budget, false) ? 0 : inspect_copy(&job, budget);

	if ((err == -ENOSPC || err == -ENOMEM) && inspect_live(&job, budget, true))
		err = 0;
	return err ?: job.result;
}
