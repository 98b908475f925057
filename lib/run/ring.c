// SPDX-License-Identifier: MIT
/* Asynchronous commits through a ring that the engine drains. */
#include "../base/process.h"
#include "../base/race.h"
#include "job.h"

#define DEFAULT_SLOTS		512
#define DEFAULT_SLOT_WORDS	29	/* with its header, 512 bytes */

/* Pauses for a worker that is at it, before sleeping in the kernel. */
#define REAP_SPINS		200

/* A job that has been submitted and not reaped. */
struct entry {
	struct txm_job *job;
	bool queued;		/* in the kernel's ring, rather than finished at once */
};

struct txm_ring {
	struct txm_region *region;
	const struct txm_engine *engine;	/* an empty ring may be closed after its region */
	uint64_t generation;
	struct txm_ring_link link;
	uint32_t slots;
	uint32_t slot_words;

	/* Jobs in the kernel's ring: filled in, made known to a worker, and seen complete. */
	uint32_t submitted;
	uint32_t flushed;
	uint32_t reaped;

	bool polled;		/* the caller has asked for the fd */
	bool announced;		/* pollers know of the job at the front */

	uint32_t first;
	uint32_t last;
	struct entry entries[];
};

static struct txmem_slot *slot_at(const struct txm_ring *ring, uint32_t n)
{
	return (void *)((char *)(ring->link.head + 1) +
			(n & (ring->slots - 1)) * TXMEM_SLOT_SIZE(ring->slot_words));
}

static struct entry *entry_at(struct txm_ring *ring, uint32_t n)
{
	return &ring->entries[n & (ring->slots - 1)];
}

static int kick(const struct txm_ring *ring, const struct txmem_kick_args *args)
{
	return ring->engine->ring_kick(&ring->link, args);
}

int txm_ring_open(struct txm_region *region, const struct txm_ring_config *config,
		  struct txm_ring **out)
{
	struct txmem_ring_args args = { .node = -1 };
	struct txm_ring_config copy;
	struct txm_ring_link link;
	struct txm_ring *ring;
	int err;

	if (!region || !out)
		return -EINVAL;
	*out = NULL;
	err = txm_copy_sized(&copy, sizeof(copy), sizeof(copy), config);
	if (err)
		return err;
	args.slots = copy.slots ?: DEFAULT_SLOTS;
	args.slot_words = copy.slot_words ?: DEFAULT_SLOT_WORDS;
	if (!txm_generation())
		return txm_generation_error();
	err = region->engine->ring_open(region, &args, &link);
	if (err)
		return err;

	ring = calloc(1, sizeof(*ring) + args.slots * sizeof(*ring->entries));
	if (!ring) {
		region->engine->ring_close(&link);
		return txm_no_memory(NULL);
	}
	ring->region = region;
	ring->engine = region->engine;
	ring->generation = txm_generation();
	ring->link = link;
	ring->slots = args.slots;
	ring->slot_words = args.slot_words;
	*out = ring;
	return 0;
}

/* A child has the handle but not the mapping. */
static int enter(const struct txm_ring *ring)
{
	return ring && ring->generation == txm_generation() ? txm_jobs_enter() : -EINVAL;
}

static bool front_is_finished(struct txm_ring *ring)
{
	return ring->first != ring->last && !entry_at(ring, ring->first)->queued;
}

/* The kernel never saw a job that finished at once, so one fewer reaped stands for it. */
static void publish_reaped(struct txm_ring *ring)
{
	store_relaxed(&ring->link.head->reaped, ring->reaped - front_is_finished(ring));
	if (ring->polled)
		ring->engine->ring_reaped(&ring->link);
}

