// SPDX-License-Identifier: MIT
/* An open region: its mappings and its settings. */
#include "../base/base.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "../attempt/tx.h"
#include "../base/context.h"
#include "region.h"

static size_t stamps_size(const struct txm_region *region)
{
	return (size_t)(region->config.max_size / TXMEM_LINE_SIZE * sizeof(uint64_t));
}

static size_t history_size(const struct txm_region *region)
{
	return region->config.units * txm_history_stride(region);
}

static int identify(struct txm_region *region)
{
	struct txmem_features features;
	struct statfs fs;
	struct stat st;

	if (fstatfs(region->fd, &fs) || fstat(region->fd, &st))
		return -errno;
	if (fs.f_type != TXMEM_SUPER_MAGIC || !S_ISREG(st.st_mode))
		return -EMEDIUMTYPE;
	if (ioctl(region->fd, TXMEM_IOC_CONFIG, &region->config) ||
	    ioctl(region->fd, TXMEM_IOC_FEATURES, &features))
		return errno == ENODATA ? -EMEDIUMTYPE : -errno;
	region->writable = (fcntl(region->fd, F_GETFL) & O_ACCMODE) == O_RDWR;
	region->weak = region->config.flags & TXMEM_REGION_WEAK;
	region->restricted = region->weak || !region->writable;
	region->features = features.features;
	region->writes_spans = features.features & TXMEM_FEATURE_SPAN;
	region->reads_spans = region->writes_spans && !region->weak;
	return 0;
}

/* All of the largest size is mapped now, so that growth moves nothing. */
static int map(struct txm_region *region)
{
	const struct txmem_config *config = &region->config;
	int prot = PROT_READ | (region->weak && region->writable ? PROT_WRITE : 0);
	void *addr;

	if (config->max_size > SIZE_MAX / 2 || config->base > SIZE_MAX - config->max_size)
		return -EOVERFLOW;
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	addr = mmap((void *)(uintptr_t)config->base, (size_t)config->max_size, prot,
		    MAP_SHARED | (config->base ? MAP_FIXED_NOREPLACE : 0), region->fd,
		    TXMEM_MMAP_DATA);
	if (addr == MAP_FAILED)
		return errno == EEXIST ? -EADDRINUSE : -errno;
	region->base = addr;

	addr = mmap(NULL, stamps_size(region), PROT_READ, MAP_SHARED, region->fd,
		    TXMEM_MMAP_STAMPS);
	if (addr == MAP_FAILED)
		return -errno;
	region->stamps = addr;

	addr = mmap(NULL, sizeof(*region->status), PROT_READ, MAP_SHARED, region->fd,
		    TXMEM_MMAP_STATUS);
	if (addr == MAP_FAILED)
		return -errno;
	region->status = addr;

	region->ring_size = (size_t)region->status->ring_size;
	if (!region->ring_size)
		return 0;
	addr = mmap(NULL, history_size(region), PROT_READ, MAP_SHARED, region->fd,
		    TXMEM_MMAP_HISTORY);
	if (addr == MAP_FAILED)
		return -errno;
	region->history = addr;
	return 0;
}

int txm_region_attach(int fd, struct txm_region **out)
{
	struct txm_region *region = calloc(1, sizeof(*region));
	int err;

	if (!region) {
		close(fd);
		return -ENOMEM;
	}
	region->fd = fd;
	/* With the thread's logs made now, even its first transaction allocates nothing. */
	err = identify(region) ?: map(region) ?: txm_thread_start();
	if (err) {
		txm_close(region);
		return err;
	}
	*out = region;
	return 0;
}

int txm_open_fd(int fd, struct txm_region **region)
{
	if (!region)
		return -EINVAL;
	*region = NULL;
	fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	return fd < 0 ? -errno : txm_region_attach(fd, region);
}

void txm_close(struct txm_region *region)
{
	if (!region)
		return;
	txm_contexts_close(region);
	if (region->history)
		munmap((void *)region->history, history_size(region));
	if (region->status)
		munmap((void *)region->status, sizeof(*region->status));
	if (region->stamps)
		munmap((void *)region->stamps, stamps_size(region));
	if (region->base)
		munmap((void *)region->base, (size_t)region->config.max_size);
	close(region->fd);
	free(region);
}

int txm_fd(struct txm_region *region)
{
	return region->fd;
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
	return txm_ioctl(region->fd, TXMEM_IOC_GROW, &size);
}

int txm_region_tune(int fd, const struct txm_config *config)
{
	const struct txmem_tuning tuning = {
		.policy = config->policy,
		.dispatch = config->dispatch,
		.visible_after = config->visible_after,
		.lease_us = config->lease_us,
		.turnaround_us = config->turnaround_us,
		.readers = config->readers,
		.growth = config->growth,
		.pad = config->reserved,
	};
	const int err = txm_ioctl(fd, TXMEM_IOC_TUNE, &tuning);

	/* A module refuses a field that it does not know like this. */
	return err == -E2BIG ? -EOPNOTSUPP : err;
}

int txm_tune(struct txm_region *region, const struct txm_config *config)
{
	struct txm_config copy;

	return txm_copy_config(&copy, config) ?: txm_region_tune(region->fd, &copy);
}

int txm_get_config(struct txm_region *region, struct txm_config *config)
{
	const struct txmem_tuning *tuning = &region->status->tuning;
	struct txm_config whole;
	struct stat st;

	if (!config || config->struct_size < TXM_FIRST_CONFIG_SIZE)
		return -EINVAL;
	if (fstat(region->fd, &st))
		return -errno;
	whole = (struct txm_config){
		.struct_size = config->struct_size,
		.size = txm_current_size(region),
		.root_size = region->config.root_size,
		.units = region->config.units,
		.policy = load_relaxed(&tuning->policy),
		.max_size = region->config.max_size,
		.base = region->config.base,
		.flags = region->config.flags,
		.mode = st.st_mode & 0777,
		.stripe = region->config.stripe,
		.dispatch = load_relaxed(&tuning->dispatch),
		.visible_after = load_relaxed(&tuning->visible_after),
		.lease_us = load_relaxed(&tuning->lease_us),
		.turnaround_us = load_relaxed(&tuning->turnaround_us),
		.readers = load_relaxed(&tuning->readers),
		.history = region->config.history,
		.growth = load_relaxed(&tuning->growth),
	};
	/* A program of the first release may take any flag for TXM_WEAK. */
	if (st.st_mode & S_ISVTX && whole.struct_size > TXM_FIRST_CONFIG_SIZE)
		whole.flags |= TXM_KEEP;
	memcpy(config, &whole, MIN(whole.struct_size, sizeof(whole)));
	return 0;
}
