// SPDX-License-Identifier: GPL-2.0
/* A round: starts the clients, kills, stops and replaces them, and has the record checked. */
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/wait.h>

#include "engine.h"
#include "events.h"
#include "record.h"

/* Mishaps come at the pace of the transactions, so a slow guest has no more of them. */
#define TICKS_PER_MISHAP	(is_embedded() ? 300U : 400U)
#define STALL_MS		60000

/* The embedded engine runs natively, where the ticks come that much sooner. */
#define POLL_US			(is_embedded() ? 100 : 2000)

/* One of its kills in this many waits until the client has the lock. */
#define AIMED_ODDS		3

/*
 * A stop with that lock holds up the writers, and with them the next mishap. So such a stop, and
 * no other, ends by the clock: at times only after their waits have timed out and begun again.
 */
#define STOP_MS			2
#define LONG_STOP_MS		130
#define LONG_STOP_ODDS		16

struct supervisor {
	struct round *round;
	struct totals *totals;
	uint64_t random;
	pid_t pids[CLIENTS];
	int stopped;		/* a client, or -1 */
	uint64_t stop_ends;
	unsigned int starting;
};

void violation(const struct round *round, const char *format, ...)
{
	static const char *const policies[] = { "", "tags", "polka", "backoff" };
	const struct shape *shape = &round->shape;
	va_list args;

	fprintf(stderr, "# seed %" PRIu64 ", %s, %s, dispatch=%s, %u units%s: ", shape->seed,
		is_embedded() ? "embedded" : "module", policies[shape->policy],
		shape->dispatch == TXM_DISPATCH_AUTO ? "auto" : "workers", shape->units,
		shape->weak ? ", weak" : "");
	va_start(args, format);
	vfprintf(stderr, format, args);
	va_end(args);
	fputc('\n', stderr);
	abort();
}

static int client_main(void *arg)
{
	struct supervisor *boss = arg;

	client_run(boss->round, boss->starting, next_random(&boss->random));
}

static void start_client(struct supervisor *boss, unsigned int client)
{
	boss->starting = client;
	boss->round->journals[client].doomed = false;
	boss->pids[client] = spawn(client_main, boss);
	next_random(&boss->random);
}

/* A process is reaped only after its last call has returned and its ring has closed. */
static void read_receipts(struct supervisor *boss, struct journal *journal)
{
	struct round *round = boss->round;
	unsigned int slot;

	for (slot = 0; slot < JOBS; slot++) {
		struct attempt *attempt = journal->latest[slot];

		journal->latest[slot] = NULL;
		if (!attempt || attempt->end || !attempt->receipt)
			continue;
		if (!attempt->id &&
		    peek(round->region, attempt->receipt) == serial_of(journal, attempt)) {
			attempt->id = round->stamps[attempt->receipt / TXMEM_LINE_SIZE];
			boss->totals->unanswered++;
		}
		if (attempt->id)
			attempt->end = tick(round);
	}
}

static void bury(struct supervisor *boss, unsigned int client)
{
	struct journal *journal = &boss->round->journals[client];
	int err;

	REQUIRE(reap(boss->pids[client]) == 128 + SIGKILL);
	/* The module has finished the client's commits by now, and is given no more time. */
	err = is_embedded() ? await_issued(boss->round->region, txm_deadline(STALL_MS)) : 0;
	if (err)
		violation(boss->round, "a commit stays unfinished: %s", txm_strerror(err));
	/* One that had not begun, or had finished, had nothing to lose. */
	boss->totals->kills += journal->latest[0] && !journal->full;
	read_receipts(boss, journal);
}

/* A client that is about to be stopped or killed anyway is left as it is. */
static void end_stop(struct supervisor *boss, int unless)
{
	if (boss->stopped >= 0 && boss->stopped != unless)
		REQUIRE(!kill(boss->pids[boss->stopped], SIGCONT));
	boss->stopped = -1;
}

/* A stop lasts until the next mishap. */
static void cause_mishap(struct supervisor *boss)
{
	const uint64_t random = next_random(&boss->random), odds = random / CLIENTS;
	const int client = random % CLIENTS;

	if (random >> 63) {
		end_stop(boss, client);
		REQUIRE(!kill(boss->pids[client], SIGSTOP));
		boss->stopped = client;
		boss->stop_ends = txm_deadline(odds % LONG_STOP_ODDS ? STOP_MS : LONG_STOP_MS);
		boss->totals->stops++;
	} else if (is_embedded()) {
		/* It is buried later, so that one may die while it recovers another's commit. */
		end_stop(boss, -1);
		__atomic_store_n(&boss->round->journals[client].doomed, true, __ATOMIC_RELAXED);
		if (odds % AIMED_ODDS)
			REQUIRE(!kill(boss->pids[client], SIGKILL));
	} else {
		end_stop(boss, client);
		REQUIRE(!kill(boss->pids[client], SIGKILL));
		bury(boss, client);
		start_client(boss, client);
	}
}

static void end_stop_with_lock(struct supervisor *boss)
{
	struct round *round = boss->round;
	uint64_t holder;

	if (!is_embedded() || boss->stopped < 0 || now_ns() < boss->stop_ends)
		return;
	holder = lock_holder(round->region);
	if (holder && holder == round->journals[boss->stopped].presence) {
		boss->totals->frozen++;
		end_stop(boss, -1);
	}
}

/* Returns false if no client has died. */
static bool replace_doomed(struct supervisor *boss)
{
	unsigned int client = 0;
	siginfo_t info = {};

	REQUIRE(!waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT));
	if (!info.si_pid)
		return false;
	while (client < CLIENTS && boss->pids[client] != info.si_pid)
		client++;
	if (client == CLIENTS || !boss->round->journals[client].doomed ||
	    info.si_code != CLD_KILLED || info.si_status != SIGKILL)
		violation(boss->round, "a client ended of its own accord, with %s %d",
			  info.si_code == CLD_EXITED ? "status" : "signal", info.si_status);
	end_stop(boss, client);
	bury(boss, client);
	start_client(boss, client);
	return true;
}

