"""Seasonal inflow models that are linear in the last inflow, with a few outcomes a season.

Both start from the seasonal VAR(1), which predicts p = base + carry @ last. The additive model
adds noise to p, and can go below zero. The multiplicative model multiplies p by noise of mean one,
and as base, carry and noise are never negative, neither is its inflow.

Carry is nonnegative in both. A stage may carry on less than flowed in, to keep the state under a
ceiling, and with a negative entry it would do so to make another series wetter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from stochastic.reduction import fast_forward_selection
from stochastic.sampling import Floats, Ints
from stochastic.seasonal import Seasonal, near
from stochastic.var import fit_var

_POOLED_SEASONS = 2
_LEAST_BASE = 0.02
LEAST_FACTOR = 0.05
MOST_SLOW = 6.0
"""The ceiling of a slow state."""
_ROUNDS = 20


@dataclass(frozen=True)
class Outcomes:
    """In outcome k the inflow is intercept[k] + slope[k] @ last, for all series at once.

    In a model with a memory, the series are followed by a slow state for each.
    """

    intercept: Floats
    slope: Floats
    probability: Floats

    @classmethod
    def known(cls, inflows: Floats) -> "Outcomes":
        """Equally likely inflows, by outcome and series, that do not depend on the last one."""
        count, series = inflows.shape
        return cls(inflows, np.zeros((count, series, series)), np.full(count, 1 / count))

    def repeated(self, count: int) -> "Outcomes":
        """A single outcome as many equal ones, for something else to tell apart."""
        if len(self.probability) > 1:
            return self
        same = np.zeros(count, int)
        return Outcomes(self.intercept[same], self.slope[same], np.full(count, 1 / count))

    def after(self, outcome: np.ndarray, last: Floats) -> Floats:
        """By path and series, from each path's outcome and last inflow."""
        return self.intercept[outcome] + np.einsum("pij,pj->pi", self.slope[outcome], last)

    def reach(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The range of the inflow when the last one lies between `lower` and `upper`."""
        least, most = (self.intercept + self.slope @ end for end in (lower, upper))
        return least.min(axis=0), most.max(axis=0)

    def expected(self, last: Floats) -> Floats:
        return self.probability @ (self.intercept + self.slope @ last)

    def of_series(self, count: int) -> "Outcomes":
        """Without the slow states, which are taken at their mean of one."""
        intercept = self.intercept[:, :count] + self.slope[:, :count, count:].sum(axis=2)
        return Outcomes(intercept, self.slope[:, :count, :count], self.probability)

    def with_slow_states(self, series: Floats, last: Floats) -> Floats:
        """By path: values of the series that need not be any outcome's, and the slow states that
        go with them. Over the outcomes, a slow state lies on a line in its series."""
        count, chance = series.shape[1], self.probability
        if last.shape[1] == count:
            return series
        reached = self.intercept + np.einsum("kij,pj->pki", self.slope, last)
        mean = chance @ reached
        own, slow = np.split(reached - mean[:, None], 2, axis=2)
        variance = chance @ own**2
        gain = chance @ (own * slow) / np.where(variance > 1e-18, variance, np.inf)
        states = mean[:, count:] + gain * (series - mean[:, :count])
        return np.hstack([series, np.clip(states, LEAST_FACTOR * mean[:, count:], MOST_SLOW)])


@dataclass(frozen=True)
class InflowModel:
    seasonal: Seasonal
    outcomes: list[Outcomes]
    """By season."""

    @property
    def normal(self) -> Floats:
        """The mean of each state by season: of the series, and of any slow states."""
        mean = self.seasonal.mean
        slow = self.outcomes[0].intercept.shape[1] - mean.shape[1]
        return np.hstack([mean, np.ones((len(mean), slow))])

    def state_after(self, values: Floats, season: Ints) -> Floats:
        """From consecutive values, by time and series. A time with NaN is as expected."""
        state = self.normal[season[0] - 1]
        for measured, t in zip(values, season, strict=True):
            if np.isnan(measured).any():
                state = self.outcomes[t].expected(state)
            else:
                state = self.outcomes[t].with_slow_states(measured[None], state[None])[0]
        return state


def _prediction(seasonal: Seasonal, matrix: Floats, nonnegative: bool) -> tuple[Floats, Floats]:
    """Base and carry by season. The prediction from the mean is the mean."""
    mean, deviation = seasonal.mean, seasonal.deviation
    last_mean, last_deviation = np.roll(mean, 1, axis=0), np.roll(deviation, 1, axis=0)
    per_unit = 1 / np.where(last_deviation > 0, last_deviation, np.inf)
    carry = deviation[:, :, None] * matrix * per_unit[:, None, :]
    carried = np.einsum("sij,sj->si", carry, last_mean)
    if nonnegative:
        allowed = np.minimum(carried, (1 - _LEAST_BASE) * mean)
        carry = carry * (allowed / np.where(carried > 0, carried, np.inf))[:, :, None]
        carried = allowed
    return mean - carried, carry


def stretch_factors(factors: Floats, probability: Floats, variance: float) -> Floats:
    """A power of the factors with mean one and the given variance, as nearly as one exists."""

    def stretched(power: float) -> Floats:
        raised = np.maximum(factors, 1e-3) ** power
        return raised / (probability @ raised)

    def excess(power: float) -> float:
        return float(probability @ (stretched(power) - 1) ** 2 - variance)

    if excess(0.0) >= 0:
        return stretched(0.0)
    return stretched(4.0 if excess(4.0) <= 0 else brentq(excess, 0.0, 4.0, xtol=1e-12))


def _stretch_terms(terms: Floats, probability: Floats, variance: float) -> Floats:
    centred = terms - probability @ terms
    spread = probability @ centred**2
    return centred * np.sqrt(variance / spread) if spread > 1e-20 else 0 * centred


def _correlate(noise: Floats, probability: Floats, covariance: Floats, factors: bool) -> Floats:
    """The outcomes, moved as little as it takes to give them the covariance.

    k outcomes span k - 1 directions, so they get the largest of those. Factors stay positive.
    """
    spread, weight = np.sqrt(np.maximum(np.diag(covariance), 0.0)), np.sqrt(probability)[:, None]
    per_unit, rank = 1 / np.where(spread > 0, spread, np.inf), len(noise) - 1
    if np.count_nonzero(spread) < 2 or rank < 2:
        return noise
    values, vectors = np.linalg.eigh(covariance * np.outer(per_unit, per_unit))
    loadings = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, -rank:]
    centred = null_space(weight.T)
    for _ in range(_ROUNDS if factors else 1):
        left, _, right = np.linalg.svd(centred.T @ (weight * noise * per_unit) @ loadings, False)
        noise = centred @ left @ right @ loadings.T * spread / weight
        noise = np.maximum(1 + noise, LEAST_FACTOR) if factors else noise
    return noise


def _correlation(z: Floats, everywhere: Floats) -> Floats:
    """Of some of the normalised values, with the diagonal of all."""
    products = z.T @ z
    size = np.sqrt(np.outer(*[np.diag(products)] * 2))
    correlation = products / np.where(size > 0, size, np.inf)
    np.fill_diagonal(correlation, np.diag(everywhere))
    return correlation


def pooled_correlations(z: Floats, season: Ints, seasons: int) -> list[Floats]:
    """By season: between the normalised series, in and around it."""
    everywhere = z.T @ z / len(z)
    return [_correlation(seasonal_pool(z, season, s, seasons), everywhere) for s in range(seasons)]


def seasonal_pool(values: Floats, season: Ints, centre: int, seasons: int) -> Floats:
    """The values in and around a season."""
    return values[near(season, centre, _POOLED_SEASONS, seasons)]


def chosen_noise(
    pool: Floats, outcomes: int, covariance: Floats, multiplicative: bool
) -> tuple[Floats, Floats]:
    """A few factors or terms, by outcome and series, and their probabilities.

    They are chosen from the pool of residuals by fast forward selection. That binds the series too
    closely, so they are moved until they have the correlations. It also narrows them, so the caller
    must stretch them.
    """
    kept, probability = fast_forward_selection(pool, outcomes)
    order = np.argsort(pool[kept].sum(axis=1), kind="stable")
    noise, probability = pool[kept[order]], probability[order]
    return _correlate(noise, probability, covariance, multiplicative), probability


def fit_inflow(
    values: Floats, season: Ints, seasons: int, outcomes: int, multiplicative: bool = True
) -> InflowModel:
    """Fit to consecutive observations, by time and series.

    The inflow gets each season's mean, variance and correlations.
    """
    seasonal = Seasonal.fit(values, season, seasons)
    z = seasonal.normalise(values, season)
    base, carry = _prediction(seasonal, fit_var(z[:-1], z[1:]), multiplicative)
    last, now, when = values[:-1], values[1:], season[1:]
    predicted = base[when] + np.einsum("tij,tj->ti", carry[when], last)
    if multiplicative:
        residuals = np.divide(now, predicted, out=np.ones_like(now), where=predicted > 0)
    else:
        residuals = seasonal.normalise(now - predicted + seasonal.mean[when], when)
    correlations, fitted = pooled_correlations(z, season, seasons), []
    for s in range(seasons):
        loading = carry[s] * seasonal.deviation[s - 1]
        explained, mean = loading @ correlations[s - 1] @ loading.T, seasonal.mean[s]
        wanted = np.outer(*[seasonal.deviation[s]] * 2) * correlations[s]
        np.fill_diagonal(wanted, seasonal.deviation[s] ** 2)
        covariance = wanted - explained
        if multiplicative:
            covariance /= np.maximum(np.outer(mean, mean) + explained, 1e-300)
        pool = seasonal_pool(residuals, when, s, seasons)
        noise, probability = chosen_noise(pool, outcomes, covariance, multiplicative)
        variance = np.maximum(np.diag(covariance), 0.0)
        stretch = stretch_factors if multiplicative else _stretch_terms
        noise = np.transpose(
            [stretch(n, probability, v) for n, v in zip(noise.T, variance, strict=True)]
        )
        factor, term = (noise, 0.0) if multiplicative else (np.ones_like(noise), noise)
        fitted.append(Outcomes(factor * base[s] + term, factor[:, :, None] * carry[s], probability))
    return InflowModel(seasonal, fitted)
