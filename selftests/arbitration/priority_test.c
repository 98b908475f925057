// SPDX-License-Identifier: GPL-2.0
/* Who waits for whom: visibility, tags and ages, karma, static priorities, read-only openers. */
// engines: module embedded
#include <sys/resource.h>

#include "support/bare.h"
#include "support/policies.h"
#include "support/seam.h"

#define X	LINE(0)
#define Y	LINE(16)
#define Z	LINE(32)

/* Changes a word over the head of any contender of the default priority. */
static void overrule(struct txm_region *region, uint64_t offset)
{
	const struct txmem_word write = { offset, peek(region, offset) + 100 };
	const struct txmem_commit_args args = {
		.writes = (uintptr_t)&write,
		.nr_writes = 1,
		.flags = TXMEM_COMMIT_NOWAIT,
		.who.priority = 1,
	};

	REQUIRE(!raw_ioctl(txm_fd(region), TXMEM_IOC_COMMIT, &args));
}

/* Has the actor's attempt fail at its commit, over the word at @offset. */
static void spoil(struct actor *actor, uint64_t offset)
{
	actor_do(actor, CUE_INCREMENT, offset);
	overrule(actor->region, offset);
	REQUIRE(!actor_commit(actor));
}

POLICY_FIXTURE(either, .size = PAGE, .visible_after = TXM_VISIBLE_AT_ONCE);

MODULE_ONLY(either, reads_are_invisible_until_visible_after_failures);
TEST_F(either, reads_are_invisible_until_visible_after_failures)
{
	struct actor *actor = NULL;
	unsigned int after, i;

	for (after = 1; after <= 3; after++) {
		TUNE(self->region, .visible_after = after);
		if (actor)
			actor_do(actor, CUE_BEGIN, 0);
		else
			actor = actor_start(self->region, 0);
		for (i = 0; i < after; i++) {
			actor_read_much(actor, Y);
			ASSERT_FALSE(gated(self->region, Y));
			spoil(actor, X);
		}
		/* What the failed attempt read is protected before it is read again. */
		EXPECT_TRUE(gated(self->region, Y));
		EXPECT_FALSE(gated(self->region, Z));
		actor_do(actor, CUE_READ, Z);
		EXPECT_TRUE(gated(self->region, Z));
		ASSERT_TRUE(actor_commit(actor));
		EXPECT_EQ(0, stats_of(self->region).contenders);
	}
}

TEST_F(either, retry_gives_up_all_protection)
{
	struct actor *actor = actor_start(self->region, 0);

	actor_read_much(actor, X);
	ASSERT_TRUE(gated(self->region, X));
	actor_cue(actor, CUE_RETRY, 0);
	until_watchers(self->region, 1);
	until_asleep(actor->pid);
	EXPECT_EQ(0, stats_of(self->region).contenders);
	EXPECT_FALSE(gated(self->region, X));

	poke(self->region, X, 1);
	actor_await(actor);
	/* Its new attempt has read nothing yet, but a claim covers everything. */
	EXPECT_EQ(is_embedded(), gated(self->region, X));
	EXPECT_TRUE(actor_commit(actor));
	/* Only the module counts a refusal as a wait. */
	EXPECT_EQ(is_embedded() ? 0 : 1, stats_of(self->region).waits);
}

TEST_F(either, a_read_only_opener_holds_up_nobody_unless_allowed)
{
	struct txm_region *view = reopen_region(self->region, O_RDONLY);
	struct actor *reader = actor_start(view, 0);
	const struct txmem_attempt_args args = {};

	actor_read_much(reader, X);
	EXPECT_FALSE(gated(self->region, X));
	if (!is_embedded())
		EXPECT_EQ(-EPERM, raw_ioctl(bare_context(txm_fd(view)), TXMEM_IOC_BEGIN, &args));
	ASSERT_TRUE(actor_commit(reader));
	EXPECT_NE(0, txm_tune(view, TXM_CONFIG(.readers = TXM_READERS_CONTEND)));

	if (is_embedded()) {
		EXPECT_EQ(-EOPNOTSUPP,
			  txm_tune(self->region, TXM_CONFIG(.readers = TXM_READERS_CONTEND)));
		return;
	}
	TUNE(self->region, .readers = TXM_READERS_CONTEND);
	actor_do(reader, CUE_BEGIN, 0);
	actor_read_much(reader, X);
	EXPECT_TRUE(gated(self->region, X));
	ASSERT_TRUE(actor_commit(reader));
	EXPECT_FALSE(gated(self->region, X));
}

