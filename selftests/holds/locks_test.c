// SPDX-License-Identifier: GPL-2.0
/* Locks: their owners, their line, and what a death or a stop does. */
// kernels: one
// engines: module embedded
#include <poll.h>

#include "../../lib/holds/layout.h"
#include "holds.h"
#include "support/harness.h"

#define LOCK		TXM_LOCK(.name = "lock")
#define NOT_TOLD	99

static struct txm_region *region;

static struct {
	uint64_t ready, order[16], arrived, inside;
	uint32_t lapse;
} *seen;

FIXTURE(lock) {};

FIXTURE_SETUP(lock)
{
	region = anonymous_region(TXM_CONFIG());
	seen = shared_memory(sizeof(*seen));
	seen->lapse = NOT_TOLD;
}

FIXTURE_TEARDOWN(lock)
{
	sound_heap(region);
	txm_close(region);
}

static struct txm_lock_info info_of(const struct txm_lock *lock)
{
	struct txm_lock_info info;

	REQUIRE(!RUN(region, txm_lock_stat(tx, lock, &info, NULL, 0)));
	return info;
}

static bool has_no_locks(void)
{
	struct txm_entry entry;

	return RUN(region, txm_lock_next(tx, &(uint64_t){ 0 }, &entry)) == -ENOENT;
}

static void acquire(const struct txm_lock *lock)
{
	REQUIRE(!txm_lock_acquire(region, lock, WITHIN(60000), &seen->lapse));
}

static void hold_for_good(const struct txm_lock *lock)
{
	acquire(lock);
	__atomic_add_fetch(&seen->ready, 1, __ATOMIC_SEQ_CST);
	hang();
}

static pid_t start_holder(const struct txm_lock *lock)
{
	const uint64_t ready = seen->ready;
	const pid_t pid = CHILD(hold_for_good(lock));

	await_count(&seen->ready, ready + 1);
	return pid;
}

static void pass_through(uint64_t number)
{
	acquire(LOCK);
	seen->order[seen->arrived++] = number;
	REQUIRE(!txm_lock_release_now(region, LOCK));
}

static pid_t line_up(uint64_t number)
{
	const uint32_t waiters = info_of(LOCK).waiters;
	const pid_t pid = CHILD(pass_through(number));

	UNTIL(info_of(LOCK).waiters > waiters);
	until_watchers(region, waiters + 1);
	return pid;
}

static void *try_in_thread(void *unused)
{
	REQUIRE(txm_lock_acquire(region, LOCK, WITHIN(10), NULL) == -ETIMEDOUT);
	REQUIRE(txm_lock_release_now(region, LOCK) == -EKEYREVOKED);
	return NULL;
}

TEST_F(lock, it_has_one_owner)
{
	struct txm_region *twin = reopen_region(region, O_RDWR);
	const struct txm_lock *fiber = TXM_LOCK(.name = "lock", .owner = 7);
	pthread_t thread;

	EXPECT_EQ(txm_lock_release_now(region, LOCK), -EKEYREVOKED);
	acquire(LOCK);
	EXPECT_EQ(seen->lapse, 0);
	EXPECT_EQ(txm_lock_acquire(region, LOCK, NULL, NULL), -EDEADLK);
	EXPECT_EQ(txm_lock_acquire(twin, LOCK, NULL, NULL), -EDEADLK);
	EXPECT_EQ(RUN(region, txm_lock_take(tx, LOCK, NULL)), -EDEADLK);
	EXPECT_EQ(txm_lock_acquire(region, fiber, AT_ONCE, NULL), -EAGAIN);
	EXPECT_EQ(reap(CHILD(try_in_thread(NULL))), 0);
	ASSERT_EQ(pthread_create(&thread, NULL, try_in_thread, NULL), 0);
	pthread_join(thread, NULL);
	EXPECT_EQ(info_of(LOCK).waiters, 0);
	EXPECT_EQ(txm_lock_release_now(region, LOCK), 0);
	EXPECT_TRUE(has_no_locks());

	/* A number means another owner in another process, and closing a handle frees its holds. */
	EXPECT_EQ(txm_lock_acquire(twin, fiber, NULL, NULL), 0);
	EXPECT_EQ(reap(CHILD(REQUIRE(txm_lock_release_now(twin, fiber) == -EKEYREVOKED))), 0);
	txm_close(twin);
	EXPECT_EQ(txm_lock_release_now(region, fiber), -EKEYREVOKED);
	acquire(LOCK);
	EXPECT_EQ(seen->lapse, TXM_HOLD_DIED);
}

