// SPDX-License-Identifier: GPL-2.0
/* What a transaction costs, its options, and the library among threads, forks and signals. */
// kernels: one
// engines: module embedded
#include <dirent.h>
#include <pthread.h>
#include <sys/syscall.h>

#include "support/seam.h"
#include "support/shapes.h"
#include "support/syscalls.h"

/* The C library's own calls come here too. */
static unsigned long allocations;

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);

/* AddressSanitizer's, whose free() takes nothing else. */
__attribute__((__weak__)) void *__interceptor_malloc(size_t size);
__attribute__((__weak__)) void *__interceptor_calloc(size_t count, size_t size);
__attribute__((__weak__)) void *__interceptor_realloc(void *old, size_t size);

void *malloc(size_t size)
{
	allocations++;
	return (__interceptor_malloc ?: __libc_malloc)(size);
}

void *calloc(size_t count, size_t size)
{
	allocations++;
	return (__interceptor_calloc ?: __libc_calloc)(count, size);
}

void *realloc(void *old, size_t size)
{
	allocations++;
	return (__interceptor_realloc ?: __libc_realloc)(old, size);
}

SHAPED_FIXTURE(library, .size = LEDGER_SIZE);
BOTH_DISPATCH_MODES(library);

static int commit_fifty(void *region)
{
	int i;

	syscalls_start();
	for (i = 0; i < 50; i++)
		REQUIRE(!txm_atomically(region, ledger_transfer, AT(i)) &&
			!txm_atomically(region, ledger_audit, NULL));
	return 0;
}

TEST_F(library, a_commit_is_one_ioctl_at_most)
{
	const struct syscall_count count = syscalls_of(commit_fifty, self->region);

	EXPECT_EQ(is_embedded() ? 0 : 50, count.ioctls);
	EXPECT_EQ(0, count.others);
	EXPECT_EQ(50, stats_of(self->region).commits);
}

static void do_nothing(void *arg)
{
}

/* Has long logs, a conflict, a nested body and an action. */
static int use_everything(struct txm_tx *tx, void *arg)
{
	uint64_t offset;

	for (offset = 0; offset < 4000; offset += 8)
		body_increment(tx, AT(offset));
	if (txm_attempt(tx) == 1)
		poke(txm_region_of(tx), 0, get(tx, 0));
	txm_on_commit(tx, do_nothing, NULL);
	return txm_nested(tx, body_increment, AT(8));
}

TEST_F(library, the_steady_state_allocates_nothing)
{
	struct txm_job job = { body_increment, AT(0) };
	unsigned long cold = allocations, warm = 0;
	int i;

	for (i = 0; i < 10; i++) {
		ASSERT_EQ(0, txm_atomically(self->region, use_everything, NULL));
		ASSERT_EQ(0, txm_batch(self->region, &job, 1));
		warm = warm ?: allocations;
	}
	EXPECT_GT(warm, cold);
	EXPECT_EQ(warm, allocations);
}

/* Conflicts until it is protected, which gives it a context or the claim. */
static int increment_after_a_conflict(struct txm_tx *tx, void *arg)
{
	body_increment(tx, AT(0));
	if (txm_attempt(tx) < FIRST_PROTECTED)
		poke(txm_region_of(tx), 0, get(tx, 0));
	return 0;
}

static int count_and_transfer(struct txm_tx *tx, void *seed)
{
	body_increment(tx, AT(0));
	/* Others get in between, however few CPUs there are. */
	if ((uintptr_t)seed % 8 == 0 && txm_attempt(tx) < 3)
		sleep_us(30);
	return ledger_audit(tx, NULL) ?: ledger_transfer(tx, seed);
}

#define THREADS	8
#define TURNS	scaled(20)

static int work(void *region)
{
	uint64_t i;

	for (i = 0; i < TURNS; i++)
		REQUIRE(!txm_atomically(region, count_and_transfer, AT(i)));
	return 0;
}

/* Each thread pokes a value of its own, so it fails until it is protected. */
static int spoil_own_read(struct txm_tx *tx, void *arg)
{
	put(tx, 16, get(tx, 16));
	if (txm_attempt(tx) < FIRST_PROTECTED)
		poke(txm_region_of(tx), 16, pthread_self() + txm_attempt(tx));
	return 0;
}

static pthread_barrier_t all_started;

/* On a slow kernel a thread could otherwise be done before the next one exists. */
static void *work_in_thread(void *region)
{
	pthread_barrier_wait(&all_started);
	REQUIRE(!txm_atomically(region, spoil_own_read, NULL));
	work(region);
	return NULL;
}

