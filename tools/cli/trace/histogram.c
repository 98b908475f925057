// SPDX-License-Identifier: MIT
/* Row 0 counts each value below STEPS; row n > 0 starts at STEPS << (n - 1). */
#include "histogram.h"

#define STEPS	(1ULL << HISTOGRAM_BITS)

void histogram_add(struct histogram *histogram, uint64_t value)
{
	const int row = value < STEPS ? 0 : 64 - __builtin_clzll(value) - HISTOGRAM_BITS;

	if (!histogram->rows[row])
		histogram->rows[row] = allocated(calloc(STEPS, sizeof(uint64_t)));
	histogram->rows[row][(row ? value >> (row - 1) : value) % STEPS]++;
	histogram->count++;
	histogram->max = MAX(histogram->max, value);
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned int percent)
{
	const uint64_t rank = (histogram->count * percent + 99) / 100;
	uint64_t seen = 0, row, step;

	for (row = 0; row < ARRAY_SIZE(histogram->rows); row++) {
		for (step = 0; histogram->rows[row] && step < STEPS; step++) {
			seen += histogram->rows[row][step];
			if (seen < rank)
				continue;
			return MIN(row ? ((STEPS + step + 1) << (row - 1)) - 1 : step,
				   histogram->max);
		}
	}
	return 0;
}
