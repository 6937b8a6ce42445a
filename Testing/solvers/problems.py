"""Small labelling problems: one for each model, and arbitrary mixtures for hypothesis."""

from dataclasses import replace
from itertools import product

import numpy as np
from hypothesis import strategies as st

from convexmed.solvers.model import Boundary, Problem, ShellTerm, StarTerm, VolumeTerm

SHAPE = (3, 5, 18)  # rows of two chunks, the second mostly padding
SIX = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))
TWENTY_SIX = tuple(offset for offset in product((-1, 0, 1), repeat=3) if any(offset))


def potts(labels, shape=SHAPE, *, copies=1, seed=0, spacing=(2.5, 1.0, 0.8), weight=0.4, **terms):
    """Noisy costs that favour nested shells, with the last label innermost, and a few forbidden labels."""
    random = np.random.default_rng(seed)
    radius = np.sqrt(
        sum(axis**2 for axis in np.meshgrid(*((np.arange(n) + 0.5) / n - 0.5 for n in shape), indexing="ij"))
    )
    cost = 4 * np.abs(radius - np.linspace(0.65, 0.15, labels)[:, None, None, None])
    cost = (cost + random.normal(0, 0.6, (copies, *cost.shape))).astype(np.float32)
    cost[(random.random(cost.shape) < 0.02) & (cost > cost.min(1, keepdims=True))] = np.inf
    edge = random.uniform(0.2, 1.2, (copies, *shape)).astype(np.float32)
    return Problem(cost, edge, spacing, tuple(Boundary((label,), weight) for label in range(labels)), **terms)


def rays(shape, centre=None):
    """Parents along digital straight lines to `centre`."""
    centre = np.reshape([n // 2 for n in shape] if centre is None else centre, (3, 1, 1, 1))
    away = np.indices(shape) - centre
    steps = np.abs(away).max(0)
    parent = centre + np.rint(away * (steps - 1) / np.maximum(steps, 1)).astype(int)
    return np.ravel_multi_index(parent, shape).astype(np.int32)


def with_regions(problem, *regions):
    return replace(
        problem, boundaries=tuple(Boundary(region, 0.3 + 0.1 * n) for n, region in enumerate(regions))
    )


def everything(labels, shape=SHAPE, **options):
    inner, outer = (labels - 1,), tuple(range(1, labels))
    problem = potts(
        labels,
        shape,
        copies=2,
        volumes=(VolumeTerm(outer, 0.3 * np.prod(shape), 4.0),),
        stars=(StarTerm(outer, rays(shape), 6.0),),
        shells=(ShellTerm(inner, outer, ((0, 0, 2), (0, -2, 0), (1, 1, -1)), 0.2 if labels == 2 else 3.0),),
        coupling=0.4,
        **options,
    )
    return replace(problem, boundaries=(*problem.boundaries, Boundary(outer[-2:], 0.2)))


MODELS = {
    "min-cut": potts(2),
    "min-cut, thick slices": potts(2, spacing=(10.0, 1.2, 1.2), weight=0.8),
    "min-cut, one slice": potts(2, (1, 9, 20)),
    "Potts": potts(4),
    "Potts, one column": potts(3, (9, 8, 1)),
    "Potts, one row": potts(3, (9, 1, 8)),
    "Potts, 127 labels": potts(127, (1, 3, 4)),
    "linear order": with_regions(potts(4), (3,), (2, 3), (1, 2, 3)),
    "partial order": with_regions(potts(5), (0,), (1,), (2,), (3,), (4,), (1, 2, 3), (3, 4), (2, 3)),
    "volume": potts(2, volumes=(VolumeTerm((1,), 50, 10.0),)),
    "volume as a hint": potts(2, volumes=(VolumeTerm((0,), 20, 0.1),)),
    "two volumes": potts(
        3, volumes=(VolumeTerm((1, 2), 200, 10.0), VolumeTerm((2,), 40, 10.0, np.linspace(0, 2, 18)))
    ),
    "star": potts(2, weight=0.1, stars=(StarTerm((1,), rays(SHAPE), 20.0),)),
    "star of a union": potts(4, weight=0.1, stars=(StarTerm((2, 3), rays(SHAPE, (0, 1, 16)), 20.0),)),
    "shell": potts(3, weight=0.1, shells=(ShellTerm((2,), (1, 2), TWENTY_SIX, 3.0),)),
    "wide shell": potts(
        3, (1, 9, 9), shells=(ShellTerm((2,), (1, 2), tuple(product([0], range(-3, 4), range(-3, 4))), 1.0),)
    ),
    "co-segmentation": potts(2, copies=3, coupling=0.5),
    "co-segmentation, Potts": potts(3, copies=2, coupling=0.5),
    "axial symmetry": potts(2, slice_coupling=0.6),
    "axial symmetry, Potts": potts(3, slice_coupling=0.6),
    "star and volume": potts(
        2, stars=(StarTerm((1,), rays(SHAPE), 20.0),), volumes=(VolumeTerm((1,), 60, 10.0),)
    ),
    "all priors, two labels": everything(2, slice_coupling=0.3),
    "all priors, four labels": everything(4, (2, 4, 18)),
}


@st.composite
def mixtures(draw):
    shape = draw(st.tuples(st.integers(1, 3), st.integers(1, 4), st.sampled_from([1, 2, 5, 16, 17, 33])))
    labels = draw(st.integers(2, 5))
    weights = st.sampled_from([0.0, 0.1, 0.7, 5.0])
    regions = st.sets(st.integers(0, labels - 1), min_size=1).map(tuple)
    offsets = st.lists(st.tuples(st.integers(-1, 1), st.integers(-2, 2), st.integers(-18, 18)), max_size=3)
    parents = st.tuples(*(st.integers(0, n - 1) for n in shape)).map(lambda centre: rays(shape, centre))
    measures = st.sampled_from([None, np.linspace(0.5, 2, shape[2])])

    def some(kind, *parts):
        return tuple(draw(st.lists(st.builds(kind, *parts), max_size=2)))

    def shell(inner, more, offsets, weight):
        return ShellTerm(inner, tuple({*inner, *more}), tuple(offsets), weight)

    problem = potts(
        labels,
        shape,
        copies=draw(st.integers(1, 2)),
        seed=draw(st.integers(0, 99)),
        spacing=draw(st.tuples(*[st.sampled_from([0.5, 1.0, 10.0])] * 3)),
        volumes=some(VolumeTerm, regions, st.integers(0, int(np.prod(shape))), weights, measures),
        stars=some(StarTerm, regions, parents, weights),
        shells=some(shell, regions, regions, offsets, weights),
        coupling=draw(weights),
        slice_coupling=draw(st.none() | weights),
    )
    return replace(problem, boundaries=some(Boundary, regions, weights) + some(Boundary, regions, weights))


def any_u(problem, seed=0):
    """A point of the simplex that keeps off the forbidden labels."""
    u = np.random.default_rng(seed).random(problem.cost.shape) ** 3 * np.isfinite(problem.cost)
    return (u / u.sum(1, keepdims=True)).astype(np.float32)
