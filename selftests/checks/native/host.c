// SPDX-License-Identifier: GPL-2.0
/*
 * Drives the core as the module's worker.c, gate.c, commit.c and batch.c do, with
 * two differences. A waiter that does not rescue has no time-out, so a lost kick or
 * wake-up is a deadlock. And whatever the core is lent goes back to the heap at
 * the first moment allowed, so that ASan sees a later use.
 */
#include <stdlib.h>

#include "core/submit.h"
#include "decode.h"
#include "host.h"
#include "past.h"
#include "report.h"

#define MAX_UNITS	8
#define MAX_WORKERS	3

struct worker {
	struct task *task;
	u64 kicked;
};

struct task_sleeper {
	struct txmem_sleeper sleeper;
	struct task *task;
	bool woken;
};

struct region region;

static struct txmem_status status;
static struct txmem_unit units[MAX_UNITS];
static struct worker workers[MAX_WORKERS];
static u32 nr_workers;
static bool stopping, tracing;
static u64 nr_changed, nr_decided;

/* For region.never_idle, and only in simulated time. */
static const struct txmem_party *dozing[MAX_TASKS];
static int nr_clients;

bool txmem_env_tracing(void)
{
	return tracing;
}

void txmem_env_decided(struct txmem_core *core, const struct txmem_commit *commit)
{
	__atomic_fetch_add(&nr_decided, 1, __ATOMIC_RELAXED);
}

void txmem_env_changed(struct txmem_core *core, const struct txmem_word *word)
{
	__atomic_fetch_add(&nr_changed, 1, __ATOMIC_RELAXED);
}

void txmem_env_kick(struct txmem_core *core, u32 unit)
{
	struct worker *worker = &workers[unit % nr_workers];

	__atomic_fetch_or(&worker->kicked, BIT_ULL(unit), __ATOMIC_RELAXED);
	task_wake(worker->task);
}

const u8 *txmem_env_footprint(const struct txmem_footprint *footprint, u64 index)
{
	check(!index, "a line beyond the region was looked for in a footprint");
	return footprint->pages;
}

void txmem_env_wake(struct txmem_party *party)
{
	check(party->task, "a party is woken whose task may be gone");
	task_wake(party->task);
}

u32 txmem_env_random(void)
{
	return below(U32_MAX);
}

static void work(void *arg)
{
	struct worker *worker = arg;
	u32 unit;

	while (!READ_ONCE(stopping)) {
		u64 kicked = __atomic_exchange_n(&worker->kicked, 0, __ATOMIC_RELAXED);

		if (!kicked)
			task_park(FOREVER);
		txmem_take_each_unit(unit, kicked)
			txmem_serve(&region.core, unit);
	}
}

void host_tune(u32 policy)
{
	const struct txmem_tuning tuning = {
		.policy = policy,
		.lease_us = region.lease / NSEC_PER_USEC,
		.turnaround_us = region.turnaround / NSEC_PER_USEC,
	};

	narrate("policy %u", policy);
	txmem_arbiter_tune(&region.arbiter, &tuning, task_now());
}

void host_start(u32 policy)
{
	static const u32 submitter_words[] = { 0, 6, TXMEM_STEP_WORDS + 1, TXMEM_STEP_WORDS + 1 };
	static const u32 ring_sizes[] = { 0, SMALL_RING, SMALL_RING, 2 * SMALL_RING };
	const u32 ring_size = ring_sizes[below(ARRAY_SIZE(ring_sizes))];
	struct txmem_core *core = &region.core;
	u32 i;

	memset(units, 0, sizeof(units));
	status = (struct txmem_status){};
	region = (struct region){ .lease = simulated ? 20000000 : 500000 };
	region.turnaround = 10 * region.lease;
	core->size = REGION_SIZE;
	flat_alloc(core);
	core->status = &status;
	core->units = units;
	core->nr_units = 1 + below(MAX_UNITS);
	core->stripe_shift = __ffs64(PAGE_SIZE);
	core->submitter_words = submitter_words[below(ARRAY_SIZE(submitter_words))];
	core->history = calloc(1, txmem_history_shape(core, ring_size));
	txmem_core_init(core);
	txmem_set_watchers(core, below(2));
	txmem_arbiter_init(&region.arbiter, core);
	host_tune(policy);

	stopping = false;
	tracing = below(2);
	nr_changed = 0;
	nr_decided = 0;
	nr_workers = 1 + below(MAX_WORKERS);
	for (i = 0; i < nr_workers; i++) {
		workers[i].kicked = 0;
		workers[i].task = task_start(work, &workers[i]);
	}
}

