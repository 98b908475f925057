// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "mappings.h"
#include "peer.h"

#define PAGE		4096

/* So many absent pages in a row end the part of a mapping that is in use. */
#define HOLE_PAGES	64

static bool has(const struct mappings *mappings, const char *start)
{
	for (size_t i = 0; mappings && i < mappings->count; i++)
		if (mappings->list[i].start == start)
			return true;
	return false;
}

void find_mappings(struct mappings *found, const struct mappings *old)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	char line[512], *rest;

	if (!maps)
		die("/proc/self/maps: %m");
	found->count = 0;
	while (fgets(line, sizeof(line), maps)) {
		const uintptr_t address = strtoull(line, &rest, 16);
		const size_t size = strtoull(rest + 1, &rest, 16) - address;
		char *start = (char *)address; /* NOLINT(performance-no-int-to-ptr) */

		if (rest[4] != 's' || has(old, start))
			continue;
		if (found->count == MAX_MAPPINGS)
			die("more than %d shared mappings", MAX_MAPPINGS);
		found->list[found->count++] = (struct mapping){ start, size, rest[2] == 'w' };
	}
	(void)fclose(maps);
}

static void touch_used_part(const struct mapping *mapping)
{
	unsigned char present;

	for (size_t at = 0, hole = 0; at < mapping->size && hole < HOLE_PAGES; at += PAGE) {
		hole = !mincore(mapping->start + at, PAGE, &present) && present & 1 ? 0 : hole + 1;
		if (!hole)
			madvise(mapping->start + at, PAGE, MADV_POPULATE_WRITE);
	}
}

void touch_mappings(const struct mappings *mappings)
{
	for (const struct mapping *m = mappings->list; m < mappings->list + mappings->count; m++) {
		if (m->writable)
			touch_used_part(m);
		else
			madvise(m->start, m->size, MADV_POPULATE_READ);
	}
}
