"""The real structures that simulated users paint: those of `segmentation/` and of `structures/`."""

import json
import zlib
from dataclasses import dataclass, field

import numpy as np

import convexmed
from Testing.benchmarks.segmentation_cases import load_cases
from Testing.overlap import dice
from Testing.shared_data import DATA
from Training.painting import WAYS, paint

MOST_PER_CASE = 15


@dataclass
class Task:
    """`truth` holds the labels 1 to n, and `regions` the sets of them that are scored."""

    name: str
    image: convexmed.Image
    truth: np.ndarray
    regions: list
    priors: list = field(default_factory=list)

    def __post_init__(self):
        self.background = int(self.truth.max()) + 1
        self.spacing = self.image.grid.spacing
        self._wanted = [_among(self.truth, region) for region in self.regions]

    def rng(self, purpose):
        return np.random.default_rng(zlib.crc32(f"{self.name} {purpose}".encode()))

    def painted(self, way):
        return paint(self.truth, self.spacing, WAYS[way], self.rng(way))

    def placed(self, array):
        return convexmed.Image(array, self.image.ijk_to_ras)

    def named(self, seeds):
        """The seeds in their place, with the background's value named so."""
        return convexmed.LabelMap(
            seeds, self.image.ijk_to_ras, (convexmed.Segment(self.background, "background"),)
        )

    def score(self, labels):
        pairs = zip(self.regions, self._wanted, strict=True)
        return float(np.mean([dice(_among(labels, region), wanted) for region, wanted in pairs]))


def _among(labels, values):
    return np.logical_or.reduce([labels == value for value in values])


def load_tasks(quick=False):
    """With `quick`, one task of each set but the large liver."""
    for case in load_cases(quick):
        yield Task(
            case.name, case.images[0], case.truth, list(case.facts["structures"].values()), case.priors
        )
    paths = sorted(DATA.glob("structures/*/*/case.json"))
    for path in {path.parts[-3]: path for path in paths}.values() if quick else paths:
        image, labels = (
            convexmed.read_image(path.with_name("image.nrrd")),
            convexmed.read_labels(path.with_name("labels.nrrd")),
        )
        structures = list(json.loads(path.read_text())["structures"].items())
        for name, values in structures[: 1 if quick else MOST_PER_CASE]:
            truth = _among(labels.array, values).astype(np.uint8)
            yield Task("/".join([*path.parts[-3:-1], name]), image, truth, [[1]])
