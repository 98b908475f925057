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
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from django.core.exceptions import ImproperlyConfigured

from . import _txmem
from ._cache import KEEP_TTL, Cache
from ._region import Region, open

P = ParamSpec("P")
T = TypeVar("T")

logger = logging.getLogger("txmem.django")

_MISSING = object()
_DEFAULTS = {"BUDGET": 64 << 20, "NAME": "django", "MODE": 0o600, "KEEP": False,
             "SERIALIZER": "pickle"}
_MAX_REGION_SIZE = 64 << 30


class _Opened(NamedTuple):
    region: Region
    caches: dict[tuple[str, Any], Cache]


# By location. Django makes a backend for each thread and alias, and they share these.
_opened: dict[str, _Opened] = {}


def _reopening(method: Callable[Concatenate["TxmemCache", P], T]
               ) -> Callable[Concatenate["TxmemCache", P], T]:
    """Follows a region that 'txmem restore --replace' has replaced."""
    @functools.wraps(method)
    def call(self: "TxmemCache", /, *args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return method(self, *args, **kwargs)
        except OSError as error:
            if error.errno != errno.EIDRM or _txmem.in_transaction():
                raise
        _opened.pop(self._location, None)
        return method(self, *args, **kwargs)

    return call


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
        serializer = self._options["SERIALIZER"]
        self._view = (self._options["NAME"],
                      import_module(serializer) if isinstance(serializer, str) else serializer)

    def _open(self) -> _Opened:
        if opened := _opened.get(self._location):
            return opened
        budget = self._options["BUDGET"]
        # It grows, for other aliases and containers.
        region = open(self._location, create=True, size=budget + budget // 16 + (1 << 20),
                      max_size=_MAX_REGION_SIZE, mode=self._options["MODE"],
                      keep=self._options["KEEP"])
        return _opened.setdefault(self._location, _Opened(region, {}))

    def _check_writers(self, region: Region) -> None:
        """Another user may have made the region first, and could then run code here."""
        status = os.fstat(region.fileno())
        if not self._options["MODE"] & 0o022 and (
                status.st_mode & 0o022 or status.st_uid not in (0, os.geteuid())):
            raise ImproperlyConfigured(
                f"another user can write the region {self._location}, so its pickles are not safe "
                "to load: run as its owner, make it private, choose another SERIALIZER, or allow "
                "that with a MODE such as 0o660")

    @property
    def _cache(self) -> Cache:
        region, caches = self._open()
        if self._view not in caches:
            name, serializer = self._view
            if serializer is pickle:
                self._check_writers(region)
            cache = region.cache(name, self._options["BUDGET"], serializer=serializer)
            # A transaction that has made it may yet be undone.
            if _txmem.in_transaction():
                return cache
            caches[self._view] = cache
        return caches[self._view]

    @property
    def region(self) -> Region:
        """For containers of the application's own."""
        return self._open().region

    @_reopening
    def atomically(self, function: Callable[[], T]) -> T:
        """Make one transaction of the function's calls on this cache's region; see Region.run()."""
        return self.region.run(function)

    def _key(self, key: Any, version: int | None) -> bytes:
        made = self.make_key(key, version=version)
        self.validate_key(made)
        data: bytes = made.encode("utf-8", "surrogatepass")
        return data if len(data) <= _txmem.MAX_KEY else b"\xff" + hashlib.sha256(data).digest()

    def _ttl(self, timeout: Any) -> Any:
        return self.default_timeout if timeout is DEFAULT_TIMEOUT else timeout

    def _store(self, key: bytes, value: Any, timeout: Any) -> bool:
        cache = self._cache
        try:
            cache.set(key, value, self._ttl(timeout))
            return True
        except _txmem.TooLarge:
            # As with memcached: the page is served, and the old value is not.
            logger.warning("the value for %r is too large for the cache", key)
            cache.delete(key)
            return False

    @_reopening
    def add(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT,
            version: int | None = None) -> bool:
        try:
            return self._cache.add(self._key(key, version), value, self._ttl(timeout))
        except _txmem.TooLarge:
            logger.warning("the value for %r is too large for the cache", key)
            return False

    @_reopening
    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        return self._cache.get(self._key(key, version), default)

    @_reopening
    def set(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT,
            version: int | None = None) -> None:
        self._store(self._key(key, version), value, timeout)

    @_reopening
    def set_many(self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT,
                 version: int | None = None) -> list[Any]:
        return [key for key, value in data.items()
                if not self._store(self._key(key, version), value, timeout)]

    @_reopening
    def touch(self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        return self._cache.touch(self._key(key, version), self._ttl(timeout))

    @_reopening
    def delete(self, key: Any, version: int | None = None) -> bool:
        return self._cache.delete(self._key(key, version))

    @_reopening
    def has_key(self, key: Any, version: int | None = None) -> bool:
        return self._key(key, version) in self._cache

    @_reopening
    def clear(self) -> None:
        self._cache.clear()

    def incr(self, key: Any, delta: Any = 1, version: int | None = None) -> Any:
        made = self._key(key, version)

        def incr() -> Any:
            cache = self._cache
            value = cache.get(made, _MISSING)
            if value is _MISSING:
                raise ValueError(f"Key '{key}' not found")
            value += delta
            cache.set(made, value, KEEP_TTL)
            return value

        return self.atomically(incr)

    async def aincr(self, key: Any, delta: Any = 1, version: int | None = None) -> Any:
        # Django's own is a get and then a set.
        return self.incr(key, delta, version)

    def incr_version(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return self.atomically(functools.partial(super().incr_version, key, delta, version))
