# SPDX-License-Identifier: MIT
"""Measures locks and jobs from Python, beside Redis and diskcache.

Run it through `make bench-native`. docs/guide/performance.md has the method.
"""

import argparse
import multiprocessing
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import diskcache
import redis
from python_cache import redis_server
from python_calls import KEYS, VALUE, compare, rate
from verdicts import verdict

import txmem

DELAYED = 10_000, 100_000


def lock_and_unlock(lock: Any) -> None:
    for _ in KEYS:
        with lock:
            pass


def locks(server: Any, directory: str, options: Any) -> None:
    """None of them has a time limit, which would cost the rivals more than it costs us."""
    ours = partial(lock_and_unlock, txmem.open(None).lock("bench"))
    on_disk = diskcache.Cache(directory, sqlite_synchronous=0)
    rivals = {"redis-py": server.lock("bench"), "diskcache": diskcache.Lock(on_disk, "bench")}
    for name, lock in rivals.items():
        compare(f"lock and unlock, over {name}", partial(rate, ours, options.seconds),
                partial(rate, partial(lock_and_unlock, lock), options.seconds), 20, options)


def jobs(server: Any, options: Any) -> None:
    work = txmem.open(None).jobs("bench")

    def ours() -> None:
        for _ in KEYS:
            work.put(VALUE)
            work.take().done()

    def theirs() -> None:
        for _ in KEYS:
            server.lpush("ready", VALUE)
            server.lrem("held", 1, server.blmove("ready", "held", 0, "RIGHT", "LEFT"))

    compare("put, take and done, over Redis", partial(rate, ours, options.seconds),
            partial(rate, theirs, options.seconds), 10, options)
    if len(work) or server.llen("ready") or server.llen("held"):
        raise RuntimeError("a job is left")


def time_takes(work: txmem.Jobs[Any], delay: float) -> float:
    for _ in KEYS:
        work.put(VALUE, delay)
    time.sleep(delay and delay + 0.02)
    start = time.perf_counter()
    taken = [work.take(0) for _ in KEYS]
    elapsed = time.perf_counter() - start
    for job in taken:
        job.done()
    return elapsed


def delays(options: Any) -> None:
    lists, chance = [txmem.open(None).jobs("bench") for _ in DELAYED], random.Random(1)
    for work, count in zip(lists, DELAYED):
        for _ in range(count):
            work.put(VALUE, chance.uniform(3600, 7200))
    for name, delay in ("a ready job", 0), ("a due job", 0.001):
        rounds = [[time_takes(work, delay) for work in lists] for _ in range(options.rounds)]
        verdict(f"Python, {name} among 100,000 delayed, over 10,000",
                statistics.median(many / few for few, many in rounds), most=1.5)


def time_death(hold: Callable[[], object], take_over: Callable[[], object]) -> float:
    """The milliseconds from a kill until one who waits already has taken over."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def run(work: Callable[[], object]) -> None:
        work()
        theirs.send(time.monotonic())
        time.sleep(3600)

    holder, waiter = (context.Process(target=run, args=(work,), daemon=True)
                      for work in (hold, take_over))
    holder.start()
    ours.recv()
    waiter.start()
    time.sleep(random.uniform(0.02, 0.08))
    start = time.monotonic()
    holder.kill()
    end: float = ours.recv()
    waiter.kill()
    holder.join()
    waiter.join()
    if end < start:
        raise RuntimeError("it was taken from a holder that lived")
    return (end - start) * 1000


def deaths(options: Any) -> None:
    region = txmem.open(None)
    work, lock = region.jobs("bench", max_attempts=2 * options.kills), region.lock("bench")
    work.put(VALUE)
    for name, take in ("lock", lock.acquire), ("job", work.take):
        times = [time_death(take, take) for _ in range(options.kills)]
        print(f"a {name} after a death: {statistics.median(times):.0f} ms as the median")
        verdict(f"Python, a {name} after a death: the worst, in ms", max(times), most=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.1)
    parser.add_argument("--kills", type=int, default=100)
    options = parser.parse_args()
    print(f"Python {sys.version.split()[0]}, {txmem.open(None).engine} engine")
    deaths(options)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory, redis_server(directory) as path:
        server = redis.Redis(unix_socket_path=path)
        locks(server, directory, options)
        jobs(server, options)
    delays(options)


if __name__ == "__main__":
    main()
