# SPDX-License-Identifier: GPL-2.0
"""Cache.memoize()"""

import asyncio
import functools
import os
import pickle
import signal
import threading
import time

import pytest

import txmem
from support import (IS_EMULATED, command, hang, in_thread, kill, reap, run_script, spawn, throw,
                     until)


@pytest.fixture
def cache(region):
    return region.cache("c", 1 << 20, serializer=pickle)


@pytest.fixture
def calls(region):
    return region.map("calls", values=int)


def test_results_are_kept_and_exceptions_are_not(cache, region):
    seen = []

    @cache.memoize(ttl=60)
    def echo(value, other=0):
        """Gives it back."""
        seen.append(value)
        return throw(KeyError) if value == "bad" else value

    for _ in range(2):
        assert [echo(each) for each in (1, "1", 1.0, True, None)] == [1, "1", 1.0, True, None]
        with pytest.raises(KeyError):
            echo("bad")
    assert echo(value=1) == 1 and len(seen) == 7 and echo.__doc__ == "Gives it back."
    assert 50 < cache.ttl(echo.key(1)) <= 60 and not region.locks()
    assert echo.invalidate(1) and not echo.invalidate(1) and echo.clear() == 4 and not len(cache)


def test_what_cannot_be_kept_or_read(region, cache, shared, name, caplog):
    plain = shared.cache("plain", 4096)
    with pytest.raises(TypeError, match="serializer"):
        plain.memoize(lambda: [])()
    assert plain.memoize(bytes)(5000) == bytes(5000) and "too large" in caplog.text
    assert not shared.locks()
    with txmem.open(name, read_only=True) as reader:
        assert reader.cache("plain").memoize(abs)(-1) == 1

    size = cache.memoize(len)
    broken = type("Broken", (), {"dumps": lambda value: b"no pickle", "loads": bytes})
    region.cache("c", serializer=broken).set(size.key("abc"), [])
    assert size("abc") == 3 == cache[size.key("abc")]
    assert region.run(lambda: size("ab")) == 2 == cache[size.key("ab")]

    for argument in object(), threading.Lock(), lambda: 0:
        with pytest.raises(TypeError, match="give memoize.. a key="):
            size([argument])
    assert cache.memoize(key=lambda things: len(things), name="n")(len)([object()]) == 1
    for function in functools.partial(len), "a".join, lambda: (yield):
        with pytest.raises(TypeError):
            cache.memoize(function)
    for options in {"stale": 1}, {"ttl": 1, "stale": -1}, {"limit": 0}:
        with pytest.raises(ValueError):
            cache.memoize(**options)


def test_keys_are_the_same_in_every_process_and_differ_otherwise():
    script = """
        import collections, dataclasses, datetime, decimal, enum, pathlib, sys, txmem, uuid
        cache = txmem.open(None).cache("c")
        Point = dataclasses.make_dataclass("Point", ["x"])
        Color = enum.Enum("Color", "RED GREEN")
        class Tags(set): pass
        @cache.memoize
        def f(*args, **kwargs): pass
        order, text = int(sys.argv[1]), "ab" * 20
        values = [1, "1", b"1", 1.0, True, None, (1,), [1], {1}, frozenset({1}), {1: 1}, (), "",
                  ("a", "b"), ("ab",), (("a",), "b"), 2**70, -1, Point(1), Point("1"), Color.RED,
                  Color.GREEN, datetime.date(2027, 1, 2), decimal.Decimal(1), uuid.UUID(int=1),
                  pathlib.PurePath("1"), collections.deque([1]), int, Tags("abcdef"),
                  {*"abcdef"}, dict([("a", 1), ("b", 2)][::order]),
                  (text, text if order > 0 else "".join(text))]
        print(*map(f.key, values), f.key(1, 1), f.key(x=1), f.key(**values[-2]),
              cache.memoize(lambda: 1).key(), cache.memoize(lambda: 2).key())
    """
    keys = run_script(script, "1", PYTHONHASHSEED="1").split()
    assert len(keys) == len({*keys}) == 37
    assert run_script(script, "-1", PYTHONHASHSEED="2").split() == keys


