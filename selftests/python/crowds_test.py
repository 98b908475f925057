# SPDX-License-Identifier: GPL-2.0
"""More sleepers than the process has file descriptors for."""

import asyncio
import gc
import os
import queue
import resource

import pytest

import txmem
from support import (IS_EMULATED, command, in_thread, open_fds, reap, run_script, spawn, until,
                     watchers)

TASKS = 150 if IS_EMULATED else 1500
THREADS = 50 if IS_EMULATED else 150


def in_loop(main):
    def child():
        resource.setrlimit(resource.RLIMIT_NOFILE, (open_fds() + 32,) * 2)
        asyncio.run(asyncio.wait_for(main(), 50))

    assert reap(spawn(child)) == 0


async def start(coroutines):
    tasks = [asyncio.create_task(each) for each in coroutines]
    for _ in range(3):
        await asyncio.sleep(0)
    return tasks


def test_tasks_get_an_item_each_in_their_order(shared, name):
    jobs, small = shared.queue("q", items=int), shared.queue("small", 1, items=int)

    async def main():
        takers = await start(shared.queue("q", items=int).get_async() for _ in range(TASKS))
        late = await start([jobs.get_async(timeout=0.01)])
        assert type(*await asyncio.gather(*late, return_exceptions=True)) is queue.Empty
        takers.pop(0).cancel()
        takers.pop(TASKS // 2).cancel()
        producer = spawn(lambda: [jobs.put(job) for job in range(len(takers))])
        assert await asyncio.gather(*takers) == list(range(len(takers))) and reap(producer) == 0

        givers = await start(small.put_async(job) for job in range(50))
        assert [await small.get_async() for _ in givers] == list(range(50))
        assert watchers(name) == 0

    in_loop(main)


def test_of_tasks_that_wait_for_different_things_only_the_right_one_runs(shared, name):
    flags, runs = shared.tree("flags", keys=int, values=int), []
    flags.update(dict.fromkeys(range(TASKS), 0))

    def wait_for(key):
        return shared.run_async(lambda: runs.append(key) or flags[key] or txmem.retry())

    async def main():
        tasks = await start(map(wait_for, range(TASKS)))
        # The seventh polls for the others, and then the last.
        for key in 20, 6, 30, TASKS - 1, 0, 40:
            runs.clear()
            assert reap(spawn(lambda: flags.update({key: -key - 1}))) == 0
            assert await tasks[key] == -key - 1 and len(runs) <= 3
        tasks[50].cancel()
        flags.update(dict.fromkeys(range(TASKS), 1))
        await asyncio.wait(tasks)
        assert sum(task.result() == 1 for task in tasks[51:]) == TASKS - 52 and not watchers(name)

    in_loop(main)


@pytest.mark.parametrize("end, error", [("close", ValueError), ("drop", txmem.Dropped),
                                        ("replace", OSError)])
def test_the_end_of_what_they_wait_for_reaches_all(shared, name, tmp_path, end, error):
    jobs = shared.queue("q")

    async def main():
        tasks = await start([jobs.get_async() for _ in range(20)] +
                            [shared.run_async(jobs.get) for _ in range(20)])
        if end == "replace":
            command("dump", name, tmp_path / "dump")
            command("restore", "--replace", tmp_path / "dump", name)
        else:
            shared.close() if end == "close" else shared.drop("q")
        assert {*map(type, await asyncio.gather(*tasks, return_exceptions=True))} == {error}

    in_loop(main)


def test_tasks_that_a_loop_has_left_behind_hold_nothing(shared, name):
    jobs, loop = shared.queue("q"), asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    loop.run_until_complete(start(shared.run_async(jobs.get) for _ in range(20)))
    assert watchers(name) == 8
    loop.close()
    gc.collect()
    assert watchers(name) == 0


def test_threads_share_descriptors_too(shared):
    jobs, flags = shared.queue("q", items=int), shared.tree("flags", keys=int, values=int)
    flags.update(dict.fromkeys(range(THREADS), 0))
    runs = []

    def wait_for(key):
        return shared.run(lambda: runs.append(key) or flags[key] or txmem.retry())

    def child():
        before = open_fds()
        takers = [in_thread(jobs.get) for _ in range(THREADS)]
        others = [in_thread(lambda key=key: wait_for(key)) for key in range(THREADS)]
        until(lambda: len(runs) >= 2 * THREADS)
        assert open_fds() - before < 40
        for key in range(THREADS):
            flags[key] = key + 1
            assert others[key].result(30) == key + 1
            jobs.put(key)
        assert sorted(taker.result(30) for taker in takers) == list(range(THREADS))

    assert reap(spawn(child)) == 0


@pytest.mark.parametrize("start", [
    "import eventlet as green; green.monkey_patch()",
    "import gevent as green, gevent.monkey; green.monkey.patch_all()",
], ids=["eventlet", "gevent"])
def test_green_threads_wait_side_by_side(start):
    # After a longjmp(), ASan takes the frames of suspended greenlets for abandoned. It gives them
    # to other calls once it has gone round its table, so that is 32 times what this script fills.
    asan = os.environ.get("ASAN_OPTIONS", "")
    asan += ":min_uar_stack_size_log=25:max_uar_stack_size_log=25"
    assert run_script(f"""
        import warnings; warnings.simplefilter("ignore")
        {start}
        import os, queue, time, txmem
        region = txmem.open(None)
        jobs, flags = region.queue("q", items=int), region.map("flags", keys=int, values=int)
        got, before = [], len(os.listdir("/proc/self/fd"))
        for key in range(100):
            green.spawn(lambda: got.append(jobs.get()))
            green.spawn(lambda key=key: got.append(region.run(
                lambda: flags.get(key) or txmem.retry())))
        try:
            region.queue("empty").get(timeout=0.1)
        except queue.Empty:
            assert not got and len(os.listdir("/proc/self/fd")) - before < 45
        for key in range(100):
            jobs.put(1)
        flags.update(dict.fromkeys(range(100), 1000))
        while len(got) < 200:
            time.sleep(0.01)
        print(sum(got))
    """, EVENTLET_NO_GREENDNS="yes", ASAN_OPTIONS=asan) == "100100\n"
