"""The solvers alone: against PyMaxflow and scikit-image, and against the limits of the machine."""

import re
import tracemalloc
from dataclasses import replace

import numba
import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from convexmed.solvers.denoising import minimise_variation
from convexmed.solvers.jit import _OPTIONS, _pipeline
from convexmed.solvers.labelling import rounds, solve
from convexmed.solvers.model import Boundary, Problem
from convexmed.solvers.threads import parallel_for, thread_count, using_threads
from Testing.benchmarks.measuring import fastest, print_table
from Testing.shared_data import DATA

CASE = DATA / "segmentation" / "liver-ct" / "sample"
ROUND_THE_LIVER = np.s_[:, 112:400, 32:288]  # 5.75 million voxels
# The least that one iteration moves without blocking: it reads cost, edge, step, u and three flows,
# and writes the last four.
BYTES_PER_UPDATE = 4 * (7 + 4)


def liver(box):
    """The scan in Hounsfield units, its strokes, and its spacing."""
    scan, seeds = (sitk.ReadImage(CASE / name) for name in ("image.nrrd", "seeds.nrrd"))
    arrays = (sitk.GetArrayFromImage(image)[box] for image in (scan, seeds))
    return *arrays, scan.GetSpacing()[::-1]


def likelihood_problem(scan, seeds, spacing):
    """A voxel's cost comes from its own noisy intensity, so the boundary term has work everywhere."""
    bins = (np.clip(scan, -200, 311) + 200).astype(np.int32) // 8
    cost = np.empty((1, 2, *scan.shape), np.float32)
    for label, (own, other) in enumerate([(2, 1), (1, 2)]):
        counts = ndimage.gaussian_filter1d(np.bincount(bins[seeds == own], minlength=64).astype(float), 1)
        cost[0, label] = -np.log(counts / counts.sum() + 1e-3)[bins]
        cost[0, label][seeds == other] = np.inf
    smooth = ndimage.gaussian_filter(bins.astype(np.float32), 1 / np.array(spacing))
    slope = sum(part**2 for part in np.gradient(smooth, *spacing))
    edge = (0.1 + 0.9 / (1 + slope / (4 * np.median(slope[slope > 0])))).astype(np.float32)
    return Problem(cost, edge[None], spacing, (Boundary((1,), 2.0),))


def graph_cut(problem):
    """PyMaxflow on the same costs and edge weights. Its boundary is the sum of the axes' parts."""
    import maxflow

    edge = problem.edge[0]
    graph = maxflow.Graph[float](edge.size, 3 * edge.size)
    nodes = graph.add_grid_nodes(edge.shape)
    for axis, step in enumerate(problem.spacing):
        structure = np.zeros((3, 3, 3))
        structure[tuple(2 if other == axis else 1 for other in range(3))] = (
            problem.boundaries[0].weight / step
        )
        graph.add_grid_edges(nodes, weights=edge, structure=structure, symmetric=True)
    outside, inside = np.minimum(problem.cost[0], 1e6)
    graph.add_grid_tedges(nodes, inside, outside)
    graph.maxflow()
    return graph.get_grid_segments(nodes)


def against_graph_cut(problem):
    def job():
        solution = solve(problem)
        return solution, solution.u

    seconds, (solution, u) = fastest(job)
    with using_threads(1):
        alone, _ = fastest(job)
    peer_seconds, cut = fastest(lambda: graph_cut(problem))
    ours = u[0, 1] > 0.5
    return {
        "voxels": ours.size,
        "iterations": solution.iterations,
        "gap": solution.gap,
        "seconds": seconds,
        "seconds on one thread": alone,
        "PyMaxflow seconds": peer_seconds,
        "times as fast as PyMaxflow": peer_seconds / seconds,
        "Dice with its cut": float(2 * (ours & cut).sum() / (ours.sum() + cut.sum())),
        "gain from threads": alone / seconds,
    }


def memory_bandwidth():
    """Bytes a second of `a += b` on all threads, for arrays far larger than any cache."""
    a, b = np.ones((2, 2**26), np.float32)

    def add(start, stop):
        a[start:stop] += b[start:stop]

    return 3 * a.nbytes / fastest(lambda: parallel_for(add, a.size), 5)[0]


def dense_sweeps(problem):
    """Rounds in which no voxel is passed over, with their measurements of the gap."""
    solver = rounds.Rounds(solve(problem, max_iterations=12).duals, warm=True)
    solver.threshold = -1.0
    seconds, _ = fastest(lambda: solver.iterate(12))
    with using_threads(1):
        alone, _ = fastest(lambda: solver.iterate(12))
    updates, bandwidth = 12 * problem.edge.size / seconds, memory_bandwidth()
    return {
        "million updates a second": updates / 1e6,
        "GB/s they would need unblocked": updates * BYTES_PER_UPDATE / 1e9,
        "GB/s of memory": bandwidth / 1e9,
        "share of the bandwidth": updates * BYTES_PER_UPDATE / bandwidth,
        "threads": thread_count(),
        "gain from threads": alone / seconds,
    }


