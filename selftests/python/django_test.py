# SPDX-License-Identifier: GPL-2.0
"""Django's cache contract. Its own in-memory backend must pass the same cases."""

import asyncio
import errno
import os
import signal
import stat
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest
from django.conf import settings
from django.core.cache.backends.base import CacheKeyWarning
from django.core.cache.backends.locmem import LocMemCache
from django.core.exceptions import ImproperlyConfigured
from django.http import HttpRequest, HttpResponse
from django.utils.safestring import SafeString

import txmem.django
from support import (ENGINE, IS_EMULATED, NOBODY, command, hang, in_thread, kill, offset_of,
                     path_of, reap, spawn, throw, until)

settings.configure(ALLOWED_HOSTS=["*"])


@pytest.fixture
def ours(name):
    def make(options={}, **params):
        return txmem.django.TxmemCache(name, {"OPTIONS": {"BUDGET": 1 << 20, **options}, **params})

    yield make
    txmem.django._opened.clear()


@pytest.fixture(params=["txmem", "locmem"])
def make(request, ours):
    LocMemCache("", {}).clear()
    return ours if request.param == "txmem" else lambda **params: LocMemCache("", params)


def test_values_come_back_as_they_were(make):
    cache = make()
    for value in [None, 0, True, -2**70, 1.5, "", "ü\ud800", b"\xff", SafeString("<b>"), {1: []}]:
        assert cache.set("k", value) is None
        found = cache.get("k", "default")
        assert found == value and type(found) is type(value) and "k" in cache
    assert cache.delete("k") is True and cache.delete("k") is False
    assert cache.get("k") is None and cache.get("k", 1) == 1 and "k" not in cache
    assert cache.add(7, "a") is True and cache.add(7, "b") is False and cache.get("7") == "a"
    assert cache.get_or_set("new", lambda: None) is None and "new" in cache
    assert cache.get_or_set(7, "c") == "a"
    cache.close()
    cache.clear()
    assert 7 not in cache


def test_timeouts(make):
    cache, hasty, patient = make(), make(TIMEOUT=0), make(TIMEOUT=None)
    cache.set_many({"short": 1, "forever": 1, "zero": 1, "touched": 1, "expired": 1})
    cache.set("zero", 2, 0)
    cache.set("short", 2, 0.01)
    cache.set("expired", 2, -1)
    assert cache.add("zero", 3, 0) and not cache.add("forever", 3, 0)
    assert patient.touch("forever") and cache.touch("touched", 0.01) and not cache.touch("none")
    hasty.set("hasty", 1)
    cache.set_many({"many": 1}, 0.01)
    time.sleep(0.05)
    keys = ["short", "forever", "zero", "touched", "expired", "hasty", "many"]
    assert cache.get_many(keys) == {"forever": 1}
    assert not cache.touch("short") and cache.add("short", 4)
    with pytest.raises(ValueError):
        cache.incr("many")


def test_many(make):
    cache = make()
    assert cache.set_many({"a": 1, "b": None, "c": 3}, version=2) == []
    assert cache.get_many(["a", "b", "d"], version=2) == {"a": 1, "b": None}
    cache.delete_many(["a", "d"], version=2)
    assert cache.get_many("abc", version=2) == {"b": None, "c": 3}
    assert cache.get_many("abc") == cache.get_many([]) == {} and cache.set_many({}) == []


def test_incr(make):
    cache = make()
    with pytest.raises(ValueError, match="not found"):
        cache.decr("n")
    cache.set("n", 2**63 - 2)
    assert [cache.incr("n"), cache.incr("n"), cache.decr("n", 2**63 + 1)] == [2**63 - 1, 2**63, -1]
    assert cache.incr("n", 0.5) == cache.get("n") == -0.5
    cache.set("n", "text")
    with pytest.raises(TypeError):
        cache.incr("n")


