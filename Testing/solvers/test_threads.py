import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from convexmed.solvers import wavefront
from convexmed.solvers.labelling import solve
from convexmed.solvers.threads import parallel_for, parallel_map, thread_count, using_threads
from Testing.solvers.problems import potts


def test_items_run_at_the_same_time_and_keep_their_order():
    meeting = threading.Barrier(3, timeout=20)

    def work(item):
        meeting.wait()
        return item, thread_count()

    with using_threads(3):
        assert parallel_map(work, "abc") == [("a", 1), ("b", 1), ("c", 1)]
        assert thread_count() == 3


@pytest.mark.parametrize("count", [0, 1, 2, 7, 100])
def test_the_pieces_cover_the_range_once(count):
    visits = np.zeros(count, int)

    def visit(start, stop, out):
        out[start:stop] += 1

    with using_threads(4):
        parallel_for(visit, count, visits)
    assert visits.tolist() == [1] * count


@pytest.mark.parametrize("on_the_caller", [True, False])
def test_an_exception_arrives_after_the_other_threads_have_stopped(on_the_caller):
    caller, meeting, finished = threading.current_thread(), threading.Barrier(2, timeout=20), []

    def work(item):
        meeting.wait()
        if (threading.current_thread() is caller) == on_the_caller:
            raise KeyError(item)
        threading.Event().wait(0.05)
        finished.append(item)

    with using_threads(2):
        with pytest.raises(KeyError):
            parallel_map(work, range(2))
        assert len(finished) == 1
        assert parallel_map(abs, [-1, -2]) == [1, 2]


def test_jobs_that_run_at_once_do_not_disturb_each_other(monkeypatch):
    monkeypatch.setattr(wavefront, "_WORTH_A_THREAD", 1)

    def job(labels):
        with using_threads(4):
            return solve(potts(labels, (3, 90, 20)), max_iterations=40).u.tobytes()

    jobs = [2, 3, 4, 2]
    with ThreadPoolExecutor(len(jobs)) as pool:
        assert list(pool.map(job, jobs)) == [job(labels) for labels in jobs]
