# SPDX-License-Identifier: GPL-2.0
"""A region's options, what it tells of itself, and how it gets to another process."""

import errno
import json
import multiprocessing
import os
import pickle
import resource
import stat
import struct
import subprocess
import sys
import warnings

import pytest

import txmem
from support import IS_EMULATED, command, offset_of, path_of, reap, run_script, spawn


def test_without_a_size_it_grows_by_itself():
    region = txmem.open(None)
    assert region.size < 2 << 20
    region.map("m")["k"] = bytes(3 << 20)
    assert region.cache("c", 8 << 20).add("k", 1) and region.size > 11 << 20


def test_with_only_a_size_it_has_room_to_grow():
    region = txmem.open(None, size=1 << 20)
    with pytest.raises(OSError, match="heap is full"):
        region.map("m")["k"] = bytes(2 << 20)
    region.grow(4 << 20)
    region.map("m")["k"] = bytes(2 << 20)
    assert region.size == 4 << 20


def test_with_a_max_size_it_grows_up_to_that():
    region = txmem.open(None, size=1 << 20, max_size=16 << 20)
    region.map("m")["k"] = bytes(2 << 20)
    assert region.size > 2 << 20
    region.grow(16 << 20)
    assert region.usage()[:2] == (16 << 20, 16 << 20)


def test_a_limit_on_files_costs_only_the_room():
    def child():
        resource.setrlimit(resource.RLIMIT_FSIZE, (64 << 20,) * 2)
        assert txmem.open(None).cache("c").add("k", 1)

    assert reap(spawn(child)) == 0


