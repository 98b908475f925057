/* SPDX-License-Identifier: MIT */
/*
 * ThreadSanitizer sees neither the kernel's ordering of commits, nor the atomics of a library
 * that was built without it. These tell it, if the program has it.
 */
#ifndef TXM_RACE_H
#define TXM_RACE_H

#include "base.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl*) */
void __tsan_acquire(void *addr) __attribute__((__weak__));
void __tsan_release(void *addr) __attribute__((__weak__));
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl*) */

/* Stands for the commits of all regions, since one region can have several handles. */
extern char txm_commits;

static inline bool txm_races_are_watched(void)
{
	return __tsan_acquire;
}

static inline void txm_race_acquire(void *addr)
{
	if (unlikely(__tsan_acquire))
		__tsan_acquire(addr);
}

static inline void txm_race_release(void *addr)
{
	if (unlikely(__tsan_release))
		__tsan_release(addr);
}

#endif
