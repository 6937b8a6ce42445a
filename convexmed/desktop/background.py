"""Work on another thread, so that the window stays alive."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop.installing import NumbaUnusable, import_numba
from convexmed.desktop.messages import explain, translated
from convexmed.desktop.state import scene_is_busy
from convexmed.desktop.widgets import StatusWidget
from convexmed.errors import Cancelled
from convexmed.progress import COMPILING, ProgressCallback
from convexmed.workers import roomy_stacks

# Qt's idle loop holds the GIL. A timer whose slot waits this long for the worker lends it to that.
_PAUSE_SECONDS = 0.005
_SECONDS_BETWEEN_REPORTS = 0.25  # each repaints the window, while the worker stands still

Work = Callable[[ProgressCallback], Any]


class _Run(threading.Thread):
    """One piece of work. It only leaves values behind, which the main thread picks up."""

    def __init__(self, work: Work, deliver: Callable[[Any], None]) -> None:
        super().__init__(name="convexmed job")
        self.work, self.deliver = work, deliver
        self.cancelled = False
        self.report: tuple[float | None, str] = None, ""
        self.interim: list[Callable[[], None]] = []
        self.result: Any = None
        self.error: Exception | None = None

    def start(self) -> None:
        with roomy_stacks():
            super().start()

    def run(self) -> None:
        try:
            import_numba()
            self._progress(0.0, "")
            self.result = self.work(self._progress)
        except Cancelled:
            self.cancelled = True
        except Exception as error:
            self.error = error

    def _progress(self, fraction: float, message: str) -> None:
        if self.cancelled:
            raise Cancelled
        self.report = fraction, message


class BackgroundJob:
    """Runs one piece of work at a time, and shows its progress and errors in `status`.

    `on_change` is called whenever `running` changes. Closing the scene or quitting cancels the work.
    """

    def __init__(self, status: StatusWidget, on_change: Callable[[], None] = lambda: None) -> None:
        self._status, self._on_change = status, on_change
        self._wanted: _Run | None = None  # the run whose result is awaited
        self._active: _Run | None = None  # the run that has a thread: that one, or one that is stopping
        self._next_report, self._reporting = 0.0, False
        self._timer = qt.QTimer()
        self._timer.timeout.connect(self._tick)
        self._observer = slicer.mrmlScene.AddObserver(slicer.mrmlScene.StartCloseEvent, self._on_scene_close)
        status.cancel_button.connect("clicked()", self._on_cancel_button)
        slicer.app.connect("aboutToQuit()", self._stop_and_join)
        # Slicer logs all levels, and Numba's compiler has thousands of debugging lines.
        logging.getLogger("numba").setLevel(logging.WARNING)

    @property
    def running(self) -> bool:
        return self._wanted is not None

    def start(self, work: Work, deliver: Callable[[Any], None], *, quiet: float = 0.0) -> None:
        """Call `work(progress)` on another thread, and then `deliver(result)` on this one.

        `work` must touch no node and no widget. Earlier work is cancelled and never delivered, and this
        work begins once that has stopped, so the two may share state. For the first `quiet` seconds the
        status stays as it is.
        """
        was_running = self.running
        if self._wanted is not None:
            self._wanted.cancelled = True
        self._wanted = _Run(work, deliver)
        self._timer.start(0)
        if not was_running:
            self._next_report, self._reporting = time.monotonic() + quiet, False
            self._show_progress(self._wanted)
            self._on_change()

    @staticmethod
    def meanwhile(action: Callable[[], None]) -> None:
        """From within some work: have the main thread call `action`, if that work is still awaited then."""
        run = threading.current_thread()
        assert isinstance(run, _Run)
        run.interim.append(action)

    def linger(self, seconds: float, wanted: Callable[[], bool]) -> None:
        """Take no events while that is `wanted` and the work is not delivered, for this long at most."""
        end = time.monotonic() + seconds
        while self.running and wanted() and time.monotonic() < end:
            self._tick()

    def cancel(self) -> None:
        """Drop the work at once. Its thread stops at its next report."""
        if self._wanted is not None:
            self._wanted.cancelled, self._wanted = True, None
            self._status.show_message("")
            self._on_change()

    def wait(self) -> None:
        """Process events until the work is delivered and no thread is left. For scripts and tests."""
        while self._wanted or self._active:
            slicer.app.processEvents()
            self._tick()

    def close(self) -> None:
        """Stop for good. Call it from the owner's `cleanup`."""
        self._stop_and_join()
        slicer.mrmlScene.RemoveObserver(self._observer)
        slicer.app.disconnect("aboutToQuit()", self._stop_and_join)

    def _stop_and_join(self) -> None:
        # A thread that is still compiling while the process unloads its libraries would crash it.
        self._timer.stop()
        if self._active is not None:
            self._active.cancelled = True
            self._active.join()
        self._wanted = self._active = None

    def _on_scene_close(self, _scene: object, _event: str) -> None:
        self.cancel()

    def _on_cancel_button(self) -> None:
        self.cancel()
        self._status.show_message(_("Cancelled; nothing was changed."))

    def _tick(self) -> None:
        if self._active is None:
            self._active = self._wanted
            if self._active is None:
                self._timer.stop()
                return
            self._active.start()
        active = self._active
        active.join(_PAUSE_SECONDS)
        if active.is_alive():
            self._show_progress(active)
            if active.interim and active is self._wanted and not scene_is_busy():
                active.interim.pop()()
        elif scene_is_busy():
            time.sleep(_PAUSE_SECONDS)
        else:
            self._active = None
            if active is self._wanted:
                self._finish(active)

    def _show_progress(self, run: _Run) -> None:
        if self.running and time.monotonic() >= self._next_report:
            self._next_report, self._reporting = time.monotonic() + _SECONDS_BETWEEN_REPORTS, True
            fraction, message = run.report
            if message == COMPILING:
                fraction, message = None, _("Compiling for this computer; only the first use takes this long")
            self._status.show_progress(fraction, translated(message) or _("Starting"))

    def _finish(self, run: _Run) -> None:
        self._wanted = None
        if self._reporting:
            self._status.show_message("")
        # Taken from the run, whose frames the traceback holds: a cycle would keep the job's copies alive.
        error, run.error = run.error, None
        try:
            if isinstance(error, NumbaUnusable):
                self._status.show_error(error.announce())
            elif error is not None:
                self._status.show_error(explain(error))
            elif not run.cancelled:
                with slicer.util.RenderBlocker():  # or the views are drawn again after each node
                    run.deliver(run.result)
        except Exception as failure:
            self._status.show_error(explain(failure))
        finally:
            self._on_change()
