// SPDX-License-Identifier: GPL-2.0
/* Serializability, opacity, read-only mappings, free reads and conflicts by value. */
// engines: module embedded
#include <sys/uio.h>

#include "support/shapes.h"
#include "support/syscalls.h"

/* With more than one unit, these are on different ones. */
#define X	0
#define Y	PAGE
#define Z	(2 * PAGE)

SHAPED_FIXTURE(promise, .size = LEDGER_SIZE);
ALL_SHAPES(promise);

/* A transaction that reads X and then Y, and writes their sum to Z. */
struct staged {
	void (*midway)(struct txm_region *region);
	void (*at_end)(struct txm_region *region);
	unsigned int attempts;
	unsigned int unequal;	/* attempts that saw X and Y differ */
};

static int staged_body(struct txm_tx *tx, void *arg)
{
	struct staged *staged = arg;
	uint64_t x, y;

	staged->attempts = txm_attempt(tx);
	x = get(tx, X);
	if (staged->midway && staged->attempts == 1)
		staged->midway(txm_region_of(tx));
	y = get(tx, Y);
	staged->unequal += x != y;
	put(tx, Z, x + y);
	if (staged->at_end && staged->attempts == 1)
		staged->at_end(txm_region_of(tx));
	return 0;
}

static void set_both(struct txm_region *region, uint64_t value)
{
	const struct txmem_word writes[] = { { X, value }, { Y, value } };

	REQUIRE(!seam_commit(region, NULL, 0, writes, 2, NULL));
}

static void change(struct txm_region *region)
{
	set_both(region, peek(region, X) + 1);
}

static void change_and_restore(struct txm_region *region)
{
	change(region);
	set_both(region, peek(region, X) - 1);
}

TEST_F(promise, changed_reads_run_again)
{
	struct staged early = { .midway = change }, late = { .at_end = change };

	ASSERT_EQ(0, txm_atomically(self->region, staged_body, &early));
	EXPECT_EQ(0, early.unequal);
	EXPECT_EQ(2, early.attempts);
	EXPECT_EQ(2, peek(self->region, Z));
	EXPECT_EQ(1, stats_of(self->region).read_aborts);

	ASSERT_EQ(0, txm_atomically(self->region, staged_body, &late));
	EXPECT_EQ(2, late.attempts);
	EXPECT_EQ(4, peek(self->region, Z));
	EXPECT_EQ(1, stats_of(self->region).aborts);
}

TEST_F(promise, aba_aborts_nothing)
{
	struct staged staged = { .midway = change_and_restore, .at_end = change_and_restore };

	set_both(self->region, 21);
	ASSERT_EQ(0, txm_atomically(self->region, staged_body, &staged));
	EXPECT_EQ(1, staged.attempts);
	EXPECT_EQ(42, peek(self->region, Z));
}

static int write_blindly(struct txm_tx *tx, void *arg)
{
	put(tx, X, 7);
	poke(txm_region_of(tx), X, 8);
	/* Reading its own write does not make it depend on the word. */
	return get(tx, X) != 7 || txm_attempt(tx) != 1;
}

TEST_F(promise, blind_writes_abort_nothing)
{
	ASSERT_EQ(0, txm_atomically(self->region, write_blindly, NULL));
	EXPECT_EQ(7, peek(self->region, X));
}

static int bump_byte_among_writers(struct txm_tx *tx, void *arg)
{
	const uint8_t *bytes = txm_root(txm_region_of(tx));
	const struct txmem_word others = { X | TXMEM_SKIP(1 << 3), 0x1111111111111111 };

	if (txm_attempt(tx) > 1)
		return 1;
	txm_store8(tx, &bytes[3], txm_load8(tx, &bytes[3]) + 1);
	REQUIRE(!seam_commit(txm_region_of(tx), NULL, 0, &others, 1, NULL));
	/* The line's new stamp makes this read recheck the byte. */
	return get(tx, X + 8);
}

