"""A periodic autoregression of any order, for many series at once.

Each series is regressed, season by season, on the last values of its group's index, which is a
weighted mean of the group's series. So the memory is groups times order numbers, however many
series there are. With a group for each series it is the usual PAR(p). An outcome is the residuals
of one year of the history, which keeps the correlation between the series.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.optimize import nnls

from stochastic.inflow import Outcomes
from stochastic.sampling import Floats, Ints

_MOST_MEMORY = 0.95
"""Of a multiplicative prediction's mean. The rest is constant, so that no drought lasts."""


@dataclass(frozen=True)
class Lags:
    """The memory of the process. A state is by group and lag, the latest first, in one vector.

    The slopes of the `Outcomes` that go with it are by outcome, series and lag of its own group.
    """

    group: Ints
    """By series, like `weight`."""
    weight: Floats
    order: int

    @property
    def groups(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    @property
    def size(self) -> int:
        return self.groups * self.order

    @property
    def places(self) -> Ints:
        """By series and lag: where the state has what the series is regressed on."""
        return (self.group[:, None] * self.order + np.arange(self.order)).astype(np.int32)

    def indices(self, inflow: Floats) -> Floats:
        """From a last axis of series to one of groups."""
        members = self.group[:, None] == np.arange(self.groups)
        return np.einsum("...s,sg->...g", inflow, members * self.weight[:, None])

    def state(self, past: Floats) -> Floats:
        """After these inflows, which are by step and series, the oldest first."""
        return self.indices(past[::-1][: self.order]).T.ravel()

    def inflow(self, outcomes: Outcomes, drawn: np.ndarray, states: Floats) -> Floats:
        """By path and series, from each path's outcome and state."""
        remembered = np.einsum("psl,psl->ps", outcomes.slope[drawn], states[:, self.places])
        return outcomes.intercept[drawn] + remembered

    def shifted(self, states: Floats, inflow: Floats) -> Floats:
        """By path: the state after one more inflow."""
        older = states.reshape(len(states), self.groups, self.order)
        joined = np.concatenate([self.indices(inflow)[:, :, None], older], axis=2)
        return joined[:, :, : self.order].reshape(len(states), self.size)

    def after(self, outcomes: Outcomes, drawn: np.ndarray, states: Floats) -> Floats:
        return self.shifted(states, self.inflow(outcomes, drawn, states))

    def expected(self, outcomes: Outcomes, state: Floats) -> Floats:
        every = np.arange(len(outcomes.probability))
        return outcomes.probability @ self.after(outcomes, every, np.tile(state, (len(every), 1)))

    def reach(self, outcomes: Outcomes, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The range of each series when the state lies between `lower` and `upper`."""
        ends = [outcomes.slope * end[self.places] for end in (lower, upper)]
        least, most = (
            outcomes.intercept + pick(*ends).sum(axis=2) for pick in (np.minimum, np.maximum)
        )
        return least.min(axis=0), most.max(axis=0)


def _anomalies(values: Floats, season: Ints) -> Floats:
    anomalies = np.zeros(values.shape)
    for own in (season == each for each in np.unique(season)):
        spread = values[own].std(axis=0)
        anomalies[own] = (values[own] - values[own].mean(axis=0)) / np.where(spread, spread, 1.0)
    return anomalies


def group_series(values: Floats, season: Ints, sizes: Floats, groups: int, order: int) -> Lags:
    """Series that are wet and dry together share a group, by Ward's clustering. `values` is by
    step and series, and `sizes` says how much each series counts in its group's index."""
    group = np.arange(values.shape[1])
    if groups < len(group):
        group = cut_tree(linkage(_anomalies(values, season).T, "ward"), groups)[:, 0]
    return Lags(group.astype(np.int32), sizes / np.bincount(group, sizes)[group], order)


def _slopes(lagged: Floats, values: Floats, multiplicative: bool) -> Floats:
    """Of one series in one season, by least squares. `lagged` is by year and lag."""
    centred, target = lagged - lagged.mean(axis=0), values - values.mean()
    if not (lagged.size and centred.any()):
        return np.zeros(lagged.shape[1])
    if not multiplicative:
        return np.linalg.lstsq(centred, target, rcond=1e-10)[0]
    slopes = nnls(centred, target)[0]
    remembered, most = slopes @ lagged.mean(axis=0), _MOST_MEMORY * values.mean()
    return slopes * most / remembered if remembered > most else slopes


def _representatives(noise: Floats, count: int, weights: Floats) -> Floats:
    """So many years, spread evenly from dry to wet, with each series' mean and deviation."""
    if count >= len(noise):
        return noise
    by_wetness = np.argsort(noise @ weights, kind="stable")
    chosen = noise[by_wetness[(2 * np.arange(count) + 1) * len(noise) // (2 * count)]]
    spread = chosen.std(axis=0)
    # What the chosen years do not tell apart must not be blown up from rounding.
    stretch = noise.std(axis=0) / np.where(spread > 1e-9, spread, np.inf)
    return noise.mean(axis=0) + (chosen - chosen.mean(axis=0)) * stretch


def _season(
    lagged: Floats, values: Floats, count: int, multiplicative: bool, sizes: Floats
) -> Outcomes:
    """`values` is by year and series, and `lagged` by year, series and lag."""
    series = range(values.shape[1])
    slopes = np.array([_slopes(lagged[:, s], values[:, s], multiplicative) for s in series])
    base = values.mean(axis=0) - (slopes * lagged.mean(axis=0)).sum(axis=1)
    predicted = base + (slopes * lagged).sum(axis=2)
    if multiplicative:
        ratio = np.divide(values, predicted, out=np.ones(values.shape), where=predicted > 0)
        noise = _representatives(ratio, count, sizes * values.mean(axis=0)).clip(0)
        noise = noise / noise.mean(axis=0)
        intercept, slope = noise * base, noise[:, :, None] * slopes
    else:
        noise = _representatives(values - predicted, count, sizes)
        intercept, slope = base + noise, np.tile(slopes, (len(noise), 1, 1))
    return Outcomes(intercept, slope, np.full(len(noise), 1 / len(noise)))


def fit_periodic(
    values: Floats, season: Ints, lags: Lags, outcomes: int, multiplicative: bool, sizes: Floats
) -> list[Outcomes]:
    """By season, from consecutive `values` by step and series.

    The additive model adds the residuals to the prediction, and can go below zero. The
    multiplicative one has no negative slope, and multiplies the prediction by the ratios.
    """
    indices, steps = lags.indices(values), np.arange(lags.order, len(values))
    fitted = []
    for each in range(season.max() + 1):
        own = steps[season[steps] == each]
        lagged = indices[own[:, None] - 1 - np.arange(lags.order)][:, :, lags.group]
        fitted.append(_season(lagged.swapaxes(1, 2), values[own], outcomes, multiplicative, sizes))
    return fitted
