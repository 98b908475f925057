// SPDX-License-Identifier: GPL-2.0
/*
 * Memory whose size a client chooses. Each @zero is __GFP_ZERO or nothing.
 *
 * kvmalloc() does not suit TXMEM_GFP: it would compact memory for as long as there is
 * hope of one contiguous piece, and vmalloc() does not support the flag.
 */
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "alloc.h"
#include "worker.h"

/* What txmem_alloc() returns if it is not contiguous. */
struct block {
	struct txmem_area area;
	u8 bytes[] ____cacheline_aligned;
};

/* A node that is full or has no memory passes it on to the nearest one. */
struct page *txmem_page_alloc(int node, gfp_t zero)
{
	cond_resched();
	if (fatal_signal_pending(current))
		return NULL;
	return alloc_pages_node(node, TXMEM_GFP | __GFP_HARDWALL | zero, 0);
}

/* With a @unit_size, each commit unit in turn has that many bytes on its node. */
int txmem_area_create(struct txmem_area *area, size_t size, size_t unit_size, gfp_t zero)
{
	const unsigned long nr_pages = DIV_ROUND_UP(size, PAGE_SIZE);
	struct txmem_area new = {
		.pages = kvmalloc_array(nr_pages, sizeof(*new.pages),
					GFP_KERNEL_ACCOUNT | __GFP_NOWARN),
	};

	for (; new.pages && new.nr_pages < nr_pages; new.nr_pages++) {
		const int node = unit_size ? txmem_unit_node(new.nr_pages * PAGE_SIZE / unit_size) :
					     NUMA_NO_NODE;

		new.pages[new.nr_pages] = txmem_page_alloc(node, zero);
		if (!new.pages[new.nr_pages])
			break;
	}
	if (new.nr_pages == nr_pages)
		new.addr = vmap(new.pages, nr_pages, VM_MAP, PAGE_KERNEL);
	if (!new.addr) {
		txmem_area_destroy(&new);
		return -ENOMEM;
	}
	*area = new;
	return 0;
}

void txmem_area_destroy(struct txmem_area *area)
{
	unsigned long i;

	vunmap(area->addr);
	for (i = 0; i < area->nr_pages; i++) {
		put_page(area->pages[i]);
		cond_resched();
	}
	kvfree(area->pages);
}

void *txmem_alloc(size_t size, gfp_t zero)
{
	struct txmem_area area;
	struct block *block;
	void *memory;

	if (size <= PAGE_SIZE)
		return kmalloc(size, TXMEM_GFP | zero);
	memory = kmalloc(size, GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN | zero);
	if (memory || txmem_area_create(&area, sizeof(*block) + size, 0, zero))
		return memory;
	block = area.addr;
	block->area = area;
	return block->bytes;
}

void txmem_free(void *memory)
{
	struct txmem_area area;

	if (!is_vmalloc_addr(memory)) {
		kfree(memory);
		return;
	}
	area = ((struct block *)memory - 1)->area;
	txmem_area_destroy(&area);
}
