// SPDX-License-Identifier: GPL-2.0
/*
 * Unprivileged processes that share their fds make random calls and mappings,
 * and scribble on all that they may write. Most calls are nearly right, so that
 * they get past the first check. TXMEM_SEED picks another run.
 */
#include <sched.h>
#include <sys/param.h>
#include <sys/syscall.h>

#include "support/bare.h"
#include "support/caged.h"
#include "support/traffic.h"

/* For each process. */
#ifndef CALLS
#define CALLS		2500
#endif

#define PLAYERS		3
#define MAPPINGS	8
#define LOG_WORDS	1200
#define BATCH_JOBS	40

/* The shared fds are FIRST_FD + kind * SEATS + seat. dup2() replaces one while others use it. */
#define FIRST_FD	100
#define SEATS		4
enum kind { REGION, CONTEXT, RING, FRESH, KINDS };

static const struct call {
	unsigned long cmd;
	enum kind on;
	enum kind makes;	/* KINDS for no fd */
	unsigned int weight;
} calls[] = {
	{ TXMEM_IOC_FEATURES, FRESH, KINDS, 1 },
	{ TXMEM_IOC_CREATE, FRESH, KINDS, 1 },
	{ TXMEM_IOC_CONFIG, REGION, KINDS, 1 },
	{ TXMEM_IOC_TUNE, REGION, KINDS, 2 },
	{ TXMEM_IOC_GROW, REGION, KINDS, 1 },
	{ TXMEM_IOC_STATS, REGION, KINDS, 1 },
	{ TXMEM_IOC_UNIT_STATS, REGION, KINDS, 1 },
	{ TXMEM_IOC_CONTEXT, REGION, CONTEXT, 1 },
	{ TXMEM_IOC_RING, REGION, RING, 1 },
	{ TXMEM_IOC_ABORT, REGION, KINDS, 1 },
	{ TXMEM_IOC_COMMIT, REGION, KINDS, 6 },
	{ TXMEM_IOC_COMMIT, CONTEXT, KINDS, 6 },
	{ TXMEM_IOC_VALIDATE, REGION, KINDS, 1 },
	{ TXMEM_IOC_VALIDATE, CONTEXT, KINDS, 1 },
	{ TXMEM_IOC_AWAIT, CONTEXT, KINDS, 1 },
	{ TXMEM_IOC_BEGIN, CONTEXT, KINDS, 4 },
	{ TXMEM_IOC_END, CONTEXT, KINDS, 2 },
	{ TXMEM_IOC_WATCH, CONTEXT, KINDS, 3 },
	{ TXMEM_IOC_BATCH, CONTEXT, KINDS, 3 },
	{ TXMEM_IOC_KICK, RING, KINDS, 4 },
	{ TXMEM_IOC_COOKIE, CONTEXT, KINDS, 1 },
	{ TXMEM_IOC_COOKIE, RING, KINDS, 1 },
};

static const int known_errors[] = {
	E2BIG, EAGAIN, EALREADY, EBADF, EBADMSG, EBUSY, EEXIST, EFAULT, EFBIG, EINTR, EINVAL,
	EBADFD, EIDRM, ESHUTDOWN,
	EMSGSIZE, ENODATA, ENODEV, ENOENT, ENOSPC, ENOTTY, EPERM, ERANGE, ENOMEM, ETIMEDOUT,
};

union args {
	struct txmem_config config;
	struct txmem_tuning tuning;
	struct txmem_commit_args commit;
	struct txmem_abort_args abort;
	struct txmem_watch_args watch;
	struct txmem_batch_args batch;
	struct txmem_ring_args ring;
	struct txmem_attempt_args attempt;
	struct txmem_kick_args kick;
	uint64_t number;
	uint32_t fields[64];
};

struct mapping {
	void *addr;
	size_t size;
	bool writable, ring;
};

struct score {
	uint64_t passed[ARRAY_SIZE(calls)];
	uint64_t scribbles;
};

static struct mapping mappings[MAPPINGS];
static struct score *score;
static uint64_t seed;

/* What calls point to. A pointer that is spoilt stays in here or leads nowhere. */
static struct {
	struct txmem_word words[2 * LOG_WORDS];
	struct txmem_turn turns[TXMEM_MAX_TURNS + 1];
	struct txmem_job jobs[BATCH_JOBS];
	struct txmem_completion completions[BATCH_JOBS];
	struct txmem_result result;
} *arena;

static uint32_t below(uint32_t limit)
{
	return next_random(&seed) % limit;
}

/* Numbers next to a power of two are where checks go wrong. */
static uint64_t odd_number(void)
{
	return below(4) ? (1ULL << below(64)) + below(3) - 1 : next_random(&seed) | 1ULL << 63;
}

