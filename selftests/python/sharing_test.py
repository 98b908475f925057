# SPDX-License-Identifier: GPL-2.0
"""Transactions and waiting, among processes, threads and tasks."""

import asyncio
import contextvars
import itertools
import os
import queue
import signal
import threading
import time
from types import SimpleNamespace

import pytest
from greenlet import greenlet

import txmem
from support import in_thread, reap, spawn, state_of, throw, until, until_watchers, watchers


def test_a_conflict_runs_it_again_and_shows_no_false_state(region):
    bank, runs, ends = region.map("bank", values=int), [], []
    bank.update(alice=1, bob=1)

    @region.transaction
    def audit(swallow):
        runs.append(bank["alice"])
        bank["audits"] = len(runs)
        if len(runs) == 1:
            in_thread(lambda: bank.update(alice=bank["alice"] + 1, bob=bank["bob"] + 1)).result()
        try:
            ends.append(bank["bob"])
        except BaseException as error:
            ends.append(type(error))
            raise LookupError("what a careless handler makes of it") if swallow else error
        return runs[-1]

    assert audit(False) == 2 and runs == [1, 2]
    runs.clear()
    assert audit(swallow=True) == 3 and bank["audits"] == 2
    assert ends == [txmem.Restart, 2, txmem.Restart, 3]


def test_an_exception_undoes_its_own_level(region):
    cache, jobs = region.cache("c"), region.queue("q")

    @region.transaction
    def inner():
        jobs.put(b"job")
        cache.incr("n")
        raise ZeroDivisionError

    def outer():
        cache.incr("n")
        with pytest.raises(ZeroDivisionError):
            inner()
        return region.or_else(lambda: (cache.incr("n"), jobs.get()), lambda: cache["n"])

    assert region.run(outer) == 1
    with pytest.raises(ZeroDivisionError):
        inner()
    assert cache["n"] == 1 and jobs.empty() and not txmem.in_transaction()


def test_kills_and_threads_lose_no_transfer(region):
    bank, cache = region.tree("bank", keys=int, values=int), region.cache("c")
    bank.update({account: 0 for account in range(3)})

    @region.transaction
    def transfer():
        turn = cache.incr("transfers")
        bank[turn % 2] -= 1
        time.sleep(0)
        bank[2] += 1

    def teller():
        in_thread(lambda: [transfer() for _ in iter(int, 1)])
        while True:
            transfer()

    for _ in range(6):
        tellers, done = [spawn(teller) for _ in range(2)], cache.get("transfers", 0)
        until(lambda: cache.get("transfers", 0) > done + 20)
        assert region.run(lambda: sum(bank.values()), read_only=True) == 0
        for pid in tellers:
            os.kill(pid, signal.SIGKILL)
            assert reap(pid) == -signal.SIGKILL
    assert bank[2] == cache["transfers"] == -bank[0] - bank[1]


def test_misuse_of_a_transaction_raises(region):
    mapping, other = region.map("m"), txmem.open(None).map("m")

    async def coroutine():
        pass

    def recurse():
        region.run(recurse)

    for error, cause, function in [
            (RuntimeError, "only the Region", lambda: other.get("k")),
            (TypeError, "coroutine", coroutine),
            (TypeError, "generator", lambda: (key for key in mapping)),
            (TypeError, "coroutine", lambda: [region.or_else(coroutine, int)]),
            (TypeError, "generator", lambda: [region.or_else(
                lambda: mapping.get("k") or txmem.retry(), lambda: (key for key in mapping))]),
            (ValueError, "outermost", lambda: region.queue("q").get(timeout=1)),
            (ValueError, "outermost", lambda: region.run_async(int, timeout=1).send(None)),
            (OSError, "too deeply", recurse),
            (OSError, "without reading", txmem.retry),
            (txmem.Restart, "", lambda: (mapping.update(k=b""), throw(txmem.Restart)))]:
        with pytest.raises(error, match=cause or None):
            region.run(function)
    with pytest.raises(RuntimeError, match="no transaction"):
        txmem.retry()
    with pytest.raises(OSError, match="read-only"):
        region.run(lambda: mapping.update(k=b""), read_only=True)
    assert not mapping


