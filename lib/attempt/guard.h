/* SPDX-License-Identifier: MIT */
/*
 * How explicit transactions share their code with bodies. That code ends an attempt by
 * a jump. In an explicit transaction that must not cross the program's frames, so a guard
 * catches it inside the library's call, and the attempt is "stopped" from then on.
 *
 * Each call of the heap and the containers has a guard. Loads and stores are too short for
 * that: their slow steps have one, and what lies between those goes on harmlessly.
 */
#ifndef TXM_GUARD_H
#define TXM_GUARD_H

#include "tx.h"

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define PAIRS_0(m)
#define PAIRS_2(m, type, name)		m(type, name)
#define PAIRS_4(m, type, name, ...)	m(type, name) PAIRS_2(m, __VA_ARGS__)
#define PAIRS_6(m, type, name, ...)	m(type, name) PAIRS_4(m, __VA_ARGS__)
#define PAIRS_8(m, type, name, ...)	m(type, name) PAIRS_6(m, __VA_ARGS__)
#define PAIRS_10(m, type, name, ...)	m(type, name) PAIRS_8(m, __VA_ARGS__)
#define PAIRS_12(m, type, name, ...)	m(type, name) PAIRS_10(m, __VA_ARGS__)
#define PAIRS_14(m, type, name, ...)	m(type, name) PAIRS_12(m, __VA_ARGS__)
#define PAIRS_16(m, type, name, ...)	m(type, name) PAIRS_14(m, __VA_ARGS__)
#define PAIRS_N(m, a, b, c, d, e, f, g, h, i, j, k, l, o, p, q, r, n, ...)	PAIRS_##n
#define PAIRS(...) PAIRS_N(__VA_ARGS__, 16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0, \
			   0)(__VA_ARGS__)

#define AS_PARAMETER(type, name)	, type name
#define AS_ARGUMENT(type, name)		, name
#define PARAMETERS(...)	(struct txm_tx *tx PAIRS(AS_PARAMETER, ##__VA_ARGS__))
#define ARGUMENTS(...)	(tx PAIRS(AS_ARGUMENT, ##__VA_ARGS__))

static __always_inline void txm_expose(struct txm_tx *const *tx)
{
	(*tx)->guard.exposed = true;
}

#define DEFINE_GUARDED(type, name, if_stopped, parameters, arguments)			\
	noinline type name parameters;							\
	static __always_inline type name##_body parameters;				\
											\
	static noinline type name##_guard parameters /* NOLINT(misc-no-recursion) */	\
	{										\
		if (txm_is_stopped(tx) || txm_set_guard(tx))				\
			return if_stopped;						\
		struct txm_tx *const own __attribute__((__cleanup__(txm_expose))) = tx;	\
											\
		own->guard.exposed = false;						\
		return name arguments;							\
	}										\
											\
	type name parameters /* NOLINT(misc-no-recursion) */				\
	{										\
		return unlikely(tx->guard.exposed) ? name##_guard arguments :		\
						     name##_body arguments;		\
	}										\
											\
	static __always_inline type name##_body parameters
/* NOLINTEND(bugprone-macro-parentheses) */

/*
 * These start the definition of a function, static or not, that takes "tx" and then the
 * parameters given as type and name. In a stopped attempt, the first returns txm_status()
 * and the second zero.
 */
#define GUARDED(name, ...) \
	DEFINE_GUARDED(int, name, txm_status(tx), PARAMETERS(__VA_ARGS__), ARGUMENTS(__VA_ARGS__))
#define GUARDED_AS(type, name, ...) \
	DEFINE_GUARDED(type, name, (type)0, PARAMETERS(__VA_ARGS__), ARGUMENTS(__VA_ARGS__))

#endif
