// SPDX-License-Identifier: MIT
/*
 * Whether a region has nothing but named containers. The heap's check marks each object that
 * a container leads to, so what is left unmarked is what a move would leave behind.
 */
#include "../../../lib/cache/cache.h"
#include "../../../lib/heap/loose.h"
#include "../../../lib/objects/check.h"
#include "innards.h"

#define UNMOVABLE	1

struct verdict {
	struct check check;	/* first, as that is all that its callback gets */
	struct txm_heap_report report;
	struct extent *extent;
	uint64_t loose_bytes;
	bool trust_root;
	char *cause;
};

static int object_to(struct verdict *verdict, char *cause)
{
	free(verdict->cause);
	verdict->cause = cause;
	return UNMOVABLE;
}

static int mark_parts(struct check *check, uint64_t object, uint64_t type)
{
	switch (type) {
	case TXM_TYPE_MAP:
		return txm_check_map(check, object, NULL);
	case TXM_TYPE_TREE:
	case TXM_TYPE_RANKED:
		return txm_check_tree(check, object, NULL);
	case TXM_TYPE_QUEUE:
		return txm_check_queue(check, object);
	case TXM_TYPE_JOBS:
		return txm_check_jobs(check, object);
	case TXM_TYPE_LOCKS:
		return txm_check_locks(check, object);
	case TXM_TYPE_BLOBS:
		return txm_check_blobs(check, object);
	default:
		return 0;	/* a cache is one object */
	}
}

static int mark_named(struct verdict *verdict)
{
	struct check *check = &verdict->check;
	struct named_root root = {
		.next = word_at(check, FIELD(check->header, heap_header, roots)),
	};
	uint64_t i;
	int err = 0;

	for (i = 0; !err && i < verdict->report.roots; i++) {
		txm_check_read(check, root.next, &root, sizeof(root));
		if (!is_container(form_of(root.type)))
			return object_to(verdict,
					 printed("'%.*s' is a program's own object, of type %u",
						 TXM_MAX_NAME, root.name, (unsigned int)root.type));
		if (txm_check_own(check, root.object))
			err = mark_parts(check, root.object, root.type);
	}
	return err;
}

/* The type of the container that starts at @offset, or 0. */
static uint64_t type_at(const struct check *check, uint64_t offset)
{
	const uint64_t magic = word_at(check, offset), type = magic >> 8 & 0xff;
	const uint64_t tag = word_at(check, offset - WORD);

	return is_container(type) && magic == CONTAINER_MAGIC(type) &&
	       tag_is_sealed(offset - WORD, tag) && tag_state(tag) == BLOCK_USED ? type : 0;
}

/* The parts of a nameless container would pass for the program's, so those are looked for first. */
static int find_unnamed(struct verdict *verdict)
{
	const struct check *check = &verdict->check;
	const uint64_t first = txm_check_unowned(check, 0);
	uint64_t object, type, count = 0;

	for (object = first; object; object = txm_check_unowned(check, object), count++) {
		type = type_at(check, object);
		if (type)
			return object_to(verdict,
					 printed("the %s at offset 0x%" PRIx64 " has no name",
						 container_names[type], object));
	}
	if (!count)
		return 0;
	return object_to(verdict,
			 printed("it has %" PRIu64 " of a program's own objects, %s 0x%" PRIx64,
				 count, "the first at offset", first));
}

/* A program that knows its region to be small may keep an offset in 32 bits. */
static int find_links(struct verdict *verdict)
{
	const struct check *check = &verdict->check;
	uint64_t at;

	for (at = 0; !verdict->trust_root && at < check->root_size; at += WORD) {
		const uint64_t word = word_at(check, at);

		if (word && (type_at(check, word) || type_at(check, (uint32_t)word) ||
			     type_at(check, word >> 32)))
			return object_to(verdict,
					 printed("byte %" PRIu64 " of its root area %s; %s", at,
						 "has the offset of a container",
						 "if that is by chance, give --trust-root"));
	}
	return 0;
}

/* Drafts and replaced blobs stay behind, since their writers and viewers do. */
static int mark_loose(struct verdict *verdict)
{
	struct check *check = &verdict->check;
	const int err = txm_check_loose(check);
	uint64_t at = word_at(check, FIELD(check->header, heap_header, loose));

	for (verdict->loose_bytes = 0; !err && at; at = word_at(check, FIELD(at, loose, next)))
		verdict->loose_bytes += tag_size(word_at(check, at - WORD));
	return err;
}

static int check_objects(struct check *check)
{
	struct verdict *verdict = (struct verdict *)check;

	verdict->extent->end = check->end + WORD;
	return mark_named(verdict) ?: mark_loose(verdict) ?: find_unnamed(verdict) ?:
	       find_links(verdict);
}

static int inspect(struct txm_view *view, void *arg)
{
	struct verdict *verdict = arg;
	const uint64_t root_size = verdict->check.root_size;
	int err;

	verdict->check = (struct check){
		view, &verdict->report, root_size, .check_objects = check_objects,
	};
	verdict->extent->start = heap_start((size_t)root_size);
	verdict->extent->end = verdict->extent->start;
	err = txm_check_heap(&verdict->check);
	verdict->extent->needed = root_size + verdict->report.used + verdict->report.overhead -
				  verdict->loose_bytes;
	return err;
}

int check_movable(struct txm_region *region, const char *name, bool trust_root,
		  struct extent *extent)
{
	struct verdict verdict = {
		.check.root_size = txm_root_size(region), .extent = extent,
		.trust_root = trust_root,
	};
	const struct txm_heap_report *report = &verdict.report;
	const int err = txm_heap_check(region, &verdict.report) ?:
			txm_inspect(region, inspect, &verdict, true);

	if (err == UNMOVABLE)
		fail("%s: cannot be compacted: %s", name, verdict.cause);
	if (err == -EUCLEAN || err == -EPROTO)
		fail("%s: cannot be compacted: %s at offset 0x%" PRIx64 ": %s", name,
		     err == -EPROTO ? "no heap that this txmem knows" : "the heap is damaged",
		     report->damage_offset, report->damage);
	free(verdict.cause);
	return err;
}
