/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Arbitration: who may take a commit ID now, and who waits for whom.
 *
 * It decides on progress alone. Whatever it lets through is still validated,
 * so no hint from a client can make a result wrong.
 *
 * A party belongs to its host: a context keeps one for good, and a commit
 * without a context keeps one while it is at the gate. One task at a time acts
 * for a party, and calls txmem_party_end() before it goes away. Nothing here
 * sleeps or reads a clock: a call takes the time, and says until when to sleep.
 *
 * A party's standing says what it is to the others:
 *
 *   from       to         when
 *   ABSENT     WAITING    its commit is held at the gate, or its claim waits for a senior
 *   any        PROTECTED  an attempt begins: txmem_party_begin() returns true
 *   PROTECTED  WAITING    its claim waits for a senior; it lets its own waiters go
 *   WAITING    ABSENT     its commit takes an ID or is interrupted, or it begins anew
 *   PROTECTED  ABSENT     the policy, changed since, protects nobody
 *   any        ABSENT     its lease or turnaround time runs out, or txmem_party_end()
 *
 * A party that finds the list full, or begins under a policy that protects
 * nobody, goes on ABSENT. A contender stays PROTECTED at the gate and after an
 * abort. An interrupted claim stays WAITING, to keep its place.
 *
 * Whatever its standing, its task is in one of three phases:
 *
 *   running    neither flag is set; its client runs the body
 *   beginning  from the first txmem_party_begin() until one returns true
 *   at_gate    from the first txmem_party_commit() until one gives a ticket
 *
 * txmem_party_interrupt() ends either of the last two early. Only in those can it
 * have a blocker: the senior of its claim, a contender that gates its commit, or for
 * one sleep the last in a line of them. That wait ends with an enum txmem_verdict.
 * While TXMEM_MAX_CONTENDERS parties wait, others go ahead as if nobody were in their way.
 */
#ifndef TXMEM_CORE_ARBITER_H
#define TXMEM_CORE_ARBITER_H

#include "core/sequencer.h"

#define TXMEM_FOOTPRINT_PAGE_LINES	(PAGE_SIZE * BITS_PER_BYTE)

enum txmem_standing {
	TXMEM_ABSENT,
	TXMEM_WAITING,		/* listed, so that a claim waits for it, but not protected */
	TXMEM_PROTECTED,	/* a contender */
};

/* Why a wait ended. */
enum txmem_verdict {
	TXMEM_VERDICT_ENDED,		/* the blocker is done */
	TXMEM_VERDICT_LAPSED,		/* its lease or turnaround time ran out */
	TXMEM_VERDICT_YIELDED,		/* it let the waiter by, between two attempts */
	TXMEM_VERDICT_OVERRULED,	/* the waiter no longer defers to it */
	TXMEM_VERDICT_INTERRUPTED,	/* the waiter gave up */
};

/* What happened to a contender's tags, for tracing. */
enum txmem_tag_action {
	TXMEM_TAG_TAKEN,
	TXMEM_TAG_CLAIMED,
	TXMEM_TAG_PREEMPTED,
	TXMEM_TAG_CLEARED,
};

/* What a client writes in its context. All of it can change at any time. */
struct txmem_footprint {
	struct txmem_hints *hints;
	void *pages;		/* the host's, for txmem_env_footprint() */
};

/* Where a long commit has got to in the contenders' footprints. */
struct txmem_scan {
	u64 began;
	u64 last_epoch;		/* the newest attempt when it began */
	u64 epoch;
	u32 word;
};

struct txmem_party {
	/* Fixed. */
	const struct txmem_footprint *footprint;	/* NULL without a context */

	/* Its task's; others read them. */
	u32 beats;		/* progress made inside the kernel */
	void *task;		/* the host's, for txmem_env_wake() */

	/* txmem_arbiter.lock from here on. The transaction: */
	struct txmem_client client;
	u64 age;		/* lower is older; zero for none yet */
	u32 attempts;		/* protected ones */
	u64 held;		/* time protected, and... */
	u64 held_since;		/* ...from when, that its waiters have been put off */

