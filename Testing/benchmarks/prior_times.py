"""How much longer a segmentation takes with one prior than with none."""

import time

import numpy as np

import convexmed
from Testing.benchmarks.measuring import print_table
from Testing.benchmarks.segmentation_cases import load_cases

KINDS = ("volume", "star", "order", "group", "thickness", "symmetry")


def single_priors(case):
    """The case's own first prior of each kind. Every case also gets a volume, a star and an axis.

    A thickness needs its order. The axis runs across the slices through the middle of the strokes.
    """
    own = {type(prior): prior for prior in reversed(case.priors)}
    grid, seeds = case.seeds.grid, case.seeds.array
    label = next(iter(case.facts["structures"].values()))[0]
    middle = np.argwhere((seeds > 0) & (seeds != case.background)).mean(axis=0)
    volume = convexmed.Volume(label, np.count_nonzero(case.truth == label) * grid.voxel_ml)
    order, group, thickness = map(own.get, (convexmed.Order, convexmed.Group, convexmed.MinThickness))
    choices = (
        [own.get(convexmed.Volume, volume)],
        [own.get(convexmed.Star, convexmed.Star(label))],
        [order],
        [group],
        [order, thickness],
        [convexmed.SymmetryAxis(*grid.to_ras([middle, middle + np.array([1, 0, 0])]))],
    )
    return {kind: priors for kind, priors in zip(KINDS, choices, strict=True) if all(priors)}


def least_times(case, choices, repeats, clock):
    """The choices take turns, so that a change in the machine's speed meets them all."""
    times = dict.fromkeys(choices, np.inf)
    for _ in range(repeats):
        for name, priors in choices.items():
            start = clock()
            case.segment(priors=priors)
            times[name] = min(times[name], clock() - start)
    return times


def prior_times(quick=False, repeats=3, clock=time.perf_counter):
    rows = {}
    for case in load_cases(quick):
        times = least_times(case, {"none": [], **single_priors(case)}, repeats, clock)
        rows[case.name] = {"without, s": times["none"]} | {
            kind: times[kind] / times["none"] if kind in times else "" for kind in KINDS
        }
    ratios = {kind: [row[kind] for row in rows.values() if row[kind]] for kind in KINDS}
    for title, summary in (("median", np.median), ("worst", np.max)):
        rows[title] = {kind: float(summary(each)) for kind, each in ratios.items()}
    return rows


if __name__ == "__main__":
    print_table("times as long with one prior", prior_times())
