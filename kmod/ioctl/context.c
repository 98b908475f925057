// SPDX-License-Identifier: GPL-2.0
/* Contexts: a thread's identity in arbitration and waiting, as a file of its own. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/xarray.h>

#include "args.h"
#include "batch.h"
#include "commit.h"
#include "context.h"
#include "env/compat.h"
#include "region/gate.h"
#include "region/mmap.h"
#include "region/watch.h"

struct txmem_context {
	/* Fixed. Pages of the footprint are added as the client touches them. */
	struct txmem_region *region;
	struct file *file;		/* the region's, which gives the rights */
	u64 cookie;
	struct txmem_footprint footprint;
	struct xarray pages;

	struct mutex lock;		/* one ioctl at a time; nobody waits for it */
	struct txmem_party party;
	struct txmem_watcher watcher;
	struct txmem_group *group;	/* made by the first batch */
};

static u64 footprint_size(const struct txmem_region *region)
{
	return region->config.max_size / TXMEM_LINE_SIZE / BITS_PER_BYTE;
}

static atomic_t *context_count(struct txmem_region *region, const struct file *file)
{
	return &region->contexts[!!(file->f_mode & FMODE_WRITE)];
}

static int attempt_args_in(struct txmem_context *ctx, struct txmem_client *client,
			   struct txmem_attempt_args *args, u32 known_flags, unsigned int cmd,
			   void __user *uarg)
{
	int err = txmem_args_in(args, sizeof(*args), cmd, uarg);

	if (err)
		return err;
	if (args->flags & ~known_flags || (args->pad && !(args->flags & TXMEM_BEGIN_TIMED)))
		return -EINVAL;
	client->who = args->who;
	return txmem_client_admit(ctx->region, client);
}

static long ioctl_begin(struct txmem_context *ctx, unsigned int cmd, void __user *uarg)
{
	struct txmem_attempt_args args;
	struct txmem_client client;
	int err;

	err = attempt_args_in(ctx, &client, &args, TXMEM_BEGIN_CLAIM | TXMEM_BEGIN_TIMED, cmd,
			      uarg);
	if (err)
		return err;
	if (!txmem_may_contend(ctx->region, ctx->file))
		return -EPERM;
	return txmem_gate_begin(ctx->region, &ctx->party, &client, args.flags & TXMEM_BEGIN_CLAIM,
				txmem_deadline(args.flags & TXMEM_BEGIN_TIMED, args.timeout_us));
}

static long ioctl_end(struct txmem_context *ctx, unsigned int cmd, void __user *uarg)
{
	struct txmem_attempt_args args;
	struct txmem_client client;
	int err;

	err = attempt_args_in(ctx, &client, &args, TXMEM_END_COMMITTED, cmd, uarg);
	if (err)
		return err;
	if (args.flags & TXMEM_END_COMMITTED)
		trace_txmem_commit(&ctx->region->core, &client, NULL);
	txmem_party_end(&ctx->region->arbiter, &ctx->party, ktime_get_ns());
	return 0;
}

static long ioctl_watch(struct txmem_context *ctx, unsigned int cmd, void __user *uarg)
{
	struct txmem_watch_args args;
	int err;

	err = txmem_args_in(&args, sizeof(args), cmd, uarg) ?:
	      txmem_watch(ctx->region, &ctx->watcher, &args,
			  txmem_may_contend(ctx->region, ctx->file));
	/* Whoever waits for a writer must not hold it up. */
	if (!err && (args.nr_reads || args.nr_turns))
		txmem_party_end(&ctx->region->arbiter, &ctx->party, ktime_get_ns());
	return err;
}

static long ioctl_batch(struct txmem_context *ctx, unsigned int cmd, void __user *uarg)
{
	struct txmem_batch_args args;
	int err;

	err = txmem_args_in(&args, sizeof(args), cmd, uarg);
	if (err)
		return err;
	if (txmem_is_astray(ctx->region, args.region))
		return -EBADFD;
	if (!(ctx->file->f_mode & FMODE_WRITE))
		return -EBADF;
	if (!ctx->group)
		ctx->group = txmem_group_alloc(ctx->region);
	return ctx->group ? txmem_batch(ctx->group, &args) : -ENOMEM;
}

static long locked_ioctl(struct txmem_context *ctx, unsigned int cmd, void __user *uarg)
{
	switch (TXMEM_CMD(cmd)) {
	case TXMEM_CMD(TXMEM_IOC_COMMIT):
	case TXMEM_CMD(TXMEM_IOC_VALIDATE):
		return txmem_ioctl_commit(ctx->region, ctx->file, &ctx->party, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_AWAIT):
		return txmem_ioctl_await(ctx->region, &ctx->party, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_BEGIN):
		return ioctl_begin(ctx, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_END):
		return ioctl_end(ctx, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_WATCH):
		return ioctl_watch(ctx, cmd, uarg);
	case TXMEM_CMD(TXMEM_IOC_BATCH):
		return ioctl_batch(ctx, cmd, uarg);
	default:
		return -ENOTTY;
	}
}

