// SPDX-License-Identifier: MIT
/* txmem top: the rates of the counters. Regions are open only while they are sampled. */
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "region.h"
#include "visit.h"

#define CLEAR_SCREEN	"\033[H\033[J"

static uint64_t interval_ns = NS_PER_S;
static uint32_t count;

static const struct cli_option top_options[] = {
	{ "interval", 'i', "TIME", "between two samples (1s)", parse_seconds, &interval_ns,
	  NS_PER_MS, .max = 3600 * NS_PER_S },
	{ "count", 'n', "N", "stop after this many samples", parse_count, &count, 1,
	  .max = UINT32_MAX },
	{}
};

static const struct column top_columns[] = {
	{ "REGION", "name", AS_TEXT },
	{ "UNIT", "unit", AS_COUNT },
	{ "COMMITS/s", "commits_per_s", AS_COUNT },
	{ "ABORTS/s", "aborts_per_s", AS_COUNT },
	{ "READ-ABORTS/s", "read_aborts_per_s", AS_COUNT },
	{ "ABORTED", "aborted_percent", AS_PERCENT },
	{ "WAITS/s", "waits_per_s", AS_COUNT },
	{ "WAIT", "mean_wait_ns", AS_NS },
	{ "LAPSES", "lapses", AS_COUNT },
	{}
};

static json_int_t number(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

/* A sample has each region under its file's identity, since a name can pass to another. */
static void add_to_sample(const struct visit *visit, void *sample)
{
	char key[2 * NUMBER_SIZE];
	struct stat st;

	if (!visit->region || fstat(txm_fd(visit->region), &st))
		return;
	snprintf(key, sizeof(key), "%ju:%" PRIu64, (uintmax_t)st.st_dev,
		 identify_file(txm_fd(visit->region), &st));
	json_object_set_new(sample, key, describe_activity(visit->name, NULL, visit->region));
}

/* Gives @row the growth of a counter, and its rate. A new region had no counts before. */
static double add_change(json_t *row, const char *key, const json_t *before, const json_t *after,
			 double seconds)
{
	const json_int_t change = number(after, key) - number(before, key);
	char rate[NUMBER_SIZE];

	snprintf(rate, sizeof(rate), "%s_per_s", key);
	set_number(row, key, change);
	json_object_set_new(row, rate, json_real((double)change / seconds));
	return (double)change;
}

static void copy_field(json_t *to, const json_t *from, const char *key)
{
	json_object_set(to, key, json_object_get(from, key));
}

static json_t *compare_units(const json_t *before, const json_t *after, double seconds)
{
	json_t *rows = json_array(), *unit;
	size_t i;

	json_array_foreach(after, i, unit) {
		json_t *row = json_object();

		copy_field(row, unit, "unit");
		copy_field(row, unit, "node");
		add_change(row, "commits", json_array_get(before, i), unit, seconds);
		add_change(row, "aborts", json_array_get(before, i), unit, seconds);
		add_change(row, "waits", json_array_get(before, i), unit, seconds);
		json_array_append_new(rows, row);
	}
	return rows;
}

static json_t *compare(const json_t *before, const json_t *after, double seconds)
{
	const double waited = (double)(number(after, "wait_ns") - number(before, "wait_ns"));
	double commits, aborts, waits;
	json_t *row = json_object();

	copy_field(row, after, "name");
	copy_field(row, after, "name_hex");
	copy_field(row, after, "region");
	copy_field(row, after, "engine");
	copy_field(row, after, "contenders");
	commits = add_change(row, "commits", before, after, seconds);
	aborts = add_change(row, "aborts", before, after, seconds);
	aborts += add_change(row, "read_aborts", before, after, seconds);
	waits = add_change(row, "waits", before, after, seconds);
	add_change(row, "lapses", before, after, seconds);
	json_object_set_new(row, "aborted_percent",
			    json_real(aborts > 0 ? 100 * aborts / (aborts + commits) : 0));
	set_number(row, "mean_wait_ns", waits > 0 ? (uint64_t)(waited / waits) : 0);
	json_object_set_new(row, "per_unit",
			    compare_units(json_object_get(before, "per_unit"),
					  json_object_get(after, "per_unit"), seconds));
	return row;
}

static json_int_t activity(const json_t *row)
{
	return number(row, "commits") + number(row, "aborts") + number(row, "read_aborts");
}

/* The busiest region comes first. */
static json_t *compare_samples(const json_t *before, json_t *after, double seconds)
{
	json_t *rows = json_array(), *region, *row;
	const char *key;
	size_t i;

	json_object_foreach(after, key, region) {
		row = compare(json_object_get(before, key), region, seconds);
		for (i = json_array_size(rows); i; i--)
			if (activity(json_array_get(rows, i - 1)) >= activity(row))
				break;
		json_array_insert_new(rows, i, row);
	}
	return rows;
}

static void print_sample(const json_t *regions, bool first)
{
	json_t *rows = json_array(), *region, *unit;
	struct winsize screen;
	size_t i, j;

	json_array_foreach(regions, i, region) {
		json_array_append(rows, region);
		json_array_foreach(json_object_get(region, "per_unit"), j, unit) {
			copy_field(unit, region, "name");
			copy_field(unit, region, "name_hex");
			json_array_append(rows, unit);
		}
	}
	if (!count && !ioctl(STDOUT_FILENO, TIOCGWINSZ, &screen)) {
		fputs(CLEAR_SCREEN, stdout);
		while (screen.ws_row > 2 && json_array_size(rows) + 2 > screen.ws_row)
			json_array_remove(rows, json_array_size(rows) - 1);
	} else if (!first) {
		putchar('\n');
	}
	print_table(top_columns, rows);
	json_decref(rows);
}

static int top(char **operands)
{
	const struct timespec pause = { interval_ns / NS_PER_S, interval_ns % NS_PER_S };
	json_t *before = json_object(), *after, *regions;
	int status = visit_regions(operands, add_to_sample, before);
	uint64_t then = txm_deadline(0), now, done;

	for (done = 0; !status && (!count || done < count); done++) {
		nanosleep(&pause, NULL);
		after = json_object();
		status = visit_regions(operands, add_to_sample, after);
		now = txm_deadline(0);
		regions = compare_samples(before, after, (double)(now - then) / NS_PER_S);
		if (!want_json)
			print_sample(regions, !done);
		finish(json_pack("{sIso}", "interval_ns", (json_int_t)(now - then), "regions",
				 regions));
		flush_output();
		json_decref(before);
		before = after;
		then = now;
	}
	json_decref(before);
	return status;
}

const struct command top_command = {
	"top", "[REGION | DIRECTORY]...", "Watch commits, aborts and waits per region and unit",
	0, ANY_NUMBER, .options = { top_options }, .run = top,
};
