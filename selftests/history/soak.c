// SPDX-License-Identifier: GPL-2.0
/*
 * Runs rounds of the history checker until a time and two counts have all been reached. Each
 * round is checked and forgotten, so its memory is bounded. The script "torture" runs it.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>

#include "history.h"

#define REPORT_MS	30000
/* Tracing slows the units down, which hides some races. */
#define TRACE_ODDS	6
#define WEAK_ODDS	4
#define MAX_JOBS	999

/* The jobs share it. */
struct soak {
	uint64_t end;
	uint64_t kills;
	uint64_t transactions;
	uint64_t seed;		/* of the next round */
	struct totals totals;
};

static bool parse(const char *text, uint64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, 10);
	return *text >= '0' && *text <= '9' && !*end && !errno;
}

static struct shape shape_of(uint64_t seed)
{
	/* A round's seed alone decides it, so a failed one can be run first. */
	uint64_t random = ~seed;
	struct shape shape = history_shape(next_random(&random) % NR_SHAPES, seed);

	shape.traced = !(next_random(&random) % TRACE_ODDS) && !is_embedded();
	shape.weak = !(next_random(&random) % WEAK_ODDS);
	shape.accesses = scaled(shape.traced ? MAX_TRACED_ACCESSES : MAX_ACCESSES);
	/* Every commit is a hand-off there, so a full round would take most of the time. */
	if (shape.dispatch == TXM_DISPATCH_WORKERS)
		shape.accesses /= 4;
	return shape;
}

/* The totals are nothing but counters. */
static void add_totals(struct totals *to, const struct totals *from)
{
	size_t i;

	for (i = 0; i < sizeof(*to) / sizeof(uint64_t); i++)
		__atomic_add_fetch((uint64_t *)to + i, ((const uint64_t *)from)[i],
				   __ATOMIC_RELAXED);
}

static int run_rounds(void *arg)
{
	struct soak *soak = arg;

	do {
		const uint64_t seed = __atomic_fetch_add(&soak->seed, 1, __ATOMIC_RELAXED);
		const struct shape shape = shape_of(seed);
		struct totals totals = {};

		history_round(&shape, &totals);
		add_totals(&soak->totals, &totals);
	} while (now_ns() < soak->end || soak->totals.kills < soak->kills ||
		 soak->totals.transactions < soak->transactions);
	history_finish();
	return 0;
}

int main(int argc, char **argv)
{
	struct soak *soak = shared_memory(sizeof(*soak));
	uint64_t seconds, jobs, i, report = txm_deadline(REPORT_MS);
	int status = 0;

	/* There is only one trace to read. */
	if (argc != 6 || !parse(argv[1], &seconds) || !parse(argv[2], &soak->seed) ||
	    !parse(argv[3], &soak->kills) || !parse(argv[4], &soak->transactions) ||
	    !parse(argv[5], &jobs) || !jobs || jobs > (is_embedded() ? MAX_JOBS : 1)) {
		fprintf(stderr, "usage: %s SECONDS SEED KILLS TRANSACTIONS JOBS\n"
			"JOBS is 1 for the module.\n", argv[0]);
		return 2;
	}
	soak->end = txm_deadline(seconds * 1000);
	for (i = 0; i < jobs; i++)
		spawn(run_rounds, soak);
	/* After a failure, the other jobs die with this process. */
	while (jobs && !status) {
		if (waitpid(-1, &status, WNOHANG) > 0)
			jobs--;
		else
			sleep_us(100000);
		if (now_ns() > report) {
			history_print(&soak->totals);
			report = txm_deadline(REPORT_MS);
		}
	}
	history_print(&soak->totals);
	return !!status;
}
