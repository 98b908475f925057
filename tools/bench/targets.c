// SPDX-License-Identifier: MIT
/* The performance targets. A ratio is taken within each round, and then its median. */
#include <string.h>

#include "report.h"

struct cell {
	const char *workload;
	const char *peer;
	unsigned int procs;
};

struct target {
	const char *name;
	bool instructions;
	enum bound bound;
	double value;
	enum metric metric;
	struct cell cell;
	struct cell over;	/* optional */
};

static const struct target targets[] = {
	{ "transfer over LMDB", false, AT_LEAST, 7, METRIC_RATE,
	  { "transfer", "txmem", 1 }, { "transfer", "lmdb", 1 } },
	{ "read over LMDB", false, AT_LEAST, 8, METRIC_RATE,
	  { "read", "txmem", 1 }, { "read", "lmdb", 1 } },
	{ "ioctls per read", false, AT_MOST, 0, METRIC_IOCTLS, { "read", "txmem", 1 }, {} },
	{ "reads, two processes over one", false, AT_LEAST, 1.8, METRIC_RATE,
	  { "read", "txmem", 2 }, { "read", "txmem", 1 } },
	{ "batches of 32 over plain commits", false, AT_LEAST, 2, METRIC_RATE,
	  { "transfer", "txmem-batch", 1 }, { "transfer", "txmem", 1 } },
	{ "ring over plain commits", false, AT_LEAST, 1, METRIC_RATE,
	  { "transfer", "txmem-ring", 1 }, { "transfer", "txmem", 1 } },
	{ "ioctls per ring commit", false, AT_MOST, 0.01, METRIC_IOCTLS,
	  { "transfer", "txmem-ring", 1 }, {} },
	{ "separate units, two processes over one", false, AT_LEAST, 1.5, METRIC_RATE,
	  { "apart", "txmem", 2 }, { "apart", "txmem", 1 } },
	{ "90%-read map over LMDB, two processes", false, AT_LEAST, 3, METRIC_RATE,
	  { "map", "txmem", 2 }, { "map", "lmdb", 2 } },
	{ "hot accounts, 16 processes over two", false, AT_LEAST, 0.5, METRIC_RATE,
	  { "hot", "txmem", 16 }, { "hot", "txmem", 2 } },
	{ "hot accounts, slowest of 16 over the mean", false, AT_LEAST, 0.5, METRIC_FAIRNESS,
	  { "hot", "txmem", 16 }, {} },
	{ "instructions, tags over backoff", true, AT_MOST, 1.03, METRIC_RATE,
	  { "transfer", "txmem-backoff", 1 }, { "transfer", "txmem", 1 } },
	{ "instructions, Polka over backoff", true, AT_MOST, 1.03, METRIC_RATE,
	  { "transfer", "txmem-backoff", 1 }, { "transfer", "txmem-polka", 1 } },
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
	double ratios[MAX_ROUNDS];

	if (!row || (target->over.peer && !over))
		return false;
	for (unsigned int i = 0; i < report->nr_rounds; i++)
		ratios[i] = row->rounds[i][target->metric] /
			    (over ? over->rounds[i][target->metric] : 1);
	*measured = median(ratios, report->nr_rounds);
	return true;
}

size_t judge(const struct report *report, struct verdict verdicts[MAX_VERDICTS])
{
	const struct row *transfer = find(report, &(struct cell){ "transfer", "txmem", 1 });
	double ratios[MAX_ROUNDS], value;
	size_t count = 0;

	for (const struct target *t = targets; t < targets + ARRAY_SIZE(targets); t++)
		if (t->instructions == report->instructions && measure(report, t, &value))
			verdicts[count++] = (struct verdict){ t->name, t->bound, t->value, value };

	if (!report->instructions) {
		verdicts[count++] = (struct verdict){ "kernel memory beyond the data", AT_MOST, 0.2,
						      report->memory_overhead };
	} else if (transfer) {
		for (unsigned int i = 0; i < report->nr_rounds; i++)
			ratios[i] = 1e9 / transfer->rounds[i][METRIC_RATE] / report->empty_ioctl[i];
		verdicts[count++] = (struct verdict){ "instructions, transfer over empty ioctl",
						      AT_MOST, 2.5,
						      median(ratios, report->nr_rounds) };
	}
	return count;
}
