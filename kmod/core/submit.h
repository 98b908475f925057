/* SPDX-License-Identifier: GPL-2.0 */
/* The sequencer's path for a commit that finds its units idle. Most do, so it is inline. */
#ifndef TXMEM_CORE_SUBMIT_H
#define TXMEM_CORE_SUBMIT_H

#include "sequencer.h"
#include "unit.h"

/* How often a submitter pauses for another that holds its units, before it queues. */
#define HOLD_SPINS	32

enum txmem_ticket txmem_order_queued(struct txmem_core *core, struct txmem_commit *commits,
				     u32 count, u32 work, bool past_gate);
void txmem_retire_among_others(struct txmem_core *core, u64 units, u64 id);

/* Claim 4: called once every unit has voted. */
static __always_inline void decide(struct txmem_core *core, struct txmem_commit *commit)
{
	commit->outcome = commit->against ? TXMEM_FAIL : TXMEM_PASS;
	if (txmem_env_tracing())
		txmem_env_decided(core, commit);
}

static __always_inline void count_outcome(struct txmem_core *core,
					  const struct txmem_commit *commit)
{
	if (unlikely(!commit->nr_writes))
		core->validations++;
	else if (likely(commit->outcome == TXMEM_PASS))
		core->commits++;
	else
		core->aborts++;
}

static __always_inline bool gate_closed(const struct txmem_core *core, bool past_gate)
{
	return !past_gate && unlikely(READ_ONCE(core->contenders));
}

static __always_inline void issue(struct txmem_core *core, struct txmem_commit *commit)
{
	commit->id = ++core->issued;
	commit->against = 0;
	commit->outcome = TXMEM_UNDECIDED;
}

/* Another submitter is done with a unit sooner than a commit goes through its queue. */
static inline void await_holders(const struct txmem_core *core, u64 units)
{
	int spins = HOLD_SPINS;

	while (spins-- && READ_ONCE(core->busy) & units && !(READ_ONCE(core->queued) & units))
		cpu_relax();
}

/*
 * Gives the commits consecutive IDs. If they are small and their units idle,
 * they are at the head everywhere, and the submitter takes the units in place
 * of queueing.
 */
static __always_inline enum txmem_ticket txmem_order(struct txmem_core *core,
						     struct txmem_commit *commits, u32 count,
						     u64 units, u32 work, bool past_gate)
{
	u32 i;

	if (unlikely(work >= READ_ONCE(core->submitter_words)))
		return txmem_order_queued(core, commits, count, work, past_gate);
	if (unlikely(READ_ONCE(core->busy) & units))
		await_holders(core, units);

	raw_spin_lock(&core->lock);
	if (gate_closed(core, past_gate)) {
		raw_spin_unlock(&core->lock);
		return TXMEM_GATED;
	}
	if (unlikely((core->busy | core->queued) & units)) {
		raw_spin_unlock(&core->lock);
		return txmem_order_queued(core, commits, count, work, past_gate);
	}
	for (i = 0; i < count; i++)
		issue(core, &commits[i]);
	WRITE_ONCE(core->busy, core->busy | units);
	core->holds |= units & -units;
	core->units[__ffs64(units)].holder = commits->id;
	raw_spin_unlock(&core->lock);
	return TXMEM_HOLDING;
}

/* The stages of step_vote() and step_finish(), for all of a commit's units at once. */
static __always_inline void run_at_head(struct txmem_core *core, struct txmem_commit *commit)
{
	const struct txmem_word *entry = commit->words, *end = entry + commit->nr_reads;
	const struct txmem_map *map = READ_ONCE(core->map);
	u64 units, plain, id;
	u32 u;

	for (; entry < end; entry++) {
		trace_txmem_access(core, commit, entry, TXMEM_ACCESS_VALIDATE);
		if (unlikely(!txmem_entry_holds(core, map, entry)))
			txmem_unit_oppose(core, commit, entry);
	}
	units = txmem_env_tracing() ? commit->units : 0;
	txmem_take_each_unit(u, units)
		trace_txmem_vote(core, commit, u, !(commit->against & BIT_ULL(u)), false);
	decide(core, commit);
	if (unlikely(commit->against))
		return;

	plain = READ_ONCE(core->plain_limit);
	id = commit->id;
	for (end += commit->nr_writes; entry < end; entry++) {
		trace_txmem_access(core, commit, entry, TXMEM_ACCESS_WRITE);
		if (likely(entry->offset < plain)) {
			txmem_word_write(core, map, entry, id);
		} else {
			txmem_unit_write(core, commit, entry);
			entry += txmem_entry_data(entry);
		}
	}
	units = commit->units;
	txmem_take_each_unit(u, units)
		txmem_unit_written(core, commit, u);
}

static __always_inline void run_held(struct txmem_core *core, struct txmem_commit *commits,
				     u32 count, u64 units)
{
	u32 i;

	for (i = 0; i < count; i++)
		run_at_head(core, &commits[i]);

	raw_spin_lock(&core->lock);
	for (i = 0; i < count; i++)
		count_outcome(core, &commits[i]);
	WRITE_ONCE(core->busy, core->busy & ~units);
	core->holds &= ~units;
	if (likely(!(core->holds | core->queued) && list_empty(&core->sleepers)))
		/* Pairs with the same loads as the release in retire(). */
		smp_store_release(&core->status->retired, core->issued);
	else
		txmem_retire_among_others(core, units, commits[count - 1].id);
	raw_spin_unlock(&core->lock);
}

/* Orders and drives a commit if the gate is open. It may not have retired on return. */
static __always_inline bool txmem_submit(struct txmem_core *core, struct txmem_commit *commit)
{
	const u64 units = commit->units;
	const enum txmem_ticket ticket = txmem_order(core, commit, 1, units, commit->work, false);

	if (likely(ticket == TXMEM_HOLDING))
		run_held(core, commit, 1, units);
	else
		txmem_drive(core, commit, ticket);
	return ticket != TXMEM_GATED;
}

#endif
