// SPDX-License-Identifier: GPL-2.0
/*
 * Nobody is held hostage: leases, the turnaround time, and waiting at the gate.
 *
 * "One lease at most" is shown without a stopwatch. A commit finds the gate
 * closed, at least a lease goes by, and then the gate must be open at once. The
 * embedded engine has no timer, so there it takes a commit that waits.
 */
// engines: module embedded
#include <signal.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "support/bare.h"
#include "support/policies.h"
#include "support/seam.h"

#define X		LINE(0)
#define Y		LINE(16)
#define LEASE_US	50000
#define CGROUP		"/sys/fs/cgroup/lease_test"
/* A wait that the fixture's own lease had to end would be longer. */
#define PATIENCE_NS	(TXMEM_MAX_LEASE_US * 1000ULL / 2)

POLICY_FIXTURE(lease, .size = PAGE, .visible_after = TXM_VISIBLE_AT_ONCE);

/* A contender that has read X and keeps showing progress. */
static struct actor *busy_contender(struct txm_region *region)
{
	struct actor *actor = actor_start(region, 0);

	actor_read_much(actor, X);
	actor_do(actor, CUE_BUSY, 0);
	return actor;
}

/* Returns for how long a commit to the line of X had to wait. */
static uint64_t wait_at_gate(struct txm_region *region)
{
	const uint64_t before = stats_of(region).wait_ns;

	poke(region, X + TXMEM_LINE_SIZE - TXMEM_WORD_SIZE, 1);
	return stats_of(region).wait_ns - before;
}

static void require_one_lease(struct txm_region *region, unsigned int contenders)
{
	TUNE(region, .lease_us = LEASE_US);
	REQUIRE(gated(region, X));
	if (is_embedded())
		REQUIRE(wait_at_gate(region) < 20 * LEASE_US * 1000ULL);
	else
		sleep_us(LEASE_US);
	REQUIRE(!gated(region, X));
	REQUIRE(stats_of(region).lapses == contenders && !stats_of(region).contenders);
	TUNE(region, .lease_us = TXMEM_MAX_LEASE_US);
}

static void stop(pid_t pid)
{
	REQUIRE(!kill(pid, SIGSTOP) && waitpid(pid, NULL, WUNTRACED) == pid);
}

TEST_F(lease, a_stopped_contender_costs_one_lease)
{
	struct actor *actor = actor_start(self->region, 0);

	actor_read_much(actor, X);
	actor_do(actor, CUE_INCREMENT, X);
	stop(actor->pid);
	require_one_lease(self->region, 1);
	poke(self->region, X, 10);

	ASSERT_EQ(0, kill(actor->pid, SIGCONT));
	ASSERT_FALSE(actor_commit(actor));
	EXPECT_TRUE(gated(self->region, X));
	actor_do(actor, CUE_INCREMENT, X);
	EXPECT_TRUE(actor_commit(actor));
	EXPECT_EQ(11, peek(self->region, X));
}

TEST_F(lease, a_traced_contender_costs_one_lease)
{
	struct actor *actor = busy_contender(self->region);

	ASSERT_EQ(0, ptrace(PTRACE_SEIZE, actor->pid, 0, 0));
	ASSERT_EQ(0, ptrace(PTRACE_INTERRUPT, actor->pid, 0, 0));
	ASSERT_EQ(actor->pid, waitpid(actor->pid, NULL, 0));
	require_one_lease(self->region, 1);
	ASSERT_EQ(0, ptrace(PTRACE_DETACH, actor->pid, 0, 0));
	EXPECT_TRUE(actor_commit(actor));
}

static void set_cgroup(const char *path, int value)
{
	FILE *file = fopen(path, "w");

	REQUIRE(file && fprintf(file, "%d", value) > 0 && !fclose(file));
}

static bool is_frozen(void)
{
	FILE *file = fopen(CGROUP "/cgroup.events", "r");
	int frozen;

	REQUIRE(file && fscanf(file, "populated %*d frozen %d", &frozen) == 1 && !fclose(file));
	return frozen;
}