def test_versions_and_prefixes(make):
    cache, second, prefixed = make(), make(VERSION=2), make(KEY_PREFIX="p")
    custom = make(KEY_FUNCTION=lambda key, prefix, version: f":{version}:{key.lower()}")
    cache.set("k", 1)
    assert "k" not in second and "k" not in prefixed and custom.get("K") == 1
    assert cache.add("k", 2, version=2) and second.incr("k") == cache.get("k", version=2) == 3
    assert second.incr_version("k") == 3 and "k" not in second
    assert cache.decr_version("k", version=3) == 2 and second.get("k") == 3
    assert cache.delete("k", version=2) and cache.get("k") == 1
    with pytest.raises(ValueError):
        second.incr_version("k")


def test_odd_keys_warn_and_work(make):
    cache = make()
    for key in "a space", "x" * 251, "y" * 5000:
        for call in [lambda: cache.set(key, 1), lambda: cache.get(key), lambda: cache.incr(key),
                     lambda: cache.touch(key), lambda: cache.add(key, 5), lambda: key in cache]:
            with pytest.warns(CacheKeyWarning):
                call()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert cache.get_many([key, key + "y"]) == {key: 2}


def test_incr_keeps_the_timeout(ours):
    cache = ours()
    cache.set("n", 1, 3600)
    assert asyncio.run(cache.aincr("n")) == 2
    assert 1800 < cache.region.cache("django").ttl(":1:n") <= 3600


def test_incr_and_add_are_atomic_between_processes(ours):
    cache = ours()
    cache.set_many({"n": 0, "wins": 0, "ready": 0})

    def race():
        cache.incr("ready")
        while cache.get("ready") < 3:
            pass
        for i in range(100):
            cache.incr("n")
            if cache.add(i, os.getpid()):
                cache.incr("wins")

    assert [reap(pid) for pid in [spawn(race) for _ in range(3)]] == [0] * 3
    assert cache.get_many(["n", "wins"]) == {"n": 300, "wins": 100}


def test_a_value_that_is_too_large_takes_the_old_one_away(ours, caplog):
    cache, large = ours(), bytes(2 << 20)
    cache.set("k", 1)
    assert cache.set_many({"k": large, "other": 2}) == ["k"] and not cache.add("k", large)
    assert cache.get_many(["k", "other"]) == {"other": 2} and "too large" in caplog.text


def test_options(ours, name):
    ours({"SERIALIZER": "json", "NAME": "other"}).set("k", [1])
    assert command("get", name, "other", ":1:k")["value"] == "[1]"
    assert os.stat(path_of(name)).st_mode & 0o777 == 0o600
    with pytest.raises(ImproperlyConfigured, match="not SIZE"):
        ours({"SIZE": 1})
    with pytest.raises(ImproperlyConfigured, match="LOCATION"):
        txmem.django.TxmemCache("", {})


def test_the_engine_can_be_demanded(ours):
    other = {"module": "embedded", "embedded": "module"}[ENGINE]
    assert ours({"ENGINE": ENGINE}).add("k", 1) and ours().region.engine == ENGINE
    with pytest.raises(ImproperlyConfigured, match=f"not '{other}'"):
        ours({"ENGINE": other}).get("k")
    txmem.django._opened.clear()
    with pytest.raises(OSError, match="is demanded"):
        ours({"ENGINE": other}).get("k")
    with pytest.raises(ImproperlyConfigured, match="'embedded', 'module'"):
        ours({"ENGINE": "kernel"})


def budget_of(location, **options):
    cache = txmem.django.TxmemCache(location, {"OPTIONS": options})
    cache.set("k", bytes(4 << 20))
    assert len(cache.get("k")) == 4 << 20
    return cache.region.cache(options.get("NAME", "django")).stats().budget


