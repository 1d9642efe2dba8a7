"""A fitted inflow model's outcomes, changed to follow what is known about the stages ahead.

Each function changes one series, and keeps the outcomes' number, order and probabilities, so that
its correlation with other series and with prices stays. Intercepts and slopes that were not
negative stay so, and therefore so does the inflow.
"""

from dataclasses import dataclass

import numpy as np

from stochastic.inflow import Outcomes, stretch_factors
from stochastic.sampling import Floats

_MOST_CARRIED = 0.98


@dataclass(frozen=True)
class Moments:
    """Of the inflow in one stage, by series."""

    mean: Floats
    covariance: Floats

    @classmethod
    def known(cls, inflow: Floats) -> "Moments":
        return cls(inflow, np.zeros((len(inflow), len(inflow))))

    def after(self, outcomes: Outcomes) -> "Moments":
        slope, chance = outcomes.slope, outcomes.probability
        means = outcomes.intercept + slope @ self.mean
        apart = means - chance @ means
        carried = np.tensordot(chance, slope @ self.covariance @ slope.swapaxes(1, 2), 1)
        return Moments(chance @ means, carried + (apart.T * chance) @ apart)


def _with_series(outcomes: Outcomes, series: int, intercept: Floats, slope: Floats) -> Outcomes:
    intercepts, slopes = outcomes.intercept.copy(), outcomes.slope.copy()
    intercepts[:, series], slopes[:, series] = intercept, slope
    return Outcomes(intercepts, slopes, outcomes.probability)


def with_mean(
    outcomes: Outcomes, series: int, last: Moments, mean: float, spread: float = 1.0
) -> Outcomes:
    """Scaled to this mean, with the share `spread` of its deviations from it."""
    expected = outcomes.expected(last.mean)[series]
    if spread == 1 and np.isclose(mean, expected, rtol=1e-9, atol=0):
        return outcomes
    spread = spread if expected > 0 else 0.0
    factor = spread * mean / expected if spread else 0.0
    intercept = factor * outcomes.intercept[:, series] + (1 - spread) * mean
    return _with_series(outcomes, series, intercept, factor * outcomes.slope[:, series])


def _slice_means(values: Floats, shares: Floats) -> Floats:
    """The means of the lowest share of the values, of the next, and so on."""
    area = np.append(0.0, np.cumsum(np.sort(values))) / len(values)
    edges = np.append(0.0, np.cumsum(shares))
    return np.diff(np.interp(edges, np.linspace(0, 1, len(area)), area)) / shares


def with_members(
    outcomes: Outcomes, series: int, last: Moments, members: Floats, before: Floats | None
) -> Outcomes:
    """With the mean and the variance of an ensemble, and its persistence from the stage `before`.

    The inflow is a prediction from the last one, times a factor. The factors are slices of the
    members' own, dealt to the outcomes from the driest to the wettest. The prediction's constant
    must not be negative, so members that part faster than in proportion lose some persistence.
    """
    mean, chance = members.mean(), outcomes.probability
    if not mean > 0:
        return with_mean(outcomes, series, last, 0.0, 0.0)
    last_mean, last_variance = last.mean[series], last.covariance[series, series]
    carry, predicted = 0.0, np.full(len(members), mean)
    if before is not None and last_mean > 0 and before.var() > 1e-18 * last_mean**2:
        slope = np.mean((members - mean) * (before - before.mean())) / before.var()
        carry = float(np.clip(slope, 0.0, _MOST_CARRIED * mean / max(last_mean, before.mean())))
        predicted = mean + carry * (before - before.mean())
    order = np.argsort((outcomes.intercept + outcomes.slope @ last.mean)[:, series], kind="stable")
    factors = np.empty(len(chance))
    factors[order] = _slice_means(members / predicted, chance[order])
    carried = carry**2 * last_variance
    factors = stretch_factors(
        factors, chance, max(members.var() - carried, 0) / (mean**2 + carried)
    )
    slopes = np.outer(factors * carry, np.arange(len(last.mean)) == series)
    return _with_series(outcomes, series, factors * (mean - carry * last_mean), slopes)


def with_slow_state(steered: Outcomes, fitted: Outcomes, series: int, last: Moments) -> Outcomes:
    """The series' slow state takes the steered inflow as it would take a measured one."""
    count = len(last.mean) // 2
    reached, row = steered.intercept + steered.slope @ last.mean, count + series
    wanted = fitted.with_slow_states(reached[:, :count], np.tile(last.mean, (len(reached), 1)))
    factor = wanted[:, row] / reached[:, row]
    intercept, slope = factor * steered.intercept[:, row], factor[:, None] * steered.slope[:, row]
    return _with_series(steered, row, intercept, slope)


def blended(first: Outcomes, second: Outcomes, share: float) -> Outcomes:
    """For a stage that follows the first for this share of its time, and then the second."""
    if share == 1 or first is second:
        return first
    intercept = second.intercept + share * (first.intercept - second.intercept)
    return Outcomes(
        intercept, second.slope + share * (first.slope - second.slope), first.probability
    )
