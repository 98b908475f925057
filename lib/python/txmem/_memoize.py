# SPDX-License-Identifier: MIT
"""The decorator of Cache.memoize()."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from . import _keys, _txmem
from ._cache import Cache
from ._errors import TooLarge, is_interruption, warn
from ._flight import MISSING, Flight, lock_for

# The rest of a key is a digest.
_LONGEST_NAME = _txmem.MAX_KEY // 4 - 64


class Memo:
    """The entries of one function."""

    def __init__(self, cache: Cache, function: Callable[..., Any], ttl: float | None,
                 stale: float, limit: float | None, name: str | None,
                 key: Callable[..., Any] | None) -> None:
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError("a generator cannot be memoized; return a list")
        self._cache, self._function, self._stale, self._limit = cache, function, stale, limit
        self._lifetime = None if ttl is None else ttl + stale
        self._prefix = f"{_keys.name_of(function) if name is None else name}:"
        if len(self._prefix) > _LONGEST_NAME:
            raise ValueError(f"a memoized function's name has at most {_LONGEST_NAME} characters")
        self._key_of = _keys.key_maker(function, self._prefix, key)

    def _get(self, key: str) -> Any:
        try:
            return self._cache.get(key, MISSING)
        except Exception as error:
            if is_interruption(error) or isinstance(error, MemoryError):
                raise
            # If the fault is not the value's, this raises it again.
            self._is_stale(key)
            return MISSING

    def _is_stale(self, key: str) -> bool:
        try:
            left = self._cache.ttl(key)
        except KeyError:
            return True
        return left is not None and left <= self._stale

    def _fetch(self, key: str) -> Any:
        return MISSING if self._stale and self._is_stale(key) else self._get(key)

    def _store(self, key: str, value: Any) -> None:
        try:
            self._cache.set(key, value, self._lifetime)
        except TooLarge:
            warn("the result for %s is too large for the cache %r", key, self._cache.name)
            self._cache.delete(key)

    def _flight(self, key: str, old: Any) -> Flight:
        return Flight(self._cache, key, functools.partial(self._fetch, key),
                      functools.partial(self._store, key), self._limit, old)

    def _plain(self) -> Callable[..., Any]:
        def memoized(*args: Any, **kwargs: Any) -> Any:
            value = self._get(key := self._key_of(args, kwargs))
            if value is MISSING or (self._stale and self._is_stale(key)):
                return self._flight(key, value).run(lambda: self._function(*args, **kwargs))
            return value

        return memoized

    def _async(self) -> Callable[..., Any]:
        async def memoized(*args: Any, **kwargs: Any) -> Any:
            value = self._get(key := self._key_of(args, kwargs))
            if value is MISSING or (self._stale and self._is_stale(key)):
                flight = self._flight(key, value)
                return await flight.run_async(functools.partial(self._function, *args, **kwargs))
            return value

        return memoized

    def key(self, /, *args: Any, **kwargs: Any) -> str:
        """The cache's key for these arguments."""
        return self._key_of(args, kwargs)

    def invalidate(self, /, *args: Any, **kwargs: Any) -> bool:
        """Delete the value for these arguments. One that is being computed will not be stored."""
        lock = lock_for(self._cache, key := self._key_of(args, kwargs))

        def invalidate() -> bool:
            lock.revoke()
            lock._call(_txmem.LOCK_FORGET, 0)
            return self._cache.delete(key)

        return self._cache.region.run(invalidate)

    def clear(self) -> int:
        """Delete all of the function's values, and return how many."""
        return self._cache.delete_prefix(self._prefix)

    def wrap(self) -> Callable[..., Any]:
        is_async = any(map(inspect.iscoroutinefunction,
                           (self._function, type(self._function).__call__)))
        memoized = functools.wraps(self._function)(self._async() if is_async else self._plain())
        vars(memoized).update(key=self.key, invalidate=self.invalidate, clear=self.clear)
        return memoized
