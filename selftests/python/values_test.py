# SPDX-License-Identifier: GPL-2.0
"""What is stored, what others see of it, and what is refused."""

import errno
import gc
import json
import os
import pickle
import subprocess
import sys
import time
from collections.abc import MutableMapping

import pytest

import txmem
from support import ENGINE, command


def test_the_command_reads_and_writes_the_same_values(name):
    region = txmem.open(name, create=True, size=8 << 20)
    cache = region.cache("c")
    cache.set("bytes", b"value", ttl=3600)
    cache.set("text", "wörd")
    assert cache.incr("hits", -2) == -2
    region.map("m", values=int).add("n", 7)
    region.tree("t", keys=int, values=str)[1] = "one"
    region.queue("q", items=json).put({"a": 1})

    assert {entry["key"]: (entry["value"], entry["kind"]) for entry in command("list", name, "c")} \
        == {"bytes": ("value", "bytes"), "text": ("wörd", "text"), "hits": (-2, "number")}
    assert command("get", "--number", name, "m", "n")["value"] == 7
    assert command("get", "-e", name, "t", "\\x80" + "\\x00" * 6 + "\\x01")["value"] == "one"
    assert subprocess.check_output(["txmem", "list", name, "q"]) == b'{"a": 1}\n'
    command("put", name, "c", "text", "other")
    command("put", "--number", name, "c", "hits", "41")
    assert (cache["text"], cache.incr("hits")) == ("other", 42)
    assert command("check", name)["intact"]


def test_other_values_need_a_serializer(region):
    plain, pickled = region.cache("c"), region.cache("c", serializer=pickle)
    for value in [None, True, 1.5, 2**63, "\ud800", bytearray(b"x"), {"a": (1,)}]:
        with pytest.raises(TypeError, match="serializer"):
            plain.set("k", value)
        pickled.set("k", value)
        assert pickled["k"] == value and type(pickled["k"]) is type(value)
        with pytest.raises(TypeError, match="serializer"):
            plain.get("k")
    pickled.set(b"\xff", 3)
    assert plain.incr("\udcff") == 4 and "\udcff" in list(plain)


def test_entries_expire(region):
    cache = region.cache("c")
    cache.set("short", 1, ttl=0.0001)
    cache.set(key="long", value=1, ttl=3600)
    cache.set("long", 2, txmem.KEEP_TTL)
    cache.set("ever", 1, ttl=float("inf"))
    time.sleep(0.05)
    assert cache.get("short", default=7) == 7
    assert 1800 < cache.ttl("long") < 3600 and cache.ttl("ever") is None
    assert cache.stats()[3:5] == (0, 1)
    with pytest.raises(KeyError):
        cache.ttl("short")


def test_a_full_cache_evicts_and_a_full_map_says_so(region):
    cache, big = region.cache("c", 64 << 10), region.map("m")
    with pytest.raises(OSError, match="heap is full") as caught:
        for i in range(100):
            big[str(i)] = bytes(1 << 20)
    assert caught.value.errno == errno.ENOMEM and len(big) == 7
    for i in range(200):
        cache[str(i)] = bytes(1000)
    assert cache.stats().evictions + cache.stats().entries == 200 and "199" in cache


def test_a_region_with_a_max_size_grows():
    region = txmem.open(None, size=1 << 20, max_size=16 << 20)
    region.map("m")["k"] = bytes(2 << 20)
    assert region.size > 2 << 20
    region.grow(16 << 20)
    assert region.size == 16 << 20


def test_maps_are_mutable_mappings(region):
    for mapping in region.map("m", values=int), region.tree("t", values=int):
        assert isinstance(mapping, MutableMapping)
        mapping.update({str(i): i for i in range(150)}, more=-1)
        with pytest.raises(TypeError):
            mapping.update({"fine": 1, "not": "fine"})
        key, value = mapping.popitem()
        assert sum(mapping.values()) + value == 149 * 75 - 1 and key not in mapping
        mapping.clear()
        assert not mapping


