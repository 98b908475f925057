// SPDX-License-Identifier: MIT
/*
 * What a commit costs among 16 and among 160 processes that all increment one word, and lose
 * their CPU between the load and the store. Under "tools/vm --icount" a nanosecond is an
 * instruction.
 */
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "commands.h"
#include "report.h"

#define FEW		16
#define MANY		160
#define ROUNDS		3
#define WARM_US		200000
#define RUN_US		300000

enum phase { WARMING, RUNNING, OVER };

struct tally {
	uint64_t commits, attempts, switches;
};

struct member {
	struct tally all, run;
} OWN_LINE;

struct crowd {
	pthread_barrier_t start;
	volatile enum phase phase;
	struct member members[MANY];
};

static int increment(struct txm_tx *tx, void *arg)
{
	const uint64_t *word = txm_root(txm_region_of(tx));
	const uint64_t value = txm_load64(tx, word);
	struct tally *tally = arg;

	tally->attempts++;
	sched_yield();
	txm_store64(tx, word, value + 1);
	return 0;
}

static struct tally work(struct txm_region *region, const struct crowd *crowd, enum phase phase,
			 struct tally *tally)
{
	struct rusage usage;

	for (; crowd->phase == phase; tally->commits++)
		must(txm_atomically(region, increment, tally), "increment");
	getrusage(RUSAGE_SELF, &usage);
	tally->switches = (uint64_t)(usage.ru_nvcsw + usage.ru_nivcsw);
	return *tally;
}

static void take_part(struct txm_region *region, struct crowd *crowd, struct member *me)
{
	struct tally before, after;

	pthread_barrier_wait(&crowd->start);
	before = work(region, crowd, WARMING, &me->all);
	after = work(region, crowd, RUNNING, &me->all);
	me->run = (struct tally){ after.commits - before.commits, after.attempts - before.attempts,
				  after.switches - before.switches };
	_exit(0);
}

/* Prints a row, and returns the time of a commit. */
static double measure(struct crowd *crowd, unsigned int count)
{
	uint64_t began, took, first, commits, all = 0, least = UINT64_MAX;
	struct txm_region *region;
	const volatile uint64_t *word;
	pthread_barrierattr_t shared;
	struct tally sum = {};
	int status;

	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.root_size = sizeof(*word)), &region),
	     "make a region");
	word = txm_root(region);
	*crowd = (struct crowd){};
	pthread_barrierattr_init(&shared);
	pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	pthread_barrier_init(&crowd->start, &shared, count + 1);
	for (unsigned int i = 0; i < count; i++)
		if (!fork_tied())
			take_part(region, crowd, &crowd->members[i]);
	pthread_barrier_wait(&crowd->start);
	usleep(WARM_US);
	crowd->phase = RUNNING;
	first = *word;
	began = now_ns();
	usleep(RUN_US);
	commits = *word - first;
	took = now_ns() - began;
	crowd->phase = OVER;

	for (unsigned int i = 0; i < count; i++)
		verify(wait(&status) > 0 && !status, "a process failed");
	for (const struct member *m = crowd->members; m < crowd->members + count; m++) {
		all += m->all.commits;
		sum.commits += m->run.commits;
		sum.attempts += m->run.attempts;
		sum.switches += m->run.switches;
		least = m->run.commits < least ? m->run.commits : least;
	}
	verify(*word == all && commits && sum.commits, "increments are missing");
	printf("%9u %10.0f %9.1f %9.1f %8.2f\n", count, (double)took / (double)commits,
	       (double)sum.attempts / (double)sum.commits,
	       (double)sum.switches / (double)sum.commits,
	       (double)(least * count) / (double)sum.commits);
	txm_close(region);
	return (double)took / (double)commits;
}

void measure_crowd(void)
{
	struct crowd *crowd = shared_memory(sizeof(*crowd));
	struct verdict verdict = { "a commit among 160, over one among 16", AT_MOST, 3, 0 };
	double ratios[ROUNDS];

	printf("%9s %10s %9s %9s %8s\n", "processes", "ns/commit", "attempts", "switches",
	       "slowest");
	for (unsigned int round = 0; round < ROUNDS; round++) {
		const double few = measure(crowd, FEW);

		ratios[round] = measure(crowd, MANY) / few;
	}
	verdict.measured = median(ratios, ROUNDS);
	print_verdict(&verdict);
}