static int fd_at(enum kind kind, unsigned int seat)
{
	return FIRST_FD + kind * SEATS + seat;
}

static void seat_fd(int fd, enum kind kind, unsigned int seat)
{
	REQUIRE(dup2(fd, fd_at(kind, seat)) >= 0 && !close(fd));
}

static uint64_t random_bound(void)
{
	return below(2) ? TXMEM_AT_LEAST : TXMEM_AT_MOST;
}

static void random_words(struct txmem_word *words, uint32_t count)
{
	uint32_t i;

	for (i = 0; i < count; i++)
		words[i] = (struct txmem_word){ below(16) * PAGE + below(16) * 8, !below(16) };
	if (count && !below(4))
		words[below(count)].offset |= TXMEM_SKIP(below(256));
	if (count && !below(3))
		words[below(count)].offset |= below(2) ? TXMEM_ADD : random_bound();
	/* In a write log, the words that follow a span become its data. */
	for (i = count && !below(3) ? 1 + below(3) : 0; i; i--)
		words[below(count)].offset |= TXMEM_SPAN(below(8) ? below(count + 2) : below(520));
	if (count && !below(16))
		words[below(count)].offset = odd_number();
}

/* There are few good ones, so that watchers meet in lines. */
static void random_turns(struct txmem_turn *turns, uint32_t count)
{
	uint32_t i;

	for (i = 0; i < count; i++) {
		const uint32_t minus = below(2);

		turns[i] = (struct txmem_turn){ { below(2) * PAGE | below(2) * random_bound() },
						minus * 8, minus * TXMEM_TURN_MINUS };
	}
	if (count && !below(4))
		random_words(&turns[below(count)].read, 1);
	if (count && !below(8))
		((uint64_t *)turns)[below(count * sizeof(*turns) / 8)] = odd_number();
}

static uint64_t random_history(void)
{
	return below(2) ? 0 : below(4) ? below(256 * KiB) : TXMEM_HISTORY_NONE;
}

static uint32_t random_timeout(bool timed)
{
	return timed ? below(4) * 100 : 0;
}

static uint32_t random_length(void)
{
	return below(below(24) ? 6 : below(4) ? 60 : LOG_WORDS);
}

static struct txmem_job random_job(void)
{
	return (struct txmem_job){ below(3), below(64) ? below(4) : (uint32_t)odd_number(),
				   .flags = !below(32) };
}

static void random_batch(struct txmem_batch_args *batch)
{
	uint32_t i;

	*batch = (struct txmem_batch_args){ (uintptr_t)arena->jobs, (uintptr_t)arena->words,
					    (uintptr_t)arena->completions,
					    .nr_jobs = below(BATCH_JOBS) };
	for (i = 0; i < batch->nr_jobs; i++) {
		arena->jobs[i] = random_job();
		batch->nr_words += arena->jobs[i].nr_reads + arena->jobs[i].nr_writes % 512;
	}
	random_words(arena->words, batch->nr_words % LOG_WORDS);
}

static void random_args(unsigned long cmd, union args *args)
{
	switch (cmd) {
	case TXMEM_IOC_CREATE:
		args->config = (struct txmem_config){ (8 + below(16)) * PAGE, 64 * PAGE,
						      .units = below(4) ? below(9) : below(66),
						      .stripe = PAGE << below(3),
						      .flags = below(2),
						      .history = random_history() };
		break;
	case TXMEM_IOC_TUNE:
		args->tuning = (struct txmem_tuning){ below(4), below(3), below(3), 100 << below(5),
						      100 << below(8), below(3), below(3) };
		break;
	case TXMEM_IOC_GROW:
		args->number = below(66 * PAGE);
		break;
	case TXMEM_IOC_RING:
		args->ring = (struct txmem_ring_args){ 1 << below(7), 5, .node = below(4) - 1 };
		break;
	case TXMEM_IOC_COMMIT:
	case TXMEM_IOC_VALIDATE:
		args->commit = (struct txmem_commit_args){
			(uintptr_t)arena->words, (uintptr_t)(arena->words + LOG_WORDS),
			random_length(), cmd == TXMEM_IOC_COMMIT ? random_length() : !below(8),
			below(4), .result = below(2) * (uintptr_t)&arena->result,
			.who.priority = -below(3),
		};
		args->commit.timeout_us = random_timeout(args->commit.flags & TXMEM_COMMIT_TIMED);
		random_words(arena->words, args->commit.nr_reads);
		random_words(arena->words + LOG_WORDS, args->commit.nr_writes);
		break;
	case TXMEM_IOC_WATCH:
		args->watch = (struct txmem_watch_args){
			(uintptr_t)arena->words, random_length(), .turns = (uintptr_t)arena->turns,
			.nr_turns = below(below(8) ? 3 : ARRAY_SIZE(arena->turns) + 1),
		};
		random_words(arena->words, args->watch.nr_reads);
		random_turns(arena->turns, args->watch.nr_turns);
		break;
	case TXMEM_IOC_BEGIN:
		args->attempt.flags = below(4);
		args->attempt.timeout_us = random_timeout(args->attempt.flags & TXMEM_BEGIN_TIMED);
		break;
	case TXMEM_IOC_ABORT:
		args->abort = (struct txmem_abort_args){ below(16 * PAGE), .flags = below(2) };
		break;
	case TXMEM_IOC_BATCH:
		random_batch(&args->batch);
		break;
	default:
		/* A flag, a unit or a commit ID. */
		args->number = below(2);
	}
}

