# SPDX-License-Identifier: GPL-2.0
"""Long values, which a call lends to its commit if it can."""

import pytest

import txmem

LENGTH = 20_003


def value(number):
    """Each is a new object, which takes the memory of the last."""
    return bytes([number]) * LENGTH


@pytest.mark.parametrize("joined", [False, True])
def test_a_long_value_need_not_outlive_its_call(name, joined):
    region = txmem.open(name, create=True, size=8 << 20)
    table, cache, items = region.map("m"), region.cache("c", 2 << 20), region.queue("q")

    def store():
        for number in range(0, 20, 5):
            table["one"] = value(number)
            table.update({str(number): value(number + 1)})
            cache.set("one", value(number + 2))
            cache.set_many({str(number): value(number + 3)})
            items.put(value(number + 4))
        value(99)

    (region.transaction(store) if joined else store)()
    assert (table["one"], cache.get("one")) == (value(15), value(17))
    for number in range(0, 20, 5):
        assert table[str(number)] == value(number + 1)
        assert cache.get(str(number)) == value(number + 3)
        assert items.get() == value(number + 4)
