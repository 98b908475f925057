// SPDX-License-Identifier: GPL-2.0
/* A commit among many contenders for one word wakes few of them. */
// kernels: one
// engines: module embedded
#include <sched.h>
#include <sys/resource.h>

#include "support/policies.h"

#define MOST_MEMBERS	160
#define MEMBERS		scaled(MOST_MEMBERS)
#define COMMITS		2
#define MOST_ATTEMPTS	4
/* For each commit: two for each attempt, however many the others are. */
#define MOST_SLEEPS	(2 * MOST_ATTEMPTS)
/* The embedded engine calls claims by classes, and those near the front also wake by a timer. */
#define MOST_CALLED	(MOST_MEMBERS / 4)
#define NAP_NS		(3 * NS_PER_MS)

struct crowd {
	struct txm_region *region;
	/* Both from when the holder lets them go. */
	uint64_t sleeps;
	uint64_t took_ns;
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

static int add_slowly(struct txm_tx *tx, void *unused)
{
	sleep_us(200);
	return add(tx, NULL);
}

static uint64_t sleeps_of(pid_t pid)
{
	static const char label[] = "voluntary_ctxt_switches:";
	char line[256];
	FILE *status;

	snprintf(line, sizeof(line), "/proc/%d/status", pid);
	status = fopen(line, "re");
	REQUIRE(status);
	do {
		REQUIRE(fgets(line, sizeof(line), status));
	} while (strncmp(line, label, strlen(label)));
	fclose(status);
	return strtoull(line + strlen(label), NULL, 10);
}

static int take_part(struct crowd *crowd, txm_body_fn *body)
{
	struct rusage usage;
	int i;

	if (!is_embedded())
		pin_to_cpu(0);
	for (i = 0; i < COMMITS; i++)
		REQUIRE(!txm_atomically(crowd->region, body, NULL));
	REQUIRE(!getrusage(RUSAGE_SELF, &usage));
	__atomic_fetch_add(&crowd->sleeps, usage.ru_nvcsw, __ATOMIC_RELAXED);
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

static int slow_adder(void *crowd)
{
	return take_part(crowd, add_slowly);
}

/* No lease runs out. All start behind one holder, and every other one runs @other. */
static struct crowd *run_crowd(uint32_t visible_after, int (*one)(void *), int (*other)(void *))
{
	struct crowd *crowd = shared_memory(sizeof(*crowd));
	struct actor *holder;
	pid_t pids[MOST_MEMBERS];
	uint64_t began;
	unsigned int i;

	crowd->region = patient_region(TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE));
	holder = actor_start(crowd->region, 0);
	actor_do(holder, CUE_READ, 0);
	actor_do(holder, CUE_BUSY, 0);
	TUNE(crowd->region, .visible_after = visible_after);
	for (i = 0; i < MEMBERS; i++)
		pids[i] = spawn(i % 2 ? other : one, crowd);
	until_waits(crowd->region, MEMBERS);
	began = now_ns();
	for (i = 0; i < MEMBERS; i++)
		crowd->sleeps -= sleeps_of(pids[i]);
	REQUIRE(!stats_of(crowd->region).lapses && actor_commit(holder));
	for (i = 0; i < MEMBERS; i++)
		REQUIRE(!reap(pids[i]));
	crowd->took_ns = now_ns() - began;
	REQUIRE(peek(crowd->region, 0) == MEMBERS * COMMITS);
	return crowd;
}

MODULE_ONLY(global, a_commit_wakes_few_contenders);
TEST(a_commit_wakes_few_contenders)
{
	EXPECT_LE(run_crowd(1, contender, contender)->sleeps, MOST_SLEEPS * MEMBERS * COMMITS);
}

MODULE_ONLY(global, a_commit_wakes_few_writers_that_cannot_lose);
TEST(a_commit_wakes_few_writers_that_cannot_lose)
{
	EXPECT_LE(run_crowd(1, contender, adder)->sleeps, MOST_SLEEPS * MEMBERS * COMMITS);
}

EMBEDDED_ONLY(global, a_claim_wakes_few_of_those_that_want_it);
TEST(a_claim_wakes_few_of_those_that_want_it)
{
	const struct crowd *crowd = run_crowd(TXM_VISIBLE_AT_ONCE, slow_adder, slow_adder);

	EXPECT_LE(crowd->sleeps, MEMBERS * (MOST_CALLED * COMMITS + crowd->took_ns / NAP_NS));
}

TEST_HARNESS_MAIN
