// SPDX-License-Identifier: GPL-2.0
/*
 * Writers die at random instants while they commit plainly, in batches and through
 * rings. A transaction moves money and counts itself in its lane, on every unit,
 * in words, by an add and in a span.
 */
// engines: module embedded
#include <time.h>

#include "support/shapes.h"

/* For each of the six shapes. */
#ifndef KILLS
#define KILLS		170
#endif

#define WRITERS		2
#define LANES		4	/* a writer's transactions in flight */
#define COPIES		8
#define NOTE		100	/* bytes, beside the notes of other lanes */
/* One writer's plain commits at times take several steps, or so many that the workers run them. */
#define BALLAST		600
#define PAYLOAD		(260 * KiB)
#define PAYLOAD_AT	(2 * LEDGER_SIZE + 4)

struct lane {
	uint64_t index;
	uint64_t acknowledged;
	uint64_t written;
	bool heavy;
	size_t payload;
};

struct writer {
	struct txm_region *region;
	struct lane lanes[LANES];
	uint64_t life_ns;
	pid_t pid;
};

static uint64_t copy_offset(const struct lane *lane, unsigned int copy)
{
	return copy * PAGE + lane->index * 8;
}

static uint64_t ballast_offset(unsigned int i)
{
	return LEDGER_SIZE + i % 8 * PAGE + i / 8 * 8;
}

static void fill_bytes(struct txm_tx *tx, uint64_t offset, size_t len, uint8_t byte)
{
	static uint8_t bytes[PAYLOAD];

	txm_write(tx, word_at(txm_region_of(tx), offset), memset(bytes, byte, len), len);
}

/* Returns the byte that fills the range. */
static uint8_t read_bytes(struct txm_tx *tx, uint64_t offset, size_t len)
{
	static uint8_t bytes[PAYLOAD];

	txm_read(tx, word_at(txm_region_of(tx), offset), bytes, len);
	REQUIRE(!memcmp(bytes, bytes + 1, len - 1));
	return *bytes;
}

static uint64_t note_offset(const struct lane *lane)
{
	return 128 + lane->index * NOTE;
}

static int advance(struct txm_tx *tx, void *arg)
{
	struct lane *lane = arg;
	unsigned int i;

	lane->written = get(tx, copy_offset(lane, 0)) + 1;
	for (i = 0; i < COPIES - 1; i++)
		put(tx, copy_offset(lane, i), lane->written);
	txm_add64(tx, word_at(txm_region_of(tx), copy_offset(lane, i)), 1);
	for (i = 0; lane->heavy && i < BALLAST; i++)
		put(tx, ballast_offset(i), lane->written);
	fill_bytes(tx, note_offset(lane), NOTE, lane->written);
	fill_bytes(tx, PAYLOAD_AT, lane->payload, lane->written);
	return ledger_transfer(tx, AT(lane->written * 64 + lane->index));
}

static int read_lane(struct txm_tx *tx, void *arg)
{
	struct lane *lane = arg;
	unsigned int i;

	lane->written = get(tx, copy_offset(lane, 0));
	for (i = 1; i < COPIES; i++)
		REQUIRE(get(tx, copy_offset(lane, i)) == lane->written);
	REQUIRE(read_bytes(tx, note_offset(lane), NOTE) == (uint8_t)lane->written);
	return 0;
}

static int audit_all(struct txm_tx *tx, void *in_full)
{
	const uint64_t first = get(tx, ballast_offset(0));
	unsigned int i;

	for (i = BALLAST - 8; i < BALLAST; i++)
		REQUIRE(get(tx, ballast_offset(i)) == first);
	REQUIRE(read_bytes(tx, PAYLOAD_AT, 2 * PAGE) == (uint8_t)first);
	read_bytes(tx, PAYLOAD_AT + 2 * PAGE, in_full ? PAYLOAD - 2 * PAGE : 2 * PAGE);
	for (i = 0; i < WRITERS * LANES; i++)
		read_lane(tx, &(struct lane){ .index = i });
	return ledger_audit(tx, NULL);
}

static int auditor(void *region)
{
	while (!txm_atomically(region, audit_all, NULL))
		sleep_us(1000);
	return 1;
}

/* A timer strikes anywhere, inside the module too, and needs no CPU for a killer. */
static void doom(struct writer *writer)
{
	struct sigevent event = { .sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL };
	const struct itimerspec when = { .it_value.tv_nsec = writer->life_ns };
	timer_t timer;

	if (!writer->life_ns)
		return;
	writer->life_ns = 0;
	REQUIRE(!timer_create(CLOCK_MONOTONIC, &event, &timer));
	REQUIRE(!timer_settime(timer, 0, &when, NULL));
}

static void acknowledge(struct writer *writer, struct lane *lane, int result)
{
	REQUIRE(!result && lane->written == lane->acknowledged + 1);
	__atomic_store_n(&lane->acknowledged, lane->written, __ATOMIC_RELEASE);
	doom(writer);
}

