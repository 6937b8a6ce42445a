"""What the user sees: results on the standard output, progress and refusals on the standard error."""

from __future__ import annotations

import contextlib
import shutil
import sys
from collections.abc import Iterable
from typing import TextIO

from convexmed.files.names import plain
from convexmed.progress import COMPILING

_BAR_WIDTH = 24


class Console:
    """`interrupted` is set by a signal handler, whose own exception the compiler may swallow."""

    def __init__(self) -> None:
        self.interrupted = False
        self._bar = ""
        self._told_of_compiling = False

    def progress(self, fraction: float, message: str) -> None:
        """The jobs' progress callback. It draws a bar on a terminal only."""
        self.stop_if_interrupted()
        if message == COMPILING and not self._told_of_compiling:
            self._told_of_compiling = True
            self.warn(COMPILING + "...")
        if sys.stderr is not None and sys.stderr.isatty():
            filled = "#" * round(fraction * _BAR_WIDTH)
            self._draw(f"[{filled:.<{_BAR_WIDTH}}] {fraction:4.0%} {plain(message)}")

    def stop_if_interrupted(self) -> None:
        if self.interrupted:
            raise KeyboardInterrupt

    def say(self, line: str) -> None:
        self._draw("")
        _write(sys.stdout, plain(line) + "\n")

    def notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.say(f"Note: {note}")

    def warn(self, line: str) -> None:
        self._draw("")
        _write(sys.stderr, plain(line) + "\n")

    def _draw(self, bar: str) -> None:
        bar = bar and bar[: shutil.get_terminal_size().columns - 1]
        if bar != self._bar:
            _write(sys.stderr, "\r" + bar.ljust(len(self._bar)) + ("" if bar else "\r"))
            self._bar = bar


def label_title(value: int, name: str) -> str:
    return f"Label {value}" if name in ("", str(value)) else f"Label {value} ({name})"


def millilitres(volume: float) -> str:
    """Two decimals, or three figures where those would show too little, as in micro-CT."""
    return f"{volume:.2f} mL" if volume >= 1 or volume == 0 else f"{volume:.3g} mL"


def _write(stream: TextIO | None, text: str) -> None:
    """A closed pipe or a narrow encoding must not fail a job whose files are the result."""
    if stream is not None:
        encoding = stream.encoding or "utf-8"
        with contextlib.suppress(OSError):
            stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            stream.flush()
