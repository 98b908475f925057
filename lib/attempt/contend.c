// SPDX-License-Identifier: MIT
/* The client's half of arbitration: becoming a contender. */
#include "tx.h"

void txm_run_stamp(struct txm_run *run)
{
	if (run->began)
		run->args.who.elapsed_ns = txm_now() - run->began;
}

void txm_run_beat(struct txm_run *run)
{
	if (run->party.context)
		run->region->engine->beat(&run->party);
}

/* Returns whether a wait for contenders has a limit, and if so gives it. */
bool txm_run_timeout(const struct txm_run *run, uint32_t *timeout_us)
{
	const uint64_t deadline = txm_hard_deadline(run);
	uint64_t now;

	if (!deadline || !(run->region->features & TXMEM_FEATURE_TIMEOUT))
		return false;
	now = txm_now();
	*timeout_us = now < deadline ? (uint32_t)MIN((deadline - now) / 1000 + 1, UINT32_MAX) : 0;
	return true;
}

/* A point of karma each for a first access to a word or to a span's line, or for an abort. */
void txm_count_accesses(struct txm_run *run, uint32_t count)
{
	run->party.karma += MIN(count, UINT32_MAX - run->party.karma);
	txm_run_beat(run);
}

static bool may_contend(const struct txm_run *run)
{
	const struct txm_region *region = run->region;
	const struct txmem_tuning *tuning = &region->status->tuning;

	return run->stance != TXM_MEEK && load_relaxed(&tuning->policy) != TXMEM_POLICY_BACKOFF &&
	       (region->writable || load_relaxed(&tuning->readers) == TXMEM_READERS_CONTEND);
}

bool txm_should_contend(const struct txm_run *run)
{
	uint32_t after = load_relaxed(&run->region->status->tuning.visible_after);

	return (after == TXMEM_VISIBLE_AT_ONCE || run->failures >= after) && may_contend(run);
}

/* Publishes the reads of an attempt that was invisible. Returns whether it can contend. */
bool txm_contend_publish(struct txm_tx *tx, struct txm_run *run)
{
	uint32_t karma, i;

	if (!may_contend(run))
		return false;
	/* The engine may find that it has forgotten the contender. */
	txm_run_beat(run);
	if (run->party.contending)
		return true;

	txm_make_distinct(tx);
	karma = txm_log_work(&tx->reads) +
		tx->spans.nr_entries / (TXMEM_LINE_SIZE / sizeof(struct txmem_word));
	for (i = 0; i < tx->writes.count; i++)
		karma += !txm_log_find(&tx->reads, txm_word_offset(&tx->writes.words[i]));
	run->party.karma += karma;
	return !run->region->engine->announce(run->region, &run->party, tx->reads.words,
					      tx->reads.count);
}

/* Starts a protected attempt, if the engine will have it. */
bool txm_contend_begin(struct txm_run *run)
{
	struct txmem_attempt_args args = {
		.flags = run->stance == TXM_CLAIMING ? TXMEM_BEGIN_CLAIM : 0,
		.who = run->args.who,
	};
	int err;

	args.who.attempt++;
	do {
		if (txm_run_timeout(run, &args.timeout_us))
			args.flags |= TXMEM_BEGIN_TIMED;
		err = run->region->engine->begin(run->region, &run->party, &args);
	} while (err == -EINTR);
	return !err;
}

void txm_contend_end(struct txm_run *run, bool committed)
{
	struct txmem_attempt_args args = { .flags = committed ? TXMEM_END_COMMITTED : 0 };

	if (!run->party.context)
		return;
	txm_run_stamp(run);
	args.who = run->args.who;
	/* It has no use here, and the right to it might have gone. */
	args.who.priority = 0;
	run->region->engine->end(&run->party, &args);
}
