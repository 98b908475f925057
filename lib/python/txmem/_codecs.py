# SPDX-License-Identifier: MIT
"""How keys and values become the bytes that C programs and the txmem command see."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

_SIGN = 1 << 63


class Serializer(Protocol):
    """Anything with these two functions, such as the modules json and pickle."""

    def dumps(self, value: Any, /) -> bytes | str: ...

    def loads(self, data: bytes, /) -> Any: ...


class Codec(NamedTuple):
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]


def _wrong_type(value: object, wanted: str) -> TypeError:
    return TypeError(f"{wanted} is wanted here, not {type(value).__name__}; choose the types with "
                     "keys=, values= or items= when you open the container")


def _encode_bytes(value: object) -> bytes:
    if not isinstance(value, (bytes, bytearray, memoryview)):
        raise _wrong_type(value, "bytes")
    return bytes(value)


def _encode_text(value: object) -> bytes:
    if not isinstance(value, str):
        raise _wrong_type(value, "str")
    return value.encode("utf-8", "surrogateescape")


def _encode_text_key(key: object) -> bytes:
    return key if isinstance(key, bytes) else _encode_text(key)


def decode_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def _checked_number(value: object) -> int:
    if not isinstance(value, int):
        raise _wrong_type(value, "int")
    if not -_SIGN <= value < _SIGN:
        raise OverflowError("the number does not fit 64 bits")
    return value


def _eight(data: bytes) -> bytes:
    if len(data) != 8:
        raise ValueError(f"what is stored has {len(data)} bytes, so it is no number")
    return data


_PLAIN: dict[type, Codec] = {
    bytes: Codec(_encode_bytes, bytes),
    str: Codec(_encode_text, decode_text),
    int: Codec(lambda value: _checked_number(value).to_bytes(8, sys.byteorder, signed=True),
               lambda data: int.from_bytes(_eight(data), sys.byteorder, signed=True)),
}

# These bytes sort as their numbers do.
_ORDERED_NUMBER = Codec(lambda key: (_checked_number(key) + _SIGN).to_bytes(8, "big"),
                        lambda data: int.from_bytes(_eight(data), "big") - _SIGN)


def for_serializer(serializer: Serializer) -> Codec:
    if not (hasattr(serializer, "dumps") and hasattr(serializer, "loads")):
        raise TypeError(f"{serializer!r} is no serializer: it lacks dumps() or loads()")

    def encode(value: object) -> bytes:
        data = serializer.dumps(value)
        return data.encode() if isinstance(data, str) else bytes(data)

    return Codec(encode, serializer.loads)


def for_values(kind: Any) -> Codec:
    return _PLAIN[kind] if kind in (bytes, str, int) else for_serializer(kind)


def for_keys(kind: type, ordered: bool) -> Codec:
    # A serializer may give two forms for equal keys.
    if kind not in (bytes, str, int):
        raise TypeError(f"keys are bytes, str or int, not {kind!r}")
    if kind is str:
        return Codec(_encode_text_key, decode_text)
    return _ORDERED_NUMBER if kind is int and ordered else _PLAIN[kind]
