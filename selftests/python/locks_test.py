# SPDX-License-Identifier: GPL-2.0
"""Timed waits and locks, in threads, tasks and processes. selftests/holds has the mechanisms."""

import asyncio
import gc
import os
import pickle
import signal
import time

import pytest

import txmem
from support import hang, in_thread, kill, open_fds, reap, run_script, spawn, throw, until


def until_time(deadline):
    if (left := deadline - time.monotonic()) > 0:
        txmem.retry(after=left)


def test_a_retry_ends_at_its_time_or_at_a_change(region):
    flags, cache = region.map("flags"), region.cache("c", 4096)
    deadline = time.monotonic() + 0.1
    region.run(lambda: until_time(deadline), timeout=30)
    assert time.monotonic() >= deadline
    waiting = in_thread(lambda: region.run(lambda: "go" in flags or txmem.retry(after=600)))
    until(lambda: region.stats().watchers)
    flags["go"] = b""
    assert waiting.result(60)
    cache.set("k", 1, ttl=0.1)
    region.run(lambda: "k" in cache and txmem.retry(), timeout=30)
    with pytest.raises(TimeoutError):
        region.run(lambda: txmem.retry(after=0), timeout=0.05)
    with pytest.raises(ValueError, match="'after' is not a number"):
        region.run(lambda: txmem.retry(after=float("nan")))


def test_many_tasks_each_wake_at_their_time(region):
    async def main():
        start, woken = time.monotonic(), []

        async def nap(number):
            await region.run_async(lambda: until_time(start + 0.3 - number / 100), timeout=30)
            woken.append(time.monotonic() - start - 0.3 + number / 100)

        await asyncio.gather(*map(nap, range(20)))
        return woken

    assert min(asyncio.run(main())) >= -1e-6


def test_a_lock_has_one_owner(region):
    lock = region.lock("deploy")
    with lock as same:
        assert same is lock and lock.held() and lock.locked() and lock.abandoned is None
        with pytest.raises(RuntimeError, match="holds the lock 'deploy' already"):
            region.lock("deploy").acquire(timeout=30)
        assert in_thread(lambda: (lock.held(), lock.acquire(False), lock.acquire(timeout=0.02))
                         ).result(60) == (False,) * 3
        with pytest.raises(txmem.NotHeld):
            in_thread(lock.release).result(60)
        with pytest.raises(TimeoutError, match="'deploy' was not free"):
            in_thread(region.lock("deploy", timeout=0.01).__enter__).result(60)
        assert reap(spawn(lambda: os._exit(lock.held() or lock.acquire(False)))) == 0
        (holder,), waiters = region.locks()["deploy"][1:]
        assert (holder.pid, holder.until, holder.lapse, waiters) == (os.getpid(), None, None, 0)
    with pytest.raises(txmem.NotHeld):
        lock.release()
    with pytest.raises(KeyError), lock:
        raise KeyError
    assert region.locks() == region.containers() == {}


def test_names_and_options(shared):
    for name in "", "\0", "ü\udcff", b"\xff", "x" * 5000:
        with shared.lock(name), shared.lock(name * 2 or "other"):
            assert pickle.loads(pickle.dumps(shared.lock(name))).locked()
    for error, call in [(TypeError, lambda: shared.lock(1)),
                        (ValueError, lambda: shared.lock("a", count=0)),
                        (ValueError, shared.lock("a", ttl=0).acquire),
                        (ValueError, lambda: shared.lock("a").acquire(timeout=-2)),
                        (ValueError, lambda: shared.lock("a").acquire(False, 1)),
                        (TypeError, lambda: shared.drop("txmem.locks"))]:
        with pytest.raises(error):
            call()
    with shared.lock("pool", count=2) as pool:
        assert not pool.locked() and in_thread(pool.acquire).result(60) and pool.locked()
        with pytest.raises(ValueError, match="another count"):
            in_thread(shared.lock("pool").acquire).result(60)


