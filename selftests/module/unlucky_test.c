// SPDX-License-Identifier: GPL-2.0
/* Clients and workers that lose their CPU: to a cgroup, a real-time task, hotplug or each other. */
// guest:
#include <sched.h>
#include <time.h>

#include "support/bare.h"
#include "support/cage.h"
#include "support/shapes.h"
#include "support/traffic.h"
#include "support/workers.h"

#define RT_RUNTIME	"/proc/sys/kernel/sched_rt_runtime_us"
#define CPU1_ONLINE	"/sys/devices/system/cpu/cpu1/online"

FIXTURE(unlucky) {
	struct txm_region *region;
	char rt_runtime[24];
};

FIXTURE_VARIANT(unlucky) {
	uint32_t dispatch;
};

FIXTURE_VARIANT_ADD(unlucky, auto) { TXM_DISPATCH_AUTO };
FIXTURE_VARIANT_ADD(unlucky, workers) { TXM_DISPATCH_WORKERS };

FIXTURE_SETUP(unlucky)
{
	snprintf(self->rt_runtime, sizeof(self->rt_runtime), "%jd", knob_get(RT_RUNTIME, NULL));
	self->region = traffic_region(variant->dispatch);
	cage_create();
}

FIXTURE_TEARDOWN_PARENT(unlucky)
{
	EXPECT_EQ(knob_set(CPU1_ONLINE, "1"), 0);
	EXPECT_EQ(knob_set(RT_RUNTIME, self->rt_runtime), 0);
	cage_destroy();
}

static uint64_t cpu_time_of(pid_t pid)
{
	struct timespec time;
	clockid_t clock;

	REQUIRE(!clock_getcpuclockid(pid, &clock) && !clock_gettime(clock, &time));
	return time.tv_sec * 1000000000ULL + time.tv_nsec;
}

/* Returns the CPU time at which the process has come to a halt. */
static uint64_t until_still(pid_t pid)
{
	uint64_t before, after = cpu_time_of(pid);

	do {
		before = after;
		sleep_us(10000);
		after = cpu_time_of(pid);
	} while (after != before);
	return after;
}

/*
 * The scheduler throttles a task anywhere, inside the module too. A round that
 * needed the throttled client would only end after that had run again. It does
 * run once in a second or so, which spoils a few tries by chance.
 */
TEST_F(unlucky, throttled_client_holds_up_nobody)
{
	struct traffic *victim = traffic_start(self->region, cage_enter);
	unsigned int clean = 0, spoilt = 0;

	while (clean < 8) {
		uint64_t halted;

		cage_set("cpu.max", "1000 1000000");
		halted = until_still(victim->pid);
		traffic_round(self->region);
		if (cpu_time_of(victim->pid) == halted)
			clean++;
		else
			ASSERT_LT(++spoilt, 24);
		cage_set("cpu.max", "max");
		traffic_await(victim);
	}
	EXPECT_GT(cage_get("cpu.stat", "throttled_usec"), 0);
	traffic_stop(victim);
}

TEST_F(unlucky, frozen_client_holds_up_nobody)
{
	struct traffic *victim = traffic_start(self->region, cage_enter);
	uint64_t seed = 1;
	int i;

	for (i = 0; i < 8; i++) {
		sleep_us(next_random(&seed) % 3000);
		cage_set("cgroup.freeze", "1");
		while (!cage_get("cgroup.events", "frozen"))
			sleep_us(200);
		traffic_round(self->region);
		traffic_audit(self->region);
		cage_set("cgroup.freeze", "0");
		traffic_await(victim);
	}
	traffic_stop(victim);
}

/* CPU 1 is the only one of node 1, so that of unit 1's worker. */
static void take_cpu1(void)
{
	pin_to_cpu(1);
	REQUIRE(!sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ .sched_priority = 10 }));
}

TEST_F(unlucky, fifo_client_on_the_workers_cpu)
{
	int i;

	take_cpu1();
	become_nobody();
	for (i = 0; i < 10; i++)
		traffic_round(self->region);
	traffic_audit(self->region);
	EXPECT_GT(unit_stats_of(self->region, 1).rescue_steps, 0);
}

/* Takes CPU 1 whenever @wanted is ahead of @released. */
struct hog {
	volatile uint64_t wanted, taken, released;
};

/* It gives up in the end, so that a client that is stuck behind it fails and does not hang. */
static int run_hog(void *arg)
{
	struct hog *hog = arg;

	take_cpu1();
	for (;;) {
		uint64_t end;

		await_count(&hog->wanted, hog->taken + 1);
		end = txm_deadline(15000);
		for (hog->taken++; hog->released < hog->taken;)
			if (now_ns() > end)
				return 1;
	}
}

/* The worker is always busy, if only with polling the ring, so the hog strikes it in mid-turn. */
static int keep_committing(void *arg)
{
	struct traffic *traffic = arg;
	const struct txmem_word word = { TRAFFIC_SIZE + PAGE, 1 };
	struct bare_ring ring;

	pin_to_cpu(0);
	become_nobody();
	ring = bare_ring_open(txm_fd(traffic->region), 64, 1);
	for (; !traffic->stop; traffic->rounds++) {
		do {
			bare_ring_push(&ring, (struct txmem_job){ .nr_writes = 1 }, &word);
		} while (ring.head->submitted % ring.slots);
		bare_ring_drain(&ring);
		poke(traffic->region, word.offset, 2);
	}
	return 0;
}

