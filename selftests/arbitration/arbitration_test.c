// SPDX-License-Identifier: GPL-2.0
/* Nobody starves: long transactions, moving footprints and crowds, in separate processes. */
// engines: module embedded
#include <sched.h>

#include "support/crowd.h"
#include "support/policies.h"

/* With visible_after at its default. */
#define TAGS_BOUND	4
#define SHORT_BOUND	12
#define POLKA_BOUND	8

FIXTURE(long_transaction) {};
FIXTURE_VARIANT(long_transaction) { bool update; };
FIXTURE_VARIANT_ADD(long_transaction, update) { true };
FIXTURE_VARIANT_ADD(long_transaction, scan) { false };
FIXTURE_SETUP(long_transaction) {}
FIXTURE_TEARDOWN(long_transaction) {}

static unsigned int attempts_under(uint32_t policy, bool update, unsigned int patience)
{
	const unsigned int runs = policy == TXM_POLICY_BACKOFF ? 1 : 3;
	const unsigned int attempts =
		crowd_contest(&(struct contest){ policy, 10000, update, runs, patience });

	ksft_print_msg("at most %u attempts\n", attempts);
	return attempts;
}

TEST_F(long_transaction, commits_under_tags)
{
	EXPECT_LE(attempts_under(TXM_POLICY_TAGS, variant->update, TAGS_BOUND), TAGS_BOUND);
}

MODULE_ONLY(long_transaction, commits_under_polka);
TEST_F(long_transaction, commits_under_polka)
{
	EXPECT_LE(attempts_under(TXM_POLICY_POLKA, variant->update, POLKA_BOUND), POLKA_BOUND);
}

TEST_F(long_transaction, starves_under_backoff)
{
	EXPECT_GT(attempts_under(TXM_POLICY_BACKOFF, variant->update, 25), 25);
}

/*
 * A line is protected from the moment that it is read, so a footprint can only
 * be outrun by a commit that has passed the gate and has yet to write. A spoiler
 * stages that: its commits have a long read log, and write the line that each
 * attempt is about to read.
 */
#define SPOILER_READS	150000
#define MAX_CHASES	40

struct chase {
	struct txm_region *region;
	uint64_t asked, answered;
	unsigned int attempts, patience;
};

static uint64_t chased_line(uint64_t n)
{
	return LINE(n % (PAGE / TXMEM_LINE_SIZE));
}

static int spoil(void *arg)
{
	static struct txmem_word reads[SPOILER_READS];
	struct chase *chase = arg;
	uint64_t n;

	for (n = 0; n < SPOILER_READS; n++)
		reads[n].offset = PAGE;
	for (n = 1;; n++) {
		const struct txmem_word write = { chased_line(n), n << 32 };

		await_count(&chase->asked, n);
		REQUIRE(!raw_commit(txm_fd(chase->region), reads, scaled(SPOILER_READS), &write, 1,
				    NULL));
		__atomic_store_n(&chase->answered, n, __ATOMIC_RELEASE);
	}
	return 1;
}

static int move_on(struct txm_tx *tx, void *arg)
{
	struct chase *chase = arg;
	struct txmem_stats before, now;

	chase->attempts = txm_attempt(tx);
	if (chase->attempts > chase->patience)
		return 1;
	await_count(&chase->answered, chase->asked);
	before = stats_of(chase->region);
	__atomic_store_n(&chase->asked, chase->asked + 1, __ATOMIC_RELEASE);
	do {
		sleep_us(100);
		now = stats_of(chase->region);
	} while (now.issued == before.issued && now.waits == before.waits);
	return body_increment(tx, AT(chased_line(chase->asked)));
}

REGION_FIXTURE(region, .size = 2 * PAGE, .units = UNITS(2));

