// SPDX-License-Identifier: MIT
/* The performance targets. A ratio is taken within each round, and then its median. */
#include <string.h>

#include "report.h"

struct cell {
	const char *workload;
	const char *peer;
	unsigned int procs;
};

/* Which kind of run a target is for. */
enum run_kind { GUEST, COUNTED, EMBEDDED };

struct target {
	const char *name;
	enum run_kind kind;
	enum bound bound;
	double value;
	enum metric metric;
	struct cell cell;
	struct cell over;	/* optional */
};

/* With a @least of zero, the ratio is only shown. */
#define OVER_LMDB(workload, kind, least) \
	{ workload " over LMDB", kind, (least) > 0 ? AT_LEAST : UNBOUNDED, least, METRIC_RATE, \
	  { workload, "txmem", 1 }, { workload, "lmdb", 1 } }

#define NOW_OVER_LMDB(workload, least) \
	{ workload " in one call, over LMDB", EMBEDDED, AT_LEAST, least, METRIC_RATE, \
	  { workload, "txmem-now", 1 }, { workload, "lmdb", 1 } }

#define EXPLICIT(workload) \
	{ "instructions, " workload ", explicit over body", COUNTED, AT_MOST, 1.1, METRIC_RATE, \
	  { workload, "txmem", 1 }, { workload, "txmem-explicit", 1 } }

static const struct target targets[] = {
	{ "transfer over LMDB", GUEST, AT_LEAST, 7, METRIC_RATE,
	  { "transfer", "txmem", 1 }, { "transfer", "lmdb", 1 } },
	{ "read over LMDB", GUEST, AT_LEAST, 8, METRIC_RATE,
	  { "read", "txmem", 1 }, { "read", "lmdb", 1 } },
	{ "ioctls per read", GUEST, AT_MOST, 0, METRIC_IOCTLS, { "read", "txmem", 1 }, {} },
	{ "reads, two processes over one", GUEST, AT_LEAST, 1.8, METRIC_RATE,
	  { "read", "txmem", 2 }, { "read", "txmem", 1 } },
	{ "batches of 32 over plain commits", GUEST, AT_LEAST, 2, METRIC_RATE,
	  { "transfer", "txmem-batch", 1 }, { "transfer", "txmem", 1 } },
	{ "ring over plain commits", GUEST, AT_LEAST, 1, METRIC_RATE,
	  { "transfer", "txmem-ring", 1 }, { "transfer", "txmem", 1 } },
	{ "ioctls per ring commit", GUEST, AT_MOST, 0.01, METRIC_IOCTLS,
	  { "transfer", "txmem-ring", 1 }, {} },
	{ "separate units, two processes over one", GUEST, AT_LEAST, 1.5, METRIC_RATE,
	  { "apart", "txmem", 2 }, { "apart", "txmem", 1 } },
	{ "90%-read map over LMDB, two processes", GUEST, AT_LEAST, 3, METRIC_RATE,
	  { "map", "txmem", 2 }, { "map", "lmdb", 2 } },
	{ "hot accounts, 16 processes over two", GUEST, AT_LEAST, 0.5, METRIC_RATE,
	  { "hot", "txmem", 16 }, { "hot", "txmem", 2 } },
	{ "hot accounts, slowest of 16 over the mean", GUEST, AT_LEAST, 0.5, METRIC_FAIRNESS,
	  { "hot", "txmem", 16 }, {} },
	{ "scan over LMDB, one writer", GUEST, AT_LEAST, 2, METRIC_RATE,
	  { "scan", "txmem", 2 }, { "scan", "lmdb", 2 } },
	{ "scan over LMDB, 15 writers", GUEST, AT_LEAST, 0.6, METRIC_RATE,
	  { "scan", "txmem", 16 }, { "scan", "lmdb", 16 } },
	{ "queue, two processes, tags over backoff", GUEST, AT_LEAST, 0.8, METRIC_RATE,
	  { "queue", "txmem", 2 }, { "queue", "txmem-backoff", 2 } },
	{ "queue, slower of two over the mean", GUEST, AT_LEAST, 0.5, METRIC_FAIRNESS,
	  { "queue", "txmem", 2 }, {} },
	{ "hot accounts, 8 processes, tags over backoff", GUEST, AT_LEAST, 0.8, METRIC_RATE,
	  { "hot", "txmem", 8 }, { "hot", "txmem-backoff", 8 } },
	{ "hot accounts, slowest of 8 over the mean", GUEST, AT_LEAST, 0.5, METRIC_FAIRNESS,
	  { "hot", "txmem", 8 }, {} },
	{ "workers, hot accounts, 16 processes over one", GUEST, AT_LEAST, 0.25, METRIC_RATE,
	  { "hot", "txmem-workers", 16 }, { "hot", "txmem-workers", 1 } },
	{ "instructions, tags over backoff", COUNTED, AT_MOST, 1.03, METRIC_RATE,
	  { "transfer", "txmem-backoff", 1 }, { "transfer", "txmem", 1 } },
	{ "instructions, Polka over backoff", COUNTED, AT_MOST, 1.03, METRIC_RATE,
	  { "transfer", "txmem-backoff", 1 }, { "transfer", "txmem-polka", 1 } },
	EXPLICIT("transfer"),
	EXPLICIT("read"),
	EXPLICIT("insert"),
	EXPLICIT("map"),
	EXPLICIT("ordered"),
	EXPLICIT("queue"),
	EXPLICIT("scan"),
	EXPLICIT("get-2k"),
	EXPLICIT("put-2k"),
	EXPLICIT("load"),
	{ "instructions, ordered over LMDB", COUNTED, AT_MOST, 1.2, METRIC_RATE,
	  { "ordered", "lmdb", 1 }, { "ordered", "txmem", 1 } },
	OVER_LMDB("get-8", COUNTED, 1),
	OVER_LMDB("get-200", COUNTED, 1),
	OVER_LMDB("get-2k", COUNTED, 1),
	OVER_LMDB("get-20k", COUNTED, 0.8),
	OVER_LMDB("get-200k", COUNTED, 0.8),
	OVER_LMDB("put-8", COUNTED, 0.33),
	OVER_LMDB("put-200", COUNTED, 0.33),
	OVER_LMDB("put-2k", COUNTED, 1),
	OVER_LMDB("put-20k", COUNTED, 0.33),
	OVER_LMDB("put-200k", COUNTED, 0.33),
	OVER_LMDB("get-8", EMBEDDED, 1),
	OVER_LMDB("get-200", EMBEDDED, 1),
	OVER_LMDB("get-2k", EMBEDDED, 1),
	OVER_LMDB("get-20k", EMBEDDED, 0.8),
	OVER_LMDB("get-200k", EMBEDDED, 0.8),
	OVER_LMDB("tree-get-8", EMBEDDED, 1),
	OVER_LMDB("tree-get-200", EMBEDDED, 1),
	OVER_LMDB("tree-get-2k", EMBEDDED, 1),
	OVER_LMDB("ordered", EMBEDDED, 0),
	OVER_LMDB("put-8", EMBEDDED, 2),
	OVER_LMDB("put-200", EMBEDDED, 0),
	OVER_LMDB("put-2k", EMBEDDED, 1),
	OVER_LMDB("put-20k", EMBEDDED, 0),
	OVER_LMDB("put-200k", EMBEDDED, 0.33),
	NOW_OVER_LMDB("put-2k", 1),
	NOW_OVER_LMDB("put-20k", 0.9),
	NOW_OVER_LMDB("put-200k", 0.6),
	{ "put-200 over LMDB, two writers", EMBEDDED, AT_LEAST, 2, METRIC_RATE,
	  { "put-200", "txmem", 2 }, { "put-200", "lmdb", 2 } },
	{ "put-200, 16 writers over two", EMBEDDED, AT_LEAST, 0.7, METRIC_RATE,
	  { "put-200", "txmem", 16 }, { "put-200", "txmem", 2 } },
};

