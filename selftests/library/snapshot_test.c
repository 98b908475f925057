// SPDX-License-Identifier: GPL-2.0
/* Readers that stay in their snapshot among writers, and what becomes of those that fall out. */
// kernels: one
// engines: module embedded
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "support/shapes.h"
#include "support/syscalls.h"

#define X	0
#define Y	PAGE
/* On Y's unit, in any shape. */
#define NOISE	(PAGE + 512)

#define LEAST_HISTORY	1
/* More commits than the least history has room for. */
#define LAP		400

/* X and Y are always equal. */
static void change(struct txm_region *region)
{
	const uint64_t value = peek(region, X) + 1;
	const struct txmem_word writes[] = { { X, value }, { Y, value } };

	REQUIRE(!seam_commit(region, NULL, 0, writes, 2, NULL));
}

static void make_noise(struct txm_region *region, unsigned int writes)
{
	struct txmem_word words[LAP];
	unsigned int i;

	for (i = 0; i < writes; i++)
		words[i] = (struct txmem_word){ NOISE + 8 * i, peek(region, NOISE) + i + 1 };
	REQUIRE(!seam_commit(region, NULL, 0, words, writes, NULL));
}

/* Reads X and then Y, and has them changed in between. */
struct plot {
	struct txm_region *writer;
	unsigned int disturbed;		/* attempts */
	unsigned int noise;		/* writes that follow the change */
	unsigned int reads;		/* of other words, after X */
	bool writes;
	unsigned int attempts;
	uint64_t seen;
	uint64_t snapshot;
};

static void read_others(struct txm_tx *tx, unsigned int count)
{
	unsigned int i;

	for (i = 0; i < count; i++)
		get(tx, 2 * PAGE + i * TXMEM_WORD_SIZE % PAGE);
}

static int play(struct txm_tx *tx, void *arg)
{
	struct plot *plot = arg;

	plot->attempts = txm_attempt(tx);
	plot->seen = get(tx, X);
	read_others(tx, plot->reads);
	/* A writer would wait at the gate for this very thread. */
	if (plot->attempts <= plot->disturbed && !stats_of(plot->writer).contenders) {
		change(plot->writer);
		change(plot->writer);
		make_noise(plot->writer, plot->noise);
	}
	REQUIRE(get(tx, Y) == plot->seen && get(tx, X) == plot->seen);
	plot->snapshot = txm_snapshot(tx);
	if (plot->writes)
		put(tx, 3 * PAGE, plot->seen);
	return 0;
}

SHAPED_FIXTURE(snapshot, .size = 4 * MiB, .history = 2 * MiB);
BOTH_DISPATCH_MODES(snapshot);

TEST_F(snapshot, a_reader_keeps_the_earliest_of_what_was_overwritten)
{
	struct txm_region *readers[] = { self->region, reopen_region(self->region, O_RDONLY) };
	unsigned int i;

	for (i = 0; i < 4; i++) {
		struct plot plot = { self->region, .disturbed = 1, .noise = LAP };
		const uint64_t before = stats_of(self->region).retired;
		uint64_t id;

		ASSERT_EQ(0, txm_run(readers[i % 2], TXM_OPTIONS(.flags = i / 2 * TXM_READ_ONLY,
								 .commit_id = &id), play, &plot));
		EXPECT_EQ(1, plot.attempts);
		EXPECT_EQ(2 * i, plot.seen);
		EXPECT_EQ(before, id);
	}
	EXPECT_EQ(0, stats_of(self->region).read_aborts + stats_of(self->region).attempts);
}

TEST_F(snapshot, one_that_then_writes_runs_again)
{
	struct plot plot = { self->region, .disturbed = 1, .writes = true };

	ASSERT_EQ(0, txm_atomically(self->region, play, &plot));
	EXPECT_EQ(2, plot.attempts);
	EXPECT_EQ(2, peek(self->region, 3 * PAGE));
	/* It did not go on to a commit that could only fail. */
	EXPECT_EQ(0, stats_of(self->region).aborts);
}

static int meet_a_change_ahead(struct txm_tx *tx, void *arg)
{
	read_others(tx, 5000);
	change(txm_region_of(tx));
	put(tx, 3 * PAGE, get(tx, Y));
	return txm_attempt(tx) != 1;
}

