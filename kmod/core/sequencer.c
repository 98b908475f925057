// SPDX-License-Identifier: GPL-2.0
/*
 * The sequencer: commit IDs, the units' queues, outcomes and retirement, and
 * the drivers that move commits through them.
 *
 * Whoever stops driving hands the units that can move to their workers, unless
 * another submitter is still attending and will do so in turn. So no commit
 * depends on the process that submitted it.
 */
#include "submit.h"

/* What a step costs besides its words, so that empty parts use up a budget too. */
#define STEP_OVERHEAD	8

/* A submitter drives a commit of up to this many steps, which costs less than two wake-ups. */
#define ATTEND_STEPS	8

/* How often an attendant pauses for another driver before it gives up. */
#define ATTEND_SPINS	256

/* The sleepers that are looked at under the lock at a time. */
#define SLEEPER_BATCH	32

void txmem_core_init(struct txmem_core *core)
{
	raw_spin_lock_init(&core->lock);
	INIT_LIST_HEAD(&core->sleepers);
	txmem_set_watchers(core, 0);
}

/* Works out what the free ones among @units can do next. */
static void reconsider(struct txmem_core *core, u64 units)
{
	u64 ready = core->ready & ~units;
	u32 u;

	lockdep_assert_held(&core->lock);
	core->lookahead &= ~units;
	units &= core->queued & ~core->busy;
	txmem_take_each_unit(u, units) {
		const struct txmem_unit *unit = &core->units[u];

		/* Claim 6: a head that waits for its outcome holds up the whole queue. */
		if (unit->head->parts[u].stage != TXMEM_VOTED || unit->head->outcome)
			ready |= BIT_ULL(u);
		else if (unit->ahead)
			core->lookahead |= BIT_ULL(u);
	}
	WRITE_ONCE(core->ready, ready);
}

static void kick(struct txmem_core *core, u64 units)
{
	u32 u;

	lockdep_assert_held(&core->lock);
	units &= ~core->kicked;
	core->kicked |= units;
	txmem_take_each_unit(u, units)
		txmem_env_kick(core, u);
}

static void hand_to_workers(struct txmem_core *core)
{
	kick(core, core->ready | core->lookahead);
}

/* Claim 2: parts join a queue in ID order, and only its head writes. */
static void enqueue(struct txmem_core *core, struct txmem_commit *commit)
{
	u64 units = commit->units;
	u32 u;

	commit->unvoted = units;
	commit->unfinished = units;
	txmem_take_each_unit(u, units) {
		struct txmem_unit *unit = &core->units[u];

		commit->parts[u].stage = TXMEM_QUEUED;
		commit->parts[u].behind = NULL;
		if (unit->head) {
			unit->tail->parts[u].behind = commit;
			if (!unit->ahead)
				unit->ahead = commit;
		} else {
			unit->head = commit;
		}
		unit->tail = commit;
	}
	WRITE_ONCE(core->queued, core->queued | commit->units);
}

static void dequeue(struct txmem_core *core, u32 u)
{
	struct txmem_unit *unit = &core->units[u];

	unit->head = unit->head->parts[u].behind;
	if (!unit->head)
		WRITE_ONCE(core->queued, core->queued & ~BIT_ULL(u));
	else if (unit->ahead == unit->head)
		unit->ahead = unit->head->parts[u].behind;
}

/* Those beyond a batch are left to the woken, and to a worker in case those get no CPU. */
static noinline void wake_sleepers(struct txmem_core *core, u64 retired)
{
	struct txmem_sleeper *sleeper, *next;
	int left = SLEEPER_BATCH;

	list_for_each_entry_safe(sleeper, next, &core->sleepers, link) {
		if (sleeper->id > retired)
			break;
		if (!left--) {
			kick(core, BIT_ULL(0));
			break;
		}
		list_del_init(&sleeper->link);
		sleeper->wake(sleeper);
	}
}

/* Of some units with a queue, the one whose head has the lowest ID. */
static u32 oldest_unit(const struct txmem_core *core, u64 units)
{
	u32 oldest = __ffs64(units), u;

	txmem_take_each_unit(u, units)
		if (core->units[u].head->id < core->units[oldest].head->id)
			oldest = u;
	return oldest;
}

/* A commit that is not finished is in the queue of some unit, or its submitter holds one. */
static noinline u64 oldest_unfinished(const struct txmem_core *core)
{
	u64 id = core->queued ? core->units[oldest_unit(core, core->queued)].head->id : U64_MAX;
	u64 holds = core->holds;
	u32 u;

	txmem_take_each_unit(u, holds)
		id = min(id, core->units[u].holder);
	return id;
}

/* Called when a commit has finished. Returns whether all have. */
static bool retire(struct txmem_core *core)
{
	const bool idle = !(core->holds | core->queued);
	const u64 retired = likely(idle) ? core->issued : oldest_unfinished(core) - 1;

	lockdep_assert_held(&core->lock);
	/* Pairs with txmem_retired(), and with the readers in <linux/txmem.h>. */
	smp_store_release(&core->status->retired, retired);
	if (unlikely(!list_empty(&core->sleepers)))
		wake_sleepers(core, retired);
	return idle;
}

