"""Samples from a Gaussian kernel density."""

import numpy as np

from stochastic.sampling import Floats


def sample_density(
    points: Floats, count: int, rng: np.random.Generator, bandwidth: float | None = None
) -> Floats:
    """Each sample is one of the points, plus normal noise with bandwidth² times their covariance.

    Unless given, the bandwidth follows Scott's rule. The noise is a random mix of the centred
    points. Unlike `scipy.stats.gaussian_kde`, that also works with fewer points than dimensions.
    """
    size, dimensions = points.shape
    if bandwidth is None:
        bandwidth = size ** (-1 / (dimensions + 4))
    centres = points[rng.integers(size, size=count)]
    mix = rng.standard_normal((count, size)) / np.sqrt(size - 1)
    return centres + bandwidth * mix @ (points - points.mean(axis=0))
