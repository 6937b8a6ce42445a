"""Segmentation under simulated ways of painting, beside an earlier commit and Grow from seeds."""

import os

import numpy as np

from Testing.benchmarks.earlier import EARLIER, ROOT, earlier_package, figures_of
from Testing.benchmarks.measuring import print_table
from Testing.benchmarks.segmentation_cases import by_set

HARM = 0.02


def trials(tool, package, quick):
    return figures_of("painting_trials", tool, package, quick, NUMBA_NUM_THREADS="1")


def earlier_trials(quick):
    with earlier_package() as package:
        return trials("earlier", package, quick)


def part(figures, key):
    return {name: task[key] for name, task in figures.items() if task.get(key)}


def side_by_side(columns):
    """From {column: {row: figure}} to {row: {column: figure}}."""
    rows = dict.fromkeys(row for column in columns.values() for row in column)
    return {str(row): {name: each[row] for name, each in columns.items() if row in each} for row in rows}


def means(rows):
    return {name: float(np.mean(list(row.values()))) for name, row in rows.items()}


def harmed(figures):
    """The percentage of added true strokes that cost more than `HARM` in Dice."""
    tasks = figures.values()
    drops = {
        "in the largest error": [-step for task in tasks for step in np.diff(task["corrected"])],
        "anywhere": [
            task["Dice"][way] - dice for task in tasks for way, dice in task["with a true stroke"].items()
        ],
    }
    drops["all"] = [drop for each in drops.values() for drop in each]
    return {name: 100 * float(np.mean(np.greater(each, HARM))) for name, each in drops.items()}


def priors(figures, key):
    """Each set's mean Dice over the ways of painting but the click, in the tasks that have priors."""
    rows = {name: dict(figures[name][key]) for name in part(figures, "with priors")}
    for row in rows.values():
        del row["one click"]
    return means(by_set(rows))


def tables(tools):
    ours, earlier = tools["ConvexMed"], tools[EARLIER]
    dice = {tool: by_set(part(figures, "Dice")) for tool, figures in tools.items()}
    corrected = {
        tool: by_set({name: dict(enumerate(row)) for name, row in part(figures, "corrected").items()})["mean"]
        for tool, figures in tools.items()
        if part(figures, "corrected")
    }
    ratios = [ours[name]["seconds"][way] / s for name in ours for way, s in earlier[name]["seconds"].items()]
    return {
        "Dice by way of painting": side_by_side(
            {tool: sets["mean"] | {"mean": means(sets)["mean"]} for tool, sets in dice.items()}
        ),
        "Dice by set": side_by_side({tool: means(sets) for tool, sets in dice.items()}),
        "one slice and corrections": side_by_side(corrected),
        "% of true strokes that harm": side_by_side({"ConvexMed": harmed(ours), EARLIER: harmed(earlier)}),
        "priors, without the click": side_by_side(
            {
                f"{tool}{words}": priors(tools[tool], key)
                for tool in ("ConvexMed", EARLIER)
                for words, key in (("", "Dice"), (" with priors", "with priors"))
            }
        ),
        "mending a bite and a leak": by_set(part(ours, "mending")),
        "doubt": by_set(part(ours, "doubt")),
        "processor time to the first result": {
            **{
                f"{tool}, median s": float(
                    np.median([[*row.values()] for row in part(each, "seconds").values()])
                )
                for tool, each in tools.items()
            },
            f"median ratio to {EARLIER}": float(np.median(ratios)),
        },
    }


def run(quick=False):
    tools = {
        "ConvexMed": trials("ours", ROOT, quick),
        EARLIER: earlier_trials(quick),
        "Grow from seeds": trials("peer", ROOT, quick),
    }
    if cues := os.environ.get("CONVEXMED_CUES"):
        tools["cues alone"] = trials(os.path.abspath(cues), ROOT, quick)
    results = tables(tools)
    for title, rows in results.items():
        print_table(title, rows)
    return results | {"trials": tools}
