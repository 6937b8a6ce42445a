from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import convexmed
from Testing.segmentation.phantoms import BACKGROUND, Phantom, balls, distance, scanned

PHANTOM = balls((6, 11), (40, 190, 110), noise=45)
# Each is a change to the seeds, and the options that go with it.
STEPS = [
    (PHANTOM, {}),
    (PHANTOM.painted(np.s_[10, 19, 16:24], 1), {}),
    (PHANTOM.painted(np.s_[12, 19, 16:24], BACKGROUND), {}),
    (PHANTOM.painted(np.s_[1, 1, 1:9], 2), {}),
    (PHANTOM.painted(np.s_[24, 19, 16:24], 3), {}),
    (PHANTOM.painted(PHANTOM.seeds == 1, 0), {}),
    (PHANTOM, {"smoothness": 3}),
    (PHANTOM, {"denoise": 1}),
    (PHANTOM, {"priors": [convexmed.Star(1, PHANTOM.ras((18, 19, 24)))]}),
    (PHANTOM, {"mask": PHANTOM.placed(np.indices(PHANTOM.seeds.shape)[0] < 24)}),
    (PHANTOM, {}),
]


@pytest.fixture
def session():
    return convexmed.Session(PHANTOM.placed(PHANTOM.scan))


def update(session, phantom, **options):
    return session.segment(phantom.placed(phantom.seeds), background=BACKGROUND, **options).labels.array


def test_a_result_depends_on_nothing_that_came_before(session):
    first, last = PHANTOM.labels(), None
    for phantom, options in STEPS:
        labels = update(session, phantom, **options)
        np.testing.assert_array_equal(labels, phantom.labels(**options))
        assert not np.array_equal(labels, last)
        last = labels
    np.testing.assert_array_equal(last, first)


def test_a_caller_may_paint_in_place_and_write_to_a_result(session):
    phantom = PHANTOM.painted((0, 0, 0), 0)
    update(session, phantom)[...] = 7
    np.testing.assert_array_equal(update(session, phantom), PHANTOM.labels())
    phantom.seeds[10, 19, 16:24] = 1
    np.testing.assert_array_equal(update(session, phantom), phantom.labels())


def test_progress_rises_to_one_and_a_cancel_at_any_point_leaves_the_session_whole(session):
    fractions = []
    expected = PHANTOM.labels(progress=lambda fraction, _: fractions.append(fraction))
    assert fractions == sorted(fractions) and fractions[-1] == 1 and len(set(fractions)) > 4
    for stop in sorted(set(fractions))[:-1]:

        def cancel(fraction, _, stop=stop):
            if fraction >= stop:
                raise convexmed.Cancelled

        with pytest.raises(convexmed.Cancelled):
            update(session, PHANTOM, progress=cancel)
    np.testing.assert_array_equal(update(session, PHANTOM), expected)


def test_jobs_at_once_in_one_session_and_in_several(session):
    phantoms = [phantom for phantom, _ in STEPS[:3]]
    with ThreadPoolExecutor(6) as pool:
        shared = pool.map(lambda phantom: update(session, phantom), phantoms)
        separate = pool.map(lambda phantom: phantom.labels(), phantoms)
    for phantom, one, other in zip(phantoms, shared, separate, strict=True):
        np.testing.assert_array_equal([one, other], [phantom.labels()] * 2)


def test_sketches_change_no_result(session):
    for phantom, options in STEPS[:5]:
        labels = update(session, phantom, on_sketch=lambda sketch: sketch.array.fill(7), **options)
        np.testing.assert_array_equal(labels, phantom.labels(**options))


def test_a_sketch_spreads_a_contrary_stroke_and_changes_nothing_else():
    left, right = (distance((30, 32, 70), (15, 16, x)) < 8 for x in (14, 54))
    seeds = np.zeros(left.shape, np.uint8)
    seeds[15, 16, 10:19] = 1
    seeds[15, [2, 29]] = seeds[15, :, 34] = BACKGROUND
    one = Phantom(scanned((left | right).astype(int), (50, 150)), seeds, left)
    session, sketches = convexmed.Session(one.placed(one.scan)), []
    before = update(session, one, on_sketch=sketches.append)
    update(session, one.painted((15, 15, 14), 1), on_sketch=sketches.append)
    assert not sketches and not before[right].any()
    before = update(session, one)
    both = update(session, one.painted(np.s_[15, 12:21, 50:59], 1), on_sketch=sketches.append)
    assert sketches[0].array[right].mean() > 0.6
    np.testing.assert_array_equal(sketches[0].array[:, :, :40], before[:, :, :40])
    update(session, one.painted(np.s_[15, 12:21, 50:59], BACKGROUND), on_sketch=sketches.append)
    assert sketches[1].array[right].mean() < 0.7 and (sketches[1].array <= both).all()


def test_a_sketch_keeps_within_the_mask(session):
    mask, sketches = PHANTOM.placed(np.indices(PHANTOM.seeds.shape)[0] > 3), []
    update(session, PHANTOM, mask=mask)
    update(session, PHANTOM.painted(np.s_[4:9, 16:22, 16:24], 2), mask=mask, on_sketch=sketches.append)
    assert sketches[0].array[4].any() and not sketches[0].array[:4].any()
