// SPDX-License-Identifier: MIT
/*
 * Time and memory of the two maps, with random 8-byte keys and 8-byte values.
 * Each operation is a transaction of its own, but for scans and destruction.
 */
#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "commands.h"

#define SAMPLES		20000	/* of each operation but insertions and scans */
#define SCAN_STEP	100
#define BYTES_PER_ENTRY	80

struct subject {
	struct txm_region *region;
	bool ordered;
	const struct txm_map *map;
	const struct txm_tree *tree;
	uint64_t key;
	uint64_t value;
	bool done;
};

/* How far a scan has come. A body starts from @before, as it may run again. */
struct scan {
	const struct subject *subject;
	struct progress {
		uint64_t cursor;	/* the hash map's, or the last key */
		uint64_t count;
		uint64_t sum;
	} before, after;
};

static int create(struct txm_tx *tx, void *arg)
{
	struct subject *s = arg;

	return s->ordered ? txm_tree_create(tx, &s->tree) : txm_map_create(tx, &s->map);
}

static int insert(struct txm_tx *tx, void *arg)
{
	const struct subject *s = arg;

	return s->ordered ? txm_tree_insert(tx, s->tree, &s->key, 8, &s->value, 8) :
			    txm_map_insert(tx, s->map, &s->key, 8, &s->value, 8);
}

static int get(struct txm_tx *tx, void *arg)
{
	struct subject *s = arg;

	return s->ordered ? txm_tree_get(tx, s->tree, &s->key, 8, &s->value, 8, NULL) :
			    txm_map_get(tx, s->map, &s->key, 8, &s->value, 8, NULL);
}

static int replace(struct txm_tx *tx, void *arg)
{
	const struct subject *s = arg;

	return s->ordered ? txm_tree_replace(tx, s->tree, &s->key, 8, &s->value, 8) :
			    txm_map_replace(tx, s->map, &s->key, 8, &s->value, 8);
}

static int destroy(struct txm_tx *tx, void *arg)
{
	struct subject *s = arg;

	return s->ordered ? txm_tree_destroy(tx, s->tree, &s->done) :
			    txm_map_destroy(tx, s->map, &s->done);
}

static int visit(struct txm_tx *tx, const struct txm_entry *entry, void *arg)
{
	struct scan *scan = arg;
	const uint64_t key = txm_load64(tx, entry->key), value = txm_load64(tx, entry->value);

	verify(key == scramble(value), "a scan met a key with another's value");
	if (scan->subject->ordered) {
		verify(!scan->after.count || be64toh(key) > be64toh(scan->after.cursor),
		       "a scan went out of order");
		scan->after.cursor = key;
	}
	scan->after.count++;
	scan->after.sum += value;
	return 0;
}

static int scan_some(struct txm_tx *tx, void *arg)
{
	struct scan *scan = arg;
	const struct txm_range range = {
		.from = &scan->before.cursor,
		.from_len = scan->before.count ? 8 : 0,
		.limit = SCAN_STEP,
		.flags = TXM_RANGE_AFTER,
	};
	struct txm_entry entry;
	int i, err = 0;

	scan->after = scan->before;
	if (scan->subject->ordered)
		return txm_tree_scan(tx, scan->subject->tree, &range, visit, scan);
	for (i = 0; !err && i < SCAN_STEP; i++)
		err = txm_map_next(tx, scan->subject->map, &scan->after.cursor, &entry) ?:
		      visit(tx, &entry, scan);
	return err == -ENOENT ? 0 : err;
}

/* Runs @body for @count of the entries, spread evenly, and returns the time for each. */
static uint64_t time_each(struct subject *s, txm_body_fn *body, uint64_t entries, uint64_t count)
{
	const uint64_t began = now_ns(), stride = entries / count;
	uint64_t i;

	for (i = 0; i < count * stride; i += stride) {
		s->key = scramble(i);
		s->value = body == get ? ~i : i;
		must(txm_atomically(s->region, body, s), "use the map");
		verify(s->value == i, "a key has another's value");
	}
	return (now_ns() - began) / count;
}

static uint64_t time_scan(const struct subject *s, uint64_t entries)
{
	const uint64_t began = now_ns();
	struct scan scan = { .subject = s };

	do {
		scan.before = scan.after;
		must(txm_atomically(s->region, scan_some, &scan), "scan");
	} while (scan.after.count > scan.before.count);
	verify(scan.after.count == entries && scan.after.sum == entries * (entries - 1) / 2,
	       "a scan did not meet each entry once");
	return (now_ns() - began) / entries;
}

static int count_entries(struct txm_tx *tx, void *arg)
{
	struct subject *s = arg;

	return s->ordered ? txm_tree_count(tx, s->tree, &s->value) :
			    txm_map_count(tx, s->map, &s->value);
}

/* Destroys the map, or enough of it for a figure. */
static uint64_t time_destroy(struct subject *s, uint64_t entries)
{
	const uint64_t began = now_ns();
	uint64_t left = entries;

	while (!s->done && entries - left <= SAMPLES) {
		must(txm_atomically(s->region, count_entries, s), "count the entries");
		left = s->value;
		must(txm_atomically(s->region, destroy, s), "destroy the map");
	}
	s->value = 0;
	if (!s->done)
		must(txm_atomically(s->region, count_entries, s), "count the entries");
	return (now_ns() - began) / (entries - s->value);
}

static void measure_size(bool ordered, uint64_t entries)
{
	const uint64_t samples = entries < SAMPLES ? entries : SAMPLES;
	struct subject s = { .ordered = ordered };
	struct txm_heap_report report;

	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.size = entries * BYTES_PER_ENTRY + (1 << 20)),
		      &s.region), "make a region");
	must(txm_atomically(s.region, create, &s), "make the map");
	printf("%9" PRIu64, entries);
	printf(" %8" PRIu64, time_each(&s, insert, entries, entries));
	printf(" %8" PRIu64, time_each(&s, get, entries, samples));
	printf(" %8" PRIu64, time_each(&s, replace, entries, samples));
	printf(" %8" PRIu64, time_scan(&s, entries));
	report = checked_heap(s.region);
	printf(" %8" PRIu64, time_destroy(&s, entries));
	printf(" %8.1f %8.1f\n", (double)(report.size - report.free) / (1 << 20),
	       (double)(report.size - report.free) / (double)entries);
	verify(checked_heap(s.region).objects <= (s.done ? 0 : report.objects - SAMPLES),
	       "destruction left objects behind");
	txm_close(s.region);
}

void measure_maps(bool ordered, uint64_t entries)
{
	printf("%9s %8s %8s %8s %8s %8s %8s %8s\n", "entries", "insert", "get", "replace", "scan",
	       "destroy", "MiB", "B/entry");
	measure_size(ordered, entries / 10);
	measure_size(ordered, entries);
	puts("Times are nanoseconds for each entry.");
}
