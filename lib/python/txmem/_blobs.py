# SPDX-License-Identifier: MIT
"""A container of blobs. Most of its methods are those of the extension's class."""

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from contextlib import suppress
from typing import Any, TypeVar

from . import _txmem
from ._container import Container
from ._maps import _Items, _Values

K = TypeVar("K")

_MISSING: Any = object()


class Blobs(_txmem.Blobs[K], Container, MutableMapping[K, bytes]):
    """Large values, which readers use in place; see Region.blobs(). Indexing gives a copy."""

    _TYPE = _txmem.TYPE_BLOBS

    def __iter__(self) -> Iterator[K]:
        cursor = 0
        while found := self._next_key(cursor):
            cursor, key = found
            yield key

    def _walk(self, with_values: bool) -> Iterator[Any]:
        for key in self:
            data = self.get(key)
            if data is not None:
                yield key, data

    def items(self) -> ItemsView[K, bytes]:
        return _Items(self)

    def values(self) -> ValuesView[bytes]:
        return _Values(self)

    def pop(self, key: K, default: Any = _MISSING) -> Any:
        def pop() -> Any:
            if default is not _MISSING and key not in self:
                return default
            data = self[key]
            del self[key]
            return data

        return self.region.run(pop)

    def popitem(self) -> tuple[K, bytes]:
        def popitem() -> tuple[K, bytes]:
            for key in self:
                return key, self.pop(key)
            raise KeyError("there are no blobs")

        return self.region.run(popitem)

    def setdefault(self, key: K, default: Any = None) -> bytes:
        def setdefault(data: Any) -> bytes:
            if key not in self:
                self[key] = data
            return self[key]

        if _txmem.in_transaction():
            return setdefault(default)
        with suppress(KeyError):
            return self[key]
        with self.stage(default) as draft:
            return self.region.run(lambda: setdefault(draft))

    def clear(self) -> None:
        """Delete all blobs, one at a time."""
        for key in self:
            with suppress(KeyError):
                del self[key]

    def __repr__(self) -> str:
        return f"<txmem.Blobs {self.name!r}>"