/* Only a guest has cgroups to spare. */
MODULE_ONLY(lease, a_frozen_contender_costs_one_lease);
TEST_F(lease, a_frozen_contender_costs_one_lease)
{
	struct actor *actor = busy_contender(self->region);

	ASSERT_TRUE(!mkdir(CGROUP, 0755) || errno == EEXIST);
	set_cgroup(CGROUP "/cgroup.procs", actor->pid);
	set_cgroup(CGROUP "/cgroup.freeze", 1);
	while (!is_frozen())
		sleep_us(500);
	require_one_lease(self->region, 1);
	set_cgroup(CGROUP "/cgroup.freeze", 0);
	EXPECT_TRUE(actor_commit(actor));
	slay(actor->pid);
	EXPECT_EQ(0, rmdir(CGROUP));
}

TEST_F(lease, a_killed_contender_costs_no_lease)
{
	struct actor *actor = busy_contender(self->region);
	const pid_t writer = gated_writer(self->region, X);
	const uint64_t began = now_ns();

	slay(actor->pid);
	/* On the embedded engine it is the writer that finds out, and ends the claim. */
	if (!is_embedded())
		EXPECT_FALSE(gated(self->region, LINE(1)));
	EXPECT_EQ(0, reap(writer));
	EXPECT_LT(now_ns() - began, PATIENCE_NS);
	EXPECT_EQ(is_embedded() ? 1 : 0, stats_of(self->region).lapses);
}

EMBEDDED_ONLY(lease, a_killed_claimer_whose_child_holds_its_fds_costs_no_lease);
TEST_F(lease, a_killed_claimer_whose_child_holds_its_fds_costs_no_lease)
{
	struct actor *actor = busy_contender(self->region);

	actor_do(actor, CUE_FORK, 0);
	slay(actor->pid);
	EXPECT_LT(wait_at_gate(self->region), PATIENCE_NS);
	EXPECT_EQ(1, stats_of(self->region).lapses);
	EXPECT_EQ(0, kill(actor->child, SIGKILL));
}

MODULE_ONLY(lease, a_killed_contender_whose_child_holds_its_fds_costs_one_lease);
TEST_F(lease, a_killed_contender_whose_child_holds_its_fds_costs_one_lease)
{
	struct actor *actor = busy_contender(self->region);

	actor_do(actor, CUE_FORK, 0);
	slay(actor->pid);
	EXPECT_EQ(1, stats_of(self->region).contexts);
	require_one_lease(self->region, 1);
	EXPECT_EQ(0, kill(actor->child, SIGKILL));
}

MODULE_ONLY(lease, the_leases_of_silent_contenders_run_together);
TEST_F(lease, the_leases_of_silent_contenders_run_together)
{
	unsigned int i;

	for (i = 0; i < 4; i++)
		actor_read_much(actor_start(self->region, 0), X);
	require_one_lease(self->region, 4);
}

EMBEDDED_ONLY(lease, those_who_stop_or_die_in_line_for_the_claim_cost_no_lease);
TEST_F(lease, those_who_stop_or_die_in_line_for_the_claim_cost_no_lease)
{
	struct actor *actor = busy_contender(self->region);
	pid_t writers[6];
	uint64_t began;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(writers); i++)
		writers[i] = gated_writer(self->region, X);
	for (i = 0; i < ARRAY_SIZE(writers); i++)
		(i % 2 ? slay : stop)(writers[i]);
	began = now_ns();
	ASSERT_TRUE(actor_commit(actor));
	ASSERT_EQ(0, txm_atomically(self->region, body_increment, AT(X)));
	EXPECT_LT(now_ns() - began, PATIENCE_NS);

	for (i = 0; i < ARRAY_SIZE(writers); i += 2)
		EXPECT_EQ(0, kill(writers[i], SIGCONT) ?: reap(writers[i]));
	EXPECT_EQ(1 + ARRAY_SIZE(writers) / 2, peek(self->region, X));
	EXPECT_EQ(0, stats_of(self->region).lapses);
}

/* None of them waits for a whole lease, but together they do. */
TEST_F(lease, writers_with_short_deadlines_get_past_a_stopped_contender)
{
	struct txm_options *options = TXM_OPTIONS(.flags = TXM_HARD_DEADLINE);
	unsigned int tries = 0;
	int err;

	stop(busy_contender(self->region)->pid);
	TUNE(self->region, .lease_us = LEASE_US, .visible_after = 1);
	do {
		options->deadline_ns = now_ns() + LEASE_US * 1000ULL / 10;
		err = txm_run(self->region, options, body_increment, AT(X));
	} while (err == -ETIMEDOUT && ++tries < 20);
	EXPECT_EQ(0, err);
	EXPECT_EQ(1, stats_of(self->region).lapses);
}

