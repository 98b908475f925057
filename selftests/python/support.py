# SPDX-License-Identifier: GPL-2.0
"""Processes and threads for the tests."""

import ctypes
import json
import os
import select
import signal
import subprocess
import sys
import textwrap
import threading
import time
import traceback
from concurrent.futures import Future
from contextlib import suppress

# Only a guest has the module, and guests are emulated.
ENGINE = os.environ.get("TXMEM_ENGINE", "module")
IS_EMULATED = ENGINE == "module"
NOBODY = 65534
PIDFD_OPEN = 434

libc = ctypes.CDLL(None)
children = set()


def path_of(name, engine=ENGINE):
    return f"/dev/txmem/{name}" if engine == "module" else f"/dev/shm/txmem.{name}"


def spawn(function):
    """Runs it in a child, which exits with 0 unless it raises."""
    pid = os.fork()
    if pid:
        children.add(pid)
        return pid
    children.clear()
    try:
        function()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def reap(pid):
    """Kills one that takes a minute, so that the case fails and the others run."""
    # conda-forge builds Python without os.pidfd_open().
    fd = libc.syscall(PIDFD_OPEN, pid, 0)
    if not select.select([fd], [], [], 60)[0]:
        os.kill(pid, signal.SIGKILL)
    os.close(fd)
    children.discard(pid)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def kill(pid):
    os.kill(pid, signal.SIGKILL)
    reap(pid)


def kill_children():
    for pid in list(children):
        kill(pid)


def hang():
    while True:
        time.sleep(60)


def in_thread(function):
    future = Future()

    def run():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def run_script(source, *arguments, **environment):
    """In a fresh interpreter, which must succeed and say nothing on stderr. Gives its output."""
    run = subprocess.run([sys.executable, "-B", "-c", textwrap.dedent(source), *arguments],
                         capture_output=True, text=True, timeout=200,
                         env={**os.environ, **environment})
    assert (run.returncode, run.stderr) == (0, ""), f"{run.returncode}: {run.stderr}"
    return run.stdout


def throw(error):
    raise error


def open_fds():
    return len(os.listdir("/proc/self/fd"))


def state_of(pid):
    """S for asleep, Z for ended."""
    with open(f"/proc/{pid}/stat") as stat:
        return stat.read().rpartition(")")[2].split()[0]


def let_threads_settle():
    """Waits until each thread that runs no Python is asleep or gone.

    One that starts or ends takes the locks of ASan's allocator, and fork() would copy them held.
    """
    ours = {threading.get_native_id(), *(thread.native_id for thread in threading.enumerate())}
    for thread in set(map(int, os.listdir("/proc/self/task"))) - ours:
        with suppress(FileNotFoundError, ProcessLookupError):
            while state_of(f"self/task/{thread}") != "S":
                time.sleep(0.001)


def until(condition):
    """Gives up at once if a child has failed."""
    deadline = time.monotonic() + 60
    while not condition():
        for pid in list(children):
            ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            assert not ended or not ended.si_status
        assert time.monotonic() < deadline
        time.sleep(0.005)


def command(*arguments):
    return json.loads(subprocess.check_output(["txmem", "--json", *arguments]))


def offset_of(name, root):
    return next(row["offset"] for row in command("list", name) if row["name"] == root)


def watchers(name):
    return command("stat", name)["watchers"]


def until_watchers(name, count):
    until(lambda: watchers(name) == count)
