// SPDX-License-Identifier: MIT
/* txmem beside its peers, in interleaved rounds. */
#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "report.h"

static const char *const proc_counts[] = { "1", "2", "4", "8", "16" };

struct selection {
	const char *workloads;
	const char *peers;
	const char *procs;
};

/* No list has everything. */
static bool listed(const char *list, const char *name)
{
	for (const char *item = list; item; item = strchr(item, ',') ? strchr(item, ',') + 1 : NULL)
		if (strcspn(item, ",") == strlen(name) && !strncmp(item, name, strlen(name)))
			return true;
	return !list;
}

/* @names are the first members of @count structures that are @stride bytes apart. */
static const char *checked_list(const char *list, const void *names, size_t count, size_t stride)
{
	size_t items = 1;

	for (const char *c = list; *c; c++)
		items += *c == ',';
	for (size_t i = 0; i < count; i++)
		items -= listed(list, *(const char *const *)((const char *)names + i * stride));
	if (items)
		die("'%s' has an unknown or repeated item; see --help and --list", list);
	return list;
}

static void list_all(void)
{
	puts("Workloads:");
	for (size_t i = 0; i < nr_workloads; i++)
		printf("  %-12s %s\n", workloads[i].name, workloads[i].description);
	puts("Peers:");
	for (size_t i = 0; i < nr_peers; i++)
		printf("  %s\n", peers[i].name);
}

static bool needs_module(const struct peer *peer)
{
	return peer->policy == TXM_POLICY_POLKA || peer->dispatch == TXM_DISPATCH_WORKERS;
}

static void add_rows(struct report *report, const struct workload *workload,
		     const struct peer *peer, const struct selection *only)
{
	if (!listed(only->peers, peer->name) || (peer->path != PATH_PLAIN && !workload->transfers))
		return;
	if (workload->shape.bytes ? !peer->main : peer->lends)
		return;
	/* Its ordered map has no strings. */
	if (peer->ops == &mutex_ops && workload->shape.bytes && workload->shape.ordered_keys)
		return;
	/* One that is asked for by name fails, and the library says why. */
	if (is_embedded() && !only->peers && needs_module(peer))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(proc_counts); i++) {
		const unsigned int procs = parse_count(proc_counts[i], 1, MAX_PROCS);

		if (listed(only->procs, proc_counts[i]) && procs <= (workload->max_procs ?: procs))
			report->rows[report->nr_rows++] =
				(struct row){ .workload = workload, .peer = peer, .procs = procs };
	}
}

/* Sixteen processes need longer to get several time slices each. */
static uint64_t run_length(const struct report *report, const struct row *row)
{
	return report->duration_ms * 1000000ULL * (row->procs == MAX_PROCS ? 4 : 1);
}

/* Every round visits every row, so that a slow spell of the machine hits all peers. */
static void run_workload(struct report *report, const struct workload *workload,
			 const struct selection *only)
{
	struct subject *subjects = private_memory(nr_peers * sizeof(*subjects));
	const size_t first = report->nr_rows;
	struct row *rows = &report->rows[first];

	for (size_t i = 0; i < nr_peers; i++) {
		subjects[i] = (struct subject){ .workload = workload, .peer = &peers[i] };
		add_rows(report, workload, &peers[i], only);
	}
	for (unsigned int round = 0; round < report->nr_rounds; round++)
		for (struct row *row = rows; row < report->rows + report->nr_rows; row++)
			subject_run(&subjects[row->peer - peers], row->procs,
				    run_length(report, row), row->rounds[round]);
	for (size_t i = 0; i < nr_peers; i++)
		subject_close(&subjects[i]);
	free(subjects);
	if (report->nr_rows > first)
		print_rows(report, first);
}

static bool parse(int argc, char **argv, struct report *report, struct selection *only,
		  FILE **json)
{
	static const struct option options[] = {
		{ "workloads", required_argument, NULL, 'w' },
		{ "peers", required_argument, NULL, 'p' },
		{ "procs", required_argument, NULL, 'n' },
		{ "rounds", required_argument, NULL, 'r' },
		{ "ms", required_argument, NULL, 'm' },
		{ "instructions", no_argument, NULL, 'i' },
		{ "json", required_argument, NULL, 'j' },
		{ "list", no_argument, NULL, 'l' },
		{}
	};
	const char *path = NULL;
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		switch (option) {
		case 'w':
			only->workloads = checked_list(optarg, workloads, nr_workloads,
						       sizeof(*workloads));
			break;
		case 'p':
			only->peers = checked_list(optarg, peers, nr_peers, sizeof(*peers));
			break;
		case 'n':
			only->procs = checked_list(optarg, proc_counts, ARRAY_SIZE(proc_counts),
						   sizeof(*proc_counts));
			break;
		case 'r':
			report->nr_rounds = parse_count(optarg, 1, MAX_ROUNDS);
			break;
		case 'm':
			report->duration_ms = parse_count(optarg, 1, 60000);
			break;
		case 'i':
			report->instructions = true;
			break;
		case 'j':
			path = optarg;
			break;
		case 'l':
			list_all();
			exit(0);
		default:
			return false;
		}
	}
	if (optind < argc)
		die("unexpected argument '%s'; see --help", argv[optind]);
	*json = path ? fopen(path, "we") : NULL;
	if (path && !*json)
		die("%s: %m", path);
	return true;
}

static void measure_baselines(struct report *report)
{
	report->memory_overhead = measure_memory_overhead();
	for (unsigned int round = 0; round < report->nr_rounds; round++)
		report->empty_ioctl[round] = measure_empty_ioctl(report->duration_ms * 1000000ULL);
}

bool compare_peers(int argc, char **argv)
{
	struct report report = { .nr_rounds = 5, .duration_ms = 100 };
	struct selection only = {};
	FILE *json;

	if (!parse(argc, argv, &report, &only, &json))
		return false;
	report.rows = private_memory(nr_workloads * nr_peers * ARRAY_SIZE(proc_counts) *
				     sizeof(*report.rows));
	print_setting();
	if (!is_embedded())
		measure_baselines(&report);
	else if (!only.peers || !only.workloads)
		puts("It leaves out what needs the module: Polka, workers and separate units.");
	for (const struct workload *w = workloads; w < workloads + nr_workloads; w++)
		if (listed(only.workloads, w->name) &&
		    (only.workloads || !w->shape.two_units || !is_embedded()))
			run_workload(&report, w, &only);

	print_summary(&report);
	if (json) {
		write_json(&report, json);
		if (fclose(json))
			die("cannot write the JSON: %m");
	}
	free(report.rows);
	return true;
}
