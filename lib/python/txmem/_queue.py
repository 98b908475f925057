# SPDX-License-Identifier: MIT
"""The queue. The extension's class has its calls up to where they would sleep."""

from functools import partial
from typing import Any, Generic, TypeVar

from . import _txmem
from ._container import Container
from ._errors import Empty, Full
from ._waiting import Wait, has_finished

T = TypeVar("T")


class Queue(_txmem.Queue[T], Container, Generic[T]):
    """A queue in a region, with the methods and exceptions of queue.Queue."""

    _TYPE = _txmem.TYPE_QUEUE
    maxsize: int

    def empty(self) -> bool:
        return not self.qsize()

    def full(self) -> bool:
        return 0 < self.maxsize <= self.qsize()

    def _wait_for(self, call: str, outcome: object, timeout: float | None,
                  data: bytes | None) -> Wait:
        return Wait(self.region, partial(self._attempt, call, data), outcome, timeout,
                    Full if call == "put" else Empty, (self.name, call))

    def _wait(self, call: str, outcome: object, timeout: float | None, data: bytes | None) -> Any:
        return self._wait_for(call, outcome, timeout, data).run()

    async def _call_async(self, call: str, timeout: float | None, data: bytes | None = None) -> Any:
        if timeout is not None and not timeout >= 0:
            raise ValueError("'timeout' must be a non-negative number")
        outcome = self._attempt(call, data, None, timeout)
        if has_finished(outcome):
            return outcome
        return await self._wait_for(call, outcome, timeout, data).run_async()

    async def put_async(self, item: T, timeout: float | None = None) -> None:
        await self._call_async("put", timeout, self._encode(item))

    async def get_async(self, timeout: float | None = None) -> T:
        """If this is cancelled, it has taken no item."""
        item: T = await self._call_async("get", timeout)
        return item

    async def join_async(self) -> None:
        await self._call_async("join", None)

    def __repr__(self) -> str:
        return f"<txmem.Queue {self.name!r}>"