static void step_speculate(struct txmem_core *core, u32 u, int *budget)
	__must_hold(&core->lock)
{
	struct txmem_commit *commit = core->units[u].ahead;
	bool done;

	raw_spin_unlock(&core->lock);
	done = txmem_unit_speculate(core, commit, u, budget);
	raw_spin_lock(&core->lock);
	if (done)
		core->units[u].ahead = commit->parts[u].behind;
}

static void step_vote(struct txmem_core *core, u32 u, int *budget)
	__must_hold(&core->lock)
{
	struct txmem_commit *commit = core->units[u].head;
	struct txmem_part *part = &commit->parts[u];
	enum txmem_vote vote;

	raw_spin_unlock(&core->lock);
	vote = txmem_unit_examine(core, commit, u, budget);
	raw_spin_lock(&core->lock);
	if (vote == TXMEM_VOTE_LATER)
		return;

	/* Claim 5: the vote comes after all of the unit's validation. */
	if (vote == TXMEM_VOTE_FAIL)
		txmem_unit_oppose(core, commit, &commit->words[part->cursor]);
	trace_txmem_vote(core, commit, u, vote == TXMEM_VOTE_PASS, part->stage == TXMEM_SPECULATED);
	part->stage = TXMEM_VOTED;
	part->cursor = part->writes;
	commit->unvoted &= ~BIT_ULL(u);
	if (!commit->unvoted) {
		decide(core, commit);
		reconsider(core, commit->units);
	}
}

static void step_finish(struct txmem_core *core, u32 u, int *budget)
	__must_hold(&core->lock)
{
	struct txmem_commit *commit = core->units[u].head;
	struct txmem_part *part = &commit->parts[u];

	if (commit->outcome == TXMEM_PASS) {
		raw_spin_unlock(&core->lock);
		part->cursor = txmem_unit_write_back(core, commit, u, part->cursor, budget);
		raw_spin_lock(&core->lock);
		if (part->cursor != TXMEM_END)
			return;
	}
	dequeue(core, u);
	commit->unfinished &= ~BIT_ULL(u);
	if (!commit->unfinished) {
		count_outcome(core, commit);
		retire(core);
	}
}

/* Moves a ready or lookahead unit on by one stage, with the lock dropped meanwhile. */
static void step(struct txmem_core *core, u32 u, enum txmem_driver driver, int *budget)
	__must_hold(&core->lock)
{
	struct txmem_unit *unit = &core->units[u];
	const u64 bit = BIT_ULL(u);
	const bool ready = core->ready & bit;

	WRITE_ONCE(core->busy, core->busy | bit);
	reconsider(core, bit);
	if (!ready)
		step_speculate(core, u, budget);
	else if (unit->head->parts[u].stage != TXMEM_VOTED)
		step_vote(core, u, budget);
	else
		step_finish(core, u, budget);

	*budget -= STEP_OVERHEAD;
	txmem_count(&unit->steps[driver]);
	txmem_count(&core->steps);
	WRITE_ONCE(core->busy, core->busy & ~bit);
	reconsider(core, bit);
}

/*
 * Drives units for a short while, until @id retires. The caller has counted itself.
 * A @work of its own beyond a step buys it further turns, unless its CPU is wanted.
 */
static noinline void attend(struct txmem_core *core, u64 id, u32 work)
	__must_hold(&core->lock)
{
	int budget = 2 * TXMEM_STEP_WORDS, spins = ATTEND_SPINS;
	u32 turns = work / TXMEM_STEP_WORDS;

	lockdep_assert_held(&core->lock);
	while (txmem_retired(core) < id && spins > 0) {
		if (budget <= 0) {
			if (!turns-- || need_resched())
				break;
			budget = 2 * TXMEM_STEP_WORDS;
		}
		if (core->ready) {
			step(core, oldest_unit(core, core->ready), TXMEM_BY_SUBMITTER, &budget);
			continue;
		}
		raw_spin_unlock(&core->lock);
		while (--spins > 0 && !READ_ONCE(core->ready) && txmem_retired(core) < id)
			cpu_relax();
		raw_spin_lock(&core->lock);
	}
	if (!--core->attendants || txmem_retired(core) < id)
		hand_to_workers(core);
}