static bool is_over(const struct round *round)
{
	unsigned int client;

	for (client = 0; client < CLIENTS; client++)
		if (__atomic_load_n(&round->journals[client].full, __ATOMIC_ACQUIRE))
			return true;
	return false;
}

static void supervise(struct supervisor *boss)
{
	const uint32_t gap = MIN(boss->round->shape.accesses / 16 + 1, TICKS_PER_MISHAP);
	uint64_t deadline = txm_deadline(STALL_MS);
	uint32_t due = 0;

	while (!is_over(boss->round)) {
		const uint32_t time = __atomic_load_n(&boss->round->clock, __ATOMIC_RELAXED);

		if (time > due) {
			if (due)
				cause_mishap(boss);
			due = time + 1 + next_random(&boss->random) % (2 * gap);
			deadline = txm_deadline(STALL_MS);
		}
		if (now_ns() > deadline)
			violation(boss->round, "the clients make no progress");
		sleep_us(POLL_US);
		end_stop_with_lock(boss);
		while (replace_doomed(boss))
			;
	}
}

static uint32_t one_of(uint64_t *random, uint32_t a, uint32_t b, uint32_t c)
{
	const uint32_t choices[] = { a, b, c };

	return choices[next_random(random) % 3];
}

static void set_up(struct round *round, const struct shape *shape, uint64_t *random)
{
	struct txm_config *config = TXM_CONFIG(.size = REGION_SIZE, .root_size = REGION_SIZE,
					       .stripe = STRIPE_SIZE, .units = shape->units,
					       .policy = shape->policy,
					       .dispatch = shape->dispatch,
					       .flags = shape->weak ? TXM_WEAK : 0);
	unsigned int client;

	REQUIRE(shape->accesses <= (shape->traced ? MAX_TRACED_ACCESSES : MAX_ACCESSES));
	/* Short leases, so that contenders also lose their protection while they run. */
	config->lease_us = one_of(random, 200, 1000, 5000);
	config->visible_after = one_of(random, 1, 1, one_of(random, 2, 4, TXM_VISIBLE_AT_ONCE));
	/* The smallest rings lap their readers all the time. */
	config->history = one_of(random, 1, 1, MiB);
	if (next_random(random) % 8 == 0)
		config->history = TXM_HISTORY_NONE;
	round->shape = *shape;
	round->hot_words = one_of(random, 2, 12, 64);
	round->large_odds = one_of(random, 128, 512, 2048);
	round->started = 0;
	round->clock = 0;
	round->region = anonymous_region(config);
	round->stamps = stamps_of(round->region);
	for (client = 0; client < CLIENTS; client++)
		memset(&round->journals[client], 0, offsetof(struct journal, attempts));
}

void history_round(const struct shape *shape, struct totals *totals)
{
	static struct round *round;
	struct supervisor boss = { .totals = totals, .random = shape->seed, .stopped = -1 };
	unsigned int client;

	round = round ?: shared_memory(sizeof(*round));
	boss.round = round;
	set_up(round, shape, &boss.random);
	events_switch(shape->traced);

	for (client = 0; client < CLIENTS; client++)
		start_client(&boss, client);
	supervise(&boss);
	for (client = 0; client < CLIENTS; client++)
		REQUIRE(!kill(boss.pids[client], SIGKILL));
	for (client = 0; client < CLIENTS; client++) {
		bury(&boss, client);
		totals->signals += round->journals[client].signals;
		totals->stale += round->journals[client].stale;
	}
	totals->laps += stats_of(round->region).laps;
	totals->adds += unit_stats_of(round->region, 0).adds;
	if (is_embedded())
		totals->recoveries += unit_stats_of(round->region, 0).rescue_steps;

	if (shape->traced) {
		events_collect();
		check_orderings(round, totals);
	}
	replay(round, totals);
	totals->rounds++;
	txm_close(round->region);
}

/* The policy changes fastest, then the dispatch mode, then the number of units. */
struct shape history_shape(unsigned int n, uint64_t seed)
{
	if (is_embedded())
		return (struct shape){
			.seed = seed,
			.policy = n % 3 == 2 ? TXM_POLICY_BACKOFF : TXM_POLICY_TAGS,
			.dispatch = TXM_DISPATCH_AUTO,
			.units = 1,
		};
	return (struct shape){
		.seed = seed,
		.policy = TXM_POLICY_TAGS + n % 3,
		.dispatch = TXM_DISPATCH_AUTO + n / 3 % 2,
		.units = 1 + n / 6 % 8,
	};
}

void history_print(const struct totals *t)
{
	printf("# rounds=%" PRIu64 " transactions=%" PRIu64 " aborted=%" PRIu64 " kills=%" PRIu64
	       " unanswered=%" PRIu64 " stops=%" PRIu64 " signals=%" PRIu64 " events=%" PRIu64
	       " spans=%" PRIu64 " speculations=%" PRIu64 " hazards=%" PRIu64
	       " stale=%" PRIu64 " laps=%" PRIu64 " adds=%" PRIu64
	       " recoveries=%" PRIu64 " frozen=%" PRIu64 "\n",
	       t->rounds, t->transactions, t->aborted, t->kills, t->unanswered, t->stops,
	       t->signals, t->events, t->spans, t->speculations, t->hazards, t->stale, t->laps,
	       t->adds, t->recoveries, t->frozen);
	fflush(stdout);
}

void history_finish(void)
{
	events_close();
}
