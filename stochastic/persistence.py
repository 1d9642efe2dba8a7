"""Price lattices that keep the memory of their data, and their link with the inflow.

Counting moves between a few levels forgets too fast: a price near the edge of its level crosses
it back and forth, and the chain takes each crossing for a new start. So a share of each move is
replaced by the move that keeps the price's rank. That changes no level, and no level's chance.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from stochastic.sampling import Floats

MOST_SHARE = 0.97
"""What was seen stays possible."""


def in_order(first: Floats, second: Floats) -> Floats:
    """The joint chances of two ordered distributions when the lowest go together, and so on."""
    rows, columns = (np.append(0.0, np.cumsum(each)) for each in (first, second))
    shared = np.minimum(rows[1:, None], columns[1:]) - np.maximum(rows[:-1, None], columns[:-1])
    return np.where(shared > 1e-12, shared, 0.0)


def keeping_ranks(before: Floats, after: Floats, moves: Floats, share: float) -> Floats:
    """The moves between nodes with these chances, of which this share keeps the rank."""
    mixed = (1 - share) * before[:, None] * moves + share * in_order(before, after)
    return mixed / mixed.sum(axis=1, keepdims=True)


def fitted_share(variance: Callable[[float], float], wanted: float) -> float:
    """The share at which a variance that rises with it comes nearest to the wanted one."""
    if variance(0.0) >= (1 - 1e-9) * wanted:
        return 0.0
    if variance(MOST_SHARE) <= wanted:
        return MOST_SHARE
    return brentq(lambda share: variance(share) - wanted, 0.0, MOST_SHARE, xtol=1e-4)


def with_autocorrelations(moves: Floats, shares: Floats, z: Floats, wanted: Floats) -> Floats:
    """The moves of a chain in its steady state, whose levels z have mean zero, with the `wanted`
    autocorrelations at the lags 1, 2, ... as nearly as it can. NaN is a lag without one."""

    def mixed(share: float) -> Floats:
        return (1 - share) * moves + share * np.eye(len(z))

    def error(share: float) -> float:
        chain, later, found = mixed(share), z, []
        for _ in wanted:
            later = chain @ later
            found.append(shares @ (z * later) / (shares @ z**2))
        return float(np.nansum((found - wanted) ** 2))

    if not shares @ z**2 > 0:
        return moves
    share = minimize_scalar(error, bounds=(0.0, MOST_SHARE), method="bounded").x
    return mixed(share) if error(share) < error(0.0) else moves


def linked_chances(transition: Floats, chance: Floats, wetness: Floats, strength: float) -> Floats:
    """Of each inflow outcome, by parent, node and outcome. With a `strength` of 1 the wettest
    outcomes go with the lowest prices, and with -1 with the highest.

    From each parent, the nodes and the outcomes keep their own chances. So neither the prices nor
    the inflow change when they are looked at alone.
    """
    order = np.argsort(-np.sign(strength) * wetness, kind="stable")
    both = np.zeros((*transition.shape, len(chance)))
    both[..., order] = [in_order(row, chance[order]) for row in transition]
    reached = both.sum(axis=2, keepdims=True)
    linked = np.where(reached > 0, both / np.maximum(reached, 1e-300), chance)
    return (1 - abs(strength)) * chance + abs(strength) * linked
