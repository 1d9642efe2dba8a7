"""The coefficients that give a series a memory, and their fit to the variances of its sums.

With x the inflow over its season's mean, and s the slow state, whose mean is one too:

    x = (1 + quick * (last x - 1) + slow * (last s - 1)) * factor
    s = (1 + kept * (last s - 1)) * (1 + gain * the factor's score)

Where the gain is positive, a wet week promises more later, as when it also fills the ground or
lays snow. Where it is negative, a wet week takes from later ones, as in a melt that runs out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from stochastic.inflow import LEAST_FACTOR, MOST_SLOW
from stochastic.sampling import Floats, Ints
from stochastic.sums import sum_variances

MOST_CARRIED = 0.98
LAPS = 3
"""So many years forget where they began."""
_KNOTS = 8
_SPANS = 2, 4, 8, 13, 26, 52
_WEIGHTS = 3.0, 2.0, 1.0, 1.0, 1.0, 1.0
"""A short sum's variance is measured better, and is moved less by an error."""
_POOLED_WEIGHT = 3.0
_NEGLIGIBLE_VARIANCE = 0.02
# Of the correlation with last week, and of slow, gain and kept.
_START = np.array([0.5, 0.15, 0.02, 0.9])
_LOWER = np.array([0.0, 0.0, -0.2, 0.5])
_UPPER = np.array([0.98, 0.6, 0.2, 0.97])
_SMOOTHNESS = np.array([0.3, 0.6, 0.6, 1.0])
_SHRINKAGE = np.array([0.02, 0.15, 0.3, 0.3])
_STEP = 1e-6


def inverse(values: Floats) -> Floats:
    """Zero for what is not above zero."""
    return 1 / np.where(values > 0, values, np.inf)


