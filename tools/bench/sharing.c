// SPDX-License-Identifier: MIT
/*
 * What processes cost each other, with the default settings. Each figure is a ratio of
 * rates within a round, and then the median of the rounds.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "commands.h"
#include "report.h"

#define ROUNDS		9
#define RUN_US		300000
#define ACCOUNTS	100000
#define CONSUMERS	64
#define JOBS		200

struct share;

/* One process of a run. */
struct role {
	struct share *share;
	uint64_t random;
	uint64_t done, bodies;
	pid_t pid;
} OWN_LINE;

struct share {
	struct txm_region *region;
	const uint64_t *words;
	const struct txm_queue *queue;
	volatile bool running;
	struct role roles[CONSUMERS];
};

static int scan(struct txm_tx *tx, void *arg)
{
	const uint64_t *accounts = ((struct role *)arg)->share->words;
	uint64_t sum = 0;

	for (size_t i = 0; i < ACCOUNTS; i++)
		sum += txm_load64(tx, &accounts[i]);
	return sum != 0;
}

static int pay(struct txm_tx *tx, void *arg)
{
	struct role *role = arg;
	const uint64_t *from = &role->share->words[scramble(role->random++) % ACCOUNTS];
	const uint64_t *to = &role->share->words[scramble(role->random++) % ACCOUNTS];

	txm_store64(tx, from, txm_load64(tx, from) - 1);
	txm_store64(tx, to, txm_load64(tx, to) + 1);
	return 0;
}

static int bump(struct txm_tx *tx, void *arg)
{
	const struct role *role = arg;

	txm_add64(tx, &role->share->words[ACCOUNTS], 1);
	return 0;
}

static int consume(struct txm_tx *tx, void *arg)
{
	struct role *role = arg;

	role->bodies++;
	return txm_queue_pop(tx, role->share->queue, NULL, 0, NULL);
}

static int produce(struct txm_tx *tx, void *share)
{
	return txm_queue_push(tx, ((struct share *)share)->queue, "job", 3);
}

static int create_queue(struct txm_tx *tx, void *share)
{
	return txm_queue_create(tx, 0, &((struct share *)share)->queue);
}

/* It runs its body all the time, and counts the commits while the run lasts. */
static void start(struct share *share, unsigned int number, txm_body_fn *body)
{
	struct role *role = &share->roles[number];
	pid_t pid;

	*role = (struct role){ share, scramble(now_ns()), 0, 0, 0 };
	(void)fflush(NULL);
	pid = fork_tied();
	if (pid) {
		role->pid = pid;
		return;
	}
	pin(number);
	for (;;) {
		verify(!txm_atomically(share->region, body, role), "a transaction went wrong");
		role->done += share->running;
	}
}

static void stop(struct share *share, unsigned int count)
{
	int status;

	for (unsigned int i = 0; i < count; i++)
		kill(share->roles[i].pid, SIGKILL);
	for (unsigned int i = 0; i < count; i++)
		verify(waitpid(share->roles[i].pid, &status, 0) > 0 && WIFSIGNALED(status),
		       "a process failed");
}

/* Runs @first beside @others processes of @other. Gives the rates of it, and of them. */
static void run(struct share *share, txm_body_fn *first, txm_body_fn *other, unsigned int others,
		double rates[2])
{
	uint64_t began, took;

	for (unsigned int i = 0; i <= others; i++)
		start(share, i, i ? other : first);
	/* They fault in the region first. */
	usleep(RUN_US / 3);
	began = now_ns();
	share->running = true;
	usleep(RUN_US);
	share->running = false;
	took = now_ns() - began;
	stop(share, others + 1);
	rates[0] = 0;
	rates[1] = 0;
	for (unsigned int i = 0; i <= others; i++)
		rates[i > 0] += (double)share->roles[i].done * 1e9 / (double)took;
}

static struct txmem_stats stats_of(const struct share *share)
{
	return counters_of(share->region);
}

