// SPDX-License-Identifier: GPL-2.0
/* Waiting in txm_retry(), asleep or through a waiter's fd. */
// engines: module embedded
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/resource.h>

#include "support/bare.h"
#include "support/shapes.h"

#define IN_TIME		TXM_OPTIONS(.deadline_ns = txm_deadline(SOON_MS))

SHAPED_FIXTURE(retry, .size = 8 * PAGE);
BOTH_DISPATCH_MODES(retry);

static int write_before_the_sleep(struct txm_tx *tx, void *arg)
{
	if (get(tx, 0))
		return 0;
	poke(txm_region_of(tx), 0, 1);
	txm_retry(tx);
}

TEST_F(retry, a_write_just_before_the_sleep_wakes_it)
{
	EXPECT_EQ(0, txm_run(self->region, IN_TIME, write_before_the_sleep, NULL));
}

#define RALLY	scaled(100)

static int rally(struct txm_region *region, uint64_t mine, uint64_t theirs)
{
	uint64_t i;

	for (i = RALLY; i; i--) {
		REQUIRE(!txm_run(region, IN_TIME, body_take, AT(mine)));
		REQUIRE(!txm_atomically(region, body_increment, AT(theirs)));
	}
	return 0;
}

static int return_the_ball(void *region)
{
	return rally(region, PAGE, 0);
}

TEST_F(retry, a_rally_loses_no_wake_up)
{
	const pid_t pid = spawn(return_the_ball, self->region);

	poke(self->region, 0, 1);
	rally(self->region, 0, PAGE);
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, peek(self->region, 0));
	EXPECT_EQ(0, stats_of(self->region).watchers);
}

struct sleeper {
	struct txm_region *region;
	uint64_t runs;
};

static int await_one_byte(struct txm_tx *tx, void *arg)
{
	struct sleeper *sleeper = arg;

	sleeper->runs++;
	if (!txm_load8(tx, txm_root(sleeper->region)))
		txm_retry(tx);
	return 0;
}

static int sleep_on_one_byte(void *arg)
{
	struct sleeper *sleeper = arg;

	return txm_atomically(sleeper->region, await_one_byte, sleeper);
}

static struct sleeper *new_sleeper(struct txm_region *region)
{
	struct sleeper *sleeper = shared_memory(sizeof(*sleeper));

	sleeper->region = region;
	return sleeper;
}

/* Returns once the writes so far have been compared with what is watched. */
static void settle(struct txm_region *region)
{
	struct txm_waiter *waiter;
	int i;

	REQUIRE(!txm_waiter_open(region, &waiter));
	/* The second wake-up comes from a pass that began after the first had ended. */
	for (i = 0; i < 2; i++) {
		poke(region, 7 * PAGE, 0);
		REQUIRE(txm_run(region, TXM_OPTIONS(.waiter = waiter), body_take, AT(7 * PAGE)));
		poke(region, 7 * PAGE, 1);
		REQUIRE(bare_readable(txm_waiter_fd(waiter), SOON_MS));
	}
	txm_waiter_close(waiter);
}

TEST_F(retry, only_a_changed_value_wakes_a_reader)
{
	struct sleeper *sleeper = new_sleeper(reopen_region(self->region, O_RDONLY));
	const pid_t pid = spawn(sleep_on_one_byte, sleeper);

	/* The embedded engine cannot count a waiter that may not write. */
	await_count(&sleeper->runs, 1);
	until_asleep(pid);
	until_watchers(self->region, !is_embedded());
	poke(self->region, 0, 0);
	poke(self->region, 8, 1);
	poke(self->region, TXMEM_SKIP(1), UINT64_MAX);
	settle(self->region);
	EXPECT_EQ(2, stats_of(self->region).wakeups);
	poke(self->region, 0, UINT64_MAX);
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(2, sleeper->runs);
}

REGION_FIXTURE(waiting, .size = 8 * PAGE);

#define WAITERS	1000

TEST_F(waiting, of_a_thousand_waiters_only_those_concerned_wake)
{
	static struct txm_waiter *waiters[WAITERS];
	static struct txmem_word writes[WAITERS];
	const int epoll = epoll_create1(0);
	struct epoll_event events[WAITERS];
	uint32_t i;

	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 2 * WAITERS, 2 * WAITERS }));
	for (i = 0; i < WAITERS; i++) {
		ASSERT_EQ(0, txm_waiter_open(self->region, &waiters[i]));
		ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, txm_waiter_fd(waiters[i]),
				       &(struct epoll_event){ EPOLLIN, { .u32 = i } }));
		ASSERT_EQ(-EAGAIN, txm_run(self->region, TXM_OPTIONS(.waiter = waiters[i]),
					   body_take, AT(i * 8)));
		/* Every word is written, and ten of them change. */
		writes[i] = (struct txmem_word){ i * 8, i % 100 == 7 };
	}
	EXPECT_EQ(0, epoll_wait(epoll, events, WAITERS, 0));
	ASSERT_EQ(0, seam_commit(self->region, NULL, 0, writes, WAITERS, NULL));
	settle(self->region);

	ASSERT_EQ(10, epoll_wait(epoll, events, WAITERS, 0));
	for (i = 0; i < 10; i++) {
		const uint32_t n = events[i].data.u32;

		EXPECT_EQ(0, txm_run(self->region, TXM_OPTIONS(.waiter = waiters[n]), body_take,
				     AT(n * 8)));
	}
	EXPECT_EQ(0, epoll_wait(epoll, events, WAITERS, 0));
	EXPECT_EQ(WAITERS - 10, stats_of(self->region).watchers);
}

