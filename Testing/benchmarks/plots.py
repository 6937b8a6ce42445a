"""The plots of the benchmarks page."""

import numpy as np
from matplotlib.figure import Figure

COLOURS = {"Grow from seeds": "#999999", "defaults": "#0072b2", "with priors": "#e69f00"}


def plot_segmentation(results, path):
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    sets, rounds = figure.subplots(1, 2, width_ratios=(3, 2))
    rows = results["Dice"]
    for n, (tool, colour) in enumerate(COLOURS.items()):
        scores = [row[tool] for row in rows.values()]
        sets.plot(scores, np.arange(len(rows)) + 0.15 * (n - 1), "o", color=colour, label=tool)
    sets.set_yticks(range(len(rows)), list(rows))
    sets.set(xlabel="Dice", title="From the first strokes", ylim=(len(rows) - 0.5, -0.5))
    sets.legend(loc="upper left", facecolor="#eeeeee", framealpha=1)
    for tool, table in (("Grow from seeds", "Grow from seeds"), ("defaults", "Dice")):
        scores = results[f"{table} after corrections"]["mean"]
        rounds.plot(list(scores.values()), "o-", color=COLOURS[tool])
    rounds.set(xlabel="corrections by a simulated user", ylabel="mean Dice", title="With further strokes")
    for axes in (sets, rounds):
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
