/* SPDX-License-Identifier: GPL-2.0 */
/* What the tests of locks and jobs share. */
#ifndef HOLDS_H
#define HOLDS_H

#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "support/containers.h"

#define WITHIN(ms)	TXM_OPTIONS(.deadline_ns = txm_deadline(ms))
#define AT_ONCE		TXM_OPTIONS(.flags = TXM_NONBLOCK)

/* Gives the result of an expression that has "tx", in a transaction of its own with @options. */
#define RUN_WITH(region, options, expression) ({			\
	struct txm_tx *tx;						\
	int err_ = txm_begin(region, options, &tx) ?: -ERESTART;	\
									\
	while (err_ == -ERESTART)					\
		err_ = txm_finish(tx, expression);			\
	err_;								\
})
#define RUN(region, expression)	RUN_WITH(region, NULL, expression)

/* Runs the statements in a child, which ends with 0 after them. */
#define CHILD(...) ({						\
	const pid_t pid_ = fork();				\
								\
	REQUIRE(pid_ >= 0);					\
	if (!pid_) {						\
		prctl(PR_SET_PDEATHSIG, SIGKILL);		\
		__VA_ARGS__;					\
		_exit(0);					\
	}							\
	pid_;							\
})

#define UNTIL(condition) ({						\
	const uint64_t deadline_ = txm_deadline(60000);			\
									\
	while (!(condition)) {						\
		REQUIRE(now_ns() < deadline_);				\
		sleep_us(1000);						\
	}								\
})

static inline void hang(void)
{
	for (;;)
		pause();
}

static inline void stop(pid_t pid)
{
	REQUIRE(!kill(pid, SIGSTOP) && waitpid(pid, NULL, WUNTRACED) == pid);
}

/* Goes on as PID 1 of a namespace, which dies with the caller. That only waits for it. */
static inline void enter_pid_namespace(void)
{
	pid_t child;

	REQUIRE(!unshare(CLONE_NEWUSER | CLONE_NEWPID));
	child = fork();
	if (child)
		_exit(reap(child));
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	REQUIRE(getpid() == 1);
}

/* Takes all that is left of the heap, in objects of every size. */
static inline void fill_heap(struct txm_region *region)
{
	size_t size;

	for (size = 64 * KiB; size; size /= 2)
		while (!RUN(region, txm_alloc(tx, size) ? 0 : -ENOMEM))
			;
}

#endif
