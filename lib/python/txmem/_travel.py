# SPDX-License-Identifier: MIT
"""Pickling a region, which stands for the same memory wherever on this machine it is loaded."""

import errno
import os
import sys
from typing import Any
from weakref import WeakValueDictionary

from . import _txmem
from ._open import open
from ._region import Region

# A transaction covers one Region object, so all that arrives of a region is to share one.
_arrived: "WeakValueDictionary[tuple[int, int, bool], Region]" = WeakValueDictionary()


def _identity_of(fd: int) -> tuple[int, int]:
    status = os.fstat(fd)
    return status.st_dev, status.st_ino


def _settle(region: Region) -> Region:
    key = *_identity_of(region.fileno()), region._writable
    known = _arrived.get(key)
    if known is not None and not known.closed:
        region.close()
        return known
    _arrived[key] = region
    return region


def _from_fd(fd: int, name: str | None, writable: bool) -> Region:
    try:
        region = _txmem.open(Region, fd, 0, 0, 0, 0, False, False, 0)
    finally:
        os.close(fd)
    region._name, region._writable = name, writable
    return _settle(region)


def _from_parent(inherited: Any, name: str | None, writable: bool) -> Region:
    return _from_fd(inherited.detach(), name, writable)


def _from_name(name: str, writable: bool) -> Region:
    return _settle(open(name, read_only=not writable))


def _from_process(path: str, identity: tuple[int, int], name: str | None,
                  writable: bool) -> Region:
    """The number may be another file's by now, so it looks before it opens."""
    known = _arrived.get((*identity, writable))
    if known is not None and not known.closed:
        return known
    try:
        found = os.open(path, os.O_PATH)
    except (FileNotFoundError, PermissionError) as error:
        raise _unreachable(error.errno) from None
    try:
        if _identity_of(found) != identity:
            raise _unreachable(errno.ENOENT)
        fd = os.open(f"/proc/self/fd/{found}", os.O_RDWR if writable else os.O_RDONLY)
    finally:
        os.close(found)
    return _from_fd(fd, name, writable)


def _unreachable(code: int | None) -> OSError:
    return OSError(code, "a region without a name can be unpickled only while the process that "
                   "pickled it has it open, and by that one's user; or give it a name")


def _with_journal(way: tuple[Any, ...], options: tuple[bytes, int]) -> Region:
    region: Region = way[0](*way[1])
    region._start_journal(*options)
    region._journal_options = options
    return region


def reduce(region: Region) -> tuple[Any, ...]:
    way, options = _way_of(region), region._journal_options
    return (_with_journal, (way, options)) if options else way


def _way_of(region: Region) -> tuple[Any, ...]:
    fd, rest = region.fileno(), (region._name, region._writable)
    context = sys.modules.get("multiprocessing.context")
    if context and context.get_spawning_popen():
        return _from_parent, (context.reduction.DupFd(fd), *rest)
    if region._name is not None and not region.is_stale():
        return _from_name, rest
    return _from_process, (f"/proc/{os.readlink('/proc/self')}/fd/{fd}", _identity_of(fd), *rest)
