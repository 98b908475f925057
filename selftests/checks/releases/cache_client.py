# SPDX-License-Identifier: GPL-2.0
"""Usage: cache_client.py REGION STEP...

The site of cache_client.c, with the calls of release 1.1. It also has a value of each type in each
kind of container, under the name of the build that wrote it. Python starts slowly in a guest, so
one run takes several steps:

  write=BUILD   stores the values
  read=BUILD    checks those that BUILD has stored
  visit=COUNT   visits pages
  audit         prints what cache_client.c does
"""

import json
import pickle
import random
import sys
from collections.abc import Iterator
from typing import Any

import txmem
from txmem.django import TxmemCache

PAGES = 1000
PAGE_MAX = 40000
DAY = 24 * 3600

PLAIN: list[Any] = [b"", b"\0\xff", b"\xff\0\1", "", "wörd", -2**63, 7]
SERIALIZED: list[Any] = [None, True, 1.5, 2**63, [1, {"a": "b"}]]

region = txmem.open(sys.argv[1])
pages, counts = region.cache("pages", create=False), region.cache("counts", create=False)


def page(number: int, edition: int) -> bytes:
    length = 1 + (number + edition) * 977 % (300 if number % 3 else PAGE_MAX)
    return bytes([edition]) + bytes([(number + edition) % 256]) * (length - 1)


@region.transaction
def visit_one() -> None:
    number, choice = random.randrange(PAGES), random.randrange(8)
    found = pages.get(str(number))
    assert found is None or found == page(number, found[0])
    if found is None or choice == 0:
        pages.set(str(number), page(number, random.randrange(256)), DAY if number % 2 else None)
    elif choice == 1:
        del pages[str(number)]
    counts.incr("visits")


def visit(count: str) -> None:
    for _ in range(int(count)):
        visit_one()


def audit(_: str) -> None:
    found = {int(key): pages[key] for key in pages}
    assert all(value == page(number, value[0]) for number, value in found.items())
    digest = sum((number + 1) * (value[0] + 1) for number, value in found.items())
    print(f"{counts['visits']} visits, {pages.stats().evictions} evictions, {len(found)} pages, "
          f"digest {digest}")


def places(build: str) -> Iterator[tuple[Any, Any, Any]]:
    """Each value, after its container and its key. All builds share the containers."""
    for serializer in None, json, pickle:
        cache = region.cache("counts", serializer=serializer)
        for index, value in enumerate(PLAIN + SERIALIZED if serializer else PLAIN):
            yield cache, f"{build} {serializer and serializer.__name__} {index}", value
    kinds: list[tuple[Any, Any]] = [(bytes, b"\0"), (str, "wörd"), (int, -7), (json, [1.5])]
    for kind, value in kinds:
        yield region.map(f"map of {kind.__name__}", values=kind), build, value
        yield region.tree(f"tree of {kind.__name__}", keys=int, values=kind), -len(build), value


def sessions() -> TxmemCache:
    return TxmemCache(sys.argv[1], {"OPTIONS": {"BUDGET": 64 << 10, "MODE": 0o666}})


def write(build: str) -> None:
    for container, key, value in places(build):
        container[key] = value
    for index, value in enumerate(PLAIN + SERIALIZED):
        sessions().set(f"{build}-{index}", value, DAY)
        region.queue(build, items=pickle).put(value)


def same(found: object, wanted: object) -> None:
    assert found == wanted and type(found) is type(wanted), (found, wanted)


def read(build: str) -> None:
    for container, key, value in places(build):
        same(container[key], value)
    queue = region.queue(build, items=pickle, create=False)
    for index, value in enumerate(PLAIN + SERIALIZED):
        same(sessions().get(f"{build}-{index}", KeyError), value)
        same(queue.get_nowait(), value)
        queue.task_done()
        queue.put(value)


for step in sys.argv[2:]:
    name, _, argument = step.partition("=")
    {"write": write, "read": read, "visit": visit, "audit": audit}[name](argument)
