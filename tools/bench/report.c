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

double median_ratio(const struct row *row, const struct row *over, enum metric metric,
		    unsigned int nr_rounds)
{
	double ratios[MAX_ROUNDS];

	for (unsigned int i = 0; i < nr_rounds; i++)
		ratios[i] = row->rounds[i][metric] / (over ? over->rounds[i][metric] : 1);
	return median(ratios, nr_rounds);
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

/* The script "native" knows these lines by their last word. */
void print_verdict(const struct verdict *v)
{
	printf("%-56s %9.3f ", v->name, v->measured);
	if (v->bound == UNBOUNDED)
		printf("%10s  untargeted\n", "");
	else
		printf("%3s %6.2f  %s\n", v->bound == AT_LEAST ? ">=" : "<=", v->target,
		       met(v) ? "met" : "MISSED");
}

static const char *during_stop(const struct peer *peer)
{
	return peer->ops == &txmem_ops && is_embedded() ? "writers wait, if it is in its commit" :
							  peer->during_stop;
}

static bool took_part(const struct report *report, const struct peer *peer)
{
	for (size_t i = 0; i < report->nr_rows; i++)
		if (report->rows[i].peer == peer)
			return true;
	return false;
}

void print_summary(const struct report *report)
{
	const char *unit = report->instructions ? "instructions" : "ns";
	struct verdict verdicts[MAX_VERDICTS];
	const size_t count = judge(report, verdicts);

	printf("\nMedians of %u rounds of %u ms. The spread is the range over the median.\n",
	       report->nr_rounds, report->duration_ms);
	printf("Aborts and ioctls are per operation; latencies are sampled, in %s.\n", unit);
	if (!is_embedded())
		printf("An empty ioctl takes %.0f %s.\n", empty_ioctl(report), unit);
	if (report->instructions)
		puts("The emulator counts a \"rep movsb\" once for each byte, which makes\n"
		     "the figures for values of 20 KB and more, and for the mix, worthless.");

	printf("\n%-14s %-24s %s\n", "", "after a kill", "during a stop");
	for (const struct peer *peer = peers; peer < peers + nr_peers; peer++)
		if (took_part(report, peer))
			printf("%-14s %-24s %s\n", peer->name, peer->after_kill, during_stop(peer));

	printf("\n%-56s %9s %10s\n", "target", "measured", "bound");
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

static void write_verdict(const struct verdict *v, FILE *out)
{
	(void)fprintf(out, "{\"name\": \"%s\", \"measured\": %.4g", v->name, v->measured);
	if (v->bound != UNBOUNDED)
		(void)fprintf(out, ", \"%s\": %g, \"met\": %s",
			      v->bound == AT_LEAST ? "at_least" : "at_most", v->target,
			      met(v) ? "true" : "false");
	(void)fputc('}', out);
}

void write_json(const struct report *report, FILE *out)
{
	struct verdict verdicts[MAX_VERDICTS];
	const size_t count = judge(report, verdicts);

	(void)fprintf(out, "{\n\"clock\": \"%s\", \"cpus\": %ld, \"rounds\": %u, \"ms\": %u,\n",
		      report->instructions ? "instructions" : "ns", sysconf(_SC_NPROCESSORS_ONLN),
		      report->nr_rounds, report->duration_ms);
	(void)fprintf(out, "\"engine\": \"%s\", \"emulated\": %s,\n",
		      is_embedded() ? "embedded" : "module", is_emulated() ? "true" : "false");
	if (!is_embedded())
		(void)fprintf(out, "\"empty_ioctl\": %.1f,\n", empty_ioctl(report));
	(void)fputs("\"peers\": [", out);
	for (size_t i = 0; i < nr_peers; i++)
		(void)fprintf(out, "%s\n{\"name\": \"%s\", \"kill\": \"%s\", \"stop\": \"%s\"}",
			      i ? "," : "", peers[i].name, peers[i].after_kill,
			      during_stop(&peers[i]));
	(void)fputs("],\n\"targets\": [", out);
	for (size_t i = 0; i < count; i++) {
		(void)fputs(i ? ",\n" : "\n", out);
		write_verdict(&verdicts[i], out);
	}
	(void)fputs("],\n\"results\": [", out);
	for (size_t i = 0; i < report->nr_rows; i++) {
		(void)fputs(i ? ",\n" : "\n", out);
		write_row(report, &report->rows[i], out);
	}
	(void)fputs("]\n}\n", out);
}
