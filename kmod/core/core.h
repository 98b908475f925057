/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state that the sequencer and the commit units share.
 *
 * The core never sleeps, allocates or touches user memory. It takes what it
 * needs from its host through <txmem_env.h>, so it also builds natively.
 *
 * A commit belongs to its submitter, who keeps it in place from txmem_order()
 * until "retired" covers its ID. The core does not touch it after that.
 *
 * txmem_core.lock covers bookkeeping only: IDs, queues, votes and retirement.
 * Validation and write-back run outside it, on each unit by the one driver
 * that has marked that unit busy. A driver holds a unit for one bounded,
 * non-preemptible step, so whatever is left can be taken up by anybody.
 */
#ifndef TXMEM_CORE_CORE_H
#define TXMEM_CORE_CORE_H

#include "map.h"

/*
 * The work that a driver does before it allows preemption. A word counts as one,
 * and so does each line of a span.
 */
#define TXMEM_STEP_WORDS	512

/* Ends a chain of log entries. */
#define TXMEM_END		U32_MAX

enum txmem_stage {
	TXMEM_QUEUED,
	TXMEM_SPECULATING,	/* comparing values before it has reached the head */
	TXMEM_SPECULATED,	/* they all held; hazard detection is due at the head */
	TXMEM_VALIDATING,	/* comparing values at the head */
	TXMEM_VOTED,		/* waiting for the outcome, then writing back */
};

enum txmem_outcome {
	TXMEM_UNDECIDED,
	TXMEM_PASS,
	TXMEM_FAIL,
};

/* Who runs a step. */
enum txmem_driver {
	TXMEM_BY_SUBMITTER,
	TXMEM_BY_WORKER,
	TXMEM_BY_RESCUER,
};

/* What a unit did with an entry, for tracing. */
enum txmem_access {
	TXMEM_ACCESS_SPECULATE,
	TXMEM_ACCESS_VALIDATE,
	TXMEM_ACCESS_WRITE,
};

struct txmem_client {
	struct txmem_who who;
	u64 began;	/* when the transaction did, if it is traced */
	pid_t pid;	/* for tracing alone */
};

/* One unit's share of a commit. */
struct txmem_part {
	/* Fixed once the log is split: chains through txmem_commit.next. */
	u32 reads;
	u32 writes;

	/* The unit's driver. Until the log is split, the cursor ends the chain that grows. */
	u32 cursor;
	enum txmem_stage stage;
	u64 noted;			/* txmem_unit.written when speculation began */

	/* txmem_core.lock */
	struct txmem_commit *behind;	/* the next in the unit's queue */
};

struct txmem_commit {
	/* Fixed before it takes an ID. */
	struct txmem_word *words;	/* the read log, then the write log */
	u32 *next;			/* for each entry, the next of the same unit and log */
	struct txmem_part *parts;	/* indexed by unit; valid for those in @units */
	u64 units;
	u32 nr_reads;			/* entries, with the data of spans */
	u32 nr_writes;
	u32 work;			/* as TXMEM_STEP_WORDS counts it */
	u32 words_read;			/* that the entries cover */
	u32 words_written;
	struct txmem_client client;

	/* txmem_core.lock, or a driver that holds all of its units. */
	u64 id;
	u64 unvoted;			/* masks of units */
	u64 unfinished;
	u64 against;
	u64 conflict;			/* with a vote against: a word that has changed... */
	u64 winner;			/* ...and its line's stamp */
	enum txmem_outcome outcome;
};

struct txmem_unit {
	/* txmem_core.lock */
	struct txmem_commit *head;
	struct txmem_commit *tail;
	struct txmem_commit *ahead;	/* the next to speculate on; never the head */
	u64 holder;			/* while in txmem_core.holds: the first ID held */

	/* The unit's driver. */
	u64 written;			/* the last commit written back here */
	u64 commits;
	u64 aborts;
	u64 speculations;
	u64 hazards;
	u64 adds;
	u64 steps[TXMEM_BY_RESCUER + 1];

	/* txmem_arbiter.lock */
	u64 waits;
} ____cacheline_aligned;

/* Somebody who waits for "retired" to reach @id. @wake runs under txmem_core.lock. */
struct txmem_sleeper {
	struct list_head link;
	u64 id;
	void (*wake)(struct txmem_sleeper *sleeper);
};

struct txmem_core {
	/*
	 * Growth fills the map before it publishes the new size. If it replaces
	 * the map, it keeps the old one until all running steps have ended.
	 */
	struct txmem_map *map;
	u64 size;

	/* Fixed. */
	struct txmem_status *status;
	struct txmem_unit *units;
	u32 nr_units;
	u32 stripe_shift;
	void *history;			/* see history.h */
	u64 history_stride;
	u64 history_mask;
	u64 region;			/* its number in trace events */
	struct txmem_env env;		/* the host's */

	/*
	 * The host's. A change is certain to be seen by commits with an ID
	 * above what txmem_issued() returns after it.
	 */
	u32 submitter_words;		/* a submitter runs less work than this in one pass */
	u32 watchers;			/* call txmem_env_changed() */
	u32 contenders;			/* the gate is closed */
	u64 plain_limit;		/* see txmem_set_watchers() */

	raw_spinlock_t lock ____cacheline_aligned;	/* all that follows */
	u32 attendants;			/* submitters that are driving units */
	u64 issued;
	u64 busy;			/* units that a driver holds */
	u64 holds;			/* the first unit of each submitter that did not queue */
	u64 queued;			/* units with a queue */
	u64 commits;
	u64 ready;			/* free units whose head can move */
	u64 lookahead;			/* free units that can only speculate */
	u64 kicked;			/* units that their worker will look at */
	struct list_head sleepers;	/* in ID order, as far as that was cheap */
	u64 aborts;
	u64 validations;
	u64 steps;
};

/* Visits the units of a mask, and uses the mask up. */
#define txmem_take_each_unit(unit, mask) \
	for (; (mask) && ((unit) = __ffs64(mask), true); (mask) &= (mask) - 1)

/* Adds one to a counter that has one writer at a time, and readers without a lock. */
static __always_inline void txmem_count(u64 *counter)
{
	WRITE_ONCE(*counter, *counter + 1);
}

static inline u32 txmem_unit_of(const struct txmem_core *core, u64 offset)
{
	return (u32)(offset >> core->stripe_shift) % core->nr_units;
}

static inline u64 txmem_retired(const struct txmem_core *core)
{
	/* Pairs with the release in retire(). */
	return smp_load_acquire(&core->status->retired);
}

/*
 * An entry whose offset is below plain_limit is written by txmem_word_write() alone. Any
 * other takes txmem_unit_write(), and while there are watchers all do.
 */
static inline void txmem_set_watchers(struct txmem_core *core, u32 watchers)
{
	WRITE_ONCE(core->watchers, watchers);
	WRITE_ONCE(core->plain_limit, watchers ? 0 : TXMEM_MAX_SIZE);
}

/* The host provides these. They are called with preemption off. */

/* Has the unit's worker call txmem_serve(). */
void txmem_env_kick(struct txmem_core *core, u32 unit);
/* While there are watchers: the entry has been written. */
void txmem_env_changed(struct txmem_core *core, const struct txmem_word *entry);
/* While txmem_env_tracing(): the commit has its outcome. */
void txmem_env_decided(struct txmem_core *core, const struct txmem_commit *commit);

#endif
