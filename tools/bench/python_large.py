# SPDX-License-Identifier: MIT
"""Measures blobs from Python, and lookups among many caches.

Run it through `make bench-native`. docs/guide/performance.md has the method.
"""

import os
import statistics
import time
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from verdicts import begin, verdict

import txmem

MIB = 1 << 20
SMALL, LARGE = MIB, 50 * MIB
CACHES = 1000


def seconds_of(work: Callable[[], object], least: float) -> float:
    start, count = time.perf_counter(), 0
    while not count or time.perf_counter() - start < least:
        work()
        count += 1
    return (time.perf_counter() - start) / count


def times_of(works: list[Callable[[], object]], options: Any) -> tuple[float, float]:
    """The median time of the first, and the median of its ratio to the second."""
    rounds = [[seconds_of(work, options.seconds) for work in works] for _ in range(options.rounds)]
    return (statistics.median(first for first, _ in rounds),
            statistics.median(first / second for first, second in rounds))


def private_kib() -> int:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("RssAnon"))


def glance(blobs: txmem.Blobs[int], size: int) -> None:
    with blobs.view(size) as memory:
        if len(memory) != size or memory[-1] != size // MIB:
            raise RuntimeError("the view is wrong")


def views(options: Any) -> None:
    blobs = txmem.open(None, size=2 * LARGE + 4 * SMALL).blobs("bench", keys=int)
    data = {size: os.urandom(size - 1) + bytes([size // MIB]) for size in (SMALL, LARGE)}
    blobs.update(data)

    checksum, before = zlib.crc32(data[LARGE]), private_kib()
    with blobs.view(LARGE) as memory:
        if zlib.crc32(memory) != checksum:
            raise RuntimeError("the view is wrong")
        verdict("Python, reading a view of 50 MiB: own memory, in KiB", private_kib() - before,
                most=64)

    seconds, ratio = times_of([partial(glance, blobs, size) for size in (LARGE, SMALL)], options)
    print(f"a view of 50 MiB: {seconds * 1e6:.1f} us")
    verdict("Python, the time of a view of 50 MiB, over 1 MiB", ratio, most=1.5)

    own = memoryview(bytearray(data[LARGE]))
    seconds, ratio = times_of([partial(blobs.__setitem__, LARGE, data[LARGE]),
                               partial(own.__setitem__, slice(None), data[LARGE])], options)
    print(f"replacing 50 MiB: {seconds * 1e3:.1f} ms, or {ratio:.1f} plain copies")


def get_from(caches: list[txmem.Cache]) -> None:
    for cache in caches:
        if cache.get("key") != 1:
            raise RuntimeError("the entry is wrong")


def many_caches(options: Any) -> None:
    """Three of a thousand that are in use, so that their memory is as warm as that of one."""
    works: list[Callable[[], object]] = []
    for count in CACHES, 1:
        region = txmem.open(None, size=16 * MIB)
        caches = [region.cache(str(number), 1024) for number in range(count)]
        for cache in caches:
            cache["key"] = 1
        get_from(caches)
        works.append(partial(get_from, [caches[0], caches[count // 2], caches[-1]] * 100))
    verdict("Python, the time of a get with 1,000 caches, over one", times_of(works, options)[1],
            most=1.1)


def main() -> None:
    options = begin(__doc__)
    views(options)
    many_caches(options)


if __name__ == "__main__":
    main()
