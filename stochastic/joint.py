"""Normalised prices that move with the inflow: z[t] = matrix @ z[t-1] + noise.

With the inflow model this is one VAR(1). Prices and inflow are tied by their noise and not by each
other's lags, as only then is a value function convex in the prices and concave in the inflow.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import brentq
from scipy.special import ndtri

from stochastic.inflow import Outcomes
from stochastic.sampling import Floats
from stochastic.seasonal import Seasonal
from stochastic.var import stable

LEAST_OVERLAP = 52
_MOSTLY = 0.9
_WIDEST = 3.5
_POINTS, _WEIGHTS = hermegauss(4)[0], hermegauss(4)[1] / hermegauss(4)[1].sum()


def correlations(first: Floats, second: Floats) -> Floats:
    """Between columns, over the times that both have. Zero if those are too few or all alike."""
    result = np.zeros((first.shape[1], second.shape[1]))
    for i, j in np.ndindex(result.shape):
        pair = np.array([first[:, i], second[:, j]])
        pair = pair[:, np.isfinite(pair).all(axis=0)]
        if pair.shape[1] >= LEAST_OVERLAP and (pair.std(axis=1) > 1e-9).all():
            result[i, j] = np.corrcoef(pair)[0, 1]
    return result


def _root(covariance: Floats, power: float = 0.5) -> Floats:
    """A power of a symmetric matrix, without the directions in which it is not positive."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10
    return vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T


@dataclass(frozen=True)
class Noise:
    """One season's: linked[k] + root @ (standard normals), if the inflow has its outcome k."""

    linked: Floats
    root: Floats
    surprise: Floats
    """By outcome and series: the normalised inflow less its prediction."""
    probability: Floats

    @property
    def covariance(self) -> Floats:
        return self.linked.T * self.probability @ self.linked + self.root @ self.root

    def outcomes(self, seed: int) -> Floats:
        """One noise for each outcome, with the right moments as far as so few can have them."""
        count, weight = len(self.probability), np.sqrt(self.probability)[:, None]
        scores, rng = ndtri((np.arange(count) + 0.5) / count), np.random.RandomState(seed)
        own = weight * np.transpose([rng.permutation(scores) for _ in self.root])
        known = weight * np.column_stack([np.ones(count), self.linked, self.surprise])
        known = known[:, : max(count - len(self.root), 1)]
        own = own - known @ np.linalg.lstsq(known, own, rcond=1e-9)[0]
        return self.linked + own @ _root(own.T @ own, -0.5) / weight @ self.root


