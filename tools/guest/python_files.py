# SPDX-License-Identifier: MIT
"""Usage: python_files.py DIRECTORY COMMAND

Lists what a guest needs of Debian's Python: the standard library, and the installed packages
that the command or the Python files below the directory import, with their dependencies.
"""

import re
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

SITE = Path("/usr/lib/python3/dist-packages")
IMPORT = re.compile(r"(?:\b(?:from|import)|-m) +(\w+(?:[\w. ]*, *\w+)*)")
UNUSED = re.compile(r"/config-[^/]*linux|\.po$|/zoneinfo/(posix|right)")


def dpkg_query(*arguments: str) -> str:
    return subprocess.run(["dpkg-query", *arguments], capture_output=True, text=True).stdout


def imported(text: str) -> set[str]:
    return {re.split(r"\W", name.strip())[0]
            for names in IMPORT.findall(text) for name in names.split(",")}


def entries_for(modules: set[str]) -> set[Path]:
    """What the modules' Debian packages, and those that they need, have at the top of SITE."""
    entries = {path for path in SITE.iterdir() if path.name.split(".")[0] in modules - {"txmem"}}
    owners = dpkg_query("--search", *map(str, entries))
    packages: set[str] = set()
    while new := set(re.findall(r"\bpython3-[a-z0-9.+-]+", owners)) - packages:
        packages |= new
        owners = dpkg_query("--show", "--showformat", "${Depends}\n", *new)
    files = map(Path, dpkg_query("--listfiles", *packages).splitlines())
    return entries | {path for path in files if path.parent == SITE}


def with_contents(top: Path) -> Iterator[Path]:
    yield from reversed(top.parents[:-1])
    yield top
    yield from top.rglob("*")


def main(directory: str, command: str) -> None:
    modules = imported(command)
    for script in Path(directory).rglob("*.py"):
        modules |= imported(script.read_text(errors="replace"))
    tops = [Path(sysconfig.get_path("stdlib")), *sorted(entries_for(modules))]
    if SITE / "pytz" in tops:
        tops.append(Path("/usr/share/zoneinfo"))
    for path in dict.fromkeys(path for top in tops for path in with_contents(top)):
        if path.exists() and not UNUSED.search(str(path)):
            print(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