static int write_plainly(void *arg)
{
	struct writer *writer = arg;
	struct lane *lane = writer->lanes;

	for (;;) {
		lane->heavy = !lane->index && lane->acknowledged % 8 == 7;
		lane->payload = lane->heavy ? 2 * PAGE : 0;
		if (lane->heavy && lane->acknowledged % 32 == 31)
			lane->payload = PAYLOAD;
		acknowledge(writer, lane, txm_atomically(writer->region, advance, lane));
	}
	return 1;
}

static int write_batches(void *arg)
{
	struct writer *writer = arg;
	struct txm_job jobs[LANES];
	int i;

	for (i = 0; i < LANES; i++)
		jobs[i] = (struct txm_job){ advance, .arg = &writer->lanes[i] };
	while (!txm_batch(writer->region, jobs, LANES))
		for (i = 0; i < LANES; i++)
			acknowledge(writer, jobs[i].arg, jobs[i].result);
	return 1;
}

static int write_through_ring(void *arg)
{
	struct writer *writer = arg;
	struct txm_job jobs[LANES], *done;
	struct txm_ring *ring;
	int i;

	REQUIRE(!txm_ring_open(writer->region, TXM_RING_CONFIG(.slots = LANES), &ring));
	for (i = 0; i < LANES; i++) {
		jobs[i] = (struct txm_job){ advance, .arg = &writer->lanes[i] };
		REQUIRE(!txm_ring_submit(ring, &jobs[i]));
	}
	while (txm_ring_reap(ring, &done, 1, 1) == 1) {
		acknowledge(writer, done->arg, done->result);
		REQUIRE(!txm_ring_submit(ring, done));
	}
	return 1;
}

/*
 * Some kills must have landed between a commit and its return, or they show little. On the
 * embedded engine, one must have left its commit for another to finish.
 */
static bool has_hit(struct txm_region *region, uint64_t unheard)
{
	return unheard && (!is_embedded() || unit_stats_of(region, 0).rescue_steps);
}

/* Returns how many commits the dead writer made and never heard of. */
static unsigned int inquest(struct writer *writer)
{
	unsigned int unheard = 0;
	struct lane *lane;

	finish_commit(writer->region);
	for (lane = writer->lanes; lane < writer->lanes + LANES; lane++) {
		REQUIRE(!txm_atomically(writer->region, read_lane, lane));
		REQUIRE(lane->written >= lane->acknowledged);
		REQUIRE(lane->written <= lane->acknowledged + 1);
		unheard += lane->written - lane->acknowledged;
		lane->acknowledged = lane->written;
	}
	if (!writer->lanes->index)
		REQUIRE(!txm_atomically(writer->region, audit_all,
					AT(writer->lanes->payload == PAYLOAD)));
	return unheard;
}

static void massacre(struct txm_region *region, int (*life)(void *arg), unsigned int kills)
{
	struct writer *writers = shared_memory(WRITERS * sizeof(*writers)), *writer;
	const pid_t audit = spawn(auditor, reopen_region(region, O_RDONLY));
	uint64_t seed = 1, commits = 0, unheard = 0;
	unsigned int i, alive = 0, killed = 0;
	struct txmem_stats stats;
	int status;

	for (i = 0; i < WRITERS * LANES; i++) {
		writers[i / LANES].region = region;
		writers[i / LANES].lanes[i % LANES].index = i;
	}
	while (alive || killed < kills || !has_hit(region, unheard)) {
		pid_t pid;

		for (writer = writers; writer < writers + WRITERS; writer++) {
			if (writer->pid || (killed + alive >= kills && has_hit(region, unheard)))
				continue;
			writer->life_ns = 1 + next_random(&seed) % 800000;
			writer->pid = spawn(life, writer);
			alive++;
		}
		pid = wait(&status);
		REQUIRE(pid != audit && WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
		for (writer = writers; writer->pid != pid; writer++)
			;
		writer->pid = 0;
		unheard += inquest(writer);
		alive--;
		killed++;
	}
	slay(audit);

	for (i = 0; i < WRITERS * LANES; i++)
		commits += writers[i / LANES].lanes[i % LANES].acknowledged;
	REQUIRE(!txm_atomically(region, audit_all, AT(true)));
	stats = stats_of(region);
	REQUIRE(stats.commits == commits && stats.retired == stats.issued);
	REQUIRE(!stats.contenders && !stats.rings);
	ksft_print_msg("%u kills, %llu commits, %llu of them unacknowledged\n", killed,
		       stats.commits, (unsigned long long)unheard);
}

SHAPED_FIXTURE(killed, .size = PAYLOAD_AT + PAYLOAD);
ALL_SHAPES(killed);

TEST_F(killed, in_plain_commits)
{
	massacre(self->region, write_plainly, scaled(KILLS));
}

TEST_F(killed, in_batches)
{
	massacre(self->region, write_batches, scaled(KILLS / 10));
}

TEST_F(killed, in_rings)
{
	massacre(self->region, write_through_ring, scaled(KILLS / 10));
}

TEST_HARNESS_MAIN