@dataclass(frozen=True)
class PriceProcess:
    matrix: Floats
    correlation: Floats
    """Between the prices. One that never varies has a zero on the diagonal."""
    with_inflow: Floats
    """The correlation of each price with each inflow series."""

    @classmethod
    def fit(cls, prices: Floats, inflow: Floats) -> "PriceProcess":
        """From normalised series by time and column, with NaN where one has no value.

        A price follows another's last value only if that is known for most of its own history.
        """
        known, matrix = np.isfinite(prices), np.zeros((prices.shape[1],) * 2)
        correlation = correlations(prices, prices)
        varies = np.diag(correlation) > 0
        for i in np.flatnonzero(varies):
            own = known[1:, i] & known[:-1, i]
            lags = varies & (known[:-1][own].mean(axis=0) >= _MOSTLY)
            rows = own & known[:-1, lags].all(axis=1)
            matrix[i, lags] = np.linalg.lstsq(
                prices[:-1][rows][:, lags], prices[1:][rows, i], 1e-8
            )[0]
        return cls(stable(matrix), correlation, correlations(prices, inflow))

    def noise(self, inflow: Outcomes, seasonal: Seasonal, season: int) -> Noise:
        """The noise that keeps the correlations as they are, as far as any can."""
        inflow = inflow.of_series(seasonal.mean.shape[1])
        mean, deviation, chance = seasonal.mean, seasonal.deviation, inflow.probability
        per_unit = 1 / np.where(deviation[season] > 0, deviation[season], np.inf)
        surprise = (inflow.intercept + inflow.slope @ mean[season - 1]) * per_unit
        surprise = surprise - chance @ surprise
        carry = per_unit[:, None] * np.tensordot(chance, inflow.slope, 1) * deviation[season - 1]
        whole = self.correlation - self.matrix @ self.correlation @ self.matrix.T
        shared = self.with_inflow - self.matrix @ self.with_inflow @ carry.T
        linked = surprise @ np.linalg.pinv(surprise.T * chance @ surprise, 1e-4) @ shared.T
        whitened = linked @ _root(whole, -0.5)
        excess = np.linalg.eigvalsh(whitened.T * chance @ whitened).max()
        linked = whitened @ _root(whole) / np.sqrt(max(excess, 1.0))
        return Noise(linked, _root(whole - linked.T * chance @ linked), surprise, chance)

    def axes(self, levels: tuple[int, ...]) -> list[Floats]:
        """Each price's even grid, as wide as Rouwenhorst's. A lattice has all combinations."""
        counts = np.where(np.diag(self.correlation) > 0, levels, 1)
        return [min(np.sqrt(n - 1), _WIDEST) * np.linspace(-1, 1, n) + 0.0 for n in counts]

    def moves(self, axes: list[Floats], origins: Floats, noise: Noise) -> Floats:
        """The chance of each node and inflow outcome together, from each origin.

        A price is split between the two levels around it, which keeps its mean.
        """
        memory = np.diag(self.matrix @ self.correlation)
        own = np.linalg.norm(noise.root, axis=1)
        scales = np.transpose(
            [
                _scales(axis, memory[d], noise.linked[:, d], own[d], noise.probability)
                for d, axis in enumerate(axes)
            ]
        )
        normals, weights = nodes_of([_POINTS] * len(axes)), nodes_of([_WEIGHTS] * len(axes))
        linked, spread = scales[0] * noise.linked, scales[1] * own
        # Splitting adds no covariance between the prices, so their own noise must have it all.
        rest = noise.covariance - linked.T * noise.probability @ linked
        rest = np.clip(rest, -np.outer(spread, spread), np.outer(spread, spread))
        np.fill_diagonal(rest, spread**2)
        steps = linked[:, None] + normals @ _root(rest)
        reached = (origins @ self.matrix.T)[:, None, None] + steps
        shares = reduce(
            lambda a, b: (a[..., None] * b[..., None, :]).reshape(*a.shape[:-1], -1),
            [_split(axis, reached[..., d]) for d, axis in enumerate(axes)],
        )
        return np.einsum("ikqj,k,q->ijk", shares, noise.probability, weights.prod(axis=1))


def nodes_of(axes: list[Floats]) -> Floats:
    """By node and price. The first price changes slowest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _split(axis: Floats, values: Floats) -> Floats:
    """By value and level."""
    place = np.interp(values, axis, np.arange(len(axis)))
    return np.maximum(1 - np.abs(place[..., None] - np.arange(len(axis))), 0.0)


def _scales(
    axis: Floats, memory: float, linked: Floats, own: float, chance: Floats
) -> tuple[float, float]:
    """Factors on the linked and the own noise, that give a chain on the axis the true variance.

    Splitting adds variance, so the own noise shrinks first, and the link only once that is gone.
    """
    wanted = (chance @ linked**2 + own**2) / (1 - min(memory**2, 0.999))

    def factors(strength: float) -> tuple[float, float]:
        return min(strength, 1.0), max(strength - 1, 0.0)

    def excess(strength: float) -> float:
        link, rest = factors(strength)
        reached = memory * axis[:, None, None] + link * linked[:, None] + rest * own * _POINTS
        chain = np.einsum("ikqj,k,q->ij", _split(axis, reached), chance, _WEIGHTS)
        return float(np.linalg.matrix_power(chain, 1024).mean(axis=0) @ axis**2 - wanted)

    if len(axis) < 3 or excess(3.0) <= 0:
        return factors(2.0 if len(axis) == 1 else 1.0 if len(axis) == 2 else 3.0)
    return factors(0.0 if excess(0.0) >= 0 else brentq(excess, 0.0, 3.0, xtol=1e-4))
