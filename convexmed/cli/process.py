"""What only a process of its own may do: take over signals, and start and end quickly."""

from __future__ import annotations

import contextlib
import gc
import os
import signal
import sys
from typing import NoReturn

from convexmed.cli import INTERRUPTED, main
from convexmed.cli.console import Console


def run_and_exit() -> NoReturn:
    console = Console()
    received = 0

    def interrupt(number: int, _frame: object) -> None:
        nonlocal received
        if not received:  # a second signal must not cut the clearing up short
            received, console.interrupted = number, True
            sys.unraisablehook = lambda _: None
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    # Importing Numba makes many lasting objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    try:
        status = main(sys.argv[1:], console)
    except BaseException:
        if not received:
            raise
        status = INTERRUPTED  # compiled code and imports pass an interruption on as some other error
    if status == INTERRUPTED and received:
        status = 128 + received
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    # Every file is closed by now, and taking LLVM and ITK apart would only cost time.
    os._exit(status)
