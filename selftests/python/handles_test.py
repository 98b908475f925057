# SPDX-License-Identifier: GPL-2.0
"""Handles that outlive their containers, while others take their place."""

import asyncio

import pytest

import txmem
from support import command, in_thread, offset_of, until_watchers

MAP_CALLS = [
    len, lambda m: next(iter(m)), lambda m: m["k"], lambda m: "k" in m,
    lambda m: m.update(k=2), lambda m: m.add("k"),
    lambda m: m.__setitem__("k", 2), lambda m: m.__delitem__("k"), lambda m: m.pop("k"),
    lambda m: m.popitem(), lambda m: m.setdefault("k"), lambda m: m.clear(),
    lambda m: list(m.items()), lambda m: m.copy(), lambda m: m == {}, lambda m: m.get("k"),
]
CALLS = {
    "map": MAP_CALLS,
    "tree": MAP_CALLS + [lambda t: list(reversed(t)), lambda t: list(t.range("a"))],
    "queue": [
        lambda q: q.qsize(), lambda q: q.get(), lambda q: q.get_nowait(), lambda q: q.put(2),
        lambda q: q.task_done(), lambda q: q.join(), lambda q: asyncio.run(q.get_async()),
    ],
    "cache": [
        lambda c: next(iter(c)), lambda c: c.get("k"), lambda c: "k" in c, lambda c: c.set("k", 2),
        lambda c: c.add("n", 2), lambda c: c.replace("k", 2), lambda c: c.cas("k", 1, 2),
        lambda c: c.incr("k"), lambda c: c.touch("k", 0), lambda c: c.delete("k"),
        lambda c: c.ttl("k"), lambda c: c.stats(), lambda c: c.clear(), len, lambda c: c.pop("k"),
        lambda c: c.get_many(["k"]), lambda c: c.set_many({"k": 2}), lambda c: c.delete_prefix(""),
    ],
}
OPTIONS = {"map": {"values": int}, "tree": {"values": int}, "queue": {"items": int},
           "cache": {"budget": 4096}}


@pytest.fixture
def shared(name, one_lane):
    with txmem.open(name, create=True) as region:
        yield region


def open_as(region, kind, root):
    return getattr(region, kind)(root, **OPTIONS[kind])


def expect_refusals(region, kind, stale, live):
    live.put(1) if kind == "queue" else live.__setitem__("k", 1)
    for call in CALLS[kind]:
        with pytest.raises(txmem.Dropped, match="dropped"):
            call(stale)
        with pytest.raises(txmem.Dropped):
            region.run(lambda: call(stale))
    assert (live.get_nowait() if kind == "queue" else live["k"]) == 1


@pytest.mark.parametrize("kind, successor", zip(CALLS, "baab"))
def test_a_handle_does_not_reach_a_successor(shared, name, kind, successor):
    stale, reader = open_as(shared, kind, "a"), txmem.open(name, read_only=True)
    watching, place = open_as(reader, kind, "a"), offset_of(name, "a")
    command("drop", name, "a")
    live = open_as(shared, kind, successor)
    assert offset_of(name, successor) == place
    expect_refusals(shared, kind, stale, live)
    expect_refusals(reader, kind, watching, live)


@pytest.mark.parametrize("kind", CALLS)
def test_nor_does_one_whose_creation_was_undone(shared, kind):
    made = []
    with pytest.raises(ZeroDivisionError):
        shared.run(lambda: (made.append(open_as(shared, kind, "a")), 1 / 0))
    expect_refusals(shared, kind, made[0], open_as(shared, kind, "a"))


def test_nor_does_an_iterator(shared, name):
    for kind in "map", "tree", "cache":
        old = open_as(shared, kind, "a")
        old["a"] = old["b"] = 1
        keys = iter(old)
        next(keys)
        command("drop", name, "a")
        open_as(shared, kind, "a")["c"] = 1
        with pytest.raises(txmem.Dropped):
            next(keys)
        command("drop", name, "a")


def test_a_drop_wakes_all_who_wait(shared, name):
    jobs, place = shared.queue("q"), offset_of(name, "q")
    waiting = [in_thread(jobs.get), in_thread(jobs.get),
               in_thread(lambda: asyncio.run(jobs.get_async()))]
    until_watchers(name, 3)
    command("drop", name, "q")
    for _ in waiting:
        shared.queue("q").put(b"not theirs")
    assert offset_of(name, "q") == place
    for future in waiting:
        with pytest.raises(txmem.Dropped):
            future.result(60)
    assert shared.queue("q").qsize() == 3
