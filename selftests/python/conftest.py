# SPDX-License-Identifier: GPL-2.0
"""The fixtures, and TAP for the kselftest runner."""

import faulthandler
import itertools
import os
import subprocess

import pytest

import txmem
from support import ENGINE, kill_children, let_threads_settle, libc, path_of

CASE_SECONDS = 240

# python_test.sh leaves the real output here, since pytest captures its own.
tap = os.fdopen(3, "w", buffering=1)
numbers = itertools.count(1)
reports = []


def explain(report):
    # The runner's summary has only the first lines.
    crash = getattr(report.longrepr, "reprcrash", "")
    text = f"{crash}\n{report.capstdout}{report.capstderr}{report.longreprtext}"
    for line in text.splitlines():
        print("#", line, file=tap)


def pytest_collectreport(report):
    if not report.passed:
        explain(report)


def pytest_configure(config):
    config.addinivalue_line("markers", "engine(name): the case is about this engine alone")
    # Each case begins by starting a thread, which is faulthandler's timer.
    if hasattr(libc, "__asan_init"):
        os.register_at_fork(before=let_threads_settle)


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items
                if all(mark.args == (ENGINE,) for mark in item.iter_markers("engine"))]


def pytest_collection_finish(session):
    print(f"TAP version 13\n1..{len(session.items)}", file=tap)


def pytest_runtest_logstart(nodeid):
    print("#  RUN ", nodeid, file=tap)
    faulthandler.dump_traceback_later(CASE_SECONDS, exit=True, file=tap)


def pytest_runtest_logreport(report):
    reports.append(report)


def pytest_runtest_logfinish(nodeid):
    kill_children()
    # A skip is a failure too.
    bad = [report for report in reports if not report.passed]
    for report in bad:
        explain(report)
    reports.clear()
    print("not ok" if bad else "ok", next(numbers), nodeid.split("::")[-1], file=tap)


@pytest.fixture
def region():
    with txmem.open(None, size=8 << 20) as region:
        yield region


@pytest.fixture
def name():
    """For a region, which is removed afterwards."""
    name = f"test-{os.getpid()}"
    yield name
    for path in path_of(name, "module"), path_of(name, "embedded"):
        if os.path.exists(path):
            os.unlink(path)


@pytest.fixture
def shared(name):
    with txmem.open(name, create=True) as region:
        yield region


@pytest.fixture
def small_shm():
    """/dev/shm as Docker has it. The tests have a mount namespace of their own."""
    subprocess.check_call(["mount", "-t", "tmpfs", "-o", "size=64m", "small", "/dev/shm"])
    yield
    subprocess.check_call(["umount", "-l", "/dev/shm"])


@pytest.fixture
def one_lane():
    """On one CPU all allocations use one arena, so a new container takes a dropped one's place."""
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cpus)})
    yield
    os.sched_setaffinity(0, cpus)
