# SPDX-License-Identifier: GPL-2.0
"""Blobs and their views, and reading part of a cached value."""

import array
import gc
import os
import pickle
import re
import resource
import signal
import textwrap
from pathlib import Path

import pytest

import txmem
from support import hang, kill, reap, run_script, spawn, throw, until

MIB = 1 << 20


def data_of(seed, size=MIB):
    return (bytes(range(seed, 251)) * (size // (251 - seed) + 1))[:size]


def kept(region):
    return region.usage().used // MIB


def overwrite_free_space(blobs):
    for seed in range(100, 103):
        blobs["m"] = data_of(seed)


@pytest.fixture
def blobs(region):
    blobs = region.blobs("models")
    blobs["m"] = data_of(1)
    return blobs


def private_bytes():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("RssAnon")) << 10


def test_a_blob_beyond_any_transaction_is_viewed_without_a_copy():
    with txmem.open(None, size=40 * MIB) as region:
        blobs, data = region.blobs("models"), data_of(1, 33 * MIB)
        with pytest.raises(txmem.TooLarge, match="stage"):
            region.run(lambda: blobs.update(m=data))
        blobs["m"] = data
        before = private_bytes()
        with blobs.view("m") as memory:
            assert type(memory) is memoryview and memory.readonly and len(memory) == len(data)
            assert data.startswith(memory) and private_bytes() - before < MIB
        with pytest.raises(ValueError, match="released"):
            memory[0]
        with pytest.raises(OSError, match="heap is full"):
            blobs["m"] = data
        assert blobs.read("m", len(data) - 5) == data[-5:]


def test_blobs_are_a_mapping(region):
    blobs = region.blobs("b", keys=int)
    numbers = array.array("d", range(20))
    blobs.update({1: b"", 2: bytearray(b"two"), 3: numbers, 4: memoryview(b"abcdef")[::2]})
    assert blobs == {1: b"", 2: b"two", 3: numbers.tobytes(), 4: b"ace"}
    assert (len(blobs), sorted(blobs), 1 in blobs, 5 in blobs, "x" in blobs) == \
        (4, [1, 2, 3, 4], True, False, False)
    assert (blobs.size(3), blobs.get(5), sorted(map(len, blobs.values()))) == \
        (160, None, [0, 3, 3, 160])
    assert (blobs.read(2, 1), blobs.read(2, 1, 1), blobs.read(2, 9), blobs.read(2, size=9)) == \
        (b"wo", b"w", b"", b"two")
    assert (blobs.setdefault(2), blobs.setdefault(5, b"5"), blobs.pop(5), blobs.pop(5, 0)) == \
        (b"two", b"5", b"5", 0)
    with blobs.view(1) as empty, blobs.view(3) as memory:
        assert empty == b"" and memory.cast("d")[7] == 7
    assert region.containers() == {"b": ("blobs", "int", None)}
    assert pickle.loads(pickle.dumps(blobs))[2] == b"two"
    key, data = blobs.popitem()
    assert key not in blobs and len(blobs) == 3
    blobs.clear()
    for call in blobs.view, blobs.size, blobs.version, blobs.read, blobs.pop, blobs.__delitem__:
        with pytest.raises(KeyError):
            call(1)
    with pytest.raises(KeyError):
        blobs.popitem()


def test_bad_input_to_blobs_changes_nothing(region, blobs):
    for value in "text", 5, None, [1]:
        with pytest.raises(TypeError, match="buffer"):
            blobs["m"] = value
    with pytest.raises(txmem.TooLarge):
        blobs["k" * 5000] = b""
    with pytest.raises(ValueError, match="negative"):
        blobs.read("m", -1)
    with pytest.raises(TypeError, match="another type"):
        region.map("models")
    with pytest.raises(TypeError, match="read-only"), blobs.view("m") as memory:
        memory[0] = 1
    assert blobs == {"m": data_of(1)}


@pytest.mark.parametrize("export", [lambda memory: memory[:], pickle.PickleBuffer])
def test_a_view_lasts_until_its_last_export_is_gone(region, blobs, export):
    with blobs.view("m") as memory:
        exported = export(memory)
    del memory
    overwrite_free_space(blobs)
    assert bytes(exported) == data_of(1) and kept(region) == 2
    del exported
    assert kept(region) == 1


def test_a_view_without_a_block_says_which_blob_it_has(region, blobs):
    view = blobs.view("m")
    assert (view.version, view.is_copy, len(view), view[1]) == (blobs.version("m"), False, MIB, 2)
    overwrite_free_space(blobs)
    assert view.version != blobs.version("m") and view == data_of(1) and kept(region) == 2
    view.release()
    assert kept(region) == 1


def test_a_view_outlasts_a_drop_and_a_close(shared, name):
    blobs = shared.blobs("models")
    blobs["m"] = data_of(1)
    view = blobs.view("m")
    shared.drop("models")
    with pytest.raises(txmem.Dropped):
        blobs.view("m")
    shared.close()
    del blobs
    gc.collect()
    with txmem.open(name) as again:
        overwrite_free_space(again.blobs("models"))
        assert view == data_of(1) and kept(again) == 2
        del view
        assert kept(again) == 1


def test_a_preloaded_view_never_changes_under_a_worker(region, blobs):
    view, (reader, writer) = blobs.view("m"), os.pipe()

    def work():
        os.read(reader, 1)
        assert view == data_of(1)

    worker = spawn(work)
    view.release()
    overwrite_free_space(blobs)
    os.write(writer, b"x")
    assert reap(worker) == 0
    del blobs["m"]
    assert kept(region) == 0


def test_a_killed_viewer_and_writer_leave_no_blob(region, blobs):
    def work():
        with blobs.view("m"), blobs.stage(data_of(2)):
            blobs["m"] = b"small"
            hang()

    worker = spawn(work)
    until(lambda: blobs.size("m") == 5)
    assert kept(region) == 2
    kill(worker)
    blobs["other"] = b""
    assert kept(region) == 0


def test_a_view_is_a_copy_where_it_must_be(shared, name):
    shared.blobs("models")["m"] = data_of(1)
    with txmem.open(name, read_only=True) as reader:
        blobs, limits = reader.blobs("models"), resource.getrlimit(resource.RLIMIT_NOFILE)
        in_place = blobs.view("m")
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
        try:
            copy = blobs.view("m")
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    overwrite_free_space(shared.blobs("models"))
    assert (in_place.is_copy, copy.is_copy) == (False, True)
    assert in_place == copy.memory == data_of(1)


def test_blobs_are_part_of_a_transaction(region, blobs):
    def replace_and_fail():
        with blobs.view("m") as memory:
            assert memory == data_of(1)
        blobs["m"] = data_of(2)
        with blobs.view("m") as memory:
            assert memory == data_of(2)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        region.run(replace_and_fail)
    assert blobs["m"] == data_of(1) and kept(region) == 1
    with pytest.raises(RuntimeError, match="before"):
        region.run(lambda: blobs.stage(b""))


def test_drafts_are_stored_together_or_freed(region, blobs):
    with blobs.stage(data_of(2)) as first, blobs.stage(data_of(3)) as second:
        with pytest.raises(ZeroDivisionError):
            region.run(lambda: [blobs.update(m=first), 1 / 0])
        assert blobs == {"m": data_of(1)} and kept(region) == 3
        region.run(lambda: blobs.update(m=first, n=second))
        with pytest.raises(ValueError, match="stored or discarded"):
            blobs["o"] = first
    assert blobs == {"m": data_of(2), "n": data_of(3)} and kept(region) == 2
    with blobs.stage(data_of(4)) as unused, txmem.open(None, size=MIB) as other:
        with pytest.raises(ValueError, match="another Region"):
            other.blobs("models")["m"] = unused
    blobs.stage(data_of(5))
    assert kept(region) == 2


def test_an_interrupted_store_leaves_the_old_blob(region, blobs):
    def interrupt(*_):
        if kept(region) > 1:
            throw(KeyboardInterrupt)
        signal.setitimer(signal.ITIMER_REAL, 1e-4)

    data, old = data_of(2, 5 * MIB), signal.signal(signal.SIGALRM, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 1e-4)
            while True:
                blobs.stage(data)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, old)
    assert blobs == {"m": data_of(1)} and kept(region) == 1


