"""Solving in the background whenever the inputs change, and showing the result. Panel and effect share it."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from contextlib import nullcontext

import slicer
from slicer.i18n import tr as _

from convexmed.desktop import BackgroundJob, StatusWidget, explain, numba_missing
from convexmed.desktop.balls import Balls
from convexmed.desktop.redrawing import Hold, draw_pointed_view
from convexmed.desktop.state import scene_is_busy
from convexmed.errors import InputError
from convexmed.progress import ProgressCallback
from convexmed.scene import SegmentationJob
from convexmed.scene.nodes import set_parent
from convexmed.scene.segmenting import PreviewJob
from convexmed.scene.spaces import Node
from convexmed.segmentation.result import Segmentation
from ConvexSegLib.Nodes import isPresent, removeNode
from ConvexSegLib.PreviewSurface import PreviewSurface
from ConvexSegLib.Report import summary
from ConvexSegLib.Request import Request
from ConvexSegLib.ResultSurfaces import ResultSurfaces
from ConvexSegLib.StrokeWatch import StrokeWatch
from ConvexSegLib.Transient import addPreviewNode

LOOK_MILLISECONDS = 80
"""How often the owner calls `follow`. Strokes are heard of at once; this misses no other kind of change."""

# After a solve this quick the next stroke is drawn along with its outline, and does not delay that.
_QUICK_SECONDS = 0.2
# The views wait this long for that at most, and the rest of the window a part of it.
_HOLD_SECONDS, _LINGER_SECONDS = 0.15, 0.1
SKETCH_SECONDS = 0.06
"""After a slower solve than this, the next one shows a sketch first."""

Finish = Callable[[SegmentationJob], None]


class LivePreview:
    """`makeRequest` reads the inputs, and `onChange` is called when any public attribute changes.

    `obstacle` says what keeps the inputs from being solved. `result` is that of the preview, which
    stays up while a newer one is computed. `solves` counts the solves that were started, and `applied`
    holds from an Apply until the inputs change.
    """

    def __init__(
        self, status: StatusWidget, makeRequest: Callable[[], Request], onChange: Callable[[], None]
    ):
        self._status, self._makeRequest, self._onChange = status, makeRequest, onChange
        self.worker = BackgroundJob(status, self._onWorkerChange)
        self.node: Node = None
        self.surface, self.resultSurfaces = PreviewSurface(), ResultSurfaces(status)
        self.ring = Balls()  # it points at a place until the inputs change
        self.request: Request | None = None
        self.result: Segmentation | None = None
        self.obstacle = ""
        self.solves = 0
        self._seconds = 0.0  # of the last solve, without those for which the drawing held it up
        self._seen: Hashable = None
        self._job: PreviewJob | None = None
        self._solved = self._due = self.applied = False
        self._finish: Finish | None = None
        self._show3D, self._opacity = False, 0.3
        self._strokes, self._hold = StrokeWatch(self._onStroke, self._afterStroke), Hold()

    @property
    def applying(self) -> bool:
        return self._finish is not None

    @property
    def busy(self) -> bool:
        return self.worker.running or self.surface.pending or self.resultSurfaces.worker.running

    @property
    def imminent(self) -> bool:
        """Whether the outline of a stroke is about to be drawn, so that all else had better wait."""
        return self._hold.held

    @property
    def solvedJob(self) -> SegmentationJob | None:
        """The job of the present inputs, once it is solved."""
        return self._job if self._solved else None

    def markApplied(self) -> None:
        """Writing may itself have changed the inputs, which is no reason for another preview."""
        self.look(solve=False)
        self._due, self.applied = False, True
        self._removeNode()

    def follow(self, live: bool) -> None:
        """Look at the inputs. If `live`, solve any change, and from now on each stroke as it is drawn."""
        self.look(solve=live)
        self._strokes.follow(self.request.seeds if live and self.request else None)

    def _onStroke(self) -> None:
        if self.node is not None and self.result is not None and self._seconds < _QUICK_SECONDS:
            self._hold.take(_HOLD_SECONDS)

    def _afterStroke(self) -> None:
        if not scene_is_busy():
            self.follow(True)
        self.worker.linger(_LINGER_SECONDS, lambda: self._hold.held)
        if not self.worker.running:
            self._hold.release()

    def look(self, solve: bool) -> None:
        """Take note of any change, which cancels the running solve. With `solve`, the next one starts."""
        try:
            if numba_missing():
                raise InputError(_("Install Numba first, with the button above."))
            self.request = self._makeRequest()
            seen = self.request.fingerprint()
        except InputError as error:
            self.request, seen = None, explain(error)
        if seen != self._seen:
            self._seen, self._solved, self._due, self.applied = seen, False, True, False
            self.ring.show()
            self._prepare(solve or self.applying)
            self._onChange()
        if self._due and (solve or self.applying):
            self.solve()

    def solve(self) -> None:
        """Bring the preview up to the inputs as last looked at."""
        self._due = False
        if self.obstacle or (job := self._job) is None:
            return
        if self._solved:
            self._onSolved(job.result)
            self._onChange()
            return

        slow = self.node is not None and self.result is not None and self._seconds > SKETCH_SECONDS

        def take(write: Callable[[Node], Node]) -> None:
            self.worker.meanwhile(lambda: self._onSketch(write))

        def work(progress: ProgressCallback) -> Segmentation | InputError:
            started = time.thread_time()
            try:
                with job.sketching(take) if slow else nullcontext():
                    result = job.compute(progress)
            except InputError as error:
                return error.with_traceback(None)
            self._seconds = time.thread_time() - started
            return result

        self.solves += 1
        self.worker.start(work, self._onSolved, quiet=0.0 if self.node is None else _HOLD_SECONDS)

    def apply(self, finish: Finish) -> None:
        """Call `finish` with the solved job of the present inputs, as soon as there is one."""
        self.look(solve=False)
        if not self.obstacle:
            self._finish = finish
            if not self.worker.running:
                self.solve()

    def stop(self) -> None:
        """Cancel the work and take the preview away. What was there comes back at the next `look`."""
        self._due |= self.worker.running or self.node is not None
        self._strokes.follow(None)
        self.worker.cancel()
        self._removeNode()

    def forget(self) -> None:
        """Stop, and let go of all copies of the scene's data."""
        self.stop()
        self._job = self._seen = self.request = self.result = None
        self._solved, self.obstacle = False, ""
        self._status.show_message("")

    def close(self) -> None:
        self._strokes.follow(None)
        self.worker.close()
        self.resultSurfaces.worker.close()
        self._removeNode()

    def setLooks(self, *, show3D: bool, opacity: float = 0.3) -> None:
        self._show3D, self._opacity = show3D, opacity
        if isPresent(self.node):
            self.node.GetDisplayNode().SetOpacity2DFill(opacity)
            self.surface.show(self.node if show3D else None)

    def _prepare(self, willSolve: bool) -> None:
        if self.request is None:
            self._job = None
            self._refuse(str(self._seen), asError=False)
            return
        try:
            self._job, self.obstacle = self.request.job(self._job), ""
        except Exception as error:
            self._refuse(explain(error), asError=not isinstance(error, InputError))
            return
        if not willSolve:
            self.worker.cancel()
            self._status.show_message("")
            self.result = self.result if self.node is not None else None

    def _refuse(self, obstacle: str, *, asError: bool) -> None:
        self.worker.cancel()
        self._removeNode()
        self.obstacle, self.result, self._finish = obstacle, None, None
        (self._status.show_error if asError else self._status.show_message)(obstacle)

    def _onSketch(self, write: Callable[[Node], Node]) -> None:
        sketched = self._seen
        self.look(solve=False)
        if self._seen == sketched and isPresent(self.node) and not self.applying:
            with slicer.util.RenderBlocker():
                write(self.node)
                draw_pointed_view()
            self._hold.release()

    def _onSolved(self, outcome: Segmentation | InputError) -> None:
        solved = self._seen
        self.look(solve=False)  # the inputs may have changed since the last look
        if self._seen != solved or self._job is None:
            return
        if isinstance(outcome, InputError):
            self._refuse(explain(outcome), asError=True)
            return
        self.result, self._solved = outcome, True
        finish, self._finish = self._finish, None
        with slicer.util.RenderBlocker():
            if finish is None:
                self.write()
                draw_pointed_view()
            self._status.show_message(summary(outcome))
            if finish is not None:
                self._strokes.follow(None)  # it may write to the seeds
                finish(self._job)
                self._removeNode()

    def write(self) -> Node:
        """Put the solved job into the preview node, which has the coordinates of the seeds."""
        assert self.request is not None and self._job is not None
        if not isPresent(self.node):
            self.node = addPreviewNode()
        set_parent(self.node, self.request.seeds.GetParentTransformNode())
        with slicer.util.RenderBlocker():
            self._job.write(self.node, exclusive=True)
            self.setLooks(show3D=self._show3D, opacity=self._opacity)
        return self.node

    def _onWorkerChange(self) -> None:
        if not (self.worker.running or self._solved or self._due):
            # It was cancelled or has failed, so the preview is no longer true.
            self._removeNode()
            self.result = None
        if not self.worker.running:
            self._finish = None
            self._hold.release()
        self._onChange()

    def _removeNode(self) -> None:
        node, self.node = self.node, None
        self.surface.show(None)
        removeNode(node)
        self.ring.show()
        self._hold.release()
