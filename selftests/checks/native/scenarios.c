// SPDX-License-Identifier: GPL-2.0
/*
 * Random workloads for the core. The host and the history check every one; a
 * scenario adds the guarantee of arbitration that its conditions allow. Those
 * that are about time count only under the simulated clock.
 */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "client.h"
#include "report.h"

#define MAX_HOT		12
#define CROWD		24

/* What the scheduler's own delays may add to a wait. */
#define SLACK		(region.lease / 8)

/* Drawn for each run. */
static u32 hot[MAX_HOT], nr_hot;
static u64 longest_think;
static u32 span_odds, add_odds, stay_odds;
static u32 long_log_odds, stall_odds, most_attempts, victim_copies, rounds;

static u32 nr_running;		/* clients that the others carry on for */
static u32 nr_holding;

static u32 hot_slot(void)
{
	return hot[below(nr_hot)];
}

static u8 some_skip(void)
{
	return one_in(4) ? below(0xff) : 0;
}

static u32 some_policy(void)
{
	return TXMEM_POLICY_TAGS + below(3);
}

static u32 protecting_policy(void)
{
	return one_in(2) ? TXMEM_POLICY_TAGS : TXMEM_POLICY_POLKA;
}

static void count(u32 *counter, int change)
{
	__atomic_fetch_add(counter, change, __ATOMIC_RELAXED);
}

/* There are few values, so that words often change back. */
static void write_some(struct client *client, u32 nr_writes)
{
	while (nr_writes--) {
		const u64 value = below(3) * 0x0101010101010101ULL;

		if (one_in(span_odds))
			client_write_span(client, hot_slot(), value);
		else if (one_in(add_odds))
			client_add(client, hot_slot(), (s64)below(5) - 2);
		else
			client_write(client, hot_slot(), some_skip(), value);
	}
}

/* Limits are near, so that an add or two can cross them. */
static bool read_one(struct client *client)
{
	const u32 slot = hot_slot();

	if (one_in(span_odds))
		return client_read_span(client, slot);
	if (!one_in(add_odds))
		return client_read(client, slot, some_skip());
	if (!client_bound(client, slot, one_in(2) ? TXMEM_AT_LEAST : TXMEM_AT_MOST, below(3)))
		return false;
	if (!client->stays && one_in(2))
		client_add(client, slot, (s64)below(5) - 2);
	return true;
}

static void check_attempts(const struct client *client)
{
	check(!most_attempts || client->attempts <= client->visible_after + most_attempts,
	      "starvation: client %d needs attempt %u", client->caller.client.pid,
	      client->attempts);
}

/* Its footprint moves at every attempt. */
static bool random_body(struct client *client)
{
	const u64 think = one_in(2) ? longest_think : 0;
	u32 nr_reads = below(5);

	check_attempts(client);
	client->stays = one_in(stay_odds);
	while (nr_reads--) {
		if (!read_one(client))
			return false;
		client_work(client, below(think));
		if (one_in(stall_odds))
			task_sleep(below(2 * region.turnaround));
	}
	write_some(client, client->stays ? 0 : below(4));
	if (one_in(long_log_odds))
		client->copies = one_in(4) ? 1100 : 200;
	return true;
}

static void run_transactions(struct client *client)
{
	u32 i;

	for (i = 0; i < rounds; i++) {
		client_transact(client, random_body);
		client_work(client, below(longest_think / 16));
	}
	count(&nr_running, -1);
}

/* Groups, with empty and read-only commits among them. */
static void run_groups(struct client *client)
{
	struct record *records[MAX_GROUP];
	u32 i, size;

	for (i = 0; i < rounds; i++) {
		const u32 wanted = 1 + below(MAX_GROUP);

		for (size = 0; size < wanted; size++) {
			client->attempts = 0;
			client_open_attempt(client);
			random_body(client);
			records[size] = client_record(client);
		}
		host_commit_group(&client->caller, records, size);
	}
	count(&nr_running, -1);
}

