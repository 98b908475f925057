/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_ALLOC_H
#define TXMEM_ALLOC_H

#include <linux/mm.h>

/* For pages that a client asks for: charged to it, and an error rather than the OOM killer. */
#define TXMEM_GFP	(GFP_KERNEL_ACCOUNT | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

/* Pages, with one contiguous alias in the kernel. */
struct txmem_area {
	void *addr;
	struct page **pages;
	unsigned long nr_pages;
};

struct page *txmem_page_alloc(int node, gfp_t zero);

int txmem_area_create(struct txmem_area *area, size_t size, size_t unit_size, gfp_t zero);
void txmem_area_destroy(struct txmem_area *area);

void *txmem_alloc(size_t size, gfp_t zero);
void txmem_free(void *memory);

#endif
