"""The risk measures that the tree approaches by tangents. Each gives its value and its slopes."""

import numpy as np
from scipy.optimize import linprog


def _entropic(risk, costs, chances):
    weights = chances * np.exp(risk.aversion * (costs - costs.max()))
    return costs.max() + np.log(weights.sum()) / risk.aversion, weights / weights.sum()


def _onto_simplex(point):
    falling = np.sort(point)[::-1]
    return np.maximum(point - ((falling.cumsum() - 1) / np.arange(1, len(point) + 1)).max(), 0)


def _chi_squared(radius, costs, chances):
    """The worst probabilities are the projection of a step along the costs."""
    direction, low, high = (costs - costs.max()) / (np.ptp(costs) or 1), -30.0, 30.0
    for _ in range(60):
        middle = (low + high) / 2
        inside = np.linalg.norm(_onto_simplex(chances + 2**middle * direction) - chances) <= radius
        low, high = (middle, high) if inside else (low, middle)
    return _onto_simplex(chances + 2**low * direction)


def _wasserstein(radius, costs, chances, data):
    count, distance = len(costs), np.linalg.norm(data[:, None] - data, axis=2).reshape(1, -1)
    leaving = np.kron(np.eye(count), np.ones(count))
    plan = linprog(-np.tile(costs, count), distance, [radius], leaving, chances).x
    return plan.reshape(count, count).sum(axis=0)


def curved(risk, costs, chances, data=None):
    if not risk.robust:
        return _entropic(risk, costs, chances)
    if risk.robust == "chi-squared":
        worst = _chi_squared(risk.radius, costs, chances)
    else:
        worst = _wasserstein(risk.radius, costs, chances, np.array(data))
    return worst @ costs, worst


def measure(risk, costs, chances, data=None):
    """`data` are the random numbers of each outcome, as the user wrote them."""
    if risk is None:
        return chances @ costs
    order = np.argsort(-costs)
    tail = costs[order[0]]
    if risk.share:
        taken = np.diff(np.minimum(np.cumsum(chances[order]), risk.share), prepend=0.0)
        tail = taken @ costs[order] / risk.share
    rest = curved(risk, costs, chances, data)[0] if risk.curved_weight else 0.0
    return (
        risk.mean_weight * (chances @ costs) + risk.cvar_weight * tail + risk.curved_weight * rest
    )
