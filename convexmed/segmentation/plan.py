"""The user's priors in terms of the model's labels, with their contradictions found."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Grid
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.naming import Names
from convexmed.segmentation.priors import (
    Group,
    MinThickness,
    Order,
    Prior,
    Region,
    Star,
    SymmetryAxis,
    Volume,
)
from convexmed.segmentation.result import PriorCheck
from convexmed.segmentation.shapes import heart_of
from convexmed.segmentation.strokes import Strokes
from convexmed.solvers.model import member

Labels = frozenset[int]
VOLUME_TOLERANCE = 0.03
# A given volume is an estimate, so this much of the tolerance is left to the image.
_VOLUME_LEEWAY = 0.023


@dataclass(frozen=True)
class VolumeGoal:
    """`aim_ml` is `ml`, moved a little within its tolerance toward what the image alone suggests."""

    labels: Labels
    ml: float
    weight: float
    aim_ml: float


@dataclass
class StarGoal:
    """`centres` are voxels of the image. Where `automatic` is set, one more is yet to be found."""

    labels: Labels
    centres: list[np.ndarray] = field(default_factory=list)
    automatic: bool = False


@dataclass(frozen=True)
class Nesting:
    """`inner` lies within `whole`, which is `wall` and all that the wall surrounds."""

    inner: Labels
    wall: Labels
    whole: Labels


class Plan:
    """Everything that the priors ask for. `skipped` reports those that have nothing to act on."""

    def __init__(
        self, priors: Sequence[Prior], names: Names, strokes: Strokes, grid: Grid, allowed: np.ndarray | None
    ) -> None:
        self.names, self.background = names, strokes.background
        self.volumes: list[VolumeGoal] = []
        self.groups: dict[Labels, float] = {}
        self.thickness = 0.0
        self.axis: SymmetryAxis | None = None
        self.skipped: list[PriorCheck] = []
        self._stars: dict[Labels, StarGoal] = {}
        self._orders: list[tuple[Labels, Labels]] = []
        self._strokes, self._grid, self._allowed = strokes, grid, allowed
        for prior in priors:
            self._add(prior)
        if self.thickness and not any(isinstance(prior, Order) for prior in priors):
            raise InputError("A minimum thickness needs a wall to act on; also give an order, INNER<OUTER.")
        self.stars = sorted(self._stars.values(), key=lambda star: len(star.labels))
        self.nestings = self._nest()
        self._check_volumes()

    @property
    def walls(self) -> list[Nesting]:
        """The nestings that have a thickness, innermost first."""
        return self.nestings if self.thickness else []

    @property
    def unions(self) -> list[Labels]:
        """The sets of several structures that a prior treats as one body."""
        regions = [
            *self.groups,
            *(goal.labels for goal in self.volumes),
            *(star.labels for star in self.stars),
        ]
        regions += [region for nesting in self.nestings for region in (nesting.inner, nesting.whole)]
        return [each for each in dict.fromkeys(regions) if len(each) > 1 and self.background not in each]

    def settled(self, frame: Frame, guess: np.ndarray) -> Plan:
        """This plan with what was left open decided, from a guess at the labels of the frame's cells."""
        plan = copy(self)
        plan.stars = [
            StarGoal(star.labels, [*star.centres, self._found_centre(star.labels, frame, guess)])
            if star.automatic
            else star
            for star in self.stars
        ]
        plan.volumes = []
        for goal in self.volumes:
            seen = np.count_nonzero(member(goal.labels, guess)) * frame.cells.voxel_ml
            aim = min(max(seen, goal.ml * (1 - _VOLUME_LEEWAY)), goal.ml * (1 + _VOLUME_LEEWAY))
            plan.volumes.append(replace(goal, aim_ml=aim))
        return plan

    def _found_centre(self, labels: Labels, frame: Frame, guess: np.ndarray) -> np.ndarray:
        region, own = member(labels, guess), self._strokes.index[member(labels, self._strokes.label)]
        if region.any() or not len(own):
            centre = frame.voxel_of(heart_of(region if region.any() else ~region, frame.steps))
            if self._objection(centre, labels) is None or not len(own):
                return centre
        return own[np.linalg.norm((own - own.mean(axis=0)) * self._grid.spacing, axis=1).argmin()]

    def _objection(self, centre: np.ndarray, labels: Labels) -> str | None:
        """Why a voxel cannot be the centre of a region."""
        if ((centre < 0) | (centre >= self._grid.shape)).any():
            return "lies outside the image; give a point inside the structure, in RAS and not LPS"
        if self._allowed is not None and not self._allowed[tuple(centre)]:
            return "lies outside the mask; move it inside the structure"
        if others := set(self._strokes.within(centre, centre + 1).label.tolist()) - labels:
            return f"lies in a stroke of {self.names.title_of(others)}; move it or erase the stroke"
        return None

    def _add(self, prior: Prior) -> None:
        if isinstance(prior, Volume):
            if labels := self._labels("volume", prior.region):
                self.volumes.append(VolumeGoal(labels, prior.ml, prior.weight, prior.ml))
        elif isinstance(prior, Star):
            if labels := self._labels("star", prior.region):
                star = self._stars.setdefault(labels, StarGoal(labels))
                if prior.centre is None:
                    star.automatic = True
                else:
                    star.centres.append(self._centre(prior, labels))
        elif isinstance(prior, Order):
            if not set(self.names.segments(prior.outer)) - set(self.names.segments(prior.inner)):
                title = self.names.title(prior.inner)
                raise InputError(f"The order puts {title} inside itself; name another outer region.")
            inner = self._labels("order", prior.inner)
            if inner and (wall := self._labels("order", prior.outer, background=True) - inner):
                self._orders.append((inner, wall))
        elif isinstance(prior, Group):
            if labels := self._labels("group", prior.region, background=True):
                self.groups[labels] = prior.smoothness
        elif isinstance(prior, MinThickness):
            self.thickness = max(self.thickness, prior.mm)
        elif isinstance(prior, SymmetryAxis):
            if self.axis not in (None, prior):
                raise InputError("Two symmetry axes were given; keep one.")
            if min(self._grid.shape) == 1:
                raise InputError(
                    "A symmetry axis needs a volume, and this image is a single slice; leave it out."
                )
            self.axis = prior
        else:
            raise InputError(
                f"{prior!r} is not a prior; use Volume, Star, Order, Group, MinThickness or SymmetryAxis."
            )

    def _labels(self, kind: str, region: Region, background: bool = False) -> Labels:
        labels, title = self.names.labels(region), self.names.title(region)
        if self.background in labels and not background:
            raise InputError(
                f"The {kind} prior on {title} takes in the background, which has no shape; leave that out."
            )
        if not labels:
            self.skipped.append(
                PriorCheck(kind, f"{kind.capitalize()} of {title}", False, "It has no strokes.")
            )
        return labels

    def _centre(self, star: Star, labels: Labels) -> np.ndarray:
        assert star.centre is not None
        centre = np.floor(np.clip(self._grid.to_index(star.centre), -1e9, 1e9) + 0.5 + 1e-6).astype(np.int64)
        centre[np.array(self._grid.shape) == 1] = 0
        if objection := self._objection(centre, labels):
            place = "{:g}, {:g}, {:g}".format(*star.centre)
            raise InputError(
                f"The star centre of {self.names.title(star.region)} at R, A, S = {place} {objection}."
            )
        return centre

    def _nest(self) -> list[Nesting]:
        def contents(labels: Labels) -> Labels:
            """All that lies inside any of `labels`, at any depth."""
            found: Labels = frozenset()
            while (
                more := frozenset().union(*(i for i, wall in self._orders if wall & (labels | found))) - found
            ):
                found |= more
            return found

        def filled(labels: Labels) -> Labels:
            """`labels`, and what they surround by themselves."""
            while more := frozenset().union(*(i for i, wall in self._orders if wall <= labels)) - labels:
                labels |= more
            return labels

        if cycle := [label for label in range(self.background + 1) if label in contents(frozenset([label]))]:
            titles = " and ".join(self.names.title_of([label]) for label in cycle)
            raise InputError(
                f"The orders form a cycle: {titles} would each lie inside the other; remove one order."
            )
        nestings = dict.fromkeys(Nesting(filled(inner), wall, filled(wall)) for inner, wall in self._orders)
        return sorted(nestings, key=lambda nesting: len(nesting.whole))

    def _check_volumes(self) -> None:
        strict = [goal for goal in self.volumes if goal.weight >= 1]
        if not strict:
            return
        voxel_ml, title = self._grid.voxel_ml, self.names.title_of
        room = voxel_ml * (self._grid.size if self._allowed is None else np.count_nonzero(self._allowed))
        for goal in strict:
            painted = voxel_ml * np.isin(self._strokes.label, list(goal.labels)).sum()
            asked = f"The volume of {title(goal.labels)} is given as {goal.ml:.4g} mL"
            if painted > goal.ml * (1 + VOLUME_TOLERANCE):
                raise InputError(
                    f"{asked}, but its seeds alone hold {painted:.4g} mL; raise it or erase strokes."
                )
            if goal.ml > room:
                where = "image" if self._allowed is None else "mask"
                raise InputError(
                    f"{asked}, but the whole {where} holds {room:.4g} mL; give the volume in mL."
                )
        for part, whole in permutations(strict, 2):
            least, most = part.ml * (1 - VOLUME_TOLERANCE), whole.ml * (1 + VOLUME_TOLERANCE)
            if part.labels <= whole.labels and least > most:
                raise InputError(
                    f"The volumes contradict each other: {title(part.labels)} cannot hold {part.ml:.4g} mL "
                    f"while {title(whole.labels)} holds {whole.ml:.4g} mL; correct one of them."
                )
