/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel's types and macros that kmod/core uses, in userspace. Whoever includes
 * it provides task_point(), which comes before every barrier and marked access.
 */
#ifndef NATIVE_KERNEL_H
#define NATIVE_KERNEL_H

#include <errno.h>
#include <limits.h>
#include <linux/types.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/types.h>

#include "list.h"

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __s8 s8;
typedef __s32 s32;
typedef __s64 s64;

#define PAGE_SIZE		4096UL
#define BITS_PER_BYTE		8
#define U32_MAX			UINT32_MAX
#define U64_MAX			UINT64_MAX
#define NSEC_PER_USEC		1000ULL
#define BIT(n)			(1UL << (n))
#define BIT_ULL(n)		(1ULL << (n))
#define ARRAY_SIZE(a)		(sizeof(a) / sizeof(*(a)))
#define DIV_ROUND_UP(n, d)	(((n) + (d) - 1) / (d))
#define __ffs64(mask)		((u32)__builtin_ctzll(mask))
#define min(a, b)		({ typeof(a) a_ = (a), b_ = (b); a_ < b_ ? a_ : b_; })
#define min_t(type, a, b)	min((type)(a), (type)(b))
#define max(a, b)		({ typeof(a) c_ = (a), d_ = (b); c_ > d_ ? c_ : d_; })

/* An index that is out of range goes on, for the sanitizers to find. */
#define array_index_nospec(index, size)	((void)(size), (index))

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

#endif
