# SPDX-License-Identifier: MIT
"""What locks and jobs share: who has a hold, and why one has ended."""

import os
from sys import modules
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from . import _txmem

CAUSES = {0: None, _txmem.HOLD_DIED: "died", _txmem.HOLD_EXPIRED: "expired",
          _txmem.HOLD_BROKEN: "revoked", _txmem.JOBS_FAILED: "failed",
          _txmem.JOBS_REFUSED: "refused"}

# An id() would pass a hold on to the next object at that address.
_numbers: "WeakKeyDictionary[Any, int]" = WeakKeyDictionary()


class Holder(NamedTuple):
    """The pid is that in its own namespace. Times are as from time.time()."""

    pid: int
    since: float
    until: float | None
    lapse: str | None


def holder_from(pid: int, since_ms: int, until_ms: int, lapse: int) -> Holder:
    return Holder(pid, since_ms / 1000, until_ms / 1000 or None, CAUSES[lapse])


def owner() -> int:
    """The number of the running task or greenlet, or 0 for the thread."""
    runner = None
    # Either may be half imported, by another thread.
    if "asyncio" in modules and hasattr(asyncio := modules["asyncio"], "current_task"):
        if loop := asyncio._get_running_loop():
            runner = asyncio.current_task(loop)
    if runner is None:
        if "greenlet" not in modules or not hasattr(modules["greenlet"], "getcurrent"):
            return 0
        runner = modules["greenlet"].getcurrent()
        if runner.parent is None:
            return 0
    # Random, since interpreters must not agree.
    return _numbers.get(runner) or _numbers.setdefault(
        runner, int.from_bytes(os.urandom(8), "little") | 1)
