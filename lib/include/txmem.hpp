/* SPDX-License-Identifier: MIT */
/*
 * libtxmem for C++17, over its explicit transactions. Nothing jumps: an attempt that cannot
 * go on is left by an exception, before it sees a value from a state that did not exist.
 *
 *	txm::region region("bank");
 *	auto alice = region.root<bank>()[&bank::alice];
 *
 *	region.atomically([&](txm::tx &tx) { alice.store(tx, alice.load(tx) + 10); });
 *
 * A lambda may run more than once. An exception discards its writes and is passed on.
 * A destructor must not use the transaction.
 */
#ifndef TXMEM_HPP
#define TXMEM_HPP

#include <algorithm>
#include <chrono>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <system_error>
#include <type_traits>
#include <utility>

#include <txmem.h>

namespace txm {

/* code() compares equal to a std::errc. */
class error : public std::system_error {
public:
	explicit error(int err) : error(err, txm_strerror(err)) {}
	error(int err, const char *text)
		: std::system_error(-err, std::generic_category()), text_(text) {}
	const char *what() const noexcept override { return text_.what(); }

private:
	std::runtime_error text_;
};

/* Leaves an attempt that is to run again. To swallow it does no harm, and no good. */
struct restart {};

namespace detail {

inline void check(int err)
{
	if (err == -ERESTART)
		throw restart();
	if (err)
		throw error(err);
}

/* For a call whose error @no is an answer. */
inline bool holds(int err, int no)
{
	if (err != no)
		check(err);
	return !err;
}

/* One run of a lambda as a body, and what it has returned. */
template <typename Tx, typename F> struct call {
	using result_type = std::invoke_result_t<F &, Tx &>;
	static_assert(!std::is_reference_v<result_type>, "a transaction returns a value");

	F &function;
	std::optional<std::conditional_t<std::is_void_v<result_type>, bool, result_type>> result;

	static int body(txm_tx *raw, void *arg)
	{
		call &self = *static_cast<call *>(arg);
		Tx tx(raw);

		try {
			if constexpr (std::is_void_v<result_type>) {
				self.function(tx);
				self.result = true;
			} else {
				self.result.emplace(self.function(tx));
			}
		} catch (const restart &) {
			/* That of an enclosing transaction. */
			if (!txm_status(raw))
				throw;
		} catch (const std::exception &) {
			if (!txm_status(raw))
				throw;
		}
		return 0;
	}

	result_type take()
	{
		if constexpr (!std::is_void_v<result_type>)
			return std::move(result.value());
	}
};

} /* namespace detail */

class tx {
public:
	explicit tx(txm_tx *raw) : raw_(raw) {}
	tx(const tx &) = delete;
	tx &operator=(const tx &) = delete;

	/* For the C calls. Give their results to check(), and call it after their loads. */
	txm_tx *get() const { return raw_; }
	void check(int err = 0) const { detail::check(txm_status(raw_) ? txm_status(raw_) : err); }

	/* Sleeps until something that it has read changes, and starts again. */
	[[noreturn]] void retry() const
	{
		check(txm_wait(raw_));
		throw restart();
	}

	/* An exception discards the writes of @function alone. */
	template <typename F> auto nested(F &&function)
	{
		detail::call<tx, F> call{ function, {} };

		check(txm_nested(raw_, call.body, &call));
		return call.take();
	}

	/* If @first retries, discards its writes and runs @second. */
	template <typename F, typename G> auto or_else(F &&first, G &&second)
	{
		detail::call<tx, F> one{ first, {} };
		detail::call<tx, G> two{ second, {} };

		check(txm_or_else(raw_, one.body, &one, two.body, &two));
		return two.result ? two.take() : one.take();
	}

private:
	txm_tx *raw_;
};

/* What an object in a region keeps of another. Zero is none. */
template <typename T> struct link {
	uint64_t offset;
};

/* A T in a region, or none. */
template <typename T> class ref {
	static_assert(std::is_trivially_copyable_v<T>, "a region holds only bytes");

public:
	explicit ref(const T *address = nullptr) : address_(address) {}
	ref(tx &tx, link<T> to) : ref(static_cast<const T *>(txm_pointer(tx.get(), to.offset)))
	{
		tx.check();
	}

	/* A new one in the heap. */
	template <typename U = T> static ref make(tx &tx, const U &value = U())
	{
		static_assert(alignof(T) <= 8, "the heap aligns to 8");
		const ref made(static_cast<const T *>(txm_alloc(tx.get(), sizeof(T))));

		tx.check(made ? 0 : -ENOMEM);
		made.store(tx, value);
		return made;
	}

	void free(tx &tx) const { tx.check(txm_free(tx.get(), address_)); }
	link<T> to_link(tx &tx) const { return { txm_offset(tx.get(), address_) }; }
	const T *get() const { return address_; }
	explicit operator bool() const { return address_; }

	template <typename U = T> U load(tx &tx) const
	{
		static_assert(std::is_same_v<U, T>);
		U value;

		txm_load_sized_(tx.get(), address_, &value, sizeof(value));
		tx.check();
		return value;
	}

	void store(tx &tx, const T &value) const
	{
		txm_store_sized_(tx.get(), address_, &value, sizeof(value));
		tx.check();
	}

	/* As txm_add64(), so it conflicts with nothing. */
	void add(tx &tx, int64_t delta) const
	{
		static_assert(std::is_integral_v<T> && sizeof(T) == 8);
		txm_add64(tx.get(), reinterpret_cast<const uint64_t *>(address_), delta);
		tx.check();
	}

	/* A member of a structure, and an element of an array. */
	template <typename M, typename C> ref<M> operator[](M C::*member) const
	{
		return ref<M>(address_ ? &(address_->*member) : nullptr);
	}

	template <typename U = T> ref<std::remove_extent_t<U>> operator[](size_t index) const
	{
		if (!address_ || index >= std::extent_v<U>)
			throw error(-EFAULT);
		return ref<std::remove_extent_t<U>>(&(*address_)[index]);
	}

private:
	const T *address_;
};

class region {
public:
	/* As txm_open(). */
	explicit region(const char *name, int oflag = O_RDWR | O_CREAT,
			const txm_config *config = nullptr)
	{
		txm_region *raw = nullptr;

		detail::check(txm_open(name, oflag, config, &raw));
		raw_.reset(raw);
	}

	txm_region *get() const { return raw_.get(); }

	template <typename T> ref<T> root() const
	{
		if (sizeof(T) > txm_root_size(get()))
			throw error(-EPROTONOSUPPORT);
		return ref<T>(static_cast<const T *>(txm_root(get())));
	}

	/*
	 * Runs @function(tx) until it commits, and returns its result. Inside another
	 * transaction this is an independent one; see tx::nested().
	 */
	template <typename F>
	auto atomically(F &&function, const txm_options *options = nullptr) const
	{
		detail::call<tx, F> call{ function, {} };
		txm_tx *raw = nullptr;
		int err;

		detail::check(txm_begin(get(), options, &raw));
		std::unique_ptr<txm_tx, void (*)(txm_tx *)> open(raw, txm_abort);

		do {
			call.body(raw, &call);
			err = txm_commit(raw);
		} while (err == -ERESTART);
		(void)open.release();
		detail::check(err);
		return call.take();
	}

private:
	std::unique_ptr<txm_region, void (*)(txm_region *)> raw_{ nullptr, txm_close };
};

} /* namespace txm */

#include <txmem/containers.hpp>

#endif /* TXMEM_HPP */
