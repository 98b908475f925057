// SPDX-License-Identifier: MIT
/* The report of txmem contention: the tables of the tally, worst rows first. */
#include "places.h"
#include "tally.h"

struct section {
	const char *key;
	const char *title;
	enum table table;
	void (*describe)(json_t *object, const struct row *row);
	struct column columns[14];
};

void report_region(json_t *object, uint64_t region)
{
	const char *name = tally_region(region)->name;

	set_number(object, "region", region);
	if (name)
		set_text(object, "name", name);
	else
		json_object_set_new(object, "name", json_sprintf("#%" PRIu64, region));
}

static void describe_who(json_t *object, const char *role, const struct who *who)
{
	char key[32];

	snprintf(key, sizeof(key), "%spid", role);
	json_object_set_new(object, key, who->pid ? json_integer(who->pid) : json_null());
	snprintf(key, sizeof(key), "%sprocess", role);
	set_text(object, key, tally_process(who->pid)->name);
	snprintf(key, sizeof(key), "%slabel", role);
	set_text(object, key, who->pid ? who->label : NULL);
}

static void set_percent(json_t *object, const char *key, uint64_t part, uint64_t whole)
{
	const double percent = part ? 100.0 * (double)part / (double)whole : 0;

	json_object_set_new(object, key, json_real(percent));
}

static void describe_aborts(json_t *object, const struct row *row)
{
	set_number(object, "aborts", row->aborts);
	set_number(object, "read_aborts", row->read_aborts);
}

static void describe_totals(json_t *object, const struct row *row)
{
	set_number(object, "commits", row->commits);
	describe_aborts(object, row);
	set_percent(object, "aborted_percent", row->aborts, row->aborts + row->commits);
	set_number(object, "waits", row->waits);
	set_number(object, "wait_ns", row->wait_ns);
	set_number(object, "preemptions", row->preemptions);
	set_number(object, "claims", row->claims);
	set_number(object, "lapses", row->lapses);
	set_number(object, "laps", row->laps);
}

static void describe_spread(json_t *object, const char *name, const char *unit,
			    const struct histogram *histogram)
{
	static const struct {
		const char *name;
		unsigned int percent;
	} points[] = { { "p50", 50 }, { "p90", 90 }, { "p99", 99 }, { "max", 100 } };
	char key[32];
	size_t i;

	for (i = 0; i < ARRAY_SIZE(points); i++) {
		snprintf(key, sizeof(key), "%s_%s%s", name, points[i].name, unit);
		if (histogram->count)
			set_number(object, key, histogram_percentile(histogram, points[i].percent));
		else
			set_text(object, key, NULL);
	}
}

static void describe_label(json_t *object, const struct row *row)
{
	set_text(object, "label", row->key.who.label);
	describe_totals(object, row);
	describe_spread(object, "attempts", "", row->attempts);
	describe_spread(object, "latency", "_ns", row->latency);
}

static void describe_offset(json_t *object, const struct row *row)
{
	set_number(object, "offset", row->key.offset);
	set_number(object, "unit", row->unit);
	describe_aborts(object, row);
	set_percent(object, "share_percent", row->aborts, tally_region(row->key.region)->aborts);
	set_number(object, "waits", row->waits);
}

static void describe_conflict(json_t *object, const struct row *row)
{
	describe_who(object, "winner_", &row->key.other);
	describe_who(object, "", &row->key.who);
	describe_aborts(object, row);
}

static void describe_wait(json_t *object, const struct row *row)
{
	describe_who(object, "", &row->key.who);
	describe_who(object, "enemy_", &row->key.other);
	set_number(object, "waits", row->waits);
	set_number(object, "wait_ns", row->wait_ns);
	set_number(object, "max_wait_ns", row->max_wait_ns);
}

