# SPDX-License-Identifier: MIT
"""Computing a value that a cache lacks once, however many processes miss it together.

The one that computes holds a lock, and gives it up in the commit that stores the value. The
others wait without a place in line, so that commit lets them all go on.

A computation may need another. One that has to wait for that says so with further locks, whose
names are edges: "this is waiting for that". If those close a circle, it computes without waiting.
"""

import os
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

from . import _txmem
from ._cache import Cache
from ._errors import NotHeld
from ._holds import owner
from ._keys import digest
from ._lock import Lock, names_of_locks
from ._region import Region, outside
from ._txmem import LOCK_RELEASE, LOCK_TRY
from ._waiting import Wait, has_finished

MISSING: Any = object()

_EDGE = "memo-wait"
# Keys that share a lock only wait for each other. A longer name would be more for waiters to watch.
_LOCK_DIGITS = 16

# The locks of the computations that the caller is part of. A task inherits its creator's.
_chain: "ContextVar[dict[str, Region]]" = ContextVar("txmem.memoize", default={})


def lock_for(cache: Cache, key: str | bytes, limit: float | None = None) -> Lock:
    return Lock(cache.region, "memo:" + digest((cache.name, key))[:_LOCK_DIGITS], ttl=limit)


def _leads_back(start: str, regions: set[Region], chain: dict[str, Region]) -> bool:
    edges: dict[str, set[str]] = {}
    for region in regions:
        for name in names_of_locks(region):
            parts = name.split(" ")
            # An edge of the dead is forgotten, and that of the living cannot be.
            if parts[0] == _EDGE and len(parts) == 4 and \
                    Lock(region, name)._call(_txmem.LOCK_FORGET, 0) is None:
                edges.setdefault(parts[1], set()).add(parts[2])
    pending = [start]
    while pending and pending[-1] not in chain:
        pending += edges.pop(pending.pop(), ())
    return bool(pending)


class Flight:
    """One caller's way from a miss to a value.

    fetch() gives the value or MISSING, and store() takes it; both run in a transaction. With an
    old value, the caller gets that unless it is the one to compute.
    """

    def __init__(self, cache: Cache, key: str | bytes, fetch: Callable[[], Any],
                 store: Callable[[Any], object], limit: float | None, old: Any = MISSING) -> None:
        self._cache, self._key, self._fetch, self._store, self._old = cache, key, fetch, store, old
        self._region, self._lock = cache.region, lock_for(cache, key, limit)
        self._name, self._owner = str(self._lock.name), owner()
        self._value = MISSING
        self._may_hold = False
        self._edges: list[Lock] = []

    def _has_arrived(self) -> bool:
        """Looks apart from the transaction, which then has less to watch."""
        with outside():
            return self._key in self._cache

    def _claim(self) -> None:
        """A transaction that ends with a value, or with the lock."""
        self._value, self._may_hold = MISSING, False
        if self._lock.locked():
            if self._old is not MISSING:
                self._value = self._old
                return
            if not self._has_arrived():
                _txmem.retry()
        self._value = self._fetch()
        if self._value is MISSING:
            self._may_hold = True
            if self._lock._call(LOCK_TRY, self._owner) is None:
                _txmem.retry()

    def _would_wait_for_itself(self) -> bool:
        chain = {name: region for name, region in _chain.get().items() if not region.closed}
        if not chain:
            return False
        regions = {self._region, *(region for region in chain.values() if region._writable)}
        for region in regions:
            for name in chain:
                edge = Lock(region, f"{_EDGE} {name} {self._name} {os.urandom(8).hex()}")
                self._edges.append(edge)
                edge._call(LOCK_TRY, self._owner)
        return _leads_back(self._name, regions, chain)

    def _begin(self) -> Wait | None:
        """Without a wait, a value or the lock, the caller is to compute on its own."""
        if not self._region._writable or _txmem.in_transaction():
            self._value = self._old
            return None
        if self._name in _chain.get() or self._lock.held():
            return None
        attempt = partial(self._region._attempt, self._claim, (), {}, False)
        outcome = attempt(None, None)
        if has_finished(outcome):
            return None
        self._value, self._may_hold = self._old, False
        if self._old is not MISSING or self._would_wait_for_itself():
            return None
        return Wait(self._region, attempt, outcome, None, TimeoutError, self._name)

    def _release(self, lock: Lock) -> None:
        if not lock.region.closed:
            with suppress(NotHeld):
                lock._call(LOCK_RELEASE, self._owner)

    def _drop_edges(self) -> None:
        while self._edges:
            self._release(self._edges.pop())

    def _land(self) -> None:
        self._lock._call(LOCK_RELEASE, self._owner)
        self._store(self._value)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        self._drop_edges()
        token = _chain.set({**_chain.get(), self._name: self._region})
        try:
            yield
        finally:
            # The collector closes a coroutine in whatever context it runs in.
            with suppress(ValueError):
                _chain.reset(token)
        if self._may_hold:
            # One that has lost the lock may have an older value than its successor.
            with suppress(NotHeld):
                self._region.run(self._land)
            self._may_hold = False
        elif self._region._writable and _txmem.in_transaction():
            self._store(self._value)

    def _end(self) -> None:
        self._drop_edges()
        if self._may_hold:
            self._release(self._lock)

    def run(self, compute: Callable[[], Any]) -> Any:
        try:
            if wait := self._begin():
                wait.run()
            if self._value is MISSING:
                with self._computing():
                    self._value = compute()
            return self._value
        finally:
            self._end()

    async def run_async(self, compute: Callable[[], Awaitable[Any]]) -> Any:
        try:
            if wait := self._begin():
                await wait.run_async()
            if self._value is MISSING:
                with self._computing():
                    self._value = await compute()
            return self._value
        finally:
            self._end()
