// SPDX-License-Identifier: GPL-2.0
/* Jobs: their order, their attempts, and what a death or a stop does. */
// kernels: one
// engines: module embedded
#include <poll.h>

#include "../../lib/holds/layout.h"
#include "holds.h"
#include "support/harness.h"

#define HOUR_MS		3600000
#define NONE		0

static struct txm_region *region;
static const struct txm_jobs *jobs;
static struct txm_jobs_entry job;
static uint64_t *seen;

static void open_jobs(struct txm_config *config, uint32_t max_attempts)
{
	txm_close(region);
	region = anonymous_region(config);
	REQUIRE(!txm_jobs_open_now(region, "jobs", O_CREAT, max_attempts, &jobs));
}

FIXTURE(jobs) {};

FIXTURE_SETUP(jobs)
{
	open_jobs(TXM_CONFIG(), 3);
	seen = shared_memory(sizeof(*seen));
}

FIXTURE_TEARDOWN(jobs)
{
	sound_heap(region);
	txm_close(region);
}

static uint64_t add(uint64_t item, uint64_t delay_ms)
{
	uint64_t id;

	REQUIRE(!txm_jobs_put_now(region, jobs, &item, sizeof(item), delay_ms, &id));
	return id;
}

/* Gives the item of the new @job, or NONE. */
static uint64_t take_with(const struct txm_options *options, uint64_t ttl_ms)
{
	uint64_t item = NONE;
	const int err = RUN_WITH(region, options,
				 txm_jobs_take(tx, jobs, ttl_ms, &item, sizeof(item), &job));

	REQUIRE(!err || err == -EAGAIN || err == -ETIMEDOUT);
	return err ? NONE : item;
}

#define take()		take_with(WITHIN(60000), 0)
#define try_take()	take_with(AT_ONCE, 0)
#define done()		txm_jobs_done_now(region, jobs, &job)
#define fail(delay_ms)	txm_jobs_fail_now(region, jobs, &job, delay_ms)

static uint64_t count(uint32_t state)
{
	struct txm_jobs_counts counts;

	REQUIRE(!RUN(region, txm_jobs_stats(tx, jobs, &counts)));
	return counts.jobs[state];
}

static struct txm_jobs_entry first_in(uint32_t state)
{
	struct txm_jobs_entry found = {};

	REQUIRE(!RUN(region, txm_jobs_next(tx, jobs, state, &found)));
	return found;
}

static pid_t start_holder(uint64_t ttl_ms)
{
	const uint64_t before = *seen;
	const pid_t pid = CHILD(REQUIRE(take_with(NULL, ttl_ms)); ++*seen; hang());

	await_count(seen, before + 1);
	return pid;
}

TEST_F(jobs, they_come_in_order_and_leave_nothing)
{
	const uint64_t used = sound_heap(region).used;
	struct txm_jobs_entry listed = {};
	uint64_t i;

	for (i = 1; i <= 300; i++)
		EXPECT_EQ(add(i, 0), i);
	for (i = 1; !RUN(region, txm_jobs_next(tx, jobs, TXM_JOBS_READY, &listed)); i++)
		EXPECT_EQ(*(const uint64_t *)listed.item, i);
	EXPECT_EQ(i, 301);
	EXPECT_EQ(txm_jobs_done_now(region, jobs, &listed), -EKEYREVOKED);
	for (i = 1; i <= 300; i++) {
		ASSERT_EQ(try_take(), i);
		EXPECT_TRUE(job.id == i && job.attempts == 1 && count(TXM_JOBS_HELD) == 1);
		EXPECT_EQ(done(), 0);
		EXPECT_EQ(done(), -EKEYREVOKED);
	}
	EXPECT_EQ(try_take(), NONE);
	EXPECT_EQ(sound_heap(region).used, used);
}

static int take_into_a_byte(struct txm_tx *tx, void *unused)
{
	return txm_jobs_try_take(tx, jobs, 0, &(char){ 0 }, 1, &job);
}

