// SPDX-License-Identifier: GPL-2.0
/* A long log of words conflicts by value until its commit has an ID, and its pages go back. */
// kernels: one
// engines: module embedded
#include <sys/mman.h>

#include "../../lib/attempt/tx.h"
#include "support/policies.h"

#define READ_BYTES	(64 * KiB)
#define HUGE_BYTES	(640 * KiB)
#define MIDDLE		(READ_BYTES / 2 + 3 * TXMEM_WORD_SIZE)
#define SUM		(READ_BYTES + PAGE)

struct summer {
	struct txm_region *region;
	bool changes_middle;	/* in its first attempt, after reading it */
	unsigned int attempts;
};

static int sum_words(struct txm_tx *tx, void *arg)
{
	struct summer *summer = arg;
	uint64_t offset, sum = 0;

	summer->attempts = txm_attempt(tx);
	for (offset = 0; offset < READ_BYTES; offset += TXMEM_WORD_SIZE)
		sum += get(tx, offset);
	put(tx, SUM, sum);
	if (summer->changes_middle && summer->attempts == 1)
		poke(summer->region, MIDDLE, 7);
	return 0;
}

TEST(a_change_before_the_commit_conflicts)
{
	struct summer summer = { patient_region(TXM_CONFIG(.size = MiB)), true };

	ASSERT_EQ(0, txm_atomically(summer.region, sum_words, &summer));
	EXPECT_EQ(2, summer.attempts);
	EXPECT_EQ(7, peek(summer.region, SUM));
}

static int summing_process(void *summer)
{
	return txm_atomically(((struct summer *)summer)->region, sum_words, summer);
}

/* Writes @value to a word that a commit has read, while that waits at the gate. */
static unsigned int attempts_after(uint32_t flags, uint64_t value)
{
	struct summer *summer = shared_memory(sizeof(*summer));
	struct txm_region *region = patient_region(TXM_CONFIG(.size = MiB, .flags = flags));
	struct actor *holder;
	pid_t pid;

	TUNE(region, .visible_after = TXM_VISIBLE_AT_ONCE);
	holder = actor_start(region, 0);
	actor_do(holder, CUE_READ, SUM);
	TUNE(region, .visible_after = 1);
	summer->region = region;
	pid = spawn(summing_process, summer);
	until_waits(region, 1);
	if (flags & TXM_WEAK)
		*(volatile uint64_t *)word_at(region, MIDDLE) = value;
	else
		poke(region, MIDDLE, value);
	REQUIRE(actor_commit(holder) && !reap(pid));
	REQUIRE(peek(region, SUM) == value);
	return summer->attempts;
}

MODULE_ONLY(global, a_change_during_the_commit_conflicts);
TEST(a_change_during_the_commit_conflicts)
{
	EXPECT_EQ(2, attempts_after(0, 7));
	EXPECT_EQ(2, attempts_after(TXM_WEAK, 7));
}

MODULE_ONLY(global, the_same_value_again_does_not);
TEST(the_same_value_again_does_not)
{
	EXPECT_EQ(1, attempts_after(0, 0));
}

static int increment_much(struct txm_tx *tx, void *arg)
{
	void **logs = arg;
	uint64_t offset;

	for (offset = 0; offset < HUGE_BYTES; offset += TXMEM_WORD_SIZE)
		body_increment(tx, AT(offset));
	logs[0] = tx->reads.words;
	logs[1] = tx->writes.words;
	return 0;
}

TEST(the_pages_of_huge_logs_go_back_to_the_system)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = MiB));
	unsigned char resident;
	void *logs[2];
	int i;

	ASSERT_EQ(0, txm_atomically(region, increment_much, logs));
	for (i = 0; i < 2; i++) {
		EXPECT_EQ(-1, mincore(logs[i], 1, &resident));
		EXPECT_EQ(ENOMEM, errno);
	}
	EXPECT_EQ(1, peek(region, HUGE_BYTES - TXMEM_WORD_SIZE));
}

TEST_HARNESS_MAIN
