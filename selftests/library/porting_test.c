// SPDX-License-Identifier: GPL-2.0
/*
 * What docs/guide/explicit.md says about porting from a begin/commit STM, row by row. The build
 * cuts tm.h out of that page.
 */
#undef _FORTIFY_SOURCE
#define _FORTIFY_SOURCE 2

// kernels: one
// engines: module embedded
#include <poll.h>
#include <signal.h>

#include "support/bodies.h"
#include "support/harness.h"
#include "tm.h"

#define BASE		0x200000000000
#define PORTERS		3
#define KEYS		40

struct node {
	long key;
	struct node *next;
};

struct shared {
	long x, y;
	struct node *list;
	struct node *parked;
	char small;
	float real;
};

struct txm_region *tm_region;
__thread struct txm_tx *tm_tx;
__thread jmp_buf tm_start;

static struct shared *shared;
/* Not a local, which the jump would leave undefined. */
static int runs;

FIXTURE(port) {
};

FIXTURE_SETUP(port)
{
	/* Nobody is protected, so a case can commit against its own transaction. */
	tm_region = anonymous_region(TXM_CONFIG(.base = BASE, .flags = TXM_WEAK,
						.policy = TXM_POLICY_BACKOFF));
	shared = (struct shared *)txm_root(tm_region);
}

FIXTURE_TEARDOWN(port)
{
	txm_close(tm_region);
}

/* As another process would. */
static void commit_word(const void *word, uint64_t value)
{
	poke(tm_region, (uintptr_t)word - BASE, value);
}

static uint64_t objects(void)
{
	struct txm_heap_report report;

	REQUIRE(!txm_heap_check(tm_region, &report));
	return report.objects;
}

static struct node *new_node(long key)
{
	struct node *node = shared_malloc(sizeof(*node));

	*node = (struct node){ key, NULL };
	return node;
}

/* The link to the first node whose key is at least @key. */
static struct node **find(long key)
{
	struct node **link = &shared->list, *node;

	while ((node = TM_READ(*link)) && TM_READ(node->key) < key)
		link = &node->next;
	return link;
}

static void link_in(struct node *node)
{
	struct node **link = find(TM_READ(node->key));

	TM_WRITE(node->next, TM_READ(*link));
	TM_WRITE(*link, node);
}

static __attribute__((__noinline__)) void insert(struct node *node)
{
	TM_BEGIN();
	link_in(node);
	TM_END();
}

static __attribute__((__noinline__)) struct node *unlink_node(long key)
{
	struct node **link, *node;

	TM_BEGIN();
	link = find(key);
	node = TM_READ(*link);
	TM_WRITE(*link, TM_READ(node->next));
	TM_END();
	return node;
}

static int insert_all_and_delete_half(void *porter)
{
	long key;

	for (key = (uintptr_t)porter; key < PORTERS * KEYS; key += PORTERS)
		insert(new_node(key));
	for (key = (uintptr_t)porter; key < PORTERS * KEYS; key += PORTERS)
		if (key % 2)
			shared_free(unlink_node(key));
	return 0;
}

TEST_F(port, processes_share_a_list_of_real_pointers)
{
	const struct node *node;
	pid_t pids[PORTERS];
	long key = 0;
	int i;

	for (i = 0; i < PORTERS; i++)
		pids[i] = spawn(insert_all_and_delete_half, AT(i));
	for (i = 0; i < PORTERS; i++)
		EXPECT_EQ(reap(pids[i]), 0);
	for (node = shared->list; node; node = node->next, key += 2)
		ASSERT_EQ(node->key, key);
	EXPECT_EQ(key, PORTERS * KEYS);
	EXPECT_EQ(objects(), PORTERS * KEYS / 2);
}

TEST_F(port, reads_and_writes_take_numbers_of_any_size)
{
	TM_BEGIN();
	TM_WRITE(shared->small, 3);
	TM_WRITE(shared->real, TM_READ(shared->small) / 2.0F);
	TM_END();
	EXPECT_EQ(shared->small, 3);
	EXPECT_TRUE(shared->real == 1.5F);
}

/* There is no early release: the first read counts to the end. */
TEST_F(port, a_conflict_at_the_end_runs_it_again)
{
	TM_BEGIN();
	TM_WRITE(shared->y, TM_READ(shared->x) + 1);
	if (++runs == 1)
		commit_word(&shared->x, 10);
	TM_END();
	EXPECT_EQ(runs, 2);
	EXPECT_EQ(shared->y, 11);
}

static void count_release(void *count)
{
	++*(int *)count;
}

static long quotient(long dividend, int *released)
{
	txm_on_abort(tm_tx, count_release, released);
	return dividend / TM_READ(shared->y);
}

