"""A curve of straight segments, reduced to fewer points. Both ends keep their x."""

import numpy as np
from scipy.optimize import least_squares, nnls

from solvers.jit import Floats


def area_removal(x: Floats, y: Floats, count: int) -> list[int]:
    """The points that stay, if the one in the least triangle with its neighbours goes first."""
    kept = list(range(len(x)))
    while len(kept) > max(count, 2):
        dx, dy = np.diff(x[kept]), np.diff(y[kept])
        del kept[1 + int(np.abs(dx[:-1] * dy[1:] - dx[1:] * dy[:-1]).argmin())]
    return kept


def fewest_points(x: Floats, y: Floats, tolerance: float) -> list[int]:
    """The fewest that area removal can leave with the curve nowhere off by over `tolerance`."""
    kept = list(range(len(x)))
    while len(kept) > 2:
        fewer = [kept[k] for k in area_removal(x[kept], y[kept], len(kept) - 1)]
        if np.abs(np.interp(x, x[fewer], y[fewer]) - y).max() > tolerance:
            break
        kept = fewer
    return kept


def _heights(x: Floats, y: Floats, knots: Floats) -> Floats:
    """The least-squares heights at the knots that never fall, and are zero where x is."""
    ramps = np.clip((x[:, None] - knots[:-1]) / np.diff(knots), 0, 1)
    return np.cumsum(nnls(np.column_stack([np.full(len(x), float(x[0] > 0)), ramps]), y)[0])


def segmented_regression(x: Floats, y: Floats, count: int) -> tuple[Floats, Floats]:
    """The curve of `count` points with the least squared error, with its breakpoints free.

    The search is local. It starts from area removal's points, so it never fits worse than they do.
    """
    start = x[area_removal(x, y, count)]
    if len(start) == len(x):
        return x, y

    def knots(log_widths: Floats) -> Floats:
        edges = np.append(0.0, np.cumsum(np.exp(log_widths)))
        return np.interp(edges, edges[[0, -1]], x[[0, -1]])

    def errors(log_widths: Floats) -> Floats:
        at = knots(log_widths)
        return (np.interp(x, at, _heights(x, y, at)) - y) / y[-1]

    first = np.log(np.diff(start))
    best = knots(least_squares(errors, first, bounds=(first - 3, first + 3), gtol=1e-14).x)
    return best, _heights(x, y, best)