MODULE_ONLY(either, a_higher_priority_ranks_before_age_and_karma);
TEST_F(either, a_higher_priority_ranks_before_age_and_karma)
{
	struct actor *old = actor_start(self->region, 0);
	struct actor *urgent = actor_start(self->region, 2);

	actor_read_much(old, X);
	EXPECT_TRUE(gated_as(self->region, X, 1, 0));
	ASSERT_FALSE(gated_as(self->region, X, 1, 1));

	actor_do(urgent, CUE_READ, Y);
	EXPECT_TRUE(gated_as(self->region, Y, 200, 1));
	EXPECT_FALSE(gated_as(self->region, Y, 1, 3));
	actor_do(old, CUE_INCREMENT, Y);
	actor_cue(old, CUE_COMMIT, 0);
	until_waits(self->region, 3);
	EXPECT_EQ(0, peek(self->region, Y));
	EXPECT_TRUE(actor_commit(urgent));
	actor_await(old);
	EXPECT_EQ(1, peek(self->region, Y));
}

MODULE_ONLY(either, a_lower_priority_holds_up_only_its_like);
TEST_F(either, a_lower_priority_holds_up_only_its_like)
{
	actor_read_much(actor_start(self->region, -5), X);
	EXPECT_FALSE(gated(self->region, X));
	EXPECT_TRUE(gated_as(self->region, X, 1, -5));
	EXPECT_TRUE(gated_as(self->region, X, 200, -6));
}

static int run_at(struct txm_region *region, int priority)
{
	return txm_run(region, TXM_OPTIONS(.priority = priority), body_increment, AT(X));
}

/* The limit of 25 allows a nice value of -5. */
static int try_priorities(void *region)
{
	const struct txmem_attempt_args args = { .who.priority = 6 };

	REQUIRE(!setrlimit(RLIMIT_NICE, &(struct rlimit){ 25, 25 }));
	become_nobody();
	REQUIRE(!run_at(region, TXMEM_MIN_PRIORITY) && !run_at(region, 5));
	REQUIRE(run_at(region, 6) == -EPERM);
	REQUIRE(raw_ioctl(bare_context(txm_fd(region)), TXMEM_IOC_BEGIN, &args) == -EPERM);
	REQUIRE(!setrlimit(RLIMIT_NICE, &(struct rlimit){ 0, 0 }));
	REQUIRE(run_at(region, 1) == -EPERM && !run_at(region, 0));
	return 0;
}

REGION_FIXTURE(tags, .size = PAGE, .visible_after = TXM_VISIBLE_AT_ONCE);

MODULE_ONLY(tags, a_priority_needs_the_right_to_its_nice_value);
TEST_F(tags, a_priority_needs_the_right_to_its_nice_value)
{
	EXPECT_EQ(0, reap(spawn(try_priorities, self->region)));
	EXPECT_EQ(3, peek(self->region, X));
	EXPECT_EQ(0, run_at(self->region, TXMEM_MAX_PRIORITY));
	EXPECT_EQ(-EINVAL, run_at(self->region, TXMEM_MAX_PRIORITY + 1));
	EXPECT_EQ(-EINVAL, run_at(self->region, TXMEM_MIN_PRIORITY - 1));
}

MODULE_ONLY(tags, the_older_commits_over_a_younger_tag);
TEST_F(tags, the_older_commits_over_a_younger_tag)
{
	struct actor *old = actor_start(self->region, 0);
	struct actor *young = actor_start(self->region, 0);

	actor_do(young, CUE_INCREMENT, X);
	actor_do(old, CUE_INCREMENT, X);
	EXPECT_TRUE(actor_commit(old));
	EXPECT_EQ(0, stats_of(self->region).waits);
	EXPECT_EQ(1, stats_of(self->region).preemptions);
	EXPECT_FALSE(actor_commit(young));
	EXPECT_EQ(1, peek(self->region, X));
}

