# SPDX-License-Identifier: MIT
"""A cache backend for Django, which all workers of one machine share.

    CACHES = {"default": {"BACKEND": "txmem.django.TxmemCache", "LOCATION": "site"}}
"""

import errno
import functools
import hashlib
import logging
import os
import pickle
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from django.core.exceptions import ImproperlyConfigured

from . import _txmem
from ._cache import KEEP_TTL, Cache
from ._region import Region, open

T = TypeVar("T")

logger = logging.getLogger("txmem.django")

_MISSING = object()
_DEFAULTS = {"BUDGET": None, "NAME": "django", "MODE": 0o600, "KEEP": False,
             "SERIALIZER": "pickle", "ENGINE": None}
# The second is for where the first finds no room, as in the 64 MiB of Docker's /dev/shm.
_DEFAULT_BUDGETS = 64 << 20, 16 << 20
_MAX_REGION_SIZE = 64 << 30


class _Opened(NamedTuple):
    region: Region
    caches: dict[tuple[str, Any, str | None], Cache]
    is_cramped: bool


# By location. Django makes a backend for each thread and alias, and they share these.
_opened: dict[str, _Opened] = {}


class TxmemCache(BaseCache):  # type: ignore[misc]  # Django has no type hints
    def __init__(self, location: str, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        options = params.get("OPTIONS", {})
        # Django's own two count entries, and mean nothing here.
        unknown = options.keys() - _DEFAULTS.keys() - {"MAX_ENTRIES", "CULL_FREQUENCY"}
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
        serializer = self._options["SERIALIZER"]
        self._view = (self._options["NAME"],
                      import_module(serializer) if isinstance(serializer, str) else serializer,
                      self._options["ENGINE"])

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

    def _open_region(self, budget: int) -> Region:
        # It grows, for other aliases and containers.
        return open(self._location, create=True, size=budget + budget // 16 + (1 << 20),
                    max_size=_MAX_REGION_SIZE, mode=self._options["MODE"],
                    keep=self._options["KEEP"], engine=self._options["ENGINE"])

    def _open(self) -> _Opened:
        if opened := _opened.get(self._location):
            return opened
        region, is_cramped = self._fit(self._open_region)
        return _opened.setdefault(self._location, _Opened(region, {}, is_cramped))

    def _check_writers(self, region: Region) -> None:
        """Another user may have made the region first, and could then run code here."""
        status = os.fstat(region.fileno())
        if not self._options["MODE"] & 0o022 and (
                status.st_mode & 0o022 or status.st_uid not in (0, os.geteuid())):
            raise ImproperlyConfigured(
                f"another user can write the region {self._location}, so its pickles are not safe "
                "to load: run as its owner, make it private, choose another SERIALIZER, or allow "
                "that with a MODE such as 0o660")

    def _open_cache(self) -> Cache:
        region, caches, is_cramped = self._open()
        name, serializer, engine = self._view
        # Another alias may have opened the region.
        if engine not in (None, region.engine):
            raise ImproperlyConfigured(f"the region {self._location} has the ENGINE "
                                       f"{region.engine!r}, not {engine!r}")
        if serializer is pickle:
            self._check_writers(region)
        cache = caches[self._view] = self._fit(
            lambda budget: region.cache(name, budget, serializer=serializer), is_cramped)[0]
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
        except _txmem.Dropped:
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

    def _key(self, key: Any, version: int | None) -> bytes:
        made = self.make_key(key, version=version)
        self.validate_key(made)
        data: bytes = made.encode("utf-8", "surrogatepass")
        return data if len(data) <= _txmem.MAX_KEY else b"\xff" + hashlib.sha256(data).digest()

    def _ttl(self, timeout: Any) -> Any:
        return self.default_timeout if timeout is DEFAULT_TIMEOUT else timeout

    def _store(self, key: bytes, value: Any, timeout: Any) -> bool:
        try:
            self._call(Cache.set, key, value, self._ttl(timeout))
            return True
        except _txmem.TooLarge:
            # As with memcached: the page is served, and the old value is not.
            logger.warning("the value for %r is too large for the cache", key)
            self._call(Cache.delete, key)
            return False

    def add(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT,
            version: int | None = None) -> bool:
        try:
            return self._call(Cache.add, self._key(key, version), value, self._ttl(timeout))
        except _txmem.TooLarge:
            logger.warning("the value for %r is too large for the cache", key)
            return False

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        return self._call(Cache.get, self._key(key, version), default)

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
        made = self._key(key, version)

        def add_to(cache: Cache) -> Any:
            value = cache.get(made, _MISSING)
            if value is _MISSING:
                raise ValueError(f"Key '{key}' not found")
            value += delta
            cache.set(made, value, KEEP_TTL)
            return value

        incr: Callable[[], Any] = functools.partial(self._call, add_to)
        return self.atomically(incr)

    async def aincr(self, key: Any, delta: Any = 1, version: int | None = None) -> Any:
        # Django's own is a get and then a set.
        return self.incr(key, delta, version)

    def incr_version(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return self.atomically(functools.partial(super().incr_version, key, delta, version))
