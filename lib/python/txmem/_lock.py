# SPDX-License-Identifier: MIT
"""Locks. All that is known of one is in the region, so a Lock object has no state."""

from collections.abc import Coroutine, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _txmem
from ._errors import NotHeld
from ._holds import CAUSES, Holder, holder_from, owner
from ._txmem import LOCK_PLACE_SIZE, LOCK_RELEASE
from ._waiting import Wait

if TYPE_CHECKING:
    from ._region import Region

_MOST_HOLDERS = (1 << 32) - 1


class LockInfo(NamedTuple):
    """The places are its count. The holders include those whose hold has lapsed."""

    places: int
    holders: list[Holder]
    waiters: int


class _Late(Exception):
    pass


def _shortened(name: str | bytes) -> str | bytes:
    import hashlib

    data = name.encode("utf-8", "surrogateescape") if isinstance(name, str) else name
    if len(data) <= _txmem.MAX_KEY:
        return name
    return b"%s...%s" % (data[:64], hashlib.sha256(data).hexdigest().encode())


def names_of_locks(region: "Region") -> Iterator[str]:
    cursor = 0
    while found := region._next_lock(cursor):
        cursor, name = found
        yield name


class Lock:
    """A lock that is free once its holder has died; see Region.lock().

    Its owner is the task, greenlet or thread that has acquired it. Those can share one object.
    """

    __slots__ = "region", "name", "count", "timeout", "ttl", "__weakref__"

    def __init__(self, region: "Region", name: str | bytes, count: int = 1,
                 timeout: float | None = None, ttl: float | None = None) -> None:
        if not isinstance(name, (str, bytes)):
            raise TypeError(f"a lock's name is str or bytes, not {type(name).__name__}")
        if not 0 < count <= _MOST_HOLDERS:
            raise ValueError(f"a lock's count is from 1 to {_MOST_HOLDERS}, not {count}")
        # No character takes more than four bytes.
        self.name = name if len(name) * 4 <= _txmem.MAX_KEY else _shortened(name)
        self.region, self.count, self.timeout, self.ttl = region, count, timeout, ttl
        region._has_locks = True

    def _call(self, call: int, who: int) -> int | None:
        return self.region._lock(self.name, self.count, self.ttl, who, call)

    def _patience(self, blocking: bool, timeout: float | None) -> float | None:
        """As with threading's locks, -1 is for ever."""
        if not blocking and timeout not in (None, -1):
            raise ValueError("a call that does not block cannot have a timeout")
        timeout = 0 if not blocking else self.timeout if timeout is None else timeout
        if timeout is not None and not timeout >= 0 and timeout != -1:
            raise ValueError("'timeout' must be a non-negative number")
        return None if timeout == -1 else timeout

    def _wait_for(self, outcome: object, timeout: float | None, who: int, place: bytearray) -> Wait:
        def attempt(waiter: _txmem.Waiter, left: float | None) -> object:
            return self.region._acquire(self.name, self.count, self.ttl, who, place, waiter, None,
                                        False)

        return Wait(self.region, attempt, outcome, timeout, _Late)

    def _give_up(self, error: BaseException, who: int, place: bytearray) -> bool:
        if any(place) and not self.region.closed:
            self.region._leave(self.name, self.count, None, who, place)
        if not isinstance(error, _Late):
            raise error
        return False

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Wait in line for the lock, and say whether it was reached in time."""
        if not blocking or timeout is not None or self.timeout is not None:
            timeout = self._patience(blocking, timeout)
            if timeout == 0:
                return self._call(_txmem.LOCK_TRY, owner()) is not None
        who, place = owner(), bytearray(LOCK_PLACE_SIZE)
        try:
            outcome = self.region._acquire(self.name, self.count, self.ttl, who, place, None,
                                           timeout, True)
            if outcome is not True:
                self._wait_for(outcome, timeout, who, place).run()
            return True
        except BaseException as error:
            return self._give_up(error, who, place)

    def acquire_async(self, timeout: float | None = None) -> Coroutine[Any, Any, bool]:
        """acquire(), which lets other tasks run. If it is cancelled, it holds nothing."""
        # The caller is the owner, though wait_for() may run the rest in another task.
        return self._acquire_async(self._patience(True, timeout), owner())

    async def _acquire_async(self, timeout: float | None, who: int) -> bool:
        if timeout == 0:
            return self._call(_txmem.LOCK_TRY, who) is not None
        place = bytearray(LOCK_PLACE_SIZE)
        try:
            outcome = self.region._acquire(self.name, self.count, self.ttl, who, place, None,
                                           timeout, False)
            if outcome is not True:
                await self._wait_for(outcome, timeout, who, place).run_async()
            return True
        except BaseException as error:
            return self._give_up(error, who, place)

    def release(self) -> None:
        """Give it up. If the caller does not hold it, or no longer, that is NotHeld."""
        self.region._lock(self.name, self.count, None, owner(), LOCK_RELEASE)

    def check(self) -> None:
        """Raise NotHeld unless the caller holds it. A transaction then commits only while so."""
        self._call(_txmem.LOCK_CHECK, owner())

    def renew(self) -> None:
        """check(), and the ttl starts anew."""
        self._call(_txmem.LOCK_RENEW, owner())

    def held(self) -> bool:
        """Whether the caller holds it."""
        with suppress(NotHeld):
            self.check()
            return True
        return False

    @property
    def abandoned(self) -> str | None:
        """Tells its holder if the last hold has "died", has "expired" or was "revoked"."""
        with suppress(NotHeld):
            return CAUSES[self._call(_txmem.LOCK_CHECK, owner()) or 0]
        return None

    def locked(self) -> bool:
        """Whether it has as many holders as it can."""
        count, holders, _, _ = self.region._lock_stat(self.name, self.count, None, 0, False)
        return 0 < count <= holders

    def info(self) -> LockInfo:
        count, _, waiters, holds = self.region._lock_stat(self.name, self.count, None, 0, True)
        return LockInfo(count or self.count, [holder_from(*hold) for hold in holds], waiters)

    def revoke(self) -> bool:
        """Take it away from all who hold it, and say whether anybody did."""
        return self._call(_txmem.LOCK_BREAK, 0) is not None

    def _too_late(self) -> TimeoutError:
        return TimeoutError(f"the lock {self.name!r} was not free within {self.timeout} s")

    def __enter__(self) -> "Lock":
        if not self.acquire():
            raise self._too_late()
        return self

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        if kind is None:
            self.release()
        elif not self.region.closed:
            # What has gone wrong first is what the caller is to hear of.
            with suppress(NotHeld):
                self.release()

    async def __aenter__(self) -> "Lock":
        if not await self.acquire_async():
            raise self._too_late()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        self.__exit__(kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, (self.region, self.name, self.count, self.timeout, self.ttl)

    def __repr__(self) -> str:
        return f"<txmem.Lock {self.name!r}>"