TEST_F(snapshot, a_change_ahead_of_a_writer_is_no_conflict)
{
	ASSERT_EQ(0, txm_atomically(self->region, meet_a_change_ahead, NULL));
	EXPECT_EQ(1, peek(self->region, 3 * PAGE));
}

#define AREA	(6 * TXMEM_SPAN_BLOCK)

struct model {
	uint8_t then[AREA], now[AREA];
	uint64_t random;
};

/* Words, parts of words, adds and spans. */
static void scribble(struct txm_region *region, struct model *model)
{
	static struct txmem_word log[4 + TXMEM_MAX_SPAN_WORDS];
	const uint64_t random = next_random(&model->random);
	const uint64_t start = next_random(&model->random) % AREA & ~7ULL;
	const uint32_t words = 1 + random % ((TXMEM_SPAN_BLOCK - start % TXMEM_SPAN_BLOCK) / 8);
	uint32_t count = 0, i;

	log[count++] = (struct txmem_word){ start | TXMEM_SPAN(words), 0 };
	for (i = 0; i < TXMEM_SPAN_DATA(words); i++)
		log[count++] = (struct txmem_word){ random + i, ~random - i };
	log[count++] = (struct txmem_word){ (random >> 8) % AREA & ~7ULL, random };
	log[count++] = (struct txmem_word){ ((random >> 16) % AREA & ~7ULL) | TXMEM_ADD, random };
	log[count++] = (struct txmem_word){ ((random >> 24) % AREA & ~7ULL) | TXMEM_SKIP(9), 77 };
	if (!is_embedded()) {
		REQUIRE(!raw_commit(txm_fd(region), NULL, 0, log, count, NULL));
		return;
	}
	/* They may overlap, which only the module allows in one log. */
	REQUIRE(!seam_commit(region, NULL, 0, log, count - 3, NULL));
	for (i = count - 3; i < count; i++)
		REQUIRE(!seam_commit(region, NULL, 0, &log[i], 1, NULL));
}

static int read_at_random(struct txm_tx *tx, void *arg)
{
	struct txm_region *region = txm_region_of(tx);
	struct model *model = arg;
	unsigned int i;

	txm_read(tx, txm_root(region), model->then, AREA);
	for (i = 0; i < 100; i++) {
		const uint64_t offset = next_random(&model->random) % AREA;
		const size_t most = next_random(&model->random) % (AREA - offset);
		const size_t len = 1 + (i % 2 ? most : most / 500);

		scribble(region, model);
		txm_read(tx, word_at(region, offset), model->now, len);
		REQUIRE(!memcmp(model->now, model->then + offset, len));
	}
	return txm_attempt(tx) != 1;
}

TEST_F(snapshot, any_range_reads_as_it_was_after_any_write)
{
	static struct model model;
	int round;

	for (round = 0; round < 3; round++)
		ASSERT_EQ(0, txm_atomically(self->region, read_at_random, &model));
	EXPECT_NE(0, memcmp(model.then, txm_root(self->region), AREA));
}

REGION_FIXTURE(brief, .size = 8 * PAGE, .units = UNITS(2), .history = LEAST_HISTORY);

static int outlast_the_ring(struct txm_tx *tx, void *arg)
{
	struct txm_region *region = txm_region_of(tx);
	const uint64_t x = get(tx, X);
	unsigned int i;

	REQUIRE(txm_attempt(tx) == 1);
	change(region);
	for (i = 0; i < 100; i++) {
		make_noise(region, LAP / 10);
		read_others(tx, 1024);
	}
	return get(tx, Y) != x;
}

/* It meets no changed line until the ring has gone round many times. */
TEST_F(brief, a_reader_that_keeps_running_outlasts_the_ring)
{
	EXPECT_EQ(0, txm_run(self->region, TXM_OPTIONS(.flags = TXM_READ_ONLY), outlast_the_ring,
			     NULL));
	EXPECT_GT(unit_stats_of(self->region, UNITS(2) - 1).recorded,
		  5 * stats_of(self->region).history);
}

