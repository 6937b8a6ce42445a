"""What registration and tracking give back."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from convexmed.image import LabelMap
from convexmed.registration.transform import Transform

REPORT_VERSION = 1


@dataclass(frozen=True)
class Change:
    """One measure with the images as they were given (under `initial`, if any), and after registration."""

    before: float
    after: float


@dataclass(frozen=True)
class Range:
    min: float
    max: float


@dataclass(frozen=True)
class OrganVolume:
    """The moving organ's volume as given and once it is warped."""

    before_ml: float
    after_ml: float
    change_percent: float


@dataclass(frozen=True, eq=False)
class Registration:
    """The transform, and how good it is. A measure is None where its inputs were not given.

    `match` is the correlation of the two images' descriptors: 1 for equal images and 0 for unrelated ones.
    `overlap` is the share of the smaller image that the other covers. `metric` is what was compared: "mind",
    "intensity", "mind+intensity", or "none" where contours or landmarks drove the match alone. `jacobian` is
    the determinant's range over the fixed image. `notes` are sentences that the user should see.
    """

    transform: Transform
    metric: str
    match: Change | None
    overlap: float | None
    jacobian: Range
    organ_dice: Change | None
    organ_volume: OrganVolume | None
    landmark_error_mm: Change | None
    notes: tuple[str, ...]
    seconds: float

    def report(self) -> dict[str, Any]:
        """Everything but the displacement field, ready for JSON."""
        measures = ("match", "jacobian", "organ_dice", "organ_volume", "landmark_error_mm")
        return {
            "format": "convexmed-registration-report",
            "version": REPORT_VERSION,
            "metric": self.metric,
            "overlap": self.overlap,
            **{name: getattr(self, name) and asdict(getattr(self, name)) for name in measures},
            "linear_ras": self.transform.linear.tolist(),
            "notes": list(self.notes),
            "seconds": self.seconds,
        }


@dataclass(frozen=True, eq=False)
class Tracking:
    """The motion in a sequence of n frames.

    `steps[k]` maps points of frame k to frame k + 1, so there are n − 1. `from_first[k]` maps points of the
    first frame to frame k, starting with the identity; its `jacobian` and `divergence` on the first frame's
    grid are the maps of local volume change. `labels[k]` lies on frame k's grid. `volumes_ml` gives each
    label value's n volumes, from the Jacobian. Both are empty without labels. `match` compares neighbouring
    frames, on average, and `jacobian` is the range over all of `from_first`.
    """

    steps: tuple[Transform, ...]
    from_first: tuple[Transform, ...]
    labels: tuple[LabelMap, ...]
    volumes_ml: dict[int, tuple[float, ...]]
    metric: str
    match: Change
    jacobian: Range
    notes: tuple[str, ...]
    seconds: float

    def report(self) -> dict[str, Any]:
        """Everything but the fields and the voxels, ready for JSON."""
        return {
            "format": "convexmed-tracking-report",
            "version": REPORT_VERSION,
            "frames": len(self.from_first),
            "metric": self.metric,
            "match": asdict(self.match),
            "jacobian": asdict(self.jacobian),
            "structures": [
                {"value": value, "name": self.labels[0].segment(value).name, "volumes_ml": list(volumes)}
                for value, volumes in self.volumes_ml.items()
            ],
            "notes": list(self.notes),
            "seconds": self.seconds,
        }