def test_the_collector_frees_no_lock(shared, name):
    gc.collect()
    lock, fds = shared.lock("deploy"), open_fds()
    txmem.open(name).lock("deploy").acquire()
    gc.collect()
    assert lock.locked()
    lock.release()
    with txmem.open(name).lock("deploy"):
        pass
    assert open_fds() <= fds
    with txmem.open(name) as closed:
        closed.lock("deploy").acquire()
    assert not lock.locked() and lock.abandoned is None


def test_a_death_frees_it_and_is_told(region):
    lock = region.lock("deploy")
    holder = spawn(lambda: lock.acquire() and hang())
    until(lock.locked)
    waiting = in_thread(lambda: lock.acquire() and lock.abandoned)
    until(lambda: lock.info().waiters)
    kill(holder)
    assert waiting.result(60) == "died"
    assert lock.revoke() and not lock.revoke() and lock.acquire(False)
    assert lock.abandoned == "revoked"


def test_a_stopped_holder_loses_it_only_to_a_limit_and_then_writes_nothing(region):
    lock, data = region.lock("deploy", ttl=0.2), region.map("data")

    def holder():
        with pytest.raises(txmem.NotHeld), lock:
            os.kill(os.getpid(), signal.SIGSTOP)
            region.run(lambda: (data.update(late=b""), lock.check()))

    pid = spawn(holder)
    os.waitpid(pid, os.WUNTRACED)
    with region.lock("deploy") as next_one:
        assert next_one.abandoned == "expired"
        os.kill(pid, signal.SIGCONT)
        assert reap(pid) == 0 and not data and next_one.held()


def test_locks_compose_with_a_transaction(region):
    first, second = region.lock("first"), region.lock("second")
    with pytest.raises(KeyError):
        region.run(lambda: first.acquire() and throw(KeyError))
    assert not first.locked()
    holder = spawn(lambda: second.acquire() and hang())
    until(second.locked)
    assert region.run(lambda: second.acquire(timeout=0)) is False
    assert region.or_else(second.acquire, lambda: "busy") == "busy"
    with pytest.raises(ValueError, match="outermost"):
        region.run(lambda: second.acquire(timeout=1))
    both = in_thread(lambda: region.run(lambda: first.acquire() and second.acquire()))
    until(lambda: region.stats().watchers)
    assert not first.locked()
    kill(holder)
    assert both.result(60) and first.locked()


def test_tasks_own_it_and_come_in_order(region):
    lock, order, fds = region.lock("deploy"), [], open_fds()

    async def visit(number):
        async with lock:
            order.append(number)
            await asyncio.sleep(0)
            assert order[-1] == number

    async def main():
        assert await asyncio.wait_for(lock.acquire_async(), 60) and lock.held()
        with pytest.raises(RuntimeError, match="already"):
            await lock.acquire_async()
        tasks = [asyncio.create_task(visit(number)) for number in range(60)]
        await asyncio.sleep(0)
        assert lock.info().waiters == 60 and open_fds() - fds < 15
        for task in tasks[::2]:
            task.cancel()
        assert await asyncio.create_task(too_late()) is False
        assert lock.info().waiters == 30
        lock.release()
        await asyncio.gather(*tasks[1::2])

    async def too_late():
        return await lock.acquire_async(timeout=0.01)

    asyncio.run(main())
    assert order == [*range(1, 60, 2)] and not region.locks()


def test_an_interrupted_waiter_leaves_the_line(region):
    lock = region.lock("deploy")
    in_thread(lock.acquire).result(60)
    previous = signal.signal(signal.SIGALRM, lambda *_: throw(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        lock.acquire()
    signal.signal(signal.SIGALRM, previous)
    assert lock.info().waiters == 0


def test_green_threads_are_owners():
    asan = os.environ.get("ASAN_OPTIONS", "")
    assert run_script("""
        import gevent.monkey; gevent.monkey.patch_all()
        import time, txmem
        lock, order = txmem.open(None).lock("a"), []
        def visit(number):
            with lock:
                order.append(number)
                time.sleep(0.001)
                order.append(number)
        gevent.joinall([gevent.spawn(visit, number) for number in range(3)], raise_error=True)
        print(*order)
    """, ASAN_OPTIONS=asan + ":min_uar_stack_size_log=25:max_uar_stack_size_log=25"
                      ) == "0 0 1 1 2 2\n"
