# SPDX-License-Identifier: MIT
"""Opening a region, and what becomes of the options if it exists."""

import errno
import os
import stat
import warnings
from typing import Literal

from . import _txmem
from ._errors import IgnoredOption
from ._region import Region, at_least

Engine = Literal["embedded", "module"]

_ENGINES = {None: 0, "embedded": _txmem.ENGINE_EMBEDDED, "module": _txmem.ENGINE_MODULE}
# Room costs only address space. Without a max_size, a region gets the larger of these.
_LEAST_ROOM = 16 << 30
_ROOM_FACTOR = 4
_MOST_ROOM = 1 << 40
_LONGEST_INTERVAL = 86400

Path = str | os.PathLike[str]


def _room_for(size: int) -> int:
    return max(size, min(max(_LEAST_ROOM, size * _ROOM_FACTOR), _MOST_ROOM))


def set_mode(region: Region, bits: int) -> bool:
    """Adds these to its file's mode. False if only another user could."""
    status = os.fstat(region.fileno())
    if bits & ~status.st_mode:
        if not region._writable or os.geteuid() not in (0, status.st_uid):
            return False
        os.fchmod(region.fileno(), stat.S_IMODE(status.st_mode) | bits)
    return True


def journal_options(journal: Path | None, sync_every: float | None) -> tuple[bytes, int] | None:
    if sync_every is not None and not 0 < sync_every <= _LONGEST_INTERVAL:
        raise ValueError(f"the interval of syncs is in seconds, above 0 and up to "
                         f"{_LONGEST_INTERVAL}, and not {sync_every!r}")
    if journal is None:
        if sync_every:
            raise ValueError("sync_every needs the path of a journal")
        return None
    if not (path := os.fsencode(journal)):
        raise ValueError("the path of a journal cannot be empty")
    if not os.path.isabs(path):
        path = os.path.join(os.getcwdb(), path)
    return path, max(round(sync_every * 1000), 1) if sync_every else 0


def _apply(region: Region, size: int, max_size: int, mode: int | None, keep: bool) -> list[str]:
    """Returns what it could not do. A region that is new lacks nothing."""
    own_max, grows = region._growth()
    own_mode = os.fstat(region.fileno()).st_mode & 0o777
    ignored = []
    if size > own_max:
        ignored.append(f"cannot grow to a size of {size}, past its max_size of {own_max}")
    elif size > region.size and not region._writable:
        ignored.append(f"cannot grow to a size of {size} when it is opened read-only")
    elif size > region.size:
        try:
            region.grow(size)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.ENOMEM, errno.ESHUTDOWN, errno.EFBIG):
                raise
            ignored.append(f"cannot grow to a size of {size}: {error.strerror}")
    if max_size and not 0 <= own_max - max_size < os.sysconf("SC_PAGESIZE"):
        ignored.append(f"keeps its max_size of {own_max}; see 'txmem restore --max-size'")
    elif max_size and not grows:
        ignored.append("does not grow by itself; see 'txmem set --growth auto'")
    if mode is not None and own_mode & ~mode:
        ignored.append(f"keeps its mode of {own_mode:#o}, which allows more than {mode:#o}")
    if keep and not set_mode(region, stat.S_ISVTX):
        ignored.append("is not kept, since only its owner can see to that, with a writable opening")
    return ignored


def _open(name: str | None, oflag: int, size: int, max_size: int, mode: int, keep: bool,
          engine: int, journal: tuple[bytes, int] | None) -> Region:
    def open_with(room: int) -> Region:
        return _txmem.open(Region, name, oflag, size, room, mode, keep, bool(max_size) or not size,
                           engine, *journal or ())

    try:
        return open_with(max_size or _room_for(size))
    except OSError as error:
        if error.errno == errno.ENOENT and name is not None and not (oflag & os.O_CREAT or journal):
            error.strerror = "no region has this name; create=True makes one"
        if error.errno != errno.EFBIG or max_size:
            raise
    # RLIMIT_FSIZE counts the room.
    return open_with(0)


def open(name: Path | None, create: bool = False, size: int | None = None, *,
         max_size: int | None = None, mode: int | None = None, keep: bool = False,
         exclusive: bool = False, read_only: bool = False, engine: Engine | None = None,
         journal: Path | None = None, sync_every: float | None = None) -> Region:
    """Open a region by its name, or at a path. None makes one without a name.

    A new region starts with 1 MiB and grows by itself, up to the max_size. With only a size, it
    has that until grow() is called. It gets the mode, by default 0o666, less the umask. With keep
    it outlasts reboots.

    One that exists grows to the size, and becomes kept. An option that it cannot follow gives an
    IgnoredOption warning. With exclusive it is a FileExistsError.

    A new region gets the engine, by default $TXMEM_ENGINE or else the machine's. If one that
    exists has another than is given here, that is an OSError.

    The journal is a file on a disk, to which Region.sync() adds the commits. A region that is
    missing comes back from it. With sync_every, a thread also syncs every so many seconds.
    """
    if read_only and (create or exclusive or name is None):
        raise ValueError("a region cannot be made read-only; open it so once it exists")
    if mode is not None and not 0 < mode <= 0o777:
        raise ValueError(f"the mode must be from 0o001 to 0o777, not {mode:#o}")
    if engine not in (*_ENGINES,):
        raise ValueError(f"the engine is 'embedded', 'module' or None, not {engine!r}")
    if journal is not None and name is None:
        raise ValueError("a region without a name cannot have a journal")
    if sync_every and read_only:
        raise ValueError("a region that is opened read-only cannot be synced")
    options = journal_options(journal, sync_every)
    size, max_size = at_least("size", size), at_least("max_size", max_size)
    oflag = os.O_RDONLY if read_only else os.O_RDWR
    if create or exclusive:
        oflag |= os.O_CREAT | (os.O_EXCL if exclusive else 0)
    path = None if name is None else os.fsdecode(name)
    region = _open(path, oflag, size, max_size, mode or 0o666, keep, _ENGINES[engine], options)
    region._name = os.path.join(os.getcwd(), path) if path and path.find("/") > 0 else path
    region._writable = not read_only
    region._journal_options = None if read_only else options
    for what in _apply(region, size, max_size, mode, keep):
        warnings.warn(f"the region {path!r} exists, and {what}", IgnoredOption, 2)
    return region
