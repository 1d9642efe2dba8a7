"""What a series remembers: the spread of its sums, and its correlation with its own past."""

import numpy as np

from stochastic.sampling import Floats, Ints


def anomalies(values: Floats, season: Ints, seasons: int) -> Floats:
    """One series less its seasonal means."""
    means = np.bincount(season, values, seasons) / np.bincount(season, minlength=seasons).clip(1)
    return values - means[season]


def window_sums(values: Floats, length: int) -> Floats:
    """Of each run of so many values along the first axis, by its first."""
    running = np.cumsum(np.concatenate([0 * values[:1], values]), axis=0)
    return running[length:] - running[:-length]


def sum_variances(values: Floats, season: Ints, seasons: int, length: int) -> Floats:
    """Of the sum of so many consecutive values of one series, by the season that it begins in."""
    sums = window_sums(anomalies(values, season, seasons), length)
    first = season[: len(sums)]
    return np.bincount(first, sums**2, seasons) / np.bincount(first, minlength=seasons).clip(1)


def path_sum_variance(paths: Floats, length: int, weights: Floats | None = None) -> float:
    """Between paths, by time and path: of sums of so many values, on average over their starts."""
    sums = window_sums(paths, length)
    apart = sums - np.average(sums, axis=1, weights=weights, keepdims=True)
    return float(np.average(apart**2, axis=1, weights=weights).mean())


def autocorrelation(values: Floats, time: Ints, lag: int) -> float:
    """Over the pairs that lie `lag` apart in `time`. NaN if they are too few or all alike."""
    _, earlier, later = np.intersect1d(time + lag, time, return_indices=True)
    pair = np.array([values[earlier], values[later]])
    if pair.shape[1] < 3 or not (pair.std(axis=1) > 1e-9).all():
        return np.nan
    return float(np.corrcoef(pair)[0, 1])
