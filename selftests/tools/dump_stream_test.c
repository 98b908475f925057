// SPDX-License-Identifier: GPL-2.0
/* Dumps and checks in little memory, into slow pipes, and under writers who must not notice. */
// kernels: one
// engines: module embedded
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>

#include "support/caged.h"
#include "support/cli.h"
#include "support/containers.h"

/* Only a guest has a cage to spare, so it is there that an embedded region gets one. */
#define CAGE_SIZE	"12M"
#define VALUE_SIZE	(32 * KiB)

static int run_in_cage(void *script)
{
	cage_enter();
	return !as_expected(!shell(script));
}

static bool fits_the_cage(const char *script)
{
	cage_set("memory.max", CAGE_SIZE);
	return !reap(spawn(run_in_cage, (void *)script)) && !cage_get("memory.events", "oom");
}

TEST_F(caged, a_large_empty_region)
{
	isolate();
	ASSERT_EQ(0, mount(NULL, REGIONS_DIR, NULL, MS_REMOUNT, "size=500m"));
	named_region("a", TXM_CONFIG(.size = 420 * MiB));
	EXPECT_TRUE(fits_the_cage(TXMEM " dump a file && " TXMEM " check a"));
	EXPECT_EQ(420 * MiB, number(txmem_json("verify", "file"), "size"));
}

MODULE_ONLY(caged, a_large_empty_region);

static int put_value(struct txm_tx *tx, void *key)
{
	static char value[VALUE_SIZE];
	const struct txm_map *map;

	memset(value, 1, sizeof(value));
	return txm_map_open(tx, "map", O_CREAT, &map) ?:
	       txm_map_put(tx, map, &key, sizeof(key), value, sizeof(value));
}

TEST_F(caged, a_full_region_of_several_times_the_memory)
{
	struct txm_region *region;
	uint32_t engine;
	uintptr_t key;

	isolate();
	for (engine = TXM_ENGINE_MODULE; engine <= TXM_ENGINE_EMBEDDED; engine++) {
		region = named_region("a", TXM_CONFIG(.size = 32 * MiB, .engine = engine));
		for (key = 0; !txm_atomically(region, put_value, AT(key)); key++)
			;
		EXPECT_GT(key * VALUE_SIZE, 31 * MiB);
		EXPECT_TRUE(fits_the_cage(TXMEM " dump a - | " TXMEM " verify - && "
					  TXMEM " check a"));
		txm_close(region);
		ASSERT_EQ(0, txm_unlink("a"));
	}
}

MODULE_ONLY(caged, a_full_region_of_several_times_the_memory);

#define SIZE		(4 * MiB)
#define LINES		(SIZE / TXMEM_LINE_SIZE)

FIXTURE(busy) {
	struct txm_region *region;
	pid_t writer;
};

FIXTURE_VARIANT(busy) {
	uint64_t history;
	uint32_t flags;
	bool read_only;
};

FIXTURE_VARIANT_ADD(busy, plain) { .history = 4 * MiB };
FIXTURE_VARIANT_ADD(busy, weak) { .history = 4 * MiB, .flags = TXM_WEAK };
FIXTURE_VARIANT_ADD(busy, read_only) { .history = 4 * MiB, .read_only = true };
FIXTURE_VARIANT_ADD(busy, no_history) { .history = TXM_HISTORY_NONE };

FIXTURE_SETUP(busy)
{
	isolate();
	self->region = named_region("a", TXM_CONFIG(.size = SIZE, .max_size = 2 * SIZE,
						    .units = UNITS(2),
						    .history = variant->history, .mode = 0644,
						    .flags = variant->flags,
						    .lease_us = TXMEM_MAX_LEASE_US,
						    .turnaround_us = TXMEM_MAX_TURNAROUND_US));
}

FIXTURE_TEARDOWN(busy)
{
}

static struct {
	int (*work)(void *region);
	bool as_nobody;
	volatile uint64_t *stage;
} hired;

static int work_when_told(void *region)
{
	if (hired.as_nobody)
		become_nobody();
	*hired.stage = 1;
	await_count(hired.stage, 2);
	return hired.work(region);
}

/* It is forked first: a child that may not write an embedded region's file cannot commit. */
static pid_t hire_writer(int (*work)(void *region), struct txm_region *region, bool as_nobody)
{
	pid_t pid;

	hired = (typeof(hired)){ work, as_nobody, shared_memory(sizeof(*hired.stage)) };
	pid = spawn(work_when_told, region);
	await_count(hired.stage, 1);
	if (as_nobody)
		continue_as_nobody();
	return pid;
}

