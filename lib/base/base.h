/* SPDX-License-Identifier: MIT */
/* Small things that all of the library uses. Include it before any system header. */
#ifndef TXM_BASE_H
#define TXM_BASE_H

/* The mmap() offsets of a region need 64 bits. */
#define _FILE_OFFSET_BITS 64 /* NOLINT(bugprone-reserved-identifier,cert-dcl*) */

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <txmem.h>

#define likely(x)	__builtin_expect(!!(x), 1)
#define unlikely(x)	__builtin_expect(!!(x), 0)
#define MIN(a, b)	((a) < (b) ? (a) : (b))
#define MAX(a, b)	((a) > (b) ? (a) : (b))

#ifndef __always_inline
#define __always_inline	inline
#endif
#define noinline	__attribute__((__noinline__))
#define noreturn	__attribute__((__noreturn__))

#define NS_PER_US	1000ULL
#define NS_PER_MS	1000000ULL
#define NS_PER_SEC	1000000000ULL

#define load_relaxed(p)		__atomic_load_n(p, __ATOMIC_RELAXED)
#define load_acquire(p)		__atomic_load_n(p, __ATOMIC_ACQUIRE)
#define store_relaxed(p, v)	__atomic_store_n(p, v, __ATOMIC_RELAXED)
#define store_release(p, v)	__atomic_store_n(p, v, __ATOMIC_RELEASE)
#define read_barrier()		__atomic_thread_fence(__ATOMIC_ACQUIRE)
#define write_barrier()		__atomic_thread_fence(__ATOMIC_RELEASE)
#define full_barrier()		__atomic_thread_fence(__ATOMIC_SEQ_CST)

/* A word that others write. The type tells 32-bit compilers that one load is enough. */
typedef uint64_t __attribute__((__aligned__(8), __may_alias__)) txm_shared64;

static __always_inline uint64_t load_shared(const void *word)
{
	return load_relaxed((const txm_shared64 *)word);
}

static inline bool txm_exchange(txm_shared64 *word, uint64_t old, uint64_t new)
{
	return __atomic_compare_exchange_n(word, &old, new, false, __ATOMIC_ACQ_REL,
					   __ATOMIC_RELAXED);
}

static inline void cpu_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("yield");
#endif
}

static inline uint64_t txm_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * NS_PER_SEC + (uint64_t)now.tv_nsec;
}

static inline struct timespec txm_timespec(uint64_t ns)
{
	return (struct timespec){ (time_t)(ns / NS_PER_SEC), (long)(ns % NS_PER_SEC) };
}

static inline uint64_t txm_coarse_now(void)
{
	struct timespec now;

	/* It is never a system call, whatever the machine's clock source. */
	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint64_t)now.tv_sec * NS_PER_SEC + (uint64_t)now.tv_nsec;
}

/* In ms since 1970. No time namespace shifts it, and no reboot resets it. */
static __always_inline uint64_t txm_time_of_day(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint32_t)now.tv_nsec / 1000000;
}

/* Never zero. In a sandbox or early in a boot, the clock and the PID stand in for chance. */
uint64_t txm_random64(void);

/* Sleeps, but is no cancellation point. A signal cuts it short. */
void txm_pause(uint64_t ns);

/* Has txm_strerror() in this thread give @why for @err, or for NULL its usual text. */
void txm_explain(int err, const char *why);

static inline int txm_fail(int err, const char *why)
{
	txm_explain(err, why);
	return err;
}

/* txm_fail() with a text that is made for the occasion. */
__attribute__((__format__(__printf__, 2, 3))) int txm_failf(int err, const char *format, ...);

static inline int txm_no_memory(const char *why)
{
	return txm_fail(-ENOMEM, why);
}

/* The error of an mmap() that has just failed. */
int txm_mmap_error(void);

/* Makes room for @count items in an array, which it may move. Returns NULL if it cannot. */
void *txm_reserve(void *array, uint32_t *capacity, uint32_t count, size_t item_size);

/*
 * Copies a structure that starts with its own size, from any release; NULL gives zeros.
 * It had @first_size in its first one.
 */
int txm_copy_sized(void *to, size_t size, size_t first_size, const void *from);

#endif
