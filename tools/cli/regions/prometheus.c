// SPDX-License-Identifier: MIT
/* The text format that Prometheus scrapes. */
#include "metrics.h"

/* Lists of families end with an empty one. A name that ends in _total is a counter's. */
struct family {
	const char *name;
	const char *key;
	const char *help;
};

static const struct family region_families[] = {
	{ "region_readable", "readable", "Whether the region could be opened and read." },
	{ "region_size_bytes", "size", "The size of the root and the heap." },
	{ "region_max_size_bytes", "max_size", "The most that the region may grow to." },
	{ "region_memory_bytes", "memory", "The memory that the region takes in all." },
	{ "region_history_bytes", "history", "The room for overwritten data that readers need." },
	{ "region_kept", "kept", "Whether txmem save takes the region." },
	{ "region_sealed", "sealed", "Whether the region refuses writes." },
	{ "region_saved_timestamp_seconds", "saved_time",
	  "The time up to which the region's commits are in the store." },
	{ "region_synced_timestamp_seconds", "synced_time",
	  "The time up to which the region's commits are in its own journal." },
	{ "region_journal_bytes", "journal_bytes", "The size of the region's own journal." },
	{ "region_issued_total", "issued", "Commit IDs that were taken." },
	{ "region_retired_total", "retired", "Commit IDs that have retired." },
	{ "region_commits_total", "commits", "Writing commits that passed." },
	{ "region_aborts_total", "aborts", "Writing commits that failed validation." },
	{ "region_read_aborts_total", "read_aborts", "Attempts that aborted while they read." },
	{ "region_laps_total", "laps", "Readers that fell out of history." },
	{ "region_validations_total", "validations", "Commits that wrote nothing." },
	{ "region_waits_total", "waits", "Times that a commit waited for a contender." },
	{ "region_wait_seconds_total", "wait_ns", "The time that commits waited for contenders." },
	{ "region_attempts_total", "attempts", "Protected attempts that began." },
	{ "region_preemptions_total", "preemptions", "Times that a contender overruled another." },
	{ "region_claims_total", "claims", "Claims of the whole region." },
	{ "region_lapses_total", "lapses", "Protections lost to the lease or turnaround time." },
	{ "region_wakeups_total", "wakeups", "Waiters that were woken." },
	{ "region_turns_total", "turns", "Waiters that were woken one at a time." },
	{ "region_turn_lapses_total", "turn_lapses", "Turns that took a whole lease." },
	{ "region_contenders", "contenders", "Transactions that are protected now." },
	{ "region_contexts", "contexts", "Contexts that are open now." },
	{ "region_watchers", "watchers", "Contexts that wait for a change now." },
	{ "region_rings", "rings", "Rings that are open now." },
	{ "heap_readable", "heap_readable", "Whether the heap and all its caches could be read." },
	{ "heap_size_bytes", "heap_size", "The size of the heap." },
	{ "heap_used_bytes", "heap_used", "The part of the heap in use, with its overhead." },
	{ "heap_free_bytes", "heap_free", "The part of the heap that is free." },
	{}
};

static const struct family unit_families[] = {
	{ "unit_commits_total", "commits", "Passing commits that the unit took part in." },
	{ "unit_aborts_total", "aborts", "The unit's votes against a commit." },
	{ "unit_waits_total", "waits", "Waits for one of the unit's lines." },
	{ "unit_speculations_total", "speculations", "Read logs that the unit validated early." },
	{ "unit_hazards_total", "hazards", "Read logs that the unit had to validate again." },
	{ "unit_worker_steps_total", "worker_steps", "Steps that the unit's worker ran." },
	{ "unit_rescue_steps_total", "rescue_steps",
	  "Steps that a waiter ran for the worker, or commits finished for a dead writer." },
	{ "unit_adds_total", "adds", "Adds that the unit has written." },
	{ "unit_recorded_bytes_total", "recorded", "Data that the unit has added to its history." },
	{}
};

static const struct family cache_families[] = {
	{ "cache_budget_bytes", "budget", "The most that the cache may hold." },
	{ "cache_entries", "entries", "Entries, with the expired ones that are not yet removed." },
	{ "cache_bytes", "bytes", "The size of the keys and values in the cache." },
	{ "cache_hits_total", "hits", "Lookups that found their key." },
	{ "cache_misses_total", "misses", "Lookups that did not find their key." },
	{ "cache_evictions_total", "evictions", "Entries that were removed to make room." },
	{ "cache_expirations_total", "expirations", "Expired entries that were removed." },
	{}
};

static bool ends_in(const char *text, const char *end)
{
	return strlen(text) >= strlen(end) && !strcmp(text + strlen(text) - strlen(end), end);
}

/* The format has an escape for a newline, but for no other control character. */
static bool is_control(unsigned char byte)
{
	return (byte < ' ' && byte != '\n') || byte == 0x7f;
}

/*
 * A name that is not UTF-8 or has a control character gets \xNN. Another name may be spelt like
 * that, and two equal series would spoil the scrape. So a second label then has its exact bytes.
 */
static void print_name(const char *label, const json_t *object)
{
	char *name = get_text(object, "name");
	bool is_odd = json_object_get(object, "name_hex");
	const unsigned char *at;

	for (at = (unsigned char *)name; *at; at++)
		is_odd |= is_control(*at);
	printf("%s=\"", label);
	for (at = (unsigned char *)name; *at; at++) {
		if (is_odd && (is_control(*at) || *at >= 0x80))
			printf("\\\\x%02x", *at);
		else if (strchr("\\\"\n", *at))
			printf("\\%c", *at == '\n' ? 'n' : *at);
		else
			putchar(*at);
	}
	if (is_odd) {
		printf("\",%s_hex=\"", label);
		for (at = (unsigned char *)name; *at; at++)
			printf("%02x", *at);
	}
	putchar('"');
	free(name);
}

/* @object is the region, or one of its units or caches. A family without samples is left out. */
static void print_sample(const struct family *family, const json_t *region, const json_t *object)
{
	const json_t *value = json_object_get(object, family->key);
	const unsigned long long number = json_is_true(value) ? 1 : json_integer_value(value);
	static const struct family *announced;

	if (!value)
		return;
	if (family != announced)
		printf("# HELP txmem_%s %s\n# TYPE txmem_%s %s\n", family->name, family->help,
		       family->name, ends_in(family->name, "_total") ? "counter" : "gauge");
	announced = family;

	printf("txmem_%s{", family->name);
	print_name("region", region);
	if (json_object_get(object, "unit")) {
		printf(",unit=\"%" PRIu64 "\"", get_number(object, "unit"));
	} else if (object != region) {
		putchar(',');
		print_name("cache", object);
	}
	if (ends_in(family->key, "_ns"))
		printf("} %llu.%09llu\n", number / NS_PER_S, number % NS_PER_S);
	else
		printf("} %llu\n", number);
}

/* The samples are those of the regions, or of the elements of each one's array @part. */
static void print_families(const struct family *family, const json_t *regions, const char *part)
{
	const json_t *region, *element;
	size_t i, j;

	for (; family->name; family++) {
		json_array_foreach(regions, i, region) {
			if (!part) {
				print_sample(family, region, region);
				continue;
			}
			json_array_foreach(json_object_get(region, part), j, element)
				print_sample(family, region, element);
		}
	}
}

void print_prometheus(const json_t *regions)
{
	print_families(region_families, regions, NULL);
	print_families(unit_families, regions, "per_unit");
	print_families(cache_families, regions, "caches");
}