MODULE_ONLY(region, a_footprint_that_keeps_moving_ends_in_a_claim);
TEST_F(region, a_footprint_that_keeps_moving_ends_in_a_claim)
{
	struct chase *chase = shared_memory(sizeof(*chase));
	unsigned int chases = 0;
	pid_t spoiler;

	*chase = (struct chase){ .region = self->region, .patience = TAGS_BOUND };
	/* On the CPU that validates the spoiler's reads, every attempt would come too late. */
	pin_to_cpu(1);
	spoiler = spawn(spoil, chase);
	pin_to_cpu(0);
	/* An attempt that comes too late sees the spoiler's write, and commits. */
	do {
		ASSERT_LT(chases++, MAX_CHASES);
		ASSERT_EQ(0, txm_atomically(self->region, move_on, chase));
	} while (chase->attempts < TAGS_BOUND);
	EXPECT_EQ(1, stats_of(self->region).claims);
	await_count(&chase->answered, chase->asked);
	slay(spoiler);
}

/* Between each two lines that are protected lies one that is not. */
#define STRIPED_LINES	10000

POLICY_FIXTURE(protected, .size = LINE(2 * STRIPED_LINES), .visible_after = TXM_VISIBLE_AT_ONCE);

static int write_between(void *region)
{
	unsigned int i;

	for (i = 0; i < scaled(STRIPED_LINES); i += 7)
		REQUIRE(!txm_atomically(region, body_increment, AT(LINE(2 * i + 1))));
	return 0;
}

static int read_stripes(struct txm_tx *tx, void *stage)
{
	unsigned int i;

	for (i = 0; i < STRIPED_LINES; i++)
		get(tx, LINE(2 * i));
	__atomic_add_fetch((uint64_t *)stage, 1, __ATOMIC_RELEASE);
	await_count(stage, 2);
	return 0;
}

struct reader {
	struct txm_region *region;
	uint64_t *stage;
};

static int protect_stripes(void *arg)
{
	const struct reader *reader = arg;

	return txm_atomically(reader->region, read_stripes, reader->stage);
}

MODULE_ONLY(protected, holds_up_no_writer_of_other_lines);
TEST_F(protected, holds_up_no_writer_of_other_lines)
{
	struct reader reader = { self->region, shared_memory(sizeof(*reader.stage)) };
	const pid_t pid = spawn(protect_stripes, &reader);

	await_count(reader.stage, 1);
	EXPECT_EQ(0, reap(spawn(write_between, self->region)));
	EXPECT_EQ(0, stats_of(self->region).waits);
	EXPECT_TRUE(gated(self->region, LINE(0)));
	EXPECT_TRUE(gated(self->region, LINE(2 * STRIPED_LINES - 2)));
	*reader.stage = 2;
	EXPECT_EQ(0, reap(pid));
	EXPECT_FALSE(gated(self->region, LINE(0)));
}

/* KAME's workload: a parent and all its children, against single children. */
#define CHILDREN	4
#define PARENT		LINE(CHILDREN)
#define MAX_PROCESSES	64

struct crowd {
	struct txm_region *region;
	unsigned int transactions;
	txm_body_fn *body;
	sem_t start;
	unsigned int attempts[MAX_PROCESSES];
	uint64_t finished;
};

struct member {
	struct crowd *crowd;
	unsigned int number;
	unsigned int done;
};

/* Gives up the CPU with its logs full, so that two CPUs make as many conflicts as more would. */
static int dawdle(struct txm_tx *tx, const struct member *member)
{
	unsigned int *most = &member->crowd->attempts[member->number];

	if (txm_attempt(tx) > *most)
		*most = txm_attempt(tx);
	if (member->done % 4 == 0)
		sched_yield();
	return 0;
}

static int add_to_family(struct txm_tx *tx, void *arg)
{
	const struct member *member = arg;
	unsigned int i;

	if (member->number < CHILDREN) {
		body_increment(tx, AT(LINE(member->number)));
	} else {
		body_increment(tx, AT(PARENT));
		for (i = 0; i < CHILDREN; i++)
			body_increment(tx, AT(LINE(i)));
	}
	return dawdle(tx, member);
}

static int add_to_hot_word(struct txm_tx *tx, void *member)
{
	return body_increment(tx, AT(0)) ?: dawdle(tx, member);
}

static int take_part(void *arg)
{
	struct member *member = arg;
	struct crowd *crowd = member->crowd;

	REQUIRE(!sem_wait(&crowd->start));
	for (; member->done < crowd->transactions; member->done++)
		REQUIRE(!txm_atomically(crowd->region, crowd->body, member));
	__atomic_add_fetch(&crowd->finished, 1, __ATOMIC_RELEASE);
	return 0;
}