TEST_F(lock, bad_input_is_refused)
{
	struct txm_region *reader = reopen_region(region, O_RDONLY);
	static char name[TXM_MAX_KEY + 1];
	struct txm_lock_info info;

	EXPECT_EQ(txm_lock_acquire(region, NULL, NULL, NULL), -EINVAL);
	EXPECT_EQ(txm_lock_acquire(NULL, LOCK, NULL, NULL), -EINVAL);
	EXPECT_EQ(txm_lock_acquire(region, TXM_LOCK(.name = "", .reserved = 1), NULL, NULL),
		  -EINVAL);
	EXPECT_EQ(txm_lock_acquire(region, TXM_LOCK(.name = name, .name_len = sizeof(name)), NULL,
				   NULL), -EMSGSIZE);
	ASSERT_EQ(RUN(region, txm_root_add(tx, TXM_LOCKS_NAME, TXM_TYPE_USER, txm_alloc(tx, 8))),
		  0);
	EXPECT_EQ(txm_lock_acquire(region, LOCK, NULL, NULL), -EPROTOTYPE);
	ASSERT_EQ(RUN(region, txm_root_remove(tx, TXM_LOCKS_NAME)), 0);

	acquire(TXM_LOCK(.name = ""));
	acquire(TXM_LOCK(.name = name, .name_len = TXM_MAX_KEY));
	EXPECT_EQ(txm_lock_acquire(reader, LOCK, NULL, NULL), -EBADF);
	EXPECT_EQ(RUN(reader, txm_lock_stat(tx, TXM_LOCK(.name = ""), &info, NULL, 0)), 0);
	EXPECT_EQ(info.holders, 1);
	txm_close(reader);

	fill_heap(region);
	EXPECT_EQ(txm_lock_acquire(region, LOCK, NULL, NULL), -ENOMEM);
	EXPECT_EQ(txm_lock_release_now(region, TXM_LOCK(.name = "")), 0);
}

static int take_both(struct txm_tx *tx, void *result)
{
	put(tx, 0, 1);
	return txm_lock_acquire(region, TXM_LOCK(.name = "other"), NULL, NULL) ?:
	       txm_lock_take(tx, LOCK, &seen->lapse) ?: (int)(intptr_t)result;
}

TEST_F(lock, it_is_part_of_a_transaction)
{
	pid_t holder, taker;

	/* The first of these has also made the table. */
	EXPECT_EQ(txm_atomically(region, take_both, AT(1)), 1);
	EXPECT_TRUE(has_no_locks());
	holder = start_holder(LOCK);
	taker = CHILD(MUST(region, take_both, NULL); hang());
	until_watchers(region, 1);
	EXPECT_EQ(info_of(TXM_LOCK(.name = "other")).holders + peek(region, 0), 0);
	slay(holder);
	UNTIL(info_of(TXM_LOCK(.name = "other")).holders);
	EXPECT_EQ(seen->lapse, TXM_HOLD_DIED);
	EXPECT_EQ(peek(region, 0), 1);
	slay(taker);
}

static void hold_and_fork(void)
{
	acquire(LOCK);
	/* It outlives the holder. */
	if (!fork()) {
		seen->ready = getpid();
		alarm(120);
	}
	hang();
}

TEST_F(lock, a_death_frees_it_though_a_child_lives_on)
{
	const pid_t holder = CHILD(hold_and_fork());
	pid_t waiters[3];
	int i;

	await_count(&seen->ready, 1);
	for (i = 0; i < 3; i++)
		waiters[i] = line_up(i);
	slay(waiters[0]);
	slay(waiters[1]);
	stop(holder);
	sleep_us(200000);
	EXPECT_EQ(seen->arrived, 0);
	slay(holder);
	EXPECT_EQ(reap(waiters[2]), 0);
	EXPECT_EQ(seen->lapse, TXM_HOLD_DIED);
	acquire(LOCK);
	EXPECT_EQ(seen->lapse, 0);
	EXPECT_EQ(txm_lock_release_now(region, LOCK), 0);
	EXPECT_TRUE(has_no_locks());
	kill((pid_t)seen->ready, SIGKILL);
}

