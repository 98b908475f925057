// SPDX-License-Identifier: MIT
/*
 * An inspection reads the live region, and history for what writers have changed. If they
 * change more than that holds, it reads a copy in a scratch file. Only without room for one
 * does it stop them.
 */
#include "../base/scratch.h"
#include "copy.h"

#include <sys/mman.h>
#include <unistd.h>

#define LIVE_ATTEMPTS	3

struct inspection {
	struct txm_region *region;
	int (*inspect)(struct txm_view *view, void *arg);
	void *arg;
	int result;
};

static bool inspect_live(struct inspection *job, size_t budget, bool claim)
{
	struct txm_view view;
	bool done = false;
	int attempts;

	txm_view_open(&view, job->region, "txm_heap_check", budget);
	for (attempts = 0; !done && attempts < LIVE_ATTEMPTS; attempts++) {
		if (claim && !txm_contend_begin(&view.run))
			break;
		job->result = txm_view_start(&view) ?: job->inspect(&view, job->arg);
		done = !view.lost;
	}
	txm_view_close(&view, done);
	return done;
}

static int into_file(void *file, uint64_t offset, const void *data, size_t length)
{
	return length ? txm_scratch_write(file, offset, data, length) :
			txm_scratch_resize(file, offset, false);
}

static int copy_to_file(struct txm_region *region, size_t budget, struct txm_scratch *file,
			struct txm_view *view)
{
	struct txm_copier *copier = txm_copier_new(region, budget, into_file, file);
	int err;

	if (!copier)
		return -ENOMEM;
	err = txm_copier_finish(copier);
	view->size = copier->view.size;
	view->past.snapshot = copier->view.past.snapshot;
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
	err = copy_to_file(job->region, budget, &file, &view);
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
		void *arg, bool may_claim)
{
	struct inspection job = { region, inspect, arg, 0 };
	const size_t budget = txm_current_size(region) <= TXM_MIN_BUDGET / 2 ? TXM_MIN_BUDGET :
									       txm_memory_budget();
	int err = inspect_live(&job, budget, false) ? 0 : inspect_copy(&job, budget);

	if ((err == -ENOSPC || err == -ENOMEM) && may_claim && inspect_live(&job, budget, true))
		err = 0;
	return err ?: job.result;
}
