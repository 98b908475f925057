/* SPDX-License-Identifier: MIT */
/* The sums over a recording's events, and the report and timeline made from them. */
#ifndef TALLY_H
#define TALLY_H

#include "../output.h"
#include "histogram.h"
#include "record.h"

/* The tables, with the fields of the key that each uses. */
enum table {
	BY_REGION,	/* region */
	BY_PROCESS,	/* who.pid */
	BY_LABEL,	/* region, who.label */
	BY_OFFSET,	/* region, offset */
	BY_CONFLICT,	/* region, who lost, the other won */
	BY_WAIT,	/* region, who waited, for the other */
	NR_TABLES
};

struct key {
	uint64_t region;
	uint64_t offset;
	struct who who;
	struct who other;
};

struct row {
	struct key key;
	uint64_t commits;
	uint64_t aborts;		/* all of them */
	uint64_t read_aborts;		/* those that were found while reading */
	uint64_t laps;			/* those of them that fell out of history */
	uint64_t waits;
	uint64_t wait_ns;
	uint64_t max_wait_ns;
	uint64_t preemptions;
	uint64_t claims;
	uint64_t lapses;
	uint64_t unit;			/* of an offset */
	char *name;			/* of a region or a process, if it is known */
	struct histogram *attempts;	/* of a label's commits */
	struct histogram *latency;
};

void tally_event(const struct event *event);
/* After each drain, and after the last: an abort may have to wait for its winner. */
void tally_settle(void);
void tally_finish(void);

/* Each of these returns the same row for equal keys, and makes it if need be. */
struct row *tally_region(uint64_t region);
struct row *tally_process(uint32_t pid);
/* A table's rows, which the caller may reorder. */
struct row **tally_rows(enum table table, size_t *count);

/* report.c: with at most @limit rows in each ranking. */
json_t *report_build(uint64_t duration_ns, uint64_t events, uint64_t lost, size_t limit);
void report_print(const json_t *report);
/* Adds "region" and "name"; the latter is # and the number for a region that has none. */
void report_region(json_t *object, uint64_t region);

/* timeline.c: the Trace Event Format, which Perfetto and Chrome open. */
void timeline_start(FILE *stream);
void timeline_event(const struct event *event);
void timeline_end(uint64_t lost);

#endif