def test_options_for_what_exists_are_applied_or_said(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in "12":
            region = txmem.open(name, True, (1 << 20) + 1, max_size=(8 << 20) + 1, mode=0o640)
            region.cache("c", 4097), region.queue("q", 5), region.cache("c"), region.queue("q")
        assert txmem.open(name, size=4 << 20, keep=True).size == 4 << 20 == \
            txmem.open(name, size=1).size
    assert stat.S_IMODE(os.stat(path_of(name)).st_mode) == 0o1640
    for said, call in [
            ("past its max_size", lambda: txmem.open(name, size=16 << 20)),
            ("read-only", lambda: txmem.open(name, size=8 << 20, read_only=True)),
            ("keeps its max_size", lambda: txmem.open(name, True, max_size=16 << 20)),
            ("mode of 0o640", lambda: txmem.open(name, True, mode=0o600)),
            ("budget of 4097", lambda: region.cache("c", 8192)),
            ("budget of 4097", lambda: region.run(lambda: region.cache("c", 8192))),
            ("maxsize of 5", lambda: region.queue("q", 6))]:
        with pytest.warns(txmem.IgnoredOption, match=said) as caught:
            call()
        assert caught[0].filename == __file__


def test_an_inner_transaction_can_be_read_only(region):
    counts, cache, jobs = region.map("m", values=int), region.cache("c"), region.queue("q")
    counts["n"] = 1
    jobs.put(b"")

    def outer():
        for write in [lambda: counts.add("n"), counts.popitem, lambda: cache.set("k", 1), jobs.get,
                      lambda: region.map("new"), lambda: region.run(counts.clear),
                      lambda: region.struct("q").write(1), lambda: region.drop("m")]:
            with pytest.raises(OSError, match="read-only") as caught:
                region.run(write, read_only=True)
            assert caught.value.errno == errno.EROFS
        counts.add("n", region.run(lambda: counts.setdefault("n", 0), read_only=True))

    region.run(outer)
    assert counts == {"n": 2} and jobs.qsize() == 1 and len(region.containers()) == 3


def test_it_lists_and_drops_its_containers(shared, name):
    empty, before = shared.usage(), shared.stats()
    users, jobs = shared.map("m", keys=int, values=json), shared.queue("q", items=float)
    shared.tree("t", keys=tuple).update({(number,): b"" for number in range(300)})
    shared.cache("c", 64 << 10)
    users.update(dict.fromkeys(range(300), []))
    jobs.put(1)
    assert shared.containers() == {
        "c": ("cache", None, None), "m": ("map", "int", "json"), "q": ("queue", None, "float"),
        "t": ("tree", "tuple", None)}
    full = shared.usage()
    assert full.used > empty.used + (64 << 10) and full.used + full.free == full.size - 4096
    assert before.commits < shared.stats().commits == command("stat", name)["commits"]
    for each in shared.containers():
        shared.drop(each)
    assert not shared.containers() and shared.usage().used < 10 << 10
    assert command("check", name)["intact"]
    with pytest.raises(txmem.Dropped):
        users[1]
    with pytest.raises(KeyError, match="nothing named"):
        shared.drop("m")


def test_it_tells_when_its_name_has_gone(shared, name):
    assert not shared.is_stale() and not txmem.open(None).is_stale()
    txmem.unlink(name)
    assert shared.is_stale() and not txmem.open(name, create=True).is_stale() and shared.is_stale()


def test_the_root_and_a_c_programs_objects_are_structs(name):
    subprocess.check_call(["struct_client", name])
    region = txmem.open(name)
    root, point = region.struct("qd"), region.struct("i4s", "point")
    assert root.read() == (7, 0.5) and point.read() == (-1, b"east")
    with pytest.raises(ZeroDivisionError):
        region.run(lambda: (point.write(0, b""), 1 / 0))
    region.run(lambda: (root.write(8, 1.5), region.struct("c", "point", offset=4).write(b"l")))
    assert subprocess.check_output(["struct_client", name]) == b"8 1.5 -1 last\n"
    region.map("m")
    for error, cause, call in [
            (ValueError, "fit the 4096 of the root", lambda: region.struct("q", offset=4089)),
            (ValueError, "do not fit .* of point", lambda: region.struct("99q", "point")),
            (ValueError, "at least 0", lambda: region.struct("q", offset=-1)),
            (KeyError, "nothing named", lambda: region.struct("q", "missing")),
            (TypeError, "is a container", lambda: region.struct("q", "m")),
            (TypeError, "own object", lambda: region.drop("point")),
            (struct.error, "2 items", lambda: root.write(1))]:
        with pytest.raises(error, match=cause):
            call()
    assert offset_of(name, "point") and [*region.containers()] == ["m"]
    command("drop", "--free", name, "point")
    with pytest.raises(KeyError):
        point.write(1, b"")


def test_what_is_unpickled_is_the_same_and_shares_one_region(shared, name):
    for region in shared, txmem.open(None):
        users, cache = region.tree("t", keys=int, values=json), region.cache("c", serializer=pickle)
        jobs, root = region.queue("q", 3, items=str), region.struct("q")
        u, c, j, r = (pickle.loads(pickle.dumps(each)) for each in (users, cache, jobs, root))
        c.region.run(lambda: (u.update({1: [2]}), c.set("k", {3}), j.put("4"), r.write(5)))
        assert (users[1], cache["k"], jobs.get(), *root.read(), j.maxsize) == ([2], {3}, "4", 5, 3)
        pickled = pickle.dumps(users)
        region.drop("t")
        region.tree("t", keys=int, values=json)
        with pytest.raises(txmem.Dropped):
            pickle.loads(pickled)
    c.region.close()
    region.close()
    with pytest.raises(FileNotFoundError, match="give it a name"):
        pickle.loads(pickled)
    with pytest.raises(OSError, match="not open for writing"):
        pickle.loads(pickle.dumps(txmem.open(name, read_only=True).cache("c"))).incr("n")


@pytest.mark.parametrize("method", ["spawn"] if IS_EMULATED else ["spawn", "forkserver"])
def test_regions_travel_to_children_that_are_not_forked(name, method):
    assert method in multiprocessing.get_all_start_methods()
    assert run_script("""
        import multiprocessing, sys, txmem
        context = multiprocessing.get_context(sys.argv[1])
        named, nameless = txmem.open(sys.argv[2], True).cache("c"), txmem.open(None).cache("c")
        with context.Pool(1, nameless.incr, ["n"]) as pool:
            print(pool.starmap(txmem.Cache.incr, [(named, "n"), (nameless, "n")], 1))
        print(named["n"], nameless["n"])
    """, method, name) == "[1, 2]\n1 2\n"


def test_it_has_the_commands_version_and_says_if_it_is_not_built(tmp_path):
    assert txmem.__version__ in subprocess.check_output(["txmem", "version"], text=True).split()
    (tmp_path / "txmem").mkdir()
    (tmp_path / "txmem/__init__.py").symlink_to(txmem.__file__)
    run = subprocess.run([sys.executable, "-Bc", "import txmem"], cwd=tmp_path, text=True,
                         stderr=subprocess.PIPE)
    assert "no extension for this Python" in run.stderr and "pip install" in run.stderr