TEST_F(jobs, bad_input_is_refused_and_changes_nothing)
{
	struct txm_region *reader = reopen_region(region, O_RDONLY);
	const struct txm_jobs *other, *read_only;
	const struct txm_queue *queue;

	add(1, 0);
	EXPECT_EQ(run_and_commit(region, take_into_a_byte, NULL), -ERANGE);
	EXPECT_EQ(job.len, 8);
	EXPECT_EQ(txm_jobs_put_now(region, jobs, "", TXM_MAX_VALUE + 1, 0, NULL), -EMSGSIZE);
	EXPECT_EQ(txm_jobs_put_now(region, txm_root(region), "", 0, 0, NULL), -EINVAL);
	EXPECT_EQ(txm_queue_open_now(region, "jobs", O_CREAT, 0, &queue), -EPROTOTYPE);
	EXPECT_EQ(RUN(region, txm_jobs_next(tx, jobs, 4, &(struct txm_jobs_entry){})), -EINVAL);
	ASSERT_EQ(txm_jobs_open_now(reader, "jobs", 0, 0, &read_only), 0);
	EXPECT_EQ(txm_jobs_take_now(reader, read_only, 0, NULL, 0, &job), -EBADF);
	txm_close(reader);

	ASSERT_EQ(take(), 1);
	ASSERT_EQ(RUN(region, txm_jobs_create(tx, 0, &other)), 0);
	EXPECT_EQ(txm_jobs_done_now(region, other, &job), -EKEYREVOKED);
	EXPECT_EQ(reap(CHILD(REQUIRE(done() == -EKEYREVOKED && try_take() == NONE))), 0);
	EXPECT_EQ(RUN(region, txm_jobs_done(tx, jobs, &job) ?: 1), 1);
	EXPECT_EQ(done(), 0);
}

TEST_F(jobs, a_delay_is_kept)
{
	const uint64_t start = now_ns();

	add(4, HOUR_MS);
	add(5, UINT64_MAX);
	add(1, 0);
	add(2, 200);
	add(3, 400);
	EXPECT_EQ(take(), 1);
	EXPECT_EQ(take(), 2);
	EXPECT_GE(now_ns() - start, 200 * NS_PER_MS);
	/* One that is due goes before those that come later, with nobody looking meanwhile. */
	sleep_us(450000);
	add(6, 0);
	EXPECT_EQ(try_take(), 3);
	EXPECT_EQ(try_take(), 6);
	EXPECT_EQ(try_take(), NONE);
	EXPECT_EQ(count(TXM_JOBS_DELAYED), 2);
}

TEST_F(jobs, one_that_keeps_failing_is_set_aside_and_can_be_put_back)
{
	const uint64_t id = add(1, 0);
	uint64_t start;

	add(2, 0);
	ASSERT_EQ(take(), 1);
	EXPECT_EQ(fail(0), 0);
	EXPECT_EQ(fail(0), -EKEYREVOKED);
	ASSERT_EQ(take(), 2);
	EXPECT_EQ(RUN(region, txm_jobs_set_aside(tx, jobs, &job)), 0);
	ASSERT_EQ(take(), 1);
	start = now_ns();
	EXPECT_EQ(fail(50), 0);
	ASSERT_EQ(take(), 1);
	EXPECT_GE(now_ns() - start, 50 * NS_PER_MS);
	EXPECT_TRUE(job.id == id && job.attempts == 3 && job.cause == TXM_JOBS_FAILED);
	EXPECT_EQ(fail(0), 0);
	EXPECT_EQ(try_take(), NONE);
	EXPECT_EQ(first_in(TXM_JOBS_ASIDE).id, id);

	EXPECT_EQ(RUN(region, txm_jobs_put_back(tx, jobs, id)), 0);
	EXPECT_EQ(RUN(region, txm_jobs_put_back(tx, jobs, id)), -ENOENT);
	EXPECT_EQ(first_in(TXM_JOBS_ASIDE).cause, TXM_JOBS_REFUSED);
	EXPECT_EQ(RUN(region, txm_jobs_discard(tx, jobs, id + 1)), 0);
	EXPECT_EQ(count(TXM_JOBS_ASIDE), 0);
	ASSERT_EQ(try_take(), 1);
	EXPECT_EQ(job.attempts, 1);
}

