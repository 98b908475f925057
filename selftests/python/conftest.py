# SPDX-License-Identifier: GPL-2.0
"""The fixtures, and TAP for the kselftest runner."""

import faulthandler
import itertools
import os

import pytest

import txmem
from support import kill_children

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
    if os.path.exists(f"/dev/txmem/{name}"):
        txmem.unlink(name)


@pytest.fixture
def one_lane():
    """On one CPU all allocations use one arena, so a new container takes a dropped one's place."""
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {0})
    yield
    os.sched_setaffinity(0, cpus)
