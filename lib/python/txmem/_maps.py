# SPDX-License-Identifier: MIT
"""The hash map and the ordered map."""

from abc import abstractmethod
from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from functools import partial
from itertools import islice, takewhile
from typing import Any, TypeVar

from . import _codecs, _txmem
from ._runner import Runner

K = TypeVar("K")
V = TypeVar("V")

_MISSING: Any = object()
_CLEAR_STEP = 64
# The flags of txm_tree_seek().
_REVERSE, _AFTER = 1, 2


class _Mapping(MutableMapping[K, V]):
    """Each method is one transaction, except for iteration and clear()."""

    def __init__(self, runner: Runner, raw: _txmem.Container, keys: _codecs.Codec,
                 values: _codecs.Codec) -> None:
        self._runner = runner
        self._raw = raw
        self._keys = keys
        self._values = values

    @abstractmethod
    def _walk(self, with_values: bool) -> Iterator[tuple[bytes, bytes]]:
        """A key that is there from start to end comes exactly once."""

    def __getitem__(self, key: K) -> V:
        found = self._raw._get(self._keys.encode(key), True)
        if found is None:
            raise KeyError(key)
        value: V = self._values.decode(found[2])
        return value

    def __setitem__(self, key: K, value: V) -> None:
        self._raw._put(self._keys.encode(key), self._values.encode(value))

    def __delitem__(self, key: K) -> None:
        if self._raw._delete(self._keys.encode(key)) is None:
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return self._raw._get(self._keys.encode(key), False) is not None

    def __len__(self) -> int:
        return self._raw._count()[0]

    def __iter__(self) -> Iterator[K]:
        return (self._keys.decode(key) for key, _ in self._walk(False))

    def _decoded(self, entries: Iterator[tuple[bytes, bytes]]) -> Iterator[tuple[K, V]]:
        return ((self._keys.decode(key), self._values.decode(value)) for key, value in entries)

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    def pop(self, key: K, default: Any = _MISSING) -> Any:
        rest = () if default is _MISSING else (default,)
        return self._runner.run(partial(super().pop, key, *rest), "pop")

    def popitem(self) -> tuple[K, V]:
        return self._runner.run(super().popitem, "popitem")

    def setdefault(self, key: K, default: Any = None) -> Any:
        return self._runner.run(partial(super().setdefault, key, default), "setdefault")

    def update(self, other: Any = (), /, **more: V) -> None:
        entries = [(self._keys.encode(key), self._values.encode(value))
                   for key, value in dict(other, **more).items()]
        self._runner.run(lambda: [self._raw._put(*entry) for entry in entries], "update")

    def clear(self) -> None:
        def delete_some() -> int:
            some = islice(self._walk(False), _CLEAR_STEP)
            return len([self._raw._delete(key) for key, _ in some])

        while self._runner.run(delete_some, "clear") == _CLEAR_STEP:
            pass

    def add(self, key: K, delta: int = 1) -> None:
        """Add to a number, which starts at 0 and wraps at 64 bits. Adds do not conflict."""
        if self._values is not _codecs.for_values(int):
            raise TypeError("add() needs a map that was opened with values=int")
        self._raw._add(self._keys.encode(key), delta)


# The standard views look each key up again, and by then it may be gone.
class _Items(ItemsView[K, V]):
    _mapping: _Mapping[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return self._mapping._decoded(self._mapping._walk(True))


class _Values(ValuesView[V]):
    _mapping: _Mapping[Any, V]

    def __iter__(self) -> Iterator[V]:
        return (value for _, value in self._mapping.items())

    def __contains__(self, value: object) -> bool:
        return any(value == other for other in self)


class Map(_Mapping[K, V]):
    """A hash map in a region; see Region.map()."""

    def _walk(self, with_values: bool) -> Iterator[tuple[bytes, bytes]]:
        cursor = 0
        while found := self._raw._next(cursor, with_values):
            cursor, key, value = found
            yield key, value


class Tree(_Mapping[K, V]):
    """A map in the order of its keys; see Region.tree()."""

    def _walk(self, with_values: bool, key: bytes | None = None,
              flags: int = 0) -> Iterator[tuple[bytes, bytes]]:
        while found := self._raw._seek(key, flags, with_values):
            _, key, value = found
            flags |= _AFTER
            yield key, value

    def __reversed__(self) -> Iterator[K]:
        return (self._keys.decode(key) for key, _ in self._walk(False, flags=_REVERSE))

    def range(self, start: K | None = None, stop: K | None = None, *,
              reverse: bool = False) -> Iterator[tuple[K, V]]:
        """The items with start <= key < stop. None leaves that end open."""
        low = None if start is None else self._keys.encode(start)
        high = None if stop is None else self._keys.encode(stop)
        entries = self._walk(True, high, _REVERSE | _AFTER) if reverse else self._walk(True, low)
        return self._decoded(takewhile(
            lambda entry: (low is None or low <= entry[0]) and (high is None or entry[0] < high),
            entries))