TEST_F(port, a_conflict_leaves_a_helper_before_it_uses_the_value)
{
	static int released;
	long x;

	shared->x = 1;
	shared->y = 1;
	TM_BEGIN();
	x = TM_READ(shared->x);
	if (++runs == 1) {
		commit_word(&shared->x, 6);
		commit_word(&shared->y, 6);
	}
	/* A stopped attempt loads zero. */
	EXPECT_EQ(quotient(x, &released), 1);
	TM_END();
	EXPECT_EQ(runs, 2);
	EXPECT_EQ(released, 1);
}

TEST_F(port, a_restart_commits_one_whole_attempt)
{
	TM_BEGIN();
	TM_WRITE(shared->x, TM_READ(shared->x) - 1);
	if (++runs < 3)
		TM_RESTART();
	TM_WRITE(shared->y, TM_READ(shared->y) + 1);
	TM_END();
	EXPECT_EQ(runs, 3);
	EXPECT_EQ(shared->x, -1);
	EXPECT_EQ(shared->y, 1);
	EXPECT_EQ(stats_of(tm_region).commits, 1);
}

static int copy_when_set(void *unused)
{
	TM_BEGIN();
	runs++;
	if (!TM_READ(shared->x))
		TM_WAIT();
	TM_WRITE(shared->y, TM_READ(shared->x));
	TM_END();
	return runs;
}

TEST_F(port, a_wait_sleeps_until_a_commit)
{
	const pid_t pid = spawn(copy_when_set, NULL);

	until_watchers(tm_region, 1);
	commit_word(&shared->x, 5);
	EXPECT_EQ(reap(pid), 2);
	EXPECT_EQ(shared->y, 5);
}

static void write_a_global(void)
{
	TM_WRITE(runs, 1);
}

static void read_a_global(void)
{
	runs = TM_READ(runs);
}

static void allocate_too_much(void)
{
	TM_MALLOC(2 * MiB);
}

static void free_no_block(void)
{
	TM_FREE(&shared->y);
}

static void nest(void)
{
	shared_malloc(8);
}

static int write_and_then(void *step)
{
	TM_BEGIN();
	TM_WRITE(shared->x, 1);
	((void (*)(void))step)();
	TM_END();
	return 0;
}

/* Whether @step commits nothing, and ends its process with @status and a message with @cause. */
static bool is_fatal(void (*step)(void), int status, const char *cause)
{
	const int saved = dup(STDERR_FILENO);
	char message[256] = "";
	int fds[2];
	pid_t pid;

	REQUIRE(!pipe(fds) && dup2(fds[1], STDERR_FILENO) >= 0);
	pid = spawn(write_and_then, step);
	REQUIRE(dup2(saved, STDERR_FILENO) >= 0 && !close(saved) && !close(fds[1]));
	status -= reap(pid);
	REQUIRE(read(fds[0], message, sizeof(message) - 1) >= 0 && !close(fds[0]));
	return !status && strstr(message, cause) && !shared->x;
}

TEST_F(port, an_error_does_not_pass_for_a_commit)
{
	EXPECT_TRUE(is_fatal(write_a_global, 1, txm_strerror(-EFAULT)));
	EXPECT_TRUE(is_fatal(read_a_global, 1, txm_strerror(-EFAULT)));
	EXPECT_TRUE(is_fatal(allocate_too_much, 1, "heap is full"));
	EXPECT_TRUE(is_fatal(free_no_block, 1, txm_strerror(-EINVAL)));
	EXPECT_TRUE(is_fatal(nest, 128 + SIGABRT, "!tm_tx"));
}

TEST_F(port, a_restart_undoes_allocations_and_frees)
{
	struct node *node;

	insert(new_node(1));
	TM_BEGIN();
	node = TM_MALLOC(sizeof(*node));
	TM_WRITE(node->key, 2);
	TM_WRITE(node->next, NULL);
	TM_FREE(TM_READ(shared->list));
	TM_WRITE(shared->list, node);
	if (++runs < 3)
		TM_RESTART();
	TM_END();
	EXPECT_EQ(shared->list->key, 2);
	EXPECT_EQ(objects(), 1);
}

TEST_F(port, the_base_is_taken_once_in_a_process)
{
	struct txm_region *again;

	EXPECT_EQ((uintptr_t)shared, BASE);
	EXPECT_EQ(txm_open_fd(txm_fd(tm_region), &again), -EADDRINUSE);
}

static int pop_and_free(struct txm_tx *tx, void *unused)
{
	const struct node *node = txm_load(tx, &shared->list);

	txm_store(tx, &shared->list, txm_load(tx, &node->next));
	return txm_free(tx, node);
}

/* The key of the first node, which another transaction frees on the way. */
static __attribute__((__noinline__)) long first_key(bool plainly)
{
	const struct node *node;
	long key;

	runs = 0;
	TM_BEGIN();
	node = TM_READ(shared->list);
	if (++runs == 1)
		REQUIRE(!txm_atomically(tm_region, pop_and_free, NULL));
	key = plainly ? node->key : TM_READ(node->key);
	TM_END();
	return key;
}

