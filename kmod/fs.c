// SPDX-License-Identifier: GPL-2.0
/* The txmem filesystem: mounts, their options, directories and names. */
#include <linux/fs_context.h>
#include <linux/fs_parser.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/seq_file.h>
#include <linux/slab.h>
#include <linux/statfs.h>

#include "env/compat.h"
#include "fs.h"
#include "ioctl/file.h"
#include "region/mount.h"
#include "region/region.h"

#define DEFAULT_MODE	01777
#define MAX_POLL_US	USEC_PER_SEC

/* Every inode counts as this much, so that the size limits their number too. */
#define INODE_PAGES	1
/* Names do not count, so a region has few. */
#define MAX_LINKS	64

static const struct inode_operations dir_inode_ops;

static int region_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr)
{
	if (attr->ia_valid & ATTR_SIZE)
		return -EPERM;
	return simple_setattr(idmap, dentry, attr);
}

static const struct inode_operations region_inode_ops = {
	.setattr = region_setattr,
};

/* The pages of a weak region name their file, and clients dirty them. */
static const struct address_space_operations region_aops = {
	.dirty_folio = noop_dirty_folio,
};

/* The caller sets the owner and the mode. */
static struct inode *make_inode(struct super_block *sb, bool directory)
{
	struct inode *inode;
	int err;

	err = txmem_mount_charge(sb->s_fs_info, INODE_PAGES);
	if (err)
		return ERR_PTR(err);
	inode = new_inode(sb);
	if (!inode) {
		txmem_mount_uncharge(sb->s_fs_info, INODE_PAGES);
		return ERR_PTR(-ENOMEM);
	}

	inode->i_ino = get_next_ino();
	simple_inode_init_ts(inode);
	if (directory) {
		inode->i_op = &dir_inode_ops;
		inode->i_fop = &simple_dir_operations;
		inc_nlink(inode);
	} else {
		inode->i_op = &region_inode_ops;
		inode->i_fop = &txmem_file_ops;
		inode->i_mapping->a_ops = &region_aops;
	}
	return inode;
}

static int dir_tmpfile(struct mnt_idmap *idmap, struct inode *dir, struct file *file, umode_t mode)
{
	struct inode *inode = make_inode(dir->i_sb, false);

	if (IS_ERR(inode))
		return PTR_ERR(inode);
	inode_init_owner(idmap, inode, dir, mode | S_IFREG);
	d_tmpfile(file, inode);
	return finish_open_simple(file, 0);
}

/* A name is only ever given to a whole region, by link(). */
static int dir_create(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
		      TXMEM_CREATE_MODE(mode))
{
	return -EOPNOTSUPP;
}

static int dir_link(struct dentry *old, struct inode *dir, struct dentry *dentry)
{
	if (!txmem_inode_region(d_inode(old)))
		return -ENODATA;
	if (d_inode(old)->i_nlink >= MAX_LINKS)
		return -EMLINK;
	return simple_link(old, dir, dentry);
}

static txmem_mkdir_t dir_mkdir(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
			       umode_t mode)
{
	struct inode *inode = make_inode(dir->i_sb, true);

	if (IS_ERR(inode))
		return txmem_mkdir_result(PTR_ERR(inode));
	inode_init_owner(idmap, inode, dir, mode | S_IFDIR);
	d_make_persistent(dentry, inode);
	inc_nlink(dir);
	inode_set_mtime_to_ts(dir, inode_set_ctime_current(dir));
	return txmem_mkdir_result(0);
}

static const struct inode_operations dir_inode_ops = {
	.lookup = simple_lookup,
	.tmpfile = dir_tmpfile,
	.create = dir_create,
	.link = dir_link,
	.unlink = simple_unlink,
	.mkdir = dir_mkdir,
	.rmdir = simple_rmdir,
	.rename = simple_rename,
};

