/* SPDX-License-Identifier: GPL-2.0 */
/* What kmod/core takes from its host. The native tests have their own version. */
#ifndef TXMEM_ENV_H
#define TXMEM_ENV_H

#include <linux/bitops.h>
#include <linux/cache.h>
#include <linux/errno.h>
#include <linux/jump_label.h>
#include <linux/limits.h>
#include <linux/list.h>
#include <linux/math.h>
#include <linux/minmax.h>
#include <linux/mm.h>
#include <linux/nospec.h>
#include <linux/sched.h>
#include <linux/spinlock.h>
#include <linux/string.h>
#include <linux/time64.h>
#include <linux/types.h>

#include "trace.h"

struct txmem_env {
	struct txmem_unit_work **works;	/* one for each unit */
	struct txmem_watches *watches;	/* set once, by the first watch */
};

/* On while txmem_commit, txmem_abort or txmem_vote is enabled. */
DECLARE_STATIC_KEY_FALSE(txmem_tracing_key);

static __always_inline bool txmem_env_tracing(void)
{
	return static_branch_unlikely(&txmem_tracing_key);
}

/* Only while txmem_env_tracing(). */
void txmem_trace_abort(struct txmem_core *core, const struct txmem_client *client, u64 id,
		       u64 offset, u64 winner_id);

#endif
