"""The public entry points of segmentation."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence

import numpy as np

from convexmed.errors import InputError, require_number
from convexmed.image import Grid, Image, LabelMap, Segment
from convexmed.progress import ProgressCallback, reporting
from convexmed.resampling import bounding_box
from convexmed.segmentation.fitted import FITTED
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.job import Outcome, run_job
from convexmed.segmentation.memo import Memo
from convexmed.segmentation.priors import Prior
from convexmed.segmentation.request import Request, Settings, read_request
from convexmed.segmentation.result import Segmentation, Structure
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.sketch import sketch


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
        self._last: tuple[tuple[Segment, ...], Outcome] | None = None
        self._weights = FITTED
        self._lock = threading.Lock()

    def segment(
        self,
        seeds: Image | None = None,
        *,
        initial: Image | None = None,
        background: int | str | None = None,
        priors: Sequence[Prior] = (),
        smoothness: float = 1.0,
        coupling: float = 1.0,
        mask: Image | None = None,
        denoise: float = 0.0,
        progress: ProgressCallback | None = None,
        on_sketch: Callable[[LabelMap], object] | None = None,
    ) -> Segmentation:
        """As `convexmed.segment`, on the session's images.

        Where strokes contradict the last result, `on_sketch` is first given that result, mended near them.
        A sketch is only for showing meanwhile: it ignores the priors, and depends on the earlier calls.
        """
        started = time.perf_counter()
        if not all(isinstance(each, Image | None) for each in (seeds, mask, initial)):
            raise InputError(
                "Seeds, mask and initial must each be an Image; convexmed.read_labels reads one from a file."
            )
        if seeds is None and initial is None:
            raise InputError("There is nothing to start from; give seeds, an initial segmentation, or both.")
        settings = Settings(
            require_number("The smoothness", smoothness, at_least=0, at_most=1000),
            require_number("The coupling", coupling, at_least=0, at_most=1000),
            require_number("The denoising strength", denoise, at_least=0, at_most=1000),
            self._weights,
        )
        priors = tuple(priors) if isinstance(priors, Sequence) else (priors,)
        notes: list[str] = []
        with self._lock, reporting(progress) as steps:
            steps.step(0.0, 0.0, "Reading the strokes")
            scans = self._scans = self._scans or Scans(self._images)
            request = read_request(scans.first, seeds, initial, mask, background, priors, settings, notes)

            def job() -> Outcome:
                if on_sketch is not None and self._last and self._last[0] == request.strokes.structures:
                    quick = sketch(scans, self._last[1], request)
                    if quick is not None:
                        on_sketch(_label_map(*quick, self._images[0].grid, request))
                return run_job(scans, request, steps)

            outcome = self._outcomes.get(request.key, job)
            self._last = request.strokes.structures, outcome
            labellings = tuple(
                _label_map(labels, outcome.frame, image.grid, request)
                for labels, image in zip(outcome.labellings, self._images, strict=True)
            )
            steps.step(1.0, 1.0, "Done")
        if outcome.shared_mask:
            notes.append(
                "The mask is of one tissue, so all of it was shared among the structures. "
                "A background stroke inside it would make it a limit only."
            )
        first = labellings[0]
        painted = first.array[bounding_box(first.array) or np.s_[:0]]
        structures = tuple(
            Structure(s.value, s.name, np.count_nonzero(painted == s.value) * first.grid.voxel_ml)
            for s in first.segments
        )
        seconds = time.perf_counter() - started
        return Segmentation(
            labellings, structures, outcome.priors, outcome.certificate, tuple(notes), seconds, outcome.doubt
        )


def segment(
    image: Image | Sequence[Image],
    seeds: Image | None = None,
    *,
    initial: Image | None = None,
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
        seeds: Strokes or clicks as label values, 0 where unmarked, on any grid. Each keeps its label.
        initial: An existing segmentation to mend, on any grid. It changes only in the faults that strokes
            lie in, and as far as priors demand. With it, `seeds` may be left out.
        background: The value or name of the background's strokes; it is 0 in the result. By default a
            segment named "background". None are needed.
        priors: What is known of the anatomy: any of `Volume`, `Star`, `Order`, `Group`, `MinThickness`
            and `SymmetryAxis`.
        smoothness: Multiplies α, the price of boundary. Higher is rounder and drops thin parts.
        coupling: Multiplies β, the price of disagreement between images. At 0 each stands alone.
        mask: Outside its non-zero voxels all is background, and no structure spreads through there.
            A mask of one tissue with no background strokes in it is shared out among several structures.
        denoise: The strength of TV-L2 denoising before the costs are computed.
        progress: Told the fraction done and the step; it may raise `Cancelled`.

    Raises:
        InputError: The job cannot be done as given. The text names the cause and the fix.
    """
    return Session(image).segment(
        seeds,
        initial=initial,
        background=background,
        priors=priors,
        smoothness=smoothness,
        coupling=coupling,
        mask=mask,
        denoise=denoise,
        progress=progress,
    )


def _label_map(labels: np.ndarray, frame: Frame, grid: Grid, request: Request) -> LabelMap:
    """The model's labels in a frame, as the user's values on a whole grid."""
    structures, initial = request.strokes.structures, request.initial
    segments = tuple(sorted([*structures, *(initial.untouched if initial else [])], key=lambda s: s.value))
    kind = next(kind for kind in (np.uint8, np.uint16, np.int32) if segments[-1].value <= np.iinfo(kind).max)
    inside = np.zeros(labels.shape, kind)
    for label, structure in enumerate(structures):
        inside += (labels == label) * kind(structure.value)
    out = frame.placed(inside, grid)
    if initial is not None:
        initial.fill_in(out, grid)
    return LabelMap(out, grid.ijk_to_ras, segments)