BAD = [
    (TypeError, "values=", lambda r: r.map("m").__setitem__("k", "text")),
    (TypeError, "keys=", lambda r: r.map("m")[1]),
    (TypeError, "values=int", lambda r: r.map("m").add("k")),
    (TypeError, "keys are", lambda r: r.map("m", keys=float)),
    (TypeError, "no serializer", lambda r: r.map("m", values=list)),
    (TypeError, "another type", lambda r: (r.map("m"), r.queue("m"))),
    (TypeError, "str or bytes", lambda r: r.cache("c").get(1)),
    (TypeError, "lacks", lambda r: r.cache("c").set("k")),
    (TypeError, "at most", lambda r: r.cache("c").set("k", 1, 2, 3)),
    (TypeError, "unexpected", lambda r: r.cache("c").set("k", 1, timeout=2)),
    (TypeError, "repeated", lambda r: r.cache("c").get("k", key="k")),
    (TypeError, "real number", lambda r: r.cache("c").set("k", 1, "soon")),
    (TypeError, "not a number", lambda r: (r.cache("c").set("k", "1"), r.cache("c").incr("k"))),
    (TypeError, "pickle", lambda r: pickle.dumps(r.cache("c"))),
    (ValueError, "not a number", lambda r: r.cache("c").set("k", 1, float("nan"))),
    (ValueError, "above zero", lambda r: r.cache("c").incr("k", ttl=0)),
    (ValueError, "budget", lambda r: r.cache("c", 10)),
    (ValueError, "1 to 63", lambda r: r.map("x" * 64)),
    (ValueError, "null", lambda r: r.map("a\0b")),
    (ValueError, "non-negative", lambda r: r.queue("q").get(timeout=-1)),
    (ValueError, "size", lambda r: txmem.open(None, size=-1)),
    (ValueError, "closed", lambda r: txmem.Cache.__new__(txmem.Cache).get("k")),
    (txmem.TooLarge, "4,096", lambda r: r.tree("t")["k" * 4097]),
    (txmem.TooLarge, "budget", lambda r: r.cache("c", 1024).set("k", bytes(1024))),
    (OverflowError, "64 bits", lambda r: r.map("m", values=int).__setitem__("k", 2**63)),
    (OverflowError, "64 bits", lambda r: [r.cache("c").incr("k", 2**62) for _ in "12"]),
    (KeyError, "nothing named", lambda r: r.map("m", create=False)),
    (FileNotFoundError, "missing", lambda r: txmem.open("missing")),
    (FileNotFoundError, "missing", lambda r: txmem.unlink("missing")),
    {"module": (OSError, "not mounted", lambda r: txmem.open("/tmp/region", create=True)),
     "embedded": (OSError, "no such directory", lambda r: txmem.open("/no/r", True))}[ENGINE],
]


def test_bad_input_names_its_cause():
    for error, cause, call in BAD:
        with txmem.open(None) as region, pytest.raises(error, match=cause):
            call(region)


def test_an_item_that_cannot_be_decoded_stays(region):
    region.queue("q").put(b"{")
    with pytest.raises(json.JSONDecodeError):
        region.queue("q", items=json).get()
    assert region.queue("q").get_nowait() == b"{"


def test_modes_and_dropped_containers(name):
    region = txmem.open(name, exclusive=True, mode=0o600)
    cache, mapping = region.cache("c"), region.map("m")
    cache["k"] = 1
    assert os.fstat(region.fileno()).st_mode & 0o777 == 0o600
    with pytest.raises(FileExistsError):
        txmem.open(name, exclusive=True)
    reader = txmem.open(name, read_only=True).cache("c")
    assert reader["k"] == 1
    with pytest.raises(OSError, match="not open for writing"):
        reader["k"] = 2
    for root, container in ("c", cache), ("m", mapping):
        command("drop", name, root)
        with pytest.raises(ValueError, match="dropped"):
            container.get("k")


def test_calls_leak_nothing():
    def use():
        region = txmem.open(None, size=128 << 10)
        cache, mapping = region.cache("c", serializer=pickle), region.map("m")
        cache.set("\udcff", [1])
        cache.set("k", "text")
        region.run(lambda: (cache["\udcff"], cache["k"], list(cache), cache.stats(),
                            cache.incr("n"), mapping.setdefault("k", b"abc"),
                            list(mapping.items())))
        with pytest.raises(TimeoutError):
            region.run(lambda: cache.get("n") and txmem.retry(), timeout=0.001)

    def held():
        for _ in range(50):
            use()
        gc.collect()
        sys._clear_type_cache()
        return sys.getallocatedblocks(), len(os.listdir("/proc/self/fd"))

    (blocks, fds), (more_blocks, more_fds) = held(), held()
    assert more_blocks - blocks < 40 and more_fds == fds
