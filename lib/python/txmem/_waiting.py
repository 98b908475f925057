# SPDX-License-Identifier: MIT
"""Sleeping until a transaction should run again, in a thread or in a task.

A sleeper's waiter has a file descriptor of its own while there are few. Beyond that:

- those who want the same of one container stand in a line, in which only the front has waiters;
- the others share one descriptor, which one of them, the porter, polls for all.

Those who poll also look each second whether the region is closed. One that leaves wakes its
successor, so the rest need a timer only if their transaction has set one. This is all that sleeps,
and it looks select, threading and time up at each use, so that gevent and eventlet can patch them.
"""

import _thread
import os
import select
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from math import inf
from types import BuiltinFunctionType
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from . import _txmem
from ._errors import is_interruption
from ._txmem import STALLS, WAITS

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop, Future

_NAP_SECONDS = 1.0
_STALL_NAP_SECONDS = _txmem.STALL_NAP_MS / 1000
_LONGEST_SLEEP = 86400.0

# The descriptors to poll, and the seconds.
_Sleep = tuple[list[int], float]


def has_finished(outcome: object) -> bool:
    return outcome is not WAITS and outcome is not STALLS


class _Sleeper:
    def __init__(self, line: Hashable) -> None:
        self.line = line
        self.waiter: _txmem.Waiter | None = None
        self.is_due = True
        self.error: Exception | None = None

    def wake(self) -> None:
        self.is_due = True

    def time_left(self) -> float:
        """Until its transaction is to run again, though nothing has changed."""
        return self.waiter.time_left() if self.waiter else inf


class _Thread(_Sleeper):
    def __init__(self, line: Hashable) -> None:
        super().__init__(line)
        self._bell = threading.Lock()
        self._bell.acquire()

    def can_be_woken(self) -> bool:
        """A green thread must not block on a real lock."""
        polls_for_real = isinstance(getattr(select, "poll", None), BuiltinFunctionType)
        return polls_for_real or type(self._bell).__module__ != "_thread"

    def wake(self) -> None:
        super().wake()
        if self._bell.locked():
            self._bell.release()

    def sleep(self, fds: list[int], seconds: float) -> list[int]:
        """Returns those that are readable."""
        if not fds:
            if self.can_be_woken():
                self._bell.acquire(timeout=seconds)
            else:
                time.sleep(seconds)
            return []
        # eventlet takes it away, and its select() has no limit on the numbers.
        if not hasattr(select, "poll"):
            return select.select(fds, [], [], seconds)[0]
        poller = select.poll()
        for fd in fds:
            poller.register(fd, select.POLLIN)
        return [fd for fd, _ in poller.poll(seconds * 1000)]


class _Task(_Sleeper):
    def __init__(self, line: Hashable, loop: "AbstractEventLoop") -> None:
        super().__init__(line)
        self._loop = loop
        self._bell: Future[list[int]] | None = None

    def _ring(self, *readable: int) -> None:
        if self._bell and not self._bell.done() and not self._loop.is_closed():
            self._bell.set_result([*readable])

    def wake(self) -> None:
        super().wake()
        self._ring()

    async def sleep(self, fds: list[int], seconds: float) -> list[int]:
        self._bell = self._loop.create_future()
        timer = self._loop.call_later(seconds, self._ring)
        try:
            for fd in fds:
                self._loop.add_reader(fd, self._ring, fd)
            return await self._bell
        finally:
            timer.cancel()
            for fd in fds:
                self._loop.remove_reader(fd)


class _Line:
    def __init__(self) -> None:
        self.front: set[_Sleeper] = set()
        self.behind: OrderedDict[_Sleeper, None] = OrderedDict()


