// SPDX-License-Identifier: GPL-2.0
/* The operations on a region's file. */
#include <linux/module.h>

#include "args.h"
#include "commit.h"
#include "context.h"
#include "core/log.h"
#include "file.h"
#include "region/memory.h"
#include "region/mmap.h"
#include "region/mount.h"
#include "region/seal.h"
#include "ring.h"

/* As programs of the first release send it. */
#define FIRST_IOC_COMMIT \
	(TXMEM_CMD(TXMEM_IOC_COMMIT) | offsetof(struct txmem_commit_args, region) << _IOC_SIZESHIFT)

static long ioctl_features(struct file *file, unsigned int cmd, void __user *uarg)
{
	const struct txmem_features features = {
		.features = TXMEM_FEATURE_ARBITRATION | TXMEM_FEATURE_WATCH | TXMEM_FEATURE_GROW |
			    TXMEM_FEATURE_BATCH | TXMEM_FEATURE_RING | TXMEM_FEATURE_SPAN |
			    TXMEM_FEATURE_HISTORY | TXMEM_FEATURE_ADD | TXMEM_FEATURE_TURN |
			    TXMEM_FEATURE_TIMEOUT | TXMEM_FEATURE_GROWTH | TXMEM_FEATURE_SEAL |
			    TXMEM_FEATURE_IDENTITY,
		.max_words = TXMEM_MAX_WORDS,
		.poll_us = READ_ONCE(txmem_mount_of(file_inode(file))->poll_us),
	};

	return txmem_args_out(&features, sizeof(features), cmd, uarg);
}

static long ioctl_create(struct file *file, unsigned int cmd, void __user *uarg)
{
	struct inode *inode = file_inode(file);
	struct txmem_config config;
	int err;

	if (!(file->f_mode & FMODE_WRITE))
		return -EBADF;
	err = txmem_args_in(&config, sizeof(config), cmd, uarg) ?:
	      down_write_killable(&inode->i_rwsem);
	if (err)
		return err;
	err = txmem_region_create(inode, &config);
	inode_unlock(inode);
	return err;
}

static long ioctl_config(struct txmem_region *region, unsigned int cmd, void __user *uarg)
{
	struct txmem_config config = region->config;

	config.size = txmem_size(&region->core);
	return txmem_args_out(&config, sizeof(config), cmd, uarg);
}

static long ioctl_tune(struct txmem_region *region, unsigned int cmd, void __user *uarg)
{
	struct txmem_tuning tuning;

	return txmem_args_in(&tuning, sizeof(tuning), cmd, uarg) ?:
	       txmem_region_tune(region, &tuning);
}

static long ioctl_grow(struct txmem_region *region, unsigned int cmd, void __user *uarg)
{
	u64 size;

	return txmem_args_in(&size, sizeof(size), cmd, uarg) ?: txmem_memory_grow(region, size);
}

static long ioctl_seal(struct txmem_region *region, struct file *file, unsigned int cmd,
		       void __user *uarg)
{
	struct txmem_seal_args args;

	return txmem_args_in(&args, sizeof(args), cmd, uarg) ?: txmem_seal(region, file, &args);
}

static long ioctl_stats(struct txmem_region *region, unsigned int cmd, void __user *uarg)
{
	struct txmem_stats stats;

	txmem_region_stats(region, &stats);
	return txmem_args_out(&stats, sizeof(stats), cmd, uarg);
}

static long ioctl_unit_stats(struct txmem_region *region, unsigned int cmd, void __user *uarg)
{
	struct txmem_unit_stats stats;

	if (get_user(stats.unit, (u32 __user *)uarg))
		return -EFAULT;
	return txmem_region_unit_stats(region, &stats) ?:
	       txmem_args_out(&stats, sizeof(stats), cmd, uarg);
}

