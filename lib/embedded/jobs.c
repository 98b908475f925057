// SPDX-License-Identifier: MIT
/* Jobs are committed one by one. A ring is private memory, which a kick drains. */
#include "commit.h"
#include "flag.h"
#include "jobs.h"

struct ring {
	const struct txm_region *region;
	uint32_t slots;
	uint32_t slot_words;
	struct txm_flag flag;
	bool polled;
};

/* A job that would have to wait for long is left to the library, which runs it alone. */
static struct txmem_completion run_job(const struct txm_region *region, const struct txmem_job *job,
				       const struct txmem_word *words)
{
	struct txmem_result result = {};
	const struct txmem_commit_args args = {
		.reads = (uintptr_t)words,
		.writes = (uintptr_t)(words + job->nr_reads),
		.nr_reads = job->nr_reads,
		.nr_writes = job->nr_writes,
		.flags = TXMEM_COMMIT_NOWAIT,
		.result = (uintptr_t)&result,
	};
	const int err = txm_commit_logs(region, 0, &args);

	return (struct txmem_completion){ result.id, err == -ETIMEDOUT ? -EBUSY : err, 0 };
}

int txm_embedded_batch(struct txm_region *region, struct txmem_batch_args *args)
{
	struct txmem_completion *completions = txm_address(args->completions);
	const struct txmem_word *words = txm_address(args->words);
	const struct txmem_job *jobs = txm_address(args->jobs);
	uint32_t i;

	for (i = 0; i < args->nr_jobs; i++) {
		completions[i] = run_job(region, &jobs[i], words);
		words += jobs[i].nr_reads + jobs[i].nr_writes;
	}
	return (int)i;
}

int txm_embedded_ring_open(const struct txm_region *region, const struct txmem_ring_args *args,
			   struct txm_ring_link *link)
{
	struct ring *ring;
	int err;

	if (!region->writable)
		return -EBADF;
	if (args->slots & (args->slots - 1))
		return -EINVAL;
	if (args->slots > TXMEM_MAX_JOBS || args->slot_words > TXMEM_MAX_JOB_WORDS)
		return -E2BIG;
	link->size = sizeof(*link->head) + args->slots * TXMEM_SLOT_SIZE(args->slot_words);
	link->head = calloc(1, link->size);
	ring = calloc(1, sizeof(*ring));
	err = ring && link->head ? txm_flag_open(&ring->flag) : txm_no_memory(NULL);
	if (err) {
		free(link->head);
		free(ring);
		return err;
	}
	ring->region = region;
	ring->slots = args->slots;
	ring->slot_words = args->slot_words;
	link->head->flags = TXMEM_RING_NEEDS_KICK;
	link->file = ring->flag.file;
	link->context = ring;
	return 0;
}

static int show(const struct txm_ring_link *link)
{
	const struct txmem_ring_head *head = link->head;
	struct ring *ring = link->context;

	return txm_flag_set(&ring->flag, ring->polled && head->completed != head->reaped);
}

int txm_embedded_ring_kick(const struct txm_ring_link *link, const struct txmem_kick_args *args)
{
	struct txmem_ring_head *head = link->head;
	struct ring *ring = link->context;

	(void)args;
	for (; head->completed != head->submitted; head->completed++) {
		const size_t at = head->completed % ring->slots * TXMEM_SLOT_SIZE(ring->slot_words);
		struct txmem_slot *slot = (void *)((char *)(head + 1) + at);

		slot->completion = run_job(ring->region, &slot->job, (const void *)(slot + 1));
	}
	/* An edge-triggered poller needs a new edge. */
	return txm_flag_set(&ring->flag, false) ?: show(link);
}

void txm_embedded_ring_reaped(const struct txm_ring_link *link)
{
	((struct ring *)link->context)->polled = true;
	show(link);
}

void txm_embedded_ring_close(const struct txm_ring_link *link)
{
	txm_file_close(link->file);
	free(link->head);
	free(link->context);
}