def test_an_inherited_context_is_outside_the_transaction(region):
    cache, contexts = region.cache("c"), []

    def body():
        contexts.append(contextvars.copy_context())
        in_thread(lambda: contexts[0].run(cache.set, "thread", 1)).result()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        region.run(body)
    region.run(lambda: contexts[0].run(cache.set, "later", 1))
    assert sorted(cache) == ["later", "thread"]


def test_each_greenlet_has_its_own_transaction(region):
    counts, hub = region.map("m", values=int), greenlet.getcurrent()

    def start(key, end):
        def inner():
            counts.add(key)
            hub.switch()
            assert counts[key] == 1 and txmem.in_transaction()

        task = greenlet(lambda: region.run(lambda: (region.run(inner), end())))
        task.switch()
        return task

    failing, good, killed = start("a", lambda: 1 / 0), start("b", int), start("c", int)
    assert not txmem.in_transaction() and "a" not in counts
    counts["hub"] = 1
    with pytest.raises(ZeroDivisionError):
        failing.switch()
    killed.throw()
    while not good.dead:
        good.switch()
    assert counts == {"b": 1, "hub": 1}


def test_a_child_does_not_commit_its_parents_transaction(region):
    counts, parent = region.map("m", values=int), os.getpid()
    counts["n"] = 0
    try:
        child = region.run(lambda: (counts.add("n"), os.fork())[1])
    except RuntimeError:
        os._exit(counts["n"] > 1)
    if os.getpid() != parent:
        os._exit(2)
    assert reap(child) == 0 and counts["n"] == 1


def test_a_child_waits_although_its_parent_has(shared, name):
    jobs, results = shared.queue("jobs"), shared.queue("results")
    waiting = in_thread(jobs.get)
    until_watchers(name, 1)
    jobs.put(b"first")
    assert waiting.result(60) == b"first"
    child = spawn(lambda: results.put(jobs.get(timeout=60) + b"!"))
    until_watchers(name, 1)
    jobs.put(b"second")
    assert results.get(timeout=60) == b"second!" and reap(child) == 0


def test_consumers_get_each_item_once_and_join_waits_for_them(region):
    jobs, seen = region.queue("jobs", 4, items=int), region.map("seen", keys=int, values=int)

    def consume():
        while (job := jobs.get()) >= 0:
            seen.add(job)
            jobs.task_done()

    def produce():
        for job in range(100):
            jobs.put(job)
        jobs.join()

    consumers = [spawn(consume) for _ in range(3)]
    assert reap(spawn(produce)) == 0
    assert seen == dict.fromkeys(range(100), 1)
    with pytest.raises(ValueError, match="too many"):
        jobs.task_done()
    for _ in consumers:
        jobs.put(-1)
    assert [reap(pid) for pid in consumers] == [0] * 3


def test_timeouts_give_the_exceptions_of_the_standard_queue(shared, name):
    jobs, start = shared.queue("q", 1), time.monotonic()
    with pytest.raises(queue.Empty):
        jobs.get(timeout=0.05)
    jobs.put(b"", timeout=0)
    with pytest.raises(queue.Full):
        jobs.put(b"", timeout=0.05)
    assert time.monotonic() - start >= 0.1 and watchers(name) == 0


def test_ctrl_c_ends_a_wait(shared, name):
    jobs = shared.queue("q")

    def wait():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        txmem._waiting._NAP_SECONDS = 60
        with pytest.raises(KeyboardInterrupt):
            jobs.get(timeout=60)

    child = spawn(wait)
    until_watchers(name, 1)
    until(lambda: state_of(child) == "S")
    os.kill(child, signal.SIGINT)
    until(lambda: state_of(child) in "SZ")
    assert watchers(name) == 0, "it has gone back to sleep"
    assert reap(child) == 0


