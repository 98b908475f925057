// SPDX-License-Identifier: GPL-2.0
/* What all policies share: the gate, leases, static priorities and claims. */
#include "arbiter.h"
#include "log.h"

/* Footprint bits that a commit tests before it lets go of the lock. */
#define SCAN_WORDS		2048

/* How often in a lease a waiter looks for its blocker's progress. */
#define SAMPLES_PER_LEASE	8

/* No claim waits for a transaction that has had more protected attempts than this. */
#define SPENT_ATTEMPTS		8

void txmem_arbiter_init(struct txmem_arbiter *arb, struct txmem_core *core)
{
	arb->core = core;
	raw_spin_lock_init(&arb->lock);
	INIT_LIST_HEAD(&arb->parties);
}

void txmem_party_init(struct txmem_party *party, const struct txmem_footprint *footprint)
{
	*party = (struct txmem_party){ .footprint = footprint };
	INIT_LIST_HEAD(&party->waiters);
}

/* Takes back the part of a planned sleep that did not happen. */
static void resume(struct txmem_party *party, u64 now)
{
	if (party->seen > now)
		party->started -= party->seen - now;
	party->seen = now;
}

static void wake(struct txmem_party *party, u64 now)
{
	resume(party, now);
	WRITE_ONCE(party->woken, true);
	txmem_env_wake(party);
}

/*
 * A sleep counts against neither the lease nor the turnaround time. Both run
 * again from its planned end, in case the task then gets no CPU.
 */
static u64 sleep_until(struct txmem_party *me, u64 now, u64 until)
{
	until = max(until, now);
	me->started += until - now;
	me->seen = until;
	WRITE_ONCE(me->woken, false);
	return until;
}

static void stop_waiting(struct txmem_arbiter *arb, struct txmem_party *me,
			 enum txmem_verdict verdict, u64 now)
{
	struct txmem_party *blocker = me->blocker;
	u64 waited = now - min(now, me->wait_began);

	if (!blocker)
		return;
	list_del(&me->wait_link);
	me->blocker = NULL;
	if (!me->at_gate)
		return;

	arb->wait_ns += waited;
	trace_txmem_verdict(arb, me, blocker, verdict, waited);
	if (!--blocker->nr_gated && blocker->beginning)
		wake(blocker, now);
}

static void wait_for(struct txmem_party *me, struct txmem_party *blocker, u64 now)
{
	me->blocker = blocker;
	me->wait_began = now;
	list_add_tail(&me->wait_link, &blocker->waiters);
	blocker->nr_gated += me->at_gate;
}

static int priority_of(const struct txmem_party *party)
{
	return party->client.who.priority;
}

/* Whether @party ranks above one of that priority and age. */
static bool outranks(const struct txmem_party *party, int priority, u64 age)
{
	return priority_of(party) != priority ? priority_of(party) > priority : party->age < age;
}

/* Lets a commit by @party and all below it, however soon they begin again. */
static void excuse(struct txmem_party *waiter, const struct txmem_party *party)
{
	waiter->excused = party->age;
	waiter->excused_priority = priority_of(party);
}

static void release_waiters(struct txmem_arbiter *arb, struct txmem_party *party,
			    enum txmem_verdict verdict, u64 now)
{
	struct txmem_party *waiter, *next;

	list_for_each_entry_safe(waiter, next, &party->waiters, wait_link) {
		if (waiter->at_gate &&
		    (verdict == TXMEM_VERDICT_LAPSED || verdict == TXMEM_VERDICT_YIELDED))
			excuse(waiter, party);
		stop_waiting(arb, waiter, verdict, now);
		wake(waiter, now);
	}
}

static u32 progress_of(const struct txmem_party *party)
{
	return READ_ONCE(party->beats) +
	       (party->footprint ? READ_ONCE(party->footprint->hints->progress) : 0);
}

/* The list is walked with preemption off, so it has a limit. */
static bool has_room(const struct txmem_arbiter *arb, const struct txmem_party *party)
{
	return party->standing != TXMEM_ABSENT || arb->nr_parties < TXMEM_MAX_CONTENDERS;
}

/* A party that is listed anew starts a new epoch, lease and turnaround time. */
static void set_standing(struct txmem_arbiter *arb, struct txmem_party *party,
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

static void withdraw(struct txmem_arbiter *arb, struct txmem_party *party,
		     enum txmem_verdict verdict, u64 now)
{
	set_standing(arb, party, TXMEM_ABSENT, now);
	release_waiters(arb, party, verdict, now);
}

/* Looks for signs of life in a listed party, and withdraws it if its time is up. */
static bool alive(struct txmem_arbiter *arb, struct txmem_party *party, u64 now)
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
	withdraw(arb, party, TXMEM_VERDICT_LAPSED, now);
	return false;
}

