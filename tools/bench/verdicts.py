# SPDX-License-Identifier: MIT
"""What the benchmarks in Python share."""

import argparse
import sys

import txmem


def begin(description: str | None) -> argparse.Namespace:
    """For one that has only rounds of some seconds. It says what is being measured."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.1)
    options = parser.parse_args()
    print(f"Python {sys.version.split()[0]}, {txmem.open(None).engine} engine")
    return options


def verdict(name: str, measured: float, least: float = 0, most: float = float("inf")) -> None:
    """A line like those of txmem-bench."""
    bound = f">= {least:6.2f}" if least else f"<= {most:6.2f}"
    print(f"{name:<56} {measured:9.3f}  {bound} ",
          "met" if least <= measured <= most else "MISSED")