def peak_bytes(problem):
    tracemalloc.start()
    solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(problem):
    """A sixth of the problem, against ten mirrored copies of that, which are as hard as it is."""

    def part(array):
        return np.ascontiguousarray(
            array[..., : array.shape[-3] // 2, array.shape[-2] // 3 : array.shape[-2] // 3 * 2, :]
        )

    def tenfold(array):
        widths = [(0, 0)] * (array.ndim - 3) + [(0, array.shape[-3]), (0, 4 * array.shape[-2]), (0, 0)]
        return np.pad(array, widths, "symmetric")

    small = replace(problem, cost=part(problem.cost), edge=part(problem.edge))
    large = replace(problem, cost=tenfold(small.cost), edge=tenfold(small.edge))
    (small_seconds, _), (large_seconds, _) = (
        fastest(lambda each=each: solve(each)) for each in (small, large)
    )
    small_bytes, large_bytes = peak_bytes(small), peak_bytes(large)
    return {
        "voxels of the larger": large.edge.size,
        "times the time": large_seconds / small_seconds,
        "times the memory": large_bytes / small_bytes,
        "bytes a voxel": large_bytes / large.edge.size,
    }


def machine_code(problem):
    """The x86 arithmetic in the sweep, which is compiled anew since cached code cannot be read."""
    cached, rounds.sweep = rounds.sweep, numba.njit(**_OPTIONS, **_pipeline())(rounds.sweep.py_func)
    try:
        solve(problem, max_iterations=1)
        (assembly,) = rounds.sweep.inspect_asm().values()
    finally:
        rounds.sweep = cached
    found = re.findall(
        r"\tv?(?:add|sub|mul|div|min|max|r?sqrt(?:14)?|fn?m(?:add|sub)\d+)([ps][sd])\t(.*)", assembly
    )
    kinds = [kind for kind, _ in found]
    widths = [
        bits
        for bits, name in ((128, "xmm"), (256, "ymm"), (512, "zmm"))
        if any(name in line for _, line in found)
    ]
    return {
        "float32 vector instructions": kinds.count("ps"),
        "float64 vector instructions": kinds.count("pd"),
        "scalar instructions": kinds.count("ss") + kinds.count("sd"),
        "bits in a vector": max(widths, default=0),
    }


def against_scikit_image(scan):
    """TV-L2 on cubic voxels, which are all that scikit-image knows, to the energy at which it stops."""
    from skimage.restoration import denoise_tv_chambolle

    scan, weight = (np.clip(scan, -200, 300).astype(np.float32) + 200) / 500, 0.05

    def energy(u):
        slope = sum(np.diff(u, axis=axis, append=u.take([-1], axis)) ** 2 for axis in range(3))
        return float(np.sum((u - scan) ** 2, dtype=float) / 2 + weight * np.sum(np.sqrt(slope), dtype=float))

    def ours(iterations):
        return minimise_variation(scan, (1, 1, 1), weight, tolerance=0, max_iterations=iterations).u

    peer_seconds, theirs = fastest(lambda: denoise_tv_chambolle(scan, weight), 1)
    goal = energy(theirs)
    iterations = next(count for count in range(2, 500, 2) if energy(ours(count)) <= goal)
    seconds, u = fastest(lambda: ours(iterations))
    return {
        "voxels": scan.size,
        "energy": energy(u),
        "scikit-image energy": goal,
        "seconds": seconds,
        "scikit-image seconds": peer_seconds,
        "times as fast as scikit-image": peer_seconds / seconds,
    }


def run(quick=False):
    scan, seeds, spacing = liver(np.s_[20:50, 160:320, 64:224] if quick else ROUND_THE_LIVER)
    problem = likelihood_problem(scan, seeds, spacing)
    solve(problem, max_iterations=1)
    measurements = {
        "two labels to a gap of 1e-3": lambda: against_graph_cut(problem),
        "dense sweeps": lambda: dense_sweeps(problem),
        "ten times the voxels": lambda: scaling(problem),
        "TV-L2 denoising": lambda: against_scikit_image(scan),
    }
    if not quick:
        measurements["machine code of the sweep"] = lambda: machine_code(problem)
    results = {}
    for title, measurement in measurements.items():
        results[title] = measurement()
        print_table(title, results[title])
    return results


if __name__ == "__main__":
    run()
