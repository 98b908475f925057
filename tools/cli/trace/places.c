// SPDX-License-Identifier: MIT
/* Saying what the hot offsets of a report are part of. Events have no data, so regions are read. */
#include <sys/stat.h>

#include "../../../lib/heap/place.h"
#include "../regions/region.h"
#include "../regions/visit.h"
#include "places.h"

#define MAX_UTF8_TAIL	3

static const char *const kinds[] = {
	[TXM_PLACE_ROOT_AREA] = "root-area", [TXM_PLACE_HEAP] = "heap", [TXM_PLACE_FREE] = "free",
	[TXM_PLACE_UNNAMED] = "unnamed", [TXM_PLACE_NAMED] = "object", [TXM_PLACE_MAP] = "map",
	[TXM_PLACE_TREE] = "tree", [TXM_PLACE_QUEUE] = "queue", [TXM_PLACE_CACHE] = "cache",
	[TXM_PLACE_JOBS] = "jobs", [TXM_PLACE_LOCKS] = "locks", [TXM_PLACE_BLOBS] = "blobs",
};

static const char *const parts[] = {
	[TXM_PART_HEADER] = "header", [TXM_PART_ARENA] = "arena", [TXM_PART_BINS] = "bins",
	[TXM_PART_DIRECTORY] = "directory", [TXM_PART_TAG] = "tag", [TXM_PART_COUNT] = "count",
	[TXM_PART_NODES] = "nodes", [TXM_PART_ENTRY] = "entry", [TXM_PART_PRODUCER] = "producer",
	[TXM_PART_CONSUMER] = "consumer", [TXM_PART_ITEMS] = "items", [TXM_PART_SHARDS] = "shards",
};

struct spot {
	uint64_t region;
	uint64_t offset;
	json_t *row;
};

static int ascending(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

static int by_address(const void *left, const void *right)
{
	const struct spot *a = left, *b = right;

	return ascending(a->region, b->region) ?: ascending(a->offset, b->offset);
}

static void look_up(uint64_t inode, struct txm_place *places, size_t count)
{
	/* Not the name in the report, as the region may have been renamed since. */
	char *name = name_of_region(inode);
	struct txm_region *region;
	struct stat st;

	if (name && !txm_open(name, O_RDONLY, NULL, &region)) {
		if (!fstat(txm_fd(region), &st) && st.st_ino == inode)
			txm_find_places(region, places, count);
		txm_close(region);
	}
	free(name);
}

/* Half a character at the end would make all of a key that is text count as binary. */
static size_t shown_length(const struct txm_place *place)
{
	size_t length = sizeof(place->key);

	if (place->key_len <= length)
		return place->key_len;
	for (; length >= sizeof(place->key) - MAX_UTF8_TAIL; length--) {
		json_t *text = json_stringn(place->key, length);

		if (text) {
			json_decref(text);
			return length;
		}
	}
	return sizeof(place->key);
}

static void set_number_if(json_t *row, const char *key, bool known, uint64_t value)
{
	if (known)
		set_number(row, key, value);
	else
		set_text(row, key, NULL);
}

static void describe(json_t *row, const struct txm_place *place)
{
	const enum txm_part part = place->part;

	set_text(row, "place", kinds[place->kind]);
	set_text(row, "place_name", *place->name ? place->name : NULL);
	set_text(row, "place_part", parts[part]);
	/* Only a program's own layout gives it a meaning. */
	set_number_if(row, "place_offset",
		      place->kind == TXM_PLACE_ROOT_AREA || place->kind == TXM_PLACE_NAMED ||
		      place->kind == TXM_PLACE_UNNAMED, place->offset - place->object);
	set_number_if(row, "arena", part == TXM_PART_ARENA || part == TXM_PART_BINS, place->arena);
	if (part == TXM_PART_ENTRY)
		set_bytes(row, "key", place->key, shown_length(place));
	else
		set_text(row, "key", NULL);
	set_number_if(row, "key_length", part == TXM_PART_ENTRY, place->key_len);
	json_object_set_new(row, "key_cut", json_boolean(place->key_len > sizeof(place->key)));
}

void places_describe(json_t *rows)
{
	const size_t count = json_array_size(rows);
	struct txm_place *places;
	struct spot *spots;
	size_t first, i;

	if (!count)
		return;
	spots = allocated(calloc(count, sizeof(*spots)));
	places = allocated(calloc(count, sizeof(*places)));
	for (i = 0; i < count; i++) {
		spots[i].row = json_array_get(rows, i);
		spots[i].region = json_integer_value(json_object_get(spots[i].row, "region"));
		spots[i].offset = json_integer_value(json_object_get(spots[i].row, "offset"));
	}
	qsort(spots, count, sizeof(*spots), by_address);
	for (first = 0; first < count; first = i) {
		for (i = first; i < count && spots[i].region == spots[first].region; i++)
			places[i].offset = spots[i].offset;
		look_up(spots[first].region, places + first, i - first);
	}
	for (i = 0; i < count; i++)
		describe(spots[i].row, &places[i]);
	free(places);
	free(spots);
}

void places_mark_cuts(json_t *rows)
{
	json_t *row;
	size_t i;

	json_array_foreach(rows, i, row) {
		const json_t *key = json_object_get(row, "key");

		if (json_is_true(json_object_get(row, "key_cut")))
			json_object_set_new(row, "key",
					    allocated(json_pack("s%+", json_string_value(key),
								json_string_length(key), "...")));
	}
}
