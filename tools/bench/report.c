// SPDX-License-Identifier: MIT
/* The results as tables and as JSON. All text in them is the program's own. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "report.h"

static int compare(const void *a, const void *b)
{
	const double x = *(const double *)a, y = *(const double *)b;

	return (x > y) - (x < y);
}

double median(double *values, unsigned int count)
{
	qsort(values, count, sizeof(*values), compare);
	return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

struct spread {
	double low, median, high;
};

static struct spread spread_of(const struct report *report, const struct row *row,
			       enum metric metric)
{
	double values[MAX_ROUNDS] = {}, middle;

	for (unsigned int i = 0; i < report->nr_rounds; i++)
		values[i] = row->rounds[i][metric];
	middle = median(values, report->nr_rounds);
	return (struct spread){ values[0], middle, values[report->nr_rounds - 1] };
}

double row_median(const struct report *report, const struct row *row, enum metric metric)
{
	return spread_of(report, row, metric).median;
}

static double empty_ioctl(const struct report *report)
{
	double values[MAX_ROUNDS];

	memcpy(values, report->empty_ioctl, sizeof(values));
	return median(values, report->nr_rounds);
}

static bool met(const struct verdict *v)
{
	return v->bound == AT_LEAST ? v->measured >= v->target : v->measured <= v->target;
}

/* The rows from @first on, which are one workload's. */
void print_rows(const struct report *report, size_t first)
{
	const struct row *row = &report->rows[first];

	printf("\n%s: %s\n", row->workload->name, row->workload->description);
	printf("%-14s %5s %12s %7s %7s %7s %9s %9s %10s %8s\n", "", "procs",
	       report->instructions ? "instr/op" : "ops/s", "spread", "aborts", "ioctls",
	       "p50", "p99", "max", "slowest");
	for (; row < report->rows + report->nr_rows; row++) {
		const struct spread rate = spread_of(report, row, METRIC_RATE);

		printf("%-14s %5u %12.0f %6.0f%% %7.3f %7.3f %9.0f %9.0f %10.0f %8.2f\n",
		       row->peer->name, row->procs,
		       report->instructions ? 1e9 / rate.median : rate.median,
		       100 * (rate.high - rate.low) / rate.median,
		       row_median(report, row, METRIC_ABORTS),
		       row_median(report, row, METRIC_IOCTLS),
		       row_median(report, row, METRIC_P50), row_median(report, row, METRIC_P99),
		       spread_of(report, row, METRIC_MAX).high,
		       row_median(report, row, METRIC_FAIRNESS));
	}
	(void)fflush(stdout);
}

void print_verdict(const struct verdict *v)
{
	printf("%-44s %9.3f %3s %6.2f  %s\n", v->name, v->measured,
	       v->bound == AT_LEAST ? ">=" : "<=", v->target, met(v) ? "met" : "MISSED");
}

void print_summary(const struct report *report)
{
	const char *unit = report->instructions ? "instructions" : "ns";
	struct verdict verdicts[MAX_VERDICTS];
	const size_t count = judge(report, verdicts);

	printf("\nMedians of %u rounds of %u ms. The spread is the range over the median.\n",
	       report->nr_rounds, report->duration_ms);
	printf("Aborts and ioctls are per operation; latencies are sampled, in %s.\n", unit);
	printf("An empty ioctl takes %.0f %s.\n", empty_ioctl(report), unit);
	if (report->instructions)
		puts("The emulator counts a \"rep movsb\" once for each byte, which makes\n"
		     "the figures for values of 20 KB and more, and for the mix, worthless.");
	if (modelled)
		puts("This is a model: the library over the module's core, in threads.\n"
		     "Each call makes an empty ioctl and copies its logs. It leaves out the\n"
		     "checks of user memory, the arbiter, the workers and the scheduler.");

	printf("\n%-14s %-24s %s\n", "", "after a kill", "during a stop");
	for (const struct peer *peer = peers; peer < peers + nr_peers; peer++)
		printf("%-14s %-24s %s\n", peer->name, peer->after_kill, peer->during_stop);

	printf("\n%-44s %9s %10s\n", "target", "measured", "bound");
	for (const struct verdict *v = verdicts; v < verdicts + count; v++)
		print_verdict(v);
}

static void write_row(const struct report *report, const struct row *row, FILE *out)
{
	static const char *const names[NR_METRICS] = {
		"ops_per_second", "aborts_per_op", "ioctls_per_op", "p50", "p99", "max",
		"slowest_over_mean",
	};

	(void)fprintf(out, "{\"workload\": \"%s\", \"peer\": \"%s\", \"procs\": %u",
		      row->workload->name, row->peer->name, row->procs);
	for (int metric = 0; metric < NR_METRICS; metric++) {
		const struct spread s = spread_of(report, row, metric);

		(void)fprintf(out, ", \"%s\": {\"low\": %.6g, \"median\": %.6g, \"high\": %.6g}",
			      names[metric], s.low, s.median, s.high);
	}
	(void)fputc('}', out);
}

void write_json(const struct report *report, FILE *out)
{
	struct verdict verdicts[MAX_VERDICTS];
	const size_t count = judge(report, verdicts);

	(void)fprintf(out, "{\n\"clock\": \"%s\", \"cpus\": %ld, \"rounds\": %u, \"ms\": %u,\n",
		      report->instructions ? "instructions" : "ns", sysconf(_SC_NPROCESSORS_ONLN),
		      report->nr_rounds, report->duration_ms);
	(void)fprintf(out, "\"model\": %s,\n", modelled ? "true" : "false");
	(void)fprintf(out, "\"empty_ioctl\": %.1f,\n\"peers\": [", empty_ioctl(report));
	for (size_t i = 0; i < nr_peers; i++)
		(void)fprintf(out, "%s\n{\"name\": \"%s\", \"kill\": \"%s\", \"stop\": \"%s\"}",
			      i ? "," : "", peers[i].name, peers[i].after_kill,
			      peers[i].during_stop);
	(void)fputs("],\n\"targets\": [", out);
	for (const struct verdict *v = verdicts; v < verdicts + count; v++)
		(void)fprintf(out,
			      "%s\n{\"name\": \"%s\", \"%s\": %g, \"measured\": %.4g, \"met\": %s}",
			      v > verdicts ? "," : "", v->name,
			      v->bound == AT_LEAST ? "at_least" : "at_most", v->target, v->measured,
			      met(v) ? "true" : "false");
	(void)fputs("],\n\"results\": [", out);
	for (size_t i = 0; i < report->nr_rows; i++) {
		(void)fputs(i ? ",\n" : "\n", out);
		write_row(report, &report->rows[i], out);
	}
	(void)fputs("]\n}\n", out);
}
