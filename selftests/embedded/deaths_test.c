// SPDX-License-Identifier: GPL-2.0
/* A commit, and a recovery, are stopped and killed after each of their instructions in turn. */
// engines: embedded unsanitized
#include "../../lib/base/spans.h"
#include "../../lib/embedded/commit.h"

#include <sys/wait.h>

#include "stall.h"
#include "support/shapes.h"
#include "support/step.h"

#define WORD	0
#define SUM	64
#define BYTE	131
#define SPAN	256
#define LENGTH	200
#define LENT	(SPAN + 128)
#define LAST	PAGE

/* Every kind of write. All show the same count of commits. */
static int advance(struct txm_tx *tx, void *unused)
{
	const char *root = txm_root(txm_region_of(tx));
	const uint64_t count = get(tx, WORD) + 1;
	static uint64_t span[TXM_MIN_LOAN / 8];
	size_t i;

	for (i = 0; i < LENGTH / 8; i++)
		span[i] = count;
	put(tx, WORD, count);
	txm_add64(tx, (const uint64_t *)(root + SUM), 1);
	txm_store8(tx, (const uint8_t *)root + BYTE, count);
	txm_write(tx, root + SPAN, span, LENT - SPAN);
	txm_lend(tx, span, sizeof(span));
	txm_write(tx, root + LENT, span, SPAN + LENGTH - LENT);
	put(tx, LAST, count);
	return 0;
}

static int audit(struct txm_tx *tx, void *out)
{
	const uint64_t count = get(tx, WORD);
	size_t i;

	REQUIRE(get(tx, SUM) == count && get(tx, LAST) == count);
	REQUIRE(get(tx, BYTE - BYTE % 8) == count << BYTE % 8 * 8);
	for (i = 0; i < LENGTH; i += 8)
		REQUIRE(get(tx, SPAN + i) == count);
	*(uint64_t *)out = count;
	return 0;
}

static uint64_t count_of(struct txm_region *region)
{
	uint64_t count;

	REQUIRE(!txm_atomically(region, audit, &count));
	return count;
}

static void stop_here(void *unused)
{
	raise(SIGSTOP);
}

struct run {
	struct txm_region *region;
	int (*work)(struct txm_region *region);
	unsigned int steps;
};

static __attribute__((__noinline__)) unsigned int step_through(const struct run *run)
{
	int err;

	step_start(run->steps, stop_here, NULL);
	err = run->work(run->region);
	return step_stop() * !err;
}

static int stepper(void *run)
{
	return !step_through(run);
}

/* Returns 0 if its way was shorter this time, as a clock's may be. */
static pid_t stopped_after(struct run *run, unsigned int steps)
{
	pid_t pid;
	int status;

	run->steps = steps;
	pid = spawn(stepper, run);
	REQUIRE(waitpid(pid, &status, WUNTRACED) == pid && (WIFSTOPPED(status) || !status));
	return WIFSTOPPED(status) ? pid : 0;
}

static int commit(struct txm_region *region)
{
	return txm_atomically(region, advance, NULL);
}

static struct txm_region *region_after_one(uint64_t history)
{
	const struct txm_config *config = TXM_CONFIG(.size = 2 * PAGE, .history = history);
	struct txm_region *region = anonymous_region(config);

	REQUIRE(!commit(region));
	return region;
}

/* It takes the lock if it can do so at once. */
static int probe(struct txm_region *region)
{
	return txm_await_quiet(region->embedded, 0);
}

FIXTURE(deaths) { int unused; };
FIXTURE_VARIANT(deaths) { uint64_t history; };
FIXTURE_VARIANT_ADD(deaths, with_history) { 0 };
FIXTURE_VARIANT_ADD(deaths, without) { TXM_HISTORY_NONE };
FIXTURE_SETUP(deaths) { }
FIXTURE_TEARDOWN(deaths) { }

static unsigned int learn_commit(struct run *run, uint64_t history)
{
	unsigned int steps;

	*run = (struct run){ region_after_one(history), commit };
	steps = step_through(run);
	txm_close(run->region);
	return steps;
}