static void start_writing(void)
{
	*hired.stage = 2;
}

static int paint_part(struct txm_tx *tx, void *arg)
{
	static char bytes[256 * KiB];
	const uint64_t *part = arg;

	memset(bytes, (int)part[1], sizeof(bytes));
	txm_write(tx, word_at(txm_region_of(tx), part[0]), bytes, sizeof(bytes));
	return 0;
}

static void paint(struct txm_region *region, uint64_t size, int byte)
{
	uint64_t part[] = { 0, byte };

	for (; part[0] < size; part[0] += 256 * KiB)
		MUST(region, paint_part, part);
}

/* The first words of all lines keep their sum. */
static int transfer(struct txm_tx *tx, void *random)
{
	const uint64_t from = (uintptr_t)random % LINES * TXMEM_LINE_SIZE;
	const uint64_t to = (uintptr_t)random / LINES % LINES * TXMEM_LINE_SIZE;

	put(tx, from, get(tx, from) - (uintptr_t)random);
	put(tx, to, get(tx, to) + (uintptr_t)random);
	return 0;
}

static int keep_transferring(void *region)
{
	uint64_t seed = 1;

	for (;;) {
		MUST(region, transfer, AT(next_random(&seed)));
		/* At its full speed it would lap history whenever the dump lost the CPU. */
		if (is_embedded())
			sleep_us(20);
	}
	return 1;
}

static uint64_t sum_of(struct txm_region *region)
{
	uint64_t sum = 0, line;

	for (line = 0; line < LINES; line++)
		sum += peek(region, line * TXMEM_LINE_SIZE);
	return sum;
}

/* Starts a dump into a pipe, and returns that once the dump has begun. */
static int start_dump(void)
{
	struct pollfd pipe = { .events = POLLIN };

	REQUIRE(!mkfifo("fifo", 0600));
	start(ARGV(TXMEM, "dump", "a", "fifo"));
	pipe.fd = open("fifo", O_RDONLY | O_CLOEXEC);
	REQUIRE(poll(&pipe, 1, 60000) == 1);
	until_asleep(ran.pid);
	return pipe.fd;
}

/* With @pace, the region must take that many commits for each piece read. */
static int finish_dump(int pipe, struct txm_region *region, uint64_t pace)
{
	static char bytes[64 * KiB];
	const int file = creat("file", 0600);
	ssize_t got;

	while ((got = read(pipe, bytes, sizeof(bytes))) > 0) {
		REQUIRE(write(file, bytes, got) == got);
		until_commits(region, stats_of(region).commits + pace);
	}
	REQUIRE(!close(file) && !close(pipe) && !unlink("fifo"));
	return await_end();
}

static struct txm_region *restored(void)
{
	REQUIRE(as_expected(!txmem("restore", "file", "b")));
	return named_region("b", NULL);
}

TEST_F(busy, a_slow_pipe_gets_one_instant_and_holds_up_nobody)
{
	struct txm_region *region = self->region, *copy;
	uint64_t sum;
	int pipe;

	paint(region, SIZE, 1);
	self->writer = hire_writer(keep_transferring, region, variant->read_only);
	pipe = start_dump();
	/* All that it has sent is outdated, some by zeros, and history is lapped. */
	paint(region, SIZE, 0);
	ASSERT_EQ(0, txm_grow(region, 2 * SIZE));
	paint(region, SIZE / 2, 2);
	poke(region, 2 * SIZE - 8, 7);
	sum = sum_of(region);
	start_writing();
	ASSERT_TRUE(as_expected(!finish_dump(pipe, region, 20)));
	slay(self->writer);
	if (variant->history != TXM_HISTORY_NONE)
		EXPECT_EQ(0, stats_of(region).claims + stats_of(region).waits);
	EXPECT_EQ(0, stats_of(region).lapses);

	copy = restored();
	EXPECT_EQ(sum, sum_of(copy));
	ASSERT_EQ(2 * SIZE, txm_size(copy));
	EXPECT_EQ(7, peek(copy, 2 * SIZE - 8));
}

