"""The overlap of two boolean arrays, for tests and benchmarks."""

import numpy as np


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))
