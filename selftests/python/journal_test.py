# SPDX-License-Identifier: GPL-2.0
"""Journals, from Python and from Django. selftests/journal has the files and the faults."""

import asyncio
import errno
import os
import pickle
import stat
import subprocess
import time

import pytest
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

import txmem
import txmem.django
from support import kill, let_threads_settle, path_of, reap, spawn, until


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "journal"


def test_a_killed_worker_and_a_lost_region_cost_no_synced_job(name, journal):
    def work():
        region = txmem.open(name, create=True, journal=journal)
        jobs = region.jobs("work", items=str)
        jobs.put("first")
        jobs.take()
        region.lock("deploy").acquire()
        region.sync()
        jobs.put("not synced")
        os.kill(os.getpid(), 9)

    assert reap(spawn(work)) == -9
    txmem.unlink(name)
    with pytest.raises(FileNotFoundError):
        txmem.open(name)
    with txmem.open(name, journal=journal) as region:
        jobs = region.jobs("work", items=str)
        job = jobs.take(timeout=60)
        assert (job.item, job.attempts, jobs.stats().ready) == ("first", 2, 0)
        assert region.lock("deploy").acquire(timeout=60)


def test_the_region_tells_of_its_journal(name, journal, monkeypatch):
    with txmem.open(name, create=True) as plain:
        assert plain.journal_info() is None
        with pytest.raises(OSError, match="journal=path") as caught:
            plain.sync()
        assert caught.value.errno == errno.ENODATA
        monkeypatch.chdir(journal.parent)
        txmem.open(name, journal="journal").close()
        monkeypatch.undo()
        plain.map("m")["k"] = b"secret"
        asyncio.run(plain.sync_async())
        info = plain.journal_info()
        assert (info.path, info.error) == (str(journal), None)
        assert info.size > 0 and abs(time.time() - info.synced) < 60
        del plain.map("m")["k"]
        assert b"secret" in journal.read_bytes()
        plain.sync(rewrite=True)
        assert b"secret" not in journal.read_bytes()
        with pytest.raises(RuntimeError, match="part of a transaction"):
            plain.run(plain.sync)


def test_bad_options_and_files_are_named(name, journal):
    for options, text in [({"sync_every": 1}, "needs the path"), ({"journal": ""}, "empty"),
                          ({"journal": journal, "sync_every": 0}, "above 0"),
                          ({"journal": journal, "sync_every": float("nan")}, "above 0"),
                          ({"journal": "a\0b"}, "null")]:
        with pytest.raises(ValueError, match=text):
            txmem.open(name, create=True, **options)
    with pytest.raises(ValueError, match="without a name"):
        txmem.open(None, journal=journal)
    with pytest.raises(FileNotFoundError, match="and no journal at"):
        txmem.open(name, journal=journal)
    with pytest.raises(FileNotFoundError, match="has no directory"):
        txmem.open(name, create=True, journal=journal / "below")
    journal.write_text("notes")
    with pytest.raises(OSError, match=f"{journal} is not a txmem journal"):
        txmem.open(name, create=True, journal=journal)
    assert journal.read_text() == "notes" and not os.path.exists(path_of(name))


def test_a_pickled_region_goes_on_syncing_where_it_arrives(name, journal):
    with txmem.open(name, create=True, journal=journal, sync_every=0.01) as region:
        pickled = pickle.dumps(region.map("m"))

    def work():
        entries = pickle.loads(pickled)
        entries["k"] = b"by itself"
        time.sleep(60)

    worker = spawn(work)
    until(lambda: b"by itself" in journal.read_bytes())
    kill(worker)


@pytest.fixture
def backend(name):
    def make(**options):
        return txmem.django.TxmemCache(name, {"OPTIONS": {"BUDGET": 1 << 20, **options}})

    if not settings.configured:
        settings.configure(ALLOWED_HOSTS=["*"])
    yield make
    stop_worker()


def stop_worker():
    for opened in txmem.django._opened.values():
        opened.region.close()
    txmem.django._opened.clear()
    let_threads_settle()


def test_django_keeps_its_entries_through_any_alias(name, journal, backend, monkeypatch):
    sessions = backend(JOURNAL=journal, NAME="sessions", SYNC_EVERY=0.01, MODE=0o660)
    sessions.set("a", "by itself")
    until(lambda: b"by itself" in journal.read_bytes())
    assert stat.S_IMODE(journal.stat().st_mode) == 0o660
    stop_worker()
    sessions = backend(JOURNAL=journal, NAME="sessions", SYNC_EVERY=None, MODE=0o660)
    sessions.set("b", "synced")
    sessions.sync()
    sessions.set("c", "lost")
    stop_worker()
    txmem.unlink(name)

    monkeypatch.setitem(settings.CACHES, "sessions",
                        {"LOCATION": name, "OPTIONS": {"JOURNAL": journal}})
    assert backend(MODE=0o660).get("page") is None
    assert sessions.get_many("abc") == {"a": "by itself", "b": "synced"}
    for options in {"JOURNAL": 1.5}, {"JOURNAL": journal, "SYNC_EVERY": -1}:
        with pytest.raises(ImproperlyConfigured, match="JOURNAL or SYNC_EVERY"):
            backend(**options)


def test_django_logs_a_failed_sync_and_stays_with_a_removed_region(name, tmp_path, backend, caplog,
                                                                   monkeypatch):
    monkeypatch.setattr(txmem.django, "_CHECK_SECONDS", 0)
    with pytest.raises(ImproperlyConfigured, match="needs a JOURNAL"):
        backend(SYNC_EVERY=5)
    subprocess.check_call(["mount", "-t", "tmpfs", "-o", "size=400k", "small", tmp_path])
    cache = backend(JOURNAL=tmp_path / "journal", SYNC_EVERY=0.01)
    cache.set("large", os.urandom(500_000))
    until(lambda: cache.get("other") is None and "No space left" in caplog.text)
    txmem.unlink(name)
    assert "large" in cache and "has been removed, and new workers" in caplog.text
    stop_worker()
    subprocess.check_call(["umount", "-l", tmp_path])
