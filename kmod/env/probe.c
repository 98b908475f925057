// SPDX-License-Identifier: GPL-2.0
/*
 * What the kernel's headers offer. Distributions backport, so a version number
 * would mislead. Kbuild compiles this file once for each PROBE_NAME, and defines
 * TXMEM_HAVE_NAME for compat.h if that succeeds. None of it is in the module.
 * The comments give the first mainline kernel that has the feature.
 */
#include <linux/fs.h>

#define exists(function)	static_assert(!__same_type(function, void))
#define inode_op_is(name, type) \
	static_assert(__same_type(typeof_member(const struct inode_operations, name), type))

#ifdef PROBE_MNT_IDMAP /* 6.3 */
inode_op_is(setattr, int (*)(struct mnt_idmap *, struct dentry *, struct iattr *));
#endif

#ifdef PROBE_VM_FLAGS_SET /* 6.3 */
#include <linux/mm.h>
exists(vm_flags_set);
#endif

#ifdef PROBE_INODE_SET_CTIME /* 6.6 */
exists(inode_set_ctime_current);
#endif

#ifdef PROBE_INODE_SET_MTIME /* 6.7 */
exists(inode_set_mtime_to_ts);
#endif

#ifdef PROBE_INODE_INIT_TS /* 6.7 */
exists(simple_inode_init_ts);
#endif

#ifdef PROBE_RT_OR_DL_TASK /* 6.12 */
#include <linux/sched/rt.h>
exists(rt_or_dl_task);
#endif

#ifdef PROBE_MKDIR_DENTRY /* 6.15 */
inode_op_is(mkdir, struct dentry *(*)(struct mnt_idmap *, struct inode *, struct dentry *,
				      umode_t));
#endif

#ifdef PROBE_INODE_JUST_DROP /* 6.18 */
exists(inode_just_drop);
#endif

#ifdef PROBE_D_MAKE_PERSISTENT /* 6.19 */
exists(d_make_persistent);
#endif

#ifdef PROBE_CREATE_WITHOUT_EXCL /* 7.3 */
inode_op_is(create, int (*)(struct mnt_idmap *, struct inode *, struct dentry *, umode_t));
#endif
