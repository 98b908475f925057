// SPDX-License-Identifier: GPL-2.0
/* A client: random transactions, through plain commits, batches and a ring. */
#include <sched.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "engine.h"
#include "record.h"

/* One transaction in this many works on ranges of bytes. */
#define RANGE_ODDS	40
#define LONGEST_RANGE	2000

/* One reader in this many gives up its CPU on the way. */
#define SLOW_ODDS	32

#define UNUSED_BYTES	1536

#define CANCELLED	1
#define JOURNAL_FULL	2

#define publish(p, value)	__atomic_store_n(p, value, __ATOMIC_RELEASE)

enum kind { READ_ONLY, UPDATE, BLIND, COUNT, ABA, MIXED, CANCEL };

static const enum kind kinds[] = {
	READ_ONLY, READ_ONLY, READ_ONLY, READ_ONLY, READ_ONLY, READ_ONLY, UPDATE, UPDATE, UPDATE,
	BLIND, BLIND, COUNT, COUNT, ABA, ABA, MIXED, MIXED, MIXED, CANCEL,
};

struct client {
	struct round *round;
	struct journal *journal;
	unsigned int number;
	const char *base;
	uint64_t random;
	struct txm_ring *ring;
	struct txm_job jobs[JOBS];
	struct transaction {
		struct client *client;
		unsigned int slot;
		uint64_t seed;
		uint32_t start;
	} transactions[JOBS];
};

/* One run of a body. What it writes depends on all that it has read. */
struct run {
	struct txm_tx *tx;
	struct client *client;
	struct attempt *attempt;
	uint64_t random;
	uint64_t digest;
	int stripe;		/* that it keeps to, or -1 */
	int written_stripe;	/* or -1 */
};

static uint32_t below(uint64_t *random, uint32_t limit)
{
	return (next_random(random) >> 32) * limit >> 32;
}

/* The earlier reads hold at the new snapshot too, so death in between does no harm. */
static void record(struct run *run, uint32_t offset, uint8_t size, uint64_t value, enum op op)
{
	struct journal *journal = run->client->journal;
	struct attempt *attempt = run->attempt;

	journal->accesses[journal->nr_accesses] = (struct access){ value, offset, size, op };
	publish(&journal->nr_accesses, journal->nr_accesses + 1);
	publish(&attempt->snapshot, txm_snapshot(run->tx));
	publish(&attempt->count, attempt->count + 1);
}

static uint64_t load(struct run *run, uint32_t offset, uint8_t size)
{
	const void *addr = run->client->base + offset;
	const uint64_t stamp = run->client->round->stamps[offset / TXMEM_LINE_SIZE];
	uint64_t value = 0;

	if (size == sizeof(value))
		value = txm_load64(run->tx, addr);
	else
		txm_read(run->tx, addr, &value, size);
	record(run, offset, size, value, OP_READ);
	run->client->journal->stale += run->written_stripe < 0 && txm_snapshot(run->tx) < stamp;
	run->digest += value;
	return value;
}

static void store(struct run *run, uint32_t offset, uint8_t size, uint64_t value)
{
	const void *addr = run->client->base + offset;

	if (size == sizeof(value))
		txm_store64(run->tx, addr, value);
	else
		txm_write(run->tx, addr, &value, size);
	record(run, offset, size, value, OP_WRITE);
	run->written_stripe = offset / STRIPE_SIZE;
}

/* A limit is often close to the word's value, and an amount is at times large enough to wrap. */
static void compare_and_add(struct run *run, uint32_t offset)
{
	const uint64_t *addr = (const uint64_t *)(run->client->base + offset);
	const uint32_t bits = below(&run->random, 256);
	uint64_t limit, amount = next_random(&run->digest);
	bool at_least;

	if (bits & 1) {
		memcpy(&limit, addr, sizeof(limit));
		limit = bits & 2 ? next_random(&run->random) : limit + bits / 32 - 4;
		if (bits & 4 && (int64_t)limit != INT64_MIN)
			at_least = !txm_at_most64(run->tx, addr, limit - 1);
		else
			at_least = txm_at_least64(run->tx, addr, limit);
		record(run, offset, sizeof(limit), limit, at_least ? OP_AT_LEAST : OP_BELOW);
		amount += at_least;
	}
	amount = bits & 8 && bits & 16 ? amount : amount % 7 - 3;
	txm_add64(run->tx, addr, amount);
	record(run, offset, sizeof(amount), amount, OP_ADD);
	run->written_stripe = offset / STRIPE_SIZE;
}

