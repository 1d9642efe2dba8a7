"""Markov lattices for a price: a few levels at each stage, and the chances of moving between."""

from dataclasses import dataclass

import numpy as np

from stochastic.persistence import fitted_share, in_order, keeping_ranks, with_autocorrelations
from stochastic.sampling import Floats, Ints
from stochastic.seasonal import Seasonal
from stochastic.sums import autocorrelation, path_sum_variance

_POOLED_SEASONS = 2
_NEARLY = 0.95


@dataclass(frozen=True)
class Lattice:
    levels: list[Floats]
    """By stage and node, rising with the node."""
    transitions: list[Floats]
    """Into each stage. The first has one row."""

    def chances(self) -> list[Floats]:
        """The probability of each node."""
        chances = [np.ones(1)]
        for transition in self.transitions:
            chances.append(chances[-1] @ transition)
        return chances[1:]

    def sum_variances(self, length: int) -> Floats:
        """Of the sum of the levels of so many stages in a row, by the first."""
        variances, so_far = np.zeros(len(self.levels)), np.zeros((0, 1))
        for t, (level, chance) in enumerate(zip(self.levels, self.chances(), strict=True)):
            # By first stage and node: the sum so far less its mean, times the node's chance.
            so_far = np.vstack([so_far @ self.transitions[t], 0 * chance])[-length:]
            apart = level - chance @ level
            variances[t + 1 - len(so_far) : t + 1] += (2 * so_far + chance * apart) @ apart
            so_far = so_far + chance * apart
        return variances[: len(variances) - length + 1]

    def starting_near(self, level: float) -> "Lattice":
        first = np.zeros((1, len(self.levels[0])))
        first[0, np.abs(self.levels[0] - level).argmin()] = 1.0
        return Lattice(self.levels, [first, *self.transitions[1:]])


def _cluster(values: Floats, nodes: int, weights: Floats | None = None) -> tuple[Ints, Floats]:
    """Each value's node, and each node's mean: Lloyd's algorithm from equal shares.

    Equal shares alone would average the rare high prices away.
    """
    ordered = np.sort(values)
    means = np.array([part.mean() for part in np.array_split(ordered, min(nodes, len(values)))])
    node = np.full(len(values), -1)
    for _ in range(200):
        nearest = np.searchsorted((means[1:] + means[:-1]) / 2, values)
        nearest = np.unique(nearest, return_inverse=True)[1]
        if (nearest == node).all():
            break
        sums = np.bincount(nearest, values if weights is None else values * weights)
        node, means = nearest, sums / np.bincount(nearest, weights)
    return node.astype(np.int32), means


def _moves(before: Ints, after: Ints, weights: Floats | None = None) -> Floats:
    counts = np.zeros((before.max() + 1, after.max() + 1))
    np.add.at(counts, (before, after), 1.0 if weights is None else weights)
    return counts / counts.sum(axis=1, keepdims=True)


def fit_scenarios(scenarios: Floats, nodes: int, weights: Floats | None = None) -> Lattice:
    """From paths by scenario and stage, equally likely or weighted. It keeps each stage's mean."""
    if weights is not None:
        scenarios, weights = scenarios[weights > 0], weights[weights > 0]
    clusters = [_cluster(prices, nodes, weights) for prices in scenarios.T]
    visited = [np.zeros(len(scenarios), np.int32), *(node for node, _ in clusters)]
    transitions = [_moves(*pair, weights) for pair in zip(visited, visited[1:], strict=False)]
    return Lattice([means for _, means in clusters], transitions)


def _by_rank(scenarios: Floats, nodes: int, chance: Floats) -> Lattice:
    """Each node holds the same share of the scenarios at every stage. Shares that changed from
    stage to stage would force moves on the chain. Nodes with the same price are one."""
    apart = scenarios - chance @ scenarios
    spread, everywhere = np.sqrt(chance @ apart**2), np.repeat(chance, scenarios.shape[1])
    z = apart / np.where(spread > 0, spread, np.inf)
    shares = np.bincount(_cluster(z.ravel(), nodes, everywhere)[0], everywhere)
    last, levels, transitions = chance[:, None], [], []
    for prices in scenarios.T:
        order = np.argsort(prices, kind="stable")
        held = in_order(chance[order], shares / shares.sum())[np.argsort(order)]
        means = prices @ held / held.sum(axis=0)
        rises = np.diff(means, prepend=-np.inf) > 1e-9 * np.abs(means).max()
        held = np.add.reduceat(held, np.flatnonzero(rises), axis=1)
        both = last.T / chance @ held
        levels.append(prices @ held / held.sum(axis=0))
        transitions.append(both / both.sum(axis=1, keepdims=True))
        last = held
    return Lattice(levels, transitions)


def fit_lasting_scenarios(
    scenarios: Floats, nodes: int, length: int, weights: Floats | None = None
) -> Lattice:
    """As `fit_scenarios`, and it also keeps the spread of their sums of so many stages."""
    plain, length = fit_scenarios(scenarios, nodes, weights), min(length, scenarios.shape[1])
    chance = np.ones(len(scenarios)) if weights is None else weights
    scenarios, chance = scenarios[chance > 0], chance[chance > 0] / chance.sum()
    wanted = path_sum_variance(scenarios.T, length, chance)
    if nodes == 1 or plain.sum_variances(length).mean() >= _NEARLY * wanted - 1e-12:
        return plain
    ranked = _by_rank(scenarios, nodes, chance)
    chances = ranked.chances()

    def mixed(share: float) -> Lattice:
        steps = zip(chances, chances[1:], ranked.transitions[1:], strict=False)
        moves = [keeping_ranks(*step, share) for step in steps]
        return Lattice(ranked.levels, [ranked.transitions[0], *moves])

    # What so few levels lose of a stage's own variance is not made up by lasting longer.
    wanted *= ranked.sum_variances(1).mean() / path_sum_variance(scenarios.T, 1, chance)
    return mixed(fitted_share(lambda share: mixed(share).sum_variances(length).mean(), wanted))


def fit_history(
    values: Floats, season: Ints, seasons: int, horizon: Ints, nodes: int, time: Ints | None = None
) -> Lattice:
    """From one series of consecutive prices, for stages in the seasons `horizon`.

    A few years give too few prices for any one season, so all are normalised and pooled into one
    chain. No level lies outside the prices that were seen. Given the `time` of each price, the
    chain also keeps their autocorrelation for half a year.
    """
    seasonal = Seasonal.fit(values[:, None], season, seasons, _POOLED_SEASONS)
    normalised = seasonal.normalise(values[:, None], season)[:, 0]
    node, z = _cluster(normalised, nodes)
    # Closing the series into a ring makes the observed shares the chain's steady state.
    moves, shares = _moves(node, np.roll(node, -1)), np.bincount(node) / len(node)
    if time is not None:
        wanted = [autocorrelation(normalised, time, lag) for lag in range(1, seasons // 2 + 1)]
        moves = with_autocorrelations(moves, shares, z - shares @ z, np.array(wanted))
    levels = seasonal.mean[horizon] + seasonal.deviation[horizon] * (z - shares @ z)
    levels = np.clip(levels, values.min(), values.max())
    return Lattice(list(levels), [shares[None], *[moves] * (len(horizon) - 1)])