/* Returns the most attempts that any transaction took. */
static unsigned int run_crowd(struct txm_region *region, unsigned int processes, txm_body_fn *body,
			      unsigned int transactions, void (*meanwhile)(struct txm_region *))
{
	struct crowd *crowd = shared_memory(sizeof(*crowd));
	pid_t pids[MAX_PROCESSES];
	unsigned int i, most = 0;

	*crowd = (struct crowd){ .region = region, .transactions = transactions, .body = body };
	REQUIRE(!sem_init(&crowd->start, true, 0));
	for (i = 0; i < processes; i++)
		pids[i] = spawn(take_part, &(struct member){ crowd, i, 0 });
	for (i = 0; i < processes; i++)
		REQUIRE(!sem_post(&crowd->start));
	while (meanwhile && __atomic_load_n(&crowd->finished, __ATOMIC_ACQUIRE) < processes)
		meanwhile(region);
	for (i = 0; i < processes; i++) {
		REQUIRE(!reap(pids[i]));
		if (crowd->attempts[i] > most)
			most = crowd->attempts[i];
	}
	ksft_print_msg("at most %u attempts; %llu aborts, %llu waits, %llu claims\n", most,
		       stats_of(region).aborts, stats_of(region).waits, stats_of(region).claims);
	REQUIRE(!stats_of(region).contenders);
	return most;
}

static unsigned int run_family(struct txm_region *region, void (*meanwhile)(struct txm_region *))
{
	const unsigned int each = scaled(1000);
	const unsigned int most = run_crowd(region, CHILDREN + 2, add_to_family, each, meanwhile);
	unsigned int i;

	REQUIRE(peek(region, PARENT) == 2 * each);
	for (i = 0; i < CHILDREN; i++)
		REQUIRE(peek(region, LINE(i)) == 3 * each);
	return most;
}

POLICY_FIXTURE(crowd, .size = PAGE);

TEST_F(crowd, parents_and_children_finish_with_exact_totals)
{
	const unsigned int attempts = run_family(self->region, NULL);

	if (variant->policy == TXM_POLICY_TAGS)
		EXPECT_LE(attempts, SHORT_BOUND);
}

TEST_F(crowd, sixty_four_processes_share_a_hot_word)
{
	const unsigned int each = scaled(20);
	const unsigned int attempts = run_crowd(self->region, 64, add_to_hot_word, each, NULL);

	EXPECT_EQ(64 * each, peek(self->region, 0));
	EXPECT_GT(attempts, 1);
	if (variant->policy == TXM_POLICY_TAGS)
		EXPECT_LE(attempts, SHORT_BOUND);
}

static void change_policy(struct txm_region *region)
{
	static unsigned int changes;
	const uint32_t policy = TXM_POLICY_TAGS + ++changes % 3;

	TUNE(region, .policy = is_embedded() && policy == TXM_POLICY_POLKA ? 0 : policy,
	     .visible_after = changes % 2 ? 1 : TXM_VISIBLE_AT_ONCE);
	sleep_us(1000);
}

TEST_F(region, totals_stay_exact_while_the_policy_changes)
{
	run_family(self->region, change_policy);
	EXPECT_EQ(0, stats_of(self->region).lapses);
}

/* The first attempt is doomed from its start, and meets no changed line to tell it so. */
static int run_doomed(struct txm_tx *tx, void *arg)
{
	uint64_t *reads = arg, i;

	if (txm_attempt(tx) > 1)
		return 0;
	body_increment(tx, AT(0));
	poke(txm_region_of(tx), 0, 7);
	for (i = 0; i < 100000; i++, ++*reads)
		get(tx, PAGE + i * TXMEM_WORD_SIZE % PAGE);
	return 0;
}

TEST_F(region, the_watchdog_ends_a_doomed_attempt_early)
{
	uint64_t reads = 0;

	ASSERT_EQ(0, txm_atomically(self->region, run_doomed, &reads));
	EXPECT_LT(reads, 200);
	EXPECT_EQ(1, stats_of(self->region).read_aborts);
	EXPECT_EQ(0, stats_of(self->region).aborts);
}

TEST_HARNESS_MAIN