TEST_F(deaths, a_commit_is_killed_at_every_instruction)
{
	unsigned int step, undone = 0, finished = 0, held = 0;
	struct run run;
	const unsigned int steps = learn_commit(&run, variant->history);

	for (step = 1; step < steps; step++) {
		uint64_t seen, count;
		pid_t pid;

		run.region = region_after_one(variant->history);
		pid = stopped_after(&run, step);
		ASSERT_NE(0, pid);
		held += probe(run.region) == -ETIMEDOUT;
		ASSERT_EQ(0, recoveries_of(run.region));
		if (!variant->history)
			ASSERT_EQ(stats_of(run.region).retired, count_of(run.region));
		slay(pid);

		/* Without history it is the reader who finishes the commit. */
		seen = count_of(run.region);
		ASSERT_EQ(0, commit(run.region));
		count = count_of(run.region) - 1;
		ASSERT_TRUE(seen <= count && (count == 1 || count == 2));
		/* There is one instruction at which it happens. */
		undone += count == 1;
		ASSERT_EQ(count == 1, undone == step);
		finished += recoveries_of(run.region);
		txm_close(run.region);
	}
	TH_LOG("%u instructions: the lock held at %u, the commit undone at %u, finished at %u",
	       steps, held, undone, finished);
	EXPECT_TRUE(finished > 50 && held > finished && undone + finished < steps);
}

TEST_F(deaths, a_commit_is_stopped_at_every_instruction)
{
	struct run run;
	const unsigned int steps = learn_commit(&run, variant->history);
	unsigned int step;

	for (step = 1; step < steps; step++) {
		bool passed;
		pid_t pid;

		run.region = region_after_one(variant->history);
		pid = stopped_after(&run, step);
		passed = !probe(run.region) && !commit(run.region);
		ASSERT_EQ(0, kill(pid, SIGCONT));
		ASSERT_EQ(0, reap(pid));
		ASSERT_EQ(2 + passed, count_of(run.region));
		ASSERT_EQ(0, recoveries_of(run.region));
		txm_close(run.region);
	}
}

static int halt_in_commit(void *region)
{
	own_stall = &(struct stall){ region };
	protect_second_page(PROT_READ);
	return commit(region);
}

/* The fault ends the writer with all but its last word written. */
static struct txm_region *region_of_the_dead(uint64_t history)
{
	struct txm_region *region = region_after_one(history);

	REQUIRE(reap(spawn(halt_in_commit, region)) == 128 + SIGSEGV);
	REQUIRE(peek(region, SUM) == 2 && peek(region, LAST) == 1);
	return region;
}

TEST_F(deaths, a_recovery_is_killed_at_every_instruction)
{
	struct run run = { region_of_the_dead(variant->history), probe };
	unsigned int steps, step, again = 0;

	/* The first binds the symbols that it needs. */
	ASSERT_EQ(0, probe(region_of_the_dead(variant->history)));
	steps = step_through(&run);
	for (step = 1; step < steps; step++) {
		struct txm_tx *before = NULL;
		uint64_t count;
		pid_t pid;

		run.region = region_of_the_dead(variant->history);
		if (!variant->history) {
			ASSERT_EQ(0, txm_begin(run.region, TXM_OPTIONS(.flags = TXM_READ_ONLY),
					       &before));
			get(before, LAST);
		}
		pid = stopped_after(&run, step);
		if (pid)
			slay(pid);
		again += stats_of(run.region).retired == 1;
		ASSERT_EQ(stats_of(run.region).retired + !!variant->history > 1,
			  count_of(run.region) == 2);
		ASSERT_EQ(0, commit(run.region));
		ASSERT_EQ(3, count_of(run.region));
		/* History has the true old values, among those that the repeats have recorded. */
		if (before) {
			ASSERT_EQ(0, audit(before, &count) ?: txm_commit(before));
			ASSERT_EQ(1, count);
		}
		txm_close(run.region);
	}
	TH_LOG("%u instructions, and another had to start again at %u", steps, again);
	EXPECT_TRUE(again > 100 && again < steps - 1);
}

TEST_HARNESS_MAIN
