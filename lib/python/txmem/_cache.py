# SPDX-License-Identifier: MIT
"""The cache. Most of its methods are those of the extension's class."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from . import _txmem
from ._container import Container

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


class Cache(_txmem.Cache, Container):
    """A cache in a region; see Region.cache()."""

    _TYPE = _txmem.TYPE_CACHE

    def stats(self) -> CacheStats:
        return CacheStats(*self._counts())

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
