// SPDX-License-Identifier: GPL-2.0
/* txmem list of a queue, drain and drop. */
// kernels: one
// engines: module embedded
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include "support/bodies.h"
#include "support/cli.h"
#include "support/harness.h"

/* Several transactions of the command, and several segments of the queue. */
#define MANY	1000

static struct txm_region *region;
static const struct txm_queue *queue;
static unsigned int pushed;

/* An item is its number, padded to a length of its own. */
static int push_body(struct txm_tx *tx, void *unused)
{
	char item[256];

	return txm_queue_open(tx, "q", O_CREAT, 0, &queue) ?:
	       txm_queue_push(tx, queue, item, sprintf(item, "%-*u", pushed % 251, pushed));
}

static int pop_body(struct txm_tx *tx, void *unused)
{
	return txm_queue_try_pop(tx, queue, NULL, 0, NULL);
}

static int count_body(struct txm_tx *tx, void *count)
{
	return txm_queue_count(tx, queue, count);
}

static void push(unsigned int count)
{
	for (; count; count--, pushed++)
		REQUIRE(!txm_atomically(region, push_body, NULL));
}

static void pop(unsigned int count)
{
	while (count--)
		REQUIRE(!txm_atomically(region, pop_body, NULL));
}

static uint64_t length(void)
{
	uint64_t count;

	REQUIRE(!txm_atomically(region, count_body, &count));
	return count;
}

static void prepare(unsigned int items)
{
	isolate();
	region = named_region("r", TXM_CONFIG(.size = 4 * MiB));
	push(items);
}

static bool are_items(char *lines, int from, int to)
{
	for (; *lines; from++)
		if (atoi(strsep(&lines, "\n")) != from || !lines)
			return false;
	return from == to;
}

TEST(list_shows_a_queue_and_takes_nothing)
{
	prepare(MANY);
	pop(3);
	EXPECT_EQ(0, txmem("put", "-cmap", "r", "m", "k", "v"));
	EXPECT_TRUE(refuses(1, "m is not a queue", "drain", "r", "m"));
	EXPECT_TRUE(refuses(1, "no queue is named n", "drain", "r", "n"));
	continue_as_nobody();
	EXPECT_EQ(0, txmem("list", "r", "q"));
	EXPECT_TRUE(are_items(ran.out, 3, MANY));
	EXPECT_STREQ("3  ", text(json_array_get(txmem_json("list", "r", "q"), 0), "item"));
	EXPECT_TRUE(refuses(1, "permission denied", "drain", "r", "q"));
	EXPECT_EQ(MANY - 3, length());
}

