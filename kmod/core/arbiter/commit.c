// SPDX-License-Identifier: GPL-2.0
/* A commit's way through the gate: whom it waits for, and whom it overrules. */
#include "core/submit.h"
#include "lease.h"

/* Footprint bits that a commit tests before it lets go of the lock. */
#define SCAN_WORDS	2048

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

static bool has_line(const struct txmem_party *party, u64 line)
{
	const u8 *page;

	if (party->whole)
		return true;
	page = txmem_env_footprint(party->footprint, line / TXMEM_FOOTPRINT_PAGE_LINES);
	line %= TXMEM_FOOTPRINT_PAGE_LINES;
	return page && READ_ONCE(page[line / BITS_PER_BYTE]) & BIT(line % BITS_PER_BYTE);
}

/*
 * Moves @word on to a write in the enemy's footprint, the end of the log or of the
 * budget. If it is the first, *@offset is the write's first word in the footprint.
 */
static bool overlaps(const struct txmem_party *enemy, const struct txmem_commit *commit,
		     u32 *word, int *budget, u64 *offset)
{
	while (*word < commit->nr_writes && --*budget >= 0) {
		const struct txmem_word *entry = &commit->words[commit->nr_reads + *word];
		const u32 lines = txmem_entry_lines(entry);
		u64 line = txmem_first_line(entry);
		u32 i;

		for (i = 0; i < lines; i++, line++) {
			if (has_line(enemy, line)) {
				*offset = max(line * TXMEM_LINE_SIZE, txmem_entry_offset(entry));
				return true;
			}
		}
		*budget -= lines - 1;
		*word += 1 + txmem_entry_data(entry);
	}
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

/*
 * For a commit that one contender after another has gated. Older ones that wait to claim, or
 * have lost an attempt, will each do so in turn. It waits for the last, and so wakes only once.
 */
static struct txmem_party *last_in_line(struct txmem_arbiter *arb, const struct txmem_party *me,
					struct txmem_party *last, u64 offset)
{
	struct txmem_party *other;

	list_for_each_entry_reverse(other, &arb->parties, link)
		if (other->age > last->age && other->age < me->age && other->blocker &&
		    priority_of(other) == priority_of(me) && !excused_by(me, other) &&
		    (other->beginning ||
		     (other->overruled && has_line(other, offset / TXMEM_LINE_SIZE))))
			last = other;
	return last;
}

static void wait_at_gate(struct txmem_arbiter *arb, struct txmem_party *me,
			 struct txmem_party *blocker, u64 offset, u64 now)
{
	u32 unit = txmem_unit_of(arb->core, offset);
	struct txmem_party *last = blocker;

	if (me->standing == TXMEM_PROTECTED && has_line(me, offset / TXMEM_LINE_SIZE))
		note_preemption(arb, me, blocker, offset);
	if (me->gated_by && me->gated_by != blocker->age && arb->policy->claims)
		last = last_in_line(arb, me, blocker, offset);
	me->gated_by = blocker->age;
	txmem_party_wait_for(arb, me, last, now);
	arb->waits++;
	txmem_count(&arb->core->units[unit].waits);
	trace_txmem_wait(arb, me, last, unit, offset);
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

		if (enemy == me || !txmem_lease_holds(arb, enemy, now) ||
		    enemy->standing != TXMEM_PROTECTED)
			continue;
		if (enemy->epoch < me->scan.epoch || (weary && enemy->epoch > me->scan.last_epoch))
			continue;
		/* One that is letting commits by is between attempts, with nothing to lose. */
		if (enemy->beginning)
			continue;
		if ((blocker && outranks(enemy, priority_of(blocker), blocker->age)) ||
		    !defers(arb, me, enemy))
			continue;
		if (overlaps(enemy, commit, &word, &budget, &offset)) {
			blocker = enemy;
		} else if (word < commit->nr_writes && !blocker) {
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
		u64 offset;

		if (enemy == me || enemy->standing != TXMEM_PROTECTED || enemy->overruled ||
		    !overlaps(enemy, commit, &word, &budget, &offset))
			continue;
		note_preemption(arb, enemy, me, offset);
		if (!enemy->at_gate || enemy->whole)
			continue;
		enemy->overruled = true;
		list_for_each_entry(waiter, &enemy->waiters, wait_link)
			if (waiter->at_gate)
				txmem_party_wake(waiter, now);
	}
}

static void enter_gate(struct txmem_arbiter *arb, struct txmem_party *me,
		       const struct txmem_commit *commit, u64 now)
{
	/* Without a hint, the longer log stands in for the number of first accesses. */
	me->karma = me->attempts ? txmem_party_karma(me) : max(commit->nr_reads, commit->nr_writes);
	me->client = commit->client;
	me->at_gate = true;
	me->gated_by = 0;
	take_age(arb, me);
	if (!me->arrived)
		me->arrived = arb->ages;
	restart_scan(arb, me, now);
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
	txmem_party_resume(me, now);
	if (!me->at_gate)
		enter_gate(arb, me, commit, now);
	if (me->round_ends && now >= me->round_ends) {
		me->round_ends = 0;
		me->rounds++;
	}
	if (me->blocker && txmem_lease_holds(arb, me->blocker, now) &&
	    (me->blocker->standing == TXMEM_WAITING || !defers(arb, me, me->blocker)))
		txmem_party_stop_waiting(arb, me, excused_by(me, me->blocker) ?
					 TXMEM_VERDICT_YIELDED : TXMEM_VERDICT_OVERRULED, now);
	if (!me->blocker && may_wait(arb))
		scanned = scan(arb, me, commit, now);

	if (scanned && !me->blocker) {
		note_losers(arb, me, commit, now);
		ticket = txmem_order(arb->core, commit, 1, commit->units, commit->work, true);
		txmem_party_leave(arb, me, now);
	} else {
		if (me->standing == TXMEM_ABSENT && has_room(arb, me))
			txmem_party_stand(arb, me, TXMEM_WAITING, now);
		*until = now;
		if (me->blocker) {
			*until = txmem_lease_sleep(arb, me, now);
			restart_scan(arb, me, *until);
		}
	}
	raw_spin_unlock(&arb->lock);
	return ticket;
}
