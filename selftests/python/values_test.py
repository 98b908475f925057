# SPDX-License-Identifier: GPL-2.0
"""What is stored, what others see of it, and what is refused."""

import errno
import functools
import gc
import itertools
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import MutableMapping
from types import SimpleNamespace

import pytest

import txmem
from support import ENGINE, command, open_fds, reap, spawn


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


def same(found, wanted):
    return type(found) is type(wanted) and repr(found) == repr(wanted)


def test_plain_values_need_no_serializer(region):
    plain, pickled = region.cache("c"), region.cache("c", serializer=pickle)
    for value in None, True, False, 1.5, -0.0, 2.0, float("inf"), float("nan"), b"\xffN", "", 1:
        plain["k"] = value
        assert same(plain["k"], value) and same(pickled.get("k", "absent"), value)
    # As release 1.1 reads them.
    pickled["k"] = None
    with pytest.raises(TypeError, match="serializer"):
        plain.get("k")


def test_other_values_need_a_serializer(region):
    plain, pickled = region.cache("c"), region.cache("c", serializer=pickle)
    for value in [2**63, "\ud800", bytearray(b"x"), {"a": (1,)}, signal.SIGINT]:
        with pytest.raises(TypeError, match="serializer=json"):
            plain.set("k", value)
        pickled.set("k", value)
        assert same(pickled["k"], value)
        with pytest.raises(TypeError, match="serializer"):
            plain.get("k")
    pickled.set(b"\xff", 3)
    assert plain.incr("\udcff") == 4 and "\udcff" in list(plain)


def test_the_cache_works_on_many_keys(region):
    cache = region.cache("c", 1 << 20)
    assert cache and len(cache) == 0 and cache.region is region and cache.name == "c"
    cache.set_many({f"page:{i}": i for i in range(300)}, ttl=3600)
    cache.set_many([("pag", None), (b"other", 0.5), ("page:gone", 1)])
    cache.touch("page:gone", 0.001)
    time.sleep(0.03)
    assert len(cache) == 302 and cache.ttl("page:7") > 1800
    assert cache.get_many(iter(["page:7", "pag", b"other", "page:gone", "no"])) == \
        {"page:7": 7, "pag": None, b"other": 0.5}
    with pytest.raises(txmem.TooLarge):
        cache.set_many({"fine": 1, "large": bytes(2 << 20)})
    region.run(lambda: pytest.raises(txmem.TooLarge, cache.set_many, {"a": 1, "b": bytes(2 << 20)}))
    assert cache.delete_prefix("page:") == 300 and sorted(cache) == ["other", "pag"]
    assert [cache.pop("other"), cache.pop("other"), cache.pop("other", 7)] == [0.5, None, 7]
    assert cache.delete_prefix(b"") == 1 and len(cache) == 0


def test_floats_are_added(region):
    for prices in region.map("m", values=float), region.tree("t", values=float):
        prices["whole"] = 2
        children = [spawn(lambda: [prices.add("sum", 0.25) for _ in range(100)]) for _ in "12"]
        assert [reap(pid) for pid in children] == [0, 0]
        prices.add("whole")
        assert prices == {"sum": 50, "whole": 3} and type(prices["whole"]) is float


def test_containers_record_their_types(region):
    kinds = [str, int, float, json, pickle]
    for opener, option in (region.map, "values"), (region.tree, "values"), (region.queue, "items"):
        for made, asked in itertools.product(kinds, repeat=2):
            name = f"{opener.__name__} of {made.__name__}"
            opener(name, **{option: made})
            opener(name)
            if made is asked:
                opener(name, **{option: asked})
                continue
            with pytest.raises(TypeError, match=f"made with .*{option}={made.__name__}.* as bytes"):
                opener(name, **{option: asked})
    region.tree("t", keys=int, values=json)[1] = [2]
    for wrong in {"values": json}, {"keys": str}, {"keys": tuple}:
        with pytest.raises(TypeError, match="keys=int, values=json"):
            region.tree("t", **wrong)
    own = SimpleNamespace(dumps=json.dumps, loads=json.loads)
    assert region.tree("t", keys=int, values=own)[1] == [2]
    assert [*region.tree("t").values()] == [*region.tree("t", keys=bytes).values()] == [b"[2]"]


def test_only_an_empty_container_takes_types_on(shared, name):
    shared.map("old")["k"] = b"12345678"
    shared.map("empty")
    reader = txmem.open(name, read_only=True)
    assert reader.map("old", values=str)["k"] == "12345678" and not reader.map("empty", values=str)
    assert shared.map("old", values=int)["k"] != shared.map("old", values=json)["k"] == 12345678
    shared.run(lambda: shared.map("empty", values=float), read_only=True)
    shared.map("empty", values=int)
    assert shared.containers() == {"empty": ("map", "str", "int"), "old": ("map", None, None)}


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
    with pytest.raises(OSError, match=r"heap is full.*region.grow\(\)") as caught:
        for i in range(100):
            big[str(i)] = bytes(1 << 20)
    assert caught.value.errno == errno.ENOMEM and len(big) == 7
    for i in range(200):
        cache[str(i)] = bytes(1000)
    assert cache.stats().evictions + cache.stats().entries == 200 and "199" in cache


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