class _Crowd:
    """The sleepers on one Region object: those in threads, or those of one event loop."""

    def __init__(self, region: _txmem.Handle, loop: "AbstractEventLoop | None") -> None:
        self._region, self._loop = region, loop
        # Threads come in smaller numbers, and are slower to wake each other.
        self._most_in_front, self._most_owners = (4, 6) if loop else (32, 32)
        # Nothing sleeps under it. A finalizer or a signal's handler may come back for it.
        self._lock = _thread.RLock()  # type: ignore[attr-defined]
        self._lines: dict[Hashable, _Line] = {}
        self._owners: set[_Sleeper] = set()
        self._sharers: dict[int, _Sleeper] = {}
        self._leader: _txmem.Waiter | None = None
        self._porter: _Sleeper | None = None
        self._will_collect = False
        self.next_try = 0.0

    def note_stall(self) -> None:
        """An attempt behind a stopped writer blocks, so one tries for all."""
        self.next_try = time.monotonic() + _STALL_NAP_SECONDS

    def enter(self, sleeper: _Sleeper) -> None:
        if sleeper.line is None:
            return
        with self._lock:
            line = self._lines.get(sleeper.line) or self._lines.setdefault(sleeper.line, _Line())
            if line.behind or len(line.front) >= self._most_in_front:
                sleeper.is_due = False
                line.behind[sleeper] = None
            else:
                line.front.add(sleeper)

    def _leave_line(self, sleeper: _Sleeper) -> None:
        if not (line := self._lines.get(sleeper.line)):
            return
        line.front.discard(sleeper)
        line.behind.pop(sleeper, None)
        # Any sooner, the next would overtake the front.
        if not line.front and line.behind:
            line.front.add(successor := line.behind.popitem(last=False)[0])
            successor.wake()
        elif not line.front:
            del self._lines[sleeper.line]

    def equip(self, sleeper: _Sleeper) -> _txmem.Waiter:
        with self._lock:
            if sleeper is self._porter and sleeper not in self._owners:
                self._disarm(sleeper)
            if sleeper.waiter:
                return sleeper.waiter
            if len(self._owners) >= self._most_owners and not self._leader:
                self._leader, self._porter = self._region._waiter(), sleeper
            if self._leader and sleeper is not self._porter:
                sleeper.waiter = self._leader.share(id(sleeper))
                self._sharers[id(sleeper)] = sleeper
            else:
                sleeper.waiter = self._region._waiter()
                self._owners.add(sleeper)
            return sleeper.waiter

    def _disarm(self, sleeper: _Sleeper) -> None:
        self._owners.discard(sleeper)
        self._sharers.pop(id(sleeper), None)
        if sleeper.waiter:
            sleeper.waiter.close()
        sleeper.waiter = None

    def wake_by_time(self, sleeper: _Sleeper) -> None:
        """One that shares a descriptor is still armed, and needs a new waiter."""
        with self._lock:
            if sleeper not in self._owners:
                self._disarm(sleeper)
            sleeper.is_due = True

    def leave(self, sleeper: _Sleeper, is_armed: bool) -> None:
        with self._lock:
            if not is_armed and sleeper.waiter and sleeper in self._owners:
                sleeper.waiter.retire()
            self._disarm(sleeper)
            self._leave_line(sleeper)
            if sleeper is not self._porter:
                return
            # The newest is likely to stay longest.
            self._porter = next(reversed(self._sharers.values()), None)
            if self._porter:
                self._porter.wake()
            elif self._leader:
                self._leader.close()
                self._leader = None

    def fds_of(self, sleeper: _Sleeper) -> list[int]:
        """Its own comes first."""
        if not sleeper.waiter or sleeper not in self._owners:
            return []
        shared = [self._leader.fileno()] if self._leader and sleeper is self._porter else []
        return [sleeper.waiter.fileno(), *shared]

    def has_armed(self, sleeper: _Sleeper) -> None:
        """Collecting takes a look at all sharers, so a loop's tasks do it together."""
        if sleeper in self._owners or self._will_collect:
            return
        if self._loop:
            self._will_collect = True
            self._loop.call_soon(self.collect)
        else:
            self.collect()

    def collect(self) -> None:
        self._will_collect = False
        with self._lock:
            due, failure = [], None
            try:
                due = self._leader.collect() if self._leader else []
            except OSError as error:
                if is_interruption(error):
                    raise
                due, failure = [*self._sharers], error
            for sleeper in filter(None, map(self._sharers.get, due)):
                sleeper.error = failure
                sleeper.wake()


