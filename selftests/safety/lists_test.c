// SPDX-License-Identifier: GPL-2.0
/* More waiters than the module looks at under one lock. */
#include <pthread.h>

#include "support/actor.h"
#include "support/bare.h"
#include "support/shapes.h"

#define RINGS		100
#define LONG_LOG	(1 << 20)

static int commit_long(void *region)
{
	return -raw_commit(txm_fd(region), NULL, 0, calloc(LONG_LOG, sizeof(struct txmem_word)),
			   LONG_LOG, NULL);
}

/* The rings' commits are done on unit 1, and then all retire with a long one on unit 0. */
TEST(all_sleepers_wake_when_many_retire_at_once)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = 2 * PAGE, .units = 2));
	const struct txmem_word word = { PAGE | TXMEM_ADD, 1 };
	struct bare_ring rings[RINGS];
	uint64_t rounds = 0, behind = 0;
	int i;

	for (i = 0; i < RINGS; i++)
		rings[i] = bare_ring_open(txm_fd(region), 1, 1);
	while (behind < RINGS) {
		const uint64_t issued = stats_of(region).issued;
		const pid_t pid = spawn(commit_long, region);
		struct txmem_stats stats;

		ASSERT_LT(rounds++, 20)
			TH_LOG("the long commit never had all others behind it");
		while (stats_of(region).issued == issued)
			sleep_us(100);
		for (i = 0; i < RINGS; i++) {
			bare_ring_push(&rings[i], (struct txmem_job){ .nr_writes = 1 }, &word);
			REQUIRE(!raw_ioctl(rings[i].fd, TXMEM_IOC_KICK,
					   &(struct txmem_kick_args){}));
		}
		do {
			sleep_us(100);
			stats = stats_of(region);
		} while (stats.issued <= issued + RINGS);
		behind = stats.issued - stats.retired;

		for (i = 0; i < RINGS; i++) {
			ASSERT_TRUE(bare_readable(rings[i].fd, SOON_MS));
			rings[i].head->reaped++;
		}
		ASSERT_EQ(0, reap(pid));
	}
	EXPECT_EQ(rounds * RINGS, peek(region, PAGE));
}

static void *add_one(void *region)
{
	const struct txmem_word word = { TXMEM_ADD, 1 };

	REQUIRE(!raw_commit(txm_fd(region), NULL, 0, &word, 1, NULL));
	return NULL;
}

TEST(the_gate_holds_a_limited_number)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = PAGE));
	const int context = bare_context(txm_fd(region));
	struct txmem_hints *hints = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, context,
					 TXMEM_MMAP_HINTS);
	pthread_t threads[TXMEM_MAX_CONTENDERS];
	pthread_attr_t small;
	unsigned int i;

	REQUIRE(!pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 64 * KiB));
	bare_contend(context, 0);
	for (i = 0; i < ARRAY_SIZE(threads); i++, hints->progress++) {
		if (i == ARRAY_SIZE(threads) - 1) {
			until_waits(region, i);
			ASSERT_TRUE(gated(region, 0));
		}
		ASSERT_EQ(0, pthread_create(&threads[i], &small, add_one, region));
	}
	until_waits(region, ARRAY_SIZE(threads) + 1);
	EXPECT_FALSE(gated(region, 0));
	EXPECT_EQ(0, peek(region, 0));

	ASSERT_EQ(0, raw_ioctl(context, TXMEM_IOC_END, &(struct txmem_attempt_args){}));
	for (i = 0; i < ARRAY_SIZE(threads); i++)
		ASSERT_EQ(0, pthread_join(threads[i], NULL));
	EXPECT_EQ(ARRAY_SIZE(threads), peek(region, 0));
	bare_contend(context, 0);
	EXPECT_TRUE(gated(region, 0));
}

TEST_HARNESS_MAIN