static const struct row *find(const struct report *report, const struct cell *cell)
{
	for (const struct row *row = report->rows; row < report->rows + report->nr_rows; row++)
		if (!strcmp(row->workload->name, cell->workload) &&
		    !strcmp(row->peer->name, cell->peer) && row->procs == cell->procs)
			return row;
	return NULL;
}

static bool measure(const struct report *report, const struct target *target, double *measured)
{
	const struct row *row = find(report, &target->cell);
	const struct row *over = target->over.peer ? find(report, &target->over) : NULL;

	if (!row || (target->over.peer && !over))
		return false;
	*measured = median_ratio(row, over, target->metric, report->nr_rounds);
	return true;
}

size_t judge(const struct report *report, struct verdict verdicts[MAX_VERDICTS])
{
	const struct row *transfer = find(report, &(struct cell){ "transfer", "txmem", 1 });
	const enum run_kind kind = is_embedded() ? EMBEDDED :
				   report->instructions ? COUNTED : GUEST;
	double ratios[MAX_ROUNDS], value;
	size_t count = 0;

	for (const struct target *t = targets; t < targets + ARRAY_SIZE(targets); t++)
		if (t->kind == kind && measure(report, t, &value))
			verdicts[count++] = (struct verdict){ t->name, t->bound, t->value, value };

	if (kind == GUEST) {
		verdicts[count++] = (struct verdict){ "kernel memory beyond the data", AT_MOST, 0.2,
						      report->memory_overhead };
	} else if (kind == COUNTED && transfer) {
		for (unsigned int i = 0; i < report->nr_rounds; i++)
			ratios[i] = 1e9 / transfer->rounds[i][METRIC_RATE] / report->empty_ioctl[i];
		verdicts[count++] = (struct verdict){ "instructions, transfer over empty ioctl",
						      AT_MOST, 2.5,
						      median(ratios, report->nr_rounds) };
	}
	return count;
}
