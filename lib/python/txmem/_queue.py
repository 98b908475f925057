# SPDX-License-Identifier: MIT
"""The queue."""

from collections.abc import Callable
from queue import Empty, Full
from typing import Generic, TypeVar

from . import _codecs, _txmem
from ._runner import Runner

T = TypeVar("T")
R = TypeVar("R")


def _checked(timeout: float | None) -> float | None:
    if timeout is not None and not timeout >= 0:
        raise ValueError("'timeout' must be a non-negative number")
    return timeout


def _timeout_for(block: bool, timeout: float | None) -> float | None:
    """One that is not to block must not wait for a stopped writer either."""
    return timeout if block else None if _txmem.in_transaction() else 0


class Queue(Generic[T]):
    """A queue in a region, with the methods and exceptions of queue.Queue.

    Its note counts the items that get() has taken, less the calls of task_done().
    """

    def __init__(self, runner: Runner, raw: _txmem.Container, items: _codecs.Codec) -> None:
        self._runner = runner
        self._raw = raw
        self._items = items
        self.maxsize = raw._capacity()[0]

    def qsize(self) -> int:
        return self._raw._count()[0]

    def empty(self) -> bool:
        return not self.qsize()

    def full(self) -> bool:
        return 0 < self.maxsize <= self.qsize()

    def _putter(self, item: T, block: bool) -> Callable[[], None]:
        data = self._items.encode(item)

        def put() -> None:
            if self._raw._push(data, block) is None:
                raise Full

        return put

    def _take(self, block: bool = True) -> T:
        found = self._raw._pop(block)
        if found is None:
            raise Empty
        self._raw._note(1)
        # In the transaction, so that an item which cannot be decoded stays.
        item: T = self._items.decode(found[2])
        return item

    def _run(self, call: Callable[[], R], label: str, timeout: float | None,
             late: type[Exception]) -> R:
        try:
            return self._runner.run(call, label, _checked(timeout))
        except TimeoutError:
            raise late from None

    async def _run_async(self, call: Callable[[], R], label: str, timeout: float | None,
                         late: type[Exception]) -> R:
        try:
            return await self._runner.run_async(call, label, _checked(timeout))
        except TimeoutError:
            raise late from None

    def put(self, item: T, block: bool = True, timeout: float | None = None) -> None:
        self._run(self._putter(item, block), "put", _timeout_for(block, timeout), Full)

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        return self._run(lambda: self._take(block), "get", _timeout_for(block, timeout), Empty)

    def put_nowait(self, item: T) -> None:
        self.put(item, block=False)

    def get_nowait(self) -> T:
        return self.get(block=False)

    async def put_async(self, item: T, timeout: float | None = None) -> None:
        await self._run_async(self._putter(item, True), "put", timeout, Full)

    async def get_async(self, timeout: float | None = None) -> T:
        """If this is cancelled, it has taken no item."""
        return await self._run_async(self._take, "get", timeout, Empty)

    def _unfinished(self) -> int:
        return (self._raw._note(0)[0] + self.qsize() + (1 << 63)) % (1 << 64) - (1 << 63)

    def _finish_task(self) -> None:
        if self._unfinished() <= 0:
            raise ValueError("task_done() called too many times")
        self._raw._note(-1)

    def _need_all_finished(self) -> None:
        if self._unfinished() > 0:
            _txmem.retry()

    def task_done(self) -> None:
        self._runner.run(self._finish_task, "task_done")

    def join(self) -> None:
        self._runner.run(self._need_all_finished, "join")

    async def join_async(self) -> None:
        await self._runner.run_async(self._need_all_finished, "join")
