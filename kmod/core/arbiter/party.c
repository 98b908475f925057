// SPDX-License-Identifier: GPL-2.0
/* A party's standing, its wait for another, and its sleep: the moves that arbiter.h lists. */
#include "party.h"

void txmem_party_init(struct txmem_party *party, const struct txmem_footprint *footprint)
{
	*party = (struct txmem_party){ .footprint = footprint };
	INIT_LIST_HEAD(&party->waiters);
}

/* Takes back the part of a planned sleep that did not happen. */
void txmem_party_resume(struct txmem_party *party, u64 now)
{
	if (party->seen > now)
		party->started -= party->seen - now;
	party->seen = now;
}

void txmem_party_wake(struct txmem_party *party, u64 now)
{
	txmem_party_resume(party, now);
	WRITE_ONCE(party->woken, true);
	txmem_env_wake(party);
}

/*
 * A sleep counts against neither the lease nor the turnaround time. Both run
 * again from its planned end, in case the task then gets no CPU.
 */
u64 txmem_party_sleep(struct txmem_party *me, u64 now, u64 until)
{
	until = max(until, now);
	me->started += until - now;
	me->seen = until;
	WRITE_ONCE(me->woken, false);
	return until;
}

void txmem_party_stop_waiting(struct txmem_arbiter *arb, struct txmem_party *me,
			      enum txmem_verdict verdict, u64 now)
{
	struct txmem_party *blocker = me->blocker;
	u64 waited = now - min(now, me->wait_began);

	if (!blocker)
		return;
	list_del(&me->wait_link);
	arb->nr_waiters--;
	me->blocker = NULL;
	if (!me->at_gate)
		return;

	arb->wait_ns += waited;
	trace_txmem_verdict(arb, me, blocker, verdict, waited);
	if (!--blocker->nr_gated && blocker->beginning)
		txmem_party_wake(blocker, now);
}

void txmem_party_wait_for(struct txmem_arbiter *arb, struct txmem_party *me,
			  struct txmem_party *blocker, u64 now)
{
	arb->nr_waiters++;
	me->blocker = blocker;
	me->wait_began = now;
	list_add_tail(&me->wait_link, &blocker->waiters);
	blocker->nr_gated += me->at_gate;
}

/* Lets a commit by @party and all below it, however soon they begin again. */
void txmem_party_excuse(struct txmem_party *waiter, const struct txmem_party *party)
{
	waiter->excused = party->age;
	waiter->excused_priority = priority_of(party);
}

/* Ends all waits for @party. */
void txmem_party_release(struct txmem_arbiter *arb, struct txmem_party *party,
			 enum txmem_verdict verdict, u64 now)
{
	struct txmem_party *waiter, *next;

	list_for_each_entry_safe(waiter, next, &party->waiters, wait_link) {
		if (waiter->at_gate &&
		    (verdict == TXMEM_VERDICT_LAPSED || verdict == TXMEM_VERDICT_YIELDED))
			txmem_party_excuse(waiter, party);
		txmem_party_stop_waiting(arb, waiter, verdict, now);
		txmem_party_wake(waiter, now);
	}
}

/*
 * @me runs again, so waiters that planned a long sleep must sample its progress. A claim must
 * look too: a new attempt has no excuse, so it may be senior no more, and queue behind that claim.
 */
void txmem_party_rouse(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	struct txmem_party *waiter;

	list_for_each_entry(waiter, &me->waiters, wait_link)
		if (waiter->beginning || waiter->seen > now + arb->lease_ns / SAMPLES_PER_LEASE)
			txmem_party_wake(waiter, now);
}

/* A party that is listed anew starts a new epoch, lease and turnaround time. */
void txmem_party_stand(struct txmem_arbiter *arb, struct txmem_party *party,
		       enum txmem_standing standing, u64 now)
{
	struct txmem_core *core = arb->core;

	lockdep_assert_held(&arb->lock);
	WRITE_ONCE(core->contenders, core->contenders + (standing == TXMEM_PROTECTED) -
				     (party->standing == TXMEM_PROTECTED));
	arb->nr_parties += (standing != TXMEM_ABSENT) - (party->standing != TXMEM_ABSENT);
	if (party->standing != TXMEM_ABSENT)
		list_del(&party->link);
	party->standing = standing;
	party->whole = false;
	party->overruled = false;
	if (standing == TXMEM_ABSENT)
		return;

	list_add_tail(&party->link, &arb->parties);
	party->epoch = ++arb->epochs;
	party->started = now;
	party->seen = now;
	party->progress = progress_of(party);
}

void txmem_party_withdraw(struct txmem_arbiter *arb, struct txmem_party *party,
			  enum txmem_verdict verdict, u64 now)
{
	txmem_party_stand(arb, party, TXMEM_ABSENT, now);
	txmem_party_release(arb, party, verdict, now);
}

/* Ends a call that was at the gate or beginning, whether it got through or not. */
void txmem_party_leave(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	/* A claim that a signal interrupts keeps its place for a lease, ahead of younger ones. */
	const bool stays = me->beginning;

	txmem_party_stop_waiting(arb, me, TXMEM_VERDICT_INTERRUPTED, now);
	me->at_gate = false;
	me->beginning = false;
	if (me->standing == TXMEM_WAITING && !stays)
		txmem_party_withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
	else
		txmem_party_rouse(arb, me, now);
}

/* Gives up a wait. A contender keeps its age and its protection. */
void txmem_party_interrupt(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	raw_spin_lock(&arb->lock);
	txmem_party_resume(me, now);
	txmem_party_leave(arb, me, now);
	raw_spin_unlock(&arb->lock);
}
