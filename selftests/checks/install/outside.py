# SPDX-License-Identifier: MIT
"""Usage: outside.py DIRECTORY

Uses the package that is installed in the directory, from two processes.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

sys.path.insert(0, sys.argv[1])
txmem = import_module("txmem")
home = Path(sys.argv[1], "txmem")
assert Path(txmem._txmem.__file__).parent == home
assert all((home / name).exists() for name in ("py.typed", "_txmem.pyi", "django.py"))

region = txmem.open(None, size=8 << 20)
cache, jobs = region.cache("cache"), region.queue("jobs", items=str)
if not os.fork():
    region.run(lambda: (cache.set("key", b"value", ttl=3600), cache.incr("hits"), jobs.put("done")))
    os._exit(0)
assert (jobs.get(timeout=60), cache.get("key"), cache.incr("hits")) == ("done", b"value", 2)
os.wait()
