"""How long one tool makes a simulated user wait. It has a process of its own, as in `painting_trials`."""

import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import convexmed
from Testing.benchmarks.measuring import fastest
from Testing.benchmarks.painting_tasks import load_tasks
from Testing.benchmarks.painting_trials import ours, peer
from Testing.benchmarks.simulated_user import correction

WAY, CORRECTIONS = "three views", 3


def updates(task, sketching):
    """The median seconds from a correction to the exact result, or with `sketching` to the sketch."""
    session, seeds, times = convexmed.Session(task.image), task.painted(WAY), []
    update = partial(session.segment, task.named(seeds))
    labels = update().labels.array
    for _ in range(CORRECTIONS):
        if found := correction(labels, task.truth, task.spacing):
            seeds[found[0]] = found[1] or task.background
            ends, started = [], time.perf_counter()
            result = update(
                on_sketch=(lambda _, ends=ends: ends.append(time.perf_counter())) if sketching else None
            )
            times.append([*ends, time.perf_counter()][0] - started)
            labels = result.labels.array
    return float(np.median(times))


def main(name, path, quick):
    tool, figures = peer if name == "peer" else ours, {}
    for task in load_tasks(quick == "True"):
        seeds = task.painted(WAY)
        if not figures:
            tool(task)(seeds)  # loads outside the timings
        repeats = 1 if task.truth.size > 10**7 and tool is peer else 3
        figures[task.name] = {"first": fastest(lambda task=task, seeds=seeds: tool(task)(seeds), repeats)[0]}
        if name == "ours":
            figures[task.name] |= {"update": updates(task, False), "sketch": updates(task, True)}
    Path(path).write_text(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
