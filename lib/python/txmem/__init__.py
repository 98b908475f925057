# SPDX-License-Identifier: MIT
"""Transactional memory between Linux processes.

Kill or stop any of them at any instant: the data stays whole and the others carry on.

    region = txmem.open("site", create=True, size=8 << 20)
    cache = region.cache("pages")
    cache.set("/", b"<html>", ttl=30)
"""

from ._cache import KEEP_TTL, Cache, CacheStats
from ._codecs import Serializer
from ._maps import Map, Tree
from ._queue import Queue
from ._region import Region, open
from ._txmem import Dropped, Restart, TooLarge, in_transaction, retry, unlink

__all__ = [
    "KEEP_TTL", "Cache", "CacheStats", "Dropped", "Map", "Queue", "Region", "Restart",
    "Serializer", "TooLarge", "Tree", "in_transaction", "open", "retry", "unlink",
]
