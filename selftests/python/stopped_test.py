# SPDX-License-Identifier: GPL-2.0
"""A writer of an embedded region that is stopped in the middle of its commit."""

import asyncio
import ctypes
import mmap
import os
import queue
import signal
import time
from types import SimpleNamespace

import pytest

from support import in_thread, libc, reap, spawn, until

pytestmark = pytest.mark.engine("embedded")

libc.mprotect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int


def writable_address(region, place):
    """Where the engine writes that byte of the file. Its parts may share one mapping."""
    inode = str(os.fstat(region.fileno()).st_ino)
    with open("/proc/self/maps") as maps:
        for addresses, access, offset, _, number, *_ in map(str.split, maps):
            start, end = (int(address, 16) for address in addresses.split("-"))
            address = start + place - int(offset, 16)
            if number == inode and access == "rw-s" and start <= address < end:
                return address
    raise LookupError(f"byte {place} is not mapped for writing")


def stop_in_commit(region, write):
    """Gives a child that has stopped with all of its writes done, and none retired."""
    def child():
        # The file starts with the header, and ends with the data.
        size = region.size
        data = writable_address(region, os.fstat(region.fileno()).st_size - size), size
        traps = [data, (writable_address(region, 0), mmap.PAGESIZE)]

        # Its first store to the data faults, and then its next to the header.
        @ctypes.CFUNCTYPE(None, ctypes.c_int)
        def on_fault(_):
            libc.mprotect(*traps.pop(0), mmap.PROT_READ | mmap.PROT_WRITE)
            if traps:
                libc.mprotect(*traps[0], mmap.PROT_READ)
            else:
                os.kill(os.getpid(), signal.SIGSTOP)

        libc.signal(signal.SIGSEGV, on_fault)
        libc.mprotect(*data, mmap.PROT_READ)
        region.run(write)

    pid = spawn(child)
    assert os.waitid(os.P_PID, pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT).si_code == os.CLD_STOPPED
    return pid


def stopped_in(region):
    shop = SimpleNamespace(region=region, counts=region.map("m", values=int),
                           jobs=region.queue("q"), cache=region.cache("c", 64 << 10))
    shop.counts["n"] = 0
    shop.jobs.put(b"job")
    shop.writer = stop_in_commit(region, lambda: shop.counts.add("n"))
    return shop


@pytest.fixture
def shop(region):
    return stopped_in(region)


def resume(shop):
    os.kill(shop.writer, signal.SIGCONT)
    assert reap(shop.writer) == 0


def write_then_read(shop):
    """One that has written cannot read from history, and so waits in its body."""
    shop.cache.set("k", 1)
    return shop.counts["n"]


def interrupt_after_a_while(function):
    def child():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            function()

    return spawn(child)


def test_timeouts_end_the_wait(shop):
    region, jobs, start = shop.region, shop.jobs, time.monotonic()

    def expect(error, call):
        with pytest.raises(error):
            call()

    def patient():
        expect(TimeoutError, lambda: region.run(jobs.get, timeout=0.5))
        assert time.monotonic() - start >= 0.5

    calls = [
        (TimeoutError, lambda: region.run(lambda: write_then_read(shop), timeout=0.01)),
        (TimeoutError, region.transaction(timeout=0)(jobs.get)),
        (TimeoutError, lambda: asyncio.run(region.run_async(jobs.get, timeout=0.01))),
        (queue.Empty, jobs.get_nowait),
        (queue.Empty, lambda: jobs.get(timeout=0.01)),
        (queue.Empty, lambda: asyncio.run(jobs.get_async(timeout=0.01))),
        (queue.Full, lambda: jobs.put_nowait(b"")),
        (queue.Full, lambda: jobs.put(b"", timeout=0.01)),
        (queue.Full, lambda: asyncio.run(jobs.put_async(b"", timeout=0.01))),
    ]
    for waiting in [in_thread(patient), *(in_thread(lambda c=c: expect(*c)) for c in calls)]:
        waiting.result(60)
    assert shop.counts["n"] == 0 and jobs.qsize() == 1
    resume(shop)
    assert shop.counts["n"] == 1 and jobs.get_nowait() == b"job" and "k" not in shop.cache


