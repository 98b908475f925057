/* SPDX-License-Identifier: GPL-2.0 */
/* What the arbiter's files share. All of it needs txmem_arbiter.lock. */
#ifndef TXMEM_CORE_ARBITER_PARTY_H
#define TXMEM_CORE_ARBITER_PARTY_H

#include "arbiter.h"

/* How often in a lease a waiter looks for its blocker's progress. */
#define SAMPLES_PER_LEASE	8

void txmem_party_stand(struct txmem_arbiter *arb, struct txmem_party *party,
		       enum txmem_standing standing, u64 now);
void txmem_party_withdraw(struct txmem_arbiter *arb, struct txmem_party *party,
			  enum txmem_verdict verdict, u64 now);
void txmem_party_leave(struct txmem_arbiter *arb, struct txmem_party *me, u64 now);

void txmem_party_wait_for(struct txmem_arbiter *arb, struct txmem_party *me,
			  struct txmem_party *blocker, u64 now);
void txmem_party_stop_waiting(struct txmem_arbiter *arb, struct txmem_party *me,
			      enum txmem_verdict verdict, u64 now);
void txmem_party_excuse(struct txmem_party *waiter, const struct txmem_party *party);
void txmem_party_release(struct txmem_arbiter *arb, struct txmem_party *party,
			 enum txmem_verdict verdict, u64 now);
void txmem_party_rouse(struct txmem_arbiter *arb, struct txmem_party *me, u64 now);

u64 txmem_party_sleep(struct txmem_party *me, u64 now, u64 until);
void txmem_party_resume(struct txmem_party *party, u64 now);
void txmem_party_wake(struct txmem_party *party, u64 now);

static inline void take_age(struct txmem_arbiter *arb, struct txmem_party *me)
{
	if (!me->age)
		me->age = ++arb->ages;
}

static inline int priority_of(const struct txmem_party *party)
{
	return party->client.who.priority;
}

/* Whether @party ranks above one of that priority and age. */
static inline bool outranks(const struct txmem_party *party, int priority, u64 age)
{
	return priority_of(party) != priority ? priority_of(party) > priority : party->age < age;
}

static inline bool excused_by(const struct txmem_party *me, const struct txmem_party *enemy)
{
	return me->excused && !outranks(enemy, me->excused_priority, me->excused);
}

static inline u32 progress_of(const struct txmem_party *party)
{
	return READ_ONCE(party->beats) +
	       (party->footprint ? READ_ONCE(party->footprint->hints->progress) : 0);
}

/* The list is walked with preemption off, so it has a limit. */
static inline bool has_room(const struct txmem_arbiter *arb, const struct txmem_party *party)
{
	return party->standing != TXMEM_ABSENT || arb->nr_parties < TXMEM_MAX_CONTENDERS;
}

/* So are the lists of waiters. */
static inline bool may_wait(const struct txmem_arbiter *arb)
{
	return arb->nr_waiters < TXMEM_MAX_CONTENDERS;
}

#endif