static void start(u32 policy, u32 nr_rounds)
{
	u32 i;

	host_start(policy);
	nr_hot = 2 + below(MAX_HOT - 1);
	for (i = 0; i < nr_hot; i++)
		hot[i] = i && one_in(4) ? hot[i - 1] ^ 32 : below(NR_SLOTS);
	longest_think = region.lease >> below(12);
	long_log_odds = one_in(8) ? 16 : 0;
	span_odds = 2 * below(4);
	add_odds = below(4);
	stay_odds = one_in(2) ? 6 : 0;
	stall_odds = 0;
	most_attempts = 0;
	victim_copies = 1;
	nr_running = 0;
	nr_holding = 0;
	rounds = nr_rounds;
}

static void start_clients(u32 nr, void (*run)(struct client *client), u32 visible_after)
{
	count(&nr_running, nr);
	while (nr--)
		client_start(run, visible_after);
}

static void finish(void)
{
	clients_join();
	host_stop();
}

/* Submitters, groups, readers, workers and rescuers, with the gate open. */
static void commits(void *unused)
{
	start(TXMEM_POLICY_BACKOFF, simulated ? 6 : 60);
	longest_think = 0;
	start_clients(2 + below(4), run_transactions, NEVER_VISIBLE);
	start_clients(below(3), run_groups, NEVER_VISIBLE);
	finish();
}

/* Tags among honest equals: three protected attempts at most, no lapse, no idle moment. */
static void tags(void *unused)
{
	start(TXMEM_POLICY_TAGS, 8);
	most_attempts = simulated ? 3 : 0;
	region.never_idle = simulated;
	start_clients(2 + below(7), run_transactions, below(3));
	start_clients(below(2), run_groups, NEVER_VISIBLE);
	finish();
	check(!simulated || !region.arbiter.lapses, "an honest contender lapsed");
}

/* The same bound under a hail of signals. */
static void signals(void *unused)
{
	start(TXMEM_POLICY_TAGS, 8);
	most_attempts = simulated ? 3 : 0;
	region.signal_odds = 2 + below(8);
	start_clients(2 + below(7), run_transactions, below(3));
	finish();
}

static bool crowded_body(struct client *client)
{
	check_attempts(client);
	if (!client_read(client, hot[0], 0))
		return false;
	client_work(client, longest_think);
	client_add(client, hot[0], 1);
	return true;
}

static void run_in_crowd(struct client *client)
{
	u32 i;

	for (i = 0; i < rounds; i++)
		client_transact(client, crowded_body);
}

/* The same among many who all change one word, and so stand in line at the gate. */
static void crowd(void *unused)
{
	start(TXMEM_POLICY_TAGS, 3);
	longest_think = region.lease >> (7 + below(3));
	most_attempts = simulated ? 3 : 0;
	region.never_idle = simulated;
	start_clients(CROWD, run_in_crowd, below(2));
	finish();
	check(!simulated || !region.arbiter.lapses, "an honest contender lapsed");
}

static bool dying_body(struct client *client)
{
	client_read(client, hot_slot(), 0);
	task_sleep(below(2 * region.turnaround));
	return true;
}

static void run_anything(struct client *client)
{
	u32 i;

	for (i = 0; i < rounds; i++) {
		client->caller.client.who.priority = one_in(3) ? (int)below(3) - 1 : 0;
		client->claims = one_in(6);
		client_transact(client, one_in(24) ? dying_body : random_body);
	}
	count(&nr_running, -1);
}

/* Everything at once, under a policy that changes: all of it comes to an end. */
static void mixed(void *unused)
{
	start(some_policy(), 6);
	stall_odds = one_in(2) ? 32 : 0;
	region.signal_odds = one_in(2) ? 8 : 0;
	start_clients(2 + below(6), run_anything, below(3));
	start_clients(below(2), run_groups, NEVER_VISIBLE);
	while (READ_ONCE(nr_running)) {
		task_sleep(below(8 * longest_think) + region.lease / 8);
		if (one_in(2))
			host_tune(some_policy());
		if (one_in(8))
			WRITE_ONCE(region.core.submitter_words, below(TXMEM_STEP_WORDS));
	}
	finish();
}

static bool blind_body(struct client *client)
{
	write_some(client, 1 + below(2));
	client->copies = victim_copies;
	return true;
}

static void run_overwriter(struct client *client)
{
	u32 i;

	for (i = 0; i < rounds; i++)
		client_transact(client, blind_body);
	count(&nr_running, -1);
}

