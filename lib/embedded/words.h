/* SPDX-License-Identifier: MIT */
/* Storing runs of words. Not memcpy(): whoever loads one word and no stamp must get it whole. */
#ifndef TXM_EMBEDDED_WORDS_H
#define TXM_EMBEDDED_WORDS_H

#include "../base/past.h"

#if defined(__x86_64__) || defined(__aarch64__)
typedef uint64_t __attribute__((__vector_size__(16), __aligned__(8), __may_alias__)) txm_pair;

static __always_inline void txm_copy_line(txm_shared64 *to, const txm_shared64 *from)
{
	const txm_pair *pairs = (const txm_pair *)from;
	const txm_pair a = pairs[0], b = pairs[1], c = pairs[2], d = pairs[3];

	((volatile txm_pair *)to)[0] = a;
	((volatile txm_pair *)to)[1] = b;
	((volatile txm_pair *)to)[2] = c;
	((volatile txm_pair *)to)[3] = d;
}

static __always_inline void txm_store_twice(txm_shared64 *to, uint64_t value)
{
	*(volatile txm_pair *)to = (txm_pair){ value, value };
}
#else
static __always_inline void txm_copy_line(txm_shared64 *to, const txm_shared64 *from)
{
	size_t i;

	for (i = 0; i < TXM_LINE_WORDS; i++)
		store_relaxed(&to[i], from[i]);
}

static __always_inline void txm_store_twice(txm_shared64 *to, uint64_t value)
{
	store_relaxed(&to[0], value);
	store_relaxed(&to[1], value);
}
#endif

static __always_inline void txm_fill_words(txm_shared64 *to, uint64_t value, size_t count)
{
	for (; count >= 4; count -= 4, to += 4) {
		txm_store_twice(to, value);
		txm_store_twice(to + 2, value);
	}
	while (count--)
		store_relaxed(to++, value);
}

/*
 * It also asks for the @len bytes at @ahead, a line for each that it copies. Asked for all at
 * once, they would fill the CPU's queue of misses, and the copy would wait behind them.
 */
static __always_inline void txm_copy_words(txm_shared64 *to, const txm_shared64 *from, size_t count,
					   const char *ahead, size_t len)
{
	size_t asked = 0;

	for (; count >= TXM_LINE_WORDS; count -= TXM_LINE_WORDS) {
		if (asked < len)
			__builtin_prefetch(ahead + asked);
		asked += TXMEM_LINE_SIZE;
		txm_copy_line(to, from);
		to += TXM_LINE_WORDS;
		from += TXM_LINE_WORDS;
	}
	while (count--)
		store_relaxed(to++, *from++);
	for (; asked < len; asked += TXMEM_LINE_SIZE)
		__builtin_prefetch(ahead + asked);
}

#endif