static int churn(struct txm_tx *tx, void *random)
{
	const uint64_t key = (uintptr_t)random % 4096;
	const struct txm_queue *queue;
	const struct txm_tree *tree;
	const struct txm_map *map;

	REQUIRE(!txm_map_open(tx, "map", O_CREAT, &map) &&
		!txm_tree_open(tx, "tree", O_CREAT, &tree) &&
		!txm_queue_open(tx, "queue", O_CREAT, 100, &queue));
	if (txm_queue_try_push(tx, queue, &key, sizeof(key)))
		txm_queue_pop(tx, queue, NULL, 0, NULL);
	if (!txm_map_delete(tx, map, &key, sizeof(key)))
		return txm_tree_delete(tx, tree, &key, sizeof(key));
	return txm_map_put(tx, map, &key, sizeof(key), &key, sizeof(key)) ?:
	       txm_tree_put(tx, tree, &key, sizeof(key), &key, sizeof(key));
}

static int keep_churning(void *region)
{
	uint64_t seed = 1;

	for (;;)
		MUST(region, churn, AT(next_random(&seed)));
	return 1;
}

TEST_F(busy, a_check_sees_one_instant)
{
	struct txm_region *region = self->region;
	int round;

	self->writer = hire_writer(keep_churning, region, variant->read_only);
	start_writing();
	until_commits(region, 2000);
	for (round = 0; round < 3; round++)
		ASSERT_TRUE(is_true(txmem_json("check", "a"), "intact"));
	/* Without room for a copy. */
	ASSERT_EQ(0, shell("ulimit -f 8 && " TXMEM " check a"));
	slay(self->writer);
	if (variant->history != TXM_HISTORY_NONE)
		EXPECT_EQ(0, stats_of(region).claims + stats_of(region).waits);
}

/* What this process saves from the pipe must not count against the dump. */
static int start_caged_dump(void)
{
	int pipe;

	cage_enter();
	pipe = start_dump();
	cage_leave();
	return pipe;
}

/* A cage this small has the least budget, and its memory is no place for a scratch file. */
TEST_F(caged, what_writers_change_beyond_the_budget_goes_to_a_file)
{
	struct txm_region *region;
	int pipe;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = 2 * SIZE));
	paint(region, SIZE, 1);
	ASSERT_EQ(0, setenv("TMPDIR", WORK_DIR, 1));
	cage_set("memory.max", CAGE_SIZE);
	pipe = start_caged_dump();
	paint(region, 2 * SIZE, 2);
	EXPECT_EQ(1, finish_dump(pipe, region, 0));
	EXPECT_TRUE(refused(1, "point TMPDIR to a disk"));
	EXPECT_EQ(0, cage_get("memory.events", "oom"));

	cage_set("memory.max", "48M");
	pipe = start_caged_dump();
	paint(region, 2 * SIZE, 3);
	cage_set("memory.max", "max");
	ASSERT_TRUE(as_expected(!finish_dump(pipe, region, 0)));
	EXPECT_EQ(0, memcmp(txm_root(region), txm_root(restored()), 2 * SIZE));
}

MODULE_ONLY(caged, what_writers_change_beyond_the_budget_goes_to_a_file);

static int bump_both_ends(struct txm_tx *tx, void *last)
{
	return body_increment(tx, AT(0)) ?: body_increment(tx, last);
}

static int keep_bumping(void *region)
{
	for (;;)
		MUST(region, bump_both_ends, AT(txm_size(region) - 8));
	return 1;
}

TEST(a_dumper_that_is_stopped_in_its_claim_holds_up_nobody)
{
	struct txm_region *region;
	uint64_t stopped;
	pid_t writer;
	int status;

	isolate();
	region = named_region("a", TXM_CONFIG(.size = 64 * MiB, .history = TXM_HISTORY_NONE,
					      .turnaround_us = TXMEM_MAX_TURNAROUND_US));
	writer = spawn(keep_bumping, region);
	until_commits(region, 100);
	do {
		start(ARGV(TXMEM, "dump", "a", "file"));
		while (!stats_of(region).contenders && !waitpid(ran.pid, &status, WNOHANG))
			sleep_us(200);
	} while (kill(ran.pid, SIGSTOP));
	stopped = now_ns();
	until_commits(region, stats_of(region).commits + 1000);
	EXPECT_LT(now_ns() - stopped, TXMEM_MAX_TURNAROUND_US * 1000ULL / 2);
	kill(ran.pid, SIGCONT);
	ASSERT_TRUE(as_expected(!await_end()));
	slay(writer);
	region = restored();
	EXPECT_EQ(peek(region, 0), peek(region, txm_size(region) - 8));
}

TEST_HARNESS_MAIN