TEST_F(jobs, a_dead_worker_s_job_goes_back_to_its_place)
{
	pid_t holder, idle;

	add(1, 0);
	holder = CHILD(enter_pid_namespace(); take(); ++*seen; hang());
	await_count(seen, 1);
	idle = CHILD(enter_pid_namespace();
		     REQUIRE(take() == 1 && job.attempts == 2 && job.cause == TXM_HOLD_DIED));
	until_watchers(region, 1);
	sleep_us(200000);
	EXPECT_EQ(first_in(TXM_JOBS_HELD).attempts, 1);
	slay(holder);
	EXPECT_EQ(reap(idle), 0);

	/* Also while there is other work all the time. */
	EXPECT_EQ(first_in(TXM_JOBS_HELD).holder.lapse, TXM_HOLD_DIED);
	add(2, 0);
	sleep_us(40000);
	EXPECT_EQ(try_take(), 1);
}

TEST_F(jobs, one_that_kills_its_workers_is_set_aside)
{
	pid_t idle;
	int i;

	add(1, 0);
	for (i = 0; i < 3; i++)
		slay(start_holder(0));
	/* It takes nothing, and so commits nothing of its own. */
	idle = CHILD(take(); hang());
	UNTIL(count(TXM_JOBS_ASIDE));
	EXPECT_EQ(first_in(TXM_JOBS_ASIDE).cause, TXM_HOLD_DIED);
	slay(idle);
}

TEST_F(jobs, a_time_limit_or_a_break_takes_it_from_the_living)
{
	struct txm_jobs_entry lost;
	pid_t holder;

	add(1, 0);
	add(2, 0);
	ASSERT_EQ(take_with(NULL, 1), 1);
	ASSERT_EQ(RUN(region, txm_jobs_renew(tx, jobs, &job, HOUR_MS)), 0);
	lost = job;
	holder = start_holder(100);
	stop(holder);
	ASSERT_EQ(take(), 2);
	EXPECT_EQ(job.cause, TXM_HOLD_EXPIRED);
	slay(holder);

	EXPECT_EQ(RUN(region, txm_jobs_check(tx, jobs, &lost)), 0);
	EXPECT_EQ(RUN(region, txm_jobs_break(tx, jobs, lost.id)), 0);
	EXPECT_EQ(RUN(region, txm_jobs_break(tx, jobs, lost.id)), -ENOENT);
	/* The same process has it again, which does not revive the first attempt. */
	ASSERT_EQ(take_with(NULL, 1), 1);
	EXPECT_EQ(txm_jobs_done_now(region, jobs, &lost), -EKEYREVOKED);
	/* It expires behind one of the same holder's that does not. */
	ASSERT_EQ(take(), 1);
	EXPECT_EQ(job.attempts, 3);
}

#define IDLE	12

/* Their timers are left out, so only commits wake them. */
TEST_F(jobs, one_job_wakes_one_worker)
{
	struct txm_waiter *waiters[IDLE];
	struct pollfd fds[IDLE];
	uint64_t wake_ns, i;

	open_jobs(TXM_CONFIG(.lease_us = 10000000), 0);
	for (i = 0; i < IDLE; i++) {
		ASSERT_EQ(txm_waiter_open(region, &waiters[i]), 0);
		txm_waiter_report_time(waiters[i], &wake_ns);
		fds[i] = (struct pollfd){ txm_waiter_fd(waiters[i]), POLLIN };
		ASSERT_EQ(take_with(TXM_OPTIONS(.waiter = waiters[i]), 0), NONE);
		EXPECT_LE(wake_ns, txm_deadline(60));
	}
	for (i = 0; i < 4; i++) {
		add(99, HOUR_MS);
		add(i + 1, 0);
		ASSERT_EQ(poll(&fds[i], 1, 60000), 1);
		sleep_us(20000);
		EXPECT_EQ(poll(fds, IDLE, 0), 1);
		EXPECT_EQ(take_with(TXM_OPTIONS(.waiter = waiters[i]), 0), i + 1);
		EXPECT_EQ(i % 2 ? done() : fail(HOUR_MS), 0);
		EXPECT_EQ(poll(fds, IDLE, 20), 0);
	}
	for (i = 0; i < IDLE; i++)
		txm_waiter_close(waiters[i]);
}

