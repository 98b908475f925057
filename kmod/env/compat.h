/* SPDX-License-Identifier: GPL-2.0 */
/* The newest kernel's interfaces, on older ones. No other file asks what probe.c found. */
#ifndef TXMEM_COMPAT_H
#define TXMEM_COMPAT_H

#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/mount.h>
#include <linux/sched/rt.h>

#include "txmem_probed.h"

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

#ifndef TXMEM_HAVE_MNT_IDMAP
#define mnt_idmap user_namespace
#define file_mnt_idmap file_mnt_user_ns
#endif

#ifndef TXMEM_HAVE_VM_FLAGS_SET
static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}

static inline void vm_flags_clear(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags &= ~flags;
}
#endif

#ifndef TXMEM_HAVE_INODE_SET_CTIME
static inline struct timespec64 inode_set_ctime_current(struct inode *inode)
{
	inode->i_ctime = current_time(inode);
	return inode->i_ctime;
}
#endif

#ifndef TXMEM_HAVE_INODE_SET_MTIME
static inline void inode_set_mtime_to_ts(struct inode *inode, struct timespec64 time)
{
	inode->i_mtime = time;
}
#endif

#ifndef TXMEM_HAVE_INODE_INIT_TS
static inline void simple_inode_init_ts(struct inode *inode)
{
	inode->i_mtime = inode_set_ctime_current(inode);
	inode->i_atime = inode->i_mtime;
}
#endif

#ifndef TXMEM_HAVE_RT_OR_DL_TASK
#define rt_or_dl_task rt_task
#endif

/* What ->mkdir returns, for an errno or zero. */
#ifdef TXMEM_HAVE_MKDIR_DENTRY
#define txmem_mkdir_t		struct dentry *
#define txmem_mkdir_result	ERR_PTR
#else
#define txmem_mkdir_t		int
#define txmem_mkdir_result
#endif

#ifndef TXMEM_HAVE_INODE_JUST_DROP
#define inode_just_drop generic_delete_inode
#endif

/* These go together: unmounting must drop a name's reference in the way that it was taken. */
#ifndef TXMEM_HAVE_D_MAKE_PERSISTENT
static inline void d_make_persistent(struct dentry *dentry, struct inode *inode)
{
	d_instantiate(dentry, inode);
	dget(dentry);
}

#define kill_anon_super kill_litter_super
#endif

/* The parameters of ->create from the mode on. */
#ifdef TXMEM_HAVE_CREATE_WITHOUT_EXCL
#define TXMEM_CREATE_MODE(mode)	umode_t mode
#else
#define TXMEM_CREATE_MODE(mode)	umode_t mode, bool excl
#endif

#endif
