// SPDX-License-Identifier: GPL-2.0
/* Idle contexts and huge logs are given back, but not by those who keep needing them. */
// kernels: one
// engines: module embedded
#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>

#include "../../lib/attempt/tx.h"
#include "support/seam.h"
#include "support/shapes.h"

#define FD_LIMIT	128
#define THREADS		200
#define WAVE		100
#define HUGE_BYTES	(640 * KiB)

REGION_FIXTURE(returned, .size = MiB, .max_size = 64 * MiB, .history = 8 * MiB);

static pthread_barrier_t may_exit;

static int await_wave(struct txm_tx *tx, void *wave)
{
	if (get(tx, 0) == *(uint64_t *)wave)
		txm_retry(tx);
	return 0;
}

static void *wait_once(void *region)
{
	REQUIRE(!txm_atomically(region, await_wave, &(uint64_t){ peek(region, 0) }));
	pthread_barrier_wait(&may_exit);
	pthread_barrier_wait(&may_exit);
	return NULL;
}

TEST_F(returned, contexts_of_threads_that_waited_once)
{
	pthread_t threads[WAVE];
	pthread_attr_t attr;
	int wave, i;

	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ FD_LIMIT, FD_LIMIT }));
	ASSERT_EQ(0, pthread_attr_init(&attr) ?: pthread_attr_setstacksize(&attr, 64 * KiB));
	ASSERT_EQ(0, pthread_barrier_init(&may_exit, NULL, WAVE + 1));
	for (wave = 1; wave <= THREADS / WAVE; wave++) {
		for (i = 0; i < WAVE; i++)
			ASSERT_EQ(0, pthread_create(&threads[i], &attr, wait_once, self->region));
		until_watchers(self->region, WAVE);
		poke(self->region, 0, wave);
		pthread_barrier_wait(&may_exit);
		/* Threads that live on keep a few, of an engine that has any. */
		EXPECT_EQ(!is_embedded(), stats_of(self->region).contexts > 0);
		EXPECT_LT(stats_of(self->region).contexts, FD_LIMIT / 4);
		pthread_barrier_wait(&may_exit);
		for (i = 0; i < WAVE; i++)
			ASSERT_EQ(0, pthread_join(threads[i], NULL));
		EXPECT_EQ(0, stats_of(self->region).contexts);
	}
}

static int read_far(struct txm_tx *tx, void *offset)
{
	struct txm_region *region = txm_region_of(tx);

	REQUIRE(!txm_grow(region, (uintptr_t)offset + PAGE));
	get(tx, (uintptr_t)offset);
	return try_poke(region, (uintptr_t)offset, 1);
}

TEST_F(returned, a_contender_is_protected_where_the_region_has_grown)
{
	ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)));
	EXPECT_EQ(-EBUSY, txm_atomically(self->region, read_far, AT(PAGE)));
	EXPECT_EQ(-EBUSY, txm_atomically(self->region, read_far, AT(9 * MiB)));
}

/* AddressSanitizer has a heap of its own. */
size_t __attribute__((__weak__)) __sanitizer_get_current_allocated_bytes(void);

static bool holds_much(void)
{
	const struct mallinfo2 info = mallinfo2();
	const struct txm_tx *tx = &txm_self->tx;

	/* Long logs are mappings, of which malloc() knows nothing. */
	if ((tx->reads.capacity + tx->writes.capacity) * sizeof(struct txmem_word) > 512 * KiB)
		return true;
	if (__sanitizer_get_current_allocated_bytes)
		return __sanitizer_get_current_allocated_bytes() > 512 * KiB;
	return info.uordblks + info.hblkhd > 512 * KiB;
}

static int read_much(struct txm_tx *tx, void *unused)
{
	uint64_t offset;

	for (offset = 0; offset < HUGE_BYTES; offset += 8)
		get(tx, offset);
	return 0;
}

static int write_much(struct txm_tx *tx, void *unused)
{
	uint64_t offset;

	for (offset = 0; offset < HUGE_BYTES; offset += 8)
		put(tx, offset, offset);
	return 0;
}

/* Its log is short, but its table of the past is not. */
static int read_behind_much(struct txm_tx *tx, void *unused)
{
	static struct txmem_word writes[MiB / TXMEM_LINE_SIZE];
	size_t i;

	for (i = 0; i < ARRAY_SIZE(writes); i++)
		writes[i] = (struct txmem_word){ i * TXMEM_LINE_SIZE, 1 };
	get(tx, 0);
	REQUIRE(!seam_commit(txm_region_of(tx), NULL, 0, writes, i, NULL));
	for (i = 0; i < MiB; i += PAGE)
		REQUIRE(!get(tx, i));
	return 0;
}

static int run_once(struct txm_region *region, txm_body_fn *body)
{
	return txm_atomically(region, body, NULL) || holds_much() ||
	       txm_atomically(region, body_increment, AT(0));
}

TEST_F(returned, a_huge_read_log)
{
	EXPECT_EQ(0, run_once(self->region, read_much));
}

TEST_F(returned, a_huge_write_log)
{
	EXPECT_EQ(0, run_once(self->region, write_much));
	EXPECT_EQ(HUGE_BYTES - 8, peek(self->region, HUGE_BYTES - 8));
}

TEST_F(returned, a_huge_table_of_the_past)
{
	EXPECT_EQ(0, run_once(self->region, read_behind_much));
}

TEST_F(returned, a_steady_user_keeps_its_logs_until_it_stops)
{
	int tries = 0;

	/* A busy host can put a pause between any two. */
	do {
		ASSERT_LT(tries++, 100);
		ASSERT_EQ(0, txm_atomically(self->region, read_much, NULL));
		ASSERT_EQ(0, txm_atomically(self->region, body_read, AT(0)));
	} while (!holds_much());
	sleep_us(1100000);
	ASSERT_EQ(0, txm_atomically(self->region, body_read, AT(0)));
	EXPECT_FALSE(holds_much());
}

TEST_HARNESS_MAIN