static bool scan_body(struct client *client)
{
	u32 nr_reads = 1 + below(MAX_ACCESSES);

	client->stays = true;
	while (nr_reads-- && READ_ONCE(nr_running)) {
		if (!read_one(client))
			return false;
		if (one_in(8))
			task_sleep(below(region.lease >> (6 + below(8))));
	}
	return true;
}

static void run_scans(struct client *client)
{
	while (READ_ONCE(nr_running))
		client_transact(client, scan_body);
}

/* Long readers stay in their snapshots, while writers go round the rings. */
static void history(void *unused)
{
	u32 i;

	start(TXMEM_POLICY_BACKOFF, simulated ? 24 : 100);
	longest_think = 0;
	victim_copies = 1 << below(4);
	start_clients(1 + below(2), run_overwriter, NEVER_VISIBLE);
	start_clients(below(2), run_transactions, NEVER_VISIBLE);
	for (i = 1 + below(2); i; i--)
		client_start(run_scans, NEVER_VISIBLE);
	finish();
}

static void run_victim(struct client *client)
{
	u32 i;

	while (READ_ONCE(nr_holding))
		task_sleep(region.lease / 8);
	for (i = 0; i < rounds; i++) {
		task_sleep(below(region.lease >> below(8)));
		client_transact(client, blind_body);
	}
	count(&nr_running, -1);
}

static void publish_everything(struct client *client)
{
	u32 i;

	for (i = 0; i < sizeof(client->bitmap); i++)
		WRITE_ONCE(client->bitmap[i], 0xff);
	WRITE_ONCE(client->hints.karma, U32_MAX);
}

/* It is stopped, or dead while another process holds its context open. */
static void run_silent(struct client *client)
{
	publish_everything(client);
	client->claims = one_in(3);
	client_contend(client);
	client_work(client, below(region.lease));
	count(&nr_holding, -1);
	while (READ_ONCE(nr_running))
		task_sleep(region.lease);
}

/* Any number of silent contenders cost one lease, and the interval at which it is sampled. */
static void silent(void *unused)
{
	u32 i;

	start(protecting_policy(), 3);
	region.longest_hold = simulated ? region.lease + region.lease / 8 + SLACK : 0;
	nr_holding = 1 + below(4);
	i = nr_holding;
	start_clients(1 + below(3), run_victim, NEVER_VISIBLE);
	while (i--)
		client_start(run_silent, 0);
	finish();
}

/* Sleep at the gate does not count against its turnaround time. */
static void linger_at_gate(struct client *client)
{
	struct record *record;

	client_open_attempt(client);
	write_some(client, 1);
	record = client_record(client);
	while (!host_commit(&client->caller, record))
		;
}

/* It wants every line, always shows progress, and begins again whenever that may help. */
static void run_liar(struct client *client)
{
	const u64 lengths[] = {
		region.lease / 8, region.lease - SLACK, region.turnaround - SLACK,
		region.turnaround, 2 * region.turnaround,
	};
	const u32 favourite = below(ARRAY_SIZE(lengths));

	client->caller.lies = true;
	while (READ_ONCE(nr_running)) {
		publish_everything(client);
		/* The gate then has further to look for an overlap, and may find none. */
		if (victim_copies > 1 && one_in(2))
			WRITE_ONCE(client->bitmap[slot_offset(hot[0]) / TXMEM_LINE_SIZE / 8], 0);
		client->caller.party = client->party;
		if (!host_begin(&client->caller, one_in(3)))
			client_contend(client);
		if (one_in(4))
			linger_at_gate(client);
		client_work(client, lengths[one_in(4) ? below(ARRAY_SIZE(lengths)) : favourite] +
				    below(region.lease / 1024));
		if (one_in(16))
			client_end(client);
	}
}

static void run_liars(u32 nr, u32 copies)
{
	/*
	 * With the victim behind it, the youngest sleeps at the gate until a yield is almost
	 * due, begins again, sits out the older ones and has its own turn. Then they have
	 * theirs again. So n take two turns more than twice what n - 1 take.
	 */
	const u32 turns = 3 * BIT(nr - 1) - 2;

	start(protecting_policy(), 3);
	victim_copies = copies;
	region.longest_hold = simulated ? turns * (region.turnaround + region.lease) + SLACK : 0;
	start_clients(1 + below(3), run_victim, NEVER_VISIBLE);
	while (nr--) {
		client_start(run_liar, 0);
		task_sleep(below(region.lease));
	}
	finish();
}

