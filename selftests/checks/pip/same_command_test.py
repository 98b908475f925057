# SPDX-License-Identifier: MIT
"""The package's command beside the one that $SYSTEM_COMMAND names, which has Jansson and zlib."""

import json
import os
import pty
import re
import resource
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pytest

import txmem

OURS = str(Path(sys.executable).with_name("txmem"))
SYSTEM = os.environ["SYSTEM_COMMAND"]
REGIONS = Path("/dev/shm/regions")
# Each class of character that JSON writes in its own way.
AWKWARD = "\"\\\b\t\n\x01\x1f\x7f \u00e9\u20ac\u202e\U0001f600"
NOT_UTF8 = [b"\xff", b"\xc0\x80", b"\xed\xa0\x80", b"\xf4\x90\x80\x80", b"a\xe2\x82"]
# Two runs of one program differ in their times and inode numbers. So do their sizes and counters,
# which follow the pages that randomly seeded hashes have touched.
VOLATILE = re.compile(rb'(?<=":)\d+|\d{4}-\d\d-\d\dT[\d:]{8}Z')


class Result(NamedTuple):
    status: int
    output: bytes
    errors: bytes


def run(command: str, line: str, *more: str | bytes, **options: Any) -> Result:
    done = subprocess.run([command, *line.split(), *more], stderr=subprocess.PIPE, timeout=60,
                          **{"stdout": subprocess.PIPE, **options})
    return Result(done.returncode, done.stdout or b"", done.stderr)


def steady(result: Result) -> Result:
    return result._replace(output=VOLATILE.sub(b"*", result.output))


def same(status: int, line: str, *more: str | bytes, **options: Any) -> Result:
    result = run(OURS, line, *more, **options)
    assert result == run(SYSTEM, line, *more, **options)
    assert result.status == status, result
    return result


def furnish() -> None:
    for directory in REGIONS, Path("store"):
        shutil.rmtree(directory, ignore_errors=True)
    REGIONS.mkdir(mode=0o700)
    with txmem.open("shop", create=True, size=4 << 20) as region:
        goods = region.tree("goods", keys=bytes, values=bytes)
        for key in b"plain", b"a\0b", AWKWARD.encode(), *NOT_UTF8:
            goods[key] = key * 2
        goods[b"least"] = (-1 << 63).to_bytes(8, sys.byteorder, signed=True)
        region.map("bulk", keys=bytes, values=bytes)[b"large"] = bytes(range(256)) * 1024
        region.cache("pages").set("/", b"<html>")
        for item in "first", AWKWARD:
            region.queue("jobs", items=str).put(item)