TEST_F(brief, a_lapped_reader_runs_again_and_then_contends)
{
	struct plot once = { self->region, .disturbed = 1, .noise = LAP };
	struct plot always = { self->region, .disturbed = ~0U, .noise = LAP };

	ASSERT_EQ(0, txm_atomically(self->region, play, &once));
	EXPECT_EQ(2, once.attempts);
	EXPECT_EQ(2, once.seen);
	EXPECT_EQ(1, stats_of(self->region).laps);
	EXPECT_EQ(0, stats_of(self->region).attempts);

	ASSERT_EQ(0, txm_atomically(self->region, play, &always));
	EXPECT_EQ(is_embedded() ? 4 : 3, always.attempts);
	EXPECT_EQ(1, stats_of(self->region).attempts);
	EXPECT_EQ(is_embedded() ? 1 : 0, stats_of(self->region).claims);
}

TEST_F(brief, a_lapped_reader_without_a_log_claims_the_region)
{
	const uint32_t policies[] = { TXM_POLICY_TAGS, TXM_POLICY_POLKA };
	unsigned int i;

	for (i = 0; i < (is_embedded() ? 1 : ARRAY_SIZE(policies)); i++) {
		struct plot plot = { self->region, .disturbed = ~0U, .noise = LAP, .reads = 5000 };

		ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.policy = policies[i])));
		ASSERT_EQ(0, txm_run(self->region, TXM_OPTIONS(.flags = TXM_READ_ONLY), play,
				     &plot));
		EXPECT_EQ(4, plot.attempts);
		EXPECT_EQ(i + 1, stats_of(self->region).claims);
	}
}

TEST(without_history_a_change_is_a_conflict)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.history = TXM_HISTORY_NONE));
	struct plot plot = { region, .disturbed = 1 };

	ASSERT_EQ(0, txm_atomically(region, play, &plot));
	EXPECT_EQ(2, plot.attempts);
	EXPECT_EQ(0, stats_of(region).laps + stats_of(region).history);
}

#define MANY_WORDS	(TXMEM_MAX_WORDS + 100000)

static int read_too_much(struct txm_tx *tx, void *writer)
{
	uint64_t i, sum = 0;

	REQUIRE(txm_attempt(tx) == 1);
	for (i = 0; i < MANY_WORDS; i++) {
		sum += get(tx, i * TXMEM_WORD_SIZE);
		if (writer && i % 100000 == 0)
			poke(writer, (i + 50000) % MANY_WORDS * TXMEM_WORD_SIZE, 1);
	}
	return sum != 0;
}

static uint64_t private_pages(void)
{
	FILE *file = fopen("/proc/self/statm", "r");
	unsigned long resident, shared;

	REQUIRE(file && fscanf(file, "%*u %lu %lu", &resident, &shared) == 2 && !fclose(file));
	return resident - shared;
}

TEST(a_declared_reader_has_no_log_and_no_limit)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.root_size = MANY_WORDS * 8));
	const uint64_t before = private_pages();

	EXPECT_EQ(0, txm_run(reopen_region(region, O_RDONLY), TXM_OPTIONS(.flags = TXM_READ_ONLY),
			     read_too_much, region));
	/* A log of these reads has 33 MiB. */
	EXPECT_LT((private_pages() - before) * PAGE, MiB);
}

TEST(a_declared_reader_has_no_limit_without_history)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.root_size = MANY_WORDS * 8,
								.history = TXM_HISTORY_NONE));

	EXPECT_EQ(0, txm_run(region, TXM_OPTIONS(.flags = TXM_READ_ONLY), read_too_much, NULL));
}

static int write_in_some_way(struct txm_tx *tx, void *way)
{
	static const char bytes[512] = "x";

	if (way == AT(0))
		put(tx, X, 1);
	else if (way == AT(1))
		txm_add64(tx, word_at(txm_region_of(tx), X), 1);
	else
		txm_write(tx, txm_root(txm_region_of(tx)), bytes, sizeof(bytes));
	return 0;
}

TEST_F(brief, a_declared_reader_cannot_write)
{
	uintptr_t way;

	for (way = 0; way < 3; way++)
		EXPECT_EQ(-EROFS, txm_run(self->region, TXM_OPTIONS(.flags = TXM_READ_ONLY),
					  write_in_some_way, AT(way)));
	EXPECT_EQ(0, stats_of(self->region).issued);
}

