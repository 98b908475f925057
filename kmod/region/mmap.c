// SPDX-License-Identifier: GPL-2.0
/* Clients' mappings. */
#include <linux/personality.h>

#include "core/log.h"
#include "env/compat.h"
#include "mmap.h"

/* Accepts a shared mapping that lies inside @size bytes from the file offset @start. */
int txmem_vma_setup(struct vm_area_struct *vma, u64 start, u64 size,
		    const struct vm_operations_struct *ops, void *owner)
{
	unsigned long first = vma->vm_pgoff - (start >> PAGE_SHIFT);
	unsigned long nr_pages = DIV_ROUND_UP(size, PAGE_SIZE);

	/* Not VM_SHARED, which a mapping of a read-only file lacks. */
	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;
	if (first >= nr_pages || vma_pages(vma) > nr_pages - first)
		return -ENXIO;
	/* That personality adds the flag to all mappings, unasked. */
	if (vma->vm_flags & VM_EXEC && !(current->personality & READ_IMPLIES_EXEC))
		return -EACCES;
	vm_flags_clear(vma, VM_EXEC | VM_MAYEXEC);
	/* Stretched by mremap(), a writable mapping of the data would reach the stamps. */
	vm_flags_set(vma, VM_DONTEXPAND | VM_DONTDUMP);
	vma->vm_ops = ops;
	vma->vm_private_data = owner;
	return 0;
}

vm_fault_t txmem_vma_supply(struct vm_fault *vmf, struct page *page)
{
	if (!page)
		return VM_FAULT_SIGBUS;
	get_page(page);
	vmf->page = page;
	return 0;
}

/* Only what lies beyond the present size can fail. */
static vm_fault_t region_fault(struct vm_fault *vmf)
{
	struct txmem_core *core = vmf->vma->vm_private_data;
	u64 offset = (u64)vmf->pgoff << PAGE_SHIFT;
	u64 in_stamps = offset - TXMEM_MMAP_STAMPS;
	u64 in_history = offset - TXMEM_MMAP_HISTORY;
	u64 size = txmem_size(core);
	const struct txmem_map *map;
	struct page *page = NULL;

	rcu_read_lock();
	map = READ_ONCE(core->map);
	if (offset < size)
		page = virt_to_page(txmem_page_at(map, offset)->words);
	else if (in_stamps < size / TXMEM_STAMP_GROUP)
		page = virt_to_page(txmem_page_at(map, in_stamps * TXMEM_STAMP_GROUP)->stamps);
	else if (offset == TXMEM_MMAP_STATUS)
		page = virt_to_page(core->status);
	else if (in_history < core->nr_units * core->history_stride)
		page = vmalloc_to_page(core->history + in_history);
	rcu_read_unlock();
	return txmem_vma_supply(vmf, page);
}

static const struct vm_operations_struct region_vm_ops = {
	.fault = region_fault,
};

int txmem_region_mmap(struct txmem_region *region, struct vm_area_struct *vma)
{
	u64 start = TXMEM_MMAP_DATA, size = region->config.max_size;

	if (vma->vm_pgoff >= TXMEM_MMAP_HISTORY >> PAGE_SHIFT) {
		start = TXMEM_MMAP_HISTORY;
		size = region->history.nr_pages * PAGE_SIZE;
	} else if (vma->vm_pgoff >= TXMEM_MMAP_STATUS >> PAGE_SHIFT) {
		start = TXMEM_MMAP_STATUS;
		size = PAGE_SIZE;
	} else if (vma->vm_pgoff >= TXMEM_MMAP_STAMPS >> PAGE_SHIFT) {
		start = TXMEM_MMAP_STAMPS;
		size /= TXMEM_STAMP_GROUP;
	}
	if (start != TXMEM_MMAP_DATA || !(region->config.flags & TXMEM_REGION_WEAK)) {
		if (vma->vm_flags & VM_WRITE)
			return -EACCES;
		vm_flags_clear(vma, VM_MAYWRITE);
	}
	return txmem_vma_setup(vma, start, size, &region_vm_ops, &region->core);
}
