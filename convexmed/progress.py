"""Progress reports, which are also the points at which a job can be cancelled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ProgressCallback = Callable[[float, str], None]
"""Called with the fraction done and what is going on. Raise `Cancelled` from it to stop the job."""

COMPILING = "Compiling for this computer (first use only)"


class Progress:
    """One step's share of a job's progress. Call it with the step's own fraction done."""

    def __init__(
        self,
        callback: ProgressCallback | None = None,
        message: str = "",
        start: float = 0.0,
        stop: float = 1.0,
    ) -> None:
        self._callback, self._message, self._start, self._stop = callback, message, start, stop

    def __call__(self, fraction: float) -> None:
        if self._callback is not None:
            self._callback(self._overall(fraction), self._message)

    def step(self, start: float, stop: float, message: str | None = None) -> Progress:
        """Begin a part of this step, which spans `start` to `stop` of it."""
        part = Progress(self._callback, message or self._message, self._overall(start), self._overall(stop))
        part(0.0)
        return part

    def _overall(self, fraction: float) -> float:
        return self._start + (self._stop - self._start) * min(max(fraction, 0.0), 1.0)


_on_compile: ContextVar[Callable[[], None] | None] = ContextVar("on_compile", default=None)


@contextmanager
def reporting(callback: ProgressCallback | None) -> Iterator[Progress]:
    """Run a job whose reports never go backwards and whose callback also hears of compilation."""
    if callback is None:
        yield Progress()
        return
    reached = 0.0

    def report(fraction: float, message: str) -> None:
        nonlocal reached
        reached = max(reached, fraction)
        callback(reached, message)

    token = _on_compile.set(lambda: report(0.0, COMPILING))
    try:
        yield Progress(report)
    finally:
        _on_compile.reset(token)


def announce_compilation() -> None:
    """Tell the job running on this thread that a kernel is about to be compiled."""
    announce = _on_compile.get()
    if announce is not None:
        announce()
