// SPDX-License-Identifier: GPL-2.0
/* Runs rounds of the history checker for a given time. The script "torture" runs it in guests. */
#include <stdio.h>
#include <stdlib.h>

#include "history.h"

#define REPORT_MS	30000
/* Tracing slows the units down, which hides some races. */
#define TRACE_ODDS	6
#define WEAK_ODDS	4

static bool parse(const char *text, uint64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, 10);
	return *text >= '0' && *text <= '9' && !*end && !errno;
}

int main(int argc, char **argv)
{
	uint64_t seconds, seed, end, report = txm_deadline(REPORT_MS);
	struct totals totals = {};

	if (argc != 3 || !parse(argv[1], &seconds) || !parse(argv[2], &seed)) {
		fprintf(stderr, "usage: %s SECONDS SEED\n", argv[0]);
		return 2;
	}
	end = txm_deadline(seconds * 1000);
	do {
		/* A round's seed alone decides it, so a failed one can be run first. */
		uint64_t random = ~seed;
		struct shape shape = history_shape(next_random(&random) % NR_SHAPES, seed++);

		shape.traced = !(next_random(&random) % TRACE_ODDS);
		shape.weak = !(next_random(&random) % WEAK_ODDS);
		shape.accesses = scaled(shape.traced ? MAX_TRACED_ACCESSES : MAX_ACCESSES);
		/* Every commit is a hand-off there, so a full round would take most of the time. */
		if (shape.dispatch == TXM_DISPATCH_WORKERS)
			shape.accesses /= 4;
		history_round(&shape, &totals);
		if (now_ns() > report) {
			history_print(&totals);
			report = txm_deadline(REPORT_MS);
		}
	} while (now_ns() < end);
	history_finish();
	history_print(&totals);
	return 0;
}