def test_closing_raises_in_those_who_use_the_region(shared, name, monkeypatch):
    cache, jobs, inside, closed = shared.cache("c"), shared.queue("q"), threading.Event(), \
        threading.Event()

    def body():
        cache.set("k", 1)
        inside.set()
        closed.wait()
        return cache.get("k")

    # A waiter that overlooks the close finds that its time is up.
    later = itertools.count(0, 1000)
    clock = SimpleNamespace(monotonic=lambda: next(later) if closed.is_set() else 0)
    monkeypatch.setattr(txmem._waiting, "time", clock)
    users = [in_thread(lambda: jobs.get(timeout=999)), in_thread(lambda: shared.run(body))]
    until_watchers(name, 1)
    inside.wait()
    inode = f" {os.fstat(shared.fileno()).st_ino} "
    shared.close()
    closed.set()
    for use in [lambda: users[0].result(20), users[1].result, cache.stats, jobs.qsize,
                lambda: shared.size, lambda: shared.map("m"), lambda: shared.run(int)]:
        with pytest.raises(ValueError, match="closed"):
            use()
    assert "k" not in txmem.open(name).cache("c")
    until(lambda: inode not in open("/proc/self/maps").read())


def test_a_transaction_outlasts_its_close(name):
    region = txmem.open(name, create=True)
    cache = region.cache("c")
    child = spawn(lambda: region.run(lambda: (cache.set("k", 1), region.close())))
    assert reap(child) == 0 and cache["k"] == 1


def test_tasks_wait_side_by_side(shared, name):
    jobs, flags = shared.queue("q", 1, items=int), shared.map("flags")

    async def main():
        others = []
        asyncio.get_running_loop().call_soon(others.append, "ran")
        in_thread(lambda: (until_watchers(name, 1), jobs.put(7)))
        assert await jobs.get_async() == 7 and others == ["ran"]
        jobs.task_done()

        flag = asyncio.create_task(shared.run_async(lambda: flags.get("go") or txmem.retry()))
        cancelled, *takers = [asyncio.create_task(jobs.get_async()) for _ in range(4)]
        await asyncio.to_thread(until_watchers, name, 5)
        cancelled.cancel()
        for job in range(3):
            await jobs.put_async(job)
        assert await asyncio.gather(*takers) == [0, 1, 2] and not flag.done()
        joined = asyncio.create_task(jobs.join_async())
        with pytest.raises(queue.Empty):
            await jobs.get_async(timeout=0.02)
        assert not joined.done()
        child = spawn(lambda: [flags.update(go=b"yes")] + [jobs.task_done() for _ in range(3)])
        assert await asyncio.gather(flag, joined) == [b"yes", None] and reap(child) == 0

    assert reap(spawn(lambda: asyncio.run(main()))) == 0


def test_a_fork_leaves_the_parents_waiting_tasks_alone(shared, name):
    jobs, own = shared.queue("q", items=int), shared.queue("own", items=int)

    def child():
        # In a thread, since this one has the parent's loop.
        assert in_thread(lambda: asyncio.run(own.get_async(timeout=60))).result() == 7
        jobs.put(0)
        shared.close()

    async def main():
        takers = [asyncio.create_task(jobs.get_async()) for _ in range(3)]
        await asyncio.sleep(0)
        pid = spawn(child)
        until_watchers(name, 4)
        own.put(7)
        assert reap(pid) == 0
        jobs.put(1)
        jobs.put(2)
        assert sorted(await asyncio.gather(*takers)) == [0, 1, 2]

    assert reap(spawn(lambda: asyncio.run(main()))) == 0 and watchers(name) == 0


def test_readers_wait_without_the_right_to_write(shared, name):
    flags, reader = shared.map("flags"), txmem.open(name, read_only=True)
    seen, runs = reader.map("flags"), []

    def flag(key):
        runs.append(key)
        return seen.get(key) or txmem.retry()

    with pytest.raises(TimeoutError):
        reader.run(lambda: flag("never"), timeout=0.02)
    waiting = [in_thread(lambda: reader.run(lambda: flag("thread"))),
               in_thread(lambda: asyncio.run(reader.run_async(lambda: flag("task"))))]
    # The second run is the one that arms a waiter.
    until(lambda: runs.count("thread") == runs.count("task") == 2)
    assert not any(future.done() for future in waiting)
    assert reap(spawn(lambda: flags.update(thread=b"1", task=b"2"))) == 0
    assert [future.result(60) for future in waiting] == [b"1", b"2"]
