"""Scenario reduction, and an order of scenarios in which neighbours are alike."""

import numpy as np
from scipy.spatial.distance import cdist

from stochastic.sampling import Floats, Ints

_MAX_TOUR = 400


def fast_forward_selection(
    points: Floats, count: int, probabilities: Floats | None = None
) -> tuple[Ints, Floats]:
    """Which points to keep, and their probabilities (Heitsch and Roemisch, 2003).

    Each step keeps the point that most lowers the Kantorovich distance to all the points. Every
    point then gives its probability to the nearest kept one. It stops early if none is left over.
    """
    weights = np.full(len(points), 1 / len(points)) if probabilities is None else probabilities
    distance = cdist(points, points)
    nearest, kept = np.full(len(points), np.inf), list[int]()
    while len(kept) < count and (nearest * (weights > 0) > 0).any() if kept else True:
        remaining = (weights[:, None] * np.minimum(distance, nearest[:, None])).sum(axis=0)
        remaining[nearest == 0] = np.inf
        kept.append(int(remaining.argmin()))
        nearest = np.minimum(nearest, distance[:, kept[-1]])
    shares = np.bincount(distance[:, kept].argmin(axis=1), weights, minlength=len(kept))
    return np.array(kept, np.int32), shares / shares.sum()


def tour(points: Floats) -> Ints:
    """An order of the points with short steps: from the lowest sum, always to the nearest."""
    order = np.argsort(points.sum(axis=1), kind="stable").astype(np.int32)
    if points.shape[1] < 2 or len(points) > _MAX_TOUR:
        return order
    distance = cdist(points, points, "cityblock")
    for k in range(1, len(points)):
        distance[:, order[k - 1]] = np.inf
        order[k] = distance[order[k - 1]].argmin()
    return order
