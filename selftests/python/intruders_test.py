# SPDX-License-Identifier: GPL-2.0
"""Code that runs in a thread besides its caller's: handlers, finalizers and callbacks."""

import gc
import queue
import signal
import weakref
from types import SimpleNamespace

import pytest

import txmem
from support import IS_EMULATED, in_thread, reap, spawn, throw


@pytest.fixture
def counts(region):
    return region.map("counts", values=int)


@pytest.fixture
def handle():
    """Makes a function the handler of SIGUSR1."""
    old = signal.getsignal(signal.SIGUSR1)
    yield lambda function: signal.signal(signal.SIGUSR1, lambda *_: function())
    signal.signal(signal.SIGUSR1, old)


def interrupt(*_):
    signal.raise_signal(signal.SIGUSR1)


class Finalized:
    def __init__(self, action, is_cyclic=False):
        self.action, self.cycle = action, is_cyclic and self

    def __del__(self):
        self.action()


def test_a_handler_is_no_part_of_a_containers_call(region, counts, handle):
    broken = SimpleNamespace(dumps=lambda _: b"", loads=lambda _: (interrupt(), 1 / 0))
    jobs, users = region.queue("q", items=broken), region.map("m", values=broken)
    cache = region.cache("c", serializer=broken)
    jobs.put([])
    users["k"] = cache["k"] = []
    calls = [jobs.get, jobs.get_nowait, lambda: jobs.get_async().send(None), users.popitem,
             lambda: users.pop("k"), lambda: cache.pop("k"), lambda: cache.cas("k", 1, 2)]
    handle(lambda: counts.add("signals"))
    for call in calls:
        with pytest.raises(ZeroDivisionError):
            call()
    assert counts["signals"] == len(calls)


def test_no_add_is_lost_in_a_hail_of_signals(region, counts):
    jobs, handled = region.queue("q"), []

    def handler(*_):
        counts.add("signals")
        handled.append(1)
        if len(handled) < 200:
            signal.setitimer(signal.ITIMER_REAL, 0.003 if IS_EMULATED else 0.0002)

    def poll():
        signal.signal(signal.SIGALRM, handler)
        handler()
        while len(handled) < 200:
            for call in jobs.get_nowait, lambda: counts.pop("no"), lambda: jobs.get(timeout=1e-4):
                pytest.raises((queue.Empty, KeyError), call)

    assert reap(spawn(poll)) == 0 and counts["signals"] == 200


def test_a_handler_can_act_outside_a_body(region, counts, handle):
    @txmem.outside()
    def count():
        assert not txmem.in_transaction()
        region.run(lambda: counts.add("signals"))

    def body():
        counts.add("body")
        interrupt()
        interrupt()
        assert txmem.in_transaction()
        raise ZeroDivisionError

    handle(count)
    with pytest.raises(ZeroDivisionError):
        region.run(body)
    assert counts == {"signals": 2}


def test_the_collector_is_no_part_of_a_body(region, counts, request):
    other = txmem.open(None).map("m", values=int)

    def callback(phase, _):
        if inside:
            counts.add(phase)

    def body():
        Finalized(lambda: counts.add("finalizer"), True)
        Finalized(lambda: region.run(lambda: counts.add("its transaction")), True)
        weakref.finalize(Finalized(int, True), other.add, "other region")
        inside.append(True)
        gc.collect()
        inside.clear()
        region.map("undone")
        raise ZeroDivisionError

    inside = []
    gc.callbacks.append(callback)
    request.addfinalizer(lambda: gc.callbacks.remove(callback))
    with pytest.raises(ZeroDivisionError):
        region.run(body)
    assert counts == {"finalizer": 1, "its transaction": 1, "start": 1, "stop": 1}
    assert other == {"other region": 1} and "undone" not in region.containers()


@pytest.mark.parametrize("end", ["in its body", "at its commit"])
def test_what_an_attempt_leaves_behind_is_no_part_of_the_next(region, counts, end):
    flags, runs = region.map("flags", values=int), []
    flags.update(a=0, b=0)

    def body():
        runs.append(flags["a"])
        if len(runs) > 1:
            raise ZeroDivisionError
        left = Finalized(lambda: counts.add("finalizer"))
        flags["mine"] = 1
        in_thread(lambda: flags.update(a=1, b=1)).result()
        if end == "in its body":
            flags["b"]
        return left

    with pytest.raises(ZeroDivisionError):
        region.run(body)
    assert counts == {"finalizer": 1} and len(runs) == 2


@pytest.mark.parametrize("error", [TimeoutError("theirs"), StopIteration(), KeyboardInterrupt()],
                         ids=lambda error: type(error).__name__)
def test_an_exception_that_is_not_ours_passes_unchanged(region, handle, error):
    raw = region.queue("q", 1)
    slow = region.queue("q", items=SimpleNamespace(dumps=bytes, loads=interrupt))

    def cleans_up():
        try:
            raw.get()
        finally:
            interrupt()

    def expect(call):
        with pytest.raises(type(error)) as caught:
            call()
        assert caught.value is error and not hasattr(error, "__notes__") and not error.__cause__

    def while_it_sleeps(call):
        signal.signal(signal.SIGALRM, lambda *_: throw(error))
        expect(lambda: (signal.setitimer(signal.ITIMER_REAL, 0.05), call()))

    handle(lambda: throw(error))
    expect(lambda: region.run(cleans_up, timeout=1))
    expect(lambda: region.or_else(cleans_up, int))
    expect(lambda: region.run(lambda: region.run(cleans_up), timeout=1))
    assert reap(spawn(lambda: while_it_sleeps(lambda: raw.get(timeout=60)))) == 0
    raw.put(b"")
    assert reap(spawn(lambda: while_it_sleeps(lambda: raw.put(b"", timeout=60)))) == 0
    expect(lambda: slow.get(timeout=60))
    assert raw.qsize() == 1
