// SPDX-License-Identifier: GPL-2.0
/* Arbitration that takes its time: a million words, and a wait of more than a lease. */
// suite: slow
// engines: module embedded
#include "support/crowd.h"
#include "support/policies.h"

POLICY_FIXTURE(slow, .visible_after = TXM_VISIBLE_AT_ONCE);

TEST_F(slow, a_million_word_reader_commits)
{
	const struct contest contest = {
		.policy = variant->policy,
		.words = scaled(1000000),
		.runs = 1,
		.patience = variant->policy == TXM_POLICY_TAGS ? 4 : 8,
	};
	const unsigned int attempts = crowd_contest(&contest);

	TH_LOG("%u attempts", attempts);
	EXPECT_LE(attempts, contest.patience);
}

MODULE_ONLY(slow, waiting_at_the_gate_is_not_silence);
TEST_F(slow, waiting_at_the_gate_is_not_silence)
{
	struct actor *old = actor_start(self->region, 0);
	struct actor *young = actor_start(self->region, 0);

	actor_read_much(old, LINE(0));
	actor_read_much(old, LINE(16));
	actor_do(old, CUE_BUSY, 0);
	actor_do(young, CUE_READ, LINE(32));
	actor_do(young, CUE_READ, LINE(33));
	actor_do(young, CUE_INCREMENT, LINE(0));
	actor_cue(young, CUE_COMMIT, 0);
	until_waits(self->region, 1);

	TUNE(self->region, .lease_us = 2000000);
	ASSERT_TRUE(gated(self->region, LINE(32)));
	sleep_us(2100000);
	EXPECT_TRUE(gated(self->region, LINE(32)));
	EXPECT_EQ(0, stats_of(self->region).lapses);

	EXPECT_TRUE(actor_commit(old));
	actor_await(young);
	EXPECT_EQ(1, peek(self->region, LINE(0)));
}

TEST_HARNESS_MAIN