static uint32_t offset_in(struct run *run, uint32_t word)
{
	const uint32_t stripe = run->stripe < 0 ? below(&run->random, STRIPES) :
						  (uint32_t)run->stripe;

	return stripe * STRIPE_SIZE + word * TXMEM_WORD_SIZE;
}

static void act(struct run *run, enum kind kind, uint32_t offset, uint8_t size)
{
	if (kind == MIXED || kind == CANCEL)
		kind = below(&run->random, COUNT + 1);
	if (kind == COUNT) {
		compare_and_add(run, offset);
		return;
	}
	if (kind == ABA) {
		store(run, offset, size, load(run, offset, size) ^ 1);
		return;
	}
	if (kind != BLIND)
		load(run, offset, size);
	if (kind != READ_ONLY)
		store(run, offset, size, next_random(&run->digest));
}

/* A quarter of the accesses have any size and alignment, so some span words or lines. */
static void run_small(struct run *run, enum kind kind)
{
	uint32_t count = 1 + below(&run->random, kind == UPDATE || kind == ABA ? 3 : 6);

	while (count--) {
		const uint32_t hot = kind == ABA ? 1 : run->client->round->hot_words;
		const uint32_t offset = offset_in(run, below(&run->random, hot));
		const uint32_t bits = below(&run->random, 256);

		if (bits < 64)
			act(run, kind, offset + bits % 8, 1 + bits / 8);
		else
			act(run, kind, offset, TXMEM_WORD_SIZE);
	}
}

/* A range goes into the record as the pieces of it. */
static void move_range(struct run *run, uint32_t offset, uint32_t len, uint64_t *words, bool write)
{
	uint32_t done;

	if (write)
		txm_write(run->tx, run->client->base + offset, words, len);
	else
		txm_read(run->tx, run->client->base + offset, words, len);
	for (done = 0; done < len; done += TXMEM_WORD_SIZE) {
		const uint8_t size = MIN(len - done, TXMEM_WORD_SIZE);
		const uint64_t value = words[done / TXMEM_WORD_SIZE] & ~0ULL >> (64 - 8 * size);

		record(run, offset + done, size, value, write ? OP_WRITE : OP_READ);
		run->digest += value;
	}
	if (write)
		run->written_stripe = offset / STRIPE_SIZE;
}

/* Spans that overlap each other and the hot words, or the end of a block, and words after them. */
static void run_ranges(struct run *run, enum kind kind)
{
	uint64_t words[LONGEST_RANGE / TXMEM_WORD_SIZE + 1] = {};
	uint32_t count = 1 + below(&run->random, 3), i;

	while (count--) {
		const uint32_t len = 64 + below(&run->random, below(&run->random, 8) ? 340 :
							      LONGEST_RANGE - 64);
		const uint32_t start = below(&run->random, 4) ? 0 : TXMEM_SPAN_BLOCK - len;
		const uint32_t offset = offset_in(run, 0) + start + below(&run->random, 160);
		const enum kind now = kind < MIXED ? kind : below(&run->random, ABA + 1);

		if (now != BLIND)
			move_range(run, offset, len, words, false);
		for (i = 0; now != ABA && i <= len / TXMEM_WORD_SIZE; i++)
			words[i] = next_random(&run->digest);
		if (now != READ_ONLY)
			move_range(run, offset, len, words, true);
		if (below(&run->random, 2))
			run_small(run, kind);
	}
}

