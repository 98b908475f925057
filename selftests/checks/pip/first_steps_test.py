# SPDX-License-Identifier: MIT
"""The installed command, by both of its names, beside the package that it came with."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import txmem

SCRIPT = [str(Path(sys.executable).with_name("txmem"))]
MODULE = [sys.executable, "-m", "txmem"]
both_names = pytest.mark.parametrize("command", [SCRIPT, MODULE], ids=["script", "module"])


@both_names
def test_a_region_is_made_filled_dumped_and_restored(command: list[str], tmp_path: Path) -> None:
    def run(*arguments: str) -> bytes:
        return subprocess.check_output([*command, *arguments], cwd=tmp_path)

    run("create", "first", "4M")
    run("put", "--create", "map", "first", "colours", "sky", "blue")
    assert run("get", "first", "colours", "sky") == b"blue\n"
    run("dump", "first", "file")
    run("restore", "file", "second")
    rows = json.loads(run("ls", "--json"))
    assert [(row["name"], row["size"]) for row in rows] == [("first", 4 << 20), ("second", 4 << 20)]
    with txmem.open("second") as region:
        assert dict(region.map("colours", keys=bytes, values=bytes)) == {b"sky": b"blue"}
    run("rm", "first", "second")
    assert not list(Path("/dev/shm").iterdir())


@both_names
def test_tracing_is_left_to_the_system_package(command: list[str]) -> None:
    result = subprocess.run([*command, "contention", "--duration", "1s", "--", "echo", "ran"],
                            capture_output=True)
    assert (result.returncode, result.stdout) == (1, b"")
    assert b"libtracefs" in result.stderr and b"system package" in result.stderr


def test_importing_the_package_leaves_the_command_alone() -> None:
    assert "txmem._txmem" in sys.modules and "txmem._command" not in sys.modules
