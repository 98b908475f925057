# SPDX-License-Identifier: GPL-2.0
"""Ranked trees, and reading part of a value."""

import pickle
import random
from bisect import bisect_left

import pytest

import txmem


@pytest.mark.parametrize("kind, key_of", [(int, lambda n: n * 37 - 900), (str, lambda n: f"{n:b}"),
                                          (tuple, lambda n: (n % 5, str(n)))])
def test_ranks_agree_with_a_sorted_list(region, kind, key_of):
    board, model = region.tree("board", keys=kind, values=int, ranked=True), {}
    dice = random.Random(1)
    for step in range(200):
        key, start, stop = (key_of(dice.randrange(50)) for _ in range(3))
        if dice.random() < 0.7:
            board[key] = model[key] = step
        else:
            assert board.pop(key, None) == model.pop(key, None)
        keys, items = sorted(model), sorted(model.items())
        low, high = bisect_left(keys, start), bisect_left(keys, stop)
        assert (board.count(start, stop), board.count(start), board.count(stop=stop),
                board.count()) == (len(keys[low:high]), len(keys) - low, high, len(keys))
        if key in model:
            assert board.rank(key) == keys.index(key)
            assert board.rank(key, reverse=True) == keys[::-1].index(key)
            index = dice.randrange(-len(keys), len(keys))
            assert board.at(index) == items[index]
            assert board.at(index, reverse=True) == items[::-1][index]


def test_what_has_no_rank(region):
    board = region.tree("board", keys=int, ranked=True)
    for index in 0, -1:
        with pytest.raises(IndexError):
            board.at(index)
    board.update({1: b"a", 2: b"b"})
    for index in 2, -3, 1 << 70, -1 << 70:
        for reverse in False, True:
            with pytest.raises(IndexError):
                board.at(index, reverse=reverse)
    for key in 0, 3, "1", 1.5:
        with pytest.raises(KeyError):
            board.rank(key)
    assert board.rank(2.0) == 1
    for call in lambda: board.at(1.0), lambda: board.at(slice(1)), lambda: board.count("a"):
        with pytest.raises(TypeError):
            call()


def test_a_tree_stays_as_it_was_made(shared):
    board, plain = shared.tree("board", ranked=True), shared.tree("plain")
    board["a"] = plain["a"] = b""
    for again in shared.tree("board"), pickle.loads(pickle.dumps(board)):
        assert again.ranked and again.rank("a") == 0
    assert not plain.ranked and shared.containers()["board"].kind == "tree"
    for call in (lambda: plain.rank("a"), lambda: plain.at(0), plain.count,
                 lambda: shared.tree("plain", ranked=True)):
        with pytest.raises(TypeError, match="without ranked=True"):
            call()
    with pytest.raises(TypeError, match="another type"):
        shared.map("board")

    pickled = pickle.dumps(board)
    shared.drop("board")
    shared.tree("board", ranked=True)["a"] = b""
    for call in (lambda: board.rank("a"), lambda: board.at(0), board.count,
                 lambda: pickle.loads(pickled)):
        with pytest.raises(txmem.Dropped):
            call()


@pytest.mark.parametrize("kind", ["map", "tree"])
def test_part_of_a_value_is_read(region, kind):
    files, data = getattr(region, kind)("files"), random.Random(1).randbytes(10000)
    files["a"] = data
    assert files.read("a") == data and files.read("a", size=3) == data[:3]
    for offset in 0, 1, 4099, 9999, 10000, 10001, 1 << 70:
        assert files.read("a", offset) == files.read("a", offset, None) == data[offset:]
        for size in 0, 1, 777, 1 << 70:
            assert files.read("a", offset=offset, size=size) == data[offset:offset + size]
    assert region.run(lambda: files.update(b=data[5:]) or files.read("b", 1, 2)) == data[6:8]
    for error, call in [(KeyError, lambda: files.read("c")), (KeyError, lambda: files.read(1)),
                        (ValueError, lambda: files.read("a", -1)),
                        (TypeError, lambda: files.read("a", 1.0)),
                        (TypeError, lambda: getattr(region, kind)("text", values=str).read("a"))]:
        with pytest.raises(error):
            call()
