# SPDX-License-Identifier: MIT
"""Regions, and the transactions and containers that start from one."""

import functools
import os
from collections.abc import Callable
from types import AsyncGeneratorType, CoroutineType, GeneratorType
from typing import Any, Literal, ParamSpec, TypeVar, overload

from . import _codecs, _txmem
from ._cache import Cache
from ._maps import Map, Tree
from ._queue import Queue
from ._runner import Runner

P = ParamSpec("P")
T = TypeVar("T")

Engine = Literal["embedded", "module"]


def _finished(function: Callable[[], T]) -> T:
    result = function()
    if isinstance(result, (CoroutineType, GeneratorType, AsyncGeneratorType)):
        if isinstance(result, CoroutineType):
            result.close()
        raise TypeError("a transaction cannot return a coroutine or a generator, whose work would "
                        "come after it; for asyncio, give a plain function to run_async()")
    return result


def _label_of(function: object) -> str:
    return str(getattr(function, "__name__", "python"))


def _checked(name: str, value: int | None, least: int = 1) -> int:
    if value is not None and value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return value or 0


def _number_of(engine: Engine | None) -> int:
    if engine not in (None, "embedded", "module"):
        raise ValueError(f"the engine is 'embedded', 'module' or None, not {engine!r}")
    return {None: 0, "embedded": _txmem.ENGINE_EMBEDDED, "module": _txmem.ENGINE_MODULE}[engine]


class Region:
    """An open region; see txmem.open(). Threads and forked children can share it."""

    def __init__(self, handle: _txmem.Handle, writable: bool) -> None:
        self._runner = Runner(handle)
        self._writable = writable

    def close(self) -> None:
        """From now on it and its containers raise ValueError, also in threads that are waiting."""
        self._runner.close()

    @property
    def closed(self) -> bool:
        return self._runner.handle.is_closed()

    @property
    def engine(self) -> Engine:
        return "embedded" if self._runner.handle.is_embedded() else "module"

    def __enter__(self) -> "Region":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def fileno(self) -> int:
        """Its file, for os.fstat() and os.fchmod(). It stays the region's own."""
        return self._runner.handle.fileno()

    @property
    def size(self) -> int:
        return self._runner.handle.grow(0)

    def grow(self, size: int) -> None:
        """Make it at least this large, within the max_size that it was made with."""
        self._runner.handle.grow(_checked("size", size))

    def run(self, function: Callable[[], T], *, timeout: float | None = None,
            read_only: bool = False) -> T:
        """Call the function as one transaction, and again after each conflict.

        An exception undoes it. If it still waits after the timeout, that is a TimeoutError.
        """
        return self._runner.run(lambda: _finished(function), _label_of(function), timeout,
                                read_only)

    async def run_async(self, function: Callable[[], T], *, timeout: float | None = None,
                        read_only: bool = False) -> T:
        """run(), which lets other tasks run while it waits."""
        return await self._runner.run_async(lambda: _finished(function), _label_of(function),
                                            timeout, read_only)

    @overload
    def transaction(self, function: Callable[P, T], /) -> Callable[P, T]: ...

    @overload
    def transaction(self, /, *, timeout: float | None = None,
                    read_only: bool = False) -> Callable[[Callable[P, T]], Callable[P, T]]: ...

    def transaction(self, function: Any = None, /, *, timeout: float | None = None,
                    read_only: bool = False) -> Any:
        """A decorator that makes each call of a function go through run()."""
        def decorate(body: Callable[P, T]) -> Callable[P, T]:
            label = _label_of(body)

            @functools.wraps(body)
            def run(*args: P.args, **kwargs: P.kwargs) -> T:
                return self._runner.run(lambda: _finished(lambda: body(*args, **kwargs)), label,
                                        timeout, read_only)

            return run

        return decorate if function is None else decorate(function)

    def or_else(self, first: Callable[[], T], second: Callable[[], T]) -> T:
        """Call the first function. If that would wait, undo it and call the second."""
        choices = functools.partial(_finished, first), functools.partial(_finished, second)
        return self._runner.run(lambda: self._runner.handle.or_else(*choices), "or_else")

    def _oflag(self, name: str, create: bool) -> int:
        if not 0 < len(name.encode()) <= _txmem.MAX_NAME:
            raise ValueError(f"a container's name has 1 to {_txmem.MAX_NAME} bytes")
        return os.O_CREAT if create and self._writable else 0

    def _open(self, name: str, kind: int, create: bool, parameter: int = 0) -> _txmem.Container:
        return _txmem.Container(self._runner.handle, name, kind, self._oflag(name, create),
                                parameter)

    def map(self, name: str, *, keys: type = str, values: type | _codecs.Serializer = bytes,
            create: bool = True) -> Map[Any, Any]:
        """The hash map of this name. Keys and values are bytes, str or int.

        Values may also go through a serializer. The map does not record these choices.
        """
        codecs = _codecs.for_keys(keys, ordered=False), _codecs.for_values(values)
        return Map(self._runner, self._open(name, _txmem.TYPE_MAP, create), *codecs)

    def tree(self, name: str, *, keys: type = str, values: type | _codecs.Serializer = bytes,
             create: bool = True) -> Tree[Any, Any]:
        """The ordered map of this name, as with map()."""
        codecs = _codecs.for_keys(keys, ordered=True), _codecs.for_values(values)
        return Tree(self._runner, self._open(name, _txmem.TYPE_TREE, create), *codecs)

    def queue(self, name: str, maxsize: int = 0, *, items: type | _codecs.Serializer = bytes,
              create: bool = True) -> Queue[Any]:
        """The queue of this name. One that exists keeps its own maxsize."""
        codec = _codecs.for_values(items)
        return Queue(self._runner, self._open(name, _txmem.TYPE_QUEUE, create, max(maxsize, 0)),
                     codec)

    def cache(self, name: str, budget: int | None = None, *,
              serializer: _codecs.Serializer | None = None, create: bool = True) -> Cache:
        """The cache of this name. A new one takes its budget, or else half of the region.

        Bytes, str and int come back as they were. Other values need the serializer.
        """
        return Cache(self._runner, name, self._oflag(name, create),
                     _checked("budget", budget, _txmem.CACHE_MIN_BUDGET), serializer)


def open(name: str | os.PathLike[str] | None, create: bool = False, size: int | None = None, *,
         max_size: int | None = None, mode: int = 0o666, keep: bool = False,
         exclusive: bool = False, read_only: bool = False,
         engine: Engine | None = None) -> Region:
    """Open a region by its name, or at a path. None makes one without a name.

    A new region has the size (by default 1 MiB) and the mode, less the umask. With a max_size it
    grows by itself when it is full, and with keep it outlasts reboots. One that exists stays as
    it is, unless exclusive makes that a FileExistsError.

    A new region gets the engine, by default $TXMEM_ENGINE or else the machine's. If one that
    exists has another than is given here, that is an OSError.
    """
    if read_only and (create or exclusive or name is None):
        raise ValueError("a region cannot be made read-only; open it so once it exists")
    if not 0 < mode <= 0o777:
        raise ValueError(f"the mode must be from 0o001 to 0o777, not {mode:#o}")
    oflag = os.O_RDONLY if read_only else os.O_RDWR
    if create or exclusive:
        oflag |= os.O_CREAT | (os.O_EXCL if exclusive else 0)
    handle = _txmem.Handle(name, oflag, _checked("size", size), _checked("max_size", max_size),
                           mode, keep, max_size is not None, _number_of(engine))
    return Region(handle, not read_only)