def test_of_all_that_miss_together_one_computes(cache, calls, region):
    crowd = 8 if IS_EMULATED else 64

    @cache.memoize()
    def slow():
        calls.add("slow")
        until(lambda: calls["begun"] == crowd)
        time.sleep(0.1)
        return os.getpid()

    def miss():
        calls.add("begun")
        calls.add(str(slow()))

    assert [reap(pid) for pid in [spawn(miss) for _ in range(crowd)]] == [0] * crowd
    assert calls["slow"] == 1 and calls[str(slow())] == crowd


@pytest.mark.parametrize("fate", ["dies", "raises", "hangs"])
def test_another_takes_over(cache, calls, region, fate):
    parent = os.getpid()

    @cache.memoize(limit=0.3 if fate == "hangs" else None)
    def whose():
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGSTOP)
            assert fate != "raises"
        return os.getpid()

    first = spawn(whose)
    os.waitpid(first, os.WUNTRACED)
    waiting = in_thread(whose)
    if fate != "hangs":
        until(lambda: region.stats().watchers)
        os.kill(first, signal.SIGKILL if fate == "dies" else signal.SIGCONT)
    assert waiting.result(60) == parent
    os.kill(first, signal.SIGCONT)
    assert (reap(first) == 0) == (fate == "hangs")
    assert cache[whose.key()] == parent and not region.locks()


def test_what_is_invalidated_while_it_is_computed_is_not_stored(cache, region):
    @cache.memoize
    def outdated():
        return in_thread(outdated.invalidate).result(60)

    assert outdated() is False and not len(cache) and not region.locks()


def test_a_restored_region_does_not_wait_for_the_original(shared, name, tmp_path):
    def compute(cache):
        return cache.memoize(name="f")(lambda: hang() if cache.region is shared else "copy")()

    spawn(lambda: compute(shared.cache("c", 4096)))
    until(shared.locks)
    command("dump", name, str(tmp_path / "dump"))
    txmem.unlink(name)
    command("restore", str(tmp_path / "dump"), name)
    with txmem.open(name) as copy:
        assert in_thread(lambda: compute(copy.cache("c"))).result(60) == "copy"


def test_recursion_does_not_deadlock(cache, calls, region):
    @cache.memoize
    def again():
        calls.add("again")
        return "inner" if calls["again"] > 1 else f"outer {again()}"

    assert in_thread(again).result(60) == "outer inner" == again()

    # Three processes each compute one, and then need the next one's.
    @cache.memoize
    def ring(number):
        calls.add(f"ring {number}")
        if calls[f"ring {number}"] > 1:
            return 0
        until(lambda: all(f"ring {each}" in calls for each in range(3)))
        return ring((number + 1) % 3) + 1

    pids = [spawn(functools.partial(ring, number)) for number in range(3)]
    assert [reap(pid) for pid in pids] == [0] * 3 and not region.locks()


def test_a_computation_waits_for_another_that_it_needs(cache, calls, region):
    @cache.memoize
    def inner():
        calls.add("inner")
        until(lambda: "go" in calls)

    first = spawn(inner)
    until(lambda: "inner" in calls)
    outer = in_thread(cache.memoize(lambda: inner()))
    until(lambda: region.stats().watchers or calls["inner"] > 1)
    calls.add("go")
    assert outer.result(60) is None and reap(first) == 0 and calls["inner"] == 1


def test_async_functions(cache, region):
    seen = []

    @cache.memoize(ttl=60)
    async def fetch(key):
        seen.append(key)
        await asyncio.sleep(600 if len(seen) == 1 else 0.01)
        return await asyncio.create_task(fetch(key)) + 1 if len(seen) == 2 else 1

    async def main():
        first, *others = [asyncio.create_task(fetch("k")) for _ in range(30)]
        await asyncio.sleep(0.02)
        first.cancel()
        return await asyncio.wait_for(asyncio.gather(*others), 60)

    assert asyncio.run(main()) == [2] * 29 and len(seen) == 3 and not region.locks()


def test_the_old_value_is_served_while_one_renews(cache, calls):
    parent = os.getpid()

    @cache.memoize(ttl=60, stale=600)
    def version():
        calls.add("version")
        return calls["version"] if os.getpid() == parent else hang()

    assert (version(), version()) == (1, 1) and cache.ttl(version.key()) > 600
    cache.touch(version.key(), 599)
    renewer = spawn(version)
    until(lambda: calls["version"] == 2)
    assert in_thread(version).result(60) == 1
    kill(renewer)
    assert (version(), version()) == (3, 3)
