// SPDX-License-Identifier: MIT
/* An open region. */
#include "../attempt/weak.h"
#include "../base/race.h"
#include "region.h"

#include <sys/stat.h>

static int attach(struct txm_region *region)
{
	const int fd = txm_file_fd(region->file), flags = fcntl(fd, F_GETFL);
	struct stat st;
	int err;

	if (flags < 0 || fstat(fd, &st))
		return -errno;
	region->writable = (flags & O_ACCMODE) == O_RDWR;
	/* With the thread's logs made now, even its first transaction allocates nothing. */
	err = !S_ISREG(st.st_mode) ? txm_fail(-EMEDIUMTYPE, NULL) :
	      txm_engine_of(fd, &region->engine) ?: txm_thread_start() ?:
	      region->engine->attach(region);
	if (err)
		return err;
	region->has_past = region->ring_size;
	region->writes_spans = region->features & TXMEM_FEATURE_SPAN;
	region->reads_spans = region->writes_spans;
	region->restricted = !region->writable || region->mapped < region->config.max_size ||
			     txm_races_are_watched();
	if (region->config.flags & TXMEM_REGION_WEAK)
		txm_weak_restrict(region);
	return 0;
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
	err = attach(region);
	if (err)
		txm_close(region);
	else
		*out = region;
	return err;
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
	return txm_file_adopt(fd, txm_by_inode, false, &file) ?: txm_region_attach(file, region);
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
	if (region->engine)
		region->engine->detach(region);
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

int txm_get_stats(struct txm_region *region, struct txmem_stats *stats, size_t size)
{
	struct txmem_stats whole = {};
	const int err = stats ? txm_control(region, TXM_CONTROL_STATS, &whole) : -EINVAL;

	if (err)
		return err;
	memset(stats, 0, size);
	memcpy(stats, &whole, MIN(size, sizeof(whole)));
	return 0;
}

int txm_grow(struct txm_region *region, uint64_t size)
{
	return txm_control(region, TXM_CONTROL_GROW, &size);
}
