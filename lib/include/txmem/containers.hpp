/* SPDX-License-Identifier: MIT */
/*
 * The typed containers of <txmem.hpp>. Keys, values and items are std::string, or a type
 * that can be copied as bytes. An object of these classes is a handle. Its calls throw EINVAL
 * once its container has been destroyed, or the creation of that undone.
 */
#include <txmem.hpp>

#ifndef TXMEM_CONTAINERS_HPP
#define TXMEM_CONTAINERS_HPP

namespace txm {
namespace detail {

template <typename T> std::string_view bytes_of(const T &value)
{
	if constexpr (std::is_same_v<T, std::string>) {
		return value;
	} else {
		static_assert(std::is_trivially_copyable_v<T> && !std::is_pointer_v<T>,
			      "use std::string, or a type that can be copied as bytes");
		return { reinterpret_cast<const char *>(&value), sizeof(value) };
	}
}

/* Makes a T of @len bytes, which @fill(buffer) provides. */
template <typename T, typename F> T from_bytes(size_t len, F &&fill)
{
	T value{};

	if constexpr (std::is_same_v<T, std::string>)
		value.resize(len);
	if (bytes_of(value).size() != len)
		throw error(-EPROTOTYPE);
	check(fill(const_cast<char *>(bytes_of(value).data())));
	return value;
}

template <typename T> T fetch(tx &tx, const void *from, size_t len)
{
	return from_bytes<T>(len, [&](void *to) { return txm_fetch(tx.get(), from, to, len); });
}

/* In an ordered map, a number is big-endian, with its sign bit flipped. */
template <typename K, bool ordered> decltype(auto) flip(const K &key, bool to_stored)
{
	static_assert(std::is_same_v<K, std::string> || std::has_unique_object_representations_v<K>,
		      "equal keys must have equal bytes");

	if constexpr (ordered && std::is_integral_v<K>) {
		const K sign = std::numeric_limits<K>::min();
		K flipped = to_stored ? K(key ^ sign) : key;
		auto *bytes = reinterpret_cast<unsigned char *>(&flipped);

		if (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)
			std::reverse(bytes, bytes + sizeof(K));
		return K(to_stored ? flipped : flipped ^ sign);
	} else {
		(void)to_stored;
		return key;
	}
}

template <typename Raw> class handle {
public:
	/* For the C calls, which do not notice if it dangles. */
	const Raw *raw() const { return raw_; }

	/* The same, checked for use in @tx. */
	const Raw *raw(tx &tx) const
	{
		check_live(tx, txm_check_identity(tx.get(), raw_, &identity_));
		return raw_;
	}

protected:
	template <typename F, typename... Args>
	handle(F open, tx &tx, const char *name, Args... args)
	{
		tx.check(open(tx.get(), name, args..., &raw_));
		check_live(tx, txm_identify(tx.get(), raw_, name, &identity_));
	}

private:
	static void check_live(tx &tx, int err)
	{
		if (!err)
			return;
		tx.check();
		throw error(err, "the container has been dropped, or its creation undone");
	}

	const Raw *raw_ = nullptr;
	txm_identity identity_{};
};

template <typename K, typename V, typename Raw> class basic_map : public handle<Raw> {
	static constexpr bool ordered = std::is_same_v<Raw, txm_tree>;

	/* Calls the hash map's function or the ordered one's, for a key. */
	template <typename F, typename G, typename... Args>
	int call(F hashed, G sorted, tx &tx, const K &key, Args... args) const
	{
		const K &stored = flip<K, ordered>(key, true);
		const std::string_view bytes = bytes_of(stored);

		return pick(hashed, sorted)(tx.get(), raw(tx), bytes.data(), bytes.size(), args...);
	}

	template <typename F, typename G> static auto pick(F hashed, G sorted)
	{
		return std::get<ordered>(std::pair(hashed, sorted));
	}

	template <typename F> static void visit(tx &tx, const txm_entry &entry, F &function)
	{
		function(key_of(tx, entry), fetch<V>(tx, entry.value, entry.value_len));
	}

protected:
	template <typename F>
	basic_map(F open, tx &tx, const char *name, int oflag) : handle<Raw>(open, tx, name, oflag) {}

	static K key_of(tx &tx, const txm_entry &entry)
	{
		return flip<K, ordered>(fetch<K>(tx, entry.key, entry.key_len), false);
	}

public:
	using handle<Raw>::raw;

	basic_map(tx &tx, const char *name, int oflag = O_CREAT)
		: handle<Raw>(pick(txm_map_open, txm_tree_open), tx, name, oflag) {}

	std::optional<V> get(tx &tx, const K &key) const
	{
		txm_entry entry;

		if (!holds(call(txm_map_find, txm_tree_find, tx, key, &entry), -ENOENT))
			return std::nullopt;
		return fetch<V>(tx, entry.value, entry.value_len);
	}

	void put(tx &tx, const K &key, const V &value) const
	{
		const std::string_view bytes = bytes_of(value);

		check(call(txm_map_put, txm_tree_put, tx, key, bytes.data(), bytes.size()));
	}

	/* These two return whether they have changed anything. */
	bool insert(tx &tx, const K &key, const V &value) const
	{
		const std::string_view bytes = bytes_of(value);

		return holds(call(txm_map_insert, txm_tree_insert, tx, key, bytes.data(),
				  bytes.size()), -EEXIST);
	}

	bool erase(tx &tx, const K &key) const
	{
		return holds(call(txm_map_delete, txm_tree_delete, tx, key), -ENOENT);
	}

	uint64_t size(tx &tx) const
	{
		uint64_t count = 0;

		check(pick(txm_map_count, txm_tree_count)(tx.get(), raw(tx), &count));
		return count;
	}

	/* Calls @function(key, value) for each entry, which it must not change. */
	template <typename F> void for_each(tx &tx, F &&function) const
	{
		if constexpr (ordered) {
			auto step = [&](const txm_entry &entry) { visit(tx, entry, function); };

			check(txm_tree_scan(tx.get(), raw(tx), nullptr,
					    [](txm_tx *, const txm_entry *entry, void *arg) {
						    (*static_cast<decltype(step) *>(arg))(*entry);
						    return 0;
					    }, &step));
		} else {
			uint64_t cursor = 0;
			txm_entry entry;

			while (holds(txm_map_next(tx.get(), raw(tx), &cursor, &entry), -ENOENT))
				visit(tx, entry, function);
		}
	}
};

} /* namespace detail */

template <typename K, typename V> using map = detail::basic_map<K, V, txm_map>;
/* Strings and numbers are in their usual order, and other keys in that of their bytes. */
template <typename K, typename V> using tree = detail::basic_map<K, V, txm_tree>;

/* A tree that also knows the place of each key in its order, from 0. */
template <typename K, typename V> class ranked_tree : public tree<K, V> {
public:
	ranked_tree(tx &tx, const char *name, int oflag = O_CREAT)
		: tree<K, V>(txm_tree_open_ranked, tx, name, oflag) {}

	std::optional<uint64_t> rank(tx &tx, const K &key) const
	{
		uint64_t below = 0;

		if (!locate(tx, key, below))
			return std::nullopt;
		return below;
	}

	std::optional<std::pair<K, V>> at(tx &tx, uint64_t rank) const
	{
		txm_entry entry;

		if (!detail::holds(txm_tree_at(tx.get(), this->raw(tx), rank, &entry), -ENOENT))
			return std::nullopt;
		return std::pair(this->key_of(tx, entry),
				 detail::fetch<V>(tx, entry.value, entry.value_len));
	}

	/* Of the keys from @from up to, but without, @to. */
	uint64_t count(tx &tx, const K &from, const K &to) const
	{
		uint64_t first = 0, end = 0;

		locate(tx, from, first);
		locate(tx, to, end);
		return end - std::min(first, end);
	}

private:
	bool locate(tx &tx, const K &key, uint64_t &below) const
	{
		const K &stored = detail::flip<K, true>(key, true);
		const std::string_view bytes = detail::bytes_of(stored);

		return detail::holds(txm_tree_rank(tx.get(), this->raw(tx), bytes.data(),
						   bytes.size(), &below), -ENOENT);
	}
};

template <typename T> class queue : public detail::handle<txm_queue> {
public:
	queue(tx &tx, const char *name, uint64_t capacity = 0, int oflag = O_CREAT)
		: handle(txm_queue_open, tx, name, oflag, capacity) {}

	/* These two wait, as tx::retry() does. */
	void push(tx &tx, const T &item) const
	{
		const std::string_view bytes = detail::bytes_of(item);

		tx.check(txm_queue_push(tx.get(), raw(tx), bytes.data(), bytes.size()));
	}

	T pop(tx &tx) const
	{
		std::optional<T> item = try_pop(tx);

		if (!item)
			tx.check(txm_queue_pop(tx.get(), raw(), nullptr, 0, nullptr));
		return std::move(item.value());
	}

	std::optional<T> try_pop(tx &tx) const
	{
		size_t len = 0;

		if (!detail::holds(txm_queue_peek(tx.get(), raw(tx), nullptr, 0, &len), -EAGAIN))
			return std::nullopt;
		return detail::from_bytes<T>(len, [&](void *to) {
			return txm_queue_try_pop(tx.get(), raw(), to, len, nullptr);
		});
	}

	uint64_t size(tx &tx) const
	{
		uint64_t count = 0;

		tx.check(txm_queue_count(tx.get(), raw(tx), &count));
		return count;
	}
};

template <typename V = std::string> class cache : public detail::handle<txm_cache> {
public:
	using ttl_type = std::optional<std::chrono::milliseconds>;

	cache(tx &tx, const char *name, uint64_t budget = 0, int oflag = O_CREAT)
		: handle(txm_cache_open, tx, name, oflag, budget) {}

	std::optional<V> get(tx &tx, std::string_view key) const
	{
		txm_item item;

		if (!detail::holds(txm_cache_find(tx.get(), raw(tx), key.data(), key.size(), &item),
				   -ENOENT))
			return std::nullopt;
		return detail::from_bytes<V>(item.value_len, [&](void *to) {
			return txm_cache_read(tx.get(), raw(), &item, nullptr, to);
		});
	}

	void set(tx &tx, std::string_view key, const V &value, ttl_type ttl = {}) const
	{
		const uint32_t kind = std::is_same_v<V, int64_t> ? TXM_KIND_NUMBER : TXM_KIND_BYTES;
		const std::string_view bytes = detail::bytes_of(value);

		tx.check(txm_cache_set_as(tx.get(), raw(tx), key.data(), key.size(), bytes.data(),
					  bytes.size(), ms_of(ttl), kind));
	}

	/* As txm_cache_incr(), whatever V is. */
	int64_t incr(tx &tx, std::string_view key, int64_t delta = 1, ttl_type ttl = {}) const
	{
		int64_t sum = 0;

		tx.check(txm_cache_incr(tx.get(), raw(tx), key.data(), key.size(), delta,
					ms_of(ttl), &sum));
		return sum;
	}

	bool erase(tx &tx, std::string_view key) const
	{
		return detail::holds(txm_cache_delete(tx.get(), raw(tx), key.data(), key.size()),
				     -ENOENT);
	}

private:
	static uint64_t ms_of(ttl_type ttl)
	{
		if (ttl && ttl->count() <= 0)
			throw error(-EINVAL);
		return ttl ? uint64_t(ttl->count()) : TXM_FOREVER;
	}
};

} /* namespace txm */

#endif /* TXMEM_CONTAINERS_HPP */
