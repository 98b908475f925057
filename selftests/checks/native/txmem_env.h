/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What kmod/core takes from its host, for a native build. Every lock, barrier
 * and marked access is a place where the seeded scheduler may switch tasks.
 * Marked accesses are atomics, so TSan reports a race with any plain one.
 */
#ifndef TXMEM_ENV_H
#define TXMEM_ENV_H

#include "tasks.h"

#define cpu_relax()		task_point()
#define need_resched()		one_in(4)

#define raw_spinlock_t		struct task_lock
#define raw_spin_lock_init(l)	(*(l) = (struct task_lock){ .mutex = PTHREAD_MUTEX_INITIALIZER })
#define raw_spin_lock		task_lock
#define raw_spin_unlock		task_unlock
#define lockdep_assert_held(l)	check((l)->owner == task_self(), "%s() lacks its lock", __func__)

struct txmem_env {};

bool txmem_env_tracing(void);

struct txmem_arbiter;
struct txmem_commit;
struct txmem_core;
struct txmem_party;
struct txmem_word;

/* Trace events are in trace.c. */
void trace_txmem_access(const struct txmem_core *core, const struct txmem_commit *commit,
			const struct txmem_word *word, u8 kind);
void trace_txmem_vote(const struct txmem_core *core, const struct txmem_commit *commit, u32 unit,
		      bool pass, bool speculated);
void trace_txmem_write_back(const struct txmem_core *core, const struct txmem_commit *commit,
			    u32 unit);
void trace_txmem_hazard(const struct txmem_core *core, const struct txmem_commit *commit, u32 unit,
			u64 offset, u64 winner);
void trace_txmem_wait(const struct txmem_arbiter *arb, const struct txmem_party *me,
		      const struct txmem_party *enemy, u32 unit, u64 offset);
void trace_txmem_verdict(const struct txmem_arbiter *arb, const struct txmem_party *me,
			 const struct txmem_party *enemy, u8 verdict, u64 waited);
void trace_txmem_tag(const struct txmem_arbiter *arb, const struct txmem_party *holder, u8 action,
		     const struct txmem_party *winner, u64 offset);
void trace_txmem_lapse(const struct txmem_arbiter *arb, const struct txmem_party *party,
		       bool overdue);

#endif
