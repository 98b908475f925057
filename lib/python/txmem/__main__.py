# SPDX-License-Identifier: MIT
"""The txmem command, as `python -m txmem` and as the script that pip installs."""

import os
import signal
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import NoReturn


def _restore_signals() -> None:
    # Python leaves an ignored SIGINT alone, but keeps no record of what the other two were.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)


def _restore_locale() -> None:
    """Python turns the C locale into C.UTF-8, in which the command would escape less."""
    with suppress(OSError), open("/proc/self/environ", "rb") as file:
        given = dict(entry.partition(b"=")[::2] for entry in file.read().split(b"\0"))
        os.environb[b"LC_CTYPE"] = given.get(b"LC_CTYPE", b"")


def _undo_python() -> None:
    _restore_signals()
    _restore_locale()


def main() -> NoReturn:
    """Run the package's own command, which ends the process."""
    _undo_python()
    from ._command import run
    run(*map(os.fsencode, sys.argv))


def _run_installed() -> NoReturn:
    """A package that uses the system's library has no command, and uses the system's too."""
    _undo_python()
    try:
        os.execvp("txmem", ["txmem", *sys.argv[1:]])
    except OSError as error:
        sys.exit(f"txmem: cannot run the command of the system package txmem: {error.strerror}")


if __name__ == "__main__":
    if find_spec("txmem._command"):
        main()
    _run_installed()
