from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import convexmed
from Testing.segmentation.phantoms import BACKGROUND, balls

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
