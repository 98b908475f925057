/* SPDX-License-Identifier: MIT */
#ifndef BENCH_RUN_H
#define BENCH_RUN_H

#include "mappings.h"
#include "workload.h"

/* What one run measured. */
enum metric {
	METRIC_RATE,		/* operations a second */
	METRIC_ABORTS,		/* per operation */
	METRIC_IOCTLS,		/* per operation */
	METRIC_P50,		/* latencies in nanoseconds */
	METRIC_P99,
	METRIC_MAX,
	METRIC_FAIRNESS,	/* the slowest process's operations over the mean */
	NR_METRICS,
};

/* A peer's store for one workload, kept from run to run. */
struct subject {
	const struct workload *workload;
	const struct peer *peer;
	void *store;
	struct mappings mappings;
	uint64_t expected;
};

void subject_open(struct subject *subject);
void subject_close(struct subject *subject);
struct client subject_attach(const struct subject *subject, unsigned int proc, unsigned int procs);
void subject_run(struct subject *subject, unsigned int procs, uint64_t duration_ns,
		 double metrics[NR_METRICS]);

/* Nanoseconds for an ioctl that does nothing. */
double measure_empty_ioctl(uint64_t duration_ns);
/* Kernel memory beyond the data of 16 MiB regions, as a share of the data. */
double measure_memory_overhead(void);

#endif