static long context_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct txmem_context *ctx = file->private_data;
	long ret;

	if (TXMEM_CMD(cmd) == TXMEM_CMD(TXMEM_IOC_COOKIE))
		return txmem_args_out(&ctx->cookie, sizeof(ctx->cookie), cmd, (void __user *)arg);
	if (!mutex_trylock(&ctx->lock))
		return -EALREADY;
	ret = locked_ioctl(ctx, cmd, (void __user *)arg);
	mutex_unlock(&ctx->lock);
	return ret;
}

static __poll_t context_poll(struct file *file, struct poll_table_struct *table)
{
	struct txmem_context *ctx = file->private_data;

	return txmem_watcher_poll(&ctx->watcher, file, table);
}

static vm_fault_t context_fault(struct vm_fault *vmf)
{
	struct txmem_context *ctx = vmf->vma->vm_private_data;
	unsigned long index = vmf->pgoff - (TXMEM_MMAP_FOOTPRINT >> PAGE_SHIFT);
	void *page, *other;

	if (vmf->pgoff == TXMEM_MMAP_HINTS >> PAGE_SHIFT)
		return txmem_vma_supply(vmf, virt_to_page(ctx->footprint.hints));
	if (index >= DIV_ROUND_UP(footprint_size(ctx->region), PAGE_SIZE))
		return VM_FAULT_SIGBUS;

	page = (void *)get_zeroed_page(GFP_KERNEL_ACCOUNT);
	if (!page)
		return VM_FAULT_OOM;
	other = xa_cmpxchg(&ctx->pages, index, NULL, page, GFP_KERNEL_ACCOUNT);
	if (other) {
		free_page((unsigned long)page);
		page = other;
	}
	return xa_is_err(page) ? VM_FAULT_OOM : txmem_vma_supply(vmf, virt_to_page(page));
}

static const struct vm_operations_struct context_vm_ops = {
	.fault = context_fault,
};

static int context_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct txmem_context *ctx = file->private_data;

	/* A forked child is another thread, and needs a context of its own. */
	vm_flags_set(vma, VM_DONTCOPY);
	if (vma->vm_pgoff < TXMEM_MMAP_FOOTPRINT >> PAGE_SHIFT)
		return txmem_vma_setup(vma, TXMEM_MMAP_HINTS, PAGE_SIZE, &context_vm_ops, ctx);
	/* Or mlockall() would fill it, for the region's largest size. */
	vm_flags_set(vma, VM_IO);
	return txmem_vma_setup(vma, TXMEM_MMAP_FOOTPRINT, footprint_size(ctx->region),
			       &context_vm_ops, ctx);
}

static void context_free(struct txmem_context *ctx)
{
	unsigned long i;
	void *page;

	txmem_party_end(&ctx->region->arbiter, &ctx->party, ktime_get_ns());
	txmem_watcher_clear(&ctx->watcher);
	txmem_free(ctx->group);
	xa_for_each(&ctx->pages, i, page) {
		free_page((unsigned long)page);
		cond_resched();
	}
	xa_destroy(&ctx->pages);
	free_page((unsigned long)ctx->footprint.hints);
	atomic_dec(context_count(ctx->region, ctx->file));
	fput(ctx->file);
	mutex_destroy(&ctx->lock);
	kfree(ctx);
}

static int context_release(struct inode *inode, struct file *file)
{
	context_free(file->private_data);
	return 0;
}

static const struct file_operations context_ops = {
	.owner = THIS_MODULE,
	.release = context_release,
	.poll = context_poll,
	.mmap = context_mmap,
	.unlocked_ioctl = context_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.llseek = noop_llseek,
};

long txmem_ioctl_context(struct txmem_region *region, struct file *file, unsigned int cmd,
			 void __user *uarg)
{
	struct txmem_context_args args;
	struct txmem_context *ctx;
	int ret;

	ret = txmem_args_in(&args, sizeof(args), cmd, uarg);
	if (ret)
		return ret;
	if (args.flags || args.pad)
		return -EINVAL;

	ctx = kzalloc(sizeof(*ctx), TXMEM_GFP);
	if (!ctx)
		return -ENOMEM;
	if (!atomic_add_unless(context_count(region, file), 1, TXMEM_MAX_CONTEXTS)) {
		kfree(ctx);
		return -EUSERS;
	}
	ctx->region = region;
	ctx->file = get_file(file);
	ctx->cookie = txmem_new_cookie();
	mutex_init(&ctx->lock);
	txmem_party_init(&ctx->party, &ctx->footprint);
	txmem_watcher_init(&ctx->watcher);
	ctx->footprint.hints = (void *)get_zeroed_page(TXMEM_GFP);
	ctx->footprint.pages = &ctx->pages;
	xa_init_flags(&ctx->pages, XA_FLAGS_ACCOUNT);

	ret = -ENOMEM;
	if (ctx->footprint.hints)
		ret = anon_inode_getfd("[txmem-context]", &context_ops, ctx, O_RDWR | O_CLOEXEC);
	if (ret < 0)
		context_free(ctx);
	return ret;
}