TEST_F(port, only_a_plain_read_sees_a_freed_block)
{
	long key;

	pin_to_cpu(0);
	for (key = 1; key <= 3; key++)
		insert(new_node(key));
	key = first_key(true);
	EXPECT_TRUE(key < 1 || key > 3);
	EXPECT_EQ(runs, 1);
	EXPECT_EQ(first_key(false), 3);
	EXPECT_EQ(runs, 2);
}

/* Leaves a free block between two that are in use. */
static struct node *freed_node(void)
{
	struct node *node;

	/* On one CPU, all blocks come from one arena, side by side. */
	pin_to_cpu(0);
	new_node(1);
	node = new_node(2);
	new_node(3);
	shared_free(node);
	return node;
}

static bool heap_is_damaged(void)
{
	struct txm_heap_report report;

	return txm_heap_check(tm_region, &report) == -EUCLEAN;
}

TEST_F(port, a_direct_store_before_the_commit_damages_the_heap)
{
	freed_node();
	TM_BEGIN();
	((struct node *)TM_MALLOC(sizeof(struct node)))->key = 7;
	txm_abort(tm_tx);
	EXPECT_TRUE(heap_is_damaged());
}

TEST_F(port, so_does_one_after_the_free)
{
	struct node *node = freed_node();

	EXPECT_FALSE(heap_is_damaged());
	node->key = 7;
	EXPECT_TRUE(heap_is_damaged());
}

TEST_F(port, a_plain_read_does_not_see_its_own_writes)
{
	TM_BEGIN();
	TM_WRITE(shared->x, 1);
	EXPECT_EQ(shared->x, 0);
	EXPECT_EQ(TM_READ(shared->x), 1);
	TM_END();
	EXPECT_EQ(shared->x, 1);
}

/* Starts a transaction that writes the first node's key. */
static struct txm_tx *start_renumbering(void)
{
	struct txm_tx *tx;

	REQUIRE(!txm_begin(tm_region, NULL, &tx));
	txm_store(tx, &txm_load(tx, &shared->list)->key, 9);
	return tx;
}

TEST_F(port, a_commit_overwrites_a_direct_store_unless_the_object_is_unlinked)
{
	struct node *node = new_node(1);
	struct txm_tx *tx;

	insert(node);
	tx = start_renumbering();
	node->key = 2;
	EXPECT_EQ(txm_commit(tx), 0);
	EXPECT_EQ(node->key, 9);

	tx = start_renumbering();
	unlink_node(9)->key = 2;
	EXPECT_EQ(txm_commit(tx), -ERESTART);
	EXPECT_EQ(node->key, 2);
	txm_abort(tx);
}

TEST_F(port, a_restart_repeats_a_direct_store)
{
	TM_BEGIN();
	shared->x++;
	if (++runs == 1)
		TM_RESTART();
	TM_END();
	EXPECT_EQ(shared->x, 2);
}

TEST_F(port, a_direct_store_wakes_no_waiter)
{
	struct txm_waiter *waiter;
	struct pollfd fd = { .events = POLLIN };

	ASSERT_EQ(txm_waiter_open(tm_region, &waiter), 0);
	fd.fd = txm_waiter_fd(waiter);
	ASSERT_EQ(txm_run(tm_region, TXM_OPTIONS(.waiter = waiter), body_take, AT(0)), -EAGAIN);
	shared->x = 1;
	EXPECT_EQ(poll(&fd, 1, 50), 0);
	commit_word(&shared->x, 2);
	EXPECT_EQ(poll(&fd, 1, 60000), 1);
	txm_waiter_close(waiter);
}

static int die_while_filling(void *park)
{
	struct node *node;

	TM_BEGIN();
	node = TM_MALLOC(sizeof(*node));
	if (park)
		TM_WRITE(shared->parked, node);
	TM_END();
	node->key = 5;
	return raise(SIGKILL);
}

TEST_F(port, a_kill_leaks_an_object_unless_it_is_linked)
{
	EXPECT_EQ(reap(spawn(die_while_filling, AT(1))), 128 + SIGKILL);
	EXPECT_EQ(shared->parked->key, 5);
	shared_free(shared->parked);
	EXPECT_EQ(objects(), 0);
	EXPECT_EQ(reap(spawn(die_while_filling, NULL)), 128 + SIGKILL);
	EXPECT_EQ(objects(), 1);
}

static __attribute__((__noinline__)) int runs_of_a_reader(void)
{
	const long *words = txm_root(tm_region);

	runs = 0;
	TM_BEGIN();
	TM_READ(words[0]);
	if (++runs == 1) {
		poke(tm_region, 0, 1);
		poke(tm_region, sizeof(*words), 1);
	}
	TM_READ(words[1]);
	TM_END();
	return runs;
}

TEST_F(port, only_a_weak_region_makes_a_reader_run_again)
{
	EXPECT_EQ(runs_of_a_reader(), 2);
	txm_close(tm_region);
	tm_region = anonymous_region(NULL);
	EXPECT_EQ(runs_of_a_reader(), 1);
}

TEST_HARNESS_MAIN