static int use_inherited_waiter(void *waiter)
{
	const int fd = txm_waiter_fd(waiter);

	txm_waiter_close(waiter);
	return fd != -EINVAL;
}

TEST_F(waiting, a_waiter_serves_its_latest_transaction)
{
	struct txm_region *other = anonymous_region(TXM_CONFIG(.size = PAGE));
	struct txm_options *options = TXM_OPTIONS();
	int fd;

	ASSERT_EQ(0, txm_waiter_open(self->region, &options->waiter));
	fd = txm_waiter_fd(options->waiter);
	EXPECT_FALSE(bare_readable(fd, 0));
	EXPECT_EQ(-EINVAL, txm_run(other, options, body_take, AT(0)));
	EXPECT_EQ(-EAGAIN, txm_run(self->region, options, body_take, AT(0)));
	EXPECT_EQ(-EAGAIN, txm_run(self->region, options, body_take, AT(8)));
	EXPECT_EQ(0, reap(spawn(use_inherited_waiter, options->waiter)));
	poke(self->region, 0, 1);
	settle(self->region);
	EXPECT_FALSE(bare_readable(fd, 0));

	poke(self->region, 8, 1);
	EXPECT_TRUE(bare_readable(fd, SOON_MS));
	EXPECT_TRUE(bare_readable(fd, 0));
	EXPECT_EQ(0, txm_run(self->region, options, body_take, AT(8)));
	EXPECT_FALSE(bare_readable(fd, 0));

	EXPECT_EQ(-EAGAIN, txm_run(self->region, options, body_take, AT(8)));
	txm_waiter_close(options->waiter);
	EXPECT_EQ(0, stats_of(self->region).watchers);
}

TEST_F(waiting, a_deadline_outlasts_signals)
{
	struct txm_options *options = TXM_OPTIONS(.deadline_ns = txm_deadline(40));

	hail_signals(3000);
	EXPECT_EQ(-ETIMEDOUT, txm_run(self->region, options, body_take, AT(0)));
	hail_signals(0);
	EXPECT_GE(now_ns(), options->deadline_ns);
	EXPECT_GT(hail_count(), 0);
	EXPECT_EQ(0, stats_of(self->region).watchers);

	/* One that has passed stops only a transaction that would wait. */
	EXPECT_EQ(-ETIMEDOUT, txm_run(self->region, options, body_take, AT(0)));
	poke(self->region, 0, 1);
	EXPECT_EQ(0, txm_run(self->region, options, body_take, AT(0)));
	EXPECT_EQ(UINT64_MAX, txm_deadline(UINT64_MAX / 1000));
}

static int write_and_retry(struct txm_tx *tx, void *offset)
{
	put(tx, 8, 1);
	get(tx, (uintptr_t)offset);
	txm_retry(tx);
}

TEST_F(waiting, nonblock_interruptible_and_nothing_read)
{
	EXPECT_EQ(-EAGAIN, txm_run(self->region, TXM_OPTIONS(.flags = TXM_NONBLOCK),
				   write_and_retry, AT(0)));
	/* Its own write is all that it reads. */
	EXPECT_EQ(-EDEADLK, txm_atomically(self->region, write_and_retry, AT(8)));
	hail_signals(5000);
	EXPECT_EQ(-EINTR, txm_run(self->region, TXM_OPTIONS(.flags = TXM_INTERRUPTIBLE),
				  write_and_retry, AT(0)));
	hail_signals(0);
	EXPECT_EQ(0, peek(self->region, 8));
	EXPECT_EQ(0, stats_of(self->region).watchers);
}

/*
 * ASan does not see the frames that a cancellation unwinds, and would blame the cleanup for
 * using the stack where they were. With this option it keeps their variables off the stack.
 */
const char *__asan_default_options(void);
__attribute__((__visibility__("default"))) const char *__asan_default_options(void)
{
	return "detect_stack_use_after_return=1";
}

static void *sleep_in_thread(void *sleeper)
{
	sleep_on_one_byte(sleeper);
	return NULL;
}

TEST_F(waiting, a_killed_or_cancelled_sleeper_leaves_no_watch)
{
	struct sleeper *sleeper = new_sleeper(self->region);
	const pid_t pid = spawn(sleep_on_one_byte, sleeper);
	pthread_t thread;
	void *result;

	ASSERT_EQ(0, pthread_create(&thread, NULL, sleep_in_thread, sleeper));
	until_watchers(self->region, 2);
	slay(pid);
	EXPECT_EQ(1, stats_of(self->region).watchers);
	ASSERT_EQ(0, pthread_cancel(thread));
	ASSERT_EQ(0, pthread_join(thread, &result));
	EXPECT_EQ(PTHREAD_CANCELED, result);
	EXPECT_EQ(0, stats_of(self->region).watchers);
}

TEST_HARNESS_MAIN
