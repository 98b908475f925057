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
#define smp_load_acquire(p)	(task_point(), __atomic_load_n(p, __ATOMIC_ACQUIRE))
#define smp_store_release(p, v)	(task_point(), __atomic_store_n(p, v, __ATOMIC_RELEASE))
#define fence(order)		(task_point(), __atomic_thread_fence(order))
/* C11 has nothing weaker than these. */
#define smp_wmb()		fence(__ATOMIC_RELEASE) /* also orders earlier loads */
#define smp_rmb()		fence(__ATOMIC_ACQUIRE) /* also orders later stores */
#define smp_mb()		fence(__ATOMIC_SEQ_CST) /* the same in both models */
#define cpu_relax()		task_point()

#define raw_spinlock_t		struct task_lock
#define raw_spin_lock_init(l)	(*(l) = (struct task_lock){ .mutex = PTHREAD_MUTEX_INITIALIZER })
#define raw_spin_lock		task_lock
#define raw_spin_unlock		task_unlock
#define lockdep_assert_held(l)	check((l)->owner == task_self(), "%s() lacks its lock", __func__)

bool txmem_env_tracing(void);

/* With --verbose, trace events become lines of output. Clients go by their PIDs. */
extern bool verbose;
void narrate(const char *format, ...) __attribute__((format(printf, 1, 2)));
#define note(...)		(verbose ? narrate(__VA_ARGS__) : (void)0)

#define trace_txmem_access(core, commit, word, kind) ((void)(kind))
#define trace_txmem_vote(core, commit, unit, pass, speculated) \
	note("vote: commit %llu, unit %u, pass %d, speculated %d", \
	     (commit)->id, unit, pass, speculated)
#define trace_txmem_write_back(core, commit, unit) \
	note("write-back: commit %llu, unit %u", (commit)->id, unit)
#define trace_txmem_hazard(core, commit, unit, offset, winner) \
	note("hazard: commit %llu, unit %u, winner %llu", (commit)->id, unit, winner)
#define trace_txmem_wait(arb, me, enemy, unit, offset) \
	note("wait: %d for %d at %llu", (me)->client.pid, (enemy)->client.pid, offset)
#define trace_txmem_verdict(arb, me, enemy, verdict, waited) \
	note("verdict %d: %d on %d", verdict, (me)->client.pid, (enemy)->client.pid)
#define trace_txmem_tag(arb, holder, action, winner, offset) \
	note("tag action %d: %d, age %llu", action, (holder)->client.pid, (holder)->age)
#define trace_txmem_lapse(arb, party, overdue) \
	note("lapse: %d, overdue %d", (party)->client.pid, overdue)

#endif