TEST_F(lease, a_waiter_sleeps_out_the_lease_and_goes_on_by_itself)
{
	struct txmem_stats stats;

	stop(busy_contender(self->region)->pid);
	TUNE(self->region, .lease_us = LEASE_US);
	poke(self->region, X, 1);
	stats = stats_of(self->region);
	TH_LOG("waited %llu us for a lease of %u us", stats.wait_ns / 1000, LEASE_US);
	EXPECT_EQ(1, stats.waits);
	EXPECT_EQ(1, stats.lapses);
	EXPECT_GE(stats.wait_ns, LEASE_US * 1000ULL);
	EXPECT_LT(stats.wait_ns, 5000 * NS_PER_MS);
}

MODULE_ONLY(lease, progress_renews_it_until_the_turnaround_time);
TEST_F(lease, progress_renews_it_until_the_turnaround_time)
{
	struct actor *actor = actor_start(self->region, 0);
	unsigned int i;

	TUNE(self->region, .lease_us = 5000);
	for (i = 0; i < 4; i++) {
		actor_read_much(actor, X);
		ASSERT_TRUE(gated(self->region, X));
		sleep_us(10000);
	}
	TUNE(self->region, .lease_us = 30000, .turnaround_us = 30000);
	actor_read_much(actor, X);
	EXPECT_FALSE(gated(self->region, X));
	EXPECT_EQ(1, stats_of(self->region).lapses);
}

/* Unwoken, a waiter would look again after an eighth of the lease, which is over a second. */
MODULE_ONLY(lease, a_waiter_wakes_when_its_enemy_ends);
TEST_F(lease, a_waiter_wakes_when_its_enemy_ends)
{
	struct actor *actor = actor_start(self->region, 0);
	struct actor *writer = actor_start(self->region, 0);
	uint64_t took = UINT64_MAX, i;

	for (i = 1; took > 500 * NS_PER_MS; i++) {
		ASSERT_LT(i, 10);
		actor_read_much(actor, X);
		actor_do(writer, CUE_INCREMENT, X);
		actor_cue(writer, CUE_COMMIT, 0);
		until_waits(self->region, i);
		until_asleep(writer->pid);
		took = now_ns();
		ASSERT_TRUE(actor_commit(actor));
		actor_await(writer);
		took = now_ns() - took;
		ASSERT_EQ(i, peek(self->region, X));
		actor_do(actor, CUE_BEGIN, 0);
		actor_do(writer, CUE_BEGIN, 0);
	}
	EXPECT_EQ(0, stats_of(self->region).lapses);
}

static int commit_in_hail(void *region)
{
	const struct txmem_word write = { X, 99 };
	const struct txmem_commit_args args = { .writes = (uintptr_t)&write, .nr_writes = 1 };

	hail_signals(20000);
	return -raw_ioctl(txm_fd(region), TXMEM_IOC_COMMIT, &args);
}

static int increment_in_hail(void *region)
{
	hail_signals(5000);
	return -txm_atomically(region, body_increment, AT(X));
}

TEST_F(lease, a_waiter_can_be_interrupted_and_killed)
{
	struct actor *actor = busy_contender(self->region);
	pid_t writer;

	if (!is_embedded())
		EXPECT_EQ(EINTR, reap(spawn(commit_in_hail, self->region)));
	slay(gated_writer(self->region, X));
	EXPECT_EQ(0, stats_of(self->region).issued);

	/* The library comes back to the gate, and commits once. */
	actor_read_much(actor, Y);
	writer = spawn(increment_in_hail, self->region);
	/* The embedded engine waits on through a signal. */
	if (is_embedded())
		sleep_us(30000);
	else
		until_waits(self->region, stats_of(self->region).waits + 3);
	EXPECT_EQ(0, peek(self->region, X));
	EXPECT_TRUE(actor_commit(actor));
	EXPECT_EQ(0, reap(writer));
	EXPECT_EQ(1, peek(self->region, X));
	EXPECT_EQ(0, stats_of(self->region).lapses);
}

/* A client that says that it has read everything, with all the karma there is. */
struct liar {
	int context;
	volatile struct txmem_hints *hints;
};