@pytest.fixture(autouse=True)
def shop(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TXMEM_DIR", str(REGIONS))
    monkeypatch.setenv("LANG", "C.UTF-8")
    monkeypatch.delenv("LC_CTYPE", raising=False)  # Python has set it for itself.
    furnish()


def test_help() -> None:
    assert b"contention" in same(0, "--help").output
    for line in "contention --help", "create -h", "--version", "--version --json":
        same(0, line)


@pytest.mark.parametrize("form", ["", "--json "])
def test_looking(form: str) -> None:
    assert run(SYSTEM, "dump shop file").status == 0
    for line in ("ls --long", "ls --orphaned", "ls --nameless", "stat shop", "check shop",
                 "list shop", "list shop goods", "list --number shop goods", "list shop jobs",
                 "get shop bulk large", "cache shop pages", "verify file"):
        assert same(0, form + line).output
    for key in AWKWARD, NOT_UTF8[0]:
        same(0, form + "get shop goods", key)


@pytest.mark.parametrize("form", ["", "--json "])
def test_recorded_types(form: str) -> None:
    put = form + "put --create tree --keys tuple --values float shop typed"
    for key, value in (("[]", "0.1"), (r'[1,"\u0000\u00e9\ud83d\ude00",null,true,[2.5]]', "nan"),
                       ('[{"hex":"00ff"},{"float":"-inf"},1e300,-0]', "1e22"),
                       ("[-9223372036854775808,0.30000000000000004]", "5e-324")):
        same(0, put, key, value)
        assert value.encode() in same(0, form + "get shop typed", key).output.replace(b"+", b"")
    for key in ("1", "[", "[NaN]", "[Infinity]", "[1e999]", "[9223372036854775808]", r'["\ud800"]',
                r'[{"hex\u0000":""}]', '[{"hex":"0"}]', "[" * 17 + "]" * 17, b'["\xff"]'):
        assert b"keys of type tuple" in same(1, put, key, "1").errors
    for line in "list shop", "list shop typed", "list --bytes shop typed":
        assert same(0, form + line).output


@pytest.mark.parametrize("form", ["", "--json "])
def test_export_import_and_compact(form: str) -> None:
    def contents(name: str) -> list[object]:
        with txmem.open(name) as region:
            return [dict(region.tree("goods", keys=bytes, values=bytes)),
                    dict(region.tree("typed", keys=tuple, values=json)),
                    [region.cache("pages").get(key) for key in ("/", "0", "1", "2", "3")]]

    with txmem.open("shop") as region:
        region.tree("typed", keys=tuple, values=json)[AWKWARD, b"\xff", 0.1] = {"a": [1 << 80]}
        for key, value in enumerate((1.0, None, True, AWKWARD)):
            region.cache("pages").set(str(key), value)
    lines = same(0, form + "export shop").output
    assert {"a": [1 << 80]} in [json.loads(line).get("value") for line in lines.splitlines()]
    results = []
    for command in OURS, SYSTEM:
        assert run(SYSTEM, "create copy 8M").status == 0
        results.append([run(command, form + "import copy", input=lines.decode().encode("utf-16")),
                        steady(run(command, form + "compact --size 4M copy"))])
        assert contents("copy") == contents("shop")
        txmem.unlink("copy")
    assert results[0] == results[1] and not any(result.status for result in results[0])
    for key in (b"[1e999]", b"[9223372036854775808]", rb'["\ud800"]', b'[{"hex":"","hex":""}]',
                b"[" * 1500 + b"]" * 1500):
        line = b'{"key":' + key + b',"value":1}'
        assert b"line 1: " in same(1, form + "import shop typed", input=line).errors


def test_metrics() -> None:
    with txmem.open("shop") as region:
        region.cache(AWKWARD, budget=4096)
    assert b'cache="pages"} 1\n' in same(0, "stat --prometheus").output


def test_failures() -> None:
    for line in "", "nonsense", "ls --nonsense", "create new 1X":
        assert same(2, line).errors
    for line in "stat missing", "get shop goods missing", "create shop", "verify /dev/null":
        assert same(1, line).errors
    assert rb"\xff" in same(1, "stat", b"\xff").errors


@pytest.mark.parametrize("form", ["", "--json "])
def test_changing(form: str) -> None:
    def session(command: str) -> Iterator[Result]:
        furnish()
        yield run(command, form + "put shop goods input", input=b"\0\xff")
        for line in ("create --keep new 2M", "set --growth auto new", "grow new +1M",
                     "del shop goods plain", "drain shop jobs", "drop shop bulk",
                     "cache --clear shop pages", "dump shop file", "restore file copy",
                     "restore --replace file shop", "save --store store", "rm new copy",
                     "load --store store", "top -n 1 -i 1ms new"):
            yield run(command, form + line)
        for line in "list shop goods", "list shop jobs", "list shop pages", "ls new":
            yield run(SYSTEM, line)

    ours = list(map(steady, session(OURS)))
    for result, expected in zip(ours, map(steady, session(SYSTEM)), strict=True):
        assert result == expected == (0, expected.output, b"")


@pytest.mark.parametrize("writer, reader", [(OURS, SYSTEM), (SYSTEM, OURS)], ids=["to", "from"])
def test_dumps_and_saves_pass_between_them(writer: str, reader: str) -> None:
    dump = run(writer, "dump shop -").output
    # The name goes into the save's description, and so into its checksum.
    assert run(reader, "restore -", AWKWARD, input=dump).status == 0
    assert run(writer, "set --keep", AWKWARD).status == 0
    assert run(writer, "save --store store").status == 0
    txmem.unlink(AWKWARD)
    assert run(reader, "load --store store").status == 0
    assert run(SYSTEM, "list", AWKWARD, "goods") == run(SYSTEM, "list shop goods")
    damaged = dump[:-100] + bytes([dump[-100] ^ 1]) + dump[-99:]
    assert run(reader, "verify -", input=damaged).status == 1


def test_a_damaged_description_of_a_save() -> None:
    assert run(SYSTEM, "set --keep shop").status == run(SYSTEM, "save --store store").status == 0
    [info] = Path("store").rglob("info")
    whole = info.read_bytes()
    assert b"saved_time" in same(0, "stat --json --store store shop").output
    for member in (b"1", b"1.5e30", b"NaN", b"1" * 30, rb'"\ud800"', rb'"\u0000"', b'"\xff"', b"\0",
                   b"[" * 5000 + b"]" * 5000):
        info.write_bytes(b'{"extra": ' + member + b"," + whole[1:])
        assert b'"saved":"never"' in same(0, "stat --json --store store shop").output


def test_json_on_a_terminal() -> None:
    def shown(command: str) -> bytes:
        master, slave = pty.openpty()
        with subprocess.Popen([command, "ls", "--json"], stdout=slave):
            os.close(slave)
            text = b""
            with open(master, "rb", buffering=0) as screen, suppress(OSError):
                while more := screen.read(4096):
                    text += more
        return text

    assert b'\n    "name": "shop",' in shown(OURS) == shown(SYSTEM)


@pytest.mark.parametrize("lang, shown", [("", False), ("xx_XX.UTF-8", False), ("C.UTF-8", True)])
def test_the_locale_decides_what_is_escaped(lang: str, shown: bool) -> None:
    output = same(0, "list shop goods", env={**os.environ, "LANG": lang}).output
    assert ("\u20ac".encode() in output) == shown


def test_a_reader_that_has_gone() -> None:
    reading, writing = os.pipe()
    os.close(reading)
    assert not same(-signal.SIGPIPE, "list shop goods", stdout=writing).errors
    assert same(1, "drain shop jobs", stdout=writing).errors
    os.close(writing)


def test_output_that_cannot_be_written() -> None:
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    with open("/dev/full", "wb") as full, open("output", "wb") as file:
        assert same(1, "ls", stdout=full).errors
        same(-signal.SIGXFSZ, "get shop bulk large", stdout=file, preexec_fn=limit)
    assert same(1, "ls", preexec_fn=lambda: os.close(1)).errors
    assert same(1, "dump shop file", preexec_fn=limit).errors
    assert os.listdir() == ["output"]


@pytest.mark.parametrize("command", [OURS, SYSTEM], ids=["ours", "system"])
@pytest.mark.parametrize("action, end", [(signal.SIG_DFL, signal.SIGINT),
                                         (signal.SIG_IGN, signal.SIGTERM)])
def test_ctrl_c(command: str, action: Callable[..., object], end: int) -> None:
    with subprocess.Popen([command, "top", "--json", "-i", "10ms"], stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, action)) as top:
        assert top.stdout and top.stdout.readline().endswith(b"}\n")
        # Of two pending signals, the lower comes first.
        top.send_signal(signal.SIGINT)
        top.send_signal(signal.SIGTERM)
        assert (top.communicate(timeout=60)[1], top.returncode) == (b"", -end)
