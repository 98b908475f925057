/* SPDX-License-Identifier: MIT */
/* The C++ forms of what <txmem/generic.h> describes. Include <txmem.h> instead. */
#ifndef TXMEM_GENERIC_HPP
#define TXMEM_GENERIC_HPP

/*
 * TXM_SIZED_() leaves fields out on purpose. -Wextra warns of that, and g++ takes
 * no diagnostic pragma inside an expression.
 */
#pragma GCC system_header

/* Some programs wrap every C header in extern "C". */
extern "C++" {

#include <type_traits>

template <typename T> inline T *txm_address_(T &&temporary)
{
	return &temporary;
}

/* Unlike C, C++ wants the fields in the order of their declaration. */
#define TXM_SIZED_(type, ...) \
	txm_address_(__extension__ type{ .struct_size = sizeof(type), __VA_ARGS__ })

template <typename T> inline T txm_load(txm_tx *tx, const T *addr)
{
	static_assert(std::is_scalar<T>::value, "use txm_read() for a structure");
	T value;

	txm_load_sized_(tx, addr, &value, sizeof(value));
	return value;
}

template <typename T>
inline void txm_store(txm_tx *tx, const T *addr, typename std::remove_cv<T>::type value)
{
	static_assert(std::is_scalar<T>::value, "use txm_write() for a structure");
	txm_store_sized_(tx, addr, &value, sizeof(value));
}

} /* extern "C++" */

#endif /* TXMEM_GENERIC_HPP */
