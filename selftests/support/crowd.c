// SPDX-License-Identifier: GPL-2.0
#include "actor.h"
#include "crowd.h"

#define WRITERS		3
#define GAVE_UP		1

struct crowd {
	const struct contest *contest;
	struct txm_region *region;
	uint64_t random;
	unsigned int attempts;
};

/* Moves one from the first half of the table to the second, so it dooms a scan in between. */
static int transfer(struct txm_tx *tx, void *arg)
{
	struct crowd *crowd = arg;
	const uint32_t half = crowd->contest->words / 2;
	const uint64_t from = next_random(&crowd->random) % half * TXMEM_WORD_SIZE;
	const uint64_t to = (half + next_random(&crowd->random) % half) * TXMEM_WORD_SIZE;

	put(tx, from, get(tx, from) - 1);
	put(tx, to, get(tx, to) + 1);
	return 0;
}

static int write_for_ever(void *arg)
{
	struct crowd *crowd = arg;

	while (!txm_atomically(crowd->region, transfer, crowd))
		;
	return 1;
}

/* No attempt wins because the writers happened to have no CPU: they get by, or are held. */
static void let_writers_try(struct txm_tx *tx, uint64_t waits)
{
	struct txm_region *region = txm_region_of(tx);
	const uint64_t commits = stats_of(region).commits + 2 * WRITERS;
	const uint64_t end = txm_deadline(60000);

	for (;;) {
		const struct txmem_stats stats = stats_of(region);

		if (stats.commits >= commits)
			return;
		if (txm_attempt(tx) >= FIRST_PROTECTED && stats.waits > waits)
			return;
		REQUIRE(now_ns() < end);
		sleep_us(500);
	}
}

static int sweep(struct txm_tx *tx, void *arg)
{
	struct crowd *crowd = arg;
	const struct contest *contest = crowd->contest;
	static uint64_t waits;
	uint64_t sum = 0, i;

	crowd->attempts = txm_attempt(tx);
	if (crowd->attempts > contest->patience)
		return GAVE_UP;
	if (crowd->attempts == 1)
		waits = stats_of(crowd->region).waits;
	for (i = 0; i < contest->words; i++) {
		const uint64_t value = get(tx, i * TXMEM_WORD_SIZE);

		sum += value;
		if (contest->update)
			put(tx, i * TXMEM_WORD_SIZE, value + (i % 2 ? 1 : -1));
		if (i + 1 == contest->words / 2)
			let_writers_try(tx, waits);
	}
	REQUIRE(!sum);
	return 0;
}

unsigned int crowd_contest(const struct contest *contest)
{
	const uint64_t size = contest->words * TXMEM_WORD_SIZE;
	struct crowd crowd = {
		.contest = contest,
		.region = patient_region(TXM_CONFIG(.size = size + PAGE,
						    .policy = contest->policy,
						    .history = TXM_HISTORY_NONE)),
	};
	unsigned int i, most = 0;
	pid_t writers[WRITERS];
	uint64_t sum = 0;

	for (i = 0; i < WRITERS; i++) {
		crowd.random = i;
		writers[i] = spawn(write_for_ever, &crowd);
	}
	for (i = 0; i < contest->runs; i++) {
		/* The writers go on after each run. */
		until_commits(crowd.region, stats_of(crowd.region).commits + 100);
		REQUIRE(txm_atomically(crowd.region, sweep, &crowd) >= 0);
		if (crowd.attempts > most)
			most = crowd.attempts;
	}
	for (i = 0; i < WRITERS; i++)
		slay(writers[i]);
	finish_commit(crowd.region);
	for (i = 0; i < size; i += TXMEM_WORD_SIZE)
		sum += peek(crowd.region, i);
	REQUIRE(!sum);
	txm_close(crowd.region);
	return most;
}