static void show(const char *name, enum bound bound, double target, double *values,
		 unsigned int count)
{
	print_verdict(&(struct verdict){ name, bound, target, median(values, count) });
}

static void scan_beside_a_writer(struct share *share)
{
	double reader[ROUNDS], writer[ROUNDS], scans[2], payments[2], both[2];

	for (unsigned int round = 0; round < ROUNDS; round++) {
		run(share, scan, NULL, 0, scans);
		run(share, pay, NULL, 0, payments);
		run(share, scan, pay, 1, both);
		reader[round] = both[0] / scans[0];
		writer[round] = both[1] / payments[0];
	}
	show("scan beside a writer, over alone", AT_LEAST, 0.33, reader, ROUNDS);
	show("that writer, over alone", AT_LEAST, 0.5, writer, ROUNDS);
}

static struct share *open_share(uint32_t flags)
{
	struct share *share = shared_memory(sizeof(*share));

	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.root_size = (ACCOUNTS + 1) * sizeof(uint64_t),
					       .flags = flags), &share->region), "make a region");
	share->words = txm_root(share->region);
	return share;
}

/* The writer changes a word that the scan does not read. */
static void weak_scan(struct share *share)
{
	double alone[ROUNDS], beside[ROUNDS], normal[2], rates[2];
	struct share *weak = open_share(TXM_WEAK);

	for (unsigned int round = 0; round < ROUNDS; round++) {
		run(share, scan, NULL, 0, normal);
		run(weak, scan, NULL, 0, rates);
		alone[round] = rates[0] / normal[0];
		run(weak, scan, bump, 1, rates);
		beside[round] = rates[0] / normal[0];
	}
	printf("%-44s %9.3f\n", "weak scan, over a normal one alone", median(alone, ROUNDS));
	printf("%-44s %9.3f\n", "the same beside a writer", median(beside, ROUNDS));
}

static void adds_to_one_word(struct share *share)
{
	const uint64_t before = stats_of(share).aborts + stats_of(share).read_aborts;
	double ratios[ROUNDS], one[2], all[2], aborts;

	for (unsigned int round = 0; round < ROUNDS; round++) {
		run(share, bump, NULL, 0, one);
		run(share, bump, bump, MAX_PROCS - 1, all);
		ratios[round] = (all[0] + all[1]) / one[0];
	}
	aborts = (double)(stats_of(share).aborts + stats_of(share).read_aborts - before);
	show("adds to one word, 16 processes over one", AT_LEAST, 0.8, ratios, ROUNDS);
	show("their aborts", AT_MOST, 0, &aborts, 1);
}

/* Waits until all consumers sleep, and have taken @jobs. Returns the bodies that they have run. */
static uint64_t until_idle(const struct share *share, uint64_t jobs)
{
	for (;; usleep(1000)) {
		uint64_t done = 0, bodies = 0;

		for (unsigned int i = 0; i < CONSUMERS; i++) {
			done += share->roles[i].done;
			bodies += share->roles[i].bodies;
		}
		if (done == jobs && stats_of(share).watchers == CONSUMERS)
			return bodies;
	}
}

static void idle_consumers(struct share *share)
{
	uint64_t before;
	double each;

	must(txm_atomically(share->region, create_queue, share), "make a queue");
	share->running = true;
	for (unsigned int i = 0; i < CONSUMERS; i++)
		start(share, i, consume);
	before = until_idle(share, 0);
	for (uint64_t job = 1; job <= JOBS; job++) {
		must(txm_atomically(share->region, produce, share), "push a job");
		until_idle(share, job);
	}
	each = (double)(until_idle(share, JOBS) - before) / JOBS;
	stop(share, CONSUMERS);
	show("bodies for a job, with 64 idle consumers", AT_MOST, 4, &each, 1);
}

void measure_sharing(void)
{
	struct share *share = open_share(0);

	scan_beside_a_writer(share);
	weak_scan(share);
	adds_to_one_word(share);
	idle_consumers(share);
}
