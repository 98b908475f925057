/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TXMEM_CORE_ARBITER_LEASE_H
#define TXMEM_CORE_ARBITER_LEASE_H

#include "party.h"

bool txmem_lease_holds(struct txmem_arbiter *arb, struct txmem_party *party, u64 now);
u64 txmem_lease_sleep(struct txmem_arbiter *arb, struct txmem_party *me, u64 now);

#endif
