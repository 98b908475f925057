/* SPDX-License-Identifier: GPL-2.0 */
/* Writers that come to a halt in the middle of a commit, with half of it written back. */
#ifndef EMBEDDED_STALL_H
#define EMBEDDED_STALL_H

#include "../../lib/embedded/embedded.h"

#include <signal.h>
#include <sys/mman.h>

#include "support/bodies.h"

struct stall {
	struct txm_region *region;
	void (*prepare)(struct stall *stall);
	pid_t pid;
	pid_t other;		/* for @prepare's use */
	volatile uint64_t halted, go, done;
};

static struct stall *own_stall;

/* The two words are always equal. */
static inline int bump_pair(struct txm_tx *tx, void *unused)
{
	(void)unused;
	txm_add64(tx, word_at(txm_region_of(tx), 0), 1);
	txm_add64(tx, word_at(txm_region_of(tx), PAGE), 1);
	return 0;
}

static inline int read_pair(struct txm_tx *tx, void *value)
{
	*(uint64_t *)value = get(tx, 0);
	REQUIRE(get(tx, PAGE) == *(uint64_t *)value);
	return 0;
}

static inline uint64_t pair_of(struct txm_region *region)
{
	uint64_t value;

	errno = -txm_atomically(region, read_pair, &value);
	REQUIRE(!errno);
	return value;
}

static inline void protect_second_page(int prot)
{
	REQUIRE(!mprotect(own_stall->region->embedded->data + PAGE, PAGE, prot));
}

static inline void halt(int signal)
{
	(void)signal;
	own_stall->halted = 1;
	await_count(&own_stall->go, 1);
	protect_second_page(PROT_READ | PROT_WRITE);
}

static inline int commit_and_halt(void *stall)
{
	own_stall = stall;
	if (own_stall->prepare)
		own_stall->prepare(own_stall);
	signal(SIGSEGV, halt);
	protect_second_page(PROT_READ);
	errno = -txm_atomically(own_stall->region, bump_pair, NULL);
	REQUIRE(!errno);
	own_stall->done = 1;
	return 0;
}

/* @prepare, if there is one, runs in the new process first. */
static inline struct stall *stalled_writer(struct txm_region *region,
					   void (*prepare)(struct stall *stall))
{
	struct stall *stall = shared_memory(sizeof(*stall));
	pid_t pid;

	stall->region = region;
	stall->prepare = prepare;
	pid = spawn(commit_and_halt, stall);
	stall->pid = pid;
	await_count(&stall->halted, 1);
	REQUIRE(peek(region, 0) == peek(region, PAGE) + 1);
	return stall;
}

static inline int bump_within(struct txm_region *region, uint64_t ms)
{
	const struct txm_options *options =
		TXM_OPTIONS(.flags = TXM_HARD_DEADLINE, .deadline_ns = txm_deadline(ms));

	return txm_run(region, options, bump_pair, NULL);
}

static inline uint64_t recoveries_of(struct txm_region *region)
{
	return unit_stats_of(region, 0).rescue_steps;
}

#endif
