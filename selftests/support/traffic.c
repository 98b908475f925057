// SPDX-License-Identifier: GPL-2.0
#include "traffic.h"

/* Words on all units, and reads of a page: together more than a submitter runs itself. */
#define BALLAST	1024
#define REREADS	50
#define JOBS	8

static uint64_t ballast_offset(unsigned int i)
{
	return LEDGER_SIZE + i % 8 * PAGE + i / 8 * TXMEM_WORD_SIZE;
}

static int heavy_transfer(struct txm_tx *tx, void *seed)
{
	char page[TXMEM_SPAN_BLOCK];
	unsigned int i;

	for (i = 0; i < REREADS; i++)
		txm_read(tx, word_at(txm_region_of(tx), LEDGER_SIZE), page, sizeof(page));
	for (i = 0; i < BALLAST; i++)
		put(tx, ballast_offset(i), (uintptr_t)seed);
	return ledger_transfer(tx, seed);
}

static int audit(struct txm_tx *tx, void *arg)
{
	unsigned int i;

	for (i = 1; i < BALLAST; i++)
		REQUIRE(get(tx, ballast_offset(i)) == get(tx, ballast_offset(0)));
	return ledger_audit(tx, arg);
}

struct txm_region *traffic_region(uint32_t dispatch)
{
	return anonymous_region(TXM_CONFIG(.size = 2 * TRAFFIC_SIZE, .root_size = 2 * TRAFFIC_SIZE,
					   .max_size = 4 * MiB, .units = UNITS(2), .stripe = PAGE,
					   .dispatch = dispatch));
}

void traffic_round(struct txm_region *region)
{
	struct txm_job jobs[2 * JOBS];
	uint64_t seed = now_ns();
	struct txm_ring *ring;
	unsigned int i;

	for (i = 0; i < 2 * JOBS; i++)
		jobs[i] = (struct txm_job){ ledger_transfer, AT(seed++), .result = 1 };
	REQUIRE(!txm_atomically(region, ledger_transfer, AT(seed++)));
	REQUIRE(!txm_atomically(region, heavy_transfer, AT(seed++)));
	REQUIRE(!txm_batch(region, jobs, JOBS));

	REQUIRE(!txm_ring_open(region, TXM_RING_CONFIG(.slots = JOBS), &ring));
	for (i = JOBS; i < 2 * JOBS; i++)
		REQUIRE(!txm_ring_submit(ring, &jobs[i]));
	txm_ring_close(ring);
	for (i = 0; i < 2 * JOBS; i++)
		REQUIRE(!jobs[i].result);
}

void traffic_audit(struct txm_region *region)
{
	REQUIRE(!txm_atomically(region, audit, NULL));
}

static void (*preparation)(void);

static int run_rounds(void *arg)
{
	struct traffic *traffic = arg;

	if (preparation)
		preparation();
	become_nobody();
	for (; !traffic->stop; traffic->rounds++)
		traffic_round(traffic->region);
	return 0;
}

struct traffic *traffic_start(struct txm_region *region, void (*prepare)(void))
{
	struct traffic *traffic = shared_memory(sizeof(*traffic));

	traffic->region = region;
	preparation = prepare;
	traffic->pid = spawn(run_rounds, traffic);
	await_count(&traffic->rounds, 1);
	return traffic;
}

void traffic_await(struct traffic *traffic)
{
	await_count(&traffic->rounds, traffic->rounds + 2);
}

void traffic_stop(struct traffic *traffic)
{
	traffic->stop = true;
	REQUIRE(reap(traffic->pid) == 0);
	traffic_audit(traffic->region);
}

void traffic_until_idle(struct txm_region *region)
{
	const uint64_t end = txm_deadline(60000);

	for (;; sleep_us(1000)) {
		const struct txmem_stats stats = stats_of(region);

		if (stats.issued == stats.retired &&
		    !(stats.contexts | stats.rings | stats.contenders | stats.watchers))
			return;
		REQUIRE(now_ns() < end);
	}
}