static int await_x(struct txm_tx *tx, void *arg)
{
	const uint64_t x = get(tx, X);

	read_others(tx, 5000);
	if (!x)
		txm_retry(tx);
	return 0;
}

static int await_x_declared(void *region)
{
	return -txm_run(region, TXM_OPTIONS(.flags = TXM_READ_ONLY,
					    .deadline_ns = txm_deadline(SOON_MS)), await_x, NULL);
}

TEST_F(brief, a_declared_reader_waits_for_all_that_it_read)
{
	const pid_t pid = spawn(await_x_declared, self->region);

	until_watchers(self->region, 1);
	EXPECT_EQ(-EAGAIN, txm_run(self->region, TXM_OPTIONS(.flags = TXM_READ_ONLY | TXM_NONBLOCK),
				   await_x, NULL));
	change(self->region);
	EXPECT_EQ(0, reap(pid));
}

static int poll_x(struct txm_tx *tx, void *arg)
{
	const uint64_t end = txm_deadline(SOON_MS);

	if (!get(tx, X))
		change(txm_region_of(tx));
	while (!get(tx, X) && now_ns() < end)
		sleep_us(100);
	return !get(tx, X);
}

TEST_F(brief, a_body_that_polls_a_word_sees_it_change)
{
	ASSERT_EQ(0, txm_tune(self->region, TXM_CONFIG(.turnaround_us = 50000)));
	EXPECT_EQ(0, txm_atomically(self->region, poll_x, NULL));
}

#define COUNTERS	30000

struct monitor {
	struct txm_region *region;
	const struct txm_map *map;
	uint64_t next, sum, bumps;
	unsigned int attempts;
};

static int add_counters(struct txm_tx *tx, void *arg)
{
	struct monitor *monitor = arg;
	int err = txm_map_open(tx, "counters", O_CREAT, &monitor->map);
	uint64_t key;

	for (key = monitor->next; !err && key < monitor->next + 100; key++)
		err = txm_map_add(tx, monitor->map, &key, sizeof(key), 1);
	return err;
}

static int bump_counter(struct txm_tx *tx, void *arg)
{
	const struct monitor *monitor = arg;
	const uint64_t key = monitor->bumps * 7919 % scaled(COUNTERS);

	return txm_map_add(tx, monitor->map, &key, sizeof(key), 1);
}

static int bump_for_ever(void *arg)
{
	struct monitor *monitor = arg;

	for (; !txm_atomically(monitor->region, bump_counter, monitor); sleep_us(1000))
		__atomic_add_fetch(&monitor->bumps, 1, __ATOMIC_RELEASE);
	return 1;
}

/* Every commit since the map was filled has added one. */
static int sum_counters(struct txm_tx *tx, void *arg)
{
	struct monitor *monitor = arg;
	const struct txm_map *map;
	struct txm_entry entry;
	const uint64_t tenth = scaled(COUNTERS) / 10;
	uint64_t cursor = 0, count = 0;

	monitor->attempts = txm_attempt(tx);
	monitor->sum = 0;
	REQUIRE(monitor->attempts < 4 && !txm_map_open(tx, "counters", 0, &map));
	while (!txm_map_next(tx, map, &cursor, &entry)) {
		monitor->sum += txm_load64(tx, entry.value);
		if (++count % tenth == 0)
			await_count(&monitor->bumps, monitor->bumps + 5);
	}
	monitor->sum -= txm_snapshot(tx);
	return 0;
}

TEST(a_monitor_sums_a_busy_map_in_one_attempt)
{
	struct monitor *monitor = shared_memory(sizeof(*monitor));
	uint64_t filled;
	pid_t pid;

	monitor->region = anonymous_region(TXM_CONFIG(.size = 8 * MiB));
	for (; monitor->next < scaled(COUNTERS); monitor->next += 100)
		ASSERT_EQ(0, txm_atomically(monitor->region, add_counters, monitor));
	filled = stats_of(monitor->region).retired;
	pid = spawn(bump_for_ever, monitor);
	ASSERT_EQ(0, txm_atomically(reopen_region(monitor->region, O_RDONLY), sum_counters,
				    monitor));
	slay(pid);
	EXPECT_EQ(1, monitor->attempts);
	EXPECT_EQ(scaled(COUNTERS) - filled, monitor->sum);
}

