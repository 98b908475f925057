# SPDX-License-Identifier: MIT
"""Measures the cache from Python, beside Redis, python3-lmdb and diskcache.

Run it through `make bench-python`, in a guest, or `make bench-native`. It needs txmem-bench on the
PATH. docs/guide/performance.md has the method.
"""

import argparse
import itertools
import multiprocessing
import random
import statistics
import subprocess
import tempfile
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import diskcache
import hiredis
import lmdb
import redis
from verdicts import verdict

import txmem

SIZES = 200, 2048
TTL = 3600
RIVALS = {"redis": "Redis", "lmdb": "python3-lmdb", "diskcache": "diskcache"}
# The least that txmem's rate is to be over each rival's.
TARGETS: dict[str, dict[str, dict[str, float]]] = {
    "module": {"get": {"redis": 30, "lmdb": 1, "diskcache": 1},
               "set": {"redis": 15, "lmdb": 1, "diskcache": 1}},
    "embedded": {"get": {"redis": 100, "lmdb": 1.5, "diskcache": 1},
                 "set": {"redis": 40, "lmdb": 2, "diskcache": 1}},
}


class Client(NamedTuple):
    """Each goes through some keys, so that no peer pays for a call that its users would not."""

    get: Callable[[list[bytes]], list[Any]]
    set: Callable[[list[bytes], bytes], object]


def key_of(number: int) -> bytes:
    return b"key-%016d" % number