/* Reads that make a commit too long for its submitter to run. Nobody writes a stripe's end. */
static void add_ballast(struct run *run)
{
	const char *end = run->client->base + offset_in(run, 0) + STRIPE_SIZE;
	char unused[UNUSED_BYTES];
	int i;

	for (i = 0; i < 4200 * TXMEM_LINE_SIZE / UNUSED_BYTES; i++)
		txm_read(run->tx, end - UNUSED_BYTES, unused, UNUSED_BYTES);
}

/* From longer than a job to several steps of a unit; half of them cover the hot words. */
static void run_large(struct run *run, enum kind kind)
{
	const uint32_t count = 40 + below(&run->random, STRIPE_WORDS - 40);
	const uint32_t first = below(&run->random, 2) ? 0 : STRIPE_WORDS - count;
	const bool rising = below(&run->random, 2);
	uint32_t i;

	if (below(&run->random, 2))
		add_ballast(run);
	/* Rising words in one stripe are packed into spans. */
	for (i = 0; i < count; i++)
		act(run, kind, offset_in(run, first + (rising ? i : count - 1 - i)),
		    TXMEM_WORD_SIZE);
}

/* Lets the others commit between its reads, so that it needs history, and may fall out of it. */
static void run_slowly(struct run *run)
{
	uint32_t rounds = 1 + below(&run->random, 3);

	if (below(&run->random, 2))
		add_ballast(run);
	for (run_small(run, READ_ONLY); rounds--; run_small(run, READ_ONLY)) {
		sched_yield();
		if (below(&run->random, 2))
			run_ranges(run, READ_ONLY);
	}
}

/* The first draw from a transaction's seed. */
static enum kind kind_of(uint64_t *random)
{
	return kinds[below(random, sizeof(kinds) / sizeof(*kinds))];
}

static void write_receipt(struct run *run, unsigned int slot)
{
	const struct client *client = run->client;
	const uint32_t offset = run->written_stripe * STRIPE_SIZE + STRIPE_WORDS * TXMEM_WORD_SIZE +
				(client->number * JOBS + slot) * TXMEM_LINE_SIZE;

	_Static_assert(STRIPE_WORDS * TXMEM_WORD_SIZE + CLIENTS * JOBS * TXMEM_LINE_SIZE <=
		       STRIPE_SIZE - UNUSED_BYTES, "the receipts fit in a stripe");
	store(run, offset, TXMEM_WORD_SIZE, serial_of(client->journal, run->attempt));
	publish(&run->attempt->receipt, offset);
}

static int body(struct txm_tx *tx, void *arg)
{
	const struct transaction *transaction = arg;
	struct client *client = transaction->client;
	struct journal *journal = client->journal;
	const uint32_t limit = client->round->shape.accesses;
	struct run run = {
		.tx = tx,
		.client = client,
		.attempt = &journal->attempts[journal->nr_attempts],
		.random = transaction->seed,
		.digest = ~transaction->seed,
		.written_stripe = -1,
	};
	const enum kind kind = kind_of(&run.random);

	if (journal->nr_accesses >= limit || journal->nr_attempts >= limit) {
		publish(&journal->full, true);
		return JOURNAL_FULL;
	}
	*run.attempt = (struct attempt){
		.snapshot = txm_snapshot(tx),
		.start = transaction->start,
		.first = journal->nr_accesses,
		.client = client->number,
	};
	publish(&journal->nr_attempts, journal->nr_attempts + 1);
	publish(&journal->latest[transaction->slot], run.attempt);

	run.stripe = below(&run.random, 2) ? -1 : (int)below(&run.random, STRIPES);
	if (!below(&run.random, client->round->large_odds))
		run_large(&run, kind);
	else if (kind == READ_ONLY && !below(&run.random, SLOW_ODDS))
		run_slowly(&run);
	else if (!below(&run.random, RANGE_ODDS))
		run_ranges(&run, kind);
	else
		run_small(&run, kind);
	if (run.written_stripe >= 0)
		write_receipt(&run, transaction->slot);
	return kind == CANCEL ? CANCELLED : 0;
}

