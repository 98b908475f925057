# SPDX-License-Identifier: GPL-2.0
"""The containers against a plain dict and a list, in seeded sequences of calls."""

import queue

import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

import txmem
from support import IS_EMULATED

EXAMPLES = 8 if IS_EMULATED else 25

modelled = settings(max_examples=EXAMPLES, deadline=None, database=None,
                    phases=[Phase.generate], suppress_health_check=list(HealthCheck.all()))


def repeated(byte, count):
    return bytes([byte]) * count


# st.text() would survey all of Unicode, and st.builds() parse a lambda's source at each draw.
NUMBERS = st.integers(-2**63, 2**63 - 1)
TEXTS = st.lists(st.sampled_from("a\0é\U0001f600"), max_size=3).map("".join)
BLOBS = st.builds(repeated, st.integers(0, 255), st.sampled_from([0, 1, 8, 9, 300, 5000]))
TYPES = {
    "bytes": (bytes, bytes, st.sampled_from([b"", b"\0", b"\0\0", b"\xff", b"a" * 4096]), BLOBS),
    "text": (str, str, st.sampled_from(["", "a", "ab", "é", "\U0001f600"]), TEXTS),
    "numbers": (int, int, st.sampled_from([-2**63, -256, -1, 0, 1, 256, 2**63 - 1]), NUMBERS),
    "tuples": (tuple, float,
               st.sampled_from([(), (1,), (1.0, "a"), (1, "a\0"), (1, "a", 2), (1.5,)]),
               st.sampled_from([0.0, -1.5, 1e300])),
}

MAPPING_CALLS = {
    "set": lambda m, k, v: m.__setitem__(k, v),
    "get": lambda m, k, v: m[k],
    "del": lambda m, k, v: m.__delitem__(k),
    "in": lambda m, k, v: (k in m, (k, v) in m.items(), v in m.values()),
    "pop": lambda m, k, v: m.pop(k),
    "pop or": lambda m, k, v: m.pop(k, v),
    "setdefault": lambda m, k, v: m.setdefault(k, v),
    "update": lambda m, k, v: m.update([(k, v)]),
}


class Undo(Exception):
    pass


def outcome(call, *arguments):
    try:
        return call(*arguments)
    except (KeyError, TypeError, OverflowError, queue.Empty, queue.Full) as error:
        return type(error)


def batches(*strategies):
    """Lists of calls, each of which is one transaction that may be undone."""
    return st.lists(st.tuples(st.lists(st.tuples(*strategies), min_size=1, max_size=4),
                              st.booleans()), min_size=2, max_size=6)


def replay(region, real, model, calls, all_batches):
    for batch, undone in all_batches:
        draft = type(model)(model)

        def body():
            for name, *arguments in batch:
                assert outcome(calls[name], real, *arguments) == \
                    outcome(calls[name], draft, *arguments), name
            if undone:
                raise Undo

        try:
            region.run(body)
            model = draft
        except Undo:
            pass
    return model


@pytest.mark.parametrize("kind, types", [("map", "bytes"), ("map", "numbers"), ("tree", "text"),
                                         ("tree", "numbers"), ("tree", "tuples")])
def test_a_map_is_a_dict(kind, types):
    key_type, value_type, keys, values = TYPES[types]

    @seed(1)
    @modelled
    @given(batches(st.sampled_from(list(MAPPING_CALLS)), keys, values), keys, keys)
    def check(all_batches, low, high):
        with txmem.open(None, size=256 << 10) as region:
            real = getattr(region, kind)("m", keys=key_type, values=value_type)
            model = replay(region, real, {}, MAPPING_CALLS, all_batches)
            assert real == model and len(real) == len(model)
            if kind == "tree":
                within = [item for item in sorted(model.items()) if low <= item[0] < high]
                assert list(real) == sorted(model) == list(reversed(real))[::-1]
                assert list(real.range(low, high)) == within
                assert list(real.range(low, high, reverse=True)) == within[::-1]

    check()