void host_stop(void)
{
	struct txmem_core *core = &region.core;
	u64 written;
	u32 i;

	WRITE_ONCE(stopping, true);
	for (i = 0; i < nr_workers; i++) {
		task_wake(workers[i].task);
		task_join(workers[i].task);
	}
	check(status.retired == core->issued && list_empty(&core->sleepers) && !core->attendants &&
	      !(core->holds | core->busy | core->queued | core->ready | core->lookahead),
	      "the sequencer is not idle at the end");
	check(list_empty(&region.arbiter.parties) && !core->contenders &&
	      !region.arbiter.nr_waiters, "the gate is not open at the end");

	written = history_check(core);
	check(!core->watchers || nr_changed == written, "watchers heard of %llu writes of %llu",
	      nr_changed, written);
	check(!tracing || nr_decided == core->issued, "an outcome was not traced just once");
	flat_free(core);
	free(core->history);
}

static void wake_task(struct txmem_sleeper *sleeper)
{
	struct task_sleeper *me = container_of(sleeper, struct task_sleeper, sleeper);

	me->woken = true;
	task_wake(me->task);
}

/* Only a wake-up ends this sleep. A contender renews its lease meanwhile, as in the module. */
static void sleep_and_beat(struct task_sleeper *me, struct txmem_party *party)
{
	while (!me->woken) {
		task_park(task_now() + region.lease / 5);
		txmem_party_beat(party);
	}
	me->woken = false;
}

void host_await(const struct caller *caller, u64 id)
{
	struct txmem_core *core = &region.core;
	struct task_sleeper *me;

	if (txmem_retired(core) >= id)
		return;
	me = malloc(sizeof(*me));
	*me = (struct task_sleeper){ { .id = id, .wake = wake_task }, task_self(), false };
	INIT_LIST_HEAD(&me->sleeper.link);
	while (txmem_retired(core) < id) {
		txmem_party_beat(caller->party);
		if (caller->rescues && txmem_rescue(core))
			continue;
		if (!txmem_sleeper_add(core, &me->sleeper))
			continue;
		if (caller->rescues)
			task_park(task_now() + region.lease / 5);
		else if (simulated && caller->party)
			sleep_and_beat(me, caller->party);
		else
			task_park(FOREVER);
	}
	txmem_sleeper_remove(core, &me->sleeper);
	free(me);
}

static void check_somebody_runs(void)
{
	int asleep = 0, i;

	for (i = 0; i < MAX_TASKS; i++)
		asleep += dozing[i] && !dozing[i]->woken;
	check(!asleep || asleep < nr_clients, "idle: all %d clients wait for each other", asleep);
}

void host_count_clients(int change)
{
	if (!region.never_idle)
		return;
	nr_clients += change;
	check_somebody_runs();
}

/* Returns false if a signal came. */
static bool doze(const struct caller *caller, struct txmem_party *party, u64 until)
{
	const bool signal = one_in(caller->lies ? 2 : region.signal_odds);
	const u64 now = task_now();

	if (signal && until > now)
		until = now + below((until - now) >> below(16));
	if (region.never_idle && until > now) {
		dozing[caller->client.pid] = party;
		check_somebody_runs();
	}
	while (task_now() < until && !READ_ONCE(party->woken))
		task_park(until);
	dozing[caller->client.pid] = NULL;
	return !signal;
}

