// SPDX-License-Identifier: MIT
/* One timed run of a workload, on one peer, by some processes. */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "run.h"

/* Reading the clock costs as much as the fastest operations, so only some are timed. */
#define TIMED_EVERY	37

/* Latencies are counted in eight buckets for each power of two. */
#define SUB_BUCKETS	8
#define BUCKETS		(64 * SUB_BUCKETS)

enum phase { WARMING, MEASURING, OVER };

struct run;

struct slot {
	struct run *run;
	struct client client;
	uint64_t ops, ioctls, began, ended, max_ns;
	uint64_t latencies[BUCKETS];
	pid_t pid;
	pthread_t thread;
} OWN_LINE;

struct run {
	const struct subject *subject;
	volatile enum phase phase;
	unsigned int ready;
	struct slot slots[MAX_PROCS];
};

static unsigned int bucket_of(uint64_t ns)
{
	const unsigned int shift = ns < SUB_BUCKETS ? 0 : 60 - __builtin_clzll(ns);

	return shift * SUB_BUCKETS + (unsigned int)(ns >> shift);
}

static double bucket_middle(unsigned int bucket)
{
	const unsigned int shift = bucket < 2 * SUB_BUCKETS ? 0 : bucket / SUB_BUCKETS - 1;

	return (bucket - shift * SUB_BUCKETS + 0.5) * (double)(1ULL << shift);
}

struct client subject_attach(const struct subject *subject, unsigned int proc, unsigned int procs)
{
	const struct peer_ops *ops = subject->peer->ops;

	return (struct client){
		.ops = ops,
		.store = ops->attach(subject->store, proc),
		.shape = &subject->workload->shape,
		.proc = proc,
		.nr_procs = procs,
		.random = now_ns() * 0x9e3779b97f4a7c15ULL + proc,
	};
}

/* A new process faults in what it has inherited of the store, and what it maps itself. */
static struct client attach_warm(const struct subject *subject, unsigned int proc,
				 unsigned int procs)
{
	struct mappings inherited, own;
	struct client client;

	if (subject->peer->threads) {
		touch_mappings(&subject->mappings);
		return subject_attach(subject, proc, procs);
	}
	find_mappings(&inherited, NULL);
	client = subject_attach(subject, proc, procs);
	find_mappings(&own, &inherited);
	touch_mappings(&subject->mappings);
	touch_mappings(&own);
	return client;
}

static void *work(void *arg)
{
	struct slot *slot = arg;
	struct run *run = slot->run;
	void (*step)(struct client *client) = run->subject->workload->step;
	const int untimed = run->subject->workload->slow ? 0 : TIMED_EVERY - 1;
	struct client client;
	uint64_t ops = 0;

	pin(slot->client.proc);
	client = attach_warm(run->subject, slot->client.proc, slot->client.nr_procs);
	/* Its own counters too. */
	memset(slot->latencies, 0, sizeof(slot->latencies));
	__atomic_add_fetch(&run->ready, 1, __ATOMIC_RELEASE);
	while (run->phase == WARMING)
		usleep(500);

	slot->ioctls = ioctl_count;
	slot->began = now_ns();
	while (run->phase == MEASURING && !client.exhausted) {
		uint64_t ns = now_ns();
		int left = untimed;

		step(&client);
		ns = now_ns() - ns;
		slot->latencies[bucket_of(ns)]++;
		slot->max_ns = ns > slot->max_ns ? ns : slot->max_ns;
		for (; left && !client.exhausted; left--)
			step(&client);
		ops += 1 + untimed - left;
	}
	/* What is still queued belongs to the run. */
	if (client.ops->settle)
		client.ops->settle(client.store);
	slot->ended = now_ns();
	slot->ioctls = ioctl_count - slot->ioctls;
	slot->ops = ops;
	client.ops->detach(client.store);
	slot->client = client;
	return NULL;
}

static void launch(struct slot *slot)
{
	pid_t pid;

	if (slot->run->subject->peer->threads) {
		if (pthread_create(&slot->thread, NULL, work, slot))
			die("cannot start a thread");
		return;
	}
	pid = fork_tied();
	if (!pid) {
		work(slot);
		_exit(0);
	}
	slot->pid = pid;
}

static void join(struct slot *slot)
{
	int status;

	if (!slot->pid)
		pthread_join(slot->thread, NULL);
	else if (waitpid(slot->pid, &status, 0) < 0 || status)
		die("%s failed on %s", slot->run->subject->workload->name,
		    slot->run->subject->peer->name);
}

