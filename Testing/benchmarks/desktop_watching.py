"""Timing what a user sees, while Qt's own event loop runs. It runs inside Slicer."""

import time
from functools import partial

import qt
import slicer

from convexmed.desktop.testing import canvas_of
from convexmed.scene import fingerprint

_PATIENCE_SECONDS = 120
clock = time.perf_counter


def run_until(done, *, then_ms=0):
    """Leave the event loop to itself. It is asked seldom, since running Python lends time to a worker."""
    loop, timer, start = qt.QEventLoop(), qt.QTimer(), time.monotonic()
    timer.timeout.connect(lambda: (done() or time.monotonic() > start + _PATIENCE_SECONDS) and loop.quit())
    timer.start(100)
    loop.exec_()
    timer.stop()
    assert done(), "the tool never finished"
    if then_ms:
        qt.QTimer.singleShot(then_ms, loop.quit)
        loop.exec_()


def rest(tool):
    run_until(lambda: not tool.busy(), then_ms=100)


def seconds_to_screen(tool, stroke):
    """From letting go of the button until each slice view has put a frame with the new preview on screen.

    The keys are pairs of a view and whether that is the final preview, or the first, which may be a sketch.
    """
    layout, before = slicer.app.layoutManager(), fingerprint(tool.preview())
    views, drawn, shown, released, undo = layout.sliceViewNames(), set(), {}, [], []

    def on_render(view, *_event):
        if tool.preview() is not None and fingerprint(tool.preview()) != before:
            drawn.update([(view, False), (view, tool.preview_is_final())])

    def on_frame(view):
        for key in drawn & {(view, False), (view, True)}:
            shown.setdefault(key, clock() - released[0])

    for view in views:
        window, canvas = layout.sliceWidget(view).sliceView().renderWindow(), canvas_of(view)
        undo.append(
            partial(window.RemoveObserver, window.AddObserver("StartEvent", partial(on_render, view)))
        )
        canvas.connect("frameSwapped()", slot := lambda view=view: on_frame(view))
        undo.append(partial(canvas.disconnect, "frameSwapped()", slot))
    tool.paint(stroke, lambda: (rest(tool), released.append(clock())))
    run_until(lambda: len(shown) == 2 * len(views))
    for step in undo:
        step()
    rest(tool)
    return shown


def seconds_to_draw(view):
    """What Slicer takes to draw a slice view again and to put it on the screen, which no tool can save."""
    screen, start = slicer.app.layoutManager().sliceWidget(view).sliceView(), clock()
    screen.forceRender()
    screen.repaint()
    return clock() - start


def longest_stall(tool, action):
    """The longest time for which the window took no event or held its views, until the tool is at rest."""
    timer, beats = qt.QTimer(), [clock()]
    timer.timeout.connect(lambda: tool.holds_the_views() or beats.append(clock()))
    timer.start(2)
    action()
    rest(tool)
    timer.stop()
    return max(later - earlier for earlier, later in zip(beats, [*beats[1:], clock()], strict=True))
