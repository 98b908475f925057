// SPDX-License-Identifier: MIT
/* Finding the containers of a heap, with names or without, and having each checked. */
#include "../blobs/layout.h"
#include "../cache/cache.h"
#include "../holds/layout.h"
#include "check.h"

#include <inttypes.h>
#include <stdio.h>

static int check_map(struct check *check, uint64_t at)
{
	return txm_check_map(check, at, NULL);
}

static int check_tree(struct check *check, uint64_t at)
{
	return txm_check_tree(check, at, NULL);
}

static const struct kind {
	const char *name;
	size_t size;
	int (*check)(struct check *check, uint64_t at);
} kinds[] = {
	[TXM_TYPE_MAP] = { "hash map", sizeof(struct txm_map), check_map },
	[TXM_TYPE_TREE] = { "ordered map", sizeof(struct txm_tree), check_tree },
	[TXM_TYPE_QUEUE] = { "queue", sizeof(struct txm_queue), txm_check_queue },
	[TXM_TYPE_CACHE] = { "cache", 0, txm_check_cache },
	[TXM_TYPE_JOBS] = { "list of jobs", sizeof(struct txm_jobs), txm_check_jobs },
	[TXM_TYPE_LOCKS] = { "table of locks", sizeof(struct txm_map), txm_check_locks },
	[TXM_TYPE_RANKED] = { "ranked tree", sizeof(struct txm_tree), check_tree },
	[TXM_TYPE_BLOBS] = { "blobs", sizeof(struct txm_blobs), txm_check_blobs },
};

static uint64_t size_at(const struct check *check, uint64_t object, uint64_t type)
{
	return kinds[type].size ?: cache_size(word_at(check, FIELD(object, txm_cache, budget)));
}

static bool is_container_at(const struct check *check, uint64_t object, uint64_t type)
{
	return word_at(check, object) == CONTAINER_MAGIC(form_of(type)) &&
	       is_made_for(tag_size(word_at(check, object - WORD)) - WORD,
			   size_at(check, object, type));
}

static int check_container_at(struct check *check, uint64_t object, uint64_t type)
{
	txm_check_slack(check, object, size_at(check, object, type));
	return kinds[type].check(check, object);
}

static int check_named(struct check *check)
{
	struct named_root root = {
		.next = word_at(check, FIELD(check->header, heap_header, roots)),
	};
	uint64_t left;
	int err = 0;

	for (left = check->report->roots; !err && left; left--) {
		txm_check_read(check, root.next, &root, sizeof(root));
		if (!is_container(form_of(root.type)))
			continue;
		(void)snprintf(check->subject, sizeof(check->subject), "the %s '%.*s': ",
			       kinds[root.type].name, TXM_MAX_NAME, root.name);
		if (!is_container_at(check, root.object, root.type))
			return txm_damage(check, root.object,
					  "it is gone, or its start is overwritten");
		/* It may have had another name before. */
		if (txm_check_own(check, root.object))
			err = check_container_at(check, root.object, root.type);
	}
	return err;
}

static bool has_inner_map(uint64_t type)
{
	return type == TXM_TYPE_JOBS || type == TXM_TYPE_BLOBS;
}

/* Only the application knows where these are, but each has its magic number and its size. */
static int check_unnamed(struct check *check, bool only_outer)
{
	uint64_t object = 0, type;
	int err = 0;

	while (!err && (object = txm_check_unowned(check, object))) {
		type = word_at(check, object) >> 8 & 0xff;
		if (!is_container(type) || (only_outer && !has_inner_map(type)) ||
		    !is_container_at(check, object, type))
			continue;
		(void)snprintf(check->subject, sizeof(check->subject), "the %s at %#" PRIx64 ": ",
			       kinds[type].name, object);
		txm_check_own(check, object);
		err = check_container_at(check, object, type);
	}
	return err;
}

/* Jobs and blobs come first, or their maps would pass for the application's. */
static int check_containers(struct check *check)
{
	return check_named(check) ?: txm_check_loose(check) ?: check_unnamed(check, true) ?:
	       check_unnamed(check, false);
}

static int check_view(struct txm_view *view, void *model)
{
	struct check check = *(struct check *)model;

	if (check.waste)
		txm_waste_free(check.waste);
	check.view = view;
	check.check_objects = check_containers;
	return txm_check_heap(&check);
}

int txm_heap_check_image(const void *image, size_t size, size_t root_size,
			 struct txm_heap_report *report)
{
	if (!report)
		return -EINVAL;
	*report = (struct txm_heap_report){};
	if (!image || root_size > size || ((uintptr_t)image | size) % WORD)
		return -EINVAL;
	return check_view(&(struct txm_view){ .base = image, .size = size },
			  &(struct check){ .report = report, .root_size = root_size });
}

int txm_heap_check(struct txm_region *region, struct txm_heap_report *report)
{
	int err = -EINVAL;

	if (!report)
		return err;
	if (region)
		err = txm_inspect(region, check_view,
				  &(struct check){ .report = report,
						   .root_size = txm_root_size(region) }, true);
	/* What was found in a snapshot that was lost means nothing. */
	if (err && err != -EUCLEAN && err != -EPROTO)
		*report = (struct txm_heap_report){};
	return err;
}

int txm_find_waste(struct txm_region *region, struct txm_waste *waste)
{
	struct txm_heap_report report;
	struct check check = {
		.report = &report, .root_size = txm_root_size(region), .waste = waste,
	};
	int err;

	*waste = (struct txm_waste){};
	err = txm_inspect(region, check_view, &check, false);
	if (err)
		txm_waste_free(waste);
	return err == -EUCLEAN || err == -EPROTO ? 0 : err;
}
