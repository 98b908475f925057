// SPDX-License-Identifier: GPL-2.0
/*
 * Seals, which end a region's commits: so that a last copy of it has them all, or
 * because another region has taken its name.
 *
 * A commit looks for a seal and takes its ID without being preempted in between. So
 * after a grace period, all commits that have missed a seal have an ID.
 */
#include "env/compat.h"
#include "seal.h"
#include "watch.h"
#include "worker.h"

static void set_state(struct txmem_region *region, u32 state, struct file *holder)
{
	struct txmem_status *status = region->core.status;
	struct txmem_seal *seal = &region->seal;

	lockdep_assert_held(&region->tune_lock);
	if (!holder)
		seal->lasting = state;
	else if (!seal->holder)
		seal->names = region->inode->i_nlink;
	WRITE_ONCE(seal->holder, holder);
	WRITE_ONCE(seal->state, state);
	WRITE_ONCE(status->flags,
		   (status->flags & ~(TXMEM_STATUS_SEALED | TXMEM_STATUS_REPLACED)) | state);
}

int txmem_seal(struct txmem_region *region, struct file *file, const struct txmem_seal_args *args)
{
	const bool replaced = args->state == TXMEM_STATUS_REPLACED;
	struct txmem_seal *seal = &region->seal;
	int err = 0;

	if (args->flags & ~TXMEM_SEAL_UNTIL_CLOSE ||
	    (args->state ? args->state != TXMEM_STATUS_SEALED && !replaced : args->flags))
		return -EINVAL;
	if (!inode_owner_or_capable(file_mnt_idmap(file), region->inode))
		return -EPERM;

	spin_lock(&region->tune_lock);
	if (seal->lasting == TXMEM_STATUS_REPLACED)
		err = replaced ? 0 : -EIDRM;
	else if (seal->holder && seal->holder != file)
		err = -EBUSY;
	else
		set_state(region, args->state, args->flags ? file : NULL);
	spin_unlock(&region->tune_lock);
	if (err || !args->state)
		return err;

	synchronize_rcu();
	txmem_watches_recheck(region);
	return txmem_await(&region->core, txmem_issued(&region->core), NULL, TASK_KILLABLE);
}

/* Whoever dies between renaming another region over this one and saying so leaves no orphan. */
void txmem_seal_release(struct txmem_region *region, struct file *file)
{
	struct txmem_seal *seal = &region->seal;

	if (READ_ONCE(seal->holder) != file)
		return;
	spin_lock(&region->tune_lock);
	if (seal->state == TXMEM_STATUS_REPLACED && region->inode->i_nlink < seal->names)
		seal->lasting = seal->state;
	set_state(region, seal->lasting, NULL);
	spin_unlock(&region->tune_lock);
	txmem_watches_recheck(region);
}