# By process, Region object and loop. A crowd has the last two, and its sleepers have it.
_crowds: "WeakValueDictionary[tuple[int, int, int], _Crowd]" = WeakValueDictionary()


def _crowd_for(region: _txmem.Handle, loop: "AbstractEventLoop | None" = None) -> _Crowd:
    key = os.getpid(), id(region), id(loop)
    return _crowds.get(key) or _crowds.setdefault(key, _Crowd(region, loop))


class Wait:
    """Sees a transaction through whose first attempt has had this outcome.

    attempt(waiter, timeout) makes another. Those with the same line wait for the same.
    """

    def __init__(self, region: _txmem.Handle,
                 attempt: Callable[[_txmem.Waiter, float | None], Any], outcome: object,
                 timeout: float | None, late: Callable[[], Exception],
                 line: Hashable = None) -> None:
        self._region, self._attempt, self._outcome = region, attempt, outcome
        self._deadline = inf if timeout is None else time.monotonic() + timeout
        self._late, self._line = late, line

    def _time_left(self) -> float:
        if self._region.closed:
            raise ValueError("the region is closed")
        left = self._deadline - time.monotonic()
        if not left > 0:
            raise self._late()
        return left

    def _try_again(self, crowd: _Crowd, sleeper: _Sleeper) -> None:
        if sleeper.error:
            raise sleeper.error
        sleeper.is_due = False
        left = self._deadline - time.monotonic()
        self._outcome = self._attempt(crowd.equip(sleeper), None if left == inf else left)
        if self._outcome is WAITS:
            crowd.has_armed(sleeper)
        elif self._outcome is STALLS:
            crowd.note_stall()
            sleeper.is_due = True

    def _advance(self, crowd: _Crowd, sleeper: _Sleeper, readable: list[int]) -> _Sleep | None:
        """Goes on up to its next sleep, or to its end."""
        for fd in readable:
            if fd == crowd.fds_of(sleeper)[0]:
                sleeper.is_due = True
            else:
                crowd.collect()
        if not sleeper.is_due and not sleeper.time_left():
            crowd.wake_by_time(sleeper)
        while not has_finished(self._outcome):
            if self._outcome is STALLS:
                left = self._time_left()
                if (pause := crowd.next_try - time.monotonic()) > 0:
                    return [], min(left, pause)
            if not sleeper.is_due:
                fds = crowd.fds_of(sleeper)
                return fds, min(self._time_left(), sleeper.time_left(),
                                _NAP_SECONDS if fds else _LONGEST_SLEEP)
            self._try_again(crowd, sleeper)
        return None

    def _begin(self, crowd: _Crowd, sleeper: _Sleeper) -> _Sleep | None:
        self._time_left()
        crowd.enter(sleeper)
        if self._outcome is STALLS:
            crowd.note_stall()
        return self._advance(crowd, sleeper, [])

    def run(self) -> Any:
        sleeper = _Thread(self._line)
        crowd = _crowd_for(self._region) if sleeper.can_be_woken() else _Crowd(self._region, None)
        try:
            sleep = self._begin(crowd, sleeper)
            while sleep:
                sleep = self._advance(crowd, sleeper, sleeper.sleep(*sleep))
        finally:
            crowd.leave(sleeper, not has_finished(self._outcome))
        return self._outcome

    async def run_async(self) -> Any:
        # Importing it takes longer than all the rest, and a caller has done so.
        import asyncio

        loop = asyncio.get_running_loop()
        crowd, sleeper = _crowd_for(self._region, loop), _Task(self._line, loop)
        try:
            sleep = self._begin(crowd, sleeper)
            while sleep:
                sleep = self._advance(crowd, sleeper, await sleeper.sleep(*sleep))
        finally:
            crowd.leave(sleeper, not has_finished(self._outcome))
        return self._outcome
