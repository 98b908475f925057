# SPDX-License-Identifier: MIT
"""A cache backend for Django, which all workers of one machine share.

    CACHES = {"default": {"BACKEND": "txmem.django.TxmemCache", "LOCATION": "site"}}
"""

import errno
import hashlib
import logging
import os
import pickle
import stat
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from asgiref.sync import sync_to_async
from django.conf import settings
from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from django.core.exceptions import ImproperlyConfigured

from . import _txmem, _types
from ._cache import Cache
from ._django_values import Unreadable, Values
from ._errors import Dropped, TooLarge, is_interruption
from ._flight import MISSING, Flight
from ._lock import Lock
from ._open import journal_options, open, set_mode
from ._region import Region

T = TypeVar("T")

logger = logging.getLogger("txmem.django")

_DEFAULTS = {"BUDGET": None, "NAME": "django", "MODE": 0o600, "KEEP": False,
             "SERIALIZER": "pickle", "ENGINE": None, "MAX_ENTRIES": None, "COMPUTE_ONCE": False,
             "JOURNAL": None, "SYNC_EVERY": 1}
# The second is for where the first finds no room, as in the 64 MiB of Docker's /dev/shm.
_DEFAULT_BUDGETS = 64 << 20, 16 << 20
_MAX_REGION_SIZE = 64 << 30
# A worker looks this often whether the name still leads to its region.
_CHECK_SECONDS = 0.5


class _Opened:
    def __init__(self, region: Region, is_cramped: bool = False) -> None:
        self.region, self.is_cramped = region, is_cramped
        self.caches: dict[tuple[Any, ...], Cache] = {}
        self._next_check = time.monotonic() + _CHECK_SECONDS
        self._complaint = ""

    def complain(self, text: str) -> None:
        """Logs it, unless it has just done so. The next check can wait."""
        if text and text != self._complaint:
            logger.error("%s", text)
        self._complaint = text
        self._next_check = time.monotonic() + _CHECK_SECONDS

    def is_stale(self) -> bool:
        """Until a check has found otherwise, every thread makes its own."""
        now = time.monotonic()
        if now < self._next_check:
            return False
        try:
            if self.region.is_stale():
                return True
            if self.region._journal_options and (info := self.region.journal_info()):
                self.complain(f"the last sync has failed: {info.error}" if info.error else "")
        except OSError as error:
            # Such as a lack of file descriptors, which is no reason to fail a request.
            if is_interruption(error):
                raise
        self._next_check = now + _CHECK_SECONDS
        return False


# By location. Django makes a backend for each thread and alias, and they share these.
_opened: dict[str, _Opened] = {}
_locations: "WeakKeyDictionary[Region, str]" = WeakKeyDictionary()


def _forget(location: str, opened: _Opened | None) -> None:
    """Another thread may have opened its successor already."""
    if _opened.get(location) is opened:
        _opened.pop(location, None)


def _limit_of(entries: Any) -> int | None:
    if entries is not None and not (str(entries).isdecimal() and int(entries)):
        raise ImproperlyConfigured(f"txmem's MAX_ENTRIES is a number above 0, not {entries!r}")
    return entries and int(entries)


def _time_limit_of(once: Any) -> float | None:
    if once is True:
        return None
    if not isinstance(once, (int, float)) or not once > 0:
        raise ValueError(f"to compute once takes True, False or a limit in seconds, not {once!r}")
    return once


def _journal_of(location: str, own: Mapping[str, Any]) -> dict[str, Any]:
    """Whichever alias opens a region first has to bring it back."""
    aliases = settings.CACHES.values() if settings.configured else ()
    others = [alias.get("OPTIONS", {}) for alias in aliases if alias.get("LOCATION") == location]
    for options in own, *others:
        if options.get("JOURNAL") is not None:
            found = {"journal": options["JOURNAL"],
                     "sync_every": options.get("SYNC_EVERY", _DEFAULTS["SYNC_EVERY"])}
            try:
                journal_options(**found)
            except (TypeError, ValueError) as error:
                raise ImproperlyConfigured(f"txmem's JOURNAL or SYNC_EVERY: {error}") from None
            return found
    if own.get("SYNC_EVERY") is not None:
        raise ImproperlyConfigured("txmem's SYNC_EVERY needs a JOURNAL")
    return {}


