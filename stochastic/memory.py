"""An inflow model with a memory: each series has a slow state beside its last value.

`slow_state` has the coefficients, and this module makes a season's outcomes of them. No intercept
or slope is negative, so neither is the inflow, and more of either state never harms.
"""

import numpy as np

from stochastic.inflow import (
    InflowModel,
    Outcomes,
    chosen_noise,
    pooled_correlations,
    seasonal_pool,
    stretch_factors,
)
from stochastic.sampling import Floats, Ints
from stochastic.seasonal import Seasonal
from stochastic.slow_state import LAPS, MOST_CARRIED, Coefficients, fit_knots, inverse

LEAST_YEARS = 8
"""Fewer say too little about the spread of yearly sums."""
_ROUNDS = 3


def _factor_covariances(model: Coefficients, wanted: Floats) -> Floats:
    """By season, those that give x the `wanted` ones, between all the series."""
    count = wanted.shape[1]
    products, found = np.ones((2 * count, 2 * count)), np.zeros(wanted.shape)
    for t in list(range(len(wanted))) * LAPS:
        carry = model.carry(t)
        predicted = 1 + carry @ (products - 1) @ carry.T
        found[t] = (1 + wanted[t]) / predicted[:count, :count] - 1
        noise = np.sqrt(np.maximum(np.diag(found[t]), 0.0))
        scores = np.clip(found[t] * np.outer(inverse(noise), inverse(noise)), -1, 1)
        sizes = np.append(noise, model.gain[t])
        products = predicted * (1 + np.tile(scores, (2, 2)) * np.outer(sizes, sizes))
    return found


def _residuals(model: Coefficients, x: Floats, season: Ints, noise: Floats) -> Floats:
    """The factor of each time but the first. As in `_on_carried`, a wet week adds its surplus."""
    factors, state = np.ones(x.shape), np.ones(x.shape[1])
    for k, t in enumerate(season[1:], 1):
        factors[k], state = model.step(t, x[k], x[k - 1], state, noise[t])
    return np.where(factors > 1, 1 + x * (1 - inverse(factors)), factors)[1:]


def _on_carried(factors: Floats, chance: Floats, carried: Floats) -> Floats:
    """The factors on what is carried from last week. They have mean one, and are as even as they
    can be without a negative intercept.

    So rain adds to a high flow, and does not multiply it. Otherwise floods on floods would make up
    much of a year's variance, and dry years too little.
    """
    most = factors * np.maximum(MOST_CARRIED / np.maximum(carried, 1e-9), 1.0)
    caps = []
    for own in most.T:
        edges = np.append(0.0, np.sort(own))
        caps.append(np.interp(1.0, np.minimum(own, edges[:, None]) @ chance, edges))
    return np.minimum(most, caps)


def _factors(
    pool: Floats, outcomes: int, covariance: Floats, spread: Floats, carried: Floats
) -> tuple[Floats, Floats]:
    """By outcome and series, and their probabilities. They give x its `spread`."""
    chosen, chance = chosen_noise(pool, outcomes, covariance, multiplicative=True)
    explained = (1 + spread**2) / (1 + np.diag(covariance)) - 1
    squares = np.ones(len(spread))
    for _ in range(_ROUNDS):
        each = zip(chosen.T, np.maximum(spread**2 - explained * squares, 0.0), strict=True)
        factors = np.transpose([stretch_factors(own, chance, variance) for own, variance in each])
        squares = chance @ _on_carried(factors, chance, carried) ** 2
    return factors, chance


def fit_memory(values: Floats, season: Ints, seasons: int, outcomes: int) -> InflowModel:
    """Fit to consecutive weeks, by time and series. The slow states come after the series."""
    seasonal, count = Seasonal.fit(values, season, seasons), values.shape[1]
    mean, ones = seasonal.mean, np.ones(count)
    spread = seasonal.deviation * inverse(mean)
    knots = [fit_knots(values[:, i], season, mean[:, i], spread[:, i]) for i in range(count)]
    model = Coefficients.at_knots(np.stack(knots, axis=-1), spread)
    correlations = pooled_correlations(seasonal.normalise(values, season), season, seasons)
    wanted = spread[:, :, None] * spread[:, None] * np.where(np.eye(count), 1.0, correlations)
    covariances = _factor_covariances(model, wanted)
    x = 1 + (values - mean[season]) * inverse(mean)[season]
    residuals, fitted = _residuals(model, x, season, model.moments(spread)[3]), []
    for t in range(seasons):
        pool, carry = seasonal_pool(residuals, season[1:], t, seasons), model.carry(t)
        carried = carry.sum(axis=1)
        factors, chance = _factors(pool, outcomes, covariances[t], spread[t], carried[:count])
        noise = np.sqrt(chance @ (factors - 1) ** 2)
        slow = model.slow_factors(t, factors, noise * (noise > 1e-9))
        factors = np.hstack([factors, slow / (chance @ slow)])
        on_carried, unit = _on_carried(factors, chance, carried), np.append(mean[t], ones)
        slope = (unit * on_carried)[:, :, None] * carry * np.append(inverse(mean[t - 1]), ones)
        fitted.append(Outcomes(unit * (factors - on_carried * carried), slope, chance))
    return InflowModel(seasonal, fitted)
