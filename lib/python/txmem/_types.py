# SPDX-License-Identifier: MIT
"""The types of keys and values that a program asks for, as a container records them."""

from typing import Any, Protocol

from . import _txmem

NAMES = {_txmem.AS_BYTES: "bytes", _txmem.AS_TEXT: "str", _txmem.AS_NUMBER: "int",
         _txmem.AS_TUPLE: "tuple", _txmem.AS_FLOAT: "float", _txmem.AS_JSON: "json",
         _txmem.AS_PICKLE: "pickle", _txmem.AS_SERIALIZED: "serializer"}

_KEYS = {bytes: _txmem.AS_BYTES, str: _txmem.AS_TEXT, int: _txmem.AS_NUMBER,
         tuple: _txmem.AS_TUPLE}
_VALUES = {bytes: _txmem.AS_BYTES, str: _txmem.AS_TEXT, int: _txmem.AS_NUMBER,
           float: _txmem.AS_FLOAT}
_SERIALIZERS = {"json": _txmem.AS_JSON, "pickle": _txmem.AS_PICKLE}


class Serializer(Protocol):
    """Anything with these two functions, such as the modules json and pickle."""

    def dumps(self, value: Any, /) -> bytes | str: ...

    def loads(self, data: bytes, /) -> Any: ...


def of_keys(kind: object) -> int:
    # A serializer may give two forms for equal keys.
    if not isinstance(kind, type) or kind not in _KEYS:
        raise TypeError(f"keys are bytes, str, int or tuple, not {kind!r}")
    return _KEYS[kind]


def of_serializer(serializer: object) -> int:
    if not (hasattr(serializer, "dumps") and hasattr(serializer, "loads")):
        raise TypeError(f"{serializer!r} is no serializer: it lacks dumps() or loads()")
    return _SERIALIZERS.get(getattr(serializer, "__name__", ""), _txmem.AS_SERIALIZED)


def of_values(kind: object) -> int:
    return _VALUES[kind] if isinstance(kind, type) and kind in _VALUES else of_serializer(kind)


def name_of(recorded: int) -> str:
    return NAMES.get(recorded, f"type {recorded} of a later release")
