/* SPDX-License-Identifier: GPL-2.0 */
/* Shows a test the library's plain commits, whose logs measure its work without a clock. */
#ifndef SUPPORT_LOGGED_H
#define SUPPORT_LOGGED_H

#include "bodies.h"
#include "seam.h"

static struct txmem_commit_args last_commit;
static uint64_t nr_plain_commits;

static void note_commit(const struct txmem_commit_args *args)
{
	last_commit = *args;
	nr_plain_commits++;
}

static void __attribute__((__constructor__)) note_commits(void)
{
	spy_on_commits(note_commit);
}

struct weighing {
	txm_body_fn *body;
	void *arg;
	int result;
};

static inline int run_and_mark(struct txm_tx *tx, void *arg)
{
	struct weighing *weighing = arg;

	weighing->result = weighing->body(tx, weighing->arg);
	put(tx, 0, 0);
	return 0;
}

/* Runs @body, commits whatever it returns, and adds its log entries to *@work. */
static inline int weigh(struct txm_region *region, txm_body_fn *body, void *arg, uint64_t *work)
{
	struct weighing weighing = { body, arg, 0 };

	REQUIRE(!txm_atomically(region, run_and_mark, &weighing));
	*work += last_commit.nr_reads + last_commit.nr_writes;
	return weighing.result;
}

#endif