@dataclass(frozen=True)
class Coefficients:
    """Each is by season, and then by series or by trial of the fit."""

    quick: Floats
    slow: Floats
    gain: Floats
    kept: Floats

    @classmethod
    def at_knots(cls, knots: Floats, spread: Floats) -> "Coefficients":
        """`knots` are by kind, knot and column. `spread` is each season's deviation of x."""
        places = np.arange(len(spread)) * _KNOTS / len(spread)
        apart = np.abs((places[:, None] - np.arange(_KNOTS) + _KNOTS / 2) % _KNOTS - _KNOTS / 2)
        correlation, slow, gain, kept = np.maximum(1 - apart, 0.0) @ knots
        quick = correlation * spread * inverse(np.roll(spread, 1, axis=0))
        slow, gain = slow * (spread > 0), gain * (spread > 0)
        # What is carried must not explain more than the season varies.
        slow = np.minimum(slow, spread)
        return cls(np.minimum(quick, MOST_CARRIED - slow), slow, gain, kept)

    def carry(self, t: int) -> Floats:
        """From the last x of all series and then their s, to the same in season t."""
        quick, slow, kept = (np.diag(each[t]) for each in (self.quick, self.slow, self.kept))
        return np.block([[quick, slow], [0 * kept, kept]])

    def moments(self, spread: Floats) -> Floats:
        """By season: the variance of x, its covariance with s, the variance of s, and the
        deviation of the factor that gives x its spread."""
        found = np.zeros((4, *self.quick.shape))
        of_x, both, of_s, _ = found[:, 0]
        for t in list(range(len(spread))) * LAPS:
            quick, slow, gain, kept = self.quick[t], self.slow[t], self.gain[t], self.kept[t]
            with_s = quick * both + slow * of_s
            explained = quick * (quick * of_x + slow * both) + slow * with_s
            of_x = np.maximum(spread[t] ** 2, explained)
            noise = np.sqrt((of_x - explained) / (1 + explained))
            both = (1 + gain * noise) * (1 + kept * with_s) - 1
            of_s = (1 + gain**2) * (1 + kept**2 * of_s) - 1
            found[:, t] = of_x, both, of_s, noise
        return found

    def slow_factors(self, t: int, factors: Floats, noise: Floats) -> Floats:
        return np.maximum(1 + self.gain[t] * inverse(noise) * (factors - 1), LEAST_FACTOR)

    def step(
        self, t: int, x: Floats, last: Floats, state: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """The factor and the slow state that go with a measured x."""
        factor = x / (1 + self.quick[t] * (last - 1) + self.slow[t] * (state - 1))
        state = (1 + self.kept[t] * (state - 1)) * self.slow_factors(t, factor, noise)
        return factor, np.minimum(state, MOST_SLOW)

    def sum_variances(self, mean: Floats, of_x: Floats, both: Floats) -> Floats:
        """Of the inflow, by span, first season and column."""
        table = np.array(np.broadcast_arrays(self.quick, self.slow, self.kept, mean, of_x, both))
        table, seasons, found = np.concatenate([table, table], axis=1), len(mean), []
        # The covariance of the sum so far with x and with s, and its own variance.
        with_x, with_s, variance = np.zeros((3, *of_x.shape))
        for k in range(max(_SPANS)):
            quick, slow, kept, size, of_x, both = table[:, k : k + seasons]
            carried = quick * with_x + slow * with_s
            variance = variance + size * (2 * carried + size * of_x)
            with_x, with_s = carried + size * of_x, kept * with_s + size * both
            found += [variance] * (k + 1 in _SPANS)
        return np.array(found)

    def measured_states(self, years: Floats, noise: Floats) -> Floats:
        """By season, year and trial, from x by season and year. Each year follows the last."""
        states, last = np.ones((*years.shape, noise.shape[1])), np.ones((years.shape[1], 1))
        for _ in range(2):
            state, last = np.roll(states[-1], 1, axis=0), np.roll(last, 1, axis=0)
            for t, x in enumerate(years[..., None]):
                states[t] = state = self.step(t, x, last, state, noise[t])[1]
                last = x
        return states


def fit_knots(values: Floats, season: Ints, mean: Floats, spread: Floats) -> Floats:
    """Of one weekly series, by kind and knot. The shorter the history, the smoother they are."""
    seasons, size = len(mean), len(_START) * _KNOTS
    least = 1e-6 * mean.mean() ** 2
    wanted = np.array([sum_variances(values, season, seasons, n) for n in _SPANS])[..., None]
    trust = np.sqrt(len(values) / seasons) * np.array(_WEIGHTS)[:, None] / 6
    x = 1 + (values - mean[season]) * inverse(mean)[season]
    years = x[np.flatnonzero(season[: 1 - seasons] == 0) + np.arange(seasons)[:, None]]

    def errors(points: Floats) -> Floats:
        """By error and trial, from points by unknown and trial."""
        knots = points.reshape(len(_START), _KNOTS, -1)
        model = Coefficients.at_knots(knots, spread[:, None])
        of_x, both, of_s, noise = model.moments(spread[:, None])
        found = model.sum_variances(mean[:, None], of_x, both)
        each = np.log((found + least) / (wanted + least))
        pooled = np.log((found.mean(axis=1) + least) / (wanted.mean(axis=1) + least))
        # Sums alone allow a state that runs away when it is worked out from measured inflow.
        measured = ((model.measured_states(years, noise) - 1) ** 2).mean(axis=1)
        strayed = np.log((measured + _NEGLIGIBLE_VARIANCE) / (of_s + _NEGLIGIBLE_VARIANCE))
        parts = (
            trust[..., None] * each / np.sqrt(seasons),
            trust * _POOLED_WEIGHT * pooled,
            np.maximum(strayed, 0.0) / np.sqrt(seasons),
            _SMOOTHNESS[:, None, None] * (knots - np.roll(knots, 1, axis=1)) / np.sqrt(_KNOTS),
            _SHRINKAGE[:, None, None] * (knots - _START[:, None, None]) / np.sqrt(_KNOTS),
        )
        return np.concatenate([part.reshape(-1, points.shape[1]) for part in parts])

    def slopes(point: Floats) -> Floats:
        found = errors(point[:, None] + _STEP * np.eye(size, size + 1))
        return (found[:, :-1] - found[:, -1:]) / _STEP

    start, *bounds = (np.repeat(each, _KNOTS) for each in (_START, _LOWER, _UPPER))
    answer = least_squares(
        lambda point: errors(point[:, None])[:, 0], start, slopes, bounds, ftol=1e-3, max_nfev=30
    )
    return answer.x.reshape(len(_START), _KNOTS)
