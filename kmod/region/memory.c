// SPDX-License-Identifier: GPL-2.0
/*
 * A region's pages: placement, charging and growth.
 *
 * A grower may lose its CPU for any time, so it holds nothing that another needs. It
 * gets all of its pages first. It then adds them in bounded steps, and gives back
 * those for which another grower was quicker.
 */
#include "core/log.h"
#include "memory.h"
#include "mount.h"
#include "worker.h"

/* Entries of the map that are written under the lock at a time. */
#define STEP_PAGES	512UL

static unsigned long present_pages(const struct txmem_region *region)
{
	return txmem_size(&region->core) / PAGE_SIZE;
}

static size_t history_size(const struct txmem_region *region)
{
	return region->core.nr_units * region->core.history_stride;
}

static unsigned long plain_pages(unsigned long nr_pages)
{
	return nr_pages + DIV_ROUND_UP(nr_pages, TXMEM_STAMP_GROUP) + 1;
}

/*
 * What counts against the mount's size: data, stamps, the status page, and history that was
 * asked for. A mount that is sized for a program which knows of no history must still fit it.
 */
static unsigned long charge_for(const struct txmem_region *region, unsigned long nr_pages)
{
	const bool asked = region->config.history && region->config.history != TXMEM_HISTORY_NONE;

	if (!nr_pages)
		return 0;
	return plain_pages(nr_pages) + (asked ? DIV_ROUND_UP(history_size(region), PAGE_SIZE) : 0);
}

static unsigned long map_room(const struct txmem_region *region)
{
	const struct txmem_map *map;
	unsigned long room;

	rcu_read_lock();
	map = READ_ONCE(region->core.map);
	room = map ? map->room : 0;
	rcu_read_unlock();
	return room;
}

u64 txmem_memory_bytes(const struct txmem_region *region)
{
	return (plain_pages(present_pages(region)) + region->history.nr_pages) * PAGE_SIZE +
	       map_room(region) * sizeof(struct txmem_page);
}

static void put_words(u64 *words)
{
	if (!words)
		return;
	virt_to_folio(words)->mapping = NULL;
	put_page(virt_to_page(words));
}

/* Frees what there is in @pages, which stand for those from @first up to @end. */
static void put_pages(const struct txmem_page *pages, unsigned long first, unsigned long end)
{
	for (; first < end; first++, pages++) {
		put_words(pages->words);
		if (first % TXMEM_STAMP_GROUP == 0)
			put_words(pages->stamps);
		cond_resched();
	}
}

static u64 *get_words(const struct txmem_region *region, unsigned long index)
{
	const int node = txmem_unit_node(txmem_unit_of(&region->core, index * PAGE_SIZE));
	struct page *page = txmem_page_alloc(node, __GFP_ZERO);

	return page ? page_address(page) : NULL;
}

static int get_pages(const struct txmem_region *region, struct txmem_page *pages,
		     unsigned long first, unsigned long end)
{
	for (; first < end; first++, pages++) {
		pages->words = get_words(region, first);
		if (!pages->words)
			return -ENOMEM;
		/* These two name a shared futex. The page is not in the page cache. */
		if (region->config.flags & TXMEM_REGION_WEAK) {
			virt_to_folio(pages->words)->mapping = region->inode->i_mapping;
			virt_to_folio(pages->words)->index = first;
		}
		if (first % TXMEM_STAMP_GROUP)
			continue;
		pages->stamps = get_words(region, first);
		if (!pages->stamps)
			return -ENOMEM;
	}
	return 0;
}