TEST_F(promise, neighbouring_bytes_neither_conflict_nor_change)
{
	ASSERT_EQ(0, txm_atomically(self->region, bump_byte_among_writers, NULL));
	EXPECT_EQ(0, memcmp(txm_root(self->region), "\x11\x11\x11\x01\x11\x11\x11\x11", 8));
}

/* Each side reads both flags and sets its own: only one of them may. */
TEST_F(promise, no_write_skew)
{
	const struct txmem_word reads[] = { { X, 0 }, { Y, 0 } };
	const struct txmem_word set_x = { X, 1 }, set_y = { Y, 1 };
	struct txmem_result first, second;

	ASSERT_EQ(0, seam_commit(self->region, reads, 2, &set_y, 1, &first));
	ASSERT_EQ(-EAGAIN, seam_commit(self->region, reads, 2, &set_x, 1, &second));
	/* X's own unit had nothing against it. */
	EXPECT_EQ(0, peek(self->region, X));
	EXPECT_EQ(is_embedded() ? 0 : first.id + 1, second.id);
	EXPECT_EQ(Y, second.conflict);
	EXPECT_EQ(first.id, second.winner);
}

#define RACERS		3
#define MAX_TURNS	400

struct race {
	struct txm_region *region;
	uint64_t ready;
	uint64_t turns;
	uint64_t returned;			/* a count whose commit has returned */
	uint64_t ids[RACERS * MAX_TURNS];	/* by the count that each commit found */
};

struct turn {
	uint64_t write_to;
	uint64_t count;
};

/* The count is X + Y, and each racer writes only one of them, which invites write skew. */
static int take_turn(struct txm_tx *tx, void *arg)
{
	struct turn *turn = arg;

	ledger_audit(tx, NULL);
	turn->count = get(tx, X) + get(tx, Y);
	put(tx, turn->write_to, get(tx, turn->write_to) + 1);
	ledger_transfer(tx, AT(turn->count));
	/* After the last read, so that only the commit can find what others did meanwhile. */
	if (turn->count % 16 == 0 && txm_attempt(tx) == 1)
		sleep_us(20);
	return 0;
}

static int racer(void *arg)
{
	struct race *race = arg;
	struct turn turn = { __atomic_fetch_add(&race->ready, 1, __ATOMIC_SEQ_CST) % 2 ? X : Y };
	uint64_t i, id, returned;

	await_count(&race->ready, RACERS);
	for (i = 0; i < race->turns; i++) {
		returned = __atomic_load_n(&race->returned, __ATOMIC_ACQUIRE);
		REQUIRE(!txm_run(race->region, TXM_OPTIONS(.commit_id = &id), take_turn, &turn));
		REQUIRE(turn.count >= returned && turn.count < RACERS * race->turns);
		REQUIRE(!__atomic_exchange_n(&race->ids[turn.count], id, __ATOMIC_RELAXED));
		__atomic_store_n(&race->returned, turn.count + 1, __ATOMIC_RELEASE);
	}
	return 0;
}

TEST_F(promise, commits_take_effect_in_id_order)
{
	struct race *race = shared_memory(sizeof(*race));
	pid_t pids[RACERS];
	uint64_t i;

	race->region = self->region;
	race->turns = ROUNDS(MAX_TURNS, 40);
	for (i = 0; i < RACERS; i++)
		pids[i] = spawn(racer, race);
	for (i = 0; i < RACERS; i++)
		ASSERT_EQ(0, reap(pids[i]));
	ASSERT_EQ(RACERS * race->turns, peek(self->region, X) + peek(self->region, Y));
	for (i = 1; i < RACERS * race->turns; i++)
		ASSERT_LT(race->ids[i - 1], race->ids[i]);
}

static int writer_on_cpu_1(void *region)
{
	pin_to_cpu(1);
	return ledger_writer(region);
}

