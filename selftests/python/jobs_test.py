# SPDX-License-Identifier: GPL-2.0
"""Jobs from Python. selftests/holds has the mechanisms."""

import asyncio
import json
import os
import pickle
import queue
import random
import signal
import time

import pytest

import txmem
from support import IS_EMULATED, hang, in_thread, kill, reap, spawn, throw, until


def test_a_job_ends_with_its_effects_or_not_at_all(region):
    jobs, results = region.jobs("work", items=int), region.map("results", keys=int, values=int)
    assert (jobs.put(7), jobs.put(8, delay=3600), len(jobs)) == (1, 2, 2)
    job = jobs.take()
    assert (job.item, job.id, job.attempts) == (7, 1, 1) and jobs.stats() == (0, 1, 1, 0, 5)
    assert next(jobs.scan("held")).holder.pid == os.getpid()
    assert next(jobs.scan("delayed")).due > time.time() + 3000

    def finish():
        results.add(job.item)
        job.done()

    with pytest.raises(KeyError):
        region.run(lambda: finish() or throw(KeyError))
    assert reap(spawn(lambda: pytest.raises(txmem.NotHeld, region.run, finish))) == 0
    in_thread(lambda: region.run(finish)).result(60)
    with pytest.raises(txmem.NotHeld, match="job 1 of 'work'"):
        region.run(finish)
    assert results.copy() == {7: 1}
    for timeout in 0, 0.02:
        with pytest.raises(queue.Empty):
            jobs.take(timeout)


def test_it_is_a_container(shared, name):
    jobs = shared.jobs("work", items=json, max_attempts=2)
    assert jobs and shared.containers() == {"work": ("jobs", None, "json")}
    pickle.loads(pickle.dumps(jobs)).put({"a": 1})
    assert shared.jobs("work").stats().max_attempts == 2
    assert shared.jobs("work", max_attempts=9).stats().max_attempts == 9
    with txmem.open(name, read_only=True) as reader:
        assert [job.item for job in reader.jobs("work", items=json).scan("ready")] == [{"a": 1}]
        with pytest.warns(txmem.IgnoredOption, match="max_attempts of 9"):
            reader.jobs("work", max_attempts=1)
    for error, call in [(TypeError, lambda: shared.jobs("work", items=int)),
                        (TypeError, lambda: shared.queue("work")),
                        (KeyError, lambda: shared.jobs("none", create=False)),
                        (ValueError, lambda: shared.jobs("work", max_attempts=0)),
                        (ValueError, lambda: jobs.put(1, delay=float("nan"))),
                        (ValueError, lambda: jobs.take(-1)),
                        (ValueError, lambda: jobs.take(ttl=0)),
                        (ValueError, lambda: jobs.scan("done")),
                        (ValueError, lambda: shared.run(lambda: jobs.take(1)))]:
        with pytest.raises(error):
            call()
    job = jobs.take()
    waiting = in_thread(jobs.take)
    until(lambda: shared.stats().watchers)
    shared.drop("work")
    for call in job.done, lambda: waiting.result(60):
        with pytest.raises(txmem.Dropped):
            call()


def test_a_block_ends_it_or_fails_it(region):
    jobs = region.jobs("work", items=str, max_attempts=3)
    jobs.put("a")
    with pytest.raises(KeyError), jobs.take():
        raise KeyError
    start = time.monotonic()
    with jobs.take() as job:
        job.fail(delay=0.05)
    with pytest.raises(txmem.NotHeld), jobs.take(ttl=60) as job:
        assert time.monotonic() - start >= 0.05 and job.attempts == 3
        job.renew()
        assert jobs.revoke(job.id)
    assert [info[:5] for info in jobs.aside()] == [(1, "a", b"a", 3, "revoked")] and not len(jobs)
    assert jobs.put_back(2) == 0 and jobs.put_back() == 1
    with jobs.take(0) as job:
        assert job.attempts == 1
    assert jobs.stats()[:4] == (0,) * 4


def test_what_cannot_be_decoded_is_set_aside(region, caplog):
    jobs = region.jobs("work", items=json)
    region.jobs("work").put(b"{broken")
    jobs.put("fine")
    assert jobs.take(0).item == "fine" and "job 1 of 'work' cannot be decoded" in caplog.text
    assert [info[:5] for info in jobs.aside()] == [(1, None, b"{broken", 1, "refused")]
    assert jobs.discard(1) and not jobs.discard(1)


class Deadly:
    def __reduce__(self):
        return signal.raise_signal, (signal.SIGKILL,)


def test_one_whose_decoding_kills_is_set_aside(region):
    jobs = region.jobs("work", items=pickle, max_attempts=2)
    jobs.put(Deadly())
    assert [reap(spawn(jobs.take)) for _ in range(2)] == [-signal.SIGKILL] * 2
    assert [(job.attempts, job.cause) for job in region.jobs("work").aside()] == [(2, "died")]


def test_taking_composes(region):
    urgent, usual = region.jobs("urgent", items=int), region.jobs("usual", items=int)
    waiting = in_thread(lambda: region.or_else(urgent.take, usual.take))
    until(lambda: region.stats().watchers)
    usual.put(1, delay=0.05)
    job = waiting.result(60)
    region.run(lambda: (job.done(), urgent.put(job.item + 1)))
    with pytest.raises(KeyError):
        region.run(lambda: urgent.take() and throw(KeyError))
    assert urgent.take(0).attempts == 1
    with pytest.raises(queue.Empty):
        region.run(lambda: urgent.take(0))


def test_tasks_get_the_jobs_of_the_dead(region):
    jobs = region.jobs("work", items=int)
    for item in range(20):
        jobs.put(item)
    holder = spawn(lambda: [jobs.take() for _ in range(20)] and hang())
    until(lambda: jobs.stats().held == 20)

    async def main():
        tasks = [asyncio.create_task(jobs.take_async(60)) for _ in range(21)]
        await asyncio.sleep(0.1)
        assert not any(task.done() for task in tasks)
        tasks.pop(0).cancel()
        kill(holder)
        return await asyncio.gather(*tasks)

    assert sorted((job.item, job.attempts) for job in asyncio.run(main())) == [
        (item, 2) for item in range(20)]


def test_each_effect_is_once_under_kills(region):
    jobs = region.jobs("work", items=int, max_attempts=1000)
    effects, chance = region.map("effects", keys=int, values=int), random.Random(23)
    kills = 8 if IS_EMULATED else 40

    def work():
        while True:
            job = jobs.take()
            region.run(lambda: (effects.add(job.item), job.done()))

    workers = [spawn(work) for _ in range(3)]
    for round in range(kills):
        for item in range(50):
            jobs.put(round * 50 + item)
        until(lambda: len(effects) > round * 50 - 100)
        kill(workers.pop(chance.randrange(3)))
        workers.append(spawn(work))
    until(lambda: not len(jobs))
    assert effects.copy() == dict.fromkeys(range(kills * 50), 1)
