# SPDX-License-Identifier: MIT
"""What pyproject.toml cannot say. The extensions have the library inside, so a wheel needs none."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path

from setuptools import Extension, __version__, setup
from setuptools.command.build_ext import build_ext

WORK = "build/setuptools"
VERSION = re.findall(r'PACKAGE_VERSION="(.*)"', Path("dkms.conf").read_text())[0]
# These follow Python's flags and the user's, of which only the user's may choose another level.
LEVELS = ["-O2", *(flag for flag in os.getenv("CFLAGS", "").split() if flag.startswith("-O"))]
FLAGS = [LEVELS[-1], "-fexceptions", "-fno-semantic-interposition", "-pthread", "-D_GNU_SOURCE=1",
         f"-DTXMEM_VERSION={VERSION}"]
# pyproject.toml has no form of it that setuptools takes both before version 77 and for good.
LICENSE = {"license_expression" if int(__version__.split(".")[0]) >= 77 else "license": "MIT"}
# The last has the command's <jansson.h>.
INCLUDES = ["uapi", "lib/include", "lib/python/command"]


def files(*patterns: str) -> list[str]:
    return sorted(path for pattern in patterns for path in glob(pattern, recursive=True))


LIBRARY = files("lib/*/*.c")
COMMAND = [path for path in files("tools/cli/**/*.c") if not path.startswith("tools/cli/trace/")]


class BuildExtensions(build_ext):  # type: ignore[misc]
    """Compiles each file once, although both extensions have the library, and on several CPUs."""

    def compile(self, source: str) -> str:
        objects: list[str] = self.compiler.compile(
            [source], self.build_temp, include_dirs=INCLUDES, extra_postargs=FLAGS)
        return objects[0]

    def build_extensions(self) -> None:
        sources = sorted({source for each in self.extensions for source in each.sources})
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            objects = dict(zip(sources, pool.map(self.compile, sources)))
        for each in self.extensions:
            self.compiler.link_shared_object(
                [objects[source] for source in each.sources], self.get_ext_fullpath(each.name),
                extra_postargs=each.extra_link_args)


def extension(name: str, folder: str, sources: list[str]) -> Extension:
    return Extension(
        name, sources + files(f"{folder}/*.c"),
        extra_link_args=["-pthread", f"-Wl,-z,nodelete,--version-script,{folder}/exports.map"])


os.makedirs(WORK, exist_ok=True)
setup(
    version=VERSION,
    license_files=["LICENSES/MIT"],
    ext_modules=[extension("txmem._txmem", "lib/python/src", LIBRARY),
                 extension("txmem._command", "lib/python/command", LIBRARY + COMMAND)],
    cmdclass={"build_ext": BuildExtensions},
    options={"build": {"build_base": WORK}, "egg_info": {"egg_base": WORK}},
    **LICENSE,
)
