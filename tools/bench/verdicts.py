# SPDX-License-Identifier: MIT
"""What the benchmarks in Python share."""


def verdict(name: str, measured: float, least: float = 0, most: float = float("inf")) -> None:
    """A line like those of txmem-bench."""
    bound = f">= {least:6.2f}" if least else f"<= {most:6.2f}"
    print(f"{name:<56} {measured:9.3f}  {bound} ",
          "met" if least <= measured <= most else "MISSED")
