/* SPDX-License-Identifier: GPL-2.0 */
/* A region whose words and stamps are each in one piece, as only the module's are not. */
#ifndef NATIVE_FLAT_H
#define NATIVE_FLAT_H

#include <stdlib.h>

#include "core/core.h"

/* The core has its size. */
static inline void flat_map(struct txmem_core *core, u64 *words, u64 *stamps)
{
	const u64 nr_pages = core->size / PAGE_SIZE;
	u64 i;

	core->map = malloc(sizeof(*core->map) + nr_pages * sizeof(struct txmem_page));
	if (!core->map)
		abort();
	core->map->room = nr_pages;
	for (i = 0; i < nr_pages; i++) {
		core->map->pages[i].words = words + i * PAGE_SIZE / TXMEM_WORD_SIZE;
		core->map->pages[i].stamps = stamps + i * TXMEM_PAGE_LINES;
	}
}

static inline u64 *flat_words(const struct txmem_core *core)
{
	return core->map->pages->words;
}

static inline u64 *flat_stamps(const struct txmem_core *core)
{
	return core->map->pages->stamps;
}

static inline void flat_alloc(struct txmem_core *core)
{
	flat_map(core, calloc(1, core->size), calloc(core->size / TXMEM_LINE_SIZE, sizeof(u64)));
}

static inline void flat_free(struct txmem_core *core)
{
	free(flat_words(core));
	free(flat_stamps(core));
	free(core->map);
}

#endif
