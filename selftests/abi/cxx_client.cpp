// SPDX-License-Identifier: GPL-2.0
/* Usage: txmem-cxx-client CASE. cxx_test.c runs each case of <txmem.hpp>. */
#include <cstdio>
#include <cstdlib>
#include <map>
#include <sched.h>
#include <thread>
#include <vector>

#include <txmem.hpp>

using namespace std::chrono_literals;

static void require(bool holds, int line)
{
	if (!holds) {
		std::printf("# cxx_client.cpp:%d does not hold\n", line);
		std::exit(1);
	}
}

#define REQUIRE(...)	require(__VA_ARGS__, __LINE__)

struct node {
	txm::link<node> next;
	int32_t number;
};

struct root {
	int64_t x;
	char pad[64];
	int64_t y;
	uint16_t small[4];
	txm::link<node> list;
};

static txm::region region(nullptr);
static const txm::ref<root> top = region.root<root>();
static const txm::ref<int64_t> x = top[&root::x], y = top[&root::y];

template <typename T> static T value_of(txm::ref<T> ref)
{
	return region.atomically([&](txm::tx &tx) { return ref.load(tx); });
}

template <typename F> static int error_of(F function, const txm_options *options = nullptr)
{
	try {
		region.atomically(function, options);
	} catch (const txm::error &error) {
		REQUIRE(std::string(error.what()) == txm_strerror(-error.code().value()));
		return error.code().value();
	}
	return 0;
}

/* In a first attempt, a rival moves x and y on between this one's reads of them. */
static int64_t read_around_a_rival(txm::tx &tx)
{
	const int64_t first = x.load(tx);

	top[&root::small][0].store(tx, 1);
	if (txm_attempt(tx.get()) == 1)
		region.atomically([](txm::tx &rival) {
			x.add(rival, 1);
			y.add(rival, 1);
		});
	REQUIRE(y.load(tx) == first);
	return first;
}

static void destructors(void)
{
	const auto token = std::make_shared<int>();
	int runs = 0;

	const auto result = region.atomically([&](txm::tx &tx) {
		const auto copy = token;

		runs++;
		return std::make_unique<int64_t>(tx.nested(read_around_a_rival));
	});
	REQUIRE(*result == 1 && runs == 2 && token.use_count() == 1);

	/* Nor does a lambda get a false value by catching everything. */
	REQUIRE(region.atomically([](txm::tx &tx) {
		try {
			return read_around_a_rival(tx);
		} catch (...) {
			throw std::logic_error("wrapped");
		}
	}) == 2);
}

static void exceptions(void)
{
	try {
		region.atomically([](txm::tx &tx) {
			x.store(tx, 1);
			throw 42;
		});
		REQUIRE(false);
	} catch (int thrown) {
		REQUIRE(thrown == 42 && value_of(x) == 0);
	}
	region.atomically([](txm::tx &tx) {
		x.store(tx, 1);
		try {
			tx.nested([](txm::tx &inner) {
				x.store(inner, 2);
				throw std::range_error("undo");
			});
		} catch (const std::range_error &) {
			y.store(tx, x.load(tx));
		}
	});
	REQUIRE(value_of(x) == 1 && value_of(y) == 1);
	REQUIRE(error_of([](txm::tx &tx) { txm::ref<int>().load(tx); }) == EFAULT);
	REQUIRE(error_of([](txm::tx &tx) { top[&root::small][4].load(tx); }) == EFAULT);
	REQUIRE(error_of([](txm::tx &tx) { x.store(tx, 3); },
			 TXM_OPTIONS(.flags = TXM_READ_ONLY)) == EROFS);
	REQUIRE(error_of([](txm::tx &) { txm::region("missing", O_RDWR); }) == ENOENT);
	REQUIRE(error_of([](txm::tx &) { region.root<char[1 << 20]>(); }) == EPROTONOSUPPORT);
}

static void references(void)
{
	const auto list = top[&root::list];

	for (int32_t number = 1; number <= 3; number++)
		region.atomically([&](txm::tx &tx) {
			const auto first = txm::ref<node>::make(tx, { list.load(tx), number });

			list.store(tx, first.to_link(tx));
		});
	REQUIRE(region.atomically([&](txm::tx &tx) {
		int digits = 0;

		while (const txm::ref<node> first{ tx, list.load(tx) }) {
			digits = digits * 10 + first[&node::number].load(tx);
			list.store(tx, first[&node::next].load(tx));
			first.free(tx);
		}
		return digits;
	}) == 321);
}

