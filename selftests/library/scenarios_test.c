// SPDX-License-Identifier: GPL-2.0
/* What users of other systems have run into. docs/internals/scenarios.md has the list. */
// guest:
// engines: module embedded
#include <pthread.h>
#include <sched.h>
#include <sys/stat.h>

#include "support/bare.h"
#include "support/caged.h"
#include "support/syscalls.h"
#include "support/traffic.h"

/* A word that the traffic leaves alone. */
#define COUNTER		TRAFFIC_SIZE

/* safety/crowd_test has as many processes as clients. */
#define DYING_PROCESSES	40
#define CLIENTS_EACH	50

struct writer {
	struct txm_region *region;
	volatile uint64_t acknowledged;
};

static void *eat_memory(void *arg)
{
	struct writer *writer = arg;

	await_count(&writer->acknowledged, writer->acknowledged + 2);
	for (;;)
		memset(shared_memory(64 * KiB), 1, 64 * KiB);
	return NULL;
}

/* Near the cap its own calls may find no memory, and then they have done nothing. */
static int write_until_oom(void *arg)
{
	static struct txmem_word words[700];
	struct writer *writer = arg;
	pthread_t eater;
	size_t i;

	cage_enter();
	become_nobody();
	REQUIRE(!pthread_create(&eater, NULL, eat_memory, writer));
	for (;;) {
		const uint64_t next = peek(writer->region, COUNTER) + 1;
		int err;

		for (i = 0; i < ARRAY_SIZE(words); i++)
			words[i] = (struct txmem_word){ COUNTER + i * 64, next };
		err = raw_commit(txm_fd(writer->region), NULL, 0, words, ARRAY_SIZE(words), NULL);
		REQUIRE(!err || err == -ENOMEM);
		if (!err)
			writer->acknowledged = next;
	}
	return 1;
}

MODULE_ONLY(caged, oom_killer_takes_a_writer);
TEST_F(caged, oom_killer_takes_a_writer)
{
	struct writer *writer = shared_memory(sizeof(*writer));
	struct traffic *bystander;
	int round, i;

	writer->region = traffic_region(0);
	bystander = traffic_start(writer->region, NULL);
	cage_set("memory.max", "2M");
	for (round = 0; round < 3; round++) {
		uint64_t count;

		ASSERT_EQ(reap(spawn(write_until_oom, writer)), 128 + SIGKILL);
		count = peek(writer->region, COUNTER);
		EXPECT_LE(count - writer->acknowledged, 1);
		for (i = 0; i < 700; i++)
			ASSERT_EQ(peek(writer->region, COUNTER + i * 64), count);
		writer->acknowledged = count;
	}
	EXPECT_GE(cage_get("memory.events", "oom_kill"), 3);
	traffic_await(bystander);
	traffic_stop(bystander);
}

/* Dies as many clients at once, which are contending, watching or have a job in a ring. */
static int die_without_closing(void *region)
{
	const struct txmem_word word = { COUNTER + PAGE, 0 };
	const struct txmem_watch_args watch = { (uintptr_t)&word, .nr_reads = 1 };
	struct bare_ring ring;
	int i, fd;

	cage_enter();
	region = reopen_region(region, O_RDWR);
	fd = txm_fd(region);
	become_nobody();
	for (i = 0; i < CLIENTS_EACH; i++) {
		REQUIRE(!txm_atomically(region, body_increment, AT(COUNTER)));
		if ((i + getpid()) % 2)
			bare_contend(bare_context(fd), COUNTER + 2 * PAGE);
		else
			REQUIRE(!raw_ioctl(bare_context(fd), TXMEM_IOC_WATCH, &watch));
	}
	ring = bare_ring_open(fd, 1, 1);
	bare_ring_push(&ring, (struct txmem_job){ .nr_writes = 1 }, &word);
	REQUIRE(!raw_ioctl(ring.fd, TXMEM_IOC_KICK, &(struct txmem_kick_args){}));
	return raise(SIGKILL);
}

