// SPDX-License-Identifier: GPL-2.0
/* A commit among many contenders for one word wakes few of them. */
#include <sched.h>
#include <sys/resource.h>

#include "support/policies.h"

#define MEMBERS		160
#define COMMITS		2
#define MOST_ATTEMPTS	4
/* For each commit: two for each attempt, however many the others are. */
#define MOST_SLEEPS	(2 * MOST_ATTEMPTS)

struct crowd {
	struct txm_region *region;
	uint64_t sleeps;
};

static int increment_slowly(struct txm_tx *tx, void *unused)
{
	const uint64_t value = get(tx, 0);

	REQUIRE(txm_attempt(tx) <= MOST_ATTEMPTS);
	sched_yield();
	put(tx, 0, value + 1);
	return 0;
}

static int add(struct txm_tx *tx, void *unused)
{
	txm_add64(tx, word_at(txm_region_of(tx), 0), 1);
	return 0;
}

static uint64_t own_sleeps(void)
{
	struct rusage usage;

	REQUIRE(!getrusage(RUSAGE_SELF, &usage));
	return usage.ru_nvcsw;
}

static int take_part(struct crowd *crowd, txm_body_fn *body)
{
	uint64_t before;
	int i;

	pin_to_cpu(0);
	before = own_sleeps();
	for (i = 0; i < COMMITS; i++)
		REQUIRE(!txm_atomically(crowd->region, body, NULL));
	__atomic_fetch_add(&crowd->sleeps, own_sleeps() - before, __ATOMIC_RELAXED);
	return 0;
}

static int contender(void *crowd)
{
	return take_part(crowd, increment_slowly);
}

static int adder(void *crowd)
{
	return take_part(crowd, add);
}

/* No lease runs out, so no timer wakes anybody. All start at the gate, behind one holder. */
static uint64_t sleeps_for_a_commit(bool adders)
{
	struct crowd *crowd = shared_memory(sizeof(*crowd));
	struct actor *holder;
	pid_t pids[MEMBERS];
	unsigned int i;

	crowd->region = patient_region(TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE));
	holder = actor_start(crowd->region, 0);
	actor_do(holder, CUE_READ, 0);
	TUNE(crowd->region, .visible_after = 1);
	for (i = 0; i < MEMBERS; i++)
		pids[i] = spawn(adders && i % 2 ? adder : contender, crowd);
	until_waits(crowd->region, MEMBERS);
	REQUIRE(actor_commit(holder));
	for (i = 0; i < MEMBERS; i++)
		REQUIRE(!reap(pids[i]));
	REQUIRE(peek(crowd->region, 0) == MEMBERS * COMMITS);
	return crowd->sleeps / (MEMBERS * COMMITS);
}

TEST(a_commit_wakes_few_contenders)
{
	EXPECT_LE(sleeps_for_a_commit(false), MOST_SLEEPS);
}

TEST(a_commit_wakes_few_writers_that_cannot_lose)
{
	EXPECT_LE(sleeps_for_a_commit(true), MOST_SLEEPS);
}

TEST_HARNESS_MAIN