static void containers(void)
{
	region.atomically([](txm::tx &tx) {
		const txm::map<std::string, node> map(tx, "map");
		const txm::tree<int32_t, std::string> tree(tx, "tree");
		const txm::cache<> cache(tx, "cache", 4096);
		std::string order;

		map.put(tx, "a", { {}, 7 });
		REQUIRE(!map.insert(tx, "a", {}) && map.insert(tx, "b", {}) && map.erase(tx, "b"));
		REQUIRE(map.get(tx, "a")->number == 7 && !map.get(tx, "b") && map.size(tx) == 1);
		map.for_each(tx, [&](const std::string &key, const node &) { order += key; });
		for (const int32_t key : { 256, -1, 1, -256 })
			tree.put(tx, key, std::to_string(key));
		tree.for_each(tx, [&](int32_t key, const std::string &value) {
			REQUIRE(std::to_string(key) == value);
			order += " " + value;
		});
		REQUIRE(order == "a -256 -1 1 256");
		cache.set(tx, "k", std::string(300, 'v'), 1h);
		REQUIRE(cache.get(tx, "k") == std::string(300, 'v') && cache.incr(tx, "n", 5) == 5);
		REQUIRE(cache.erase(tx, "k") && !cache.get(tx, "k"));
	});
	REQUIRE(error_of([](txm::tx &tx) {
		txm::map<std::string, char>(tx, "map").get(tx, "a");
	}) == EPROTOTYPE);
	REQUIRE(error_of([](txm::tx &tx) { txm::queue<int>(tx, "map"); }) == EPROTOTYPE);
	region.atomically([](txm::tx &tx) {
		const txm::ranked_tree<int32_t, std::string> board(tx, "board");

		for (const int32_t key : { 256, -1, 1, -256 })
			board.put(tx, key, std::to_string(key));
		REQUIRE(board.rank(tx, 1) == 2U && !board.rank(tx, 2));
		REQUIRE(board.at(tx, 1) == std::pair(-1, std::string("-1")) && !board.at(tx, 4));
		REQUIRE(board.count(tx, -2, 256) == 2 && board.count(tx, 256, -2) == 0);
		REQUIRE((txm::tree<int32_t, std::string>(tx, "board").size(tx) == 4));
	});
	REQUIRE(error_of([](txm::tx &tx) { txm::ranked_tree<int, int>(tx, "tree"); }) == EPROTOTYPE);
}

template <typename F> static bool is_refused(F function)
{
	try {
		region.atomically(function);
	} catch (const txm::error &error) {
		return error.code() == std::errc::invalid_argument &&
		       std::string(error.what()).find("dropped") != std::string::npos;
	}
	return false;
}

/* A container is made and undone, and then made, destroyed and made again, all in one place. */
template <typename T, typename D, typename... Uses> static void outlive(D destroy, Uses... uses)
{
	const auto make = [](txm::tx &tx) { return T(tx, "c"); };
	const auto drop = [&](const T &container) {
		region.atomically([&](txm::tx &tx) {
			bool done;

			tx.check(destroy(tx.get(), container.raw(tx), &done));
			tx.check(txm_root_remove(tx.get(), "c"));
		});
	};
	const auto refuses_all = [&](const T &stale, const T &live) {
		REQUIRE(stale.raw() == live.raw());
		(REQUIRE(is_refused([&](txm::tx &tx) { uses(tx, stale); })), ...);
		region.atomically([&](txm::tx &tx) { (uses(tx, live), ...); });
	};
	std::optional<T> undone;

	drop(region.atomically(make));
	REQUIRE(error_of([&](txm::tx &tx) {
		undone = make(tx);
		tx.check(-ECANCELED);
	}) == ECANCELED);
	const T first = region.atomically(make);

	refuses_all(*undone, first);
	drop(first);
	const T second = region.atomically(make);

	refuses_all(first, second);
	drop(second);
}

#define USE(...)	[](txm::tx &tx, const auto &c) { c.__VA_ARGS__; }
#define MAP_USES	USE(get(tx, 1)), USE(put(tx, 1, 1)), USE(insert(tx, 1, 1)), \
			USE(erase(tx, 1)), USE(size(tx)), USE(for_each(tx, [](int, int) {}))

static void stale(void)
{
	cpu_set_t here{};

	/* One lane, and so one arena. */
	CPU_SET(0, &here);
	REQUIRE(!sched_setaffinity(0, sizeof(here), &here));
	outlive<txm::map<int, int>>(txm_map_destroy, MAP_USES);
	outlive<txm::tree<int, int>>(txm_tree_destroy, MAP_USES);
	outlive<txm::queue<int>>(txm_queue_destroy, USE(push(tx, 1)), USE(pop(tx)),
				 USE(try_pop(tx)), USE(size(tx)));
	outlive<txm::cache<>>([](txm_tx *tx, auto *raw, bool *) {
		return txm_cache_destroy(tx, raw);
	}, USE(get(tx, "k")), USE(set(tx, "k", "v")), USE(incr(tx, "n")), USE(erase(tx, "k")));
}

static void waiting(void)
{
	const auto jobs = region.atomically([](txm::tx &tx) {
		return txm::queue<int>(tx, "q", 2);
	});
	const auto pop = [&](txm::tx &tx) { return jobs.pop(tx); };
	const auto produce = [&](int first) {
		for (int job = first; job < 200; job += 2)
			region.atomically([&](txm::tx &tx) {
				jobs.push(tx, job);
				std::this_thread::sleep_for(100us);
			});
	};
	std::thread even(produce, 0), odd(produce, 1);
	int due[] = { 0, 1 };

	for (int i = 0; i < 200; i++) {
		const uint64_t deadline = txm_deadline(60000);
		const int job = region.atomically(pop, TXM_OPTIONS(.deadline_ns = deadline));

		REQUIRE(job == due[job % 2]);
		due[job % 2] += 2;
	}
	even.join();
	odd.join();
	REQUIRE(region.atomically([&](txm::tx &tx) {
		return tx.or_else(pop, [](txm::tx &) { return -1; });
	}) == -1);
	REQUIRE(error_of(pop, TXM_OPTIONS(.flags = TXM_NONBLOCK)) == EAGAIN);
	REQUIRE(error_of([](txm::tx &tx) { tx.retry(); }) == EDEADLK);
}

int main(int argc, char **argv)
{
	const std::map<std::string, void (*)()> cases = {
		{ "destructors", destructors }, { "exceptions", exceptions },
		{ "references", references }, { "containers", containers }, { "waiting", waiting },
		{ "stale", stale },
	};

	cases.at(argv[argc - 1])();
	return 0;
}