def test_workers_share_the_array_of_the_guide(name):
    page = (Path(__file__).parents[2] / "docs/guide/blobs.md").read_text()
    guide = "".join(re.findall("```python\n(.*?)```", page, re.S)).replace('"site"', repr(name))
    # Its own process, since NumPy may start threads.
    run_script(guide + textwrap.dedent("""
        import json, numpy, os

        def private():
            return int(open("/proc/self/status").read().split("RssAnon:")[1].split()[0])

        first = numpy.arange(300_000, dtype="f4").reshape(300, 1000)
        if not (worker := os.fork()):
            before = private()
            arrays = [load() for _ in range(20)]
            os._exit(private() - before > 1000 or not all((a == first).all() for a in arrays))
        assert os.waitpid(worker, 0)[1] == 0
        assert weights.ctypes.data == load().ctypes.data and not weights.flags.writeable

        # This constructor gives its buffer back at once.
        view = blobs.view("weights")
        row = numpy.ndarray(1000, "f4", view)
        view.release()
        del view, weights
        shapes = blobs.region.map("shapes", values=json)
        for factor in range(3):
            publish(first.T * factor, shapes)
        assert (row == first[0]).all() and shapes["weights"] == [1000, 300]
        assert (load().reshape(1000, 300) == first.T * 2).all()
        """), OPENBLAS_NUM_THREADS="1")


def test_part_of_a_cached_value(region):
    cache, data = region.cache("c", MIB), data_of(1, 1000)
    cache.set_many({"bytes": data, "text": "abc"})
    for offset, size in (0, -1), (3, 2), (5, 700), (993, 50), (1000, 1), (1 << 70, 1), (8, 0):
        assert cache.read("bytes", offset, size) == data[offset:][:None if size < 0 else size]
    with pytest.raises(KeyError):
        cache.read("absent")
    with pytest.raises(TypeError, match="not bytes"):
        cache.read("text")
