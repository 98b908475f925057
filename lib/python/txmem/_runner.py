# SPDX-License-Identifier: MIT
"""Running a transaction, and sleeping when it has to wait."""

import select
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from . import _txmem

T = TypeVar("T")

# A sleeper looks this often whether its region is closed, or a signal came just before it slept.
_NAP_SECONDS = 1.0
_MAX_IDLE_WAITERS = 8


def _deadline(timeout: float | None) -> float:
    return float("inf") if timeout is None else time.monotonic() + timeout


class Runner:
    """It has no lock, which a fork could leave held."""

    def __init__(self, handle: _txmem.Handle) -> None:
        self.handle = handle
        self._idle: list[_txmem.Waiter] = []

    def close(self) -> None:
        self.handle.close()
        self._idle.clear()

    def _take_waiter(self) -> _txmem.Waiter:
        try:
            # Those of a parent are of no use.
            while (waiter := self._idle.pop()).fileno() < 0:
                pass
            return waiter
        except IndexError:
            return _txmem.Waiter(self.handle)

    @contextmanager
    def _waiter(self) -> Iterator[_txmem.Waiter]:
        waiter = self._take_waiter()
        try:
            yield waiter
        except BaseException:
            # It may be armed, and have a turn that others are waiting for.
            waiter.close()
            raise
        if len(self._idle) < _MAX_IDLE_WAITERS and not self.handle.is_closed():
            self._idle.append(waiter)

    def _next_nap(self, deadline: float) -> float:
        if self.handle.is_closed():
            raise ValueError("the region is closed")
        left = deadline - time.monotonic()
        if not left > 0:
            raise TimeoutError("the transaction was still waiting at its timeout")
        return min(left, _NAP_SECONDS)

    def run(self, call: Callable[[], T], label: str, timeout: float | None = None,
            read_only: bool = False) -> T:
        if timeout is not None and _txmem.in_transaction():
            raise ValueError("only the outermost transaction can have a timeout")
        try:
            return self.handle.run(call, label, read_only)
        except _txmem.WouldWait:
            deadline = _deadline(timeout)
        self._next_nap(deadline)
        with self._waiter() as waiter:
            poller = select.poll()
            poller.register(waiter, select.POLLIN)
            while True:
                try:
                    return self.handle.run(call, label, read_only, waiter)
                except _txmem.WouldWait:
                    pass
                while not poller.poll(self._next_nap(deadline) * 1000):
                    pass

    async def _until_readable(self, waiter: _txmem.Waiter, deadline: float) -> None:
        # Importing it takes longer than all the rest, and a caller has done so.
        import asyncio

        loop = asyncio.get_running_loop()
        woken = loop.create_future()

        def wake() -> None:
            if not woken.done():
                woken.set_result(None)

        loop.add_reader(waiter.fileno(), wake)
        try:
            while not woken.done():
                await asyncio.wait([woken], timeout=self._next_nap(deadline))
        finally:
            loop.remove_reader(waiter.fileno())

    async def run_async(self, call: Callable[[], T], label: str, timeout: float | None = None,
                        read_only: bool = False) -> T:
        try:
            return self.handle.run(call, label, read_only)
        except _txmem.WouldWait:
            deadline = _deadline(timeout)
        with self._waiter() as waiter:
            while True:
                try:
                    return self.handle.run(call, label, read_only, waiter)
                except _txmem.WouldWait:
                    pass
                await self._until_readable(waiter, deadline)