TEST_F(lock, pid_namespaces_do_not_matter)
{
	const pid_t first = CHILD(enter_pid_namespace(); hold_for_good(LOCK));
	struct txm_lock_info info;
	struct txm_holder holder;
	pid_t second;

	await_count(&seen->ready, 1);
	ASSERT_EQ(RUN(region, txm_lock_stat(tx, LOCK, &info, &holder, 1)), 0);
	EXPECT_EQ(holder.pid, 1);
	second = CHILD(enter_pid_namespace(); try_in_thread(NULL); pass_through(0));
	until_watchers(region, 1);
	sleep_us(200000);
	EXPECT_EQ(seen->arrived, 0);
	slay(first);
	EXPECT_EQ(reap(second), 0);
	EXPECT_EQ(seen->lapse, TXM_HOLD_DIED);
}

TEST_F(lock, waiters_come_in_order_and_a_release_wakes_one)
{
	uint64_t wakeups;
	pid_t waiters[8];
	int i;

	/* However slow the machine is, nobody loses its place. */
	ASSERT_EQ(txm_tune(region, TXM_CONFIG(.lease_us = 10000000)), 0);
	acquire(LOCK);
	for (i = 0; i < 8; i++)
		waiters[i] = line_up(i);
	wakeups = stats_of(region).wakeups;
	ASSERT_EQ(txm_lock_release_now(region, LOCK), 0);
	pass_through(8);
	for (i = 0; i < 8; i++)
		EXPECT_EQ(reap(waiters[i]), 0);
	for (i = 0; i < 9; i++)
		EXPECT_EQ(seen->order[i], i);
	EXPECT_LE(stats_of(region).wakeups - wakeups, 9);
	EXPECT_TRUE(has_no_locks());
}

TEST_F(lock, stopped_waiters_are_passed_over_together)
{
	uint64_t commits;
	pid_t waiters[7];
	int i;

	ASSERT_EQ(txm_tune(region, TXM_CONFIG(.lease_us = 1000000)), 0);
	acquire(LOCK);
	for (i = 0; i < 7; i++)
		waiters[i] = line_up(i);
	for (i = 0; i < 6; i++)
		stop(waiters[i]);
	commits = stats_of(region).commits;
	ASSERT_EQ(txm_lock_release_now(region, LOCK), 0);
	/* It is kept for the first, for a while. */
	EXPECT_EQ(txm_lock_acquire(region, LOCK, AT_ONCE, NULL), -EAGAIN);
	UNTIL(seen->arrived);
	EXPECT_EQ(reap(waiters[6]), 0);
	/* Two releases, a call to all, an answer, and a take; one by one it would be eight. */
	EXPECT_LE(stats_of(region).commits - commits, 6);
	for (i = 0; i < 6; i++) {
		kill(waiters[i], SIGCONT);
		EXPECT_EQ(reap(waiters[i]), 0);
	}
	EXPECT_EQ(seen->arrived, 7);
	EXPECT_TRUE(has_no_locks());
}

static void *wait_for_ever(void *unused)
{
	txm_lock_acquire(region, LOCK, NULL, NULL);
	return NULL;
}

TEST_F(lock, one_that_gives_up_leaves_the_line)
{
	const pid_t holder = start_holder(LOCK);
	pthread_t thread;

	hail_signals(20000);
	EXPECT_EQ(txm_lock_acquire(region, LOCK, TXM_OPTIONS(.flags = TXM_INTERRUPTIBLE), NULL),
		  -EINTR);
	hail_signals(0);
	EXPECT_EQ(info_of(LOCK).waiters, 0);
	/* ASan does not follow a thread that is cancelled. */
	if (!has_asan()) {
		ASSERT_EQ(pthread_create(&thread, NULL, wait_for_ever, NULL), 0);
		UNTIL(info_of(LOCK).waiters);
		pthread_cancel(thread);
		pthread_join(thread, NULL);
		EXPECT_EQ(info_of(LOCK).waiters, 0);
	}
	slay(holder);
}