def new_cache(budget: int) -> txmem.Cache:
    return txmem.open(None, size=budget + budget // 16 + (1 << 20)).cache("bench", budget)


def client_of(cache: Any) -> Client:
    return Client(lambda keys: [cache.get(key) for key in keys],
                  lambda keys, value: [cache.set(key, value, TTL) for key in keys])


def lmdb_client(path: str) -> Client:
    """It has no expiry and no eviction."""
    env = lmdb.open(path, map_size=128 << 20, sync=False, metasync=False, writemap=True)

    def get(keys: list[bytes]) -> list[Any]:
        values = []
        for key in keys:
            with env.begin() as txn:
                values.append(txn.get(key))
        return values

    def put(keys: list[bytes], value: bytes) -> None:
        for key in keys:
            with env.begin(write=True) as txn:
                txn.put(key, value)

    return Client(get, put)


@contextmanager
def redis_server(directory: str) -> Iterator[str]:
    """Gives the path of its socket."""
    server = subprocess.Popen(["redis-server", "--port", "0", "--unixsocket", f"{directory}/redis",
                               "--save", "", "--appendonly", "no"], stdout=subprocess.PIPE)
    try:
        next(line for line in server.stdout or () if b"ready to accept" in line.lower())
        yield f"{directory}/redis"
    finally:
        server.kill()
        server.wait()


@contextmanager
def peers() -> Iterator[dict[str, Callable[[], Client]]]:
    cache = new_cache(16 << 20)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory, redis_server(directory) as path:
        yield {
            "txmem": lambda: client_of(cache),
            "redis": lambda: client_of(redis.Redis(unix_socket_path=path)),
            "lmdb": lambda: lmdb_client(f"{directory}/lmdb"),
            "diskcache": lambda: client_of(diskcache.Cache(directory, sqlite_synchronous=0)),
        }


def together(count: int, work: Callable[[int, Callable[[], float]], int], seconds: float) -> float:
    """The rate of some processes. Each calls its second argument when ready, to learn the end."""
    context = multiprocessing.get_context("fork")
    start = context.Value("d", 0.0, lock=False)
    barrier = context.Barrier(count, lambda: setattr(start, "value", time.monotonic()))
    results = context.SimpleQueue()

    def ready() -> float:
        barrier.wait(300)
        return float(getattr(start, "value")) + seconds

    processes = [context.Process(target=lambda n: results.put((work(n, ready), time.monotonic())),
                                 args=(n,)) for n in range(count)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
        if process.exitcode:
            raise RuntimeError("a process of the benchmark has failed")
    done, ends = zip(*(results.get() for _ in processes))
    return float(sum(done) / (max(ends) - getattr(start, "value")))


def measure(connect: Callable[[], Client], call: str, size: int, options: Any) -> float:
    keys, value = [key_of(number) for number in range(options.keys)], bytes(size)

    def work(number: int, ready: Callable[[], float]) -> int:
        get, put = connect()
        if call == "fill":
            put(keys, value)
        order = random.Random(number).sample(keys, len(keys))
        batches = itertools.cycle([order[i:i + 20] for i in range(0, len(order), 20)])

        def call_until(end: float) -> int:
            done = 0
            while not done or time.monotonic() < end:
                batch = next(batches)
                if call == "set":
                    put(batch, value)
                elif (values := get(batch))[0] != value or not all(values):
                    raise RuntimeError("a value is wrong")
                done += len(batch)
            return done

        if options.warm_up:
            call_until(time.monotonic() + options.warm_up)
        return call_until(ready())

    if call == "fill":
        return together(1, work, 0)
    return together(options.procs, work, options.seconds)


def rates(options: Any) -> None:
    print(f"Calls a second of {options.procs} processes, as medians of {options.rounds} rounds of "
          f"{options.seconds:g} s; hiredis {hiredis.__version__}")
    rivals = options.rival or list(RIVALS)
    with peers() as everyone:
        clients = {name: everyone[name] for name in ("txmem", *rivals)}
        for size in SIZES:
            for connect in clients.values():
                measure(connect, "fill", size, options)
            for call, targets in TARGETS[options.engine].items():
                rounds = [{name: measure(connect, call, size, options)
                           for name, connect in clients.items()} for _ in range(options.rounds)]
                print(f"{call} {size} B:", *(
                    f"{name} {statistics.median(r[name] for r in rounds):,.0f};"
                    for name in clients))
                for name in rivals:
                    verdict(f"Python, {options.procs} processes, {call} {size} B "
                            f"over {RIVALS[name]}",
                            statistics.median(r["txmem"] / r[name] for r in rounds), targets[name])


def zipf_trace(keys: int, length: int, scans: bool) -> list[int]:
    """With scans, each 10,000 draws are followed by new keys, 1.5 times as many as fit."""
    weights = list(itertools.accumulate(1 / rank ** 0.99 for rank in range(1, keys + 1)))
    draws, fresh = random.Random(1).choices(range(keys), cum_weights=weights, k=length), keys
    trace: list[int] = []
    for i in range(0, length, 10000):
        trace += draws[i:i + 10000]
        if scans:
            trace += range(fresh, fresh + keys // 20 * 3)
            fresh += keys
    return trace


def lru_hits(trace: list[int], capacity: int) -> int:
    held: OrderedDict[int, None] = OrderedDict()
    hits = 0
    for number in trace:
        hits += number in held
        held[number] = None
        held.move_to_end(number)
        if len(held) > capacity:
            held.popitem(last=False)
    return hits


def hit_ratios(options: Any) -> None:
    """The exact LRU spends nothing of its bytes on bookkeeping."""
    budget = options.budget
    print(f"Hits of one process, with a budget of {budget:,} bytes")
    for size, scans in itertools.product(SIZES, (False, True)):
        capacity, cache, value = budget // (size + len(key_of(0))), new_cache(budget), bytes(size)
        trace = zipf_trace(10 * capacity, max(20 * capacity, 50000), scans)
        for number in trace:
            if cache.get(key_of(number)) is None:
                cache.set(key_of(number), value)
        exact = 100 * lru_hits(trace, capacity) / len(trace)
        verdict(f"hits in %, {size} B, Zipf{' and scans' if scans else ''}; LRU has {exact:.2f}",
                100 * cache.stats().hits / len(trace), round(exact - 1, 2))


def fullness(options: Any) -> None:
    cache, rng, numbers = new_cache(options.budget), random.Random(1), itertools.count()
    lowest = []
    print(f"Shifts of size in one process, with a budget of {options.budget:,} bytes")
    for size in 200, 2048, 200, 20480, 200:
        step = max(options.budget // size // 50, 1)
        shares = []
        for _ in range(100):
            for number in itertools.islice(numbers, step):
                cache.set(key_of(number), bytes(size))
                # Uses scatter the order of eviction, and so the holes.
                cache.get(key_of(max(number - rng.randrange(50 * step), 0)))
            shares.append(100 * cache.stats().bytes / options.budget)
        lowest.append(min(shares))
    for name, share in zip(["200 B to 2 KB", "2 KB to 200 B", "200 B to 20 KB", "20 KB to 200 B"],
                           lowest[1:]):
        verdict(f"least % of the budget held, from {name}", share, 70)


def seconds_for_a_set(budget: int, size: int) -> float:
    cache, value = new_cache(budget), bytes(size)
    keys = map(key_of, itertools.count())
    while cache.stats().evictions < 2000:
        for key in itertools.islice(keys, 500):
            cache.set(key, value, TTL)
    fresh = list(itertools.islice(keys, 4000))
    start = time.perf_counter()
    for key in fresh:
        cache.set(key, value, TTL)
    return (time.perf_counter() - start) / len(fresh)


def scale(options: Any) -> None:
    print(f"Sets of one process, with ten times a budget of {options.budget:,} bytes and with that")
    for size in SIZES:
        small, large = (seconds_for_a_set(options.budget * times, size) for times in (1, 10))
        verdict(f"evicting set, {size} B, 10 times: {large * 1e9:,.0f} / {small * 1e9:,.0f} ns",
                large / small, most=1.1)


def main() -> None:
    parts = {part.__name__: part for part in (rates, hit_ratios, fullness, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--rival", choices=RIVALS, action="append")
    parser.add_argument("--procs", type=int, default=4)
    parser.add_argument("--keys", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1)
    parser.add_argument("--warm-up", type=float, default=0, metavar="SECONDS",
                        help="so that a short round does not time a new process's page faults")
    parser.add_argument("--budget", type=int, default=2 << 20)
    options = parser.parse_args()
    setting = subprocess.check_output(["txmem-bench", "setting"], text=True)
    options.engine = "embedded" if "embedded engine" in setting else "module"
    print(setting, end="", flush=True)
    for name in options.only or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