TEST_F(jobs, a_full_heap_can_be_worked_off)
{
	uint64_t put = 0, taken = 0;
	bool is_done = false;

	open_jobs(TXM_CONFIG(.size = 64 * KiB), 2);
	while (!txm_jobs_put_now(region, jobs, &(uint64_t){ put + 1 }, 8, put % 2, NULL))
		put++;
	fill_heap(region);
	slay(start_holder(0));
	while (count(TXM_JOBS_ASIDE) < put) {
		ASSERT_NE(take_with(WITHIN(60000), HOUR_MS), NONE);
		ASSERT_EQ(fail(taken++ % 2), 0);
	}
	EXPECT_EQ(taken, 2 * put - 1);
	sound_heap(region);
	while (!is_done)
		ASSERT_EQ(RUN(region, txm_jobs_destroy(tx, jobs, &is_done)), 0);
	EXPECT_EQ(RUN(region, txm_root_remove(tx, "jobs")), 0);
	EXPECT_GT(sound_heap(region).free, 40 * KiB);
}

/* The root has a count for each job. */
static void work_with_effects(void)
{
	uint64_t item;

	for (;;) {
		item = take_with(NULL, 0);
		sched_yield();
		REQUIRE(!RUN(region, (body_increment(tx, AT(item * 8)),
				      txm_jobs_done(tx, jobs, &job))));
		__atomic_add_fetch(seen, 1, __ATOMIC_SEQ_CST);
	}
}

TEST_F(jobs, each_has_its_effect_once_under_kills_and_stops)
{
	const uint64_t kills = is_embedded() && !has_asan() ? 1000 : 60, total = 100 * kills;
	uint64_t random = 23, put = 0, killed, wrong = 0, i;
	struct txm_jobs_counts left;
	pid_t workers[4];

	open_jobs(TXM_CONFIG(.root_size = 8 * (total + 1), .size = 8 * MiB), 1000);
	for (i = 0; i < 4; i++)
		workers[i] = CHILD(work_with_effects());
	for (killed = 0; killed < kills; killed++) {
		pid_t *victim = &workers[next_random(&random) % 4];
		const uint64_t before = *seen;

		for (i = 0; i < 100; i++)
			add(++put, next_random(&random) % 50 ? 0 : 1);
		while (load_relaxed(seen) == before && count(TXM_JOBS_READY))
			sched_yield();
		if (killed % 4 == 0) {
			stop(*victim);
			sleep_us(next_random(&random) % 500);
			kill(*victim, SIGCONT);
		}
		slay(*victim);
		*victim = CHILD(work_with_effects());
		while (count(TXM_JOBS_READY) > 2000)
			sleep_us(1000);
	}
	UNTIL(!RUN(region, txm_jobs_stats(tx, jobs, &left)) && !left.jobs[TXM_JOBS_READY] &&
	      !left.jobs[TXM_JOBS_DELAYED] && !left.jobs[TXM_JOBS_HELD]);
	for (i = 0; i < 4; i++)
		slay(workers[i]);
	finish_commit(region);
	for (i = 1; i <= total; i++)
		wrong += peek(region, i * 8) != 1;
	EXPECT_EQ(wrong, 0);
}

TEST_F(jobs, damage_is_found_and_not_followed)
{
	const uint64_t list = (const char *)jobs - (const char *)txm_root(region);
	uint64_t at, spots[3], i;
	struct txm_heap_report report;

	add(1, 0);
	at = (const char *)first_in(TXM_JOBS_READY).item - (const char *)txm_root(region);
	spots[0] = list + offsetof(struct txm_jobs, counts[TXM_JOBS_ASIDE]);
	spots[1] = at - sizeof(struct job) + offsetof(struct job, serial);
	spots[2] = at - sizeof(struct job) + offsetof(struct job, len);
	for (i = 0; i < 3; i++) {
		poke(region, spots[i], peek(region, spots[i]) ^ 1 << 30);
		EXPECT_EQ(txm_heap_check(region, &report), -EUCLEAN);
		EXPECT_NE(strstr(report.damage, "the list of jobs 'jobs'"), NULL);
		if (i)
			EXPECT_EQ(txm_jobs_take_now(region, jobs, 0, NULL, 0, &job), -EUCLEAN);
		poke(region, spots[i], peek(region, spots[i]) ^ 1 << 30);
	}
}

TEST_HARNESS_MAIN
