"""The public entry points of segmentation."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence

import numpy as np

from convexmed.errors import InputError, require_number
from convexmed.image import Grid, Image, LabelMap
from convexmed.limits import check_memory
from convexmed.progress import ProgressCallback, reporting
from convexmed.resampling import resample_nearest
from convexmed.segmentation.job import Outcome, Settings, run_job
from convexmed.segmentation.memo import Memo, digest
from convexmed.segmentation.plan import Plan
from convexmed.segmentation.priors import Prior
from convexmed.segmentation.result import Segmentation, Structure
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.strokes import Strokes, place_mask, place_strokes


class Session:
    """Segments one image, or several jointly, again and again as the strokes change.

    It keeps what can be reused, and yet a result depends only on the arguments of its call: it is the
    same, voxel for voxel, as that of `segment`. Do not change the images' arrays while it is in use.
    """

    def __init__(self, image: Image | Sequence[Image]) -> None:
        images = tuple(image) if isinstance(image, Sequence) else (image,)
        if not images or not all(isinstance(each, Image) for each in images):
            raise InputError("Give an Image, or a list of them; convexmed.read_image reads one from a file.")
        self._images = images
        self._scans: Scans | None = None
        self._outcomes: Memo[Outcome] = Memo(3)
        self._lock = threading.Lock()

    def segment(
        self,
        seeds: Image,
        *,
        background: int | str | None = None,
        priors: Sequence[Prior] = (),
        smoothness: float = 1.0,
        coupling: float = 1.0,
        mask: Image | None = None,
        denoise: float = 0.0,
        progress: ProgressCallback | None = None,
    ) -> Segmentation:
        """As `convexmed.segment`, on the session's images."""
        started = time.perf_counter()
        if not isinstance(seeds, Image) or not isinstance(mask, Image | None):
            raise InputError(
                "Seeds and mask must each be an Image; convexmed.read_labels reads one from a file."
            )
        settings = Settings(
            require_number("The smoothness", smoothness, at_least=0, at_most=1000),
            require_number("The coupling", coupling, at_least=0, at_most=1000),
            require_number("The denoising strength", denoise, at_least=0, at_most=1000),
        )
        priors = tuple(priors) if isinstance(priors, Sequence) else (priors,)
        notes: list[str] = []
        with self._lock, reporting(progress) as steps:
            steps.step(0.0, 0.0, "Reading the strokes")
            scans = self._scans = self._scans or Scans(self._images)
            allowed = None if mask is None else place_mask(mask, scans.grid)
            strokes, names = place_strokes(seeds, scans.first, background, allowed, notes)
            plan = Plan(priors, names, strokes, scans.grid, allowed)
            key = (
                digest(strokes.index, strokes.label, allowed),
                strokes.structures,
                names.key,
                repr(priors),
                settings,
            )
            outcome = self._outcomes.get(key, lambda: run_job(scans, strokes, allowed, plan, settings, steps))
            labellings = tuple(
                _label_map(labels, outcome.frame.voxels, image.grid, strokes)
                for labels, image in zip(outcome.labellings, self._images, strict=True)
            )
            steps.step(1.0, 1.0, "Done")
        if outcome.supplied_background:
            notes.append(
                "There are no background strokes near the structures, so the background was supplied from "
                "their surroundings. A background stroke round them usually improves the result."
            )
        structures = tuple(
            Structure(s.value, s.name, np.count_nonzero(outcome.labellings[0] == label) * scans.grid.voxel_ml)
            for label, s in enumerate(strokes.structures)
        )
        seconds = time.perf_counter() - started
        return Segmentation(
            labellings, structures, outcome.priors, outcome.certificate, tuple(notes), seconds
        )


def segment(
    image: Image | Sequence[Image],
    seeds: Image,
    *,
    background: int | str | None = None,
    priors: Sequence[Prior] = (),
    smoothness: float = 1.0,
    coupling: float = 1.0,
    mask: Image | None = None,
    denoise: float = 0.0,
    progress: ProgressCallback | None = None,
) -> Segmentation:
    """Label each voxel of `image` with one of the seeds' labels.

    Args:
        image: The scan. Several aligned scans, on any grids, are segmented jointly.
        seeds: Strokes as label values, 0 where unmarked, on any grid. Each keeps its label.
        background: The value or name of the background's strokes; it is 0 in the result. By default a
            segment named "background". Without such strokes the background is supplied, with a note.
        priors: What is known of the anatomy: any of `Volume`, `Star`, `Order`, `Group`, `MinThickness`
            and `SymmetryAxis`.
        smoothness: Multiplies α, the price of boundary. Higher is rounder and drops thin parts.
        coupling: Multiplies β, the price of disagreement between images. At 0 each stands alone.
        mask: Outside its non-zero voxels all is background, and no structure spreads through there.
        denoise: The strength of TV-L2 denoising before the costs are computed.
        progress: Told the fraction done and the step; it may raise `Cancelled`.

    Raises:
        InputError: The job cannot be done as given. The text names the cause and the fix.
    """
    return Session(image).segment(
        seeds,
        background=background,
        priors=priors,
        smoothness=smoothness,
        coupling=coupling,
        mask=mask,
        denoise=denoise,
        progress=progress,
    )


def _label_map(labels: np.ndarray, box: Grid, grid: Grid, strokes: Strokes) -> LabelMap:
    """The model's labels in a box, as the seeds' values on a whole grid."""
    values = [s.value for s in strokes.structures]
    kind = next(kind for kind in (np.uint8, np.uint16, np.int32) if max(values) <= np.iinfo(kind).max)
    check_memory(2 * grid.size * np.dtype(kind).itemsize, "The segmentation's result")
    inside = np.zeros(labels.shape, kind)
    for label, value in enumerate(values):
        inside += (labels == label) * kind(value)
    out = np.zeros(grid.shape, kind)
    corners = grid.to_index(box.corners())
    slack = np.abs(np.linalg.solve(grid.affine, box.affine)[:3, :3]).sum(axis=1) / 2
    low = np.maximum(np.ceil(corners.min(axis=0) - slack - 1e-3), 0).astype(int)
    high = np.minimum(np.floor(corners.max(axis=0) + slack + 1e-3) + 1, grid.shape).astype(int)
    if (high > low).all():
        part = tuple(map(slice, low, high))
        out[part] = resample_nearest(Image(inside, box.ijk_to_ras), grid.crop(part))
    return LabelMap(out, grid.ijk_to_ras, strokes.structures)
