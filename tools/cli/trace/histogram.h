/* SPDX-License-Identifier: MIT */
/* Percentiles in bounded memory: exact below 64, and above that at most 1/32 too high. */
#ifndef HISTOGRAM_H
#define HISTOGRAM_H

#include "../cli.h"

#define HISTOGRAM_BITS	5

/* Zeroed, it is empty. */
struct histogram {
	uint64_t count;
	uint64_t max;
	uint64_t *rows[64 - HISTOGRAM_BITS + 1];	/* one for each power of two that occurs */
};

void histogram_add(struct histogram *histogram, uint64_t value);
/* The least value that @percent of all do not exceed. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned int percent);

#endif
