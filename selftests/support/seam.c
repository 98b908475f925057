// SPDX-License-Identifier: GPL-2.0
#include "../../lib/engine/engine.h"

#include <sys/mman.h>
#include <unistd.h>

#include "bare.h"
#include "seam.h"

static struct txm_engine genuine;
static void (*commit_spy)(const struct txmem_commit_args *args);
static void (*growth_spy)(void);

int try_commit(struct txm_region *region, const struct txmem_word *writes, uint32_t nr_writes,
	       int priority)
{
	struct txmem_commit_args args = {
		.writes = (uintptr_t)writes,
		.nr_writes = nr_writes,
		.flags = TXMEM_COMMIT_NOWAIT,
		.who.priority = priority,
	};
	int err;

	do {
		err = region->engine->commit(region, &(struct txm_party){}, &args);
	} while (err == -ETIMEDOUT);
	return err;
}

int try_poke(struct txm_region *region, uint64_t offset, uint64_t value)
{
	return try_commit(region, &(struct txmem_word){ offset, value }, 1, 0);
}

static struct txm_party *new_party(void)
{
	struct txm_party *party = calloc(1, sizeof(*party));

	REQUIRE(party);
	return party;
}

struct txm_party *seam_contend(struct txm_region *region, uint64_t offset)
{
	const struct txmem_word read = { offset, peek(region, offset) };
	struct txm_party *party = new_party();

	REQUIRE(!region->engine->announce(region, party, &read, 1));
	seam_begin_again(region, party);
	return party;
}

void seam_begin_again(struct txm_region *region, struct txm_party *party)
{
	const struct txmem_attempt_args args = { .flags = is_embedded() ? TXMEM_BEGIN_CLAIM : 0 };

	REQUIRE(!region->engine->begin(region, party, &args));
}

void seam_beat(struct txm_region *region, struct txm_party *party)
{
	region->engine->beat(party);
}

void seam_end(struct txm_region *region, struct txm_party *party)
{
	region->engine->end(party, &(struct txmem_attempt_args){});
	free(party);
}

struct txm_party *seam_listen(struct txm_region *region, int *fd)
{
	struct txm_party *party = new_party();

	*fd = region->engine->listen(region, party);
	REQUIRE(*fd >= 0);
	return party;
}

int seam_watch(struct txm_region *region, struct txm_party *party, struct txmem_word read)
{
	const struct txmem_watch_args args = { .reads = (uintptr_t)&read, .nr_reads = 1 };

	return region->engine->watch(region, party, &args);
}

void seam_batch(struct txm_region *region, const struct txmem_job *jobs, uint32_t count,
		const struct txmem_word *words, struct txmem_completion *completions)
{
	struct txmem_batch_args args = {
		.jobs = (uintptr_t)jobs,
		.words = (uintptr_t)words,
		.completions = (uintptr_t)completions,
		.nr_jobs = count,
	};
	uint32_t i;

	for (i = 0; i < count; i++)
		args.nr_words += jobs[i].nr_reads + jobs[i].nr_writes;
	REQUIRE(region->engine->batch(region, &args) == (int)count);
}

void seam_ring(struct txm_region *region, const struct txmem_job *jobs, uint32_t count,
	       const struct txmem_word *words, struct txmem_completion *completions)
{
	const struct txmem_kick_args kick = { TXMEM_KICK_WAIT, count };
	struct txmem_ring_args args = { .slots = 1, .node = -1 };
	struct txm_ring_link link = {};
	struct bare_ring ring;
	uint32_t i;

	while (args.slots < count)
		args.slots *= 2;
	for (i = 0; i < count; i++)
		args.slot_words = MAX(args.slot_words, jobs[i].nr_reads + jobs[i].nr_writes);
	REQUIRE(!region->engine->ring_open(region, &args, &link));
	ring = (struct bare_ring){ -1, args.slots, args.slot_words, link.head };
	for (i = 0; i < count; words += jobs[i].nr_reads + jobs[i].nr_writes, i++)
		bare_ring_push(&ring, jobs[i], words);
	REQUIRE(!region->engine->ring_kick(&link, &kick) && ring.head->completed == count);
	for (i = 0; i < count; i++)
		completions[i] = bare_ring_slot(&ring, i)->completion;
	region->engine->ring_close(&link);
}

static int spied_commit(const struct txm_region *region, struct txm_party *party,
			struct txmem_commit_args *args)
{
	if (commit_spy && args->nr_writes)
		commit_spy(args);
	return genuine.commit(region, party, args);
}

static int spied_control(const struct txm_region *region, enum txm_control request, void *arg)
{
	if (growth_spy && request == TXM_CONTROL_GROW)
		growth_spy();
	return genuine.control(region, request, arg);
}

/* Changes the table itself, so that no handle can escape and leave a test with nothing to see. */
static void tap_engine(void)
{
	struct txm_engine *table = (void *)(is_embedded() ? &txm_embedded_engine :
							    &txm_module_engine);
	const size_t slack = (uintptr_t)table % getpagesize();

	if (genuine.commit)
		return;
	genuine = *table;
	REQUIRE(!mprotect((char *)table - slack, slack + sizeof(*table), PROT_READ | PROT_WRITE));
	((volatile struct txm_engine *)table)->commit = spied_commit;
	((volatile struct txm_engine *)table)->control = spied_control;
}

void spy_on_commits(void (*spy)(const struct txmem_commit_args *args))
{
	commit_spy = spy;
	tap_engine();
}

void spy_on_growth(void (*spy)(void))
{
	growth_spy = spy;
	tap_engine();
}