struct audit {
	struct txm_region *region;
	uint64_t stage;
};

/* Pauses between its first read of an account and all of the others. */
static int audit_after_a_pause(struct txm_tx *tx, void *arg)
{
	struct audit *audit = arg;
	unsigned int i;

	for (i = 0; i < LEDGER_ACCOUNTS / 2; i++)
		get(tx, ledger_offset(i));
	__atomic_add_fetch(&audit->stage, 1, __ATOMIC_RELEASE);
	while (__atomic_load_n(&audit->stage, __ATOMIC_ACQUIRE) == 1)
		;
	return ledger_audit(tx, NULL) ?: txm_attempt(tx) != 1;
}

static int auditor(void *arg)
{
	struct audit *audit = arg;

	return txm_atomically(audit->region, audit_after_a_pause, audit);
}

TEST_F(snapshot, a_stopped_or_killed_reader_holds_up_nobody)
{
	struct audit *audits = shared_memory(2 * sizeof(*audits));
	const uint64_t memory = stats_of(self->region).memory;
	pid_t pids[2];
	int i;

	for (i = 0; i < 2; i++) {
		audits[i].region = self->region;
		pids[i] = spawn(auditor, &audits[i]);
		await_count(&audits[i].stage, 1);
		ASSERT_EQ(0, kill(pids[i], SIGSTOP));
	}
	for (i = 0; i < 100; i++)
		ASSERT_EQ(0, txm_atomically(self->region, ledger_transfer, AT(i)));
	slay(pids[0]);
	audits[1].stage = 2;
	ASSERT_EQ(0, kill(pids[1], SIGCONT));
	EXPECT_EQ(0, reap(pids[1]));
	EXPECT_EQ(0, stats_of(self->region).waits + stats_of(self->region).contexts);
	EXPECT_EQ(memory, stats_of(self->region).memory);
}

static int auditor_without_calls(void *arg)
{
	/* The C library's heap may need one to grow. */
	free(*(void *volatile *)&(void *){ malloc(64 * KiB) });
	syscalls_forbid();
	return auditor(arg);
}

TEST_F(snapshot, reading_history_takes_no_system_call)
{
	struct audit *audit = shared_memory(sizeof(*audit));
	pid_t pid;
	int i;

	audit->region = self->region;
	pid = spawn(auditor_without_calls, audit);
	await_count(&audit->stage, 1);
	for (i = 0; i < 50; i++)
		ASSERT_EQ(0, txm_atomically(self->region, ledger_transfer, AT(i)));
	audit->stage = 2;
	EXPECT_EQ(0, reap(pid));
}

#define COPIED		(4 * MiB)
#define LAST_WORD	(COPIED - TXMEM_WORD_SIZE)

static int bump_both_ends(struct txm_tx *tx, void *arg)
{
	return body_increment(tx, AT(0)) ?: body_increment(tx, AT(LAST_WORD));
}

static int writer_on_cpu_1(void *region)
{
	pin_to_cpu(1);
	while (!txm_atomically(region, bump_both_ends, NULL))
		;
	return 1;
}

/* Hardly a pass gets from one end to the other between two commits. */
TEST(a_copy_needs_no_pause)
{
	struct txm_region *region = anonymous_region(TXM_CONFIG(.size = COPIED,
								.history = 16 * MiB));
	struct txm_region *reader = reopen_region(region, O_RDONLY);
	const pid_t pid = spawn(writer_on_cpu_1, region);
	unsigned int round;

	pin_to_cpu(0);
	for (round = 0; round < 6; round++) {
		uint64_t *words;
		size_t size;

		until_commits(region, stats_of(region).commits + 10);
		ASSERT_EQ(0, txm_copy(round % 2 ? reader : region, (void **)&words, &size));
		ASSERT_EQ(words[0], words[LAST_WORD / TXMEM_WORD_SIZE]);
		free(words);
	}
	slay(pid);
	EXPECT_EQ(0, stats_of(region).claims + stats_of(region).waits);
}

TEST_HARNESS_MAIN