MODULE_ONLY(caged, thousands_die_without_closing);
TEST_F(caged, thousands_die_without_closing)
{
	struct txm_region *region = traffic_region(0);
	const uint64_t processes = scaled(DYING_PROCESSES);
	struct txm_waiter *waiter;
	uint64_t i;

	/* The first watch makes a table that stays with the region. */
	ASSERT_EQ(txm_waiter_open(region, &waiter), 0);
	ASSERT_EQ(txm_run(region, TXM_OPTIONS(.waiter = waiter), body_take, AT(0)), -EAGAIN);
	txm_waiter_close(waiter);
	for (i = 0; i < processes; i++)
		ASSERT_EQ(reap(spawn(die_without_closing, region)), 128 + SIGKILL);
	traffic_until_idle(region);
	cage_until_empty();
	EXPECT_EQ(peek(region, COUNTER), processes * CLIENTS_EACH);
}

#define TURNS	100

/* Takes every other turn, and sleeps in between. */
static int take_turn(struct txm_tx *tx, void *parity)
{
	if (get(tx, COUNTER) % 2 != (uintptr_t)parity)
		txm_retry(tx);
	return body_increment(tx, AT(COUNTER));
}

static int play_as_init(void *parity)
{
	struct txm_region *region;
	int i;

	REQUIRE(getpid() == 1);
	become_nobody();
	REQUIRE(!txm_open("shared", O_RDWR, NULL, &region));
	for (i = 0; i < TURNS; i++) {
		REQUIRE(!txm_atomically(region, take_turn, parity));
		REQUIRE(!txm_atomically(region, body_increment, AT(COUNTER + 8)));
	}
	traffic_round(region);
	return 0;
}

static int play_in_new_namespace(void *parity)
{
	REQUIRE(!unshare(CLONE_NEWPID));
	return reap(spawn(play_as_init, parity));
}

/* Both clients are process 1, and both contend all the time. */
TEST(clients_in_different_pid_namespaces)
{
	struct txm_region *region;
	pid_t even, odd;

	fresh_mount(NULL);
	umask(0);
	region = traffic_region(0);
	ASSERT_EQ(txm_tune(region, TXM_CONFIG(.visible_after = TXM_VISIBLE_AT_ONCE)), 0);
	ASSERT_EQ(txm_link(region, "shared"), 0);
	even = spawn(play_in_new_namespace, AT(0));
	odd = spawn(play_in_new_namespace, AT(1));
	EXPECT_EQ(reap(even), 0);
	EXPECT_EQ(reap(odd), 0);
	EXPECT_EQ(peek(region, COUNTER), 2 * TURNS);
	EXPECT_EQ(peek(region, COUNTER + 8), 2 * TURNS);
	EXPECT_GT(stats_of(region).wakeups, 0);
	traffic_audit(region);
}

/* Grows a region until that fails with @error. Every page that it got can then be used. */
static void grow_to_the_end(int error)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.max_size = 64 * MiB)), *other;
	uint64_t offset, size;
	int err;

	do {
		size = txm_size(region);
		err = txm_grow(region, size + MiB);
	} while (!err);
	REQUIRE(err == error && txm_size(region) == size && size > 2 * MiB);
	REQUIRE(txm_open("more", O_RDWR | O_CREAT, TXM_CONFIG(.size = 2 * MiB), &other) == error);
	REQUIRE(txm_open("more", O_RDWR, NULL, &other) == -ENOENT);
	for (offset = 0; offset < size; offset += PAGE) {
		REQUIRE(!txm_atomically(region, body_increment, AT(offset)));
		REQUIRE(peek(region, offset) == 1);
	}
}

TEST(memory_of_the_mount_runs_out)
{
	fresh_mount("size=5m");
	become_nobody();
	grow_to_the_end(-ENOSPC);
}

MODULE_ONLY(caged, memory_of_the_cgroup_runs_out);
TEST_F(caged, memory_of_the_cgroup_runs_out)
{
	fresh_mount(NULL);
	cage_set("memory.max", "5400K");
	cage_enter();
	become_nobody();
	grow_to_the_end(-ENOMEM);
	EXPECT_EQ(cage_get("memory.events", "oom_kill"), 0);
}

#define CREATORS	4

struct race {
	volatile uint64_t initialising, go;
	volatile uint64_t seen[CREATORS];
	unsigned int joined;
};

