"""One tool under simulated users. It has a process of its own, so that the package can be an older one."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from scipy import spatial

import convexmed
from Testing.benchmarks.growcut import GrowCut
from Testing.benchmarks.painting_tasks import load_tasks
from Testing.benchmarks.simulated_user import correction, true_stroke
from Training.mending import bitten
from Training.painting import WAYS, radius_of

CORRECTIONS = 10
ADDED_TO = ("three views", "one slice", "no background", "one click")


def ours(task):
    """Each call starts afresh."""

    def segment(seeds, priors=()):
        return convexmed.segment(task.image, task.named(seeds), priors=priors).labels.array

    return segment


def peer(task):
    return GrowCut(task.image.array, task.spacing, task.background)


def trial(task, tool, whole):
    """Dice for each way of painting; if `whole`, also with priors, a true stroke more and corrections."""
    figures = {"Dice": {}, "with priors": {}, "with a true stroke": {}, "seconds": {}, "corrected": []}
    for way in WAYS:
        if tool is peer and WAYS[way].outer is None:
            continue  # it would label its whole box
        seeds, segment = task.painted(way), tool(task)
        started = time.process_time()
        labels = segment(seeds)
        figures["seconds"][way] = time.process_time() - started
        figures["Dice"][way] = task.score(labels)
        if not whole:
            continue
        if task.priors and tool is ours:
            try:
                figures["with priors"][way] = task.score(segment(seeds, task.priors))
            except convexmed.InputError:
                figures["with priors"][way] = 0.0
        if way in ADDED_TO and tool is ours:
            stroke, value = true_stroke(task.truth, task.spacing, task.rng(f"{way} added"))
            more = seeds.copy()
            more[stroke] = value or task.background
            figures["with a true stroke"][way] = task.score(segment(more))
        if way == "one slice":
            figures["corrected"].append(figures["Dice"][way])
            for _ in range(CORRECTIONS):
                if found := correction(labels, task.truth, task.spacing):
                    seeds[found[0]] = found[1] or task.background
                    labels = segment(seeds)
                figures["corrected"].append(task.score(labels))
    return figures


def mending(task):
    """The whole structure with a bite out and a leak on, and one stroke in each. Far is over its radius."""
    truth, rng = task.truth > 0, task.rng("mending")
    radius = radius_of(np.count_nonzero(truth), truth.shape, task.spacing)
    initial, seeds = bitten(truth, task.spacing, rng), np.zeros(truth.shape, np.uint8)
    for spoilt in (initial & truth, initial | truth):
        if found := correction(spoilt, truth, task.spacing):
            seeds[found[0]] = found[1] or 2
    background = 2 if seeds.max() == 2 else None
    result = convexmed.segment(
        task.image, task.placed(seeds), initial=task.placed(initial), background=background
    )
    labels = result.labels.array > 0
    changed = np.argwhere((labels != initial) & (initial == truth)) * task.spacing
    distance, _ = spatial.KDTree(np.argwhere(seeds) * task.spacing).query(changed)
    return {
        "% of the error gone": 100
        - 100 * np.count_nonzero(labels != truth) / np.count_nonzero(initial != truth),
        "% changed far away": 100 * np.count_nonzero(distance > radius) / np.count_nonzero(truth),
    }


def doubt(task):
    """From one slice: how much is wrong of what is doubted, and of what is not."""
    result = convexmed.segment(task.image, task.named(task.painted("one slice")))
    labels, doubted = result.labels.array, result.uncertainty().array
    wrong = labels != task.truth
    places = np.rint(task.image.grid.to_index(result.places_to_check())).astype(int)
    return {
        "% wrong where doubt > 0.5": 100 * float(wrong[doubted > 0.5].mean()),
        "% wrong where labelled and doubt < 0.1": 100 * float(wrong[(labels > 0) & (doubted < 0.1)].mean()),
        "% wrong at the places to check": 100 * float(wrong[tuple(places.T)].mean()),
    }


def use_cues_alone(path):
    """Put the baseline of `./run train --only cues` in the network's place."""
    from convexmed.segmentation import scans
    from convexmed.segmentation.learned.cues import blocks_of

    with np.load(path) as file:
        matrix, bias = (file[f"head.{name}"].astype(np.float32) for name in ("weight", "bias"))

    def weighted_sum(cues, mirrored=False):
        blocks, channels = blocks_of(cues.shape, False)
        sums = (cues.take(blocks[..., None] + channels) @ matrix + bias).reshape(*blocks.shape, 2, 2, 2, -1)
        return sums.transpose(6, 0, 3, 1, 4, 2, 5).reshape(-1, *cues.shape[1:])

    scans.trained = lambda: weighted_sum


def main(name, path, quick):
    """`name` is "ours", "peer", "earlier" for ours without what only this package has, or a file of cues."""
    if name.endswith(".npz"):
        use_cues_alone(name)
    tool, figures = peer if name == "peer" else ours, {}
    for task in load_tasks(quick == "True"):
        if not figures:
            tool(task)(task.painted("three views"))  # compiles or loads outside the timings
        figures[task.name] = trial(task, tool, whole=not name.endswith(".npz"))
        if name == "ours":
            figures[task.name] |= {"mending": mending(task), "doubt": doubt(task)}
        Path(path).write_text(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
