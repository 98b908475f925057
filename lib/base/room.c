// SPDX-License-Identifier: MIT
#include "room.h"

#include <sys/mman.h>
#include <unistd.h>

/* A process that cannot map the largest size takes this part of what it can. */
#define ROOM_DIVISOR	4

int txm_map_base(struct txm_region *region, uint64_t size, off_t offset,
		 void *(*map)(void *addr, size_t size, int prot, int flags, int fd, off_t offset))
{
	const uint64_t base = region->config.base;
	const bool direct = region->writable && region->config.flags & TXMEM_REGION_WEAK;
	void *addr;

	if (size > SIZE_MAX / 2 || base > SIZE_MAX - size)
		return -EOVERFLOW;
	region->mapped = (size_t)size;
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	addr = map((void *)(uintptr_t)base, region->mapped, PROT_READ | (direct ? PROT_WRITE : 0),
		   MAP_SHARED | (base ? MAP_FIXED_NOREPLACE : 0), txm_file_fd(region->file),
		   offset);
	if (addr == MAP_FAILED)
		return errno == EEXIST ? -EADDRINUSE : txm_mmap_error();
	region->base = addr;
	/* Before Linux 4.17, the address is only a hint. */
	return base && (uintptr_t)addr != base ? -EADDRINUSE : 0;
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
int txm_map_most(struct txm_region *region, int (*map)(struct txm_region *region, uint64_t size))
{
	uint64_t size = region->config.max_size;
	int err = map(region, size);

	if (!err || err == -EADDRINUSE)
		return err;
	while (err && size > region->config.size) {
		size = part_of(region, size, 2);
		err = map(region, size);
	}
	return err ?: map(region, part_of(region, size, ROOM_DIVISOR));
}
