// SPDX-License-Identifier: MIT
/* What a step of growth costs in regions of different sizes. */
#include <inttypes.h>
#include <stdio.h>

#include "commands.h"

#define MIB		(1ULL << 20)
#define STEP		(64 << 10)
#define MOST_SPREAD	1.5

/* The mean is of all steps on the way to twice the size and one more, which copies the map. */
static double mean_step(uint64_t size)
{
	const uint64_t steps = size / STEP + 1;
	uint64_t total = 0, worst = 0;
	struct txm_region *region;

	must(txm_open(NULL, O_RDWR, TXM_CONFIG(.size = size, .max_size = 1024 * size), &region),
	     "make a region");
	for (uint64_t i = 1; i <= steps; i++) {
		const uint64_t began = now_ns();
		uint64_t took;

		must(txm_grow(region, size + i * STEP), "grow");
		took = now_ns() - began;
		total += took;
		worst = took > worst ? took : worst;
	}
	txm_close(region);
	printf("%8" PRIu64 " %8" PRIu64 " %8" PRIu64 "\n", (uint64_t)(size / MIB),
	       total / steps / 1000, worst / 1000);
	return (double)total / (double)steps;
}

void measure_growth(void)
{
	double small, large;

	printf("Steps of 64 KiB\n%8s %8s %8s\n", "from MiB", "mean us", "worst us");
	small = mean_step(16 * MIB);
	large = mean_step(512 * MIB);
	printf("A step in the large region costs %.2f of one in the small.\n", large / small);
	verify(large / small <= MOST_SPREAD, "the cost of growth follows the size");
}
