// SPDX-License-Identifier: MIT
/*
 * What follows a conflict: backing off, contending or claiming the region.
 *
 * Contending costs system calls, and often a sleep for all who meet the contender. That
 * is far more than a short attempt does, so those are first simply run again.
 * docs/guide/policies.md has the bounds that result.
 */
#include "conflict.h"

/* Backing off spins for up to this long; the longest sleep is about a millisecond. */
#define BACKOFF_UNIT_NS		256
#define BACKOFF_SPIN_NS		16384
#define BACKOFF_DOUBLINGS	12U

/* A short attempt has less than this in each log, and its body takes less than this time. */
#define SHORT_WORK		48
#define SHORT_NS		500000

/* A thread contends at once, unless this many of its transactions failed with no such pause. */
#define FREQUENT		16
#define CALM_NS			100000000

/* Attempts without protection that a short transaction makes beyond visible_after. */
#define SHORT_EXTRA		8
/* It backs off by the time that its attempts take, and a sleep would lose it its turn. */
#define SHORT_BACKOFF_NS	4000000
#define SHORT_SPIN_NS		100000

/* Attempts that any other makes beyond visible_after, before one that cannot fail. */
#define LONG_EXTRA		2

/* Waits for a random time below @interval. */
static void back_off(struct txm_tx *tx, uint64_t interval, uint64_t spin_ns)
{
	const uint64_t now = txm_now(), delay = txm_random(tx) % interval;

	if (delay > spin_ns)
		txm_pause(delay);
	else
		while (txm_now() - now < delay)
			cpu_relax();
}

static void report_abort(struct txm_tx *tx, struct txm_run *run, enum txm_end end)
{
	struct txmem_abort_args args = {
		.conflict = tx->end.conflict,
		.flags = end == TXM_END_LAPPED ? TXMEM_ABORT_LAPPED : 0,
	};

	txm_run_stamp(run);
	args.who = run->args.who;
	txm_control(run->region, TXM_CONTROL_ABORT, &args);
}

static bool has_short_logs(const struct txm_tx *tx)
{
	return txm_log_work(&tx->reads) < SHORT_WORK && tx->state.mode != TXM_FIXED &&
	       tx->writes.count + tx->spans.nr_entries / 4 < SHORT_WORK;
}

static void count_trouble(struct txm_tx *tx)
{
	if (txm_now() - tx->pace.calm_since >= CALM_NS)
		tx->pace.troubles = 0;
	tx->pace.troubles += tx->pace.troubles < FREQUENT;
}

/* Attempts that it has made beyond visible_after. */
static uint32_t extra_attempts(const struct txm_run *run)
{
	const uint32_t after = load_relaxed(&run->region->status->tuning.visible_after);

	return run->failures - (after == TXMEM_VISIBLE_AT_ONCE ? 0 : MIN(after, run->failures));
}

/* Whether a transaction that could contend now is to try again without. */
static bool tries_again(struct txm_tx *tx, struct txm_run *run, enum txm_end end)
{
	const uint32_t extra = extra_attempts(run);
	struct txm_pace *pace = &tx->pace;

	if (run->party.contending || run->stance == TXM_CLAIMING || run->args.who.priority)
		return false;
	/* Most readers that fall out of history have only been without a CPU for a while. */
	if (end == TXM_END_LAPPED)
		return extra < (tx->state.mode == TXM_FIXED ? LONG_EXTRA : 1);
	if (pace->troubles < FREQUENT || !has_short_logs(tx))
		return false;
	/* A first attempt is not timed, which would cost every transaction. */
	if (run->failures == 1)
		return true;
	if (pace->body_ns >= SHORT_NS)
		return false;
	/* One attempt that lost its CPU says little about the next. */
	pace->attempt_ns = MIN(txm_now() - pace->calm_since,
			       2 * pace->attempt_ns + BACKOFF_UNIT_NS);
	/* An attempt that ended early may have been the start of a long one. */
	run->is_short |= end == TXM_END_REFUSED;
	return extra < (run->is_short ? SHORT_EXTRA : LONG_EXTRA);
}

/*
 * The kernel counts only protected attempts towards a claim. A reader without a log needs
 * one under Polka too, since it cannot get past a commit ahead of it.
 */
static bool must_claim(const struct txm_tx *tx, const struct txm_run *run)
{
	return !run->is_short && extra_attempts(run) >= LONG_EXTRA &&
	       (tx->state.mode == TXM_FIXED ||
		load_relaxed(&run->region->status->tuning.policy) == TXMEM_POLICY_TAGS);
}

void txm_after_conflict(struct txm_tx *tx, struct txm_run *run, enum txm_end end)
{
	bool contends;

	if (end != TXM_END_REFUSED)
		report_abort(tx, run, end);
	if (!run->failures++)
		count_trouble(tx);
	if (txm_has_written(tx))
		run->intent = TXM_WRITES;
	contends = run->stance == TXM_CLAIMING || txm_should_contend(run);
	if (contends && tries_again(tx, run, end)) {
		const uint64_t unit = tx->pace.attempt_ns + BACKOFF_UNIT_NS;

		txm_count_accesses(run, 1 + txm_log_work(&tx->reads));
		txm_run_actions(tx, false);
		back_off(tx, MIN(unit * (1 + extra_attempts(run)), SHORT_BACKOFF_NS),
			 SHORT_SPIN_NS);
	} else {
		if (contends && must_claim(tx, run))
			run->stance = TXM_CLAIMING;
		contends &= txm_contend_publish(tx, run);
		txm_count_accesses(run, 1);
		txm_run_actions(tx, false);
		if (!contends || !txm_contend_begin(run))
			back_off(tx, BACKOFF_UNIT_NS << MIN(run->failures, BACKOFF_DOUBLINGS),
				 BACKOFF_SPIN_NS);
	}
	tx->pace.calm_since = txm_now();
}
