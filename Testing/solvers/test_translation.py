"""The short way to machine code, against Python itself and against Numba's own front end."""

import logging
import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from convexmed.solvers.jit import _OPTIONS, _pipeline, device
from convexmed.solvers.translation import pipeline

TABLE, PAIR = np.array([3, 1, 4, 1, 5]), (2, 0.5)
ROW = np.dtype([("count", "i4"), ("share", "f4")])


class Parts(NamedTuple):
    rows: np.ndarray
    scale: float


@device
def sign_and_size(value):
    if value < 0:
        return -1, -value
    return (1 if value else 0), value


def loops(a, b, out):
    n = 0
    for i in range(a, b, 1 if a < b else -2):
        if i % 3 == 0:
            continue
        for n in range(n, n + 3):  # noqa: B020
            if n > 7 + i:
                break
            out[n % 4, i % 5] += i
    while a < b and n:
        a, n = a + 2, n >> 1
        out[-1, -2] -= a
    return n


def widening(a, b, out):
    total, last = 0, 0
    for value in TABLE:
        last = total
        for step in (a, b):
            total += value * step / 4
    out[0, 0] = last
    return total


def widening_outside(a, b, out):
    early = late = 0
    for _ in range(3):
        for _ in range(2):
            early, late = early + a / 4, late + 1
        late += b / 8
    return early + late


def logic(a, b, out):
    out[0, 0], out[0, 1], out[0, 2] = a and b, a or b, not a
    out[1, 0], out[1, 1] = -3 < a <= b, (a > b or b / 2) and not (a and b > 1)
    a, b = b, a
    out[2, 0], out[2, 1] = sign_and_size(a - b)
    return a != b


def arithmetic(a, b, out):
    out[0, 0], out[0, 1] = divmod(a, 4)
    out[1, 0], out[1, 1], out[1, 2] = min(a, b, 2.5), max(a, -b), int(a * -0.7) + int(a > b)
    out[2, 0], out[2, 1], out[2, 2] = a**2, 2**-2 * abs(b), (a << 3 ^ ~b) & 29 | 2
    out[3, 0], out[3, 1] = PAIR[0] * PAIR[-1], TABLE[-abs(a) % 5] + TABLE[-2]
    height, width = out.shape[:2]
    return out.size + height // width + len(out[1:])


def views(a, b, out):
    row, rest = out[a % 4], out[1:3]
    for n in range(len(row[:-1])):
        row[n] = rest[-1, n + 1] + b
    column = out[:, 1]
    column[np.uint64(2)] *= 3
    return column[-1]


def both_ways(function, caplog):
    caplog.set_level(logging.DEBUG, pipeline.log.name)
    return numba.njit(**_OPTIONS, **_pipeline())(function), numba.njit(**_OPTIONS)(function)


@pytest.mark.parametrize("function", [loops, widening, widening_outside, logic, arithmetic, views])
def test_a_translated_kernel_does_what_python_and_numba_do(function, caplog, monkeypatch):
    compiled = both_ways(function, caplog)

    def outcomes(way):
        for a, b in np.ndindex(12, 12):
            out = np.arange(20.0).reshape(4, 5)
            yield way(a - 5, b - 4, out), out.tolist()

    ours, theirs = (list(outcomes(way)) for way in compiled)
    monkeypatch.setitem(globals(), "sign_and_size", sign_and_size.py_func)
    assert ours == theirs == list(outcomes(function))
    assert compiled[0].nopython_signatures == compiled[1].nopython_signatures and not caplog.records


def test_records_in_a_named_tuple_are_read_and_written(caplog):
    def tally(parts):
        for n in range(len(parts.rows)):
            row = parts.rows[n]
            row.count += n
            parts.rows[n].share = row.count * parts.scale

    rows = np.array([(1, 0), (5, 0)], ROW)
    assert both_ways(tally, caplog)[0](Parts(rows, 0.5)) is None
    assert rows.tolist() == [(1, 0.5), (6, 3.0)] and not caplog.records


def test_a_step_of_zero_is_refused(caplog):
    def steps(step):
        count = 0
        for _ in range(0, 9, step):
            count += 1
        return count

    ours, _ = both_ways(steps, caplog)
    assert [ours(4), ours(-1)] == [3, 0] and not caplog.records
    with pytest.raises(ValueError):
        ours(0)


def allocating(n):
    return np.ones(n).sum()


def set_on_one_path(n):
    if n > 1:
        TABLE = n
    return TABLE


def with_a_list(n):
    return sum([1 for _ in range(n)])


@pytest.mark.parametrize("function", [allocating, set_on_one_path, with_a_list])
def test_what_the_walk_does_not_know_is_left_to_numba(function, caplog):
    assert both_ways(function, caplog)[0](3) == 3
    assert "left to Numba" in caplog.text


JOBS = """
import logging, convexmed, numpy as np
logging.basicConfig()
logging.getLogger("convexmed.solvers.translation").setLevel(logging.DEBUG)
radius = np.linalg.norm(np.indices((28, 28, 28)) - 14, axis=0)
noise = np.random.default_rng(0).normal(0, 10, radius.shape)
fixed, moving = (convexmed.Image(80 * (radius < each) + noise) for each in (7, 8))
organ = convexmed.Image((radius < 7).view(np.uint8))
convexmed.segment(fixed, convexmed.Image((radius < 2).view(np.uint8)), priors=[convexmed.Star(1)])
convexmed.register(fixed, moving, fixed_organ=organ, moving_organ=organ)
convexmed.denoise(fixed)
"""


def test_no_kernel_of_the_usual_jobs_takes_the_long_way(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", JOBS], env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "left to Numba" not in done.stderr, done.stderr
    assert len(list(tmp_path.glob("*/*.nbc"))) > 20
