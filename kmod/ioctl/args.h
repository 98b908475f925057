/* SPDX-License-Identifier: GPL-2.0 */
/* Taking arguments from clients, who are not trusted. */
#ifndef TXMEM_ARGS_H
#define TXMEM_ARGS_H

#include <linux/sched.h>
#include <linux/uaccess.h>

#include "region/region.h"

/* A command without its size, which may differ between releases. */
#define TXMEM_CMD(cmd)	((cmd) & ~IOCSIZE_MASK)

int txmem_args_in(void *args, size_t size, unsigned int cmd, const void __user *uarg);
int txmem_args_out(const void *args, size_t size, unsigned int cmd, void __user *uarg);
u64 txmem_new_cookie(void);
int txmem_client_inspect(struct txmem_region *region, struct txmem_client *client);

/* Completes and checks a client whose @who has been copied in. */
static __always_inline int txmem_client_admit(struct txmem_region *region,
					      struct txmem_client *client)
{
	client->pid = task_tgid_nr(current);
	client->began = 0;
	if (txmem_env_tracing() || unlikely(client->who.elapsed_ns | client->who.priority))
		return txmem_client_inspect(region, client);
	return 0;
}

#endif
