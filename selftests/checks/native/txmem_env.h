/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What kmod/core takes from its host, for a native build. Every lock, barrier
 * and marked access is a place where the seeded scheduler may switch tasks.
 * Marked accesses are atomics, so TSan reports a race with any plain one.
 */
#ifndef TXMEM_ENV_H
#define TXMEM_ENV_H

#include <errno.h>
#include <limits.h>
#include <stdint.h>
#include <string.h>
#include <sys/types.h>

#include "list.h"
#include "tasks.h"

#define PAGE_SIZE		4096UL
#define BITS_PER_BYTE		8
#define U32_MAX			UINT32_MAX
#define U64_MAX			UINT64_MAX
#define NSEC_PER_USEC		1000ULL
#define BIT(n)			(1UL << (n))
#define BIT_ULL(n)		(1ULL << (n))
#define ARRAY_SIZE(array)	(sizeof(array) / sizeof(*(array)))
#define __ffs64(mask)		((u32)__builtin_ctzll(mask))
#define min(a, b)		({ typeof(a) a_ = (a), b_ = (b); a_ < b_ ? a_ : b_; })
#define max(a, b)		({ typeof(a) c_ = (a), d_ = (b); c_ > d_ ? c_ : d_; })

#define likely(x)		__builtin_expect(!!(x), 1)
#define unlikely(x)		__builtin_expect(!!(x), 0)
#define noinline		__attribute__((__noinline__))
#define ____cacheline_aligned	__attribute__((__aligned__(64)))
#define __must_hold(...)

#define READ_ONCE(x)		(task_point(), __atomic_load_n(&(x), __ATOMIC_RELAXED))
#define WRITE_ONCE(x, value)	(task_point(), __atomic_store_n(&(x), value, __ATOMIC_RELAXED))
/* An acquire means the same in the kernel's memory model and in C11. */
#define smp_load_acquire(p)	(task_point(), __atomic_load_n(p, __ATOMIC_ACQUIRE))
/* So does a release. */
#define smp_store_release(p, v)	(task_point(), __atomic_store_n(p, v, __ATOMIC_RELEASE))
#define fence(order)		(task_point(), __atomic_thread_fence(order))
/* C11 has nothing weaker: this orders earlier loads too. */
#define smp_wmb()		fence(__ATOMIC_RELEASE)
/* And this later stores. */
#define smp_rmb()		fence(__ATOMIC_ACQUIRE)
/* The same in both models. */
#define smp_mb()		fence(__ATOMIC_SEQ_CST)
#define cpu_relax()		task_point()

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
