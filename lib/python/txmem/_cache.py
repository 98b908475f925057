# SPDX-License-Identifier: MIT
"""The cache. Most of its methods are those of the extension's class."""

from collections.abc import Callable, Iterator
from typing import Any, Final, NamedTuple, ParamSpec, Protocol, TypeVar, cast, overload

from . import _txmem
from ._container import Container

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

KEEP_TTL: Final = ...
"""In place of a ttl: the entry keeps the one that it has."""


class CacheStats(NamedTuple):
    budget: int
    entries: int
    bytes: int
    hits: int
    misses: int
    evictions: int
    expirations: int


class Memoized(Protocol[P, T_co]):
    """What Cache.memoize() makes of a function."""

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T_co: ...

    def __get__(self, instance: object, owner: type | None = None) -> "Memoized[..., T_co]": ...

    def key(self, *args: P.args, **kwargs: P.kwargs) -> str: ...

    def invalidate(self, *args: P.args, **kwargs: P.kwargs) -> bool: ...

    def clear(self) -> int: ...


class Cache(_txmem.Cache, Container):
    """A cache in a region; see Region.cache()."""

    _TYPE = _txmem.TYPE_CACHE

    def stats(self) -> CacheStats:
        return CacheStats(*self._counts())

    @overload
    def memoize(self, ttl: Callable[P, T]) -> Memoized[P, T]: ...

    @overload
    def memoize(self, ttl: float | None = None, *, stale: float = 0, limit: float | None = None,
                name: str | None = None, key: Callable[..., Any] | None = None
                ) -> Callable[[Callable[P, T]], Memoized[P, T]]: ...

    def memoize(self, ttl: Any = None, *, stale: float = 0, limit: float | None = None,
                name: str | None = None, key: Callable[..., Any] | None = None) -> Any:
        """A decorator that keeps the results of a plain or async function for ttl seconds.

        Of all who miss together, one computes. Another takes over if it dies, or has taken limit
        seconds. For stale seconds after the ttl, the others get the old value meanwhile. The key
        is made of the name, and of the arguments or what key(*args, **kwargs) gives for them.
        """
        # Its imports would double the time that the package takes.
        from ._memoize import Memo

        if callable(ttl):
            return self.memoize()(ttl)
        if not stale >= 0 or (stale and ttl is None):
            raise ValueError("'stale' is a non-negative number of seconds after a ttl")
        if limit is not None and not limit > 0:
            raise ValueError("'limit' must be above zero")

        def decorate(function: Callable[P, T]) -> Memoized[P, T]:
            return cast("Memoized[P, T]", Memo(self, function, ttl, stale, limit, name, key).wrap())

        return decorate

    def __iter__(self) -> Iterator[str]:
        cursor = 0
        while found := self._next_key(cursor):
            cursor, key = found
            if key is not None:
                yield key

    def __bool__(self) -> bool:
        """Also an empty one, so that `if cache:` asks whether there is a cache."""
        return True

    def __repr__(self) -> str:
        return f"<txmem.Cache {self.name!r}>"