/* Half of the region is filled in when the creator waits for the others, or for its death. */
static int initialise(struct txm_region *region, void *arg)
{
	struct race *race = arg;

	poke(region, 0, getpid());
	__atomic_add_fetch(&race->initialising, 1, __ATOMIC_SEQ_CST);
	await_count(&race->go, 1);
	poke(region, 8, getpid());
	return 0;
}

static int race_to_create(void *arg)
{
	struct race *race = arg;
	struct txm_region *region;

	REQUIRE(!txm_open("raced", O_RDWR | O_CREAT,
			  TXM_CONFIG(.init = initialise, .init_arg = race), &region));
	REQUIRE(peek(region, 0) == peek(region, 8));
	race->seen[__atomic_fetch_add(&race->joined, 1, __ATOMIC_SEQ_CST)] = peek(region, 0);
	return txm_atomically(region, body_increment, AT(16));
}

TEST(first_of_racing_creators_dies)
{
	struct race *race = shared_memory(sizeof(*race));
	struct txm_region *region;
	pid_t creators[CREATORS];
	int i;

	fresh_mount(NULL);
	become_nobody();
	for (i = 0; i < CREATORS; i++) {
		creators[i] = spawn(race_to_create, race);
		await_count(&race->initialising, i + 1);
	}
	slay(creators[0]);
	EXPECT_EQ(txm_open("raced", O_RDWR, NULL, &region), -ENOENT);

	race->go = 1;
	for (i = 1; i < CREATORS; i++)
		EXPECT_EQ(reap(creators[i]), 0);
	ASSERT_EQ(txm_open("raced", O_RDWR, NULL, &region), 0);
	EXPECT_NE(peek(region, 0), creators[0]);
	EXPECT_EQ(peek(region, 16), CREATORS - 1);
	for (i = 0; i < CREATORS - 1; i++)
		EXPECT_EQ(race->seen[i], peek(region, 0));

	txm_close(region);
	ASSERT_EQ(txm_unlink("raced"), 0);
	until_mount_pages(REGIONS_DIR, is_embedded() ? 0 : 1);
}

struct user {
	volatile uint64_t commits;
	volatile bool leave;
};

static int use_named_region(void *arg)
{
	struct user *user = arg;
	struct txm_region *region;

	cage_enter();
	become_nobody();
	REQUIRE(!txm_open("doomed", O_RDWR | O_CREAT, TXM_CONFIG(.size = 4 * MiB), &region));
	for (; !user->leave; user->commits++, sleep_us(100))
		REQUIRE(!txm_atomically(region, body_increment, AT(0)));
	txm_close(region);
	return 0;
}

MODULE_ONLY(caged, region_lasts_until_its_last_user_dies);
TEST_F(caged, region_lasts_until_its_last_user_dies)
{
	struct user *users = memset(shared_memory(PAGE), 0, PAGE);
	uint64_t pages;
	pid_t pids[3];
	int i;

	fresh_mount(NULL);
	for (i = 0; i < 3; i++) {
		pids[i] = spawn(use_named_region, &users[i]);
		await_count(&users[i].commits, 1);
	}
	pages = mount_pages(MOUNT_POINT);

	/* The creator leaves, and neither the name nor the data goes with it. */
	users[0].leave = true;
	ASSERT_EQ(reap(pids[0]), 0);
	ASSERT_EQ(txm_unlink("doomed"), 0);
	slay(pids[1]);
	await_count(&users[2].commits, users[2].commits + 2);
	EXPECT_EQ(mount_pages(MOUNT_POINT), pages);
	EXPECT_GT(cage_get("memory.current", NULL), 4 * MiB);

	slay(pids[2]);
	until_mount_pages(MOUNT_POINT, 1);
	cage_until_empty();
}

#define READERS	16

struct crowd {
	struct txm_region *region;
	volatile uint64_t arrived, stop, reads;
};

static int read_key(struct txm_tx *tx, void *value)
{
	*(uint64_t *)value = get(tx, COUNTER);
	return 0;
}

