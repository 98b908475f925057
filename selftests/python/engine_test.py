# SPDX-License-Identifier: GPL-2.0
"""Choosing an engine, and what the embedded one refuses."""

import errno
import os

import pytest

import txmem
from support import ENGINE, NOBODY, path_of

OTHER = {"module": "embedded", "embedded": "module"}[ENGINE]


def expect(code, cause, call):
    with pytest.raises(OSError, match=cause) as caught:
        call()
    assert caught.value.errno == code


def test_a_region_tells_its_engine_and_a_program_can_demand_one(name):
    with txmem.open(name, create=True) as region:
        assert txmem.open(name, engine=ENGINE, read_only=True).engine == ENGINE
        expect(errno.EMEDIUMTYPE, "is demanded", lambda: txmem.open(name, True, engine=OTHER))
    assert region.engine == ENGINE
    for bad in "kernel", "", 2, []:
        with pytest.raises(ValueError, match="'embedded', 'module'"):
            txmem.open(None, engine=bad)


def test_the_argument_goes_before_the_environment(monkeypatch):
    monkeypatch.setenv("TXMEM_ENGINE", "neither")
    expect(errno.EINVAL, "TXMEM_ENGINE must be", lambda: txmem.open(None))
    for engine in ENGINE, "embedded":
        assert txmem.open(None, engine=engine).engine == engine


@pytest.mark.engine("module")
def test_a_twin_is_refused(name):
    txmem.open(name, create=True, engine="embedded")
    txmem.open(path_of(name), create=True)
    expect(errno.ENOTUNIQ, "two regions", lambda: txmem.open(name))
    txmem.unlink(path_of(name, "embedded"))
    assert txmem.open(name).engine == "module"


@pytest.mark.engine("embedded")
def test_planted_and_truncated_files_are_refused(name):
    txmem.open(name, create=True).close()
    os.chown(path_of(name), NOBODY, NOBODY)
    expect(errno.EACCES, f"another user has put.*{name}", lambda: txmem.open(name, create=True))
    os.chown(path_of(name), 0, 0)
    os.truncate(path_of(name), 8192)
    expect(errno.EMEDIUMTYPE, f"truncated.*{name}", lambda: txmem.open(name))


@pytest.mark.engine("embedded")
def test_a_full_dev_shm_says_so(name, small_shm):
    expect(errno.ENOSPC, "--shm-size", lambda: txmem.open(name, create=True, size=64 << 20))
    region = txmem.open(name, create=True, size=8 << 20, max_size=1 << 30)
    mapping = region.map("m")
    expect(errno.ENOSPC, "--shm-size", lambda: region.grow(64 << 20))
    room = os.statvfs("/dev/shm")
    with open("/dev/shm/filler", "wb") as filler:
        os.posix_fallocate(filler.fileno(), 0, room.f_bfree * room.f_frsize)
    expect(errno.ENOSPC, "--shm-size", lambda: mapping.update(k=bytes(1 << 20)))
    mapping["k"] = b"small"
    assert mapping == {"k": b"small"}