static void txmem_evict_inode(struct inode *inode)
{
	truncate_inode_pages_final(inode->i_mapping);
	clear_inode(inode);
	if (inode->i_private)
		txmem_region_destroy(inode->i_private);
	txmem_mount_uncharge(txmem_mount_of(inode), INODE_PAGES);
}

static int txmem_statfs(struct dentry *dentry, struct kstatfs *buf)
{
	struct txmem_mount *mount = dentry->d_sb->s_fs_info;
	u64 used = atomic_long_read(&mount->pages);

	simple_statfs(dentry, buf);
	buf->f_blocks = READ_ONCE(mount->max_pages);
	buf->f_bfree = buf->f_blocks - min(used, buf->f_blocks);
	buf->f_bavail = buf->f_bfree;
	return 0;
}

static int txmem_show_options(struct seq_file *m, struct dentry *root)
{
	struct txmem_mount *mount = root->d_sb->s_fs_info;

	seq_printf(m, ",size=%luk,dispatch=%s", READ_ONCE(mount->max_pages) << (PAGE_SHIFT - 10),
		   READ_ONCE(mount->dispatch) == TXMEM_DISPATCH_AUTO ? "auto" : "workers");
	if (READ_ONCE(mount->poll_us))
		seq_printf(m, ",poll_us=%u", READ_ONCE(mount->poll_us));
	if (mount->mode != DEFAULT_MODE)
		seq_printf(m, ",mode=%o", mount->mode);
	if (!uid_eq(mount->uid, GLOBAL_ROOT_UID))
		seq_printf(m, ",uid=%u", from_kuid_munged(&init_user_ns, mount->uid));
	if (!gid_eq(mount->gid, GLOBAL_ROOT_GID))
		seq_printf(m, ",gid=%u", from_kgid_munged(&init_user_ns, mount->gid));
	return 0;
}

static const struct super_operations super_ops = {
	.statfs = txmem_statfs,
	.drop_inode = inode_just_drop,
	.evict_inode = txmem_evict_inode,
	.show_options = txmem_show_options,
};

enum { OPT_SIZE, OPT_DISPATCH, OPT_POLL_US, OPT_MODE, OPT_UID, OPT_GID };

/* What a mount or a remount was asked for. */
struct mount_options {
	struct txmem_mount values;
	unsigned long given;
};

static const struct constant_table dispatch_names[] = {
	{ "auto", TXMEM_DISPATCH_AUTO },
	{ "workers", TXMEM_DISPATCH_WORKERS },
	{}
};

static const struct fs_parameter_spec parameters[] = {
	fsparam_string("size", OPT_SIZE),
	fsparam_enum("dispatch", OPT_DISPATCH, dispatch_names),
	fsparam_u32("poll_us", OPT_POLL_US),
	fsparam_u32oct("mode", OPT_MODE),
	fsparam_u32("uid", OPT_UID),
	fsparam_u32("gid", OPT_GID),
	{}
};

static bool parse_size(const char *text, unsigned long *pages)
{
	char *rest;
	u64 size = memparse(text, &rest);

	if (!strcmp(rest, "%") && size <= 100)
		*pages = totalram_pages() * size / 100;
	else if (!*rest && size <= LONG_MAX)
		*pages = DIV_ROUND_UP(size, PAGE_SIZE);
	else
		return false;
	return *pages >= INODE_PAGES;
}

static int txmem_parse_param(struct fs_context *fc, struct fs_parameter *param)
{
	struct mount_options *options = fc->fs_private;
	struct txmem_mount *values = &options->values;
	struct fs_parse_result result;
	int option = fs_parse(fc, parameters, param, &result);
	bool valid = true;

	switch (option) {
	case OPT_SIZE:
		valid = parse_size(param->string, &values->max_pages);
		break;
	case OPT_DISPATCH:
		values->dispatch = result.uint_32;
		break;
	case OPT_POLL_US:
		values->poll_us = result.uint_32;
		valid = values->poll_us <= MAX_POLL_US;
		break;
	case OPT_MODE:
		values->mode = result.uint_32 & S_IALLUGO;
		break;
	case OPT_UID:
		values->uid = make_kuid(current_user_ns(), result.uint_32);
		valid = uid_valid(values->uid);
		break;
	case OPT_GID:
		values->gid = make_kgid(current_user_ns(), result.uint_32);
		valid = gid_valid(values->gid);
		break;
	default:
		return option;
	}
	if (!valid)
		return invalfc(fc, "bad value for '%s'", param->key);
	options->given |= BIT(option);
	return 0;
}

