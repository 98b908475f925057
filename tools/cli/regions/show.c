// SPDX-License-Identifier: MIT
/* txmem ls and stat. */
#include "../keep/store.h"
#include "holders.h"
#include "metrics.h"
#include "region.h"
#include "visit.h"

static bool long_form, with_engine, nameless, orphaned, prometheus;

static const struct cli_option ls_options[] = {
	{ "long", 'l', NULL, "also show growth, kept, sealed, saved and engine", parse_switch,
	  .to = &long_form },
	{ "nameless", 0, NULL, "those without a name, and who holds them", parse_switch,
	  .to = &nameless },
	{ "orphaned", 0, NULL, "those whose owner is gone, or that nobody has open", parse_switch,
	  .to = &orphaned },
	{}
};

static const struct cli_option stat_options[] = {
	{ "prometheus", 0, NULL, "print metrics for Prometheus; without REGION, of all regions",
	  parse_switch, .to = &prometheus },
	{}
};

#define LONG_COLUMNS	4	/* those before the last */

static struct column ls_columns[] = {
	{ "NAME", "name", AS_TEXT },
	{ "MODE", "mode", AS_TEXT },
	{ "OWNER", "owner", AS_TEXT },
	{ "SIZE", "size", AS_SIZE },
	{ "MAX", "max_size", AS_SIZE },
	{ "UNITS", "units", AS_COUNT },
	{ "POLICY", "policy", AS_TEXT },
	{ "COMMITS", "commits", AS_COUNT },
	{ "GROWTH", "growth", AS_TEXT },
	{ "KEPT", "kept", AS_TEXT },
	{ "SEALED", "sealed", AS_TEXT },
	{ "SAVED", "saved", AS_TEXT },
	{ "ENGINE", "engine", AS_TEXT },
	{}
};

static const struct column stat_fields[] = {
	{ "name", "name", AS_TEXT },
	{ "region", "region", AS_COUNT },
	{ "engine", "engine", AS_TEXT },
	{ "owner", "owner", AS_TEXT },
	{ "mode", "mode", AS_TEXT },
	{ "kept", "kept", AS_TEXT },
	{ "saved", "saved", AS_TEXT },
	{ "saved-in", "saved_in", AS_TEXT },
	{ "sealed", "sealed", AS_TEXT },
	{ "replaced", "replaced", AS_TEXT },
	{ "size", "size", AS_SIZE },
	{ "max-size", "max_size", AS_SIZE },
	{ "growth", "growth", AS_TEXT },
	{ "root-size", "root_size", AS_SIZE },
	{ "heap-used", "heap_used", AS_SIZE },
	{ "heap-free", "heap_free", AS_SIZE },
	{ "memory", "memory", AS_SIZE },
	{ "base", "base", AS_HEX },
	{ "weak", "weak", AS_TEXT },
	{ "units", "units", AS_COUNT },
	{ "stripe", "stripe", AS_SIZE },
	{ "history", "history", AS_SIZE },
	{ "history-setting", "history_setting", AS_SIZE },
	{ "policy", "policy", AS_TEXT },
	{ "dispatch", "dispatch", AS_TEXT },
	{ "visible-after", "visible_after", AS_COUNT },
	{ "lease", "lease_us", AS_US },
	{ "turnaround", "turnaround_us", AS_US },
	{ "readers", "readers", AS_TEXT },
	{ "issued", "issued", AS_COUNT },
	{ "retired", "retired", AS_COUNT },
	{ "commits", "commits", AS_COUNT },
	{ "aborts", "aborts", AS_COUNT },
	{ "read-aborts", "read_aborts", AS_COUNT },
	{ "laps", "laps", AS_COUNT },
	{ "validations", "validations", AS_COUNT },
	{ "waits", "waits", AS_COUNT },
	{ "wait-time", "wait_ns", AS_NS },
	{ "attempts", "attempts", AS_COUNT },
	{ "preemptions", "preemptions", AS_COUNT },
	{ "claims", "claims", AS_COUNT },
	{ "lapses", "lapses", AS_COUNT },
	{ "wakeups", "wakeups", AS_COUNT },
	{ "turns", "turns", AS_COUNT },
	{ "turn-lapses", "turn_lapses", AS_COUNT },
	{ "contenders", "contenders", AS_COUNT },
	{ "contexts", "contexts", AS_COUNT },
	{ "watchers", "watchers", AS_COUNT },
	{ "rings", "rings", AS_COUNT },
	{}
};