static const struct section sections[] = {
	{ "regions", "Regions", BY_REGION, describe_totals, {
		{ "REGION", "name", AS_TEXT },
		{ "COMMITS", "commits", AS_COUNT },
		{ "ABORTS", "aborts", AS_COUNT },
		{ "IN-READS", "read_aborts", AS_COUNT },
		{ "ABORTED", "aborted_percent", AS_PERCENT },
		{ "WAITS", "waits", AS_COUNT },
		{ "WAITED", "wait_ns", AS_NS },
		{ "PREEMPTED", "preemptions", AS_COUNT },
		{ "LAPSES", "lapses", AS_COUNT },
		{ "LAPS", "laps", AS_COUNT },
	} },
	{ "offsets", "Hottest offsets", BY_OFFSET, describe_offset, {
		{ "REGION", "name", AS_TEXT },
		{ "OFFSET", "offset", AS_HEX },
		{ "UNIT", "unit", AS_COUNT },
		{ "ABORTS", "aborts", AS_COUNT },
		{ "SHARE", "share_percent", AS_PERCENT },
		{ "WAITS", "waits", AS_COUNT },
		{ "PLACE", "place", AS_TEXT },
		{ "NAME", "place_name", AS_TEXT },
		{ "PART", "place_part", AS_TEXT },
		{ "AT", "place_offset", AS_HEX },
		{ "KEY", "key", AS_TEXT },
	} },
	{ "conflicts", "Who aborts whom", BY_CONFLICT, describe_conflict, {
		{ "REGION", "name", AS_TEXT },
		{ "WINNER", "winner_process", AS_TEXT },
		{ "PID", "winner_pid", AS_COUNT },
		{ "LABEL", "winner_label", AS_TEXT },
		{ "LOSER", "process", AS_TEXT },
		{ "PID", "pid", AS_COUNT },
		{ "LABEL", "label", AS_TEXT },
		{ "ABORTS", "aborts", AS_COUNT },
	} },
	{ "waits", "Who waits for whom", BY_WAIT, describe_wait, {
		{ "REGION", "name", AS_TEXT },
		{ "WAITER", "process", AS_TEXT },
		{ "PID", "pid", AS_COUNT },
		{ "LABEL", "label", AS_TEXT },
		{ "ENEMY", "enemy_process", AS_TEXT },
		{ "PID", "enemy_pid", AS_COUNT },
		{ "LABEL", "enemy_label", AS_TEXT },
		{ "WAITS", "waits", AS_COUNT },
		{ "TOTAL", "wait_ns", AS_NS },
		{ "MAX", "max_wait_ns", AS_NS },
	} },
	{ "transactions", "Transactions", BY_LABEL, describe_label, {
		{ "REGION", "name", AS_TEXT },
		{ "LABEL", "label", AS_TEXT },
		{ "COMMITS", "commits", AS_COUNT },
		{ "ABORTS", "aborts", AS_COUNT },
		{ "ATTEMPTS:p50", "attempts_p50", AS_COUNT },
		{ "p99", "attempts_p99", AS_COUNT },
		{ "max", "attempts_max", AS_COUNT },
		{ "LATENCY:p50", "latency_p50_ns", AS_NS },
		{ "p90", "latency_p90_ns", AS_NS },
		{ "p99", "latency_p99_ns", AS_NS },
		{ "max", "latency_max_ns", AS_NS },
	} },
};

static int descending(uint64_t a, uint64_t b)
{
	return (a < b) - (a > b);
}

static int worst_first(const void *left, const void *right)
{
	const struct row *a = *(struct row *const *)left, *b = *(struct row *const *)right;

	return descending(a->aborts, b->aborts) ?: descending(a->wait_ns, b->wait_ns) ?:
	       descending(a->waits, b->waits) ?: descending(a->commits, b->commits) ?:
	       descending(b->key.offset, a->key.offset) ?: memcmp(&a->key, &b->key, sizeof(a->key));
}

json_t *report_build(uint64_t duration_ns, uint64_t events, uint64_t lost, size_t limit)
{
	json_t *report = json_object(), *omitted = json_object();
	const struct section *section;
	size_t count, i;

	set_number(report, "duration_ns", duration_ns);
	set_number(report, "events", events);
	set_number(report, "lost_events", lost);
	for (section = sections; section < sections + ARRAY_SIZE(sections); section++) {
		struct row **rows = tally_rows(section->table, &count);
		json_t *list = json_array();

		if (count)
			qsort(rows, count, sizeof(void *), worst_first);
		for (i = 0; i < MIN(count, limit); i++) {
			json_t *object = json_object();

			report_region(object, rows[i]->key.region);
			section->describe(object, rows[i]);
			json_array_append_new(list, object);
		}
		json_object_set_new(report, section->key, list);
		set_number(omitted, section->key, count - i);
	}
	places_describe(json_object_get(report, "offsets"));
	json_object_set_new(report, "omitted", omitted);
	return report;
}

void report_print(const json_t *report)
{
	const json_int_t lost = json_integer_value(json_object_get(report, "lost_events"));
	const json_t *omitted = json_object_get(report, "omitted");
	const struct section *section;
	char duration[NUMBER_SIZE];

	format_number(duration, json_integer_value(json_object_get(report, "duration_ns")), AS_NS);
	printf("%lld events in %s, %lld lost%s\n",
	       json_integer_value(json_object_get(report, "events")), duration, lost,
	       lost ? ": the counts are too low; try a larger --buffer, or --region" : "");
	for (section = sections; section < sections + ARRAY_SIZE(sections); section++) {
		const json_int_t more = json_integer_value(json_object_get(omitted, section->key));
		json_t *rows = json_object_get(report, section->key);

		if (!json_array_size(rows))
			continue;
		rows = allocated(json_deep_copy(rows));
		places_mark_cuts(rows);
		printf("\n%s\n", section->title);
		print_table(section->columns, rows);
		json_decref(rows);
		if (more)
			printf("and %lld more\n", more);
	}
}