def test_tuples_sort_as_python_sorts_them(region):
    wholes = [sign * (2**bits + step) for bits in (1, 53, 54, 62) for step in (-1, 0, 1)
              for sign in (1, -1)] + [0, 2**63 - 1, -2**63, 2.0**63]
    numbers = wholes + [sign * real for real in (5e-324, 0.5, 2.0**64, 1e300, float("inf"))
                        for sign in (1, -1)]
    strings = ["", "\0", "\0\0", "\0a", "a", "a\0", "ab", "é", "\U0001f600"]
    blobs = [text.encode() for text in strings] + [b"\xff", b"\0\xff"]
    inner = [(), (0,), (0, ()), (0, (), 1), (0, ("",)), (1,)]
    for number, column in enumerate([numbers, strings, blobs, inner, [False, True], [None]]):
        keys = [(first, *rest) for first in column for rest in [(), ("a",), ("b", None)]]
        tree = region.tree(str(number), keys=tuple)
        tree.update(dict.fromkeys(keys, b""))
        assert repr(list(tree)) == repr(sorted(keys))
    assert (-0.0,) in region.tree("0", keys=tuple) and (2.0, "a") in region.tree("0", keys=tuple)


class ModelCache(dict):
    def set(self, key, value, ttl):
        self[key] = value
        self.touch(key, ttl)

    def add(self, key, value, ttl):
        return key not in self and not self.set(key, value, ttl)

    def replace(self, key, value, ttl):
        return key in self and not self.set(key, value, ttl)

    def cas(self, key, old, value, ttl):
        return self.get(key, ModelCache) == old and self.replace(key, value, ttl)

    def touch(self, key, ttl):
        return self.delete(key) if ttl == 0 else key in self

    def delete(self, key):
        return self.pop(key, None) is not None

    def incr(self, key, delta):
        total = self.get(key, 0) + delta
        if not -2**63 <= total < 2**63:
            raise OverflowError
        self[key] = total
        return total


CACHE_CALLS = {
    "get": lambda c, k, v, t: (c.get(k, v), k in c),
    "set": lambda c, k, v, t: c.set(k, v, t),
    "add": lambda c, k, v, t: c.add(k, v, t),
    "replace": lambda c, k, v, t: c.replace(k, v, t),
    "cas": lambda c, k, v, t: (c.cas(k, v, b"no", t), c.cas(k, c.get(k), v, t)),
    "touch": lambda c, k, v, t: c.touch(k, t),
    "delete": lambda c, k, v, t: c.delete(k),
    "incr": lambda c, k, v, t: c.incr(k, v if isinstance(v, int) else 1),
    "clear": lambda c, k, v, t: t or c.clear(),
}


@seed(2)
@settings(modelled, max_examples=EXAMPLES * 5 // 2)
@given(batches(st.sampled_from(list(CACHE_CALLS)), st.sampled_from(["", "a", "é"]),
               st.one_of(BLOBS, TEXTS, NUMBERS), st.sampled_from([None, 3600, 3600.5, 0])))
def test_a_cache_with_room_is_a_dict(all_batches):
    with txmem.open(None, size=256 << 10) as region:
        real = region.cache("c")
        model = replay(region, real, ModelCache(), CACHE_CALLS, all_batches)
        assert {key: real[key] for key in real} == model
        assert real.stats().entries == len(model)


@seed(3)
@modelled
@given(st.lists(st.one_of(st.none(), BLOBS), max_size=20), st.integers(0, 3))
def test_a_queue_is_a_queue(steps, maxsize):
    def step(q, item):
        result = outcome(q.get_nowait) if item is None else outcome(q.put_nowait, item)
        return result, q.qsize(), q.empty(), q.full(), q.maxsize

    with txmem.open(None, size=256 << 10) as region:
        real, model = region.queue("q", maxsize), queue.Queue(maxsize)
        assert [step(real, item) for item in steps] == [step(model, item) for item in steps]