/* A liar holds a commit for a turnaround time and a lease at most. */
static void liar(void *unused)
{
	run_liars(1, 1);
}

/* Several cannot take turns at it for ever. */
static void liars(void *unused)
{
	run_liars(2 + below(2), 1);
}

/* The same for a commit so long that the gate pauses in it. */
static void long_liar(void *unused)
{
	run_liars(1, 2100);
}

static u64 urgent_began;

static bool urgent_body(struct client *client)
{
	check(!simulated || client->attempts == 1, "priority: a claim was overruled");
	check(!simulated || task_now() - urgent_began < SLACK, "priority: a claim had to wait");
	return random_body(client);
}

static void run_urgent(struct client *client)
{
	client->caller.client.who.priority = 1;
	client->claims = true;
	client->visible_after = 0;
	while (READ_ONCE(nr_running)) {
		urgent_began = task_now();
		client_transact(client, urgent_body);
		task_sleep(below(longest_think) + region.lease / 64);
	}
}

/* A claim at the highest priority waits for nobody, and is never overruled. */
static void priority(void *unused)
{
	start(protecting_policy(), 6);
	long_log_odds = 0;
	start_clients(2 + below(4), run_transactions, below(3));
	client_start(run_urgent, 0);
	finish();
}

static const struct scenario {
	const char *name;
	void (*run)(void *unused);
} scenarios[] = {
	{ "commits", commits }, { "tags", tags }, { "signals", signals }, { "mixed", mixed },
	{ "silent", silent }, { "liar", liar }, { "liars", liars }, { "long_liar", long_liar },
	{ "priority", priority }, { "history", history }, { "crowd", crowd },
};

static int explain(const char *program)
{
	u32 i;

	fprintf(stderr, "usage: %s [--verbose] SCENARIO SEED [COUNT]\nscenarios:", program);
	for (i = 0; i < ARRAY_SIZE(scenarios); i++)
		fprintf(stderr, " %s", scenarios[i].name);
	fprintf(stderr, "\n");
	return 2;
}

static void run_seeds(const char *program, const struct scenario *scenario, u64 seed, u64 nr)
{
	u64 ids = 0, hazards = 0, waits = 0, claims = 0, lapses = 0, recalls = 0, laps = 0, i;
	u32 u;

	for (i = 0; i < nr; i++) {
		report_context("%s: %s --verbose %s %llu", simulated ? "replay" : "in", program,
			       scenario->name, seed + i);
		tasks_run(seed + i, scenario->run);
		ids += region.core.issued;
		for (u = 0; u < region.core.nr_units; u++)
			hazards += region.core.units[u].hazards;
		waits += region.arbiter.waits;
		claims += region.arbiter.claims;
		lapses += region.arbiter.lapses;
		recalls += region.recalls;
		laps += region.laps;
	}
	printf("%llu seeds, %llu commits, %llu hazards, %llu waits, %llu claims, %llu lapses, ",
	       nr, ids, hazards, waits, claims, lapses);
	printf("%llu reads from history, %llu laps\n", recalls, laps);
}

static bool parse_number(const char *text, u64 *number)
{
	char *end;

	*number = strtoull(text, &end, 10);
	return *text >= '0' && *text <= '9' && !*end;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "verbose", no_argument, NULL, 'v' },
		{},
	};
	u64 seed, nr = 1;
	int option;
	u32 i;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option != 'v')
			return explain(*argv);
		verbose = true;
	}
	if (argc - optind < 2 || argc - optind > 3 || !parse_number(argv[optind + 1], &seed) ||
	    (argv[optind + 2] && !parse_number(argv[optind + 2], &nr)))
		return explain(*argv);
	for (i = 0; i < ARRAY_SIZE(scenarios); i++) {
		if (!strcmp(scenarios[i].name, argv[optind])) {
			run_seeds(*argv, &scenarios[i], seed, nr);
			return 0;
		}
	}
	return explain(*argv);
}
