"""What the desktop's benchmark measures. It runs inside Slicer."""

import resource
import sys
import time
from functools import partial

import numpy as np
import slicer

import convexmed
from convexmed.desktop.testing import let_qt_work
from Testing.benchmarks import desktop_tools as tools
from Testing.benchmarks import desktop_watching as watching
from Testing.benchmarks.desktop_watching import longest_stall, rest, seconds_to_screen


def labels_of(node, tool):
    """A segmentation's voxels on the scan's grid, with the case's label values."""
    labels = np.zeros(slicer.util.arrayFromVolume(tool.scan).shape, np.uint8)
    for value, key in tool.keys.items():
        if node.GetSegmentation().GetSegment(key) is not None:
            labels[slicer.util.arrayFromSegmentBinaryLabelmap(node, key, tool.scan) > 0] = value
    return labels


class Library:
    """A session of its own, on the very voxels that a tool has painted."""

    def __init__(self, tool, case):
        self._tool, self._background = tool, case["background"]
        self._scan = convexmed.read_image(case["scan"])
        self._session = convexmed.Session(self._scan)
        self.update()

    def update(self):
        seeds = convexmed.Image(labels_of(self._tool.seeds, self._tool), self._scan.ijk_to_ras)
        start = watching.clock()
        result = self._session.segment(seeds, background=self._background)
        seconds = watching.clock() - start
        wrong = np.count_nonzero(result.labels.array != labels_of(self._tool.preview(), self._tool))
        return {"library": seconds, "voxels that differ": int(wrong)}


def updates(case, name):
    """For each stroke, the seconds until it shows."""
    tool = getattr(tools, name)(case)
    tool.begin()
    rest(tool)
    assert tool.preview() is not None, f"{name} gave no preview"
    library, rows = Library(tool, case) if isinstance(tool, tools.Ours) else None, []
    for stroke in case["strokes"]:
        tool.aim(stroke)
        shown = seconds_to_screen(tool, stroke)
        rows.append(
            {
                "painted view": shown[tools.VIEW, False],
                "exact": shown[tools.VIEW, True],
                "all views": max(shown.values()),
            }
        )
        if library is None:
            rows[-1]["wait"] = tool.grow.delayedAutoUpdateTimer.interval / 1000
            rows[-1]["borrowed"] = float(tool.borrows_filter)
        else:
            rows[-1] |= {"drawing": watching.seconds_to_draw(tools.VIEW)} | library.update()
    return rows


def stalls(case, name):
    """The longest stall of each step in seconds, and the peak memory of the process."""
    tool = getattr(tools, name)(case)
    rest(tool)

    def painting(strokes):
        each = []
        for stroke in strokes:
            tool.aim(stroke)
            rest(tool)
            each.append(longest_stall(tool, partial(tool.paint, stroke, partial(rest, tool))))
        return {"median stroke": float(np.median(each)), "worst stroke": max(each)}

    if isinstance(tool, tools.Ours):
        row = {"first preview": longest_stall(tool, tool.begin), **painting(case["strokes"][:-1])}
        shown = longest_stall(tool, partial(tool.show_3d, True))
        row["with 3D"] = max(shown, *painting(case["strokes"][-1:]).values())
        tool.prepare_to_apply()
        rest(tool)
        row["Apply, with 3D"] = longest_stall(tool, tool.apply)
    else:
        row = painting(case["strokes"][:-1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return row | {"peak GB": peak * (1 if sys.platform == "darwin" else 1024) / 1e9}


def first_minute(case):
    """With an empty cache: the module is opened, and the first preview is asked for once it has compiled."""
    start, tool = time.perf_counter(), tools.Panel(case)
    slicer.util.forceRenderAllViews()
    let_qt_work()
    row = {"longest stall while compiling": longest_stall(tool, let_qt_work)}
    row["compiling in the background"] = (ready := time.perf_counter()) - start
    tool.begin()
    watching.run_until(lambda: tool.preview() is not None)
    return row | {"first preview after that": time.perf_counter() - ready}
