# SPDX-License-Identifier: MIT
"""The cache. Its common methods are those of the extension's class."""

from collections.abc import Iterator
from types import EllipsisType
from typing import Any, Final, NamedTuple

from . import _codecs, _txmem
from ._runner import Runner

KEEP_TTL: Final = ...
"""In place of a ttl: the entry keeps the one that it has."""

_MISSING = object()


class CacheStats(NamedTuple):
    budget: int
    entries: int
    bytes: int
    hits: int
    misses: int
    evictions: int
    expirations: int


class Cache(_txmem.Cache):
    """A cache in a region; see Region.cache()."""

    def __init__(self, runner: Runner, name: str, oflag: int, budget: int,
                 serializer: _codecs.Serializer | None) -> None:
        self._runner = runner
        self._codec = None if serializer is None else _codecs.for_serializer(serializer)
        super().__init__(runner.handle, name, _txmem.TYPE_CACHE, oflag, budget)

    def _dumps(self, value: object) -> bytes:
        if self._codec is None:
            raise TypeError("without a serializer, a value is bytes, str that UTF-8 can encode, or "
                            f"an int of 64 bits; this {type(value).__name__} is none of them")
        return self._codec.encode(value)

    def _loads(self, data: bytes) -> Any:
        if self._codec is None:
            raise TypeError("the value is serialized, and this Cache has no serializer")
        return self._codec.decode(data)

    def cas(self, key: str | bytes, old: Any, value: Any,
            ttl: float | EllipsisType | None = None) -> bool:
        """Store if the key has a value that equals the old one; say if so."""
        def swap() -> bool:
            present = self.get(key, _MISSING)
            return present is not _MISSING and present == old and self.replace(key, value, ttl)

        return self._runner.run(swap, "cas")

    def ttl(self, key: str | bytes) -> float | None:
        """The seconds that a key has left, or None if it never expires."""
        ms = self._ttl(key)
        if ms is None:
            raise KeyError(key)
        return ms / 1000 or None

    def stats(self) -> CacheStats:
        return CacheStats(*self._counts())

    def __getitem__(self, key: str | bytes) -> Any:
        value = self.get(key, _MISSING)
        if value is _MISSING:
            raise KeyError(key)
        return value

    def __setitem__(self, key: str | bytes, value: Any) -> None:
        self.set(key, value)

    def __delitem__(self, key: str | bytes) -> None:
        if not self.delete(key):
            raise KeyError(key)

    def __contains__(self, key: str | bytes) -> bool:
        return self._ttl(key) is not None

    def __iter__(self) -> Iterator[str]:
        cursor = 0
        while found := self._next_key(cursor):
            cursor, key = found
            if key is not None:
                yield _codecs.decode_text(key)
