// SPDX-License-Identifier: GPL-2.0
#include <linux/capability.h>
#include <linux/sched/signal.h>

#include "args.h"

/* A structure that is shorter than in its first release is a mistake. */
static size_t first_size(unsigned int cmd, size_t size)
{
	switch (TXMEM_CMD(cmd)) {
	case TXMEM_CMD(TXMEM_IOC_CREATE):
	case TXMEM_CMD(TXMEM_IOC_CONFIG):
		return offsetof(struct txmem_config, history);
	case TXMEM_CMD(TXMEM_IOC_STATS):
		return offsetof(struct txmem_stats, history);
	case TXMEM_CMD(TXMEM_IOC_UNIT_STATS):
		return offsetof(struct txmem_unit_stats, adds);
	case TXMEM_CMD(TXMEM_IOC_ABORT):
		return offsetof(struct txmem_abort_args, flags);
	case TXMEM_CMD(TXMEM_IOC_WATCH):
		return offsetof(struct txmem_watch_args, turns);
	case TXMEM_CMD(TXMEM_IOC_TUNE):
		return offsetof(struct txmem_tuning, growth);
	case TXMEM_CMD(TXMEM_IOC_COMMIT):
	case TXMEM_CMD(TXMEM_IOC_VALIDATE):
		return offsetof(struct txmem_commit_args, region);
	case TXMEM_CMD(TXMEM_IOC_BATCH):
		return offsetof(struct txmem_batch_args, region);
	default:
		return size;
	}
}

int txmem_args_in(void *args, size_t size, unsigned int cmd, const void __user *uarg)
{
	if (_IOC_SIZE(cmd) < size && _IOC_SIZE(cmd) < first_size(cmd, size))
		return -EINVAL;
	return copy_struct_from_user(args, size, uarg, _IOC_SIZE(cmd));
}

int txmem_args_out(const void *args, size_t size, unsigned int cmd, void __user *uarg)
{
	if (_IOC_SIZE(cmd) < first_size(cmd, size))
		return -EINVAL;
	size = min_t(size_t, size, _IOC_SIZE(cmd));
	if (copy_to_user(uarg, args, size) || clear_user(uarg + size, _IOC_SIZE(cmd) - size))
		return -EFAULT;
	return 0;
}

/* Contexts and rings share an inode with many other files, so stat() cannot tell them apart. */
u64 txmem_new_cookie(void)
{
	static atomic64_t last;

	return atomic64_inc_return(&last);
}

/* The slow half of txmem_client_admit(). */
int txmem_client_inspect(struct txmem_region *region, struct txmem_client *client)
{
	int priority = client->who.priority;

	if (priority < TXMEM_MIN_PRIORITY || priority > TXMEM_MAX_PRIORITY)
		return -EINVAL;
	if (priority > 0 && nice_to_rlimit(-priority) > rlimit(RLIMIT_NICE) &&
	    !capable(CAP_SYS_NICE))
		return -EPERM;

	txmem_region_set_traced(region, txmem_env_tracing());
	if (txmem_env_tracing())
		client->began = ktime_get_ns() - client->who.elapsed_ns;
	return 0;
}
