# SPDX-License-Identifier: MIT
"""Measures maps, queues, transactions, threads and idle tasks from Python, beside their rivals.

Run it through `make bench-native`. docs/guide/performance.md has the method.
"""

import argparse
import asyncio
import multiprocessing
import os
import random
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import Any

from verdicts import verdict

import txmem

VALUE = bytes(200)
KEYS = random.Random(1).sample([b"key-%016d" % number for number in range(1000)], 1000)

Work = Callable[[], object]


def rate(work: Work, seconds: float) -> float:
    """Of the calls of a function that goes through all keys."""
    work()
    done, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds or not done:
        work()
        done += len(KEYS)
    return done / elapsed


def compare(name: str, ours: Callable[[], float], theirs: Callable[[], float], least: float,
            options: Any) -> None:
    rounds = [(ours(), theirs()) for _ in range(options.rounds)]
    print(f"{name}:", " and ".join(f"{statistics.median(each):,.0f}" for each in zip(*rounds)),
          "a second")
    verdict(f"Python, {name}", statistics.median(a / b for a, b in rounds), least)


def our_work() -> dict[str, Work]:
    region = txmem.open(None)
    values = region.map("values", keys=bytes)
    values.update(dict.fromkeys(KEYS, VALUE))

    def get() -> None:
        for key in KEYS:
            values[key]

    def put() -> None:
        for key in KEYS:
            values[key] = VALUE

    def nothing() -> None:
        pass

    def empty() -> None:
        for _ in KEYS:
            region.run(nothing)

    @region.transaction
    def swap(first: bytes, second: bytes) -> None:
        values[first], values[second] = values[second], values[first]

    def swaps() -> None:
        for key in KEYS:
            swap(key, KEYS[0])

    return {"get": get, "set": put, "empty": empty, "swap": swaps}


def lmdb_work(directory: str) -> dict[str, Work]:
    """Its empty transaction is one that may write, as ours is."""
    import lmdb

    env = lmdb.open(directory, map_size=128 << 20, sync=False, metasync=False, writemap=True)

    def get() -> None:
        for key in KEYS:
            with env.begin() as txn:
                txn.get(key)

    def put() -> None:
        for key in KEYS:
            with env.begin(write=True) as txn:
                txn.put(key, VALUE)

    def empty() -> None:
        for _ in KEYS:
            with env.begin(write=True):
                pass

    def swaps() -> None:
        for key in KEYS:
            with env.begin(write=True) as txn:
                first, second = txn.get(key), txn.get(KEYS[0])
                txn.put(key, second)
                txn.put(KEYS[0], first)

    put()
    return {"get": get, "set": put, "empty": empty, "swap": swaps}


def maps(options: Any) -> None:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        ours, theirs = our_work(), lmdb_work(directory)
        for work, name, least in [("get", "map get 200 B", 2), ("set", "map set 200 B", 2),
                                  ("empty", "empty transaction", 1),
                                  ("swap", "2 reads and 2 writes", 1)]:
            compare(f"{name} over python3-lmdb", lambda: rate(ours[work], options.seconds),
                    lambda: rate(theirs[work], options.seconds), least, options)


def stream(there: Any, back: Any, count: int, in_turns: bool) -> float:
    """The items a second that one process puts and another gets; or sends back, in turns."""
    def consume() -> None:
        back.put(VALUE)
        for _ in range(count):
            if there.get() != VALUE:
                raise RuntimeError("an item is wrong")
            if in_turns:
                back.put(VALUE)
        back.put(VALUE)

    consumer = multiprocessing.get_context("fork").Process(target=consume)
    consumer.start()
    back.get(timeout=60)
    start = time.perf_counter()
    for _ in range(count):
        there.put(VALUE)
        if in_turns:
            back.get()
    back.get(timeout=60)
    elapsed = time.perf_counter() - start
    consumer.join()
    return count / elapsed


def queues(options: Any) -> None:
    region, context = txmem.open(None), multiprocessing.get_context("fork")
    for name, items, in_turns, least in [("queue", 200000, False, 3),
                                         ("queue, in turns,", 10000, True, 1)]:
        count = int(items * options.seconds)
        compare(f"{name} over multiprocessing.Queue",
                lambda: stream(region.queue("there"), region.queue("back"), count, in_turns),
                lambda: stream(context.Queue(), context.Queue(), count, in_turns), least, options)


def rate_of_threads(count: int, container: Any, seconds: float) -> float:
    def work() -> None:
        # Counting the references to keys that both share would be what they wait for.
        keys, get = [bytes(bytearray(key)) for key in KEYS], container.get

        def get_all() -> None:
            for key in keys:
                get(key)

        barrier.wait()
        rates.append(rate(get_all, seconds))

    rates: list[float] = []
    barrier = threading.Barrier(count)
    threads = [threading.Thread(target=work) for _ in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return sum(rates)


def threads(options: Any) -> None:
    if getattr(sys, "_is_gil_enabled", lambda: True)():
        sys.exit("threads need a Python without the GIL; see tools/python")
    region = txmem.open(None, size=8 << 20)
    values, cache = region.map("values", keys=bytes), region.cache("cache")
    values.update(dict.fromkeys(KEYS, VALUE))
    cache.set_many(values)
    for name, container in ("map", values), ("cache", cache):
        compare(f"{name} get, two threads over one",
                lambda: rate_of_threads(2, container, options.seconds),
                lambda: rate_of_threads(1, container, options.seconds), 1.6, options)


async def idle(name: str, wait: Callable[[int], Any], seconds: float) -> None:
    fds = len(os.listdir("/proc/self/fd"))
    tasks = [asyncio.create_task(wait(number)) for number in range(1000)]
    await asyncio.sleep(seconds / 4)
    start = time.process_time()
    await asyncio.sleep(seconds)
    verdict(f"Python, 1,000 idle tasks on {name}: % of a core",
            100 * (time.process_time() - start) / seconds, most=0.5)
    verdict(f"Python, 1,000 idle tasks on {name}: fds", len(os.listdir("/proc/self/fd")) - fds,
            most=10)
    if any(task.done() for task in tasks):
        raise RuntimeError("a task has not waited")


def tasks(options: Any) -> None:
    for name in "a queue", "a key each":
        region = txmem.open(None)
        jobs, flags = region.queue("jobs"), region.map("flags", keys=int)
        waits: dict[str, Callable[[int], Any]] = {
            "a queue": lambda _: jobs.get_async(),
            "a key each": lambda key: region.run_async(lambda: flags.get(key) or txmem.retry()),
        }
        asyncio.run(idle(name, waits[name], 30 * options.seconds))


def main() -> None:
    parts = {part.__name__: part for part in (maps, queues, tasks, threads)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", choices=parts, nargs="+")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.1)
    options = parser.parse_args()
    print(f"Python {sys.version.split()[0]}, {txmem.open(None).engine} engine")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
