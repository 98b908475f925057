// SPDX-License-Identifier: GPL-2.0
/* Weakly isolated regions: direct stores, and data that a commit has made private. */
// engines: module embedded
#include <pthread.h>

#include "support/shapes.h"

/* While PRIVATE is zero, transactions keep FIRST and SECOND equal. */
#define PRIVATE	0
#define FIRST	PAGE
#define SECOND	(2 * PAGE)

SHAPED_FIXTURE(weak, .size = 8 * PAGE, .flags = TXM_WEAK);
BOTH_DISPATCH_MODES(weak);

static volatile uint64_t *direct(struct txm_region *region, uint64_t offset)
{
	return (volatile uint64_t *)word_at(region, offset);
}

static int increment_past_a_store(struct txm_tx *tx, void *arg)
{
	body_increment(tx, AT(FIRST));
	if (txm_attempt(tx) == 1)
		*direct(txm_region_of(tx), FIRST) = 10;
	return 0;
}

TEST_F(weak, a_commit_validates_against_direct_stores)
{
	*direct(self->region, FIRST) = 5;
	ASSERT_EQ(0, txm_atomically(self->region, increment_past_a_store, NULL));
	EXPECT_EQ(11, peek(reopen_region(self->region, O_RDONLY), FIRST));
}

static int store_beside_a_direct_store(struct txm_tx *tx, void *arg)
{
	uint8_t *bytes = (uint8_t *)txm_root(txm_region_of(tx));

	txm_store8(tx, &bytes[0], txm_load8(tx, &bytes[0]) + 1);
	bytes[1] = 2;
	return txm_attempt(tx) > 1;
}

TEST_F(weak, a_commit_spares_the_bytes_beside_its_own)
{
	ASSERT_EQ(0, txm_atomically(self->region, store_beside_a_direct_store, NULL));
	EXPECT_EQ(0, memcmp(txm_root(self->region), "\1\2\0", 4));
}

/* With an @owner, that privatises the pair just after the flag has been read. */
static int read_unless_private(struct txm_tx *tx, void *owner)
{
	if (get(tx, PRIVATE))
		return 1;
	if (owner) {
		poke(owner, PRIVATE, 1);
		*direct(owner, SECOND) = 99;
	}
	REQUIRE(get(tx, FIRST) == get(tx, SECOND));
	return 0;
}

/* The direct store leaves no stamp, so only the commit before it can warn the reader. */
TEST_F(weak, a_reader_never_sees_privatised_data)
{
	struct txm_region *reader = reopen_region(self->region, O_RDONLY);

	EXPECT_EQ(1, txm_atomically(reader, read_unless_private, self->region));
}

#define MANY	3000

/*
 * Reads a word and a bound, and then many other words, with a commit before each. The last
 * of those writes the word at @offset.
 */
static int read_among_commits(struct txm_tx *tx, void *offset)
{
	struct txm_region *region = txm_region_of(tx);
	uint64_t i;

	if (txm_attempt(tx) > 1)
		return 1;
	get(tx, PRIVATE);
	txm_at_most64(tx, word_at(region, 8), 0);
	for (i = 0; i < MANY; i++) {
		if (i % 16 == 0)
			poke(region, 16, i);
		get(tx, FIRST + i * TXMEM_WORD_SIZE);
	}
	/* Only a recheck of the whole log would notice this. */
	*direct(region, FIRST) += 1;
	poke(region, (uintptr_t)offset, 1);
	get(tx, 24);
	return 0;
}

TEST_F(weak, a_long_reader_rechecks_only_what_commits_wrote)
{
	EXPECT_EQ(0, txm_atomically(self->region, read_among_commits, AT(16)));
	EXPECT_EQ(1, txm_atomically(self->region, read_among_commits, AT(PRIVATE)));
	EXPECT_EQ(1, txm_atomically(self->region, read_among_commits, AT(8)));
}

static int bump_unless_private(struct txm_tx *tx, void *arg)
{
	return read_unless_private(tx, NULL) ?: body_increment(tx, AT(FIRST)) ?:
	       body_increment(tx, AT(SECOND));
}

static int bystander(void *region)
{
	while (txm_atomically(region, bump_unless_private, NULL) >= 0)
		;
	return 1;
}

TEST_F(weak, no_commit_lands_in_privatised_data)
{
	const pid_t pid = spawn(bystander, self->region);
	volatile uint64_t *first = direct(self->region, FIRST);
	uint64_t round, value, i;

	for (round = ROUNDS(150, 40); round; round--) {
		/* The bystander is in full swing again. */
		for (value = *first; *first < value + 2; sleep_us(200))
			ASSERT_EQ(0, waitpid(pid, NULL, WNOHANG));
		poke(self->region, PRIVATE, 1);
		value = *first;
		ASSERT_EQ(value, *direct(self->region, SECOND));
		for (i = 1; i <= 2000; i++)
			REQUIRE(++*first == value + i);
		*direct(self->region, SECOND) = *first;
		poke(self->region, PRIVATE, 0);
	}
	slay(pid);
}

/* Through a mapping of its own, at another address. */
static int lock_and_count(void *region)
{
	region = reopen_region(region, O_RDWR);
	REQUIRE(!pthread_mutex_lock((pthread_mutex_t *)direct(region, SECOND)));
	++*direct(region, FIRST);
	return pthread_mutex_unlock((pthread_mutex_t *)direct(region, SECOND));
}

TEST_F(weak, a_shared_mutex_sleeps_and_wakes)
{
	pthread_mutex_t *mutex = (pthread_mutex_t *)direct(self->region, SECOND);
	pthread_mutexattr_t shared;
	pid_t pid;

	REQUIRE(!pthread_mutexattr_init(&shared) &&
		!pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED) &&
		!pthread_mutex_init(mutex, &shared) && !pthread_mutex_lock(mutex));
	pid = spawn(lock_and_count, self->region);
	/* The lock word says that there is a waiter. */
	while (*(volatile int *)mutex != 2)
		sleep_us(200);
	until_asleep(pid);
	EXPECT_EQ(0, *direct(self->region, FIRST));
	ASSERT_EQ(0, pthread_mutex_unlock(mutex));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, *direct(self->region, FIRST));
}

TEST_HARNESS_MAIN
