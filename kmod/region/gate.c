// SPDX-License-Identifier: GPL-2.0
/* Sleeping as the arbiter says. */
#include <linux/hrtimer.h>
#include <linux/sched/signal.h>

#include "gate.h"
#include "worker.h"

/* Most contenders end sooner than a sleep and a wake-up would. */
#define SPIN_NS		(20 * NSEC_PER_USEC)
#define SLACK_NS	(5 * NSEC_PER_USEC)

/* Returns false if a signal came. */
static bool doze(struct txmem_party *party, u64 now, u64 until, u64 spin_until)
{
	ktime_t expires = ns_to_ktime(until);

	while (now < min(until, spin_until) && !READ_ONCE(party->woken) && !need_resched()) {
		cpu_relax();
		now = ktime_get_ns();
	}
	if (now < until) {
		set_current_state(TASK_INTERRUPTIBLE);
		if (!READ_ONCE(party->woken))
			schedule_hrtimeout_range(&expires, SLACK_NS, HRTIMER_MODE_ABS);
		__set_current_state(TASK_RUNNING);
	}
	cond_resched();
	return !signal_pending(current);
}

/* Returns 0 once the commit has its ID, -EBUSY if the gate holds it, or a seal's error. */
static int try_to_pass(struct txmem_region *region, struct txmem_party *party,
		       struct txmem_commit *commit, u64 now, u64 *until)
{
	enum txmem_ticket ticket;
	int err;

	preempt_disable();
	err = txmem_seal_error(region, commit);
	if (err) {
		txmem_party_interrupt(&region->arbiter, party, now);
	} else {
		ticket = txmem_party_commit(&region->arbiter, party, commit, now, until);
		txmem_drive(&region->core, commit, ticket);
		err = ticket == TXMEM_GATED ? -EBUSY : 0;
	}
	preempt_enable();
	return err;
}

/* One bounded try at the closed gate, which never sleeps. Returns whether it was submitted. */
bool txmem_gate_try(struct txmem_region *region, struct txmem_commit *commit)
{
	const u64 now = ktime_get_ns();
	struct txmem_party visitor;
	u64 until;

	txmem_party_init(&visitor, NULL);
	visitor.task = current;
	if (!try_to_pass(region, &visitor, commit, now, &until))
		return true;
	txmem_party_interrupt(&region->arbiter, &visitor, now);
	return false;
}

/* A call that is restarted would wait for all of its time again. */
static int give_up(struct txmem_region *region, struct txmem_party *party, u64 deadline)
{
	const u64 now = ktime_get_ns();

	txmem_party_interrupt(&region->arbiter, party, now);
	if (deadline == U64_MAX)
		return -ERESTARTSYS;
	return now >= deadline ? -ETIMEDOUT : -EINTR;
}

static int pass(struct txmem_region *region, struct txmem_party *party,
		struct txmem_commit *commit, u64 deadline)
{
	u64 now = ktime_get_ns(), until;
	u64 spin_until = num_online_cpus() > 1 ? now + SPIN_NS : 0;

	party->task = current;
	for (;; now = ktime_get_ns()) {
		const int err = try_to_pass(region, party, commit, now, &until);

		if (err != -EBUSY)
			return err;

		/* A long scan only pauses, and is worth finishing despite a signal. */
		if (until <= now && !fatal_signal_pending(current))
			cond_resched();
		else if (now >= deadline || !doze(party, now, min(until, deadline), spin_until))
			return give_up(region, party, deadline);
	}
}

/* Takes a commit through the closed gate and submits it. Without a context @party is NULL. */
int txmem_gate_submit(struct txmem_region *region, struct txmem_party *party,
		      struct txmem_commit *commit, u64 deadline)
{
	struct txmem_party visitor;
	int err;

	if (party)
		return pass(region, party, commit, deadline);

	txmem_party_init(&visitor, NULL);
	err = pass(region, &visitor, commit, deadline);
	/* A visitor loses its place, so a program that handles signals is told. */
	return err == -ERESTARTSYS ? -ERESTARTNOHAND : err;
}

int txmem_gate_begin(struct txmem_region *region, struct txmem_party *party,
		     const struct txmem_client *client, bool claim, u64 deadline)
{
	u64 now = ktime_get_ns(), until;

	party->task = current;
	while (!txmem_party_begin(&region->arbiter, party, client, claim, now, &until)) {
		if (now >= deadline || !doze(party, now, min(until, deadline), 0))
			return give_up(region, party, deadline);
		now = ktime_get_ns();
	}
	return txmem_await(&region->core, txmem_issued(&region->core), party, TASK_KILLABLE);
}
