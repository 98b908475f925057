// SPDX-License-Identifier: GPL-2.0
/* A region's arbiter and its settings. */
#include "party.h"

void txmem_arbiter_init(struct txmem_arbiter *arb, struct txmem_core *core)
{
	arb->core = core;
	raw_spin_lock_init(&arb->lock);
	INIT_LIST_HEAD(&arb->parties);
}

/* Takes complete, checked settings. Waiters think again under the new ones. */
void txmem_arbiter_tune(struct txmem_arbiter *arb, const struct txmem_tuning *tuning, u64 now)
{
	struct txmem_party *party, *next;

	raw_spin_lock(&arb->lock);
	arb->policy = txmem_policy_find(tuning->policy);
	arb->lease_ns = (u64)tuning->lease_us * NSEC_PER_USEC;
	arb->turnaround_ns = (u64)tuning->turnaround_us * NSEC_PER_USEC;
	list_for_each_entry_safe(party, next, &arb->parties, link) {
		if (party->standing == TXMEM_PROTECTED && !party->whole && !arb->policy->protects)
			txmem_party_withdraw(arb, party, TXMEM_VERDICT_OVERRULED, now);
		else if (party->blocker)
			txmem_party_wake(party, now);
	}
	raw_spin_unlock(&arb->lock);
}
