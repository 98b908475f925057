// SPDX-License-Identifier: MIT
/* Building a region's containers anew in another, with no gaps between their parts. */
#include "../progress.h"
#include "innards.h"
#include "rebuild.h"
#include "scan.h"
#include "store.h"

#define LEAST_STEP	(64U << 10)
#define STEP_DIVISOR	64

/* The root at hand. */
struct move {
	struct rebuild *rebuild;
	struct txm_root_info root;
	const char *first_name;	/* if this is a second one */
	struct container old, new;
	struct scan scan, next;
	bool has_ended;
};

static struct batch batch;

/* Commits @body in the new region. */
static int build(const struct rebuild *rebuild, txm_body_fn *body, void *arg)
{
	uint64_t size = txm_size(rebuild->new), step = MAX(size / STEP_DIVISOR, LEAST_STEP);
	int err;

	for (; (err = txm_atomically(rebuild->new, body, arg)) == -ENOMEM; step *= 2) {
		if (size >= rebuild->limit)
			return -EFBIG;
		size = MIN(size + step, rebuild->limit);
		err = txm_grow(rebuild->new, size);
		if (err)
			break;
	}
	return err;
}

static int read_old(struct move *move, txm_body_fn *body)
{
	return txm_run(move->rebuild->old,
		       TXM_OPTIONS(.label = "txmem compact", .flags = TXM_READ_ONLY), body, move);
}

static int next_root(struct txm_tx *tx, void *arg)
{
	struct move *move = arg;

	return txm_root_next(tx, move->new.name, &move->root) ?:
	       describe_container(tx, &move->root, &move->old);
}

static int make_root(struct txm_tx *tx, void *arg)
{
	struct move *move = arg;
	struct container *new = &move->new;
	int err;

	if (move->first_name)
		return txm_root_get(tx, move->first_name, TXM_TYPE_ANY, &new->object) ?:
		       txm_root_add(tx, new->name, new->settings.type, new->object);
	err = make_container(tx, new);
	if (err)
		return err;
	inherit(tx, new, move->old.object);
	return txm_identify(tx, new->object, new->name, &new->identity);
}

static int read_batch(struct txm_tx *tx, void *arg)
{
	struct move *move = arg;
	struct any_entry *entry;
	int err;

	move->next = move->scan;
	empty_batch(&batch);
	do {
		entry = &batch.entries[batch.count];
		entry->container = &move->old;
		resize(&entry->key, 0);
		err = scan_next(tx, &move->next, entry);
		entry->container = &move->new;
	} while (!err && add_to_batch(&batch));
	move->has_ended = err == -ENOENT;
	return move->has_ended ? 0 : err;
}

static int write_batch(struct txm_tx *tx, void *arg)
{
	const struct move *move = arg;
	const uint32_t type = move->new.settings.type;
	int err = 0;
	size_t i;

	if (type != TXM_TYPE_JOBS && type != TXM_TYPE_LOCKS)
		return store_batch(tx, &batch);
	for (i = 0; !err && i < batch.count; i++)
		err = type == TXM_TYPE_JOBS ? copy_job(tx, &batch.entries[i]) :
					      copy_lock(tx, &batch.entries[i], move->rebuild->old);
	return err;
}

static int copy_entries(struct move *move)
{
	struct txm_region *new = move->rebuild->new;
	struct txm_heap_space space;
	int err;

	if (move->root.type == TXM_TYPE_CACHE)
		return relocate_cache(new, move->new.object, move->rebuild->old, move->old.object);
	move->scan = (struct scan){};
	do {
		err = read_old(move, read_batch) ?: build(move->rebuild, write_batch, move);
		move->scan = move->next;
		if (!txm_heap_usage(new, &space))
			show_progress("compacting", space.used, txm_size(new));
	} while (!err && !move->has_ended);
	return err;
}

static int set_layout(struct txm_tx *tx, void *layout)
{
	return txm_set_layout(tx, *(const uint32_t *)layout);
}

int rebuild_heap(struct rebuild *rebuild, uint32_t layout)
{
	struct move move = { .rebuild = rebuild };
	struct seen seen = {};
	int err = layout ? build(rebuild, set_layout, &layout) : 0;

	while (!err) {
		err = read_old(&move, next_root);
		if (err == -ENOENT) {
			err = 0;
			break;
		}
		move.new = move.old;
		move.first_name = earlier_name(&seen, &move.root);
		err = err ?: build(rebuild, make_root, &move);
		if (!move.first_name) {
			err = err ?: copy_entries(&move);
			rebuild->containers += holds_data(move.root.type);
		}
	}
	free(seen.roots);
	return err;
}