static const struct column journal_fields[] = {
	{ "journal", "journal", AS_TEXT },
	{ "journal-size", "journal_bytes", AS_SIZE },
	{ "synced", "synced", AS_TEXT },
	{ "journal-error", "journal_error", AS_TEXT },
	{}
};

static const struct column unit_columns[] = {
	{ "UNIT", "unit", AS_COUNT },
	{ "NODE", "node", AS_COUNT },
	{ "COMMITS", "commits", AS_COUNT },
	{ "ABORTS", "aborts", AS_COUNT },
	{ "WAITS", "waits", AS_COUNT },
	{ "SPECULATIONS", "speculations", AS_COUNT },
	{ "HAZARDS", "hazards", AS_COUNT },
	{ "WORKER", "worker_steps", AS_COUNT },
	{ "RESCUE", "rescue_steps", AS_COUNT },
	{ "ADDS", "adds", AS_COUNT },
	{ "RECORDED", "recorded", AS_SIZE },
	{}
};

static void note_trouble(json_t *row, const struct visit *visit)
{
	char *twin;

	if (visit->err && visit->err != -EACCES) {
		set_text(row, "error", txm_strerror(visit->err));
		region_error(visit->name, visit->err);
	}
	twin = twin_of(visit->path);
	if (twin) {
		set_text(row, "twin", twin);
		complain("%s: the other engine has a region of this name too, %s", visit->name,
			 twin);
	}
	free(twin);
}

static void add_region(const struct visit *visit, void *rows)
{
	json_t *row = describe_region(visit->name, visit->path, visit->region);
	const char *growth = json_string_value(json_object_get(row, "growth"));

	note_trouble(row, visit);
	describe_save(row, visit->path);
	with_engine |= engine_at(visit->path) == TXM_ENGINE_EMBEDDED;
	long_form |= json_is_true(json_object_get(row, "kept")) ||
		     json_is_true(json_object_get(row, "sealed")) ||
		     (growth && !strcmp(growth, "auto"));
	json_array_append_new(rows, row);
}

static int ls_mount(char **operands)
{
	char *directory;
	int status;

	if (nameless && orphaned)
		fail_usage("--nameless and --orphaned exclude each other");
	if (*operands && operands[1])
		fail_usage("unexpected operand '%s': give one directory of the mount", operands[1]);
	directory = *operands ? region_path(*operands) : NULL;
	status = nameless ? list_nameless(directory) : list_orphaned(directory);
	free(directory);
	return status;
}

/* Scripts count the columns, so a machine that has only the module's regions shows no new one. */
static void choose_columns(void)
{
	struct column *engine = &ls_columns[ARRAY_SIZE(ls_columns) - 2];

	if (!with_engine)
		engine->key = NULL;
	if (!long_form)
		memcpy(engine - LONG_COLUMNS, engine, 2 * sizeof(*engine));
}

static int ls(char **operands)
{
	json_t *rows;
	int status;

	if (nameless || orphaned)
		return ls_mount(operands);
	rows = json_array();
	with_engine = long_form;
	status = visit_regions(operands, add_region, rows);
	choose_columns();
	if (!want_json && (json_array_size(rows) || !status))
		print_table(ls_columns, rows);
	finish(rows);
	return status;
}

static int stat_region(char **operands)
{
	struct txm_region *region = open_region(*operands, O_RDONLY);
	json_t *description = describe_region(*operands, NULL, region);
	char *path = region_path(*operands);

	txm_close(region);
	describe_save(description, path);
	free(path);
	if (!want_json) {
		print_fields(stat_fields, description);
		if (json_object_get(description, "journal"))
			print_fields(journal_fields, description);
		putchar('\n');
		print_table(unit_columns, json_object_get(description, "per_unit"));
	}
	return finish(description);
}

static int show_stat(char **operands)
{
	if (prometheus && want_json)
		fail_usage("--prometheus and --json exclude each other");
	if (!prometheus && !*operands)
		fail_usage("stat needs REGION");
	return prometheus ? print_metrics(operands) : stat_region(operands);
}

const struct command ls_command = {
	"ls", "[REGION | DIRECTORY]...", "List regions", 0, ANY_NUMBER,
	.options = { ls_options, store_options }, .run = ls,
};

const struct command stat_command = {
	"stat", "[REGION]", "Show a region's settings and counters", 0, 1,
	.options = { stat_options, store_options }, .run = show_stat,
};