static double percentile(const struct slot *slots, unsigned int count, double share)
{
	uint64_t merged[BUCKETS] = {}, total = 0, seen = 0;

	for (unsigned int i = 0; i < count * BUCKETS; i++) {
		merged[i % BUCKETS] += slots[i / BUCKETS].latencies[i % BUCKETS];
		total += slots[i / BUCKETS].latencies[i % BUCKETS];
	}
	for (unsigned int bucket = 0; bucket < BUCKETS; bucket++) {
		seen += merged[bucket];
		if ((double)seen >= share * (double)total)
			return bucket_middle(bucket);
	}
	return 0;
}

static void summarise(const struct slot *slots, unsigned int count, uint64_t aborts,
		      double metrics[NR_METRICS])
{
	uint64_t ops = 0, ioctls = 0, fewest = UINT64_MAX, began = UINT64_MAX, ended = 0, max = 0;

	for (const struct slot *slot = slots; slot < slots + count; slot++) {
		ops += slot->ops;
		ioctls += slot->ioctls;
		fewest = slot->ops < fewest ? slot->ops : fewest;
		began = slot->began < began ? slot->began : began;
		ended = slot->ended > ended ? slot->ended : ended;
		max = slot->max_ns > max ? slot->max_ns : max;
	}
	ops += !ops;
	metrics[METRIC_RATE] = (double)ops * 1e9 / (double)(ended - began);
	metrics[METRIC_ABORTS] = (double)aborts / (double)ops;
	metrics[METRIC_IOCTLS] = (double)ioctls / (double)ops;
	metrics[METRIC_P50] = percentile(slots, count, 0.5);
	metrics[METRIC_P99] = percentile(slots, count, 0.99);
	metrics[METRIC_MAX] = (double)max;
	metrics[METRIC_FAIRNESS] = (double)(fewest * count) / (double)ops;
}

static void audit(struct subject *subject, const struct run *run, unsigned int procs)
{
	uint64_t inserted[MAX_PROCS] = {};
	struct client client;

	if (!subject->workload->audit)
		return;
	for (unsigned int i = 0; i < procs; i++) {
		subject->expected += run->slots[i].client.expected;
		inserted[i] = run->slots[i].client.inserted;
	}
	client = subject_attach(subject, 0, 1);
	if (subject->workload->audit(&client, inserted) != subject->expected)
		die("wrong result of %s on %s", subject->workload->name, subject->peer->name);
	client.ops->detach(client.store);
}

static uint64_t aborts_of(const struct subject *subject)
{
	return subject->peer->ops->aborts ? subject->peer->ops->aborts(subject->store) : 0;
}

void subject_open(struct subject *subject)
{
	struct mappings others;
	struct client client;

	find_mappings(&others, NULL);
	subject->store = subject->peer->ops->open(subject->peer, &subject->workload->shape);
	find_mappings(&subject->mappings, &others);
	subject->expected = 0;
	if (!subject->workload->fill)
		return;
	client = subject_attach(subject, 0, 1);
	subject->workload->fill(&client);
	client.ops->detach(client.store);
}

void subject_close(struct subject *subject)
{
	if (subject->store)
		subject->peer->ops->close(subject->store);
	subject->store = NULL;
}

void subject_run(struct subject *subject, unsigned int procs, uint64_t duration_ns,
		 double metrics[NR_METRICS])
{
	struct run *run = shared_memory(sizeof(*run));
	uint64_t aborts, began, ended;

	if (!subject->store)
		subject_open(subject);
	aborts = aborts_of(subject);
	run->subject = subject;
	(void)fflush(NULL);
	for (unsigned int i = 0; i < procs; i++) {
		run->slots[i].run = run;
		run->slots[i].client = (struct client){ .proc = i, .nr_procs = procs };
		launch(&run->slots[i]);
	}
	while (__atomic_load_n(&run->ready, __ATOMIC_ACQUIRE) < procs) {
		if (waitpid(-1, NULL, WNOHANG) > 0)
			die("%s could not start", subject->peer->name);
		usleep(1000);
	}
	began = now_ns();
	run->phase = MEASURING;
	usleep((useconds_t)(duration_ns / 1000));
	run->phase = OVER;
	ended = now_ns();
	for (struct slot *slot = run->slots; slot < run->slots + procs; slot++) {
		join(slot);
		if (subject->workload->punctual) {
			slot->began = began;
			slot->ended = ended;
		}
	}

	summarise(run->slots, subject->workload->first_only ? 1 : procs,
		  aborts_of(subject) - aborts, metrics);
	audit(subject, run, procs);
	munmap(run, sizeof(*run));
	if (subject->workload->fresh)
		subject_close(subject);
}