/* With no system call and a read-only mapping, a reader has nothing to contend for. */
static int read_without_the_kernel(void *arg)
{
	struct crowd *crowd = arg;
	uint64_t value, i;

	syscalls_forbid();
	for (i = 0; i < 2000; i++)
		REQUIRE(!txm_atomically(crowd->region, read_key, &value) && value == 1);
	return 0;
}

static int follow_the_key(void *arg)
{
	struct crowd *crowd = arg;
	struct txm_region *region = reopen_region(crowd->region, O_RDONLY);
	uint64_t last = 0, value;

	__atomic_add_fetch(&crowd->arrived, 1, __ATOMIC_SEQ_CST);
	for (; !crowd->stop; last = value, sched_yield()) {
		REQUIRE(!txm_atomically(region, read_key, &value) && value >= last);
		if (value != last)
			__atomic_add_fetch(&crowd->reads, 1, __ATOMIC_SEQ_CST);
	}
	return 0;
}

TEST(many_readers_of_one_hot_key)
{
	struct crowd *crowd = shared_memory(sizeof(*crowd));
	pid_t readers[READERS];
	uint64_t commits;
	int i;

	crowd->region = traffic_region(0);
	poke(crowd->region, COUNTER, 1);
	for (i = 0; i < READERS; i++)
		readers[i] = spawn(read_without_the_kernel, crowd);
	for (i = 0; i < READERS; i++)
		EXPECT_EQ(reap(readers[i]), 0);

	for (i = 0; i < READERS; i++)
		readers[i] = spawn(follow_the_key, crowd);
	await_count(&crowd->arrived, READERS);
	for (commits = 1; crowd->reads < 50 * READERS; commits++)
		ASSERT_EQ(txm_atomically(crowd->region, body_increment, AT(COUNTER)), 0);
	crowd->stop = 1;
	for (i = 0; i < READERS; i++)
		EXPECT_EQ(reap(readers[i]), 0);
	EXPECT_EQ(peek(crowd->region, COUNTER), commits);
	EXPECT_EQ(stats_of(crowd->region).aborts + stats_of(crowd->region).waits, 0);
}

struct thread {
	pthread_t id;
	struct txm_region *region;
	pthread_barrier_t *start;
	uint64_t attempts;
};

/* Now and then it loses its CPU in mid-transaction, as it would with any longer body. */
static int count_and_transfer(struct txm_tx *tx, void *arg)
{
	struct thread *thread = arg;

	body_increment(tx, AT(COUNTER));
	if (++thread->attempts % 16 == 0)
		sched_yield();
	return ledger_transfer(tx, AT(thread->attempts));
}

static void *run_thread(void *arg)
{
	struct thread *thread = arg;
	uint64_t i;

	pthread_barrier_wait(thread->start);
	for (i = 0; i < scaled(400); i++)
		REQUIRE(!txm_atomically(thread->region, count_and_transfer, thread));
	return NULL;
}

/* A collapse would show as attempts that are thrown away: with tags, one for each rival at most. */
TEST(four_times_more_threads_than_cpus)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.root_size = 2 * TRAFFIC_SIZE));
	const unsigned int count = 4 * sysconf(_SC_NPROCESSORS_ONLN);
	struct thread *threads = calloc(count, sizeof(*threads));
	pthread_barrier_t start;
	uint64_t attempts = 0;
	unsigned int i;

	pthread_barrier_init(&start, NULL, count);
	for (i = 0; i < count; i++) {
		threads[i] = (struct thread){ .region = region, .start = &start };
		ASSERT_EQ(pthread_create(&threads[i].id, NULL, run_thread, &threads[i]), 0);
	}
	for (i = 0; i < count; i++) {
		ASSERT_EQ(pthread_join(threads[i].id, NULL), 0);
		attempts += threads[i].attempts;
	}
	traffic_audit(region);
	EXPECT_EQ(peek(region, COUNTER), count * scaled(400));
	TH_LOG("%ju attempts for %ju commits", attempts, peek(region, COUNTER));
	EXPECT_GT(attempts, peek(region, COUNTER));
	EXPECT_LE(attempts, (count + 1) * peek(region, COUNTER));
}

TEST_HARNESS_MAIN