static int flush(struct txm_ring *ring)
{
	const struct txmem_kick_args args = {};

	/* epoll looks again only after a wake-up. */
	if (ring->polled && !ring->announced && front_is_finished(ring)) {
		ring->announced = true;
		ring->flushed = ring->submitted;
		return kick(ring, &args);
	}
	if (ring->flushed == ring->submitted)
		return 0;
	ring->flushed = ring->submitted;
	/* Pairs with the worker's barrier between setting the flag and its last look. */
	full_barrier();
	if (!(load_relaxed(&ring->link.head->flags) & TXMEM_RING_NEEDS_KICK))
		return 0;
	return kick(ring, &args);
}

int txm_ring_flush(struct txm_ring *ring)
{
	return enter(ring) ?: flush(ring);
}

int txm_ring_submit(struct txm_ring *ring, struct txm_job *job)
{
	struct txmem_slot *slot;
	int err = job ? enter(ring) ?: txm_check_replaced(ring->region) : -EINVAL;
	bool queued;

	if (err)
		return err;
	if (ring->last - ring->first == ring->slots)
		return -EBUSY;
	slot = slot_at(ring, ring->submitted);
	queued = txm_job_start(&txm_self->tx, ring->region, job, &slot->job,
			       (struct txmem_word *)(slot + 1), ring->slot_words);
	*entry_at(ring, ring->last++) = (struct entry){ job, queued };
	if (queued) {
		txm_race_release(&txm_commits);
		store_release(&ring->link.head->submitted, ++ring->submitted);
		/* The job is in the ring in any case; reaping it would meet the error again. */
		if (ring->submitted - ring->flushed > ring->slots / 4)
			flush(ring);
	} else {
		publish_reaped(ring);
	}
	return 0;
}

/* Waits until the kernel has completed those among the first @count entries that it has. */
static int await(struct txm_ring *ring, uint32_t count)
{
	struct txmem_kick_args args = { .flags = TXMEM_KICK_WAIT, .until = ring->reaped };
	uint32_t i, seen = ring->reaped;
	int spins = REAP_SPINS;

	for (i = 0; i < count; i++)
		args.until += entry_at(ring, ring->first + i)->queued;
	for (;;) {
		uint32_t completed = load_acquire(&ring->link.head->completed);

		if ((int32_t)(completed - args.until) >= 0)
			return 0;
		if (completed != seen)
			spins = REAP_SPINS;
		seen = completed;
		if (!spins-- || load_relaxed(&ring->link.head->flags) & TXMEM_RING_NEEDS_KICK)
			break;
		cpu_relax();
	}
	ring->flushed = ring->submitted;
	return kick(ring, &args);
}

int txm_ring_reap(struct txm_ring *ring, struct txm_job **jobs, unsigned int min, unsigned int max)
{
	int err = min > max || (max && !jobs) ? -EINVAL : enter(ring);
	uint32_t completed, count = 0;

	if (!err)
		err = await(ring, MIN(min, ring->last - ring->first));
	if (err)
		return err;

	completed = load_acquire(&ring->link.head->completed);
	while (count < max && ring->first != ring->last) {
		const struct entry entry = *entry_at(ring, ring->first);

		if (entry.queued && ring->reaped == completed)
			break;
		if (entry.queued)
			txm_job_complete(ring->region, entry.job,
					 &slot_at(ring, ring->reaped++)->completion);
		ring->first++;
		ring->announced = false;
		jobs[count++] = entry.job;
	}
	publish_reaped(ring);
	/* A caller that only ever polls must still get somewhere. */
	if (!count)
		err = flush(ring);
	return err ?: (int)count;
}

int txm_ring_fd(struct txm_ring *ring)
{
	ring->polled = true;
	if (ring->generation == txm_generation())
		publish_reaped(ring);
	return txm_file_fd(ring->link.file);
}

void txm_ring_close(struct txm_ring *ring)
{
	struct txm_job *jobs[64];

	if (!ring)
		return;
	while (txm_ring_reap(ring, jobs, 64, 64) > 0)
		;
	if (ring->generation != txm_generation())
		ring->link.head = NULL;
	ring->engine->ring_close(&ring->link);
	free(ring);
}
