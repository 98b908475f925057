// SPDX-License-Identifier: GPL-2.0
/* What only rings have: kicks, completions by poll(), and workers that poll. */
// engines: module embedded
#include <sys/epoll.h>

#include "support/bare.h"
#include "support/shapes.h"
#include "support/syscalls.h"
#include "support/workers.h"

static const struct txmem_job one_write = { .nr_writes = 1 };

SHAPED_FIXTURE(ring, .size = 8 * PAGE);
BOTH_DISPATCH_MODES(ring);

static void until_idle(const struct bare_ring *ring)
{
	const uint64_t end = txm_deadline(60000);

	for (; !(ring->head->flags & TXMEM_RING_NEEDS_KICK); sleep_us(200))
		REQUIRE(now_ns() < end);
}

MODULE_ONLY(ring, a_kick_brings_a_completion_to_poll);
TEST_F(ring, a_kick_brings_a_completion_to_poll)
{
	struct bare_ring ring = bare_ring_open(txm_fd(self->region), 2, 1);
	uint32_t n;

	for (n = 1; n <= 5; n++) {
		until_idle(&ring);
		bare_ring_push(&ring, one_write, &(struct txmem_word){ PAGE, n });
		if (n == 1)
			EXPECT_FALSE(bare_readable(ring.fd, 10));
		ASSERT_EQ(0, raw_ioctl(ring.fd, TXMEM_IOC_KICK, &(struct txmem_kick_args){}));
		ASSERT_TRUE(bare_readable(ring.fd, SOON_MS));
		EXPECT_EQ(n, ring.head->completed);
		EXPECT_EQ(n, bare_ring_slot(&ring, n - 1)->completion.id);
		EXPECT_EQ(n, peek(self->region, PAGE));
		ring.head->reaped = n;
		EXPECT_FALSE(bare_readable(ring.fd, 0));
	}
}

static struct txm_ring *open_ring(struct txm_region *region, uint32_t slots)
{
	struct txm_ring *ring;

	REQUIRE(!txm_ring_open(region, TXM_RING_CONFIG(.slots = slots), &ring));
	return ring;
}

static bool reap_by_poll(struct txm_ring *ring, struct txm_job *job)
{
	struct txm_job *done;

	REQUIRE(!txm_ring_submit(ring, job) && !txm_ring_flush(ring));
	if (!bare_readable(txm_ring_fd(ring), SOON_MS))
		return false;
	REQUIRE(txm_ring_reap(ring, &done, 0, 1) == 1 && done == job);
	return !bare_readable(txm_ring_fd(ring), 0);
}

/* The next job comes just as the worker decides to look away. */
TEST_F(ring, no_flush_is_lost)
{
	struct txm_ring *ring = open_ring(self->region, 64);
	struct txm_job job = { body_increment, AT(0) };
	uint64_t i;

	for (i = 0; i < ROUNDS(300, 100); i++)
		ASSERT_TRUE(reap_by_poll(ring, &job));
	EXPECT_EQ(i, peek(self->region, 0));
}

TEST_F(ring, a_job_that_needed_no_commit_is_polled_too)
{
	struct txm_ring *ring = open_ring(self->region, 64);
	struct txm_job reading = { body_read, AT(0) };
	struct epoll_event event = { EPOLLIN };
	const int epoll = epoll_create1(0);

	ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, txm_ring_fd(ring), &event));
	ASSERT_TRUE(reap_by_poll(ring, &reading));
	ASSERT_TRUE(reap_by_poll(ring, &(struct txm_job){ body_increment, AT(0) }));
	ASSERT_EQ(0, epoll_wait(epoll, &event, 1, 0));
	ASSERT_EQ(0, txm_ring_submit(ring, &reading) ?: txm_ring_flush(ring));
	EXPECT_EQ(1, epoll_wait(epoll, &event, 1, SOON_MS));
}

static int use_inherited_ring(void *ring)
{
	const int err = txm_ring_submit(ring, &(struct txm_job){ body_increment, AT(0) });

	txm_ring_close(ring);
	return err != -EINVAL;
}

