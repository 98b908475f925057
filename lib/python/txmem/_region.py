# SPDX-License-Identifier: MIT
"""Regions, and the transactions and containers that start from one."""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NamedTuple, ParamSpec, TypeVar, overload

from . import _txmem, _types
from ._blobs import Blobs
from ._cache import Cache
from ._errors import Dropped, IgnoredOption
from ._jobs import Jobs
from ._lock import Lock, LockInfo, names_of_locks
from ._maps import Map, Tree
from ._queue import Queue
from ._struct import Struct
from ._txmem import STALLS, WAITS
from ._types import Serializer
from ._waiting import Wait, has_finished

P = ParamSpec("P")
T = TypeVar("T")
M = TypeVar("M", Map[Any, Any], Tree[Any, Any])

_KINDS = {_txmem.TYPE_MAP: "map", _txmem.TYPE_TREE: "tree", _txmem.TYPE_QUEUE: "queue",
          _txmem.TYPE_CACHE: "cache", _txmem.TYPE_JOBS: "jobs", _txmem.TYPE_RANKED: "tree",
          _txmem.TYPE_BLOBS: "blobs"}
_MOST_ATTEMPTS = (1 << 32) - 1


class ContainerInfo(NamedTuple):
    """The kind is that of the method which opens it. The types are None if none is recorded."""

    kind: str
    keys: str | None
    values: str | None


class Usage(NamedTuple):
    """In bytes. The heap, which is used or free, is all of the size but the root."""

    size: int
    max_size: int
    used: int
    free: int


class RegionStats(NamedTuple):
    """Of all processes together. The last two are of the moment, and the rest count up."""

    commits: int
    aborts: int
    waits: int
    claims: int
    lapses: int
    wakeups: int
    watchers: int
    memory: int


class JournalInfo(NamedTuple):
    """All commits before the time synced are on disk. The error is that of the last sync."""

    path: str
    size: int
    synced: float
    error: OSError | None


@contextmanager
def outside() -> Iterator[None]:
    """The calls in this block, or in this function, are no part of a transaction that is running.

    It is for code that may run in the middle of one, such as a signal's handler.
    """
    token = _txmem.current.set(None)
    try:
        yield
    finally:
        _txmem.current.reset(token)


def at_least(name: str, value: int | None, least: int = 1) -> int:
    if value is not None and value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return value or 0


def _late() -> TimeoutError:
    return TimeoutError("the transaction was still waiting at its timeout")


# Those that nothing else refers to, but whose closing might free a lock.
_holding: list["Region"] = []


