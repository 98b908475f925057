// SPDX-License-Identifier: GPL-2.0
/* Growth, a fixed base address, and consistent copies. */
#include "support/shapes.h"

#define MAX_SIZE	(512 * PAGE)
#define STEPS		8
#define STEP		(11 * PAGE)

SHAPED_FIXTURE(grow, .size = LEDGER_SIZE, .max_size = MAX_SIZE);
BOTH_DISPATCH_MODES(grow);

static int read_then_outgrow(struct txm_tx *tx, void *other)
{
	const uint64_t size = txm_size(other);

	get(tx, 0);
	REQUIRE(!txm_grow(other, size + 1));
	poke(other, size, 41);
	return body_increment(tx, AT(size));
}

TEST_F(grow, in_whole_pages_and_in_the_middle_of_a_transaction)
{
	struct txm_region *other = reopen_region(self->region, O_RDWR);
	const void *root = txm_root(self->region);

	EXPECT_EQ(-EFAULT, txm_atomically(self->region, body_read, AT(LEDGER_SIZE)));
	ASSERT_EQ(0, txm_atomically(self->region, read_then_outgrow, other));
	EXPECT_EQ(42, peek(other, LEDGER_SIZE));
	EXPECT_EQ(0, txm_grow(self->region, PAGE));
	EXPECT_EQ(-EFBIG, txm_grow(self->region, MAX_SIZE + 1));
	EXPECT_EQ(LEDGER_SIZE + PAGE, txm_size(self->region));
	EXPECT_EQ(root, txm_root(self->region));
}

/* Takes the next step's worth of the region, and marks its last word. */
static int claim_step(struct txm_tx *tx, void *arg)
{
	const uint64_t step = get(tx, 0) + 1, end = LEDGER_SIZE + step * STEP;

	REQUIRE(!txm_grow(txm_region_of(tx), end));
	put(tx, 0, step);
	put(tx, end - 8, get(tx, end - 8) + step);
	return 0;
}

static int grower(void *region)
{
	int i;

	for (i = 0; i < STEPS / 2; i++)
		REQUIRE(!txm_atomically(region, claim_step, NULL));
	return 0;
}

static int check_steps(struct txm_tx *tx, void *steps)
{
	uint64_t step;

	*(uint64_t *)steps = get(tx, 0);
	for (step = 1; step <= *(uint64_t *)steps; step++)
		REQUIRE(get(tx, LEDGER_SIZE + step * STEP - 8) == step);
	return ledger_audit(tx, NULL);
}

TEST_F(grow, by_two_processes_under_load)
{
	struct txm_region *reader = reopen_region(self->region, O_RDONLY);
	const pid_t writer = spawn(ledger_writer, self->region);
	uint64_t steps = 0, increments = 0;
	pid_t first, second;

	until_commits(self->region, 1);
	first = spawn(grower, self->region);
	second = spawn(grower, self->region);
	while (steps < STEPS) {
		ASSERT_EQ(0, txm_atomically(self->region, body_increment, AT(8)));
		increments++;
		ASSERT_EQ(0, txm_atomically(reader, check_steps, &steps));
	}
	EXPECT_EQ(0, reap(first));
	EXPECT_EQ(0, reap(second));
	slay(writer);
	EXPECT_EQ(increments, peek(reader, 8));
	EXPECT_EQ(LEDGER_SIZE + STEPS * STEP, txm_size(reader));
}

static int plain_sum_is_zero(const uint64_t *words)
{
	uint64_t sum = 0;
	int i;

	for (i = 0; i < LEDGER_ACCOUNTS; i++)
		sum += words[ledger_offset(i) / 8];
	return !sum;
}

TEST_F(grow, a_copy_under_writers_is_one_instant)
{
	const uint64_t end = ROUNDS(10000, 100);
	const pid_t writer = spawn(ledger_writer, self->region);
	unsigned int copies;
	uint64_t *words;
	size_t size;

	ASSERT_EQ(0, txm_grow(self->region, 2 * LEDGER_SIZE));
	poke(self->region, 2 * LEDGER_SIZE - 8, 7);
	until_commits(self->region, 10);
	for (copies = 0; copies < 50 || stats_of(self->region).commits < end; copies++) {
		ASSERT_EQ(0, txm_copy(self->region, (void **)&words, &size));
		ASSERT_EQ(2 * LEDGER_SIZE, size);
		ASSERT_EQ(7, words[size / 8 - 1]);
		ASSERT_TRUE(plain_sum_is_zero(words));
		free(words);
	}
	slay(writer);
	EXPECT_EQ(0, stats_of(self->region).contenders);
}

#define BASE	0x200000000000ULL

static int follow_plain_pointer(struct txm_tx *tx, void *arg)
{
	return txm_load64(tx, (const uint64_t *)get(tx, 0));
}

TEST(a_fixed_base_makes_plain_pointers_work)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.base = BASE)), *second;
	const int fd = dup(txm_fd(region));
	void *obstacle;

	ASSERT_EQ(BASE, (uintptr_t)txm_root(region));
	poke(region, 0, BASE + PAGE);
	poke(region, PAGE, 42);
	EXPECT_EQ(-EADDRINUSE, txm_open_fd(fd, &second));
	txm_close(region);

	/* Whatever else is at the address stays there. */
	obstacle = mmap((void *)BASE + PAGE, PAGE, PROT_READ,
			MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
	EXPECT_EQ(-EADDRINUSE, txm_open_fd(fd, &second));
	EXPECT_EQ(0, *(uint64_t *)obstacle);
	munmap(obstacle, PAGE);

	ASSERT_EQ(0, txm_open_fd(fd, &second));
	EXPECT_EQ(42, txm_atomically(second, follow_plain_pointer, NULL));
	EXPECT_EQ(-EINVAL, txm_open(NULL, O_RDWR, TXM_CONFIG(.base = BASE + 8), &region));
}

TEST_HARNESS_MAIN
