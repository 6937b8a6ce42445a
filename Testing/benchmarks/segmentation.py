"""Segmentation of the real cases, beside Grow from seeds: accuracy, speed, priors and corrections."""

import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import convexmed
from Testing.benchmarks.growcut import GrowCut, seed_box
from Testing.benchmarks.measuring import fastest, in_new_process, print_table
from Testing.benchmarks.segmentation_cases import by_set, load_cases
from Testing.benchmarks.simulated_user import correction, far_changes

CORRECTIONS = 10


def first_results(case):
    """Dice and seconds from strokes to result, with nothing kept from an earlier call."""
    image = case.images[0]
    seconds, plain = fastest(case.segment, 5)
    prior_seconds, informed = fastest(lambda: case.segment(priors=case.priors), 5)
    peer = GrowCut(image.array, image.grid.spacing, case.background)
    peer_seconds, grown = fastest(lambda: peer(case.seeds.array), 1)
    accuracy = {
        "Grow from seeds": case.score(grown),
        "defaults": case.score(plain.labels.array),
        "with priors": case.score(informed.labels.array),
    }
    speed = {
        "voxels in the peer's box": case.seeds.array[seed_box(case.seeds.array)].size,
        "Grow from seeds, s": peer_seconds,
        "defaults, s": seconds,
        "times as fast": peer_seconds / seconds,
        "time with priors, times": prior_seconds / seconds,
        "priors met": f"{sum(check.met for check in informed.priors)} of {len(informed.priors)}",
    }
    return accuracy, speed, peer


def stroked(case, labels, seeds):
    """`seeds` with one more correction painted in, and its voxels."""
    stroke, value = correction(labels, case.truth, case.seeds.grid.spacing)
    seeds[stroke] = value or case.background
    return seeds, stroke


def corrected(case, segment):
    """The simulated user's rounds with one tool: Dice after each, its time, and the far changes."""
    spacing, seeds = case.images[0].grid.spacing, case.seeds.array.copy()
    labels = segment(seeds)
    scores, times, far = [case.score(labels)], [], []
    for _ in range(CORRECTIONS):
        _, stroke = stroked(case, labels, seeds)
        seconds, after = fastest(lambda: segment(seeds), 1)
        far.append(far_changes(labels, after, case.truth, stroke, spacing))
        labels = after
        scores.append(case.score(labels))
        times.append(seconds)
    return scores, float(np.median(times)), 100 * np.mean(far, axis=0) / np.count_nonzero(case.truth)


def corrections(case, peer, first_seconds):
    session = convexmed.Session(case.images[0])

    def ours(seeds):
        painted = convexmed.Image(seeds, case.seeds.ijk_to_ras)
        return session.segment(painted, background=case.background).labels.array

    (scores, seconds, far), (peer_scores, peer_seconds, peer_far) = (
        corrected(case, tool) for tool in (ours, peer)
    )
    # The session has forgotten the first result by now, but it remembers the one before an undo.
    erasing, _ = fastest(lambda: ours(case.seeds.array), 1)
    ours(stroked(case, ours(case.seeds.array), case.seeds.array.copy())[0])
    undoing, _ = fastest(lambda: ours(case.seeds.array), 1)
    update = {
        "first, s": first_seconds,
        "adding, s": seconds,
        "erasing, s": erasing,
        "undoing, s": undoing,
        "Grow from seeds adding, s": peer_seconds,
        "% spoilt far away": far[0],
        "% mended far away": far[1],
        "% spoilt by Grow from seeds": peer_far[0],
    }
    return dict(enumerate(scores)), dict(enumerate(peer_scores)), update


def co_segmentation(case):
    alone, together = case.segment(), case.segment(images=len(case.images))
    return {"first image": case.score(alone.labels.array), "both": case.score(together.labels.array)}


def axial_symmetry(case):
    """The axis runs across the slices through the middle of the structure's strokes."""
    grid = case.seeds.grid
    middle = np.argwhere(case.seeds.array == 1).mean(axis=0)
    axis = convexmed.SymmetryAxis(*grid.to_ras([middle, middle + np.array([1, 0, 0])]))
    choices = {
        "defaults": [],
        "with the axis": [axis],
        "priors": case.priors,
        "priors and the axis": [*case.priors, axis],
    }
    return {name: case.score(case.segment(priors=priors).labels.array) for name, priors in choices.items()}


def whole_command(case):
    """Ours from the start of the process to its end. The peer's start and imports are not counted."""
    image, seeds = (case.folder / name for name in (case.facts["images"][0], "seeds.nrrd"))
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out.nrrd"
        command = ["-m", "convexmed", "segment", image, "--seeds", seeds, "--background", case.background]
        seconds = min(in_new_process([*command, "-o", out])[0] for _ in range(3))

        def peer():
            scan, marks = sitk.ReadImage(image), sitk.GetArrayFromImage(sitk.ReadImage(seeds))
            labels = GrowCut(sitk.GetArrayViewFromImage(scan), scan.GetSpacing()[::-1], case.background)(
                marks
            )
            sitk.WriteImage(sitk.GetImageFromArray(labels), out, useCompression=True)

        peer_seconds, _ = fastest(peer, 1)
    return {"ours, s": seconds, "Grow from seeds, s": peer_seconds, "times as fast": peer_seconds / seconds}


def run(quick=False):
    cases = load_cases(quick)
    tiny = np.arange(64).reshape(4, 4, 4) % 3
    GrowCut(tiny, np.ones(3), 2)(tiny)  # loads ITK outside the timings
    accuracy, speed, ours, theirs, updates = {}, {}, {}, {}, {}
    for case in cases:
        name = case.name
        accuracy[name], speed[name], peer = first_results(case)
        ours[name], theirs[name], updates[name] = corrections(case, peer, speed[name]["defaults, s"])
    results = {
        "Dice": by_set(accuracy),
        "strokes to result": speed,
        "whole command": {case.name: whole_command(case) for case in cases if case.set == "liver-ct"},
        "Dice after corrections": by_set(ours),
        "Grow from seeds after corrections": by_set(theirs),
        "one correction": by_set(updates),
        "co-segmentation": {case.name: co_segmentation(case) for case in cases if len(case.images) > 1},
        "axial symmetry": {case.name: axial_symmetry(case) for case in cases if case.set == "prostate-trus"},
    }
    for title, rows in results.items():
        print_table(title, rows)
    return results | {"Dice of each case": accuracy}


if __name__ == "__main__":
    run()