	/* The attempt: */
	struct list_head link;
	enum txmem_standing standing;
	bool whole;		/* it claims the whole region */
	bool overruled;		/* at the gate, so it has nothing left to protect */
	u64 epoch;		/* its place in txmem_arbiter.parties */
	u64 started;		/* moved on by the time that it spends asleep */
	u64 seen;		/* its last sign of life; asleep, the time to wake */
	u32 progress;
	struct list_head waiters;
	u32 nr_gated;		/* the waiters that have a commit at the gate */

	/* Its own wait: */
	struct txmem_party *blocker;
	struct list_head wait_link;
	bool woken;		/* also read without the lock */
	bool at_gate;
	bool beginning;
	u32 karma;		/* stands still while at the gate, so waits form no cycle */
	u32 rounds;		/* Polka's sleeps so far */
	u64 round_ends;
	u64 arrived;		/* the youngest age when this attempt reached the gate */
	u64 gated_by;		/* the age of the last contender that has held its commit up */
	u64 excused;		/* contenders up to this age and... */
	int excused_priority;	/* ...priority have let it by */
	u64 yield_until;
	u64 wait_began;
	struct txmem_scan scan;
};

/* A policy ranks parties of the same static priority. */
struct txmem_policy {
	u32 id;
	/* Whether a contender's footprint means anything. */
	bool protects;
	/* Whether @me holds back a commit that would abort @enemy. */
	bool (*defers)(const struct txmem_party *me, const struct txmem_party *enemy);
	/* Optional: the length of the next round of sleep. */
	u64 (*round_ns)(const struct txmem_party *me);
	/* Optional: whether the next attempt claims the whole region. */
	bool (*claims)(const struct txmem_party *me);
};

struct txmem_arbiter {
	struct txmem_core *core;

	raw_spinlock_t lock;	/* all that follows; taken before txmem_core.lock */
	const struct txmem_policy *policy;
	u64 lease_ns;
	u64 turnaround_ns;
	struct list_head parties;
	u32 nr_parties;
	u32 nr_waiters;
	u64 ages;
	u64 epochs;
	u64 waits;
	u64 wait_ns;
	u64 attempts;
	u64 preemptions;
	u64 claims;
	u64 lapses;
} ____cacheline_aligned;

const struct txmem_policy *txmem_policy_find(u32 id);

void txmem_arbiter_init(struct txmem_arbiter *arb, struct txmem_core *core);
void txmem_arbiter_tune(struct txmem_arbiter *arb, const struct txmem_tuning *tuning, u64 now);

void txmem_party_init(struct txmem_party *party, const struct txmem_footprint *footprint);
bool txmem_party_begin(struct txmem_arbiter *arb, struct txmem_party *me,
		       const struct txmem_client *client, bool claim, u64 now, u64 *until);
enum txmem_ticket txmem_party_commit(struct txmem_arbiter *arb, struct txmem_party *me,
				     struct txmem_commit *commit, u64 now, u64 *until);
void txmem_party_interrupt(struct txmem_arbiter *arb, struct txmem_party *me, u64 now);
void txmem_party_end(struct txmem_arbiter *arb, struct txmem_party *me, u64 now);

/* Renews the lease of a party, if there is one, that is busy inside the kernel. */
static inline void txmem_party_beat(struct txmem_party *party)
{
	if (party)
		WRITE_ONCE(party->beats, party->beats + 1);
}

static inline u32 txmem_party_karma(const struct txmem_party *party)
{
	if (party->at_gate || !party->footprint)
		return party->karma;
	return READ_ONCE(party->footprint->hints->karma);
}

/* The host provides these. They are called under the arbiter's lock. */
void txmem_env_wake(struct txmem_party *party);
u32 txmem_env_random(void);
/* A page of the bitmap, or NULL if the client has not touched it. */
const u8 *txmem_env_footprint(const struct txmem_footprint *footprint, u64 index);

#endif
