// SPDX-License-Identifier: MIT
/* Mapping a region of the module. */
#include "../base/presence.h"
#include "../base/room.h"
#include "context.h"

#include <sys/mman.h>

static size_t stamps_size(const struct txm_region *region)
{
	return region->mapped / TXMEM_LINE_SIZE * sizeof(uint64_t);
}

static size_t history_size(const struct txm_region *region)
{
	return region->config.units * txm_history_stride(region);
}

static const void *map_part(const struct txm_region *region, size_t size, off_t offset)
{
	return txm_map_file(region->file, size, PROT_READ, 0, offset);
}

static void unmap_data(struct txm_region *region)
{
	if (region->stamps)
		munmap((void *)region->stamps, stamps_size(region));
	if (region->base)
		munmap((void *)region->base, region->mapped);
	region->stamps = NULL;
	region->base = NULL;
}

/* Maps the first @size bytes and their stamps, in place of any earlier mapping. */
static int map_data(struct txm_region *region, uint64_t size)
{
	int err;

	unmap_data(region);
	err = txm_map_base(region, size, TXMEM_MMAP_DATA, mmap);
	if (err)
		return err;
	region->stamps = map_part(region, stamps_size(region), TXMEM_MMAP_STAMPS);
	return region->stamps ? 0 : txm_mmap_error();
}

int txm_module_attach(struct txm_region *region)
{
	const int fd = txm_file_fd(region->file);
	struct txmem_features features = {};
	const int err = txm_ioctl(fd, TXMEM_IOC_CONFIG, &region->config) ?:
			txm_ioctl(fd, TXMEM_IOC_FEATURES, &features);

	if (err)
		return err == -ENODATA ? -EMEDIUMTYPE : err;
	region->features = features.features;
	/* What its commits name it by, if the module can check that. */
	region->identity = features.features & TXMEM_FEATURE_IDENTITY ? region->file->id.number : 0;
	region->status = map_part(region, sizeof(*region->status), TXMEM_MMAP_STATUS);
	if (!region->status)
		return txm_mmap_error();
	region->ring_size = (size_t)region->status->ring_size;
	if (region->ring_size) {
		region->history = map_part(region, history_size(region), TXMEM_MMAP_HISTORY);
		if (!region->history)
			return txm_mmap_error();
	}
	/* The module needs none. Only holds do, and they say so if there is none to be had. */
	if (region->writable && txm_presence_open(region->file, &region->presence) == -ENOMEM)
		return -ENOMEM;
	return txm_map_most(region, map_data);
}

void txm_module_detach(struct txm_region *region)
{
	txm_contexts_close(region);
	txm_presence_close(region->presence);
	if (region->history)
		munmap((void *)region->history, history_size(region));
	if (region->status)
		munmap((void *)region->status, sizeof(*region->status));
	unmap_data(region);
}

int txm_module_status(const struct txm_region *region, struct txmem_status *status)
{
	const struct txmem_status *page = map_part(region, sizeof(*page), TXMEM_MMAP_STATUS);

	if (!page)
		return txm_mmap_error();
	*status = *page;
	status->retired = load_acquire((const txm_shared64 *)&page->retired);
	munmap((void *)page, sizeof(*page));
	return 0;
}
