// SPDX-License-Identifier: MIT
/* Gathering the figures of regions, heaps and caches. Trouble with one leaves the others whole. */
#include "../keep/store.h"
#include "metrics.h"
#include "region.h"
#include "visit.h"

/* A reader gives way to all writers, and a scrape has to end. */
#define MAX_ATTEMPTS	1000

struct step {
	char after[TXM_MAX_NAME + 1];
	struct txm_root_info root;
	bool has_root;
	struct txm_cache_counts counts;
};

static int read_next_root(struct txm_tx *tx, void *arg)
{
	struct step *step = arg;
	int err;

	if (txm_attempt(tx) > MAX_ATTEMPTS)
		return -EBUSY;
	step->has_root = false;
	err = txm_root_next(tx, step->after, &step->root);
	step->has_root = !err;
	if (err || step->root.type != TXM_TYPE_CACHE)
		return err;
	return txm_cache_stats(tx, step->root.object, &step->counts);
}

/* Adds those that can be read. Returns 0, or the last error. */
static int add_caches(json_t *caches, struct txm_region *region)
{
	struct step step = {};
	int err, trouble = 0;

	for (;; memcpy(step.after, step.root.name, sizeof(step.after))) {
		step.has_root = false;
		err = txm_run(region, TXM_OPTIONS(.label = "txmem stat"), read_next_root, &step);
		if (!step.has_root)
			return err == -ENOENT ? trouble : err;
		if (!err && step.root.type == TXM_TYPE_CACHE)
			json_array_append_new(caches, describe_cache(step.root.name, &step.counts));
		/* -EINVAL: a program has destroyed the cache, and left its name. */
		if (err && err != -EINVAL)
			trouble = err;
	}
}

static void add_heap(json_t *row, const struct visit *visit)
{
	json_t *caches = json_array();
	const int err = add_caches(caches, visit->region);

	/* -EPROTO: a program keeps other data where the heap would be. */
	if (err && err != -EPROTO)
		region_error(visit->name, err);
	json_object_set_new(row, "caches", caches);
	json_object_set_new(row, "heap_readable",
			    json_boolean(!err && json_object_get(row, "heap_size")));
}

static void add_region(const struct visit *visit, void *rows)
{
	/* Asked first, since describe_region() ends the program if it gets no counters. */
	const int err = visit->err ?: txm_control_fd(txm_fd(visit->region), TXM_CONTROL_STATS,
						     &(struct txmem_stats){});
	json_t *row = describe_region(visit->name, visit->path, err ? NULL : visit->region);

	json_object_set_new(row, "readable", json_boolean(json_object_get(row, "commits")));
	describe_save(row, visit->path);
	if (!err)
		add_heap(row, visit);
	else if (err != -EACCES)
		region_error(visit->name, err);
	json_array_append_new(rows, row);
}

int print_metrics(char **operands)
{
	json_t *rows = json_array();
	const int status = visit_regions(operands, add_region, rows);

	print_prometheus(rows);
	json_decref(rows);
	return status;
}
