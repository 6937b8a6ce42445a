"""Recognising the strokes that ring all the others, which users of Grow from seeds mean as background."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from convexmed.scene.rows import Rows

_MOST_POINTS = 2000
# Most of a ring lies beyond this share of the way to its hull, but only half of a scribbled disc does.
_RIM, _MOST = 0.7, 0.75


def enclosing_segment(strokes: Mapping[str, Rows]) -> str | None:
    """The key of the hollow strokes that have all the others inside them, if there are any."""
    points = {}
    for key, rows in strokes.items():
        index = rows.indices()
        points[key] = rows.grid.to_ras(index[:: 1 + len(index) // _MOST_POINTS])
    for key, ring in points.items():
        others = [each for other, each in points.items() if other != key]
        if others and _encloses(ring, others, strokes[key].grid.spacing.max()):
            return key
    return None


def _encloses(ring: np.ndarray, others: list[np.ndarray], voxel_mm: float) -> bool:
    if len(ring) < 4:
        return False
    # A ring in one slice is judged as that slice shows it.
    axes = np.linalg.svd(ring - ring.mean(axis=0), full_matrices=False)[2]
    if np.ptp(ring @ axes[2]) < 2 * voxel_mm:
        axes = axes[:2]
    try:
        hull = ConvexHull(ring @ axes.T)
    except QhullError:  # a straight line
        return False
    normals, offsets = hull.equations[:, :-1], hull.equations[:, -1]
    middle = hull.points[hull.vertices].mean(axis=0)

    def reach(points: np.ndarray) -> np.ndarray:
        """From 0 at the hull's middle to 1 on its surface."""
        return ((points @ axes.T - middle) @ normals.T / -(normals @ middle + offsets)).max(axis=1)

    hollow = np.mean(reach(ring) > _RIM) >= _MOST
    return bool(hollow) and all(np.mean(reach(points) <= 1) >= _MOST for points in others)