static void check_error(int ret, unsigned long cmd)
{
	size_t i;

	for (i = 0; i < ARRAY_SIZE(known_errors); i++)
		if (ret == -known_errors[i])
			return;
	fprintf(stderr, "# command %#lx gave %d\n", cmd, ret);
	abort();
}

/* Only of a region that nobody needs. */
static void random_seal(int fd)
{
	const struct txmem_seal_args args = { below(4) * TXMEM_STATUS_SEALED, below(3) };
	const int ret = below(4) ? 0 : raw_ioctl(fd, TXMEM_IOC_SEAL, &args);

	if (ret)
		check_error(ret, TXMEM_IOC_SEAL);
}

static void random_call(void)
{
	int fd, ret;
	const struct call *call;
	union args args = {};
	unsigned long cmd;
	uint32_t field;

	do {
		call = &calls[below(ARRAY_SIZE(calls))];
	} while (below(6) >= call->weight);
	cmd = call->cmd;
	fd = fd_at(below(16) ? call->on : below(KINDS), below(SEATS));
	random_args(cmd, &args);

	field = below(_IOC_SIZE(cmd) / 4 + 1);
	if (!below(4))
		args.fields[field] = field % 2 || below(2) ? odd_number() : 0;
	if (!below(32))
		cmd = _IOC(_IOC_DIR(cmd), TXMEM_IOC_TYPE, _IOC_NR(cmd), below(sizeof(args)));
	if (!below(64))
		cmd = _IOC(below(4), TXMEM_IOC_TYPE, 0x40 | below(256), below(sizeof(args)));

	ret = raw_ioctl(fd, cmd, below(64) ? &args : (void *)(odd_number() | 1ULL << 63));
	if (ret < 0) {
		check_error(ret, cmd);
		return;
	}
	__atomic_add_fetch(&score->passed[call - calls], 1, __ATOMIC_RELAXED);
	if (call->makes != KINDS)
		seat_fd(ret, call->makes, below(SEATS));
	/* The other seats keep the regions that the test watches. */
	if (call->cmd == TXMEM_IOC_CREATE) {
		random_seal(fd);
		seat_fd(dup(fd), REGION, SEATS - 1);
		seat_fd(bare_file(), FRESH, below(SEATS));
	}
}

static void random_mapping(struct mapping *m)
{
	static const uint64_t offsets[] = { 0, TXMEM_MMAP_FOOTPRINT, 0, TXMEM_MMAP_STAMPS,
					    TXMEM_MMAP_STATUS, TXMEM_MMAP_HISTORY };
	const enum kind kind = below(KINDS);
	uint64_t offset = offsets[below(kind == REGION || !below(8) ? 6 : kind == CONTEXT ? 2 : 1)];

	if (m->addr)
		REQUIRE(!munmap(m->addr, m->size));
	if (!below(8))
		offset += odd_number() * PAGE;
	m->size = below(4) ? PAGE : (1 + below(70)) * PAGE;
	m->ring = kind == RING;
	m->addr = mmap(NULL, m->size, below(4) ? PROT_READ : below(8),
		       below(16) ? MAP_SHARED : MAP_PRIVATE, fd_at(kind, below(SEATS)), offset);
	if (m->addr == MAP_FAILED) {
		m->addr = NULL;
		return;
	}
	/* This touches each page, and has an error where a load would have SIGBUS. */
	madvise(m->addr, m->size, MADV_POPULATE_READ);
	m->writable = !mprotect(m->addr, m->size, PROT_READ | PROT_WRITE) &&
		      !madvise(m->addr, PAGE, MADV_POPULATE_WRITE);
}

