/* SPDX-License-Identifier: MIT */
/* Futexes between processes. Every sleep is bounded, since a waker can die before it wakes. */
#ifndef TXM_FUTEX_H
#define TXM_FUTEX_H

#include "base.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Gives -EINTR for a handled signal, and otherwise 0. */
static inline int txm_futex_wait(const uint32_t *word, uint32_t value, uint64_t ns)
{
	/* The call's own timespec, whatever size the libc's time_t has. */
	const __kernel_long_t timeout[2] = {
		(__kernel_long_t)(ns / NS_PER_SEC), (__kernel_long_t)(ns % NS_PER_SEC)
	};

	if (!syscall(SYS_futex, word, FUTEX_WAIT, value, timeout, NULL, 0))
		return 0;
	return errno == EINTR ? -EINTR : 0;
}

/* Returns whether anybody slept. */
static inline bool txm_futex_wake(const uint32_t *word, int count)
{
	return syscall(SYS_futex, word, FUTEX_WAKE, count, NULL, NULL, 0) > 0;
}

#endif
