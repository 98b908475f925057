// SPDX-License-Identifier: GPL-2.0
/* A contender's attempts: letting commits by, waiting to claim the region, and the end. */
#include "lease.h"

/* No claim waits for a transaction that has had more protected attempts than this. */
#define SPENT_ATTEMPTS	8

/*
 * Between two attempts, lets by the commits that have waited long. Otherwise a
 * client could hold them for ever by beginning again and again.
 */
static void yield_if_due(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	struct txmem_party *waiter;

	me->held += now - min(now, me->started);
	if (me->nr_gated) {
		if (me->held < arb->lease_ns && now < me->held_since + arb->turnaround_ns)
			return;
		me->yield_until = now + arb->lease_ns;
		list_for_each_entry(waiter, &me->waiters, wait_link) {
			if (waiter->at_gate) {
				txmem_party_excuse(waiter, me);
				txmem_party_wake(waiter, now);
			}
		}
	}
	me->held = 0;
	me->held_since = now;
}

/* Whether the commits of @other would not wait for a claim of @me. */
static bool is_senior(const struct txmem_party *other, const struct txmem_party *me)
{
	return other->attempts <= SPENT_ATTEMPTS &&
	       (excused_by(other, me) || outranks(other, priority_of(me), me->age));
}

/* The youngest of them. */
static struct txmem_party *senior_of(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	struct txmem_party *other, *next, *senior = NULL;

	list_for_each_entry_safe(other, next, &arb->parties, link)
		if (other != me && txmem_lease_holds(arb, other, now) && is_senior(other, me) &&
		    (!senior || other->age > senior->age))
			senior = other;
	return senior;
}

static void protect(struct txmem_arbiter *arb, struct txmem_party *me, bool whole, u64 now)
{
	me->beginning = false;
	if ((!whole && !arb->policy->protects) || !has_room(arb, me)) {
		txmem_party_withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
		return;
	}
	txmem_party_stand(arb, me, TXMEM_PROTECTED, now);
	me->whole = whole;
	me->attempts++;
	arb->attempts++;
	arb->claims += whole;
	trace_txmem_tag(arb, me, whole ? TXMEM_TAG_CLAIMED : TXMEM_TAG_TAKEN, NULL, 0);
	txmem_party_rouse(arb, me, now);
}

static void forget_gate(struct txmem_party *me)
{
	me->arrived = 0;
	me->excused = 0;
	me->rounds = 0;
	me->round_ends = 0;
	me->yield_until = 0;
}

/**
 * txmem_party_begin() - start a protected attempt
 * @arb: the region's arbiter
 * @me: a party with a footprint
 * @client: who it is
 * @claim: it wants the whole region, whatever the policy says
 * @now: the time
 * @until: if false is returned, when to call again unless woken
 *
 * Commits that are in flight have not seen the footprint, so the caller goes
 * on to wait until txmem_issued() has retired.
 *
 * Return: whether the attempt has begun. If not, the caller either calls again
 * or calls txmem_party_interrupt().
 */
bool txmem_party_begin(struct txmem_arbiter *arb, struct txmem_party *me,
		       const struct txmem_client *client, bool claim, u64 now, u64 *until)
{
	bool begun = false;

	raw_spin_lock(&arb->lock);
	txmem_party_resume(me, now);
	if (!me->beginning) {
		/* Its priority may be new, so those who waited behind it look again. */
		if (me->standing == TXMEM_WAITING)
			txmem_party_withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
		me->beginning = true;
		me->client = *client;
		take_age(arb, me);
		forget_gate(me);
		yield_if_due(arb, me, now);
	}
	claim |= arb->policy->claims && arb->policy->claims(me);

	if (me->nr_gated && now < me->yield_until) {
		/* This ends the attempt before, so it costs that one's lease and no more. */
		*until = me->yield_until;
		WRITE_ONCE(me->woken, false);
		goto out;
	}
	me->yield_until = 0;
	if (me->blocker && txmem_lease_holds(arb, me->blocker, now) && !is_senior(me->blocker, me))
		txmem_party_stop_waiting(arb, me, TXMEM_VERDICT_OVERRULED, now);
	if (claim && !me->blocker && has_room(arb, me) && may_wait(arb)) {
		struct txmem_party *senior = senior_of(arb, me, now);

		if (senior) {
			/* It holds up nobody meanwhile, so the senior cannot be waiting for it. */
			if (me->standing != TXMEM_WAITING) {
				txmem_party_release(arb, me, TXMEM_VERDICT_YIELDED, now);
				txmem_party_stand(arb, me, TXMEM_WAITING, now);
			}
			txmem_party_wait_for(arb, me, senior, now);
		}
	}
	begun = !me->blocker;
	if (begun)
		protect(arb, me, claim, now);
	else
		*until = txmem_lease_sleep(arb, me, now);
out:
	raw_spin_unlock(&arb->lock);
	return begun;
}

/* Ends the transaction: clears its tags, and forgets its age. */
void txmem_party_end(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	raw_spin_lock(&arb->lock);
	if (me->standing == TXMEM_PROTECTED)
		trace_txmem_tag(arb, me, TXMEM_TAG_CLEARED, NULL, 0);
	txmem_party_withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
	forget_gate(me);
	me->age = 0;
	me->attempts = 0;
	raw_spin_unlock(&arb->lock);
}
