# SPDX-License-Identifier: MIT
"""The bytes of a region's root, or of an object that a C program has named."""

import struct
from typing import Any

from . import _txmem


class Struct:
    """Fields in a region; see Region.struct(). Each call is one transaction, or part of one."""

    def __init__(self, region: _txmem.Handle, format: str, name: str | None, offset: int) -> None:
        if offset < 0:
            raise ValueError(f"the offset must be at least 0, not {offset}")
        self.region, self.format, self.name, self.offset = region, format, name, offset
        self.size = struct.calcsize(format)
        # What is missing or too short is to be told now.
        self.read()

    def read(self) -> tuple[Any, ...]:
        return struct.unpack(self.format, self.region._read(self.name, self.offset, self.size))

    def write(self, *values: Any) -> None:
        """Store all fields. Padding becomes zeros."""
        self.region._write(self.name, self.offset, struct.pack(self.format, *values))
