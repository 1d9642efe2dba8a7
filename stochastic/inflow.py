"""Seasonal inflow models that are linear in the last inflow, with a few outcomes a season.

Both start from the seasonal VAR(1), which predicts p = base + carry @ last. The additive model
adds noise to p, and can go below zero. The multiplicative model multiplies p by noise of mean one,
and as base, carry and noise are never negative, neither is its inflow.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from stochastic.reduction import fast_forward_selection
from stochastic.sampling import Floats, Ints
from stochastic.seasonal import Seasonal, near
from stochastic.var import fit_var

_POOLED_SEASONS = 2
_LEAST_BASE = 0.02


@dataclass(frozen=True)
class Outcomes:
    """In outcome k the inflow is intercept[k] + slope[k] @ last, for all series at once."""

    intercept: Floats
    slope: Floats
    probability: Floats

    @classmethod
    def known(cls, inflows: Floats) -> "Outcomes":
        """Equally likely inflows, by outcome and series, that do not depend on the last one."""
        count, series = inflows.shape
        return cls(inflows, np.zeros((count, series, series)), np.full(count, 1 / count))

    def after(self, outcome: np.ndarray, last: Floats) -> Floats:
        """By path and series, from each path's outcome and last inflow."""
        return self.intercept[outcome] + np.einsum("pij,pj->pi", self.slope[outcome], last)

    def reach(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The range of the inflow when the last one lies between `lower` and `upper`."""
        ends = self.slope * lower, self.slope * upper
        least, most = (
            self.intercept + pick(*ends).sum(axis=2) for pick in (np.minimum, np.maximum)
        )
        return least.min(axis=0), most.max(axis=0)


@dataclass(frozen=True)
class InflowModel:
    seasonal: Seasonal
    outcomes: list[Outcomes]
    """By season."""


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


def _stretch_factors(factors: Floats, probability: Floats, variance: float) -> Floats:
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


def fit_inflow(
    values: Floats, season: Ints, seasons: int, outcomes: int, multiplicative: bool = True
) -> InflowModel:
    """Fit to consecutive observations, by time and series.

    A season's outcomes are chosen from the residuals in and around it by fast forward selection.
    That narrows them, so they are stretched until the inflow has the season's mean and variance.
    """
    seasonal = Seasonal.fit(values, season, seasons)
    z = seasonal.normalise(values, season)
    base, carry = _prediction(seasonal, fit_var(z[:-1], z[1:], multiplicative), multiplicative)
    last, now, when = values[:-1], values[1:], season[1:]
    predicted = base[when] + np.einsum("tij,tj->ti", carry[when], last)
    if multiplicative:
        residuals = np.divide(now, predicted, out=np.ones_like(now), where=predicted > 0)
    else:
        residuals = seasonal.normalise(now - predicted + seasonal.mean[when], when)
    correlation = z.T @ z / len(z)
    fitted = []
    for s in range(seasons):
        pool = residuals[near(when, s, _POOLED_SEASONS, seasons)]
        kept, probability = fast_forward_selection(pool, outcomes)
        order = np.argsort(pool[kept].sum(axis=1), kind="stable")
        noise, probability = pool[kept[order]], probability[order]
        loading = carry[s] * seasonal.deviation[s - 1]
        explained = np.einsum("ij,jk,ik->i", loading, correlation, loading)
        variance = np.maximum(seasonal.deviation[s] ** 2 - explained, 0.0)
        if multiplicative:
            variance /= np.maximum(seasonal.mean[s] ** 2 + explained, 1e-300)
        stretch = _stretch_factors if multiplicative else _stretch_terms
        noise = np.transpose(
            [stretch(n, probability, v) for n, v in zip(noise.T, variance, strict=True)]
        )
        factor, term = (noise, 0.0) if multiplicative else (np.ones_like(noise), noise)
        fitted.append(Outcomes(factor * base[s] + term, factor[:, :, None] * carry[s], probability))
    return InflowModel(seasonal, fitted)
