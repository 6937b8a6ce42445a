"""The waits for the first result and for an update, beside an earlier commit and Grow from seeds."""

import numpy as np

from Testing.benchmarks.earlier import EARLIER, ROOT, earlier_package, figures_of
from Testing.benchmarks.measuring import print_table


def rows_of(ours, earlier, peer):
    """Each set's medians over its tasks, and the medians of those."""
    sets = {}
    for name, each in ours.items():
        first = each["first"]
        sets.setdefault(name.split("/")[0], []).append(
            {
                "first result, s": first,
                "times as fast as Grow from seeds": peer[name]["first"] / first,
                f"times as long as {EARLIER}": first / earlier[name]["first"],
                "update, times as fast": first / each["update"],
                "sketch, times as fast": first / each["sketch"],
            }
        )

    def medians(rows):
        return {column: float(np.median([row[column] for row in rows])) for column in rows[0]}

    rows = {name: medians(tasks) for name, tasks in sets.items()}
    return rows | {"median": medians(list(rows.values()))}


def run(quick=False):
    with earlier_package() as package:
        tools = ("ours", ROOT), ("earlier", package), ("peer", ROOT)
        ours, earlier, peer = (figures_of("waiting_trials", tool, folder, quick) for tool, folder in tools)
    ratios = [each["first"] / earlier[name]["first"] for name, each in ours.items()]
    results = {
        "waits": rows_of(ours, earlier, peer),
        f"first result beside {EARLIER}": {
            "tasks": len(ratios),
            "tasks that take longer": sum(ratio > 1 for ratio in ratios),
            "times as long at worst": max(ratios),
        },
    }
    for title, rows in results.items():
        print_table(title, rows)
    return results | {"trials": {"ConvexMed": ours, EARLIER: earlier, "Grow from seeds": peer}}


if __name__ == "__main__":
    run()