@pytest.mark.engine("embedded")
def test_the_default_budget_is_smaller_only_where_it_must_be(ours, name, request, caplog):
    assert budget_of(name) == 64 << 20 and not caplog.text
    txmem.django._opened.clear()
    request.getfixturevalue("small_shm")
    with pytest.raises(OSError, match="64 MiB.*smaller BUDGET.*--shm-size") as caught:
        budget_of(name, BUDGET=64 << 20)
    assert caught.value.errno == errno.ENOSPC
    assert budget_of(name) == 16 << 20
    assert len(caplog.records) == 1 and "gets 16 MiB" in caplog.text
    # Another worker finds the region, and is the first to use a second alias.
    txmem.django._opened.clear()
    assert budget_of(name) == budget_of(name, NAME="sessions") == 16 << 20
    txmem.open("filler", create=True, size=8 << 20)
    with pytest.raises(OSError, match="16 MiB.*smaller BUDGET"):
        budget_of("another")


@pytest.mark.engine("embedded")
def test_users_share_a_region_in_a_directory_of_their_group(small_shm):
    def as_user(user, location, use):
        def child():
            os.umask(0o007)
            os.setgid(NOBODY)
            os.setuid(user)
            use(txmem.django.TxmemCache(location, {"OPTIONS": {"MODE": 0o660, "BUDGET": 1 << 20}}))

        assert reap(spawn(child)) == 0

    def is_refused(cache):
        with pytest.raises(PermissionError, match="another user has put"):
            cache.get("n")

    os.mkdir("/dev/shm/shop")
    os.chown("/dev/shm/shop", 0, NOBODY)
    os.chmod("/dev/shm/shop", 0o2770)
    for location, use in ("shop", is_refused), ("/dev/shm/shop/cache", lambda c: c.incr("n")):
        as_user(1001, location, lambda cache: cache.set("n", 1))
        as_user(1002, location, use)
    assert txmem.open("/dev/shm/shop/cache").cache("django")[":1:n"] == 2


# The embedded engine refuses another user's region in /dev/shm before the backend could.
@pytest.mark.parametrize("owner, mode", [
    pytest.param(NOBODY, 0o600, marks=pytest.mark.engine("module")), (0, 0o660)])
def test_it_loads_no_pickles_that_another_user_can_write(ours, name, owner, mode):
    region = txmem.open(name, create=True, size=4 << 20)
    os.fchown(region.fileno(), owner, 0)
    os.fchmod(region.fileno(), mode)
    with pytest.raises(ImproperlyConfigured, match="another user"):
        ours().get("k")
    assert ours({"SERIALIZER": "json"}).add("k", 1) and ours({"MODE": 0o660}).get("k") == 1


def test_aliases_of_a_region_share_its_transactions(ours):
    first, second = ours(), ours({"NAME": "second", "BUDGET": 32 << 20})
    with pytest.raises(ZeroDivisionError):
        first.atomically(lambda: (first.set("k", 1), second.set("k", 2), 1 / 0))
    assert "k" not in first and "k" not in second
    first.atomically(lambda: (first.set("k", 1), second.set("k", 2)))
    first.clear()
    assert second.get("k") == 2


def test_it_opens_its_cache_once_also_in_transactions(ours, monkeypatch):
    cache, opened, real = ours(), [], txmem.Region.cache
    monkeypatch.setattr(txmem.Region, "cache", lambda *a, **k: opened.append(a) or real(*a, **k))
    cache.atomically(lambda: cache.set("n", 0))
    assert [cache.incr("n") for _ in range(3)] == [1, 2, 3] and len(opened) == 1


def test_it_makes_a_dropped_cache_anew_and_leaves_its_successor_alone(ours, name, one_lane):
    cache = ours()
    cache.set("n", 1)
    for call in [lambda: cache.set("k", 1), lambda: cache.add("k", 1), cache.clear,
                 lambda: cache.delete("n"), lambda: cache.atomically(lambda: cache.touch("n", 0))]:
        place = offset_of(name, "django")
        command("drop", name, "django")
        other = cache.region.cache(f"other{place}", 1 << 20)
        assert offset_of(name, f"other{place}") == place
        other[":1:n"] = 7
        call()
        assert list(other) == [":1:n"] and cache.get("n") is None


