"""The real segmentation cases, and how a result is scored on them."""

import json
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import convexmed
from convexmed.cli.priors import parse_prior
from Testing.overlap import dice
from Testing.shared_data import DATA


@dataclass
class Case:
    folder: Path

    @property
    def set(self):
        return self.folder.parent.name

    @property
    def name(self):
        return f"{self.set}/{self.folder.name}"

    @cached_property
    def facts(self):
        return json.loads((self.folder / "case.json").read_text())

    @cached_property
    def images(self):
        return [convexmed.read_image(self.folder / name) for name in self.facts["images"]]

    @cached_property
    def seeds(self):
        return convexmed.read_labels(self.folder / "seeds.nrrd")

    @cached_property
    def truth(self):
        return convexmed.read_labels(self.folder / "truth.nrrd").array

    @property
    def background(self):
        return self.facts["background"]

    @property
    def priors(self):
        words = self.facts["priors"]
        return [prior for pair in zip(words[::2], words[1::2], strict=True) for prior in parse_prior(*pair)]

    def segment(self, images=1, **options):
        return convexmed.segment(self.images[:images], self.seeds, background=self.background, **options)

    def score(self, labels):
        """The mean Dice of the scored structures."""
        regions = self.facts["structures"].values()
        return float(np.mean([dice(np.isin(labels, each), np.isin(self.truth, each)) for each in regions]))


def load_cases(quick=False):
    """All cases, or the first of each set but the large liver."""
    cases = [Case(path.parent) for path in sorted(DATA.glob("segmentation/*/*/case.json"))]
    if quick:
        return [case for case in {case.set: case for case in cases[::-1]}.values() if case.set != "liver-ct"]
    return cases


def by_set(rows):
    """From {case name: {column: figure}}, the mean of each set, and then the mean of the sets."""
    sets = defaultdict(list)
    for name, row in rows.items():
        sets[name.partition("/")[0]].append(row)
    means = {name: _mean(each) for name, each in sorted(sets.items())}
    return means | {"mean": _mean(list(means.values()))}


def _mean(rows):
    return {column: float(np.mean([row[column] for row in rows])) for column in rows[0]}
