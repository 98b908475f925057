/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_GATE_H
#define TXMEM_GATE_H

#include "region.h"

/* Until when a call may wait for contenders, before it returns -ETIMEDOUT. */
static inline u64 txmem_deadline(bool timed, u32 timeout_us)
{
	return timed ? ktime_get_ns() + (u64)timeout_us * NSEC_PER_USEC : U64_MAX;
}

bool txmem_gate_try(struct txmem_region *region, struct txmem_commit *commit);
int txmem_gate_submit(struct txmem_region *region, struct txmem_party *party,
		      struct txmem_commit *commit, u64 deadline);
int txmem_gate_begin(struct txmem_region *region, struct txmem_party *party,
		     const struct txmem_client *client, bool claim, u64 deadline);

#endif