MODULE_ONLY(tags, the_older_takes_a_tag_over_by_reading);
TEST_F(tags, the_older_takes_a_tag_over_by_reading)
{
	struct actor *old = actor_start(self->region, 0);
	struct actor *young = actor_start(self->region, 0);

	actor_do(young, CUE_INCREMENT, X);
	actor_do(old, CUE_READ, X);
	ASSERT_TRUE(gated(self->region, X));
	actor_cue(young, CUE_COMMIT, 0);
	until_waits(self->region, 2);
	EXPECT_EQ(1, stats_of(self->region).preemptions);
	EXPECT_EQ(0, peek(self->region, X));

	EXPECT_TRUE(actor_commit(old));
	actor_await(young);
	EXPECT_EQ(1, young->attempt);
	EXPECT_EQ(1, peek(self->region, X));
}

MODULE_ONLY(tags, tags_and_age_outlive_an_abort_but_not_the_transaction);
TEST_F(tags, tags_and_age_outlive_an_abort_but_not_the_transaction)
{
	struct actor *old = actor_start(self->region, 0);
	struct actor *young = actor_start(self->region, 0);

	actor_do(old, CUE_READ, Y);
	spoil(old, X);
	ASSERT_TRUE(gated(self->region, Y));
	/* Its second attempt began after the other's first, and still it is the older. */
	actor_do(young, CUE_INCREMENT, Y);
	actor_cue(young, CUE_COMMIT, 0);
	until_waits(self->region, 2);
	EXPECT_TRUE(actor_commit(old));
	actor_await(young);
	EXPECT_EQ(1, peek(self->region, Y));

	actor_do(young, CUE_BEGIN, 0);
	actor_do(old, CUE_BEGIN, 0);
	EXPECT_FALSE(gated(self->region, Y));
	actor_do(old, CUE_READ, Z);
	actor_do(young, CUE_INCREMENT, Z);
	EXPECT_TRUE(actor_commit(young));
	EXPECT_EQ(2, stats_of(self->region).waits);
}

MODULE_ONLY(tags, the_third_protected_attempt_claims_the_region);
TEST_F(tags, the_third_protected_attempt_claims_the_region)
{
	struct actor *actor = actor_start(self->region, 0);

	spoil(actor, X);
	EXPECT_FALSE(gated(self->region, Z));
	spoil(actor, X);
	EXPECT_TRUE(gated(self->region, Z));
	EXPECT_EQ(1, stats_of(self->region).claims);
	EXPECT_TRUE(actor_commit(actor));
	EXPECT_FALSE(gated(self->region, Z));
}

EMBEDDED_ONLY(tags, the_claim_comes_two_attempts_after_visible_after_failures);
TEST_F(tags, the_claim_comes_two_attempts_after_visible_after_failures)
{
	unsigned int after, i;

	for (after = 1; after <= 3; after++) {
		struct actor *actor;

		TUNE(self->region, .visible_after = after);
		actor = actor_start(self->region, 0);
		for (i = 0; i < after + 2; i++) {
			actor_read_much(actor, Y);
			actor_do(actor, CUE_INCREMENT, X);
			ASSERT_EQ(0, try_poke(self->region, X, peek(self->region, X) + 100));
			ASSERT_FALSE(actor_commit(actor));
		}
		EXPECT_TRUE(gated(self->region, Z));
		EXPECT_EQ(after, stats_of(self->region).claims);
		EXPECT_TRUE(actor_commit(actor));
		EXPECT_FALSE(gated(self->region, Z));
	}
}

EMBEDDED_ONLY(tags, a_priority_needs_the_module);
TEST_F(tags, a_priority_needs_the_module)
{
	EXPECT_EQ(-EOPNOTSUPP, run_at(self->region, 1));
	EXPECT_EQ(-EOPNOTSUPP, run_at(self->region, -1));
	EXPECT_EQ(-EINVAL, run_at(self->region, TXMEM_MAX_PRIORITY + 1));
	EXPECT_EQ(0, peek(self->region, X));
}

