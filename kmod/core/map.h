/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where a region's words and stamps are. A table of pages, unlike one mapping of them
 * all, can be added to. No entry of a log leaves its page.
 *
 * Offsets come from clients. They have been checked, but a CPU may run ahead of the
 * check, so each is masked on its way to an address.
 */
#ifndef TXMEM_CORE_MAP_H
#define TXMEM_CORE_MAP_H

#include <linux/txmem.h>
#include <txmem_env.h>

#define TXMEM_PAGE_LINES	(PAGE_SIZE / TXMEM_LINE_SIZE)
/* This many pages of data share a page of stamps, which the first of them owns. */
#define TXMEM_STAMP_GROUP	(TXMEM_LINE_SIZE / sizeof(u64))

struct txmem_page {
	u64 *words;
	u64 *stamps;
};

/* Pages below the region's size never change. The others are zero. */
struct txmem_map {
	u64 room;
	struct txmem_page pages[];
};

static __always_inline const struct txmem_page *txmem_page_at(const struct txmem_map *map,
							      u64 offset)
{
	return &map->pages[array_index_nospec(offset / PAGE_SIZE, map->room)];
}

static __always_inline u64 *txmem_word_in(const struct txmem_page *page, u64 offset)
{
	return &page->words[offset % PAGE_SIZE / TXMEM_WORD_SIZE];
}

static __always_inline u64 *txmem_stamp_in(const struct txmem_page *page, u64 offset)
{
	return &page->stamps[offset % PAGE_SIZE / TXMEM_LINE_SIZE];
}

static __always_inline u64 txmem_load(const struct txmem_map *map, u64 offset)
{
	return READ_ONCE(*txmem_word_in(txmem_page_at(map, offset), offset));
}

#endif
