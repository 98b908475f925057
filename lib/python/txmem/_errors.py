# SPDX-License-Identifier: MIT
"""The exceptions, and how ours are told from others. The extension imports them from here."""

import sys
from queue import Empty, Full
from types import FrameType
from typing import Any

__all__ = ["Dropped", "Empty", "Full", "IgnoredOption", "NotHeld", "Restart", "TooLarge", "advise",
           "is_interruption", "no_such_key", "warn"]

_HAS_VARARGS = 4


class Restart(BaseException):
    """Leaves a transaction that is to run again."""

    __module__ = "txmem"


class TooLarge(ValueError):
    """A key or a value is too long for its container."""

    __module__ = "txmem"


class Dropped(ValueError):
    """The container is gone."""

    __module__ = "txmem"


class NotHeld(RuntimeError):
    """The caller has not taken the lock or the job, has given it up, or has lost it."""

    __module__ = "txmem"


class IgnoredOption(RuntimeWarning):
    """What is opened exists already, and cannot be changed to what an option asks for."""

    __module__ = "txmem"


class UnfitKey(KeyError):
    """No entry can have this key. It is also what storing under the key would raise."""

    reason = ""

    def __str__(self) -> str:
        return f"{super().__str__()}: {self.reason}"


class KeyTypeError(UnfitKey, TypeError):
    pass


class KeyOverflowError(UnfitKey, OverflowError):
    pass


class KeyValueError(UnfitKey, ValueError):
    pass


class KeyTooLarge(UnfitKey, TooLarge):
    pass


def no_such_key(key: object, reason: Exception) -> KeyError:
    kinds = {TypeError: KeyTypeError, OverflowError: KeyOverflowError, TooLarge: KeyTooLarge}
    error = kinds.get(type(reason), KeyValueError)(key)
    error.reason = str(reason)
    return error


def _arguments_of(frame: FrameType) -> list[Any]:
    code, values = frame.f_code, frame.f_locals
    arguments = [values.get(name) for name in code.co_varnames[:code.co_argcount]]
    if code.co_flags & _HAS_VARARGS:
        rest = values.get(code.co_varnames[code.co_argcount + code.co_kwonlyargcount])
        arguments += rest if isinstance(rest, tuple) else ()
    return arguments


def is_interruption(error: BaseException) -> bool:
    """Whether it has come upon the code, and is not that code's fault.

    A signal's handler is known by its argument: the frame that it has interrupted. So is a tracer.
    """
    if not isinstance(error, Exception):
        return True
    traceback, caller = error.__traceback__, None
    while traceback:
        frame = traceback.tb_frame
        caller = caller or frame.f_back
        if caller and any(argument is caller for argument in _arguments_of(frame)):
            return True
        traceback, caller = traceback.tb_next, frame
    return False


def advise(error: BaseException, advice: str, name: str) -> None:
    """Adds a note to a serializer's exception, whose type and text stay as they are."""
    if is_interruption(error):
        return
    note = advice.format(repr(name))
    vars(error).setdefault("__notes__", []).append(note)
    # Notes are shown only from 3.11 on.
    if sys.version_info < (3, 11) and not error.__cause__:
        error.__cause__ = ValueError(note)


def warn(message: str, *args: object) -> None:
    """To the logger "txmem". Importing that takes longer than all the rest."""
    import logging

    logging.getLogger("txmem").warning(message, *args)
