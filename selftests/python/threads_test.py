# SPDX-License-Identifier: GPL-2.0
"""The GIL, its absence, several interpreters, and threads that outlive theirs."""

import itertools
import sys
import sysconfig
import threading
import time
from contextlib import contextmanager

import pytest

import txmem
from support import IS_EMULATED, in_thread, reap, run_script, spawn, until

# Four are enough, unless a busy machine keeps the process from the CPU for a whole lease.
MANY_RUNS = 20


@contextmanager
def threads_that(repeat, count):
    def loop():
        while not stop:
            repeat()

    stop = []
    threads = [in_thread(loop) for _ in range(count)]
    try:
        yield
    finally:
        stop.append(True)
        for thread in threads:
            thread.result(60)


def start_writer(write):
    spawn(lambda: [write() for _ in itertools.count()])


def test_a_lookup_that_commits_its_notes_lets_go_of_the_gil(region):
    """That commit may wait for a contender, which may be a thread that needs the GIL."""
    cache, seen = region.cache("c"), []
    cache.set_many({str(number): 0 for number in range(1000)})

    def look_up():
        sys.setswitchinterval(100)
        in_thread(lambda: [(seen.append(1), time.sleep(1e-5)) for _ in itertools.count()])
        before, end = len(seen), time.monotonic() + 30
        while len(seen) == before:
            assert time.monotonic() < end
            for number in range(1000):
                cache.get(str(number))

    assert reap(spawn(look_up)) == 0


def test_lookups_in_another_thread_do_not_starve_a_transaction(region):
    cache, runs = region.cache("c", 4 << 20), []
    keys, unused = [str(number) for number in range(100)], [f"u{n}" for n in range(2000)]
    cache.set_many(dict.fromkeys(keys + unused, 0))
    others = itertools.cycle(unused)
    start_writer(lambda: cache.incr("0"))

    def body():
        runs.append(cache["0"])
        assert len(runs) < MANY_RUNS
        # With so many uses, the other thread's notes are due.
        reader = in_thread(lambda: [cache.get(next(others)) for _ in range(65)])
        time.sleep(0.002)
        cache["sum"] = sum(map(cache.get, keys))
        return reader

    until(lambda: cache["0"])
    region.run(body).result(60)
    assert cache["sum"] == runs[-1]


def test_a_transaction_gets_through_among_threads_that_compute(region):
    numbers, runs = region.map("m", keys=int, values=int), []
    numbers.update(dict.fromkeys(range(200), 0))
    start_writer(lambda: numbers.add(0))
    until(lambda: numbers[0])

    def body():
        runs.append(numbers[0])
        assert len(runs) < MANY_RUNS
        for key in range(200):
            numbers[key]
            # Each time, the GIL comes back only after more than a lease.
            if key % 100 == 0:
                time.sleep(0.03)
        numbers[-1] = runs[-1]

    with threads_that(lambda: sum(range(100)), 4):
        region.run(body)
    assert len(runs) > 1 and numbers[-1] == runs[-1]


def test_a_timeout_ends_a_transaction_that_keeps_losing(region):
    numbers, runs = region.map("m", values=int), []

    def body():
        runs.append(numbers.get("n"))
        assert len(runs) < 200
        in_thread(lambda: numbers.add("n")).result()
        numbers["done"] = 1

    start = time.monotonic()
    with pytest.raises(TimeoutError, match="conflicts"):
        region.run(body, timeout=0.2)
    assert time.monotonic() - start >= 0.2 and "done" not in numbers


def test_threads_share_containers_and_a_close(shared):
    counts, jobs, cache = shared.map("m", values=int), shared.queue("q"), shared.cache("c")
    rounds = 50 if IS_EMULATED else 2000

    def work():
        for _ in range(rounds):
            shared.run(lambda: counts.update(n=counts.get("n", 0) + 1))
            jobs.put(b"")
            jobs.get()
            cache.incr("n")

    for thread in [in_thread(work) for _ in range(4)]:
        thread.result(200)
    assert counts["n"] == cache["n"] == 4 * rounds and jobs.empty()

    def close_under_readers():
        for _ in range(3 if IS_EMULATED else 100):
            region = txmem.open(None)
            other, started = region.map("m"), threading.Barrier(4)
            readers = [in_thread(lambda: [started.wait(), *iter(lambda: other.get("k"), 0)])
                       for _ in range(3)]
            started.wait()
            region.close()
            assert all("closed" in str(reader.exception(60)) for reader in readers)

    assert reap(spawn(close_under_readers)) == 0
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        assert run_script("import sys, txmem; print(sys._is_gil_enabled())") == "False\n"


def test_each_interpreter_has_its_own_transactions_and_exceptions(shared, name):
    """Each of two waits in its transaction for the other, and the first then ends."""
    assert run_script('''
        import os, sys, threading, txmem
        if sys.version_info >= (3, 13):
            import _interpreters as interpreters
        else:
            import _xxsubinterpreters as interpreters

        BODY = """if True:
            import os, txmem
            region = txmem.open({name!r})
            counts = region.map("m", values=int)

            def body():
                counts.add({key!r})
                os.write({tell}, b".")
                os.read({hear}, 1)
                counts.add({key!r})
                1 / 0

            try:
                region.run(body)
            except ZeroDivisionError:
                os.write(1, b"undone ")
        """
        CATCH = """if True:
            try:
                counts["k" * 5000] = 1
            except txmem.TooLarge:
                os.write(1, b"caught ")
        """
        one, two, ended = os.pipe(), os.pipe(), threading.Event()

        def live(key, tell, hear):
            own = interpreters.create()
            code = BODY.format(name=sys.argv[1], key=key, tell=tell[1], hear=hear[0])
            assert not interpreters.run_string(own, code)
            if key == "b":
                ended.wait()
                assert not interpreters.run_string(own, CATCH)
            interpreters.destroy(own)
            ended.set()

        threads = [threading.Thread(target=live, args=each)
                   for each in [("a", one, two), ("b", two, one)]]
        [thread.start() for thread in threads]
        [thread.join() for thread in threads]
        counts = txmem.open(sys.argv[1]).map("m", values=int)
        exec(CATCH)
    ''', name) == "undone undone caught caught "
    assert shared.map("m", values=int) == {}


def test_daemon_threads_let_the_interpreter_exit():
    for _ in range(1 if IS_EMULATED else 5):
        run_script('''
            import pickle, threading, txmem
            region = txmem.open(None)
            cache, jobs = region.cache("c", serializer=pickle), region.queue("q", items=pickle)
            users, started = region.map("m", values=pickle), threading.Barrier(7)

            def repeat(call):
                started.wait()
                while True:
                    call()

            for call in [lambda: cache.set("\\\\udcff", [bytes(999)]), lambda: users.update(k=[]),
                         lambda: region.run(lambda: region.run(lambda: cache.incr("n"))),
                         lambda: (jobs.put([]), jobs.get()), region.queue("empty").get,
                         lambda: cache.set_many({"a": [], "b": []})]:
                threading.Thread(target=repeat, args=[call], daemon=True).start()
            started.wait()
            while cache.get("n", 0) < 20:
                pass
        ''', PYTHONMALLOC="debug")
