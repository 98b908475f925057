/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_MMAP_H
#define TXMEM_MMAP_H

#include "region.h"

int txmem_region_mmap(struct txmem_region *region, struct vm_area_struct *vma);

int txmem_vma_setup(struct vm_area_struct *vma, u64 start, u64 size,
		    const struct vm_operations_struct *ops, void *owner);
vm_fault_t txmem_vma_supply(struct vm_fault *vmf, struct page *page);

#endif