TEST_F(ring, fills_up_and_finishes_its_jobs_when_closed)
{
	struct txm_ring *ring = open_ring(self->region, 4), *refused;
	struct txm_job jobs[5], *done[5];
	int i;

	EXPECT_EQ(0, txm_ring_reap(ring, done, 5, 5));
	for (i = 0; i < 5; i++) {
		jobs[i] = (struct txm_job){ body_increment, AT(0), .result = 1 };
		EXPECT_EQ(i < 4 ? 0 : -EBUSY, txm_ring_submit(ring, &jobs[i]));
	}
	EXPECT_EQ(0, reap(spawn(use_inherited_ring, ring)));
	EXPECT_EQ(-EINVAL, txm_ring_reap(ring, done, 2, 1));
	EXPECT_EQ(1, txm_ring_reap(ring, done, 1, 1));
	EXPECT_EQ(0, txm_ring_submit(ring, &jobs[4]));
	txm_ring_close(ring);
	for (i = 0; i < 5; i++)
		EXPECT_EQ(0, jobs[i].result);
	EXPECT_EQ(5, peek(self->region, 0));
	EXPECT_EQ(0, stats_of(self->region).rings);

	EXPECT_EQ(-EINVAL, txm_ring_open(self->region, TXM_RING_CONFIG(.slots = 3), &refused));
	EXPECT_EQ(-EBADF, txm_ring_open(reopen_region(self->region, O_RDONLY), NULL, &refused));
}

static int commit_one_by_one(void *region)
{
	struct txm_job job = { body_increment, AT(0) }, *done;
	struct txm_ring *ring;
	int i, reaped;

	pin_to_cpu(0);
	ring = open_ring(region, 64);
	REQUIRE(reap_by_poll(ring, &job));
	syscalls_start();
	for (i = 0; i < 50; i++) {
		REQUIRE(!txm_ring_submit(ring, &job));
		while (!(reaped = txm_ring_reap(ring, &done, 0, 1)))
			;
		REQUIRE(reaped == 1 && !job.result);
	}
	return 0;
}

MODULE_ONLY(global, no_system_call_while_a_worker_polls);
TEST(no_system_call_while_a_worker_polls)
{
	struct txm_region *region;
	struct syscall_count count;
	uint64_t began;

	bare_mount("poll_us=1000000");
	region = anonymous_region(TXM_CONFIG(.size = PAGE));
	began = now_ns();
	count = syscalls_of(commit_one_by_one, region);
	/* None, unless the host stalled the client for the worker's whole second. */
	EXPECT_LE(count.ioctls, (now_ns() - began) / (1000 * NS_PER_MS));
	EXPECT_EQ(0, count.others);
	EXPECT_EQ(51, peek(region, 0));
}

MODULE_ONLY(global, polling_ends_when_the_ring_is_idle);
TEST(polling_ends_when_the_ring_is_idle)
{
	struct txm_region *region;
	struct bare_ring ring;
	uint64_t began, naps;
	pid_t worker;

	bare_mount("poll_us=50000");
	/* The ring goes to a worker with another CPU. */
	pin_to_cpu(0);
	worker = worker_pid(1) ?: worker_pid(0);
	region = anonymous_region(TXM_CONFIG(.size = PAGE));
	ring = bare_ring_open(txm_fd(region), 2, 1);
	bare_ring_push(&ring, one_write, &(struct txmem_word){ 0, 1 });
	began = now_ns();
	bare_ring_drain(&ring);
	until_idle(&ring);
	EXPECT_GE(now_ns() - began, 50 * NS_PER_MS);

	naps = worker_naps(worker);
	bare_ring_push(&ring, one_write, &(struct txmem_word){ 0, 2 });
	sleep_us(20000);
	EXPECT_EQ(naps, worker_naps(worker));
	EXPECT_EQ(1, peek(region, 0));
}

TEST_HARNESS_MAIN
