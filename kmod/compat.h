/* SPDX-License-Identifier: GPL-2.0 */
/* The differences between the kernels from 6.1 to 6.12. No other file tests a version. */
#ifndef TXMEM_COMPAT_H
#define TXMEM_COMPAT_H

#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/sched/rt.h>
#include <linux/version.h>

#ifndef CONFIG_64BIT
#error "txmem needs a 64-bit kernel, which stores a word in one piece"
#endif

#ifndef __uninitialized
#if __has_attribute(__uninitialized__)
#define __uninitialized __attribute__((__uninitialized__))
#else
#define __uninitialized
#endif
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
#define mnt_idmap user_namespace

static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}

static inline void vm_flags_clear(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags &= ~flags;
}
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 7, 0)
#define simple_inode_init_ts txmem_inode_init_ts
static inline void txmem_inode_init_ts(struct inode *inode)
{
	inode->i_mtime = current_time(inode);
	inode->i_atime = inode->i_mtime;
	inode->i_ctime = inode->i_mtime;
}
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 12, 0)
#define rt_or_dl_task rt_task
#endif

#endif
