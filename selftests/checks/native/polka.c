// SPDX-License-Identifier: GPL-2.0
/*
 * The scenarios of the Polka paper, through the real policy and arbiter. Time
 * is simulated, in the paper's units: start, check, commit or abort, and each
 * access take one. Reads are visible at once. docs/internals/models.md has the results.
 */
#include <stdio.h>

#include "client.h"
#include "report.h"

/* As in kmod/core/policy.c. */
#define UNIT_NS		4096ULL

#define SEEDS		20
#define COMMITS		20

/* Every transaction reads slots from 0 up. Nobody reads this one. */
#define PRIVATE_SLOT	31

struct shape {
	u32 objects;
	u32 length;		/* of an attempt, in units */
	bool writes;		/* its objects; otherwise only PRIVATE_SLOT */
};

struct scenario {
	const char *name;
	u32 nr_watched, nr_others;
	struct shape watched, other;
};

struct observed {
	u32 karma;		/* anybody's */
	u32 attempts;		/* from here on, of the watched transactions */
	u64 wait;		/* from the first start to that of the attempt that commits */
	u64 awake;		/* the same without sleeps at the gate */
};

static struct scenario scenario;
static struct observed worst;
static u32 nr_watched_left;
static u64 value, attempt_began[MAX_TASKS], awake[MAX_TASKS];

static u32 turnaround(void)
{
	return max(scenario.watched.length, scenario.other.length);
}

/* Lemma 5.3, with the most objects that an attempt opens for its last term. */
static u32 karma_bound(void)
{
	return (scenario.nr_watched + scenario.nr_others - 1) * (turnaround() - 2) +
	       turnaround() - 3;
}

/* Lemma 5.4. */
static u64 wait_bound(void)
{
	return (karma_bound() / 2 + 1) * turnaround();
}

static bool is_watched(const struct client *client)
{
	return client->caller.client.pid < scenario.nr_watched;
}

static bool body(struct client *client)
{
	const struct shape *shape = is_watched(client) ? &scenario.watched : &scenario.other;
	const pid_t pid = client->caller.client.pid;
	bool holds = true;
	u32 i;

	check(client->attempts <= karma_bound(), "starvation: attempt %u", client->attempts);
	if (client->attempts == 1)
		awake[pid] = 0;
	if (is_watched(client))
		worst.awake = max(worst.awake, awake[pid]);
	attempt_began[pid] = task_now();
	client_work(client, UNIT_NS);
	for (i = 0; i < shape->objects && holds; i++) {
		holds = client_read(client, i, 0);
		if (shape->writes)
			client_write(client, i, 0, ++value);
		client_work(client, UNIT_NS);
	}
	if (holds) {
		/*
		 * The paper checks readers at their end too, which we do only
		 * for those that write. So they do, at no gain in karma.
		 */
		if (!shape->writes)
			client->writes[client->nr_writes++] =
				(struct txmem_word){ .offset = slot_offset(PRIVATE_SLOT) };
		client_work(client, (shape->length - shape->objects - 1) * UNIT_NS);
	}
	awake[pid] += task_now() - attempt_began[pid];
	worst.karma = max(worst.karma, client->karma);
	return holds;
}

static void run_watched(struct client *client)
{
	u32 i;

	for (i = 0; i < COMMITS; i++) {
		const u64 began = task_now();

		client_transact(client, body);
		worst.attempts = max(worst.attempts, client->attempts);
		worst.wait = max(worst.wait, attempt_began[client->caller.client.pid] - began);
	}
	nr_watched_left--;
}

static void run_other(struct client *client)
{
	while (nr_watched_left)
		client_transact(client, body);
}

static void run(void *unused)
{
	u32 i;

	tasks_make_ideal();
	host_start(TXMEM_POLICY_POLKA);
	nr_watched_left = scenario.nr_watched;
	for (i = 0; i < scenario.nr_watched + scenario.nr_others; i++)
		client_start(i < scenario.nr_watched ? run_watched : run_other, 0);
	clients_join();
	host_stop();
	check(!region.arbiter.lapses, "a timely correct transaction lapsed");
}

/* The paper takes an attempt to fit in TT with its sleeps. Ours sleep on top of that. */
static bool report(struct scenario which)
{
	u64 seed;

	scenario = which;
	worst = (struct observed){};
	for (seed = 1; seed <= SEEDS; seed++) {
		report_context("in: %s, seed %llu", scenario.name, seed);
		tasks_run(seed, run);
	}
	printf("| %s | %u | %u | %u | %u | %u | %llu | %llu | %llu |\n", scenario.name,
	       scenario.nr_watched + scenario.nr_others, turnaround(), worst.attempts, worst.karma,
	       karma_bound(), worst.wait / UNIT_NS, worst.awake / UNIT_NS, wait_bound());
	return worst.karma <= karma_bound() && worst.awake <= wait_bound() * UNIT_NS;
}

int main(void)
{
	static const struct { u32 count, length; } sizes[] = {
		{ 2, 4 }, { 2, 16 }, { 4, 8 }, { 8, 8 }, { 8, 32 },
	};
	const struct shape fast = { 1, 4, true };
	u32 kind, i, beyond = 0;

	printf("| Scenario | Transactions | TT | Attempts | Karma | Lemma 5.3 ");
	printf("| Wait | Awake | Lemma 5.4 |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|\n");
	for (kind = 0; kind < 3; kind++) {
		for (i = 0; i < ARRAY_SIZE(sizes); i++) {
			const u32 count = sizes[i].count, length = sizes[i].length;
			const struct shape reader = { length - 3, length, false };
			const struct shape greedy = { length - 3, length, true };
			const struct shape slow = { 1, length, true };
			const struct scenario scenarios[] = {
				{ "slow readers", count - 1, 1, reader, fast },
				{ "worst case", count, 0, greedy, greedy },
				{ "slowest karma", 1, count - 1, slow, greedy },
			};

			beyond += !report(scenarios[kind]);
		}
	}
	report_context("in: the table above");
	check(!beyond, "%u rows are beyond a bound", beyond);
	printf("karma is within Lemma 5.3, and the wait without sleeps within Lemma 5.4\n");
	return 0;
}
