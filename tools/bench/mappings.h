/* SPDX-License-Identifier: MIT */
/* Faulting in a store's shared memory, or a new process would spend its run on that. */
#ifndef BENCH_MAPPINGS_H
#define BENCH_MAPPINGS_H

#include <stdbool.h>
#include <stddef.h>

#define MAX_MAPPINGS	64

struct mapping {
	char *start;
	size_t size;
	bool writable;
};

struct mappings {
	size_t count;
	struct mapping list[MAX_MAPPINGS];
};

/* The shared mappings of this process, except those in @old, which may be NULL. */
void find_mappings(struct mappings *found, const struct mappings *old);
void touch_mappings(const struct mappings *mappings);

#endif
