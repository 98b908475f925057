// SPDX-License-Identifier: MIT
/* An open region: its file and its mappings. */
#include "../base/base.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "../attempt/tx.h"
#include "../base/context.h"
#include "../base/race.h"
#include "region.h"

#define FIRST_IOC_COMMIT \
	_IOW(TXMEM_IOC_TYPE, _IOC_NR(TXMEM_IOC_COMMIT), \
	     char[offsetof(struct txmem_commit_args, region)])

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

static int identify(struct txm_region *region)
{
	const int fd = txm_file_fd(region->file), flags = fcntl(fd, F_GETFL);
	struct txmem_features features;
	struct statfs fs;
	struct stat st;

	if (flags < 0 || fstatfs(fd, &fs) || fstat(fd, &st))
		return -errno;
	if (fs.f_type != TXMEM_SUPER_MAGIC || !S_ISREG(st.st_mode))
		return -EMEDIUMTYPE;
	if (ioctl(fd, TXMEM_IOC_CONFIG, &region->config) ||
	    ioctl(fd, TXMEM_IOC_FEATURES, &features))
		return errno == ENODATA ? -EMEDIUMTYPE : -errno;
	region->writable = (flags & O_ACCMODE) == O_RDWR;
	region->weak = region->config.flags & TXMEM_REGION_WEAK;
	region->restricted = region->weak || !region->writable;
	region->features = features.features;
	region->writes_spans = features.features & TXMEM_FEATURE_SPAN;
	region->reads_spans = region->writes_spans && !region->weak;
	region->identity = features.features & TXMEM_FEATURE_IDENTITY ? st.st_ino : 0;
	region->commit_cmd = region->identity ? TXMEM_IOC_COMMIT : FIRST_IOC_COMMIT;
	return 0;
}

static const void *map_part(const struct txm_region *region, size_t size, off_t offset)
{
	void *addr = mmap(NULL, size, PROT_READ, MAP_SHARED, txm_file_fd(region->file), offset);

	return addr == MAP_FAILED ? NULL : addr;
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
	const int prot = PROT_READ | (region->weak && region->writable ? PROT_WRITE : 0);
	void *addr;

	unmap_data(region);
	if (size > SIZE_MAX / 2 || base > SIZE_MAX - size)
		return -EOVERFLOW;
	region->mapped = (size_t)size;
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	addr = mmap((void *)(uintptr_t)base, region->mapped, prot,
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

static int map(struct txm_region *region)
{
	int err;

	region->status = map_part(region, sizeof(*region->status), TXMEM_MMAP_STATUS);
	if (!region->status)
		return txm_mmap_error();
	region->ring_size = (size_t)region->status->ring_size;
	if (region->ring_size) {
		region->history = map_part(region, history_size(region), TXMEM_MMAP_HISTORY);
		if (!region->history)
			return txm_mmap_error();
	}
	err = map_most(region);
	region->restricted |= region->mapped < region->config.max_size || txm_races_are_watched();
	return err;
}

int txm_region_attach(struct txm_file *file, struct txm_region **out)
{
	struct txm_region *region = calloc(1, sizeof(*region));
	int err;

	if (!region) {
		txm_file_close(file);
		return txm_no_memory(NULL);
	}
	region->file = file;
	/* With the thread's logs made now, even its first transaction allocates nothing. */
	err = identify(region) ?: txm_thread_start() ?: map(region);
	if (err) {
		txm_close(region);
		return err;
	}
	*out = region;
	return 0;
}

int txm_open_fd(int fd, struct txm_region **region)
{
	struct txm_file *file;

	if (!region)
		return -EINVAL;
	*region = NULL;
	fd = txm_file_duplicate(fd);
	if (fd < 0)
		return fd;
	return txm_file_adopt(fd, TXM_BY_INODE, &file) ?: txm_region_attach(file, region);
}

void txm_close(struct txm_region *region)
{
	struct txm_annex *annex;

	if (!region)
		return;
	while ((annex = region->annexes)) {
		region->annexes = annex->next;
		annex->close(annex);
	}
	txm_contexts_close(region);
	if (region->history)
		munmap((void *)region->history, history_size(region));
	if (region->status)
		munmap((void *)region->status, sizeof(*region->status));
	unmap_data(region);
	txm_file_close(region->file);
	free(region);
}

int txm_fd(struct txm_region *region)
{
	return txm_file_fd(region->file);
}

const void *txm_root(struct txm_region *region)
{
	return region->base;
}

size_t txm_root_size(struct txm_region *region)
{
	return (size_t)region->config.root_size;
}

size_t txm_size(struct txm_region *region)
{
	return txm_current_size(region);
}

int txm_grow(struct txm_region *region, uint64_t size)
{
	return txm_file_ioctl(region->file, TXMEM_IOC_GROW, &size);
}
