/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_MOUNT_H
#define TXMEM_MOUNT_H

#include <linux/fs.h>

struct txmem_mount {
	atomic_long_t pages;

	/* A remount changes these; they are read without a lock. */
	unsigned long max_pages;
	u32 dispatch;
	u32 poll_us;

	/* What the root directory started with. */
	umode_t mode;
	kuid_t uid;
	kgid_t gid;
};

static inline struct txmem_mount *txmem_mount_of(const struct inode *inode)
{
	return inode->i_sb->s_fs_info;
}

/* Pages that count against its size. */
static inline int txmem_mount_charge(struct txmem_mount *mount, unsigned long pages)
{
	long used = atomic_long_read(&mount->pages);

	do {
		if (used + pages > READ_ONCE(mount->max_pages))
			return -ENOSPC;
	} while (!atomic_long_try_cmpxchg(&mount->pages, &used, used + pages));
	return 0;
}

static inline void txmem_mount_uncharge(struct txmem_mount *mount, unsigned long pages)
{
	atomic_long_sub(pages, &mount->pages);
}

#endif