class TxmemCache(BaseCache):  # type: ignore[misc]  # Django has no type hints
    def __init__(self, location: str, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        options = params.get("OPTIONS", {})
        # Others cull many at a time since that is slow for them. Here one entry makes way for one.
        unknown = options.keys() - _DEFAULTS.keys() - {"CULL_FREQUENCY"}
        if not location:
            raise ImproperlyConfigured("txmem needs the name of a region as its LOCATION")
        if unknown:
            raise ImproperlyConfigured(f"txmem has the OPTIONS {', '.join(_DEFAULTS)}, "
                                       f"and not {', '.join(sorted(unknown))}")
        self._location = location
        self._options: dict[str, Any] = {**_DEFAULTS, **options}
        if self._options["ENGINE"] not in (None, "embedded", "module"):
            raise ImproperlyConfigured("txmem's ENGINE is 'embedded', 'module' or None, "
                                       f"not {self._options['ENGINE']!r}")
        self._most_entries = _limit_of(self._options["MAX_ENTRIES"])
        try:
            _time_limit_of(self._options["COMPUTE_ONCE"] or True)
        except ValueError as error:
            raise ImproperlyConfigured(f"txmem's COMPUTE_ONCE: {error}") from None
        self._journal = _journal_of(location, options)
        serializer = self._options["SERIALIZER"]
        self._serializer = import_module(serializer) if isinstance(serializer, str) else serializer
        # Aliases that agree in all of these share a Cache object.
        self._view = (self._serializer, options.get("MODE"), *self._journal.values(),
                      *(self._options[name] for name in ("NAME", "ENGINE", "KEEP", "BUDGET")))
        self._asked_mode = options.get("MODE", 0)

    def _fit(self, make: Callable[[int], T], is_cramped: bool = False) -> tuple[T, bool]:
        """Returns make(budget), and whether the default budget has found no room."""
        given = self._options["BUDGET"]
        budgets = _DEFAULT_BUDGETS[is_cramped:] if given is None else [given]
        for budget in budgets:
            try:
                made = make(budget)
                break
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.ENOMEM):
                    raise
                lack = error
        else:
            raise OSError(lack.errno, f"no room for a cache of {budget / (1 << 20):g} MiB, so set "
                          f"a smaller BUDGET in its OPTIONS, or make room: {lack.strerror}",
                          self._location) from None
        if budget != budgets[0]:
            logger.warning("the cache in %s gets %d MiB, and not %d; a BUDGET in its OPTIONS ends "
                           "this warning: %s", self._location, budget >> 20, budgets[0] >> 20,
                           lack.strerror)
        return made, budget != budgets[0]

    def _make_region(self, budget: int) -> Region:
        # It grows, for other aliases and containers.
        return open(self._location, create=True, size=budget + budget // 16 + (1 << 20),
                    max_size=_MAX_REGION_SIZE, mode=self._options["MODE"],
                    keep=self._options["KEEP"], engine=self._options["ENGINE"], **self._journal)

    def _open_existing(self) -> Region:
        return open(self._location, engine=self._options["ENGINE"], **self._journal)

    def _is_bound(self, opened: _Opened) -> bool:
        """Its journal cannot bring a removed region back while any worker still has that."""
        try:
            if self._journal:
                self._open_existing().close()
        except OSError as error:
            if is_interruption(error):
                raise
            if error.errno == errno.EBUSY:
                opened.complain(f"the region {self._location} has been removed, and new workers "
                                "cannot start until all that have it are stopped")
                return True
        return False

    def _open_region(self) -> _Opened:
        try:
            opened = _Opened(self._open_existing())
        except FileNotFoundError:
            opened = _Opened(*self._fit(self._make_region))
        _locations[opened.region] = self._location
        return _opened.setdefault(self._location, opened)

    def _open(self) -> _Opened:
        opened, running = _opened.get(self._location), _txmem.running_region()
        if running is None:
            if opened and opened.is_stale() and not self._is_bound(opened):
                logger.warning("the region %s has been removed or replaced, so this worker opens "
                               "it anew", self._location)
                _forget(self._location, opened)
                opened = None
        elif (not opened or opened.region is not running) and \
                _locations.get(running) == self._location:
            # Another thread has moved on, and a transaction cannot.
            return _Opened(running)
        return opened or self._open_region()

    def _check_writers(self, region: Region) -> None:
        """Another user may have made the region first, and could then run code here."""
        status = os.fstat(region.fileno())
        if not self._options["MODE"] & 0o022 and (
                status.st_mode & 0o022 or status.st_uid not in (0, os.geteuid())):
            raise ImproperlyConfigured(
                f"another user can write the region {self._location}, so its pickles are not safe "
                "to load: run as its owner, make it private, choose another SERIALIZER, or allow "
                "that with a MODE such as 0o660")

    def _apply_options(self, opened: _Opened) -> None:
        """The umask has cut the mode, or another alias has made the region."""
        before = os.fstat(opened.region.fileno()).st_mode
        for option, bits in ("MODE", self._asked_mode), ("KEEP", stat.S_ISVTX):
            if self._options[option] and not set_mode(opened.region, bits):
                logger.warning("%s does nothing, since another user owns the region %s", option,
                               self._location)
        if self._journal and (journal := journal_options(**self._journal)):
            opened.region._start_journal(*journal)
            if self._asked_mode & ~before:
                # That opens the journal to the group as well.
                opened.region._sync(False)
        if self._asked_mode & ~before & 0o022:
            # The other aliases have to look at its writers again.
            opened.caches.clear()
        if self._asked_mode and before & 0o777 & ~self._asked_mode:
            logger.warning("the region %s keeps its mode of %#o, which allows more than its MODE",
                           self._location, before & 0o777)

    def _find_cache(self, opened: _Opened) -> Cache:
        region, name, budget = opened.region, self._options["NAME"], self._options["BUDGET"]
        _types.of_serializer(self._serializer)
        values = Values(self._serializer)
        if name not in region.containers():
            return self._fit(lambda budget: region.cache(name, budget, serializer=values),
                             opened.is_cramped)[0]
        cache = region.cache(name, serializer=values)
        if budget not in (None, own := cache.stats().budget):
            logger.warning("the cache %s keeps its BUDGET of %d; 'txmem drop %s %s' empties it and "
                           "lets it take the new one", name, own, self._location, name)
        return cache

    def _open_cache(self) -> Cache:
        opened, engine = self._open(), self._options["ENGINE"]
        # Another alias may have opened the region.
        if engine not in (None, opened.region.engine):
            raise ImproperlyConfigured(f"the region {self._location} has the ENGINE "
                                       f"{opened.region.engine!r}, not {engine!r}")
        self._apply_options(opened)
        if self._serializer is pickle:
            self._check_writers(opened.region)
        cache = opened.caches[self._view] = self._find_cache(opened)
        return cache

    def _leave_replaced(self, error: OSError) -> None:
        """Forgets a region that 'txmem restore --replace' has replaced. Raises any other error."""
        if error.errno != errno.EIDRM or _txmem.in_transaction():
            raise error
        _opened.pop(self._location, None)

    def _call(self, function: Callable[..., T], *args: Any) -> T:
        """Calls function(cache, *args), and once more if the cache had to be opened anew."""
        try:
            cache = self._open().caches.get(self._view)
            return function(self._open_cache() if cache is None else cache, *args)
        except Dropped:
            # Or the transaction that made it was undone, or is another thread's and not over.
            pass
        except OSError as error:
            self._leave_replaced(error)
        return function(self._open_cache(), *args)

    @property
    def region(self) -> Region:
        """For containers of the application's own."""
        return self._open().region

    def atomically(self, function: Callable[[], T]) -> T:
        """Make one transaction of the function's calls on this cache's region; see Region.run()."""
        try:
            return self.region.run(function)
        except OSError as error:
            self._leave_replaced(error)
        return self.region.run(function)

    def sync(self) -> None:
        """Return once all commits so far are in the JOURNAL and on disk; see Region.sync()."""
        try:
            return self.region.sync()
        except OSError as error:
            self._leave_replaced(error)
        return self.region.sync()

    def _key(self, key: Any, version: int | None) -> bytes:
        made = self.make_key(key, version=version)
        self.validate_key(made)
        data: bytes = made.encode("utf-8", "surrogatepass")
        return data if len(data) <= _txmem.MAX_KEY else b"\xff" + hashlib.sha256(data).digest()

    def _ttl(self, timeout: Any) -> Any:
        return self.default_timeout if timeout is DEFAULT_TIMEOUT else timeout

    def _make_room(self, key: bytes) -> None:
        if self._most_entries and not self._call(Cache.__contains__, key):
            self._call(Cache._trim, self._most_entries - 1)

    def _store(self, key: bytes, value: Any, timeout: Any) -> bool:
        self._make_room(key)
        try:
            self._call(Cache.set, key, value, self._ttl(timeout))
            return True
        except TooLarge:
            # As with memcached: the page is served, and the old value is not.
            logger.warning("the value for %r is too large for the cache", key)
            self._call(Cache.delete, key)
            return False

    def _miss(self, key: bytes, error: Unreadable) -> None:
        logger.warning("the value for %r cannot be loaded, and counts as a miss: %s", key, error)
        # Or add() and get_or_set() could never replace it. A transaction may be read-only.
        if not _txmem.in_transaction():
            self._call(Cache.delete, key)

    def add(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT,
            version: int | None = None) -> bool:
        made = self._key(key, version)
        self._make_room(made)
        try:
            return self._call(Cache.add, made, value, self._ttl(timeout))
        except TooLarge:
            logger.warning("the value for %r is too large for the cache", key)
            return False

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        made = self._key(key, version)
        try:
            return self._call(Cache.get, made, default)
        except Unreadable as error:
            self._miss(made, error)
            return default

    def set(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT,
            version: int | None = None) -> None:
        self._store(self._key(key, version), value, timeout)

    def set_many(self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT,
                 version: int | None = None) -> list[Any]:
        return [key for key, value in data.items()
                if not self._store(self._key(key, version), value, timeout)]

    def touch(self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        return self._call(Cache.touch, self._key(key, version), self._ttl(timeout))

    def delete(self, key: Any, version: int | None = None) -> bool:
        return self._call(Cache.delete, self._key(key, version))

    def has_key(self, key: Any, version: int | None = None) -> bool:
        return self._call(Cache.__contains__, self._key(key, version))

    def clear(self) -> None:
        self._call(Cache.clear)

    def incr(self, key: Any, delta: Any = 1, version: int | None = None) -> Any:
        made, value = self._key(key, version), MISSING
        try:
            value = self._call(Cache._sum, made, delta, MISSING)
        except Unreadable as error:
            self._miss(made, error)
        if value is MISSING:
            raise ValueError(f"Key '{key}' not found")
        return value

    def incr_version(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        old = self.version if version is None else version
        if not self._call(Cache._move, self._key(key, old), self._key(key, old + delta),
                          self.default_timeout):
            raise ValueError(f"Key '{key}' not found")
        return old + delta

    def lock(self, key: Any, version: int | None = None, timeout: float | None = None, *,
             blocking_timeout: float | None = None, count: int = 1) -> Lock:
        """A lock that is free once its holder has died; see Region.lock().

        As elsewhere in Django, the timeout is how long a hold lasts.
        """
        name = b"%s:%s" % (self._options["NAME"].encode(), self._key(key, version))
        return self.region.lock(name, count=count, timeout=blocking_timeout, ttl=timeout)

    def get_or_set(self, key: Any, default: Any, timeout: Any = DEFAULT_TIMEOUT,
                   version: int | None = None, *, once: bool | float | None = None) -> Any:
        """With once, only one of the workers that miss together calls a default.

        If that is a number, another takes over after so many seconds.
        """
        once = self._options["COMPUTE_ONCE"] if once is None else once
        if not once or not callable(default):
            return super().get_or_set(key, default, timeout, version)
        limit, made = _time_limit_of(once), self._key(key, version)

        def fetch() -> Any:
            return self.get(key, MISSING, version)

        def compute(cache: Cache) -> Any:
            return Flight(cache, made, fetch, lambda value: self.add(key, value, timeout, version),
                          limit).run(default)

        if (value := fetch()) is MISSING:
            # As in Django's own, a value that another has set meanwhile wins.
            value = self.get(key, self._call(compute), version)
        return value

    async def aget_or_set(self, key: Any, default: Any, timeout: Any = DEFAULT_TIMEOUT,
                          version: int | None = None, *, once: bool | float | None = None) -> Any:
        once = self._options["COMPUTE_ONCE"] if once is None else once
        if not once and hasattr(super(), "aget_or_set"):
            return await super().aget_or_set(key, default, timeout, version)
        return await sync_to_async(self.get_or_set)(key, default, timeout, version, once=once)

    # Django's own forms of these are made of other calls, and so are neither atomic nor the same.

    async def aincr(self, key: Any, delta: Any = 1, version: int | None = None) -> Any:
        return self.incr(key, delta, version)

    async def aincr_version(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return self.incr_version(key, delta, version)

    async def ahas_key(self, key: Any, version: int | None = None) -> bool:
        return self.has_key(key, version)  # noqa: W601

    async def aset_many(self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT,
                        version: int | None = None) -> Any:
        # Pickling may run a query, which Django forbids in a loop.
        return await sync_to_async(self.set_many)(data, timeout, version)
