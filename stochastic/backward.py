"""Scenario reduction by deleting one scenario at a time."""

import numpy as np
from scipy.spatial.distance import cdist

from stochastic.sampling import Floats, Ints


def backward_reduction(points: Floats, count: int) -> tuple[Ints, Floats]:
    """Which of equally likely points to keep, and their probabilities.

    Each step deletes the point whose loss adds least to the Kantorovich distance from all the
    points, those deleted before included. Every point then gives its probability to the nearest
    kept one. Of equal points only one is kept, so there may be fewer than `count`.
    """
    distance, everyone = cdist(points, points), np.arange(len(points))
    kept = np.flatnonzero((distance == 0).argmax(axis=1) == everyone)
    while len(kept) > count:
        pair = np.argpartition(distance[:, kept], 1, axis=1)[:, :2]
        nearest, second = distance[everyone[:, None], kept[pair]].T
        kept = np.delete(kept, np.bincount(pair[:, 0], second - nearest, len(kept)).argmin())
    shares = np.bincount(distance[:, kept].argmin(axis=1), minlength=len(kept))
    return kept.astype(np.int32), shares / len(points)