def test_it_follows_a_replaced_region(ours, name, tmp_path):
    cache = ours()
    cache.set("k", "dumped")
    command("dump", name, tmp_path / "dump")
    cache.set("k", "lost")
    command("restore", "--replace", tmp_path / "dump", name)
    assert cache.get("k") == "dumped"


@pytest.mark.parametrize("how", ["removed", "renamed"])
def test_it_follows_its_name_to_a_new_region(ours, name, how, request):
    old = ours()
    old.set("session", "alice")
    if how == "removed":
        command("rm", name)
    else:
        os.rename(path_of(name), path_of(name) + "-old")
        request.addfinalizer(lambda: os.unlink(path_of(name) + "-old"))

    def new_worker():
        txmem.django._opened.clear()
        ours().delete("session")
        ours().set("hello", 1)

    assert reap(spawn(new_worker)) == 0
    time.sleep(txmem.django._CHECK_SECONDS)
    assert old.get_many(["session", "hello"]) == {"hello": 1}


def test_a_transaction_stays_in_its_region_while_another_thread_moves_on(ours, name):
    cache = ours()

    def body():
        cache.set("k", 1)
        txmem.unlink(name)
        time.sleep(txmem.django._CHECK_SECONDS)
        assert in_thread(lambda: cache.add("k", "new")).result()
        return cache.incr("k")

    assert cache.atomically(body) == 2 and cache.get("k") == "new"


class Gone:
    pass


def test_a_value_whose_class_is_gone_is_a_logged_miss(ours, monkeypatch, caplog):
    cache = ours()
    cache.set_many({key: Gone() for key in "abcd"})
    monkeypatch.delitem(globals(), "Gone")
    assert cache.get("a", "default") == "default" and "Gone" in caplog.text
    assert cache.get_or_set("b", 1) == cache.get("b") == 1 and cache.get_many("bc") == {"b": 1}
    with pytest.raises(ValueError, match="not found"):
        cache.incr("d")


def test_a_handlers_exception_is_no_miss(ours):
    slow = type("Slow", (), {"dumps": repr, "loads": lambda _: signal.raise_signal(signal.SIGUSR1)})
    cache = ours({"SERIALIZER": slow})
    cache.set("k", [])

    def worker():
        signal.signal(signal.SIGUSR1, lambda *_: throw(TimeoutError))
        with pytest.raises(TimeoutError):
            cache.get("k")

    assert reap(spawn(worker)) == 0 and "k" in cache


def test_each_alias_gets_its_mode_and_is_kept(ours, name, caplog):
    def mode():
        return stat.S_IMODE(os.stat(path_of(name)).st_mode)

    assert os.umask(0o022) == 0o022
    assert ours({"MODE": 0o660}).add("k", 1) and mode() == 0o660
    assert ours({"MODE": 0o660, "KEEP": True, "NAME": "second"}).add("k", 1) and mode() == 0o1660
    assert not caplog.text
    assert ours({"MODE": 0o660, "BUDGET": 2 << 20}).get("k") == 1
    assert "keeps its BUDGET of 1048576" in caplog.text


def test_an_alias_that_lets_others_write_ends_private_pickles(ours):
    private = ours()
    private.set("k", [])
    ours({"MODE": 0o666, "SERIALIZER": "json", "NAME": "open"}).set("k", [])
    with pytest.raises(ImproperlyConfigured, match="another user"):
        private.get("k")


