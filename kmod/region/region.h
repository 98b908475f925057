/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Lifetimes. A region belongs to its inode from TXMEM_IOC_CREATE until the
 * inode is evicted. A name, an open file or a mapping keeps the inode; contexts
 * and rings keep the file that made them; the file keeps the mount, and the
 * mount keeps the module. A commit is in flight only while its submitter is in
 * an ioctl or its ring is open, so a region is idle when it is freed.
 */
#ifndef TXMEM_REGION_H
#define TXMEM_REGION_H

#include <linux/fs.h>

#include "alloc.h"
#include "core/arbiter/arbiter.h"

/* States are those of struct txmem_seal_args. @state and @holder are also read without the lock. */
struct txmem_seal {
	u32 state;
	u32 lasting;		/* the state once @holder has gone */
	struct file *holder;	/* only compared */
	unsigned int names;	/* that the region had when @holder came */
};

struct txmem_region {
	struct txmem_core core;
	struct txmem_arbiter arbiter;

	/* Fixed. The size is in @core. */
	struct inode *inode;
	struct txmem_config config;
	struct txmem_area history;

	raw_spinlock_t grow_lock;	/* changes to the map and the size */

	spinlock_t tune_lock;		/* the seal, and the status page's flags and tuning */
	struct txmem_seal seal;

	atomic_t contexts[2];		/* of read-only and of writable files */
	atomic_t rings;
	atomic64_t read_aborts;
	atomic64_t laps;
};

/* NULL until the file has been made a region. */
static inline struct txmem_region *txmem_inode_region(struct inode *inode)
{
	/* Pairs with the release in txmem_region_create(). */
	return smp_load_acquire(&inode->i_private);
}

/* Whether the opener of @file may hold up writers. */
static inline bool txmem_may_contend(const struct txmem_region *region, const struct file *file)
{
	return file->f_mode & FMODE_WRITE ||
	       READ_ONCE(region->core.status->tuning.readers) == TXMEM_READERS_CONTEND;
}

/* Whether a call that names the region @meant, or none, has come to another. */
static __always_inline bool txmem_is_astray(const struct txmem_region *region, u64 meant)
{
	return unlikely(meant != region->core.region) && meant;
}

/* Preemption stays off from these two until the commit has its ID; seal.c says why. */
static __always_inline bool txmem_is_sealed(const struct txmem_region *region)
{
	return unlikely(READ_ONCE(region->seal.state));
}

static inline int txmem_seal_error(const struct txmem_region *region,
				   const struct txmem_commit *commit)
{
	const u32 state = READ_ONCE(region->seal.state);

	if (likely(!state || !commit->nr_writes))
		return 0;
	return state == TXMEM_STATUS_REPLACED ? -EIDRM : -ESHUTDOWN;
}

int txmem_region_create(struct inode *inode, struct txmem_config *config);
void txmem_region_destroy(struct txmem_region *region);
int txmem_region_tune(struct txmem_region *region, const struct txmem_tuning *change);
void txmem_region_set_traced(struct txmem_region *region, bool traced);
void txmem_region_stats(struct txmem_region *region, struct txmem_stats *stats);
int txmem_region_unit_stats(struct txmem_region *region, struct txmem_unit_stats *stats);

#endif