/* When the blocker could next lapse, or should be sampled. */
static u64 next_look(const struct txmem_arbiter *arb, const struct txmem_party *blocker, u64 now)
{
	u64 look = now + arb->lease_ns;

	/* One that is asleep makes no progress, and calls rouse_waiters() when it goes on. */
	if (blocker->seen <= now)
		look = now + arb->lease_ns / SAMPLES_PER_LEASE;
	look = min(look, blocker->seen + arb->lease_ns);
	return min(look, blocker->started + arb->turnaround_ns);
}

static void rouse_waiters(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	struct txmem_party *waiter;

	list_for_each_entry(waiter, &me->waiters, wait_link)
		if (waiter->seen > now + arb->lease_ns / SAMPLES_PER_LEASE)
			wake(waiter, now);
}

static bool excused_by(const struct txmem_party *me, const struct txmem_party *enemy)
{
	return me->excused && !outranks(enemy, me->excused_priority, me->excused);
}

/* Whether @me must wait for @enemy, should it write one of its lines. */
static bool defers(const struct txmem_arbiter *arb, const struct txmem_party *me,
		   const struct txmem_party *enemy)
{
	if (enemy->overruled || excused_by(me, enemy))
		return false;
	if (priority_of(me) != priority_of(enemy))
		return priority_of(me) < priority_of(enemy);
	/* Only those who were there first, or newcomers could keep it waiting for ever. */
	if (enemy->age > me->arrived)
		return false;
	if (me->whole || enemy->whole)
		return enemy->whole && enemy->age < me->age;
	return arb->policy->defers(me, enemy);
}

static bool has_line(const struct txmem_party *party, u64 offset)
{
	u64 line = offset / TXMEM_LINE_SIZE;
	const u8 *page;

	if (party->whole)
		return true;
	/* The address dependency pairs with the cmpxchg() that adds a zeroed page. */
	page = READ_ONCE(party->footprint->pages[line / TXMEM_FOOTPRINT_PAGE_LINES]);
	line %= TXMEM_FOOTPRINT_PAGE_LINES;
	return page && READ_ONCE(page[line / BITS_PER_BYTE]) & BIT(line % BITS_PER_BYTE);
}

static u64 write_offset(const struct txmem_commit *commit, u32 word)
{
	return txmem_word_offset(&commit->words[commit->nr_reads + word]);
}

/* Moves @word on to a write in the enemy's footprint, the end of the log or of the budget. */
static bool overlaps(const struct txmem_party *enemy, const struct txmem_commit *commit,
		     u32 *word, int *budget)
{
	for (; *word < commit->nr_writes && --*budget >= 0; ++*word)
		if (has_line(enemy, write_offset(commit, *word)))
			return true;
	return false;
}

static void restart_scan(const struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	me->scan = (struct txmem_scan){ .began = now, .last_epoch = arb->epochs };
}

static void note_preemption(struct txmem_arbiter *arb, const struct txmem_party *loser,
			    const struct txmem_party *winner, u64 offset)
{
	arb->preemptions++;
	trace_txmem_tag(arb, loser, TXMEM_TAG_PREEMPTED, winner, offset);
}

static void wait_at_gate(struct txmem_arbiter *arb, struct txmem_party *me,
			 struct txmem_party *blocker, u64 offset, u64 now)
{
	u32 unit = txmem_unit_of(arb->core, offset);

	if (me->standing == TXMEM_PROTECTED && has_line(me, offset))
		note_preemption(arb, me, blocker, offset);
	wait_for(me, blocker, now);
	arb->waits++;
	txmem_count(&arb->core->units[unit].waits);
	trace_txmem_wait(arb, me, blocker, unit, offset);
}

/*
 * Makes @me wait for the youngest contender that holds up its commit: waiters
 * then form a chain, and each end wakes one of them. All leases are checked on
 * the way, so that those of several silent contenders run out together.
 *
 * Returns false if the budget ran out first. The list is in epoch order, so
 * the scan can be resumed, and it will meet attempts that begin meanwhile. It
 * does so for one turnaround time, or they could keep it from ever ending.
 */
