// SPDX-License-Identifier: MIT
/* txmem check. */
#include <txmem/heap.h>

#include "../regions/region.h"
#include "dump.h"

static const struct column check_fields[] = {
	{ "name", "name", AS_TEXT },
	{ "intact", "intact", AS_TEXT },
	{ "heap", "size", AS_SIZE },
	{ "used", "used", AS_SIZE },
	{ "free", "free", AS_SIZE },
	{ "overhead", "overhead", AS_SIZE },
	{ "largest-free", "largest_free", AS_SIZE },
	{ "objects", "objects", AS_COUNT },
	{ "roots", "roots", AS_COUNT },
	{}
};

static bool recount;

static const struct cli_option check_options[] = {
	{ "recount", 0, NULL, "also renew the count of free bytes that 'stat' shows", parse_switch,
	  .to = &recount },
	{}
};

static void recount_heap(const char *name)
{
	struct txm_region *region = open_region(name, O_RDWR);
	const int err = txm_heap_recount(region);

	txm_close(region);
	if (err)
		exit(region_error(name, err));
}

static json_t *describe_heap(const char *name, const struct txm_heap_report *report, bool intact)
{
	json_t *object = json_object();

	set_text(object, "name", name);
	json_object_set_new(object, "intact", json_boolean(intact));
	set_number(object, "size", report->size);
	set_number(object, "used", report->used);
	set_number(object, "free", report->free);
	set_number(object, "overhead", report->overhead);
	set_number(object, "largest_free", report->largest_free);
	set_number(object, "objects", report->objects);
	set_number(object, "roots", report->roots);
	if (!intact) {
		set_text(object, "damage", report->damage);
		set_number(object, "damage_offset", report->damage_offset);
	}
	return object;
}

static int check(char **operands)
{
	const char *name = *operands;
	struct txm_heap_report report = {};
	struct txm_region *region = open_to_copy(name);
	const int err = txm_heap_check(region, &report);
	json_t *result;

	txm_close(region);
	if (err && err != -EUCLEAN && err != -EPROTO)
		return copy_error(name, err);
	if (recount && !err)
		recount_heap(name);
	result = describe_heap(name, &report, !err);
	if (!want_json)
		print_fields(check_fields, result);
	finish(result);
	if (err)
		fail("%s: %s at offset 0x%" PRIx64 ": %s", name,
		     err == -EPROTO ? "no heap that this txmem knows" : "the heap is damaged",
		     report.damage_offset, report.damage);
	return EXIT_SUCCESS;
}

const struct command check_command = {
	"check", "REGION", "Check the heap and the containers of a live region", 1, 1,
	.options = { check_options }, .run = check,
};
