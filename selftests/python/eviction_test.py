# SPDX-License-Identifier: GPL-2.0
"""Large values in a cache that is full of tiny entries."""

import pytest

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