static bool scan(struct txmem_arbiter *arb, struct txmem_party *me,
		 const struct txmem_commit *commit, u64 now)
{
	const bool weary = now > me->scan.began + arb->turnaround_ns;
	struct txmem_party *enemy, *next, *blocker = NULL;
	int budget = SCAN_WORDS;
	u64 offset = 0;

	list_for_each_entry_safe(enemy, next, &arb->parties, link) {
		u32 word = enemy->epoch == me->scan.epoch ? me->scan.word : 0;

		if (enemy == me || !alive(arb, enemy, now) || enemy->standing != TXMEM_PROTECTED)
			continue;
		if (enemy->epoch < me->scan.epoch || (weary && enemy->epoch > me->scan.last_epoch))
			continue;
		/* One that is letting commits by is between attempts, with nothing to lose. */
		if (enemy->beginning)
			continue;
		if ((blocker && outranks(enemy, priority_of(blocker), blocker->age)) ||
		    !defers(arb, me, enemy))
			continue;
		if (overlaps(enemy, commit, &word, &budget)) {
			blocker = enemy;
			offset = write_offset(commit, word);
		} else if (budget < 0 && !blocker) {
			me->scan.epoch = enemy->epoch;
			me->scan.word = word;
			return false;
		}
	}
	if (blocker)
		wait_at_gate(arb, me, blocker, offset, now);
	return true;
}

/*
 * Finds whom this commit is about to overrule. One that is at the gate has done
 * its reading, so that attempt is as good as lost. If it went on holding others
 * up, they would lose theirs by waiting, and join a convoy that never ends.
 */
static void note_losers(struct txmem_arbiter *arb, const struct txmem_party *me,
			const struct txmem_commit *commit, u64 now)
{
	struct txmem_party *enemy, *waiter;
	int budget = SCAN_WORDS;

	list_for_each_entry(enemy, &arb->parties, link) {
		u32 word = 0;

		if (enemy == me || enemy->standing != TXMEM_PROTECTED || enemy->overruled ||
		    !overlaps(enemy, commit, &word, &budget))
			continue;
		note_preemption(arb, enemy, me, write_offset(commit, word));
		if (!enemy->at_gate || enemy->whole)
			continue;
		enemy->overruled = true;
		list_for_each_entry(waiter, &enemy->waiters, wait_link)
			if (waiter->at_gate)
				wake(waiter, now);
	}
}

static void take_age(struct txmem_arbiter *arb, struct txmem_party *me)
{
	if (!me->age)
		me->age = ++arb->ages;
}

static void enter_gate(struct txmem_arbiter *arb, struct txmem_party *me,
		       const struct txmem_commit *commit, u64 now)
{
	/* Without a hint, the longer log stands in for the number of first accesses. */
	me->karma = me->attempts ? txmem_party_karma(me) : max(commit->nr_reads, commit->nr_writes);
	me->client = commit->client;
	me->at_gate = true;
	take_age(arb, me);
	if (!me->arrived)
		me->arrived = arb->ages;
	restart_scan(arb, me, now);
}

static void leave(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	/* A claim that a signal interrupts keeps its place for a lease, ahead of younger ones. */
	const bool stays = me->beginning;

	stop_waiting(arb, me, TXMEM_VERDICT_INTERRUPTED, now);
	me->at_gate = false;
	me->beginning = false;
	if (me->standing == TXMEM_WAITING && !stays)
		withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
	else
		rouse_waiters(arb, me, now);
}

static u64 plan_sleep(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	u64 until = next_look(arb, me->blocker, now);

	if (me->at_gate && arb->policy->round_ns) {
		if (!me->round_ends)
			me->round_ends = now + arb->policy->round_ns(me);
		until = min(until, me->round_ends);
	}
	return sleep_until(me, now, until);
}

/**
 * txmem_party_commit() - take a commit through the gate
 * @arb: the region's arbiter
 * @me: the committer
 * @commit: filled and split
 * @now: the time
 * @until: with TXMEM_GATED, when to call again unless woken; perhaps @now
 *
 * The commit takes its ID under the same lock as the decision, so no attempt
 * can begin in between. Preemption is off, as for txmem_order().
 *
 * Return: the ticket for txmem_drive(). After TXMEM_GATED the caller either
 * calls again or calls txmem_party_interrupt().
 */
enum txmem_ticket txmem_party_commit(struct txmem_arbiter *arb, struct txmem_party *me,
				     struct txmem_commit *commit, u64 now, u64 *until)
{
	enum txmem_ticket ticket = TXMEM_GATED;
	bool scanned = true;