@pytest.mark.parametrize("end", [signal.SIGCONT, signal.SIGKILL], ids=["resumed", "killed"])
def test_calls_without_a_timeout_wait_on_and_take_effect_once(shop, end):
    runs = []

    def careless():
        runs.append(shop.cache.incr("outer"))
        try:
            return shop.region.run(lambda: write_then_read(shop))
        except Exception:
            return "went on without"

    waiting = [in_thread(call) for call in [
        lambda: shop.region.run(careless), lambda: shop.cache.incr("once"), shop.jobs.get,
        lambda: asyncio.run(shop.region.run_async(lambda: shop.cache.incr("task")))]]
    until(lambda: len(runs) > 2 or waiting[0].done())
    assert not any(future.done() for future in waiting)
    os.kill(shop.writer, end)
    assert [future.result(60) for future in waiting] == [1, 1, b"job", 1]
    assert [shop.cache[key] for key in ("outer", "once", "task")] == [1, 1, 1]


def test_ctrl_c_gets_through(shop):
    children = [interrupt_after_a_while(call) for call in [
        lambda: shop.cache.set("k", 1), lambda: shop.counts.add("n"), shop.jobs.get,
        lambda: shop.region.map("new"), lambda: shop.region.run(lambda: write_then_read(shop))]]
    assert [reap(pid) for pid in children] == [0] * 5
    resume(shop)
    assert shop.counts["n"] == 1 and "k" not in shop.cache and shop.jobs.qsize() == 1


def test_ctrl_c_gets_through_to_a_lookup_beyond_history(region):
    big = region.map("m")
    big["k"] = bytes(1 << 20)
    writer = stop_in_commit(region, lambda: big.update(k=b"x" * (1 << 20)))
    assert reap(interrupt_after_a_while(lambda: big["k"])) == 0
    waiting = in_thread(lambda: big["k"])
    os.kill(writer, signal.SIGCONT)
    assert waiting.result(60) == b"x" * (1 << 20)


def test_a_store_that_must_make_room_gives_up_too(region):
    full, large = region.cache("full", 512 << 10), bytes(100 << 10)
    for number in range((512 << 10) // 56):
        full.set(b"%08d" % number, number)
    shop = stopped_in(region)
    with pytest.raises(TimeoutError):
        in_thread(lambda: region.run(lambda: full.set("k", large), timeout=0)).result(60)
    assert reap(interrupt_after_a_while(lambda: full.set("k", large))) == 0
    resume(shop)
    assert "k" not in full and full.add("k", large)


def test_other_threads_run_meanwhile_and_a_close_ends_the_wait(shop):
    waiting = [in_thread(lambda: shop.cache.set("k", 1)), in_thread(shop.jobs.get),
               in_thread(lambda: shop.region.run(lambda: write_then_read(shop)))]
    start = time.monotonic()
    # Each would lose the GIL for 100 ms to a thread that kept it while it waited.
    for _ in range(300):
        time.sleep(0.001)
    assert time.monotonic() - start < 20
    shop.region.close()
    for future in waiting:
        with pytest.raises(ValueError, match="closed"):
            future.result(60)


def test_tasks_leave_the_loop_to_others(shop):
    runs = []

    def body():
        runs.append(shop.cache.incr("n"))

    async def main():
        tasks = [asyncio.create_task(shop.region.run_async(body)) for _ in range(4)]
        await asyncio.sleep(0)
        assert len(runs) == 4
        while len(runs) == 4:
            await asyncio.sleep(0)
        assert len(runs) == 5, "one tries for all"
        os.kill(shop.writer, signal.SIGCONT)
        await asyncio.gather(*tasks)

    assert reap(spawn(lambda: asyncio.run(main()))) == 0 and shop.cache["n"] == 4