TEST_F(promise, no_attempt_sees_a_torn_state)
{
	const uint64_t commits = ROUNDS(15000, 100);
	/* A read-only opener never makes the writer wait. */
	struct txm_region *reader = reopen_region(self->region, O_RDONLY);
	const pid_t writer = spawn(writer_on_cpu_1, self->region);
	int i;

	pin_to_cpu(0);
	while (stats_of(reader).commits < commits)
		for (i = 0; i < 50; i++)
			ASSERT_EQ(0, txm_atomically(reader, ledger_audit, NULL));
	slay(writer);
}

static int store_wildly(void *addr)
{
	*(volatile uint64_t *)addr = 1;
	return 0;
}

TEST_F(promise, only_commits_write)
{
	void *root = (void *)txm_root(self->region);
	const int memory = open("/proc/self/mem", O_RDWR), zero = open("/dev/zero", O_RDONLY);
	uint64_t one = 1;
	const struct iovec from = { &one, 8 }, to = { root, 8 };

	poke(self->region, X, 5);
	ASSERT_GE(memory, 0);
	EXPECT_EQ(128 + SIGSEGV, reap(spawn(store_wildly, root)));
	/* An embedded region is a file that this process could write if it set out to. */
	if (!is_embedded()) {
		EXPECT_EQ(EACCES, mprotect(root, PAGE, PROT_READ | PROT_WRITE) ? errno : 0);
		EXPECT_EQ(-1, madvise(root, PAGE, MADV_REMOVE));
	}
	/* Nor does the kernel write there for a debugger or a system call. */
	EXPECT_EQ(-1, pwrite(memory, &one, 8, (uintptr_t)root));
	EXPECT_EQ(-1, process_vm_writev(getpid(), &from, 1, &to, 1, 0));
	EXPECT_EQ(EFAULT, read(zero, root, 8) < 0 ? errno : 0);
	EXPECT_EQ(0, madvise(root, PAGE, MADV_DONTNEED));
	EXPECT_EQ(5, peek(self->region, X));
}

static int read_without_calls(void *region)
{
	int i;

	syscalls_forbid();
	/* Until the writer of another line is done, so that the two overlap. */
	for (i = 0; i < 100 || peek(region, X) < 20; i++)
		if (txm_atomically(region, ledger_audit, NULL))
			return 1;
	return 0;
}

static int write_without_calls(void *region)
{
	syscalls_forbid();
	return txm_atomically(region, body_increment, AT(X));
}

/* The mappings are read-only, so a reader that makes no call writes no shared line. */
TEST_F(promise, reads_make_no_system_call)
{
	pid_t reader;
	int i;

	for (i = 0; i < 20; i++)
		ASSERT_EQ(0, txm_atomically(self->region, ledger_transfer, AT(i)));
	reader = spawn(read_without_calls, self->region);
	for (i = 1; i <= 20; i++) {
		sleep_us(300);
		poke(self->region, X, i);
	}
	EXPECT_EQ(0, reap(reader));
	/* Nor does an embedded commit that meets nobody. */
	EXPECT_EQ(is_embedded() ? 0 : 128 + SIGSYS, reap(spawn(write_without_calls, self->region)));
	EXPECT_EQ(is_embedded() ? 41 : 40, stats_of(self->region).issued);
}

TEST(a_restart_that_the_program_asks_for_heeds_a_hard_deadline)
{
	struct txm_region *region = anonymous_region(NULL);
	struct txm_options *options = TXM_OPTIONS(.flags = TXM_HARD_DEADLINE);
	struct txm_tx *tx;

	options->deadline_ns = UINT64_MAX;
	ASSERT_EQ(0, txm_begin(region, options, &tx));
	ASSERT_EQ(-ERESTART, txm_finish(tx, -ERESTART));
	txm_abort(tx);

	options->deadline_ns = txm_deadline(1);
	ASSERT_EQ(0, txm_begin(region, options, &tx));
	txm_store64(tx, word_at(region, 0), 1);
	sleep_us(2000);
	EXPECT_EQ(-ETIMEDOUT, txm_finish(tx, -ERESTART));
	EXPECT_EQ(0, peek(region, 0));
}

TEST_HARNESS_MAIN