@pytest.mark.parametrize("kind", ["map", "tree"])
def test_maps_behave_as_a_dict_does(region, kind):
    real, model = getattr(region, kind)("m", keys=int, values=str), {1: "a"}
    other = region.map("other", keys=int, values=str)
    before = real
    real |= model
    other |= [(2, "b")]
    assert real is before and repr(real) == f"txmem.{kind.title()}({model})"
    assert real == model == real != other and real != [1] and real == real
    assert type(real.copy()) is dict and real.copy() == model
    assert real | other == {1: "a", 2: "b"} and {1: "z", 3: "c"} | real == {1: "a", 3: "c"}

    def outcome(call, mapping, *arguments):
        try:
            return call(mapping, *arguments)
        except Exception as error:
            family = KeyError if isinstance(error, KeyError) else type(error)
            return family, error.args

    for arguments in [(1,), (None,), ([1],), ([(1, 2, 3)],), ([([], "a")],), ({}, {}), ()]:
        assert outcome(lambda m: m.update(*arguments), real) == \
            outcome(lambda m: m.update(*arguments), model)
    for key, call in itertools.product(["1", None, b"", 1.5, 1.0, True, 2**64, (1, 2), 7], [
            lambda m, k: m[k], lambda m, k: k in m, lambda m, k: m.get(k, 0),
            lambda m, k: m.pop(k), lambda m, k: m.pop(k, 0), lambda m, k: m.__delitem__(k),
            lambda m, k: (k, "a") in m.items()]):
        model[1] = real[1] = "a"
        assert outcome(call, real, key) == outcome(call, model, key), key
    for unhashable in real.get, real.__contains__, hash:
        with pytest.raises(TypeError, match="unhashable"):
            unhashable(real)
    assert "k" * 5000 not in region.map("text") and "\ud800" not in region.map("text")
    real.update(other)
    real.update({key: "" for key in range(3, 300)})
    assert real[2] == "b" and repr(real).endswith(", ...})") and len(repr(real)) < 1500
    region.close()
    assert "closed" in repr(real) and "closed" in repr(region)


def test_a_copy_is_of_one_instant(region):
    bank = region.map("bank", keys=int, values=int)
    bank.update({account: 0 for account in range(200)})

    def teller():
        for turn in itertools.count():
            region.run(lambda: (bank.add(turn % 100, 1), bank.add(199 - turn % 7, -1)))

    spawn(teller)
    copies = []
    while len(copies) < 30:
        copy = bank.copy()
        assert sum(copy.values()) == 0 and len(copy) == 200
        copies += [copy] * (copy not in copies)


DEEP = functools.reduce(lambda inner, _: (inner,), range(16), ())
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
    (TypeError, "values=float", lambda r: r.map("m", values=int).add("k", 0.5)),
    (TypeError, "float is wanted", lambda r: r.map("m", values=float).update(k="1")),
    (TypeError, "not list", lambda r: r.tree("t", keys=tuple).__setitem__((1, []), b"")),
    (TypeError, "list of keys", lambda r: r.cache("c").get_many("key")),
    (ValueError, "NaN", lambda r: r.tree("t", keys=tuple).__setitem__((float("nan"),), b"")),
    (ValueError, "nest", lambda r: r.tree("t", keys=tuple).setdefault(DEEP)),
    (ValueError, "no tuple", lambda r: (r.map("m").update(k=b""), [*r.map("m", keys=tuple)])),
    (txmem.TooLarge, "4,096", lambda r: r.map("m", keys=tuple).update({(0,) * 400: b""})),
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
    (FileNotFoundError, "create=True.*missing", lambda r: txmem.open("missing")),
    (FileNotFoundError, "missing", lambda r: txmem.unlink("missing")),
    {"module": (OSError, "not mounted", lambda r: txmem.open("/tmp/region", create=True)),
     "embedded": (OSError, "no such directory", lambda r: txmem.open("/no/r", True))}[ENGINE],
]


def test_bad_input_names_its_cause():
    for error, cause, call in BAD:
        with txmem.open(None) as region, pytest.raises(error, match=cause):
            call(region)


def test_what_cannot_be_decoded_stays_and_the_error_says_how_to_take_it_out(region):
    region.queue("q").put(b"{")
    region.map("m")["k"] = b"{"
    region.cache("c", serializer=pickle)["k"] = []
    jobs, users = region.queue("q", items=json), region.map("m", values=json)
    for call, advice in [(jobs.get, "region.queue('q').get()"), (users.popitem, "del"),
                         (lambda: users.pop("k"), "del"),
                         (lambda: region.cache("c", serializer=json).pop("k"), "del")]:
        for run in lambda f: f(), region.run:
            error = run(lambda: pytest.raises(ValueError, call)).value
            assert advice in "".join(traceback.format_exception(error))
    assert region.queue("q").get() == b"{" and len(users) == len(region.cache("c")) == 1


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
        tree, jobs = region.tree("t", keys=tuple, values=json), region.queue("q", items=str)
        tree.update({(1, "a", (b"b", 2.5)): [1], (): 2, ("\udcff",): 3})
        tree.copy(), tree.pop(()), tree.popitem(), [*tree.range(())], tree.get(1), tree.clear()
        cache.set_many({"a": [1], "b": "\udcff"}), cache.get_many("a b c".split()), len(cache)
        cache.cas("a", [1], [2]), cache.pop("a"), cache.delete_prefix("\udcff")
        jobs.put("item"), jobs.get(), jobs.task_done(), jobs.join(), region.containers()
        region.struct("q").write(1 << 40), region.drop("t"), pickle.loads(pickle.dumps(cache))
        for call in lambda: mapping[1], lambda: mapping["no"], jobs.get_nowait:
            pytest.raises((KeyError, queue.Empty), call)
        with pytest.raises(TimeoutError):
            region.run(lambda: cache.get("n") and txmem.retry(), timeout=0.001)

    def held():
        for _ in range(50):
            use()
        gc.collect()
        getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
        return sys.getallocatedblocks(), open_fds()

    (blocks, fds), (more_blocks, more_fds) = held(), held()
    assert more_blocks - blocks < 40 and more_fds == fds
