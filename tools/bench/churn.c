// SPDX-License-Identifier: MIT
/*
 * The heap's overhead. Objects are allocated, and random ones freed to keep the
 * bytes asked for under a ceiling. The region starts at that ceiling and grows
 * only when an allocation fails, so its final size is what the churn needed:
 * tags, rounding, fragments and the header included.
 */
#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"

#define GROWTH		(16U << 10)
#define TARGET		0.25
#define STEPS_ON_A_CPU	1000

/* Sizes are from 1 << low to 1 << high, with each doubling equally likely. */
struct mix {
	const char *name;
	uint64_t ceiling;
	unsigned int low, high;
	unsigned int late_low, late_high;	/* in the second half */
};

static const struct mix mixes[] = {
	{ "16 B to 256 B", 2 << 20, 4, 8, 4, 8 },
	{ "16 B to 4 KiB", 8 << 20, 4, 12, 4, 12 },
	{ "16 B to 64 KiB", 32 << 20, 4, 16, 4, 16 },
	/* The hard case for a heap that moves nothing: old small objects pin the space. */
	{ "to 512 B, then to 8 KiB", 8 << 20, 4, 9, 4, 13 },
};

struct object {
	const uint64_t *words;
	size_t size;
	uint64_t mark;
};

/* Marks at both ends show up objects that overlap. */
static int allocate(struct txm_tx *tx, void *arg)
{
	struct object *object = arg;

	object->words = txm_alloc(tx, object->size);
	if (!object->words)
		return -ENOMEM;
	txm_store64(tx, object->words, object->mark);
	txm_store64(tx, object->words + object->size / 8 - 1, object->mark);
	return 0;
}

static int release(struct txm_tx *tx, void *arg)
{
	const struct object *object = arg;

	verify(txm_load64(tx, object->words) == object->mark &&
	       txm_load64(tx, object->words + object->size / 8 - 1) == object->mark,
	       "an object was overwritten");
	return txm_free(tx, object->words);
}

static size_t pick_size(const struct mix *mix, bool late, uint64_t random)
{
	const unsigned int low = late ? mix->late_low : mix->low;
	const unsigned int high = late ? mix->late_high : mix->high;
	const size_t least = (size_t)1 << (low + random % (high - low));

	return least + (random >> 32) % least;
}

/* Space that is spread over the arenas of several CPUs counts too. */
static void move_to_next_cpu(const cpu_set_t *allowed)
{
	int cpu = sched_getcpu();
	cpu_set_t one;

	do
		cpu = (cpu + 1) % CPU_SETSIZE;
	while (!CPU_ISSET(cpu, allowed));
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	must(sched_setaffinity(0, sizeof(one), &one) ? -errno : 0, "move to another CPU");
}

static bool churn(const struct mix *mix, uint64_t steps, const cpu_set_t *allowed)
{
	struct object *objects = private_memory((mix->ceiling >> mix->low) * sizeof(*objects));
	uint64_t step, live = 0, count = 0, calls = steps, elapsed;
	struct txm_heap_report report;
	struct txm_region *region;
	double overhead;
	int err;

	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.size = mix->ceiling, .max_size = 4 * mix->ceiling),
		      &region), "make a region");
	elapsed = now_ns();
	for (step = 0; step < steps; step++) {
		struct object object = { .mark = scramble(step) };

		object.size = pick_size(mix, step >= steps / 2, object.mark);
		if (step % STEPS_ON_A_CPU == 0)
			move_to_next_cpu(allowed);
		while (count && live + object.size > mix->ceiling) {
			struct object *victim = &objects[scramble(calls++) % count];

			must(txm_atomically(region, release, victim), "free");
			live -= victim->size;
			*victim = objects[--count];
		}
		while ((err = txm_atomically(region, allocate, &object)) == -ENOMEM)
			must(txm_grow(region, txm_size(region) + GROWTH), "grow the region");
		must(err, "allocate");
		objects[count++] = object;
		live += object.size;
	}
	elapsed = now_ns() - elapsed;

	report = checked_heap(region);
	verify(report.objects == count && report.used >= live, "the heap has other objects");
	verify(calls > steps + steps / 2, "too few steps to fill the heap and reuse it");
	overhead = (double)report.size / (double)mix->ceiling - 1;
	printf("%-24s %9" PRIu64 " %9" PRIu64 " %8.1f%% %8" PRIu64 "\n", mix->name,
	       mix->ceiling >> 10, report.size >> 10, 100 * overhead, elapsed / (calls ?: 1));
	txm_close(region);
	free(objects);
	return overhead < TARGET || mix->late_high != mix->high;
}

void measure_churn(uint64_t steps)
{
	bool within = true;
	cpu_set_t allowed;
	size_t i;

	must(sched_getaffinity(0, sizeof(allowed), &allowed) ? -errno : 0, "list the CPUs");
	printf("%-24s %9s %9s %9s %8s\n", "sizes", "live KiB", "heap KiB", "overhead", "ns/call");
	for (i = 0; i < ARRAY_SIZE(mixes); i++)
		within &= churn(&mixes[i], steps, &allowed);
	verify(within, "an overhead is 25% or more");
}
