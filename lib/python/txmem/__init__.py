# SPDX-License-Identifier: MIT
"""Transactional memory between Linux processes.

Kill or stop any of them at any instant: the data stays whole and the others carry on.

    region = txmem.open("site", create=True)
    cache = region.cache("pages", 8 << 20)
    cache.set("/", b"<html>", ttl=30)
"""

try:
    from ._txmem import VERSION as __version__
except ModuleNotFoundError as error:
    raise ImportError(f"txmem in {__path__[0]} has no extension for this Python: that is its "
                      "source, or was built for another version. Install it with this Python's "
                      "'-m pip install', and run from another directory") from error

from ._blobs import Blobs
from ._cache import KEEP_TTL, Cache, CacheStats, Memoized
from ._errors import Dropped, IgnoredOption, NotHeld, Restart, TooLarge
from ._holds import Holder
from ._jobs import Job, JobInfo, Jobs, JobsStats
from ._lock import Lock, LockInfo
from ._maps import Map, Tree
from ._open import open
from ._queue import Queue
from ._region import ContainerInfo, JournalInfo, Region, RegionStats, Usage, outside
from ._struct import Struct
from ._txmem import Draft, View, in_transaction, retry, unlink
from ._types import Serializer

__all__ = [
    "KEEP_TTL", "Blobs", "Cache", "CacheStats", "ContainerInfo", "Draft", "Dropped", "Holder",
    "IgnoredOption", "Job", "JobInfo", "Jobs", "JobsStats", "JournalInfo", "Lock", "LockInfo",
    "Map", "Memoized", "NotHeld", "Queue", "Region", "RegionStats", "Restart", "Serializer",
    "Struct", "TooLarge", "Tree", "Usage", "View", "__version__", "in_transaction", "open",
    "outside", "retry", "unlink",
]
