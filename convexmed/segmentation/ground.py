"""The costs in a frame, with all that the user has settled laid over the network's evidence."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from convexmed.segmentation.costs import CERTAIN, Evidence, weigh
from convexmed.segmentation.masking import cut_off, is_one_tissue, shared_costs
from convexmed.segmentation.mending import Mending
from convexmed.segmentation.request import Request
from convexmed.segmentation.scans import Scans, denoised
from convexmed.segmentation.survey import Survey
from convexmed.solvers.upsampling import best_label


class Ground:
    """`cost` (images, labels, z, y, x) and `edge` hold the strokes, the mask and the initial segmentation.

    `shared` says that the mask is of one tissue, which the structures fill.
    """

    evidence: list[Evidence]

    def __init__(self, scans: Scans, survey: Survey, request: Request) -> None:
        self._scans, self._request, strokes = scans, request, request.strokes
        self._weigh(survey)
        self.shared = self._is_shared()
        if self.shared and request.mask is not None:
            survey.take_in(request.mask)
            self._weigh(survey)
            inside = request.mask[self.frame.box]
            self.evidence = [
                replace(e, cost=shared_costs(e, inside, self.frame, strokes)) for e in self.evidence
            ]
        self.cost, self.edge = (
            np.array([e.cost for e in self.evidence]),
            np.array([e.edge for e in self.evidence]),
        )
        self._strokes = strokes.within(self.frame.low, self.frame.high)
        self._lost = (
            [] if request.mask is None or self.shared else self._beyond_barriers(request.mask[self.frame.box])
        )
        self._mending = None
        if request.initial is not None:
            before, guess = request.initial.in_frame(self.frame), best_label(-self.cost.sum(axis=0))
            self._mending = Mending(before, guess, self.frame, strokes, request.settings.weights)
            self._mending.hold(self.cost, self.edge, smooth=bool(request.plan.groups))
        self._hold_strokes_and_mask()

    @property
    def allowed(self) -> np.ndarray | None:
        return None if self._request.allowed is None else self._request.allowed[self.frame.box]

    @cached_property
    def locked(self) -> np.ndarray:
        """The voxels whose label is the user's own."""
        locked = np.zeros(self.frame.voxels.shape, bool) if self.allowed is None else ~self.allowed
        locked[tuple(self._strokes.index.T)] = True
        return locked

    def enforce(self, labels: np.ndarray, scores: np.ndarray) -> None:
        """Give the voxels what the cells could only approximate. `scores` are those that decided them."""
        background = self._strokes.background
        if self._mending is not None:
            self._mending.restore(labels, best_label(scores))
        for label, lost in enumerate(self._lost):
            np.putmask(labels, lost & (labels == label), background)
        if self.shared:
            np.putmask(labels, labels == background, self.frame.spread(best_label(scores[:-1])))
        if self.allowed is not None:
            np.putmask(labels, ~self.allowed, background)
        labels[tuple(self._strokes.index.T)] = self._strokes.label

    def _weigh(self, survey: Survey) -> None:
        frame, settings = survey.frame, self._request.settings
        self.frame, self.evidence = frame, []
        for number, beliefs in enumerate(survey.beliefs):
            voxels = self._scans.read(number, frame.box)
            cells = denoised(frame.pooled(voxels), frame.cells.spacing, settings.denoise)
            evidence = weigh(beliefs, voxels, cells, frame, settings.weights)
            if number:
                # Where a further image does not reach, it has no opinion of its own.
                np.copyto(evidence.cost, self.evidence[0].cost, where=~self._scans.covered(number, frame))
            self.evidence.append(evidence)

    def _is_shared(self) -> bool:
        mask, strokes, evidence = self._request.mask, self._request.strokes, self.evidence[0]
        if mask is None or strokes.background < 2 or self._request.initial is not None:
            return False
        if mask[tuple(strokes.index[strokes.label == strokes.background].T)].any():
            return False
        return is_one_tissue(mask[self.frame.box], evidence.voxels, self.frame.spread(evidence.cost[-1] > 0))

    def _beyond_barriers(self, mask: np.ndarray) -> list[np.ndarray]:
        """Each structure's voxels that the mask cuts off from its strokes. It pays dearly for their cells."""
        frame, found = self.frame, []
        for label in range(self._strokes.background):
            likely = frame.spread(self.cost[:, label].min(axis=0) < CERTAIN / 3)
            found.append(cut_off(likely, mask, self._strokes.index[self._strokes.label == label]))
            self.cost[:, label, frame.pooled(found[-1]) > 0.5] += np.float32(4 * CERTAIN)
        return found

    def _hold_strokes_and_mask(self) -> None:
        """A cell with strokes allows only their labels."""
        marks = self.frame.marks(self._request.strokes)
        if self.allowed is not None:
            inside = self.frame.pooled(self.allowed)
            outside = inside == 0 if self.shared else inside < 0.5
            marks[-1] |= outside
            # Following the mask's border is free, on whichever side of it the forward differences lie.
            self.edge[:, outside] = 0.0
            for axis in range(3):
                np.moveaxis(self.edge, axis + 1, 1)[:, :-1][:, np.moveaxis(outside, axis, 0)[1:]] = 0.0
        np.copyto(self.cost, np.inf, where=marks.any(axis=0) & ~marks)
