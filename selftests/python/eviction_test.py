# SPDX-License-Identifier: GPL-2.0
"""What a full cache lets go."""

import pytest

from support import reap, spawn

BUDGET = 512 << 10
LARGE = bytes(range(256)) * 400


@pytest.fixture
def full(region):
    cache = region.cache("full", BUDGET)
    for number in range(BUDGET // 56):
        cache.set(b"%08d" % number, number)
    return cache


def test_large_values_displace_only_their_share(region, full):
    before, runs = full.stats().entries, []

    @region.transaction
    def store_two():
        runs.append(full.incr("runs"))
        full.set("second", LARGE)
        return full.add("third", LARGE)

    full.set("first", LARGE)
    assert store_two()
    assert runs == [1, 1, 1]
    assert [full.get(key) for key in ("first", "second", "third")] == [LARGE] * 3
    assert full.stats().entries > before // 4


def test_an_entry_that_only_short_lived_readers_use_stays(region):
    cache, filler = region.cache("c", 64 << 10), bytes(1000)
    cache.set_many({"used": filler, "unused": filler})
    for child in range(10):
        assert reap(spawn(lambda: cache["used"])) == 0
        for number in range(20):
            cache.set(f"{child} {number}", filler)
    assert "used" in cache and "unused" not in cache