static int txmem_fill_super(struct super_block *sb, struct fs_context *fc)
{
	struct mount_options *options = fc->fs_private;
	struct inode *root;

	sb->s_fs_info = kmemdup(&options->values, sizeof(options->values), GFP_KERNEL);
	if (!sb->s_fs_info)
		return -ENOMEM;
	sb->s_iflags |= SB_I_NOEXEC | SB_I_NODEV;
	sb->s_maxbytes = MAX_LFS_FILESIZE;
	sb->s_blocksize = PAGE_SIZE;
	sb->s_blocksize_bits = PAGE_SHIFT;
	sb->s_magic = TXMEM_SUPER_MAGIC;
	sb->s_op = &super_ops;
	sb->s_time_gran = 1;

	root = make_inode(sb, true);
	if (IS_ERR(root))
		return PTR_ERR(root);
	root->i_mode = S_IFDIR | options->values.mode;
	root->i_uid = options->values.uid;
	root->i_gid = options->values.gid;
	sb->s_root = d_make_root(root);
	return sb->s_root ? 0 : -ENOMEM;
}

static int txmem_get_tree(struct fs_context *fc)
{
	return get_tree_nodev(fc, txmem_fill_super);
}

/* As in tmpfs, the root directory's owner and mode are left to chown and chmod. */
static int txmem_reconfigure(struct fs_context *fc)
{
	struct txmem_mount *mount = fc->root->d_sb->s_fs_info;
	struct mount_options *options = fc->fs_private;

	if (options->given & BIT(OPT_SIZE)) {
		if (options->values.max_pages < atomic_long_read(&mount->pages))
			return invalfc(fc, "size is below what is in use");
		WRITE_ONCE(mount->max_pages, options->values.max_pages);
	}
	if (options->given & BIT(OPT_DISPATCH))
		WRITE_ONCE(mount->dispatch, options->values.dispatch);
	if (options->given & BIT(OPT_POLL_US))
		WRITE_ONCE(mount->poll_us, options->values.poll_us);
	return 0;
}

static void txmem_free_context(struct fs_context *fc)
{
	kfree(fc->fs_private);
}

static const struct fs_context_operations context_ops = {
	.parse_param = txmem_parse_param,
	.get_tree = txmem_get_tree,
	.reconfigure = txmem_reconfigure,
	.free = txmem_free_context,
};

static int txmem_init_fs_context(struct fs_context *fc)
{
	struct mount_options *options = kzalloc(sizeof(*options), GFP_KERNEL);

	if (!options)
		return -ENOMEM;
	options->values.max_pages = totalram_pages() / 2;
	options->values.dispatch = TXMEM_DISPATCH_AUTO;
	options->values.mode = DEFAULT_MODE;
	options->values.uid = current_fsuid();
	options->values.gid = current_fsgid();
	fc->fs_private = options;
	fc->ops = &context_ops;
	return 0;
}

static void txmem_kill_sb(struct super_block *sb)
{
	struct txmem_mount *mount = sb->s_fs_info;

	kill_anon_super(sb);
	kfree(mount);
}

struct file_system_type txmem_fs_type = {
	.owner = THIS_MODULE,
	.name = "txmem",
	.init_fs_context = txmem_init_fs_context,
	.parameters = parameters,
	.kill_sb = txmem_kill_sb,
	.fs_flags = FS_ALLOW_IDMAP,
};
MODULE_ALIAS_FS("txmem");