enum txmem_ticket txmem_order_queued(struct txmem_core *core, struct txmem_commit *commits,
				     u32 count, u32 work, bool past_gate)
{
	const bool attends = work < READ_ONCE(core->submitter_words) * ATTEND_STEPS;
	enum txmem_ticket ticket = attends ? TXMEM_ATTENDING : TXMEM_HANDED;
	struct txmem_commit *commit;

	for (commit = commits; commit < commits + count; commit++) {
		u32 cursor = 0;

		/* A long log has been split. A short one has been checked, so this cannot fail. */
		if (commit->nr_reads + commit->nr_writes <= TXMEM_STEP_WORDS) {
			txmem_log_start(commit);
			txmem_log_split(core, commit, &cursor, TXMEM_STEP_WORDS);
		}
	}

	raw_spin_lock(&core->lock);
	if (gate_closed(core, past_gate))
		ticket = TXMEM_GATED;
	for (commit = commits; ticket != TXMEM_GATED && commit < commits + count; commit++) {
		issue(core, commit);
		enqueue(core, commit);
		reconsider(core, commit->units);
	}
	if (ticket == TXMEM_ATTENDING)
		core->attendants++;
	else if (ticket == TXMEM_HANDED)
		hand_to_workers(core);
	raw_spin_unlock(&core->lock);
	return ticket;
}

/* The commits up to @id have let go of their @units, and others are queued, running or asleep. */
void txmem_retire_among_others(struct txmem_core *core, u64 units, u64 id)
	__must_hold(&core->lock)
{
	if (retire(core))
		return;
	reconsider(core, units);
	core->attendants++;
	attend(core, id, 0);
}

static __always_inline void drive(struct txmem_core *core, struct txmem_commit *commits,
				  u32 count, u64 units, enum txmem_ticket ticket)
{
	if (likely(ticket == TXMEM_HOLDING)) {
		run_held(core, commits, count, units);
	} else if (ticket == TXMEM_ATTENDING) {
		u32 work = 0, i;

		for (i = 0; i < count; i++)
			work += commits[i].work;
		raw_spin_lock(&core->lock);
		attend(core, commits[count - 1].id, work);
		raw_spin_unlock(&core->lock);
	}
}

void txmem_drive(struct txmem_core *core, struct txmem_commit *commit, enum txmem_ticket ticket)
{
	drive(core, commit, 1, commit->units, ticket);
}

/* txmem_submit() for an array of at least one commit, all or none. */
bool txmem_submit_many(struct txmem_core *core, struct txmem_commit *commits, u32 count)
{
	enum txmem_ticket ticket;
	u32 work = 0, i;
	u64 units = 0;

	for (i = 0; i < count; i++) {
		units |= commits[i].units;
		work += commits[i].work;
	}
	ticket = txmem_order(core, commits, count, units, work, false);
	drive(core, commits, count, units, ticket);
	return ticket != TXMEM_GATED;
}

/* A worker's turn at a unit. It kicks the unit again if work is left. */
void txmem_serve(struct txmem_core *core, u32 unit)
{
	const u64 bit = BIT_ULL(unit);
	int budget = TXMEM_STEP_WORDS;

	raw_spin_lock(&core->lock);
	while (budget > 0 && (core->ready | core->lookahead) & bit) {
		step(core, unit, TXMEM_BY_WORKER, &budget);
		hand_to_workers(core);
	}
	core->kicked &= ~bit;
	hand_to_workers(core);
	wake_sleepers(core, txmem_retired(core));
	raw_spin_unlock(&core->lock);
}

/* Does a turn's work in the workers' place. Returns whether there was any. */
bool txmem_rescue(struct txmem_core *core)
{
	int budget = TXMEM_STEP_WORDS;

	raw_spin_lock(&core->lock);
	while (budget > 0 && core->ready)
		step(core, oldest_unit(core, core->ready), TXMEM_BY_RESCUER, &budget);
	hand_to_workers(core);
	raw_spin_unlock(&core->lock);
	return budget < TXMEM_STEP_WORDS;
}

/* The last ID taken. Any later commit sees what the caller stored before this call. */
u64 txmem_issued(struct txmem_core *core)
{
	u64 issued;

	raw_spin_lock(&core->lock);
	issued = core->issued;
	raw_spin_unlock(&core->lock);
	return issued;
}

/*
 * Returns false, with the sleeper in no list, if its ID has retired. One whose place is
 * more than a batch from the end gets a later one, and is woken with those before it.
 */
bool txmem_sleeper_add(struct txmem_core *core, struct txmem_sleeper *sleeper)
{
	struct txmem_sleeper *earlier;
	int left = SLEEPER_BATCH;
	bool waits;

	raw_spin_lock(&core->lock);
	waits = txmem_retired(core) < sleeper->id;
	if (!waits) {
		list_del_init(&sleeper->link);
	} else if (list_empty(&sleeper->link)) {
		list_for_each_entry_reverse(earlier, &core->sleepers, link)
			if (earlier->id <= sleeper->id || !left--)
				break;
		list_add(&sleeper->link, &earlier->link);
	}
	raw_spin_unlock(&core->lock);
	return waits;
}

void txmem_sleeper_remove(struct txmem_core *core, struct txmem_sleeper *sleeper)
{
	raw_spin_lock(&core->lock);
	list_del_init(&sleeper->link);
	wake_sleepers(core, txmem_retired(core));
	raw_spin_unlock(&core->lock);
}
