# SPDX-License-Identifier: MIT
"""Keys for memoize(). They are the same in every process, which neither hash() nor a pickle is."""

import copyreg
import hashlib
import inspect
from collections.abc import Callable, Iterable
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

from ._errors import is_interruption

_MAIN = "__main__", "__mp_main__"
_DIGEST_BYTES = 16


def _framed(tag: bytes, data: bytes) -> bytes:
    return b"%s%d:%s" % (tag, len(data), data)


def _row(tag: bytes, values: Iterable[Any]) -> bytes:
    return _framed(tag, b"".join(map(_encode, values)))


def _heap(tag: bytes, values: Iterable[Any]) -> bytes:
    return _framed(tag, b"".join(sorted(map(_encode, values))))


def _full_name(thing: Any, name: str) -> str:
    module = getattr(thing, "__module__", None) or type(thing).__module__
    return f"{_MAIN[0] if module in _MAIN else module}.{name}"


def _function(function: FunctionType) -> bytes:
    if "<" in function.__qualname__:
        raise TypeError(f"{function!r} has no name that other processes know")
    return _row(b"g", [_full_name(function, function.__qualname__)])


_ENCODERS: dict[type, Callable[[Any], bytes]] = {
    type(None): lambda _: b"n",
    type(...): lambda _: b".",
    bool: lambda value: b"T" if value else b"F",
    int: lambda value: b"i%x;" % value,
    float: lambda value: b"f%s;" % value.hex().encode(),
    str: lambda value: _framed(b"s", value.encode("utf-8", "surrogatepass")),
    bytes: lambda value: _framed(b"b", value),
    tuple: lambda value: _row(b"t", value),
    list: lambda value: _row(b"l", value),
    dict: lambda value: _heap(b"d", value.items()),
    set: lambda value: _heap(b"e", value),
    frozenset: lambda value: _heap(b"z", value),
    FunctionType: _function,
    CodeType: lambda code: _row(b"c", [code.co_code, code.co_consts, code.co_names]),
}


def _encode(value: Any) -> bytes:
    """Any other object stands for what pickle would make it from."""
    if encoder := _ENCODERS.get(type(value)):
        return encoder(value)
    if isinstance(value, type):
        return _row(b"g", [_full_name(value, value.__qualname__)])
    if type(value) is object:
        raise TypeError("an object() is known only by its address")
    if isinstance(value, (set, frozenset)):
        return _row(b"o", [type(value), frozenset(value), getattr(value, "__dict__", None)])
    reducer = copyreg.dispatch_table.get(type(value))
    parts: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):
        return _row(b"g", [_full_name(value, parts)])
    maker, arguments, state, elements, entries = (*parts, None, None, None)[:5]
    return _row(b"r", [maker, arguments, state, [*(elements or ())], [*(entries or ())]])


def digest(value: Any) -> str:
    return hashlib.blake2b(_encode(value), digest_size=_DIGEST_BYTES).hexdigest()


def name_of(function: Callable[..., Any]) -> str:
    """The code counts too where a name is not unique: in __main__, <locals> and <lambda>."""
    bound_to = getattr(function, "__self__", None)
    is_plain = isinstance(function, (FunctionType, BuiltinFunctionType, type))
    if not (is_plain or hasattr(function, "__wrapped__")) or not (
            bound_to is None or isinstance(bound_to, ModuleType)):
        raise TypeError(f"memoize() needs a name= for {function!r}, which is no plain function")
    name = _full_name(function, function.__qualname__)
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code and (name.startswith(_MAIN[0]) or "<" in name):
        name += f"@{digest(code)[:8]}"
    return name


def key_maker(function: Callable[..., Any], prefix: str,
              choose: Callable[..., Any] | None) -> Callable[[Any, Any], str]:
    """Gives a function of args and kwargs. An argument counts the same by position and by name."""
    try:
        bind: Any = inspect.signature(function).bind
    except ValueError:
        bind = None

    def make(args: tuple[Any, ...], kwargs: dict[str, Any]) -> str:
        if choose:
            args, kwargs = (choose(*args, **kwargs),), {}
        elif kwargs and bind:
            bound = bind(*args, **kwargs)
            args, kwargs = bound.args, bound.kwargs
        try:
            return prefix + digest((args, kwargs or None))
        except Exception as error:
            if is_interruption(error):
                raise
            raise TypeError(f"the arguments of {prefix[:-1]} make no key, so give memoize() a key= "
                            f"that picks what matters of them: {error}") from error

    return make
