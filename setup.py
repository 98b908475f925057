# SPDX-License-Identifier: MIT
"""What pyproject.toml cannot say. The extension has the library inside, so a wheel needs none."""

import os
import re
from glob import glob
from pathlib import Path

from setuptools import Extension, setup

WORK = "build/setuptools"

os.makedirs(WORK, exist_ok=True)
setup(
    version=re.findall(r'PACKAGE_VERSION="(.*)"', Path("dkms.conf").read_text())[0],
    ext_modules=[Extension(
        "txmem._txmem",
        sorted(glob("lib/*/*.c") + glob("lib/python/src/*.c")),
        depends=sorted(glob("lib/**/*.h", recursive=True) + glob("uapi/linux/*.h")),
        include_dirs=["uapi", "lib/include"],
        define_macros=[("_GNU_SOURCE", "1")],
        extra_compile_args=["-O2", "-fexceptions", "-fno-semantic-interposition", "-pthread"],
        extra_link_args=["-pthread", "-Wl,-z,nodelete,--version-script,lib/python/src/exports.map"],
    )],
    options={"build": {"build_base": WORK}, "egg_info": {"egg_base": WORK}},
)