static long ioctl_abort(struct txmem_region *region, unsigned int cmd, void __user *uarg)
{
	struct txmem_core *core = &region->core;
	struct txmem_abort_args args;
	struct txmem_client client;
	const struct txmem_page *page;
	u64 winner;
	int err;

	err = txmem_args_in(&args, sizeof(args), cmd, uarg);
	if (err)
		return err;
	if (args.flags & ~TXMEM_ABORT_LAPPED || args.pad)
		return -EINVAL;
	if (args.conflict >= txmem_size(core))
		return -ERANGE;
	client.who = args.who;
	err = txmem_client_admit(region, &client);
	if (err)
		return err;

	atomic64_inc(&region->read_aborts);
	if (args.flags & TXMEM_ABORT_LAPPED) {
		atomic64_inc(&region->laps);
		trace_txmem_lap(core, &client, args.conflict);
	}
	if (txmem_env_tracing()) {
		rcu_read_lock();
		page = txmem_page_at(READ_ONCE(core->map), args.conflict);
		winner = READ_ONCE(*txmem_stamp_in(page, args.conflict));
		rcu_read_unlock();
		txmem_trace_abort(core, &client, 0, args.conflict, winner);
	}
	return 0;
}

static noinline long other_ioctl(struct txmem_region *region, struct file *file, unsigned int cmd,
				 void __user *uarg)
{
	const bool writable = file->f_mode & FMODE_WRITE;

	if (TXMEM_CMD(cmd) == TXMEM_CMD(TXMEM_IOC_FEATURES))
		return ioctl_features(file, cmd, uarg);
	if (TXMEM_CMD(cmd) == TXMEM_CMD(TXMEM_IOC_CREATE))
		return ioctl_create(file, cmd, uarg);
	if (!region)
		return _IOC_TYPE(cmd) == TXMEM_IOC_TYPE ? -ENODATA : -ENOTTY;

	switch (TXMEM_CMD(cmd)) {
	case TXMEM_CMD(TXMEM_IOC_COMMIT):
	case TXMEM_CMD(TXMEM_IOC_VALIDATE):
		return txmem_ioctl_commit(region, file, NULL, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_AWAIT):
		return txmem_ioctl_await(region, NULL, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_ABORT):
		return ioctl_abort(region, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_CONFIG):
		return ioctl_config(region, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_STATS):
		return ioctl_stats(region, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_UNIT_STATS):
		return ioctl_unit_stats(region, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_CONTEXT):
		return txmem_ioctl_context(region, file, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_TUNE):
		return writable ? ioctl_tune(region, cmd, uarg) : -EBADF;
	case TXMEM_CMD(TXMEM_IOC_GROW):
		return writable ? ioctl_grow(region, cmd, uarg) : -EBADF;
	case TXMEM_CMD(TXMEM_IOC_SEAL):
		return writable ? ioctl_seal(region, file, cmd, uarg) : -EBADF;
	case TXMEM_CMD(TXMEM_IOC_RING):
		return writable ? txmem_ioctl_ring(region, file, cmd, uarg) : -EBADF;
	default:
		return -ENOTTY;
	}
}

static long region_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct txmem_region *region = txmem_inode_region(file_inode(file));

	if (likely((cmd == TXMEM_IOC_COMMIT || cmd == FIRST_IOC_COMMIT) && region))
		return txmem_ioctl_plain_commit(file, cmd, (void __user *)arg, region);
	return other_ioctl(region, file, cmd, (void __user *)arg);
}

static int region_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct txmem_region *region = txmem_inode_region(file_inode(file));

	return region ? txmem_region_mmap(region, vma) : -ENODATA;
}

/* Validation reveals the data, so there is no write-only access. */
static int region_open(struct inode *inode, struct file *file)
{
	return file->f_mode & FMODE_READ ? 0 : -EACCES;
}

static int region_release(struct inode *inode, struct file *file)
{
	struct txmem_region *region = txmem_inode_region(inode);

	if (region)
		txmem_seal_release(region, file);
	txmem_commit_release(file);
	return 0;
}

const struct file_operations txmem_file_ops = {
	.owner = THIS_MODULE,
	.open = region_open,
	.release = region_release,
	.mmap = region_mmap,
	.unlocked_ioctl = region_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.fsync = noop_fsync,
	.llseek = noop_llseek,
};