static int advance(struct txm_waiter *waiter, uint64_t owner, struct txm_lock_place *place)
{
	const struct txm_lock *lock = TXM_LOCK(.name = "lock", .owner = owner);
	int err = 0;

	while (!err && !place->holds)
		err = RUN_WITH(region, TXM_OPTIONS(.waiter = waiter),
			       txm_lock_advance(tx, lock, place));
	return err;
}

TEST_F(lock, an_event_loop_waits_in_steps)
{
	const pid_t holder = start_holder(LOCK);
	struct txm_lock_place places[2] = {};
	struct txm_waiter *waiters[2];
	int i;

	for (i = 0; i < 2; i++) {
		ASSERT_EQ(txm_waiter_open(region, &waiters[i]), 0);
		ASSERT_EQ(advance(waiters[i], i + 1, &places[i]), -EAGAIN);
	}
	EXPECT_EQ(txm_lock_acquire(region, LOCK, TXM_OPTIONS(.waiter = waiters[0]), NULL), -EINVAL);
	/* The second has left the looking to the first, and takes it over. */
	ASSERT_EQ(RUN(region, txm_lock_leave(tx, LOCK, &places[0])), 0);
	slay(holder);
	do {
		ASSERT_EQ(poll(&(struct pollfd){ txm_waiter_fd(waiters[1]), POLLIN }, 1, 60000), 1);
	} while (advance(waiters[1], 2, &places[1]) == -EAGAIN);
	EXPECT_EQ(places[1].lapse, TXM_HOLD_DIED);
	EXPECT_EQ(RUN(region, txm_lock_leave(tx, LOCK, &places[1])), 0);
	EXPECT_TRUE(has_no_locks());
	txm_waiter_close(waiters[0]);
	txm_waiter_close(waiters[1]);
}

TEST_F(lock, a_count_lets_so_many_in)
{
	const struct txm_lock *three = TXM_LOCK(.name = "lock", .count = 3);
	const pid_t first = start_holder(three), second = start_holder(three);
	pid_t fourth;

	acquire(three);
	EXPECT_EQ(txm_lock_acquire(region, three, NULL, NULL), -EDEADLK);
	EXPECT_EQ(txm_lock_acquire(region, TXM_LOCK(.name = "lock", .owner = 1), NULL, NULL),
		  -ECHRNG);
	fourth = CHILD(hold_for_good(three));
	UNTIL(info_of(three).waiters);
	EXPECT_EQ(info_of(three).holders, 3);
	slay(first);
	await_count(&seen->ready, 3);
	EXPECT_EQ(seen->lapse, TXM_HOLD_DIED);
	slay(second);
	slay(fourth);
	EXPECT_EQ(info_of(three).lapsed, 2);
	EXPECT_EQ(RUN(region, txm_lock_forget(tx, three)), -EBUSY);
	EXPECT_EQ(txm_lock_release_now(region, three), 0);
	/* The dead do not fix the count. */
	pass_through(0);
	EXPECT_EQ(RUN(region, txm_lock_forget(tx, three)), 0);
	EXPECT_TRUE(has_no_locks());
}

static int write_while_another_takes(struct txm_tx *tx, void *lock)
{
	const int err = txm_lock_check(tx, lock, NULL);

	put(tx, 0, 1);
	if (txm_attempt(tx) == 1)
		seen->ready = 1;
	await_count(&seen->arrived, 1);
	return err;
}

TEST_F(lock, one_that_is_past_its_limit_finds_out_in_its_transaction)
{
	struct txm_lock *limited = TXM_LOCK(.name = "lock", .ttl_ms = 100);
	const pid_t next = CHILD(await_count(&seen->ready, 1); pass_through(0));
	uint64_t renewed;

	acquire(limited);
	UNTIL(info_of(LOCK).lapsed);
	/* Nobody has wanted it so far. */
	renewed = now_ns();
	EXPECT_EQ(txm_lock_renew_now(region, limited), 0);
	EXPECT_EQ(txm_atomically(region, write_while_another_takes, limited), -EKEYREVOKED);
	EXPECT_GE(now_ns() - renewed, 100 * NS_PER_MS);
	EXPECT_EQ(peek(region, 0), 0);
	EXPECT_EQ(reap(next), 0);
	EXPECT_EQ(seen->lapse, TXM_HOLD_EXPIRED);
	EXPECT_EQ(txm_lock_renew_now(region, limited), -EKEYREVOKED);
}