static bool pass_gate(const struct caller *caller, struct txmem_commit *commit, bool nowait)
{
	struct txmem_party *party = caller->party ?: malloc(sizeof(*party));
	const u64 arrived = task_now();
	enum txmem_ticket ticket;
	u64 now, until;

	if (!caller->party)
		txmem_party_init(party, NULL);
	party->task = task_self();
	do {
		now = task_now();
		check(!region.longest_hold || caller->lies || now - arrived <= region.longest_hold,
		      "hostage: client %d has been at the gate for %llu us", caller->client.pid,
		      (now - arrived) / NSEC_PER_USEC);
		ticket = txmem_party_commit(&region.arbiter, party, commit, now, &until);
		txmem_drive(&region.core, commit, ticket);
	} while (ticket == TXMEM_GATED &&
		 (until <= now || (!nowait && doze(caller, party, until))));

	if (ticket == TXMEM_GATED)
		txmem_party_interrupt(&region.arbiter, party, task_now());
	party->task = NULL;
	if (!caller->party)
		free(party);
	return ticket != TXMEM_GATED;
}

bool host_begin(const struct caller *caller, bool claim)
{
	struct txmem_party *party = caller->party;
	bool begun;
	u64 until;

	party->task = task_self();
	do {
		begun = txmem_party_begin(&region.arbiter, party, &caller->client, claim,
					  task_now(), &until);
	} while (!begun && doze(caller, party, until));

	if (begun)
		host_await(caller, txmem_issued(&region.core));
	else
		txmem_party_interrupt(&region.arbiter, party, task_now());
	party->task = NULL;
	return begun;
}

void host_end(const struct caller *caller)
{
	txmem_party_end(&region.arbiter, caller->party, task_now());
}

/* The module does not zero what it allocates for a commit. */
static void *junk(size_t size)
{
	return memset(malloc(size), 0xa5, size);
}

static void fill(const struct caller *caller, struct txmem_commit *commit,
		 const struct record *record)
{
	const u32 nr_words = record->nr_reads + record->nr_writes;

	commit->words = junk(nr_words * sizeof(*commit->words));
	commit->next = junk(nr_words * sizeof(*commit->next));
	commit->parts = junk(region.core.nr_units * sizeof(*commit->parts));
	memcpy(commit->words, record->words, nr_words * sizeof(*commit->words));
	commit->nr_reads = record->nr_reads;
	commit->nr_writes = record->nr_writes;
	commit->client = caller->client;
	check(!decode_log(&region.core, commit, 1 + below(nr_words)), "a good log was refused");
}

static void release(struct txmem_commit *commit)
{
	free(commit->words);
	free(commit->next);
	free(commit->parts);
}

static void complete(const struct txmem_commit *commit, struct record *record, u64 known)
{
	check(commit->id > known, "real-time order: commit %llu began after %llu was known",
	      commit->id, known);
	check(commit->outcome != TXMEM_UNDECIDED, "commit %llu has no outcome", commit->id);
	record->id = commit->id;
	record->passed = commit->outcome == TXMEM_PASS;
	record->conflict = commit->conflict;
	record->winner = commit->winner;
	history_add(record);
}

bool host_commit(const struct caller *caller, struct record *record)
{
	struct txmem_commit *commit = junk(sizeof(*commit));
	const u64 known = history_known();
	bool ordered;

	fill(caller, commit, record);
	ordered = txmem_submit(&region.core, commit) || pass_gate(caller, commit, false);
	if (ordered) {
		host_await(caller, commit->id);
		complete(commit, record, known);
	}
	release(commit);
	free(commit);
	return ordered;
}

void host_commit_group(const struct caller *caller, struct record **records, u32 count)
{
	struct txmem_commit *commits = junk(count * sizeof(*commits));
	const u64 known = history_known();
	bool submitted, ordered[MAX_GROUP];
	u64 last = 0;
	u32 i;

	for (i = 0; i < count; i++)
		fill(caller, &commits[i], records[i]);
	submitted = txmem_submit_many(&region.core, commits, count);
	for (i = 0; i < count; i++) {
		ordered[i] = submitted || pass_gate(caller, &commits[i], true);
		if (ordered[i])
			last = commits[i].id;
	}
	host_await(caller, last);
	for (i = 0; i < count; i++) {
		if (ordered[i])
			complete(&commits[i], records[i], known);
		else
			free(records[i]);
		release(&commits[i]);
	}
	free(commits);
}