class Region(_txmem.Handle):
    """An open region; see txmem.open(). Threads and child processes can share it."""

    # What it was opened by, with an absolute path; and whether for writing.
    _name: str | None
    _writable: bool
    _has_locks = False
    # The journal's absolute path and the interval in ms, if it was opened with them.
    _journal_options: tuple[bytes, int] | None = None

    def _may_hold_a_lock(self) -> bool:
        # Up to Python 3.11, a context must not be changed from within the collector.
        with outside() if _txmem.running_region() else nullcontext(), suppress(OSError, TypeError):
            return not self.closed and any(
                holder.pid == os.getpid() and holder.lapse in (None, "expired")
                for info in self.locks().values() for holder in info.holders)
        return False

    def __del__(self, is_finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        """A lock stays held for as long as the program has not let go of it."""
        if self._has_locks and not is_finalizing():
            for region in [*_holding]:
                if not region._may_hold_a_lock():
                    with suppress(ValueError):
                        _holding.remove(region)
            if self._may_hold_a_lock():
                _holding.append(self)

    def __enter__(self) -> "Region":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        name = "without a name" if self._name is None else repr(self._name)
        return f"<txmem.Region {name}, {'closed' if self.closed else self.engine}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ._travel import reduce

        return reduce(self)

    @property
    def size(self) -> int:
        return self._grow(0)

    def grow(self, size: int) -> None:
        """Make it at least this large, within the max_size that it was made with."""
        self._grow(at_least("size", size))

    def usage(self) -> Usage:
        return Usage(self.size, self._growth()[0], *self._space())

    def stats(self) -> RegionStats:
        return RegionStats(*self._counts())

    def sync(self, *, rewrite: bool = False) -> None:
        """Return once all commits so far, of any process, are in the journal and on disk.

        With rewrite that is a new file, which has no trace of what has been deleted.
        """
        if _txmem.in_transaction():
            raise RuntimeError("a sync cannot be part of a transaction, which has not committed "
                               "yet: call it after that")
        self._sync(rewrite)

    async def sync_async(self) -> None:
        """sync(), which lets other tasks run meanwhile."""
        from asyncio import to_thread

        await to_thread(self.sync)

    def journal_info(self) -> JournalInfo | None:
        """None if it has no journal."""
        path, size, synced_ms, code = self._journal()
        error = OSError(code, os.strerror(code), os.fsdecode(path)) if code else None
        return JournalInfo(os.fsdecode(path), size, synced_ms / 1000, error) if path else None

    def is_stale(self) -> bool:
        """Whether its name has been removed, or leads to another region now."""
        own = os.fstat(self.fileno())
        if self._name is None or not own.st_nlink:
            return self._name is not None
        try:
            with _txmem.open(Region, self._name, os.O_RDONLY, 0, 0, 0, False, False, 0) as named:
                return not os.path.samestat(own, os.fstat(named.fileno()))
        except FileNotFoundError:
            return True

    def _wait_for(self, outcome: object, function: Callable[..., Any], args: tuple[Any, ...],
                  kwargs: dict[str, Any], timeout: float | None, read_only: bool) -> Wait:
        attempt = functools.partial(self._attempt, function, args, kwargs, read_only)
        return Wait(self, attempt, outcome, timeout, _late)

    def _wait(self, *arguments: Any) -> Any:
        """Where run() goes on if it has to sleep."""
        return self._wait_for(*arguments).run()

    async def run_async(self, function: Callable[[], T], *, timeout: float | None = None,
                        read_only: bool = False) -> T:
        """run(), which lets other tasks run while it waits."""
        outcome: T = self._attempt(function, (), {}, read_only, None, timeout)
        if not has_finished(outcome):
            wait = self._wait_for(outcome, function, (), {}, timeout, read_only)
            outcome = await wait.run_async()
        return outcome

    @overload
    def transaction(self, function: Callable[P, T], /) -> Callable[P, T]: ...

    @overload
    def transaction(self, /, *, timeout: float | None = None,
                    read_only: bool = False) -> Callable[[Callable[P, T]], Callable[P, T]]: ...

    def transaction(self, function: Any = None, /, *, timeout: float | None = None,
                    read_only: bool = False) -> Any:
        """A decorator that makes each call of a function go through run()."""
        attempt = self._attempt

        def decorate(body: Callable[P, T]) -> Callable[P, T]:
            @functools.wraps(body)
            def run(*args: P.args, **kwargs: P.kwargs) -> T:
                outcome: T = attempt(body, args, kwargs, read_only, None, timeout)
                if outcome is WAITS or outcome is STALLS:
                    outcome = self._wait(outcome, body, args, kwargs, timeout, read_only)
                return outcome

            return run

        return decorate if function is None else decorate(function)

    def or_else(self, first: Callable[[], T], second: Callable[[], T]) -> T:
        """Call the first function. If that would wait, undo it and call the second."""
        def or_else() -> T:
            return self._or_else(first, second)

        return self.run(or_else)

    def _mapping(self, kind: type[M], name: str, keys: type | None, values: type | Serializer,
                 create: bool, ranked: bool = False) -> M:
        types = _types.of_keys(str if keys is None else keys), _types.of_values(values)
        claimed = (0, 0) if keys is None and values is bytes else types
        return kind._open(self, name, create and self._writable, types, claimed, bool(ranked),
                          keys=keys, values=values)

    def map(self, name: str, *, keys: type | None = None, values: type | Serializer = bytes,
            create: bool = True) -> Map[Any, Any]:
        """The hash map of this name.

        Keys are str, which is the default, or bytes, int or tuple. Values are bytes, str, int or
        float, or go through a serializer. The map records these types, and refuses others.
        """
        return self._mapping(Map, name, keys, values, create)

    def tree(self, name: str, *, keys: type | None = None, values: type | Serializer = bytes,
             create: bool = True, ranked: bool = False) -> Tree[Any, Any]:
        """The ordered map of this name, as with map().

        One that is made ranked has rank(), at() and count(), however it is opened later.
        """
        return self._mapping(Tree, name, keys, values, create, ranked)

    def queue(self, name: str, maxsize: int = 0, *, items: type | Serializer = bytes,
              create: bool = True) -> Queue[Any]:
        """The queue of this name, whose items are as a map's values. It keeps its first maxsize."""
        types, maxsize = (0, _types.of_values(items)), max(maxsize, 0)
        queue: Queue[Any] = Queue._open(self, name, create and self._writable, types, types,
                                        maxsize, items=items)
        queue.maxsize = queue._capacity()
        queue._ignore("maxsize", maxsize, queue.maxsize)
        return queue

    def cache(self, name: str, budget: int | None = None, *, serializer: Serializer | None = None,
              create: bool = True) -> Cache:
        """The cache of this name. A new one takes its budget, or else half of the region.

        Bytes, str, int, float, bool and None come back as they were. Others need the serializer.
        """
        budget = at_least("budget", budget, _txmem.CACHE_MIN_BUDGET)
        types = 0, 0 if serializer is None else _types.of_serializer(serializer)
        cache = Cache._open(self, name, create and self._writable, types, (0, 0), budget,
                            serializer=serializer)
        if budget:
            # The counts would make a transaction conflict with every store. If that one has just
            # made the cache, it is not to be seen outside, and has the budget.
            with outside(), suppress(Dropped):
                cache._ignore("budget", budget, cache.stats().budget)
        return cache

    def jobs(self, name: str, *, items: type | Serializer = bytes, max_attempts: int | None = None,
             create: bool = True) -> Jobs[Any]:
        """The list of jobs of this name, whose items are as a map's values.

        A job that has been taken max_attempts times in vain is set aside. A new list allows 5.
        """
        types = 0, _types.of_values(items)
        limit = min(at_least("max_attempts", max_attempts), _MOST_ATTEMPTS)
        jobs: Jobs[Any] = Jobs._open(self, name, create and self._writable, types, types, limit,
                                     items=items)
        if limit and self._writable:
            jobs._limit(limit)
        elif limit and limit != (own := jobs.stats().max_attempts):
            warnings.warn(f"{name!r} keeps its max_attempts of {own}, since the region is open "
                          "read-only", IgnoredOption, 2)
        return jobs

    def blobs(self, name: str, *, keys: type | None = None, create: bool = True) -> Blobs[Any]:
        """The container of blobs of this name: values of any size, which readers use in place.

        Its keys are as a map's.
        """
        types = _types.of_keys(str if keys is None else keys), 0
        return Blobs._open(self, name, create and self._writable, types,
                           (0, 0) if keys is None else types, keys=keys)

    def lock(self, name: str | bytes, *, count: int = 1, timeout: float | None = None,
             ttl: float | None = None) -> Lock:
        """The lock of this name, which so many can hold at once.

        The timeout is for getting it. After the ttl, a hold is free to whoever wants it.
        """
        return Lock(self, name, count, timeout, ttl)

    def locks(self) -> dict[str, LockInfo]:
        """Those that are held or waited for, or whose holder has died."""
        found = {name: self.lock(name).info() for name in sorted(names_of_locks(self))}
        return {name: info for name, info in found.items() if info.holders or info.waiters}

    def containers(self) -> dict[str, ContainerInfo]:
        """Its containers, in the order of their names."""
        found, name = {}, b""
        while root := self._next_root(name):
            name, kind, *types = root
            if kind in _KINDS:
                keys, values = (_types.name_of(each) if each else None for each in types)
                found[name.decode(errors="replace")] = ContainerInfo(_KINDS[kind], keys, values)
        return found

    def drop(self, name: str) -> None:
        """Delete a container with all that is in it, some entries at a time."""
        if "\0" in name or not 0 < len(name.encode()) <= _txmem.MAX_NAME:
            raise KeyError(f"the region has nothing named {name!r}")
        self._drop(name)

    def struct(self, format: str, name: str | None = None, *, offset: int = 0) -> Struct:
        """The fields at this offset of the root, or of the object that a C program has so named."""
        return Struct(self, format, name, offset)