/* Returns the pipe, in which the command has got stuck in its first round. */
static FILE *start_stuck(const char *command)
{
	int fd;

	REQUIRE(!mkfifo("fifo", 0600));
	fd = open("fifo", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	REQUIRE(fcntl(fd, F_SETPIPE_SZ, 4096) == 4096 && !fcntl(fd, F_SETFL, 0));
	start(ARGV("sh", "-c", "exec " TXMEM " $0 r q >fifo", command));
	REQUIRE(bare_readable(fd, 60000));
	return fdopen(fd, "r");
}

TEST(list_keeps_its_place_while_the_queue_moves)
{
	int number, expected = 0;
	FILE *pipe;

	prepare(MANY);
	pipe = start_stuck("list");
	/* New items take the room of those at the command's place. */
	pop(500);
	push(500);
	for (; fscanf(pipe, "%d", &number) == 1; expected++) {
		expected = expected == 128 ? 500 : expected;
		ASSERT_EQ(expected, number);
	}
	EXPECT_EQ(MANY, expected);
	EXPECT_EQ(0, await_end());
}

TEST(drain_takes_what_it_prints)
{
	prepare(MANY);
	EXPECT_EQ(0, txmem("drain", "-n", "130", "r", "q"));
	EXPECT_TRUE(are_items(ran.out, 0, 130));
	EXPECT_EQ(MANY - 130, json_array_size(txmem_json("drain", "r", "q")));
	EXPECT_EQ(0, length());
	EXPECT_EQ(0, json_array_size(txmem_json("drain", "r", "q")));
}

TEST(drain_loses_nothing_if_its_output_fails)
{
	prepare(MANY);
	shell(TXMEM " drain r q >/dev/full");
	EXPECT_TRUE(refused(1, "No space left"));
	shell(TXMEM " drain r q >&-");
	EXPECT_TRUE(refused(1, "Bad file descriptor"));
	fclose(start_stuck("drain"));
	await_end();
	EXPECT_TRUE(refused(1, "Broken pipe"));
	ASSERT_EQ(0, txmem("dump", "--seal", "r", "/dev/null"));
	EXPECT_TRUE(refuses(1, "sealed", "drain", "r", "q"));
	EXPECT_EQ(MANY, length());
}

TEST(drain_takes_nothing_unprinted_beside_another_consumer)
{
	int number, expected = 0;
	FILE *pipe;

	prepare(MANY);
	pipe = start_stuck("drain");
	pop(5);
	push(7);
	while (fscanf(pipe, "%d", &number) == 1)
		ASSERT_EQ(expected++, number);
	EXPECT_EQ(MANY, expected);
	await_end();
	EXPECT_TRUE(refused(0, "other consumers also got 5 of"));
	EXPECT_EQ(7, length());
}

/* Drops "q", and makes another at its address. */
static int replace_queue(struct txm_tx *tx, void *unused)
{
	const struct txm_queue *old = queue;
	bool done = false;

	while (!done)
		REQUIRE(!txm_queue_destroy(tx, old, &done));
	REQUIRE(!txm_queue_create(tx, 0, &queue) && queue == old);
	return txm_root_remove(tx, "q") ?: txm_root_add(tx, "q", TXM_TYPE_QUEUE, queue);
}

static void expect_stop_at_a_successor(const char *command)
{
	int number, lines = 0;
	FILE *pipe = start_stuck(command);

	REQUIRE(!txm_atomically(region, replace_queue, NULL));
	push(MANY);
	while (fscanf(pipe, "%d", &number) == 1)
		lines++;
	await_end();
	REQUIRE(refused(1, "q was dropped while") && lines == 128 && length() == MANY);
}

TEST(list_does_not_go_on_in_a_successor)
{
	pin_to_cpu(0);
	prepare(MANY);
	expect_stop_at_a_successor("list");
}

TEST(drain_takes_nothing_from_a_successor)
{
	pin_to_cpu(0);
	prepare(MANY);
	expect_stop_at_a_successor("drain");
}

static int await_a_pop(struct txm_tx *tx, void *unused)
{
	uint64_t count;

	REQUIRE(!count_body(tx, &count));
	if (count == MANY)
		txm_retry(tx);
	return 0;
}

static int wait_for_the_drop(void *unused)
{
	return txm_atomically(region, await_a_pop, NULL);
}

/*
 * Stops a drop of "q" at the system call that commits its first step. An embedded commit
 * makes one only to wake a waiter.
 */
static void start_drop(void)
{
	int status;

	if (is_embedded()) {
		const pid_t waiter = spawn(wait_for_the_drop, NULL);

		while (!stats_of(region).watchers)
			sleep_us(200);
		until_asleep(waiter);
		REQUIRE(!kill(waiter, SIGSTOP) && waitpid(waiter, &status, WUNTRACED) == waiter);
	}
	start(ARGV("sh", "-c", "kill -STOP $$; exec " TXMEM " drop r q"));
	REQUIRE(waitpid(ran.pid, &status, WUNTRACED) == ran.pid &&
		!ptrace(PTRACE_SEIZE, ran.pid, NULL, NULL) && !kill(ran.pid, SIGCONT));
	while (waitpid(ran.pid, &status, 0) == ran.pid && length() == MANY)
		REQUIRE(!ptrace(PTRACE_SYSCALL, ran.pid, NULL, NULL));
}

static void finish_drop(void)
{
	REQUIRE(!ptrace(PTRACE_DETACH, ran.pid, NULL, NULL));
	await_end();
}

TEST(drop_spares_a_successor)
{
	pin_to_cpu(0);
	prepare(MANY);
	start_drop();
	ASSERT_EQ(0, txm_atomically(region, replace_queue, NULL));
	push(3);
	finish_drop();
	EXPECT_TRUE(refused(1, "q was dropped while"));
	EXPECT_EQ(3, length());
}

static int add_alias(struct txm_tx *tx, void *unused)
{
	return txm_root_add(tx, "alias", TXM_TYPE_QUEUE, queue);
}

TEST(drop_leaves_no_name_dangling)
{
	prepare(MANY);
	start_drop();
	ASSERT_EQ(0, txm_atomically(region, add_alias, NULL));
	finish_drop();
	EXPECT_TRUE(refused(1, "another name now"));
	EXPECT_EQ(0, txmem("check", "r"));
}

static int add_keys(struct txm_tx *tx, void *key)
{
	const struct txm_tree *tree;
	const struct txm_map *map;

	return txm_map_open(tx, "m", O_CREAT, &map) ?: txm_tree_open(tx, "t", O_CREAT, &tree) ?:
	       txm_map_put(tx, map, key, sizeof(int), "v", 1) ?:
	       txm_tree_put(tx, tree, key, sizeof(int), "v", 1);
}

static int add_roots(struct txm_tx *tx, void *unused)
{
	const void *object;

	return add_alias(tx, NULL) ?:
	       txm_root_add(tx, "inner", TXM_TYPE_USER, word_at(region, 8)) ?:
	       txm_root_open(tx, "own", O_CREAT, TXM_TYPE_USER, 40, &object);
}

TEST(drop_frees_all_in_small_steps)
{
	uint64_t commits;
	int i;

	prepare(MANY);
	for (i = 0; i < MANY; i++)
		ASSERT_EQ(0, txm_atomically(region, add_keys, &i));
	ASSERT_EQ(0, txm_atomically(region, add_roots, NULL));
	EXPECT_TRUE(refuses(0, "the object has another", "drop", "r", "alias"));
	EXPECT_EQ(MANY, length());
	EXPECT_TRUE(refuses(1, "inner names something", "drop", "--free", "r", "inner"));
	EXPECT_TRUE(refuses(0, "only the name is gone", "drop", "r", "inner"));
	EXPECT_TRUE(is_true(txmem_json("drop", "--free", "r", "own"), "freed"));
	for (const char **name = ARGV("m", "t", "q"); *name; name++) {
		commits = stats_of(region).commits;
		EXPECT_TRUE(is_true(txmem_json("drop", "r", *name), "freed"));
		EXPECT_LE(MANY / 256, stats_of(region).commits - commits);
	}
	EXPECT_TRUE(refuses(1, "no root is named m", "drop", "r", "m"));
	EXPECT_EQ(0, number(txmem_json("check", "r"), "objects"));
}

TEST_HARNESS_MAIN