static struct txm_job *begin(struct client *client, unsigned int slot)
{
	client->transactions[slot] = (struct transaction){
		.client = client,
		.slot = slot,
		.seed = next_random(&client->random),
		.start = __atomic_load_n(&client->round->clock, __ATOMIC_SEQ_CST),
	};
	client->jobs[slot] = (struct txm_job){ .body = body, .arg = &client->transactions[slot] };
	return &client->jobs[slot];
}

static void end(struct client *client, const struct txm_job *job)
{
	struct attempt *attempt = client->journal->latest[job - client->jobs];

	if (job->result == CANCELLED || job->result == JOURNAL_FULL)
		return;
	if (job->result)
		violation(client->round, "a transaction failed: %s", txm_strerror(job->result));
	if (attempt->receipt ? !job->commit_id : job->commit_id != attempt->snapshot)
		violation(client->round, "an attempt at snapshot %" PRIu64 " was given ID %" PRIu64,
			  attempt->snapshot, job->commit_id);
	if (attempt->receipt)
		publish(&attempt->id, job->commit_id);
	publish(&attempt->end, tick(client->round));
}

static void run_plainly(struct client *client, unsigned int count)
{
	while (count--) {
		struct txm_job *job = begin(client, 0);
		struct txm_options *options = TXM_OPTIONS(.commit_id = &job->commit_id);
		uint64_t seed = client->transactions[0].seed;

		if (kind_of(&seed) == READ_ONLY && count % 2)
			options->flags = TXM_READ_ONLY;
		job->result = txm_run(client->round->region, options, body, job->arg);
		end(client, job);
	}
}

static void run_batch(struct client *client, unsigned int count)
{
	unsigned int i;

	for (i = 0; i < count; i++)
		begin(client, i);
	REQUIRE(!txm_batch(client->round->region, client->jobs, count));
	for (i = 0; i < count; i++)
		end(client, &client->jobs[i]);
}

/* Keeps the ring full, and reaps as few as one job at a time. */
static void run_ring(struct client *client, unsigned int count)
{
	unsigned int submitted = 0, reaped = 0;
	struct txm_job *jobs[JOBS];
	int i, done;

	if (!client->ring)
		REQUIRE(!txm_ring_open(client->round->region, TXM_RING_CONFIG(.slots = JOBS),
				       &client->ring));
	while (reaped < count) {
		for (; submitted < count && submitted - reaped < JOBS; submitted++)
			REQUIRE(!txm_ring_submit(client->ring, begin(client, submitted % JOBS)));
		done = txm_ring_reap(client->ring, jobs, 1 + below(&client->random, JOBS), JOBS);
		REQUIRE(done > 0);
		for (i = 0; i < done; i++, reaped++)
			end(client, jobs[i]);
	}
}

void client_run(struct round *round, unsigned int number, uint64_t seed)
{
	struct client client = {
		.round = round,
		.journal = &round->journals[number],
		.number = number,
		.base = txm_root(round->region),
		.random = seed,
	};
	const uint64_t signals = client.journal->signals;

	if (is_embedded())
		publish(&client.journal->presence, own_presence(round->region));
	__atomic_add_fetch(&round->started, 1, __ATOMIC_RELAXED);
	await_count(&round->started, CLIENTS);
	if (number % 2)
		hail_signals(10000 / scaled(10));
	while (!client.journal->full) {
		const uint32_t way = below(&client.random, 8);
		const uint32_t count = 1 + below(&client.random, JOBS);

		if (__atomic_load_n(&client.journal->doomed, __ATOMIC_RELAXED))
			die_with_lock(round->region, client.random);
		if (way < 4)
			run_plainly(&client, 2 * count);
		else if (way < 7)
			run_batch(&client, count);
		else
			run_ring(&client, 3 * count);
		client.journal->signals = signals + hail_count();
	}
	for (;;)
		pause();
}
