# SPDX-License-Identifier: MIT
"""Running a transaction, and sleeping when it has to wait."""

import select
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from . import _txmem
from ._txmem import STALLS, WAITS

T = TypeVar("T")

# A sleeper looks this often whether its region is closed, or a signal came just before it slept.
_NAP_SECONDS = 1.0
_STALL_NAP_SECONDS = _txmem.STALL_NAP_MS / 1000
_MAX_IDLE_WAITERS = 8


class Runner:
    """It has no lock, which a fork could leave held."""

    def __init__(self, handle: _txmem.Handle) -> None:
        self.handle = handle
        self._idle: list[_txmem.Waiter] = []
        self._next_try = 0.0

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
    def _waiting(self, timeout: float | None) -> Iterator[tuple[_txmem.Waiter, float]]:
        """Gives a waiter and the deadline."""
        deadline = float("inf") if timeout is None else time.monotonic() + timeout
        self._next_nap(deadline)
        waiter = self._take_waiter()
        try:
            yield waiter, deadline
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

    def _sleep(self, waiter: _txmem.Waiter, deadline: float) -> None:
        poller = select.poll()
        poller.register(waiter, select.POLLIN)
        while not poller.poll(self._next_nap(deadline) * 1000):
            pass

    async def _sleep_async(self, waiter: _txmem.Waiter, deadline: float) -> None:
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

    async def _sit_out_stall(self, deadline: float) -> None:
        """An attempt behind a stopped writer blocks the loop, so one task tries for all."""
        import asyncio

        self._next_try = time.monotonic() + _STALL_NAP_SECONDS
        while (left := self._next_try - time.monotonic()) > 0:
            await asyncio.sleep(min(left, self._next_nap(deadline)))
        self._next_nap(deadline)

    def run(self, call: Callable[[], T], label: str, timeout: float | None = None,
            read_only: bool = False) -> T:
        result = self.handle.run(call, label, timeout, read_only)
        if result is WAITS or result is STALLS:
            with self._waiting(timeout) as (waiter, deadline):
                while True:
                    result = self.handle.run(call, label, timeout, read_only, waiter)
                    if result is WAITS:
                        self._sleep(waiter, deadline)
                    elif result is STALLS:
                        time.sleep(min(_STALL_NAP_SECONDS, self._next_nap(deadline)))
                    else:
                        break
        return result

    async def run_async(self, call: Callable[[], T], label: str, timeout: float | None = None,
                        read_only: bool = False) -> T:
        result = self.handle.run(call, label, timeout, read_only)
        if result is WAITS or result is STALLS:
            with self._waiting(timeout) as (waiter, deadline):
                while True:
                    if result is STALLS:
                        await self._sit_out_stall(deadline)
                    result = self.handle.run(call, label, timeout, read_only, waiter)
                    if result is WAITS:
                        await self._sleep_async(waiter, deadline)
                    elif result is not STALLS:
                        break
        return result