def test_pages_are_cached_without_pickle(ours, name, monkeypatch):
    from django.middleware.cache import CacheMiddleware

    def view(request):
        runs.append(request)
        response = HttpResponse(b"\xff\n", "image/png", reason="Fine", headers={"X-Page": "1"})
        response.set_cookie("seen", "a b", max_age=5, httponly=True)
        return response

    runs, request = [], HttpRequest()
    request.method, request.META["HTTP_HOST"] = "GET", "shop"
    monkeypatch.setattr("django.middleware.cache.caches", {"default": ours({"SERIALIZER": "json"})})
    first, second = (CacheMiddleware(view, page_timeout=60)(request) for _ in "12")
    second.headers.pop("Age", None)
    assert len(runs) == 1 and second.serialize() == first.serialize()
    assert (second.reason_phrase, second.cookies.output()) == ("Fine", first.cookies.output())
    with pytest.raises(TypeError, match="not JSON serializable"):
        ours({"SERIALIZER": "json"}).set("k", {1})


def test_max_entries_holds_and_spares_what_is_new_or_used(ours):
    cache = ours({"MAX_ENTRIES": 100, "CULL_FREQUENCY": 2, "BUDGET": 4 << 20})
    cache.set("used", 1)
    for number in range(400):
        cache.add(number, 1) if number % 2 else cache.set(number, 1)
        assert cache.get("used") == 1 and max(number - 3, 0) in cache
    cache.set("used", 2)
    assert len(cache.region.cache("django")) == 100
    with pytest.raises(ImproperlyConfigured, match="above 0"):
        ours({"MAX_ENTRIES": "many"})


def test_the_async_forms_are_the_plain_ones(ours):
    cache = ours()

    async def main():
        assert await cache.aset_many({"k": 1, "large": bytes(2 << 20)}) == ["large"]
        moves = await asyncio.gather(*(cache.aincr_version("k") for _ in range(5)),
                                     return_exceptions=True)
        assert [move for move in moves if not isinstance(move, ValueError)] == [2]
        assert await cache.ahas_key("k", 2) and not await cache.ahas_key("k")

    assert reap(spawn(lambda: asyncio.run(main()))) == 0


def test_the_example_site_outlasts_worker_kills():
    drill = Path(__file__).parents[2] / "tools/examples/django_site/drill.py"
    kills = 25 if IS_EMULATED else 100
    run = subprocess.run([sys.executable, "-B", drill], stdout=subprocess.PIPE, text=True,
                         env={**os.environ, "DRILL_KILLS": str(kills)})
    assert run.returncode == 0, " ".join(run.stdout.split())
    assert run.stdout.startswith(f"{kills} workers killed")


def test_a_lock_is_free_once_its_worker_has_died(ours):
    cache = ours()
    worker = spawn(lambda: cache.lock("report").acquire() and hang())
    until(cache.lock("report").locked)
    with pytest.raises(TimeoutError), cache.lock("report", blocking_timeout=0.01):
        pass
    with cache.lock("report", version=2), ours({"NAME": "other"}).lock("report"):
        cache.clear()
    kill(worker)
    with cache.lock("report", timeout=60) as lock:
        assert lock.abandoned == "died" and lock.info().holders[0].until > time.time() + 50


def test_get_or_set_can_compute_once(ours):
    cache = ours({"COMPUTE_ONCE": True})
    counts = cache.region.map("counts", values=int)

    def compute():
        counts.add("computed")
        until(lambda: counts["begun"] == 4)
        time.sleep(0.1)
        return [os.getpid()]

    def miss():
        counts.add("begun")
        assert cache.get_or_set("k", compute, 60) == cache.get("k")

    assert [reap(pid) for pid in [spawn(miss) for _ in range(4)]] == [0] * 4
    assert counts["computed"] == 1
    assert cache.get_or_set("raced", lambda: cache.set("raced", 1) or 2) == 1
    assert asyncio.run(ours().aget_or_set("n", lambda: len(cache.region.locks()), once=5)) == 1
    assert ours().get_or_set("m", lambda: len(cache.region.locks())) == 0
    with pytest.raises(ImproperlyConfigured, match="COMPUTE_ONCE"):
        ours({"COMPUTE_ONCE": "yes"})
