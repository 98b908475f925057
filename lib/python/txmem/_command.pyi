# SPDX-License-Identifier: MIT
from typing import NoReturn

def run(*argv: bytes) -> NoReturn: ...
