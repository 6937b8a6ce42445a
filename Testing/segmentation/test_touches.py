"""Small strokes away from the outlined slices: which they are, and that they act only nearby."""

import numpy as np
import pytest
from scipy import ndimage

from convexmed.image import Grid, Segment
from convexmed.segmentation.strokes import Strokes
from convexmed.segmentation.touches import split
from convexmed.solvers.pieces import first_of_piece
from Testing.segmentation.phantoms import BACKGROUND, Phantom, distance, scanned

SHAPE = (40, 48, 72)
RADIUS = distance(SHAPE, (20, 24, 36))


def outlined():
    seeds = np.zeros(SHAPE, np.uint8)
    seeds[20] = np.select([RADIUS[20] < 3, abs(RADIUS[20] - 18) < 0.7], [1, BACKGROUND])
    return seeds


def sizes_of_touches(seeds):
    values = np.unique(seeds[seeds > 0])
    structures = tuple(Segment(int(value)) for value in values[values < BACKGROUND])
    strokes = Strokes(
        np.argwhere(seeds), np.searchsorted(values, seeds[seeds > 0]).astype(np.uint8), structures
    )
    main, touches = split(strokes, Grid(seeds.shape, np.eye(4)))
    assert len(main.index) + sum(len(each.index) for each in touches) == len(strokes.index)
    return [len(each.index) for each in touches]


@pytest.mark.parametrize("seed", range(5))
def test_pieces_are_scipys(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(3, rng.integers(1, 12, 3), p=[0.8, 0.1, 0.1]).astype(np.uint8)
    pieces = sum(
        ndimage.label(kinds == kind, np.ones((3, 3, 3)))[0] * 2 - (kinds == kind) * (kind - 1)
        for kind in (1, 2)
    )
    _, firsts, piece = np.unique(pieces[kinds > 0], return_index=True, return_inverse=True)
    found = first_of_piece(np.argwhere(kinds), kinds[kinds > 0], kinds.shape)
    np.testing.assert_array_equal(found, firsts[piece])


def test_small_strokes_on_other_slices_are_touches_from_the_largest_down():
    seeds = outlined()
    seeds[10, 24, 36], seeds[30, 20:24, 30:34], seeds[27, 24, 40:45] = 1, BACKGROUND, 1
    seeds[20, 24, 44] = 1
    assert sizes_of_touches(seeds) == [16, 5, 1]
    assert sizes_of_touches(seeds.transpose(1, 2, 0).copy()) == [16, 5, 1]


def test_a_second_outline_a_long_stroke_and_a_structures_only_stroke_are_none():
    seeds = outlined()
    seeds[26] = seeds[20]
    seeds[12, 24, 20:52], seeds[33, 24, 36] = 1, 2
    assert sizes_of_touches(seeds) == []


def test_without_an_outline_there_are_none():
    clicks = np.where(outlined() == 1, 1, 0).astype(np.uint8)
    clicks[10, 24, 36], clicks[20, 24, 60] = 1, BACKGROUND
    assert sizes_of_touches(clicks) == []
    z, y, x = np.indices(SHAPE)
    oblique = np.select([RADIUS < 3, abs(RADIUS - 18) < 0.7], [1, BACKGROUND]) * (z + y + x == 80)
    oblique[10, 24, 36] = 1
    assert sizes_of_touches(oblique.astype(np.uint8)) == []


@pytest.mark.parametrize("value", [1, BACKGROUND])
def test_a_touch_spreads_its_own_label_and_changes_nothing_far_away(value):
    """Two lobes join a ball. One has its brightness and is taken in; the other is dimmer and is left out."""
    alike, dim = distance(SHAPE, (31, 24, 44)) < 7, distance(SHAPE, (8, 24, 28)) < 7
    tissue = np.select([(RADIUS < 12) | alike, dim], [1, 2])
    phantom = Phantom(scanned(tissue, (50, 150, 110), noise=15), outlined(), tissue)
    lobe, place = (dim, np.s_[6, 22:27, 25:30]) if value == 1 else (alike, np.s_[33, 22:27, 43:48])
    lobe = lobe & (RADIUS > 13)
    before, after = (each.labels() for each in (phantom, phantom.painted(place, value)))
    wanted = value % BACKGROUND
    assert (before[lobe] == wanted).mean() < 0.3 and (after[lobe] == wanted).mean() > 0.6
    far = np.s_[26:] if value == 1 else np.s_[:14]
    assert np.count_nonzero(before[far] != after[far]) <= 2
    assert np.count_nonzero((before != after) & (after != wanted)) < 0.05 * np.count_nonzero(before != after)


def test_a_click_in_a_larger_body_far_from_the_outline_takes_all_of_it():
    first, second = distance((60, 60, 100), (20, 28, 26)), distance((60, 60, 100), (42, 30, 72)) < 14
    seeds = np.zeros(first.shape, np.uint8)
    seeds[20] = np.select([first[20] < 3, abs(first[20] - 16) < 0.7], [1, BACKGROUND])
    seeds[42, 30, 72] = 1
    truth = ((first < 10) | second).astype(np.uint8)
    assert Phantom(scanned(truth, (50, 150), noise=15), seeds, truth).labels()[second].mean() > 0.9
