"""A vector autoregression of order one on normalised series: z[t] = matrix @ z[t-1] + noise."""

import numpy as np
from scipy.optimize import nnls

from stochastic.sampling import Floats

_MAX_RADIUS = 0.995


def fit_var(before: Floats, after: Floats, nonnegative: bool = False) -> Floats:
    """The least-squares matrix from pairs of consecutive values, shrunk if it is not stable."""
    if nonnegative:
        matrix = np.array([nnls(before, series)[0] for series in after.T])
    else:
        matrix = np.linalg.lstsq(before, after, rcond=1e-8)[0].T
    return stable(matrix)


def stable(matrix: Floats) -> Floats:
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    return matrix * min(1.0, _MAX_RADIUS / radius) if radius else matrix