MODULE_ONLY(tags, a_new_policy_applies_to_those_who_wait);
TEST_F(tags, a_new_policy_applies_to_those_who_wait)
{
	struct actor *actor = actor_start(self->region, 0);
	pid_t writer;

	actor_read_much(actor, X);
	ASSERT_TRUE(gated_as(self->region, X, 200, 0));
	writer = gated_writer(self->region, X);

	TUNE(self->region, .policy = TXM_POLICY_POLKA);
	EXPECT_FALSE(gated_as(self->region, X, 200, 0));
	EXPECT_TRUE(gated(self->region, X));
	EXPECT_EQ(0, peek(self->region, X));

	TUNE(self->region, .policy = TXM_POLICY_BACKOFF);
	EXPECT_EQ(0, reap(writer));
	EXPECT_EQ(0, stats_of(self->region).contenders);
	EXPECT_EQ(0, stats_of(self->region).lapses);

	/* The same transaction is protected again from its next attempt. */
	TUNE(self->region, .policy = TXM_POLICY_TAGS);
	spoil(actor, Y);
	actor_do(actor, CUE_READ, X);
	EXPECT_TRUE(gated(self->region, X));
}

REGION_FIXTURE(polka, .size = PAGE, .policy = TXM_POLICY_POLKA,
	       .visible_after = TXM_VISIBLE_AT_ONCE);

/* Of the one contender that has read @offset: a tie goes to it, as the older. */
static uint32_t karma_of(struct txm_region *region, uint64_t offset)
{
	uint32_t karma = 0;

	while (gated_as(region, offset, karma + 1, 0))
		karma++;
	return karma;
}

MODULE_ONLY(polka, karma_counts_first_accesses_and_aborts_until_the_commit);
TEST_F(polka, karma_counts_first_accesses_and_aborts_until_the_commit)
{
	struct actor *actor = actor_start(self->region, 0);

	actor_do(actor, CUE_READ, X);
	actor_do(actor, CUE_READ, Y);
	EXPECT_EQ(2, karma_of(self->region, X));
	actor_do(actor, CUE_READ, X);
	actor_do(actor, CUE_INCREMENT, Y);
	EXPECT_EQ(2, karma_of(self->region, X));
	spoil(actor, Z);
	EXPECT_EQ(4, karma_of(self->region, X));
	actor_do(actor, CUE_INCREMENT, X);
	EXPECT_EQ(5, karma_of(self->region, X));

	ASSERT_TRUE(actor_commit(actor));
	actor_do(actor, CUE_BEGIN, 0);
	actor_do(actor, CUE_READ, X);
	EXPECT_EQ(1, karma_of(self->region, X));
}

MODULE_ONLY(polka, more_karma_beats_age);
TEST_F(polka, more_karma_beats_age)
{
	struct actor *old = actor_start(self->region, 0);
	struct actor *young = actor_start(self->region, 0);

	actor_do(old, CUE_INCREMENT, X);
	actor_read_much(young, X);
	actor_do(young, CUE_INCREMENT, X);
	EXPECT_TRUE(actor_commit(young));
	EXPECT_EQ(0, stats_of(self->region).waits);
	EXPECT_FALSE(actor_commit(old));
}

MODULE_ONLY(polka, a_writer_goes_ahead_after_the_karma_difference_in_rounds);
TEST_F(polka, a_writer_goes_ahead_after_the_karma_difference_in_rounds)
{
	struct actor *actor = actor_start(self->region, 0);
	const unsigned int rounds = 10;
	struct txmem_stats stats;
	unsigned int i;

	for (i = 0; i <= rounds; i++)
		actor_do(actor, CUE_READ, LINE(i));
	poke(self->region, X, 1);
	stats = stats_of(self->region);
	EXPECT_EQ(1, stats.waits);
	/* A round takes at least one time unit. */
	EXPECT_GE(stats.wait_ns, rounds * 4096);
	EXPECT_EQ(1, stats.preemptions);
	EXPECT_EQ(0, stats.lapses);
	EXPECT_EQ(1, stats.contenders);
}

TEST_HARNESS_MAIN
