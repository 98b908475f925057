# SPDX-License-Identifier: MIT
"""The hash map and the ordered map. Most of their methods are those of the extension's class."""

from collections.abc import ItemsView, Iterator, Mapping, MutableMapping, ValuesView
from itertools import islice
from typing import Any, SupportsIndex, TypeVar

from . import _txmem
from ._container import Container
from ._errors import is_interruption

K = TypeVar("K")
V = TypeVar("V")
M = TypeVar("M", bound="_Mapping[Any, Any]")

_MISSING: Any = object()
_SHOWN_ENTRIES = 100


class _Mapping(_txmem.Mapping[K, V], Container, MutableMapping[K, V]):
    """Each method is one transaction, except for iteration and clear()."""

    def _walk(self, with_values: bool, start: bytes | None = None, flags: int = 0,
              limit: bytes | None = None) -> Iterator[Any]:
        """A key that is there from start to end comes exactly once."""
        cursor = 0
        while found := self._next(cursor, start, flags, limit, with_values):
            cursor, start, entry = found
            flags |= _txmem.RANGE_AFTER
            yield entry

    def __iter__(self) -> Iterator[K]:
        return self._walk(False)

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    def __eq__(self, other: object) -> bool:
        if other is self:
            return True
        if not isinstance(other, Mapping):
            return NotImplemented
        return self.copy() == _dict_of(other)

    def __ior__(self: M, other: Any) -> M:  # type: ignore[misc]  # "|" gives a dict
        self.update(other)
        return self

    def __or__(self, other: Mapping[K, V]) -> dict[K, V]:
        return self.copy() | _dict_of(other) if isinstance(other, Mapping) else NotImplemented

    def __ror__(self, other: Mapping[K, V]) -> dict[K, V]:
        return _dict_of(other) | self.copy() if isinstance(other, Mapping) else NotImplemented

    def __repr__(self) -> str:
        name = f"txmem.{type(self).__name__}"
        try:
            some = dict(islice(self._walk(True), _SHOWN_ENTRIES + 1))
        except Exception as error:
            if is_interruption(error):
                raise
            return f"<{name} {self.name!r}: {error}>"
        if len(some) <= _SHOWN_ENTRIES:
            return f"{name}({some})"
        some.popitem()
        return f"{name}({repr(some)[:-1]}, ...}})"


def _dict_of(mapping: Mapping[K, V]) -> dict[K, V]:
    return mapping.copy() if isinstance(mapping, _Mapping) else dict(mapping.items())


# The standard views look each key up again, and by then it may be gone.
class _Items(ItemsView[K, V]):
    _mapping: _Mapping[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return self._mapping._walk(True)

    def __contains__(self, item: Any) -> bool:
        key, value = item
        found = self._mapping.get(key, _MISSING)
        return found is not _MISSING and (found is value or bool(found == value))


class _Values(ValuesView[V]):
    _mapping: _Mapping[Any, V]

    def __iter__(self) -> Iterator[V]:
        return (value for _, value in self._mapping.items())

    def __contains__(self, value: object) -> bool:
        return any(value == other for other in self)


class Map(_Mapping[K, V]):
    """A hash map in a region; see Region.map()."""

    _TYPE = _txmem.TYPE_MAP


class Tree(_Mapping[K, V]):
    """A map in the order of its keys; see Region.tree()."""

    _TYPE = _txmem.TYPE_TREE

    def __reversed__(self) -> Iterator[K]:
        return self._walk(False, flags=_txmem.RANGE_REVERSE)

    def _bound(self, key: K | None) -> bytes | None:
        return None if key is None else self._key_bytes(key)

    def range(self, start: K | None = None, stop: K | None = None, *,
              reverse: bool = False) -> Iterator[tuple[K, V]]:
        """The items with start <= key < stop. None leaves that end open."""
        low, high = self._bound(start), self._bound(stop)
        if reverse:
            return self._walk(True, high, _txmem.RANGE_REVERSE | _txmem.RANGE_AFTER, low)
        return self._walk(True, low, 0, high)

    @property
    def ranked(self) -> bool:
        """Whether it was made with ranked=True, which rank(), at() and count() need."""
        return self._type == _txmem.TYPE_RANKED

    def rank(self, key: K, *, reverse: bool = False) -> int:
        """How many keys are below this one, or in reverse above it. KeyError if it is absent."""
        return self._rank(key, reverse)

    def at(self, index: SupportsIndex, *, reverse: bool = False) -> tuple[K, V]:
        """The item of this rank. As in a list, -1 is the last, and IndexError means none."""
        return self._at(index, reverse)

    def count(self, start: K | None = None, stop: K | None = None) -> int:
        """How many keys range(start, stop) has."""
        return self._count(self._bound(start), self._bound(stop))
