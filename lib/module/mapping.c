// SPDX-License-Identifier: MIT
/* Mapping a region of the module. */
#include "context.h"

#include <sys/mman.h>
#include <unistd.h>

/* A process that cannot map the largest size takes this part of what it can. */
#define ROOM_DIVISOR	4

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
	const uint64_t base = region->config.base;
	const bool direct = region->writable && region->config.flags & TXMEM_REGION_WEAK;
	void *addr;

	unmap_data(region);
	if (size > SIZE_MAX / 2 || base > SIZE_MAX - size)
		return -EOVERFLOW;
	region->mapped = (size_t)size;
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	addr = mmap((void *)(uintptr_t)base, region->mapped, PROT_READ | (direct ? PROT_WRITE : 0),
		    MAP_SHARED | (base ? MAP_FIXED_NOREPLACE : 0), txm_file_fd(region->file),
		    TXMEM_MMAP_DATA);
	if (addr == MAP_FAILED)
		return errno == EEXIST ? -EADDRINUSE : txm_mmap_error();
	region->base = addr;
	region->stamps = map_part(region, stamps_size(region), TXMEM_MMAP_STAMPS);
	return region->stamps ? 0 : txm_mmap_error();
}

/* A part of @size in whole pages, but no less than the region has now. */
static uint64_t part_of(const struct txm_region *region, uint64_t size, unsigned int divisor)
{
	const uint64_t page = (uint64_t)getpagesize();

	return MAX(size / divisor / page * page, region->config.size);
}

/*
 * All of the largest size is mapped now, so that growth moves nothing. A process with 32 bits,
 * RLIMIT_AS or mlockall() may have no room for that, and makes do with less.
 */
static int map_most(struct txm_region *region)
{
	uint64_t size = region->config.max_size;
	int err = map_data(region, size);

	if (!err || err == -EADDRINUSE)
		return err;
	while (err && size > region->config.size) {
		size = part_of(region, size, 2);
		err = map_data(region, size);
	}
	return err ?: map_data(region, part_of(region, size, ROOM_DIVISOR));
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
	return map_most(region);
}

void txm_module_detach(struct txm_region *region)
{
	txm_contexts_close(region);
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
