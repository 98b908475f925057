// SPDX-License-Identifier: MIT
/* Checking what the entries of a table of locks and of a list of jobs lead to. */
#include "../holds/layout.h"
#include "check.h"

#include <inttypes.h>

static int check_hold(struct check *check, uint64_t at, const struct hold *hold)
{
	if (hold->ticket && !(hold->presence >> TXM_PRESENCE_BITS))
		return 0;
	return txm_damage(check, at, "a hold has no ticket, or a presence that cannot be");
}

static int check_bids(struct check *check, uint64_t key, size_t key_len, uint64_t value_len)
{
	uint64_t link = key + round_to_words(key_len), at = word_at(check, link);
	bool has_waiter = false;
	struct bid bid;
	int err = 0;

	if (value_len != WORD || !at)
		return txm_damage(check, link, "a lock has neither a holder nor a waiter");
	for (; !err && at; link = FIELD(at, bid, next), at = bid.next) {
		if (!is_made_for(txm_check_own(check, at), sizeof(bid)))
			return txm_bad_link(check, link, at, "a holder or waiter");
		txm_check_slack(check, at, sizeof(bid));
		txm_check_read(check, at, &bid, sizeof(bid));
		if (!(bid.state >> BID_COUNT_AT) || (has_waiter && bid.state & BID_HOLDS))
			return txm_damage(check, FIELD(at, bid, state),
					  "a lock has no count, or a holder behind a waiter");
		has_waiter = !(bid.state & BID_HOLDS);
		err = check_hold(check, at, &bid.hold);
	}
	return err;
}

int txm_check_locks(struct check *check, uint64_t at)
{
	return txm_check_map(check, at, check_bids);
}

static int check_job(struct check *check, uint64_t key, size_t key_len, uint64_t value_len)
{
	const uint64_t link = key + sizeof(struct job_key), at = word_at(check, link);
	struct job_key stored, wanted;
	uint64_t size;
	struct job job;

	if (key_len != sizeof(stored) || value_len != WORD)
		return txm_damage(check, key, "an entry of its tree is not that of a job");
	size = txm_check_own(check, at);
	if (size < sizeof(job))
		return txm_bad_link(check, link, at, "a job");
	txm_check_read(check, at, &job, sizeof(job));
	if (job.len > TXM_MAX_VALUE || !is_made_for(size, sizeof(job) + round_to_words(job.len)))
		return txm_damage(check, FIELD(at, job, len), "an item does not fit its job");
	txm_check_slack(check, at, sizeof(job) + job.len);
	txm_check_read(check, key, &stored, sizeof(stored));
	wanted = key_of(&job);
	if ((uint8_t)job.state > TXM_JOBS_ASIDE || memcmp(&stored, &wanted, sizeof(stored)) != 0)
		return txm_damage(check, at, "a job is not where its state says");
	check->jobs[state_in_key(&stored)]++;
	return state_in_key(&stored) == TXM_JOBS_HELD ? check_hold(check, at, &job.hold) : 0;
}

int txm_check_jobs(struct check *check, uint64_t at)
{
	struct txm_jobs jobs;
	uint64_t state;
	int err;

	txm_check_read(check, at, &jobs, sizeof(jobs));
	if (!is_made_for(txm_check_own(check, jobs.tree), sizeof(struct txm_tree)) ||
	    word_at(check, jobs.tree) != CONTAINER_MAGIC(TXM_TYPE_TREE))
		return txm_bad_link(check, FIELD(at, txm_jobs, tree), jobs.tree, "a tree");
	txm_check_slack(check, jobs.tree, sizeof(struct txm_tree));
	memset(check->jobs, 0, sizeof(check->jobs));
	err = txm_check_tree(check, jobs.tree, check_job);
	for (state = TXM_JOBS_READY; !err && state <= TXM_JOBS_ASIDE; state++)
		if (jobs.counts[state] != check->jobs[state])
			err = txm_damage(check, FIELD(at, txm_jobs, counts) + state * WORD,
					 "it counts %" PRId64 " jobs in a state, but has %" PRIu64,
					 (int64_t)jobs.counts[state], check->jobs[state]);
	return err;
}
