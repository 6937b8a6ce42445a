"""Timing jobs and printing figures, for all benchmarks."""

import os
import subprocess
import sys
import time

# A process inherits the peak memory of its parent, so a small one stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print("\\n", time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def fastest(job, repeats=3):
    """The least time of a job in seconds, and its result."""
    times = []
    for _ in range(repeats):
        result = None  # frees the last result first
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_new_process(arguments, **environment):
    """Run Python with these arguments: the seconds that it took, its peak memory in GB, and its output."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, output + done.stderr


def print_table(title, rows):
    """A Markdown table from {row: {column: figure}}, or from {row: figure}."""
    rows = {name: row if isinstance(row, dict) else {"": row} for name, row in rows.items()}
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    print(f"\n| {' | '.join(map(str, [title, *columns]))} |\n{'|---' * (len(columns) + 1)}|")
    for name, row in rows.items():
        print(f"| {' | '.join([name, *(_text(row.get(column, '')) for column in columns)])} |", flush=True)


def _text(figure):
    if isinstance(figure, float):
        return f"{figure:,.3g}" if 1 <= abs(figure) < 1000 or abs(figure) < 0.01 else f"{figure:,.3f}"
    return f"{figure:,}" if isinstance(figure, int) and not isinstance(figure, bool) else str(figure)