TEST_F(lock, it_can_be_broken)
{
	pid_t next;

	EXPECT_EQ(RUN(region, txm_lock_break(tx, LOCK)), -ENOENT);
	acquire(LOCK);
	next = line_up(0);
	EXPECT_EQ(RUN(region, txm_lock_break(tx, LOCK)), 0);
	EXPECT_EQ(txm_lock_release_now(region, LOCK), -EKEYREVOKED);
	EXPECT_EQ(reap(next), 0);
	EXPECT_EQ(seen->lapse, TXM_HOLD_BROKEN);
	EXPECT_TRUE(has_no_locks());
}

/* Many at a time too, so that the table grows and shrinks. */
TEST_F(lock, names_leave_nothing_behind)
{
	const uint64_t names = is_embedded() && !has_asan() ? 1000000 : 6000, at_once = 2000;
	uint64_t used, i, old;

	pass_through(0);
	used = sound_heap(region).used;
	for (i = 0; i < names + at_once; i++) {
		old = i - at_once;
		if (i < names)
			acquire(TXM_LOCK(.name = &i, .name_len = sizeof(i)));
		if (i >= at_once)
			REQUIRE(!txm_lock_release_now(region, TXM_LOCK(.name = &old,
								       .name_len = sizeof(old))));
	}
	EXPECT_EQ(sound_heap(region).used, used);
}

/* What it guards is in plain memory, and is left half done by a death. */
static void guard_plain_memory(void)
{
	uint32_t lapse;

	for (;;) {
		REQUIRE(!txm_lock_acquire(region, LOCK, NULL, &lapse));
		REQUIRE(!__atomic_exchange_n(&seen->inside, getpid(), __ATOMIC_SEQ_CST) ||
			lapse == TXM_HOLD_DIED);
		seen->order[0] += !!lapse;
		sched_yield();
		seen->arrived++;
		REQUIRE((pid_t)__atomic_exchange_n(&seen->inside, 0, __ATOMIC_SEQ_CST) == getpid());
		REQUIRE(!txm_lock_release_now(region, LOCK));
	}
}

TEST_F(lock, it_excludes_under_kills_and_stops)
{
	uint64_t random = 23;
	pid_t workers[4];
	int i;

	for (i = 0; i < 4; i++)
		workers[i] = CHILD(guard_plain_memory());
	for (i = 0; i < 40 || !seen->order[0]; i++) {
		pid_t *victim = &workers[next_random(&random) % 4];

		await_count(&seen->arrived, seen->arrived + 1 + next_random(&random) % 20);
		stop(*victim);
		sleep_us(next_random(&random) % 3000);
		if (i % 4 == 3) {
			kill(*victim, SIGCONT);
			continue;
		}
		slay(*victim);
		*victim = CHILD(guard_plain_memory());
	}
	for (i = 0; i < 4; i++)
		slay(workers[i]);
	pass_through(seen->arrived = 0);
	EXPECT_TRUE(has_no_locks());
}

TEST_F(lock, damage_is_found_and_not_followed)
{
	struct txm_heap_report report;
	struct txm_entry entry;
	uint64_t bid, next;

	acquire(LOCK);
	ASSERT_EQ(RUN(region, txm_lock_next(tx, &(uint64_t){ 0 }, &entry)), 0);
	bid = *(const uint64_t *)entry.value;
	next = bid + offsetof(struct bid, next);
	poke(region, next, bid);
	EXPECT_EQ(txm_heap_check(region, &report), -EUCLEAN);
	EXPECT_NE(strstr(report.damage, "the table of locks"), NULL);
	EXPECT_EQ(txm_lock_acquire(region, TXM_LOCK(.name = "lock", .owner = 1), NULL, NULL),
		  -EUCLEAN);
	poke(region, next, 0);
}

TEST_HARNESS_MAIN