TEST_F(unlucky, fifo_hog_on_the_workers_cpu)
{
	struct traffic *client = shared_memory(sizeof(*client));
	struct hog *hog = shared_memory(sizeof(*hog));
	pid_t hog_pid;

	ASSERT_EQ(knob_set(RT_RUNTIME, "-1"), 0);
	pin_to_cpu(0);
	hog_pid = spawn(run_hog, hog);
	bare_mount("poll_us=100000");
	self->region = traffic_region(variant->dispatch);
	client->region = self->region;
	client->pid = spawn(keep_committing, client);
	while (hog->wanted < 10) {
		traffic_await(client);
		await_count(&hog->taken, ++hog->wanted);
		traffic_await(client);
		hog->released++;
		ASSERT_EQ(waitpid(hog_pid, NULL, WNOHANG), 0)
			TH_LOG("the client went on only when the hog gave up");
	}
	slay(hog_pid);
	traffic_stop(client);
	if (variant->dispatch == TXM_DISPATCH_WORKERS)
		EXPECT_GT(unit_stats_of(self->region, 1).rescue_steps, 0);
}

/* The worker polls the ring, so it loses its CPU with that turn unfinished. */
TEST_F(unlucky, closing_waits_for_no_worker)
{
	struct hog *hog = shared_memory(sizeof(*hog));
	pid_t hog_pid;

	ASSERT_EQ(knob_set(RT_RUNTIME, "-1"), 0);
	pin_to_cpu(0);
	hog_pid = spawn(run_hog, hog);
	bare_mount("poll_us=1000000");
	while (hog->wanted < 10) {
		struct txm_region *region = traffic_region(variant->dispatch);
		struct bare_ring ring = bare_ring_open(txm_fd(region), 1, 1);

		REQUIRE(!munmap((void *)ring.head, PAGE));
		REQUIRE(!raw_ioctl(ring.fd, TXMEM_IOC_KICK, &(struct txmem_kick_args){}));
		await_count(&hog->taken, ++hog->wanted);
		poke(region, PAGE, 1);
		REQUIRE(!close(ring.fd));
		txm_close(region);
		hog->released++;
		ASSERT_EQ(waitpid(hog_pid, NULL, WNOHANG), 0)
			TH_LOG("close() returned only when the hog gave up");
	}
	slay(hog_pid);
}

static bool bound_to(pid_t pid, int cpu)
{
	cpu_set_t set;

	REQUIRE(!sched_getaffinity(pid, sizeof(set), &set));
	return CPU_COUNT(&set) == 1 && CPU_ISSET(cpu, &set);
}

TEST_F(unlucky, cpu_goes_offline_and_comes_back)
{
	struct traffic *one = traffic_start(self->region, NULL);
	struct traffic *two = traffic_start(self->region, NULL);
	const pid_t worker = worker_pid(1);
	int i;

	for (i = 0; i < 2; i++) {
		uint64_t steps;

		ASSERT_EQ(knob_set(CPU1_ONLINE, "0"), 0);
		steps = unit_stats_of(self->region, 1).worker_steps;
		do {
			traffic_await(one);
			traffic_await(two);
		} while (unit_stats_of(self->region, 1).worker_steps == steps);
		traffic_audit(self->region);

		ASSERT_EQ(knob_set(CPU1_ONLINE, "1"), 0);
		traffic_await(one);
		ASSERT_TRUE(bound_to(worker, 1));
	}
	traffic_stop(one);
	traffic_stop(two);
}

static int commit_the_most(void *region)
{
	const struct txmem_word *zeros = calloc(TXMEM_MAX_WORDS, sizeof(*zeros));

	become_nobody();
	while (!raw_commit(txm_fd(region), zeros, TXMEM_MAX_WORDS, zeros, TXMEM_MAX_WORDS, NULL))
		;
	return 1;
}

/* Returns the ID of a commit that is in flight. A worker that kept the CPU would hide them all. */
static uint64_t until_in_flight(struct txm_region *region)
{
	const uint64_t most_unseen = stats_of(region).retired + 4;

	for (;; sleep_us(1000)) {
		const struct txmem_stats stats = stats_of(region);

		if (stats.issued > stats.retired)
			return stats.issued;
		REQUIRE(stats.retired <= most_unseen);
	}
}

/*
 * Both regions need worker 0. The small one's client only polls its ring, so it
 * rescues nothing: if its jobs end within one large commit, the worker took turns.
 */
TEST(largest_commits_leave_another_user_its_turns)
{
	struct txm_config *config = TXM_CONFIG(.units = 1, .dispatch = TXM_DISPATCH_WORKERS);
	struct txm_region *large = anonymous_region(config), *small = anonymous_region(config);
	const struct txmem_word word = { 0, 1 };
	struct bare_ring ring;
	int tries = 0;
	uint64_t id;
	pid_t rival;

	/* A ring goes to a worker away from its client. On one CPU, a stall hits all alike. */
	pin_to_cpu(1);
	ring = bare_ring_open(txm_fd(small), 256, 1);
	pin_to_cpu(0);
	rival = spawn(commit_the_most, large);
	do {
		ASSERT_LT(tries++, 4);
		do {
			bare_ring_push(&ring, (struct txmem_job){ .nr_writes = 1 }, &word);
		} while (ring.head->submitted % ring.slots);
		id = until_in_flight(large);
		ASSERT_EQ(raw_ioctl(ring.fd, TXMEM_IOC_KICK, &(struct txmem_kick_args){}), 0);
		while (ring.head->completed != ring.head->submitted)
			sleep_us(1000);
	} while (stats_of(large).retired >= id);
	EXPECT_EQ(stats_of(small).commits, ring.head->submitted);
	EXPECT_EQ(unit_stats_of(small, 0).rescue_steps, 0);
	slay(rival);
}

TEST_HARNESS_MAIN
