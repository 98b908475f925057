// SPDX-License-Identifier: GPL-2.0
/* Leases and the turnaround time. No timer runs them out: those who would wait look. */
#include "lease.h"

/* Looks for signs of life in a listed party, and withdraws it if its time is up. */
bool txmem_lease_holds(struct txmem_arbiter *arb, struct txmem_party *party, u64 now)
{
	u32 progress = progress_of(party);
	bool silent, overdue;

	if (progress != party->progress) {
		party->progress = progress;
		party->seen = max(party->seen, now);
	}
	silent = now >= party->seen + arb->lease_ns;
	overdue = now >= party->started + arb->turnaround_ns;
	if (!silent && !overdue)
		return true;

	if (party->standing == TXMEM_PROTECTED) {
		arb->lapses++;
		trace_txmem_lapse(arb, party, !silent);
	}
	txmem_party_withdraw(arb, party, TXMEM_VERDICT_LAPSED, now);
	return false;
}

/* When the blocker could next lapse, or should be sampled. */
static u64 next_look(const struct txmem_arbiter *arb, const struct txmem_party *blocker, u64 now)
{
	u64 look = now + arb->lease_ns;

	/* One that is asleep makes no progress, and rouses its waiters when it goes on. */
	if (blocker->seen <= now)
		look = now + arb->lease_ns / SAMPLES_PER_LEASE;
	look = min(look, blocker->seen + arb->lease_ns);
	return min(look, blocker->started + arb->turnaround_ns);
}

/* Puts a waiter to sleep until its next look at its blocker, or the end of its round. */
u64 txmem_lease_sleep(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	u64 until = next_look(arb, me->blocker, now);

	if (me->at_gate && arb->policy->round_ns) {
		if (!me->round_ends)
			me->round_ends = now + arb->policy->round_ns(me);
		until = min(until, me->round_ends);
	}
	return txmem_party_sleep(me, now, until);
}