static int open_fds(void)
{
	return scandir("/proc/self/fd", &(struct dirent **){ NULL }, NULL, NULL);
}

TEST_F(library, threads_and_their_forks_share_a_handle)
{
	const int fds = open_fds();
	struct txm_region *region = reopen_region(self->region, O_RDWR);
	/* ASan's allocator does not survive a fork among threads that use it. */
	pid_t child = has_asan() ? spawn(work, region) : 0;
	pthread_t threads[THREADS];
	int i;

	ASSERT_EQ(0, pthread_barrier_init(&all_started, NULL, THREADS));
	for (i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, work_in_thread, region));
	until_commits(region, TURNS);
	child = child ?: spawn(work, region);
	for (i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	EXPECT_EQ(0, reap(child));
	EXPECT_EQ((THREADS + 1) * TURNS, peek(region, 0));
	EXPECT_GE(stats_of(region).attempts, THREADS);

	txm_close(region);
	EXPECT_EQ(fds, open_fds());
	EXPECT_EQ(0, stats_of(self->region).contexts);
}

static int work_under_hail(void *region)
{
	hail_signals(30000 / scaled(100));
	while (hail_count() < 100)
		REQUIRE(!txm_atomically(region, body_increment, AT(8)) &&
			!txm_atomically(region, body_take, AT(8)));
	return work(region);
}

TEST_F(library, signals_neither_lose_nor_double_a_commit)
{
	pid_t pids[3];
	int i;

	for (i = 0; i < 3; i++)
		pids[i] = spawn(work_under_hail, self->region);
	for (i = 0; i < 3; i++)
		EXPECT_EQ(0, reap(pids[i]));
	EXPECT_EQ(3 * TURNS, peek(self->region, 0));
	EXPECT_EQ(0, peek(self->region, 8));
}

static int increment_under_hail(void *region)
{
	hail_signals(5000);
	return txm_atomically(region, body_increment, AT(0)) || !hail_count();
}

TEST_F(library, signals_at_the_gate_are_no_error)
{
	struct txm_party *holder = seam_contend(self->region, 0);
	pid_t pid;

	pid = spawn(increment_under_hail, self->region);
	until_asleep(pid);
	/* With the module, the first signal makes it a contender. */
	while (!is_embedded() && stats_of(self->region).contenders < 2)
		sleep_us(1000);
	sleep_us(15000);
	EXPECT_EQ(0, peek(self->region, 0));
	seam_end(self->region, holder);
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, peek(self->region, 0));
}

/* Runs none of the C library's handlers. */
static pid_t raw_clone(void)
{
	return syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
}

struct split {
	pid_t (*fork)(void);
	unsigned int in_attempt;
	pid_t pid;
};

static int fork_in_body(struct txm_tx *tx, void *arg)
{
	struct split *split = arg;

	if (txm_attempt(tx) < split->in_attempt)
		return increment_after_a_conflict(tx, NULL);
	get(tx, 0);
	if (split->pid < 0)
		split->pid = split->fork();
	get(tx, PAGE);
	return body_increment(tx, AT(0));
}

/* Both go on with the transaction, as a contender or not, and then contend anew. */
TEST_F(library, fork_and_raw_clone_inside_a_body)
{
	int i;

	for (i = 0; i < 4; i++) {
		struct split split = { i % 2 ? raw_clone : fork, i / 2 ? FIRST_PROTECTED : 1, -1 };

		poke(self->region, 0, 0);
		REQUIRE(!txm_atomically(self->region, fork_in_body, &split));
		if (!split.pid)
			_exit(work(self->region));
		ASSERT_EQ(0, reap(split.pid));
		/* Each conflict that it stages adds one. */
		EXPECT_EQ(1 + split.in_attempt + TURNS, peek(self->region, 0));
		ASSERT_EQ(0, txm_atomically(self->region, increment_after_a_conflict, NULL));
		EXPECT_EQ(0, stats_of(self->region).contenders);
	}
}