	raw_spin_lock(&arb->lock);
	resume(me, now);
	if (!me->at_gate)
		enter_gate(arb, me, commit, now);
	if (me->round_ends && now >= me->round_ends) {
		me->round_ends = 0;
		me->rounds++;
	}
	if (me->blocker && alive(arb, me->blocker, now) && !defers(arb, me, me->blocker))
		stop_waiting(arb, me, excused_by(me, me->blocker) ? TXMEM_VERDICT_YIELDED :
				      TXMEM_VERDICT_OVERRULED, now);
	if (!me->blocker)
		scanned = scan(arb, me, commit, now);

	if (scanned && !me->blocker) {
		note_losers(arb, me, commit, now);
		ticket = txmem_order(arb->core, commit);
		leave(arb, me, now);
	} else {
		if (me->standing == TXMEM_ABSENT && has_room(arb, me))
			set_standing(arb, me, TXMEM_WAITING, now);
		*until = now;
		if (me->blocker) {
			*until = plan_sleep(arb, me, now);
			restart_scan(arb, me, *until);
		}
	}
	raw_spin_unlock(&arb->lock);
	return ticket;
}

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
				excuse(waiter, me);
				wake(waiter, now);
			}
		}
	}
	me->held = 0;
	me->held_since = now;
}

/* The youngest of those whose commits would not wait for a claim of @me. */
static struct txmem_party *senior_of(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	struct txmem_party *other, *next, *senior = NULL;

	list_for_each_entry_safe(other, next, &arb->parties, link) {
		if (other == me || !alive(arb, other, now) || other->attempts > SPENT_ATTEMPTS)
			continue;
		if (!excused_by(other, me) && !outranks(other, priority_of(me), me->age))
			continue;
		if (!senior || other->age > senior->age)
			senior = other;
	}
	return senior;
}

static void protect(struct txmem_arbiter *arb, struct txmem_party *me, bool whole, u64 now)
{
	me->beginning = false;
	if ((!whole && !arb->policy->protects) || !has_room(arb, me)) {
		withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
		return;
	}
	set_standing(arb, me, TXMEM_PROTECTED, now);
	me->whole = whole;
	me->attempts++;
	arb->attempts++;
	arb->claims += whole;
	trace_txmem_tag(arb, me, whole ? TXMEM_TAG_CLAIMED : TXMEM_TAG_TAKEN, NULL, 0);
	rouse_waiters(arb, me, now);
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
	resume(me, now);
	if (!me->beginning) {
		/* Its priority may be new, so those who waited behind it look again. */
		if (me->standing == TXMEM_WAITING)
			withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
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
	if (me->blocker)
		alive(arb, me->blocker, now);
	if (claim && !me->blocker && has_room(arb, me)) {
		struct txmem_party *senior = senior_of(arb, me, now);

		if (senior) {
			/* It holds up nobody meanwhile, so the senior cannot be waiting for it. */
			if (me->standing != TXMEM_WAITING) {
				release_waiters(arb, me, TXMEM_VERDICT_YIELDED, now);
				set_standing(arb, me, TXMEM_WAITING, now);
			}
			wait_for(me, senior, now);
		}
	}
	if (me->blocker && me->blocker->attempts > SPENT_ATTEMPTS) {
		stop_waiting(arb, me, TXMEM_VERDICT_OVERRULED, now);
		*until = sleep_until(me, now, now);
	} else if (me->blocker) {
		*until = plan_sleep(arb, me, now);
	} else {
		protect(arb, me, claim, now);
		begun = true;
	}
out:
	raw_spin_unlock(&arb->lock);
	return begun;
}

/* Gives up a wait. A contender keeps its age and its protection. */
void txmem_party_interrupt(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	raw_spin_lock(&arb->lock);
	resume(me, now);
	leave(arb, me, now);
	raw_spin_unlock(&arb->lock);
}

/* Ends the transaction: clears its tags, and forgets its age. */
void txmem_party_end(struct txmem_arbiter *arb, struct txmem_party *me, u64 now)
{
	raw_spin_lock(&arb->lock);
	if (me->standing == TXMEM_PROTECTED)
		trace_txmem_tag(arb, me, TXMEM_TAG_CLEARED, NULL, 0);
	withdraw(arb, me, TXMEM_VERDICT_ENDED, now);
	forget_gate(me);
	me->age = 0;
	me->attempts = 0;
	raw_spin_unlock(&arb->lock);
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
			withdraw(arb, party, TXMEM_VERDICT_OVERRULED, now);
		else if (party->blocker)
			wake(party, now);
	}
	raw_spin_unlock(&arb->lock);
}