static void scribble(struct mapping *m)
{
	struct bare_ring ring = { .slots = 16, .slot_words = 5, .head = m->addr };
	struct txmem_word words[5];
	uint32_t count = 1 + below(8);
	uint64_t *page = m->addr;

	if (!m->addr || !m->writable)
		return;
	__atomic_add_fetch(&score->scribbles, 1, __ATOMIC_RELAXED);
	if (m->ring && below(4)) {
		ring.head->submitted = ring.head->completed;
		while (count--) {
			random_words(words, ARRAY_SIZE(words));
			bare_ring_push(&ring, random_job(), words);
		}
		return;
	}
	/* The hints and a ring's counters are at the start. */
	while (count--)
		page[below(below(2) ? 2 : below(2) ? 130 : PAGE / 8)] = odd_number();
}

/* Of all that the test wants to have seen, this is the rarest. */
static bool has_had_a_turn(void)
{
	struct txmem_stats stats = {};

	REQUIRE(!raw_ioctl(fd_at(REGION, 1), TXMEM_IOC_STATS, &stats));
	return stats.turns;
}

static int play(uint64_t player_seed)
{
	const size_t reach = 1ULL << 34;
	const uint64_t least = MAX(scaled(CALLS), 2500);
	uint64_t i;

	seed = player_seed;
	arena = (void *)((char *)mmap(NULL, reach, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) +
			 reach / 2);
	REQUIRE(!mprotect(arena, sizeof(*arena), PROT_READ | PROT_WRITE));
	/* No call sleeps for long, whatever the lease. A slow kernel gets fewer signals. */
	hail_signals(50000 / scaled(10));
	for (i = 0; i < least || (i < 20 * least && !has_had_a_turn()); i++) {
		const uint32_t choice = below(16);

		if (choice == 0)
			random_mapping(&mappings[below(MAPPINGS)]);
		else if (choice < 4)
			scribble(&mappings[below(MAPPINGS)]);
		else
			random_call();
	}
	return 0;
}

struct table {
	int own, foreign;
	uint64_t seed;
};

static int open_table(void *arg)
{
	const struct table *table = arg;
	pid_t players[PLAYERS];
	unsigned int i;
	int failed = 0;

	cage_enter();
	/* All that they can reach of the other user's region is a read-only fd. */
	seat_fd(table->foreign, REGION, 0);
	for (i = 1; i < SEATS; i++)
		seat_fd(dup(table->own), REGION, i);
	close_range(3, FIRST_FD - 1, 0);
	become_nobody();
	for (i = 0; i < SEATS; i++) {
		seat_fd(bare_context(fd_at(REGION, i)), CONTEXT, i);
		seat_fd(bare_ring_open(fd_at(REGION, 1), 16, 5).fd, RING, i);
		seat_fd(bare_file(), FRESH, i);
	}
	for (i = 0; i < PLAYERS; i++) {
		players[i] = syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0);
		if (!players[i])
			_exit(play(table->seed * PLAYERS + i));
	}
	for (i = 0; i < PLAYERS; i++)
		failed |= reap(players[i]);
	return failed;
}

TEST_F_TIMEOUT(caged, random_calls_do_no_harm, 600)
{
	struct table table = { .seed = strtoull(getenv("TXMEM_SEED") ?: "1", NULL, 0) };
	struct txm_region *own, *foreign, *reader;
	uint64_t offset;
	size_t i;

	bare_mount("size=32m,poll_us=50");
	own = traffic_region(0);
	foreign = traffic_region(0);
	reader = reopen_region(foreign, O_RDONLY);
	table.own = txm_fd(own);
	table.foreign = txm_fd(reader);
	score = memset(shared_memory(sizeof(*score)), 0, sizeof(*score));
	ASSERT_EQ(reap(spawn(open_table, &table)), 0) TH_LOG("seed %ju", table.seed);

	for (i = 0; i < ARRAY_SIZE(calls); i++)
		EXPECT_GT(score->passed[i], 0) TH_LOG("command %#lx never passed", calls[i].cmd);
	EXPECT_GT(score->scribbles, 0);
	EXPECT_GT(stats_of(own).commits, 0);
	EXPECT_GT(stats_of(own).attempts, 0);
	EXPECT_GT(stats_of(own).laps, 0);
	EXPECT_GT(stats_of(own).turns, 0);

	traffic_until_idle(foreign);
	EXPECT_EQ(stats_of(foreign).commits + stats_of(foreign).attempts, 0);
	ASSERT_EQ(txm_size(foreign), 2 * TRAFFIC_SIZE);
	for (offset = 0; offset < txm_size(foreign); offset += TXMEM_WORD_SIZE)
		ASSERT_EQ(peek(foreign, offset), 0);
	traffic_round(foreign);

	traffic_until_idle(own);
	poke(own, 0, 42);
	EXPECT_EQ(peek(own, 0), 42);
	txm_close(own);
	txm_close(reader);
	txm_close(foreign);
	until_mount_pages(MOUNT_POINT, 1);
	cage_until_empty();
}

TEST_HARNESS_MAIN
