/* SPDX-License-Identifier: MIT */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include <stdio.h>

#include "run.h"
#include "setting.h"

#define MAX_ROUNDS	31

/* All rounds of one workload, peer and number of processes. */
struct row {
	const struct workload *workload;
	const struct peer *peer;
	unsigned int procs;
	double rounds[MAX_ROUNDS][NR_METRICS];
};

struct report {
	bool instructions;	/* the clock counts instructions */
	unsigned int nr_rounds;
	unsigned int duration_ms;
	/* These two are measured only for the module. */
	double empty_ioctl[MAX_ROUNDS];
	double memory_overhead;
	struct row *rows;
	size_t nr_rows;
};

enum bound { AT_LEAST, AT_MOST, UNBOUNDED };

struct verdict {
	const char *name;
	enum bound bound;
	double target;
	double measured;
};

/* Sorts @values. */
double median(double *values, unsigned int count);
/* Of the ratios within each round. With no @over, of the figures themselves. */
double median_ratio(const struct row *row, const struct row *over, enum metric metric,
		    unsigned int nr_rounds);
double row_median(const struct report *report, const struct row *row, enum metric metric);

/* Fills in the targets that the report has the rows for, and returns how many. */
#define MAX_VERDICTS	32
size_t judge(const struct report *report, struct verdict verdicts[MAX_VERDICTS]);

void print_rows(const struct report *report, size_t first);
void print_verdict(const struct verdict *v);
void print_summary(const struct report *report);
void write_json(const struct report *report, FILE *out);

#endif