static void begin(const struct liar *liar, uint32_t flags)
{
	const struct txmem_attempt_args args = { .flags = flags };

	REQUIRE(!raw_ioctl(liar->context, TXMEM_IOC_BEGIN, &args));
}

static struct liar liar_open(struct txm_region *region)
{
	const int context = bare_context(txm_fd(region)), both = PROT_READ | PROT_WRITE;
	void *hints = mmap(NULL, PAGE, both, MAP_SHARED, context, TXMEM_MMAP_HINTS);
	void *footprint = mmap(NULL, PAGE, both, MAP_SHARED, context, TXMEM_MMAP_FOOTPRINT);

	REQUIRE(hints != MAP_FAILED && footprint != MAP_FAILED);
	memset(hints, 0xff, PAGE);
	memset(footprint, 0xff, PAGE);
	return (struct liar){ context, hints };
}

/* Returns whether the writer of X got through in time. */
static bool keep_lying(struct txm_region *region, const struct liar *liar, bool again,
		       uint64_t ms)
{
	const uint64_t end = txm_deadline(ms);

	while (!peek(region, X) && now_ns() < end) {
		liar->hints->progress++;
		if (again)
			begin(liar, 0);
		sleep_us(2000);
	}
	return peek(region, X);
}

MODULE_ONLY(lease, a_liar_gains_one_turnaround_time);
TEST_F(lease, a_liar_gains_one_turnaround_time)
{
	const struct liar liar = liar_open(self->region);
	pid_t writer;

	begin(&liar, 0);
	ASSERT_TRUE(gated_as(self->region, Y, 200, 0));
	writer = gated_writer(self->region, X);
	TUNE(self->region, .lease_us = 200000, .turnaround_us = 200000);
	ASSERT_TRUE(keep_lying(self->region, &liar, false, 5000));
	EXPECT_EQ(0, reap(writer));
	EXPECT_EQ(1, stats_of(self->region).lapses);
	EXPECT_FALSE(gated(self->region, Y));
}

MODULE_ONLY(lease, a_client_that_begins_again_and_again_lets_others_by);
TEST_F(lease, a_client_that_begins_again_and_again_lets_others_by)
{
	const struct liar liar = liar_open(self->region);
	pid_t writer;

	begin(&liar, 0);
	writer = gated_writer(self->region, X);
	TUNE(self->region, .lease_us = 250000);
	ASSERT_TRUE(keep_lying(self->region, &liar, true, 4000));
	EXPECT_EQ(0, reap(writer));
}

MODULE_ONLY(lease, a_claim_lapses_like_any_protection);
TEST_F(lease, a_claim_lapses_like_any_protection)
{
	const struct liar liar = liar_open(self->region);

	begin(&liar, TXMEM_BEGIN_CLAIM);
	liar.hints->progress++;
	require_one_lease(self->region, 1);
}

/* Returns whether the writer of X got through in time. */
static bool keep_claiming(struct txm_region *region, struct txm_party *party,
			  void (*act)(struct txm_region *region, struct txm_party *party))
{
	const uint64_t end = now_ns() + PATIENCE_NS;

	for (; !peek(region, X) && now_ns() < end; sleep_us(2000))
		act(region, party);
	return peek(region, X);
}

REGION_FIXTURE(claim, .size = PAGE);

EMBEDDED_ONLY(claim, progress_renews_it_until_the_turnaround_time);
TEST_F(claim, progress_renews_it_until_the_turnaround_time)
{
	struct txm_party *party = seam_contend(self->region, X);
	pid_t writer;

	TUNE(self->region, .lease_us = 400000, .turnaround_us = 500000);
	writer = gated_writer(self->region, X);
	ASSERT_TRUE(keep_claiming(self->region, party, seam_beat));
	EXPECT_EQ(0, reap(writer));
	EXPECT_GE(stats_of(self->region).wait_ns, 500 * NS_PER_MS);
	EXPECT_EQ(1, stats_of(self->region).lapses);
}

EMBEDDED_ONLY(claim, one_after_another_lets_others_by);
TEST_F(claim, one_after_another_lets_others_by)
{
	struct txm_party *party = seam_contend(self->region, X);
	const pid_t writer = gated_writer(self->region, X);

	TUNE(self->region, .lease_us = 250000);
	ASSERT_TRUE(keep_claiming(self->region, party, seam_begin_again));
	EXPECT_EQ(0, reap(writer));
}

TEST_HARNESS_MAIN
