"""From the network's looks to the cost of each label in each cell, and the price of boundary there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from convexmed.segmentation.contrast import edge_votes
from convexmed.segmentation.fitted import Weights
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.learned.belief import Belief
from convexmed.segmentation.learned.cues import chance
from convexmed.segmentation.learned.search import Look
from convexmed.segmentation.plan import Labels
from convexmed.solvers.threads import parallel_map

CERTAIN = 6.5
"""Log odds above these, a chance of error of 1 in 650, grow only as their logarithm."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one image says in a frame. `cells` is its brightness, and `voxels` the same before pooling.

    `cost` (labels, z, y, x) is in log odds, with 0 for each cell's cheapest label and the background last.
    `edge` is the model's g. `slope` is how fast each label's odds rise with a voxel's brightness.
    """

    voxels: np.ndarray
    cells: np.ndarray
    cost: np.ndarray
    edge: np.ndarray
    slope: np.ndarray


def weigh(
    beliefs: Mapping[Labels, Belief],
    voxels: np.ndarray,
    cells: np.ndarray,
    frame: Frame,
    weights: Weights,
) -> Evidence:
    regions = list(beliefs)
    count = sum(len(region) == 1 for region in regions)
    odds, slopes, rims = zip(
        *parallel_map(lambda r: _on_cells(beliefs[r], cells, frame), regions), strict=True
    )
    cost = _one_of(np.array(odds[:count]))
    for region, whole in zip(regions[count:], odds[count:], strict=True):
        _reconcile(cost, region, whole, weights.union_share)
    edge = 1 - np.float32(1 - weights.rim_price) * chance(np.max(rims, axis=0))
    slope = np.array([*slopes[:count], np.zeros_like(cells)])
    return Evidence(voxels, cells, tempered(cost), edge, slope)


def tempered(cost: np.ndarray) -> np.ndarray:
    """Costs from 0 up, compressed so that no certainty outweighs a prior, and yet in the same order."""
    cost = (cost - cost.min(axis=0)) * np.float32(1 / CERTAIN)
    return np.float32(CERTAIN) * (np.minimum(cost, 1) + np.log(np.maximum(cost, 1)))


def _on_cells(belief: Belief, cells: np.ndarray, frame: Frame) -> tuple[np.ndarray, ...]:
    """One structure's log odds, their slope, and the log odds of its boundary."""
    first, step = frame.low + (frame.factors - 1) / 2, frame.factors
    last = belief.looks[-1]

    def sampled(look: Look, first: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base, slope = (
            look.window.sample(field, first, step, cells.shape) for field in (look.base, look.slope)
        )
        return base + slope * look.tone(cells), slope

    def rim_of(look: Look, first: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        # The model's boundaries lie between a cell and the next.
        rim = look.window.sample(look.rim, first + step / 2, step, shape)
        return rim - np.float32(CERTAIN) * look.window.beyond(first, step, shape)

    odds, slope = sampled(last, first, cells)
    for earlier in belief.looks[:-1]:
        before, _ = sampled(earlier, first, cells)
        seen = earlier.window.beyond(first, step, cells.shape) == 0
        # The last two looks weigh in by their numbers of cells.
        odds += np.float32(earlier.odds.size / (earlier.odds.size + last.odds.size)) * seen * (before - odds)
    odds, rim = last.window.bounded(odds, first, step), rim_of(last, first, cells.shape)
    for each in belief.amendments:
        low, high = (
            np.ceil((end - first) / step).clip(0, cells.shape).astype(int) for end in each.reach.bounds
        )
        if (high > low).all():
            box, corner = tuple(map(slice, low, high)), first + low * step
            amended = each.amended(odds[box], sampled(each.look, corner, cells[box])[0], corner, step)
            np.copyto(rim[box], rim_of(each.look, corner, amended.shape), where=amended != odds[box])
            odds[box] = amended
    votes, steepness = edge_votes(odds, cells, frame.steps)
    if frame.coarse:
        slope = slope * last.tone.gain(cells) + np.float32(CERTAIN) * steepness
    return odds + np.float32(CERTAIN) * votes, slope, rim


def _one_of(odds: np.ndarray) -> np.ndarray:
    """Costs from each structure's odds against all else.

    The background has the chance that the structures leave it. Where two meet, both are unsure, and their
    plain odds would open a gap between them.
    """
    cost = np.zeros((len(odds) + 1, *odds.shape[1:]), np.float32)
    np.negative(odds, out=cost[:-1])
    if len(odds) > 1:
        shares = chance(odds)
        rest = np.minimum(shares.sum(axis=0) - shares.max(axis=0), np.float32(0.9))
        cost[-1] = -2 * np.log(1 - rest)
    return cost


def _reconcile(cost: np.ndarray, region: Labels, odds: np.ndarray, share: float) -> None:
    """Move the odds of a region's labels against all others toward those of the region as one structure."""
    inside = np.isin(np.arange(len(cost)), list(region))
    cost[inside] -= np.float32(share) * (odds - cost[~inside].min(axis=0) + cost[inside].min(axis=0))