/* A new map has room for twice as much, so that copying it adds little to each page's cost. */
static int make_room(struct txmem_region *region, unsigned long nr_pages)
{
	const unsigned long room = min_t(u64, 2 * nr_pages, region->config.max_size / PAGE_SIZE);
	struct txmem_core *core = &region->core;
	unsigned long copied = 0, count;
	struct txmem_map *map;
	bool done = false;

	if (map_room(region) >= nr_pages)
		return 0;
	map = txmem_alloc(struct_size(map, pages, room), __GFP_ZERO);
	if (!map)
		return -ENOMEM;
	map->room = room;

	while (!done) {
		struct txmem_map *old;

		cond_resched();
		raw_spin_lock(&region->grow_lock);
		old = core->map;
		done = old && old->room >= nr_pages;
		count = done ? 0 : min(present_pages(region) - copied, STEP_PAGES);
		if (count) {
			memcpy(&map->pages[copied], &old->pages[copied],
			       count * sizeof(*map->pages));
			copied += count;
		}
		if (!done && copied == present_pages(region)) {
			/* Pairs with the address dependency of whoever looks a page up. */
			smp_store_release(&core->map, map);
			map = old;
			done = true;
		}
		raw_spin_unlock(&region->grow_lock);
	}
	/* Steps run with preemption off, and other users of a map under RCU. */
	if (map)
		synchronize_rcu();
	txmem_free(map);
	return 0;
}

/* Moves the next few of @pages, as in put_pages(), into the region. Returns their charge. */
static unsigned long move_in(struct txmem_region *region, struct txmem_page *pages,
			     unsigned long first, unsigned long end)
{
	struct txmem_core *core = &region->core;
	unsigned long had, i;
	u64 size;

	raw_spin_lock(&region->grow_lock);
	had = present_pages(region);
	for (i = had; i < min(end, had + STEP_PAGES); i++) {
		struct txmem_page *page = &core->map->pages[i];

		swap(*page, pages[i - first]);
		if (i % TXMEM_STAMP_GROUP)
			page->stamps = page[-1].stamps + TXMEM_PAGE_LINES;
	}
	size = i * PAGE_SIZE;
	/* Pairs with txmem_size(): whoever accepts a new offset finds its page. */
	smp_store_release(&core->size, size);
	/* Pairs with clients' loads: the kernel accepts what they see. */
	smp_store_release(&core->status->size, size);
	i_size_write(region->inode, size);
	inode_set_bytes(region->inode, charge_for(region, i) * PAGE_SIZE);
	raw_spin_unlock(&region->grow_lock);
	return charge_for(region, i) - charge_for(region, had);
}

/* History comes with the region's first pages, and stays as it is. */
static int make_history(struct txmem_region *region)
{
	int err;

	if (region->history.addr)
		return 0;
	err = txmem_area_create(&region->history, history_size(region),
				region->core.history_stride, __GFP_ZERO);
	region->core.history = region->history.addr;
	return err;
}

/* Grows the region to at least @size, or changes nothing. */
int txmem_memory_grow(struct txmem_region *region, u64 size)
{
	const unsigned long first = present_pages(region), end = DIV_ROUND_UP(size, PAGE_SIZE);
	struct txmem_mount *mount = txmem_mount_of(region->inode);
	struct txmem_page *pages = NULL;
	unsigned long unused;
	int err;

	if (size > region->config.max_size)
		return -EFBIG;
	if (end <= first)
		return 0;
	unused = charge_for(region, end) - charge_for(region, first);
	err = txmem_mount_charge(mount, unused);
	if (err)
		return err;

	err = -ENOMEM;
	if (charge_for(region, end) < totalram_pages())
		pages = txmem_alloc((end - first) * sizeof(*pages), __GFP_ZERO);
	if (!pages)
		goto uncharge;
	err = make_history(region) ?: get_pages(region, pages, first, end) ?:
	      make_room(region, end);
	while (!err && present_pages(region) < end) {
		unused -= move_in(region, pages, first, end);
		cond_resched();
	}
	put_pages(pages, first, end);
	txmem_free(pages);
uncharge:
	txmem_mount_uncharge(mount, unused);
	return err;
}

void txmem_memory_free(struct txmem_region *region)
{
	const unsigned long nr_pages = present_pages(region);

	if (nr_pages)
		put_pages(region->core.map->pages, 0, nr_pages);
	txmem_free(region->core.map);
	txmem_area_destroy(&region->history);
	txmem_mount_uncharge(txmem_mount_of(region->inode), charge_for(region, nr_pages));
}
