"""A vector autoregression of order one on normalised series: z[t] = matrix @ z[t-1] + noise."""

import numpy as np
from scipy.optimize import nnls

from stochastic.sampling import Floats

_MAX_RADIUS = 0.995


def fit_var(before: Floats, after: Floats) -> Floats:
    """The best nonnegative matrix for pairs of consecutive values, shrunk if it is not stable."""
    return stable(np.array([nnls(before, series)[0] for series in after.T]))


def stable(matrix: Floats) -> Floats:
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    return matrix * min(1.0, _MAX_RADIUS / radius) if radius else matrix
