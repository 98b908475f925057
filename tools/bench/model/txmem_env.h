/* SPDX-License-Identifier: GPL-2.0 */
/* What kmod/core takes from its host, at the cost that it has in a kernel with tracing off. */
#ifndef TXMEM_ENV_H
#define TXMEM_ENV_H

#include <pthread.h>

#define task_point()		((void)0)

#include "../../../selftests/checks/native/kernel.h"

#if defined(__x86_64__)
#define cpu_relax()		__builtin_ia32_pause()
#else
#define cpu_relax()		((void)0)
#endif
#define need_resched()		false

#define raw_spinlock_t		pthread_spinlock_t
#define raw_spin_lock_init(l)	pthread_spin_init(l, PTHREAD_PROCESS_PRIVATE)
#define raw_spin_lock		pthread_spin_lock
#define raw_spin_unlock		pthread_spin_unlock
#define lockdep_assert_held(l)	((void)(l))

#define txmem_env_tracing()		false
#define trace_txmem_access(...)		((void)0)
#define trace_txmem_vote(...)		((void)0)
#define trace_txmem_write_back(...)	((void)0)
#define trace_txmem_hazard(...)		((void)0)

struct txmem_env {};

#endif
