/* SPDX-License-Identifier: MIT */
/*
 * The part of <txmem.h> that differs between C and C++:
 *
 *	TXM_CONFIG(...), TXM_OPTIONS(...), TXM_RING_CONFIG(...), TXM_LOCK(...)
 *		a pointer to a structure with these designated fields. It lives
 *		to the end of the block in C, and of the expression in C++.
 *	txm_load(tx, addr), txm_store(tx, addr, value)
 *		for integers, enums, floats and doubles of 8 to 64 bits.
 */
#ifndef TXMEM_GENERIC_H
#define TXMEM_GENERIC_H

#define TXM_CONFIG(...)		TXM_SIZED_(txm_config, __VA_ARGS__)
#define TXM_OPTIONS(...)	TXM_SIZED_(txm_options, __VA_ARGS__)
#define TXM_RING_CONFIG(...)	TXM_SIZED_(txm_ring_config, __VA_ARGS__)
#define TXM_LOCK(...)		TXM_SIZED_(txm_lock, __VA_ARGS__)

/* @size is a constant, so that one branch of each remains. */
static inline void txm_load_sized_(struct txm_tx *tx, const void *addr, void *value, size_t size)
{
	uint64_t word;

	if (size != sizeof(word)) {
		txm_read(tx, addr, value, size);
		return;
	}
	word = txm_load64(tx, (const uint64_t *)addr);
	__builtin_memcpy(value, &word, size);
}

static inline void txm_store_sized_(struct txm_tx *tx, const void *addr, const void *value,
				    size_t size)
{
	uint64_t word;

	if (size != sizeof(word)) {
		txm_write(tx, addr, value, size);
		return;
	}
	__builtin_memcpy(&word, value, size);
	txm_store64(tx, (const uint64_t *)addr, word);
}

#ifdef __cplusplus

#include <txmem/generic.hpp>

#else

#define TXM_SIZED_(type, ...) \
	(&(struct type){ .struct_size = sizeof(struct type), __VA_ARGS__ })

/* The cast drops the qualifiers, and refuses structures and arrays. */
#define TXM_SCALAR_(addr) __typeof__((__typeof__(*(addr)))0)

/* A name for a temporary that an enclosing use of the same macro does not share. */
#define TXM_JOIN_(a, b) a##b
#define TXM_TEMP_(n) TXM_JOIN_(txm_value_, n)

#define TXM_LOAD_(tx, addr, tmp) __extension__({		\
	TXM_SCALAR_(addr) tmp; /* NOLINT(bugprone-macro-*) */	\
	txm_load_sized_(tx, addr, &(tmp), sizeof(tmp));		\
	tmp;							\
})

#define txm_load(tx, addr) TXM_LOAD_(tx, addr, TXM_TEMP_(__COUNTER__))

#define txm_store(tx, addr, value) \
	txm_store_sized_(tx, addr, &(TXM_SCALAR_(addr)) { (value) }, sizeof(*(addr)))

#endif /* __cplusplus */
#endif /* TXMEM_GENERIC_H */