TEST_F(library, a_child_that_closes_its_handle_leaves_the_parent_alone)
{
	int i;

	for (i = 0; i < 2; i++) {
		pid_t pid;

		ASSERT_EQ(0, txm_atomically(self->region, increment_after_a_conflict, NULL));
		pid = i ? raw_clone() : fork();
		if (!pid) {
			REQUIRE(!txm_atomically(self->region, increment_after_a_conflict, NULL));
			txm_close(self->region);
			_exit(0);
		}
		ASSERT_EQ(0, reap(pid));
	}
	ASSERT_EQ(0, txm_atomically(self->region, increment_after_a_conflict, NULL));
	EXPECT_EQ(5 * FIRST_PROTECTED, peek(self->region, 0));
	EXPECT_EQ(5, stats_of(self->region).attempts);
	EXPECT_EQ(is_embedded() ? 0 : 1, stats_of(self->region).contexts);
}

REGION_FIXTURE(calls, .size = LEDGER_SIZE);

static int start_on_another(struct txm_tx *tx, void *other)
{
	struct txm_job job = { body_increment, AT(0) };

	put(tx, 0, 5);
	REQUIRE(txm_atomically(other, body_increment, AT(0)) == -EXDEV);
	REQUIRE(txm_batch(txm_region_of(tx), &job, 1) == -EXDEV && job.result == -EXDEV);
	return get(tx, 0) != 5;
}

TEST_F(calls, another_region_inside_a_transaction_is_exdev)
{
	struct txm_region *other = anonymous_region(TXM_CONFIG(.size = PAGE));

	EXPECT_EQ(0, txm_atomically(self->region, start_on_another, other));
	EXPECT_EQ(5, peek(self->region, 0));
	EXPECT_EQ(0, peek(other, 0));
	EXPECT_EQ(0, txm_atomically(other, body_increment, AT(0)));
}

static int write_and_return(struct txm_tx *tx, void *result)
{
	put(tx, 0, 1);
	return *(int *)result;
}

static int write_and_cancel(struct txm_tx *tx, void *result)
{
	txm_cancel(tx, write_and_return(tx, result));
}

/* Even the errnos that mean something to the library are only passed on. */
TEST_F(calls, a_result_discards_the_writes)
{
	int results[] = { 1, -EAGAIN, -EINTR, INT32_MIN };
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(results); i++) {
		EXPECT_EQ(results[i], txm_atomically(self->region, write_and_return, &results[i]));
		EXPECT_EQ(results[i], txm_atomically(self->region, write_and_cancel, &results[i]));
		EXPECT_NE(NULL, txm_strerror(results[i]));
	}
	EXPECT_EQ(-EINVAL, txm_atomically(self->region, write_and_cancel, &(int){ 0 }));
	EXPECT_EQ(0, stats_of(self->region).issued);
}

TEST_F(calls, options_are_checked_and_may_grow)
{
	struct { struct txm_options known; uint64_t later; } larger = { { sizeof(larger) } };
	struct txm_region *region = self->region;
	uint64_t id = 0;

	EXPECT_EQ(-EINVAL, txm_atomically(NULL, body_read, AT(0)));
	EXPECT_EQ(-EINVAL, txm_atomically(region, NULL, NULL));
	EXPECT_EQ(-EINVAL, txm_run(region, TXM_OPTIONS(.flags = 4), body_read, AT(0)));
	EXPECT_EQ(-EINVAL, txm_run(region, TXM_OPTIONS(.priority = 21), body_read, AT(0)));
	EXPECT_EQ(-EINVAL, txm_run(region, &(struct txm_options){}, body_read, AT(0)));
	EXPECT_EQ(0, txm_run(region, &larger.known, body_increment, AT(0)));
	larger.later = 1;
	EXPECT_EQ(-E2BIG, txm_run(region, &larger.known, body_increment, AT(0)));

	EXPECT_EQ(0, txm_run(region, TXM_OPTIONS(.commit_id = &id), body_read, AT(0)));
	EXPECT_EQ(1, id);
	EXPECT_EQ(0, txm_run(region, TXM_OPTIONS(.commit_id = &id), body_increment, AT(0)));
	EXPECT_EQ(2, id);
}

static int validate_twice(struct txm_tx *tx, void *passed)
{
	get(tx, 0);
	if (txm_attempt(tx) > 1)
		return 0;
	poke(txm_region_of(tx), 8, 1);
	txm_validate(tx);
	REQUIRE(txm_snapshot(tx) == 1);
	++*(int *)passed;
	poke(txm_region_of(tx), 0, 1);
	txm_validate(tx);
	return 1;
}

TEST_F(calls, validate_restarts_only_for_a_changed_read)
{
	int passed = 0;

	EXPECT_EQ(0, txm_atomically(self->region, validate_twice, &passed));
	EXPECT_EQ(1, passed);
}

TEST_HARNESS_MAIN
