"""The bound-flipping Harris ratio test, and the exchange of the two variables that it settles."""

from math import inf

from solvers.jit import kernel
from solvers.simplex.basis import copy_bounds
from solvers.simplex.workspace import HELD, LOWER, UPPER, Simplex

LEAST_PIVOT = 1e-13
LEAST_WEIGHT = 1e-4
_STABLE_SHARE = 0.01


@kernel
def _break_tie(w: Simplex, end: int, excess: float, largest: float) -> int:
    """Of the tied candidates up to `end`, one whose range takes up all of the excess.

    Any other would enter beyond its bound, and cost another pivot. So until there is one, the
    candidate that takes up most is flipped.
    """
    candidate, pivot, lower, upper = w.candidate, w.candidate_pivot, w.lower, w.upper
    while True:
        best, highest, stable = w.flips, -1.0, 0
        for k in range(w.flips, end):
            taken = pivot[k] * (upper[candidate[k]] - lower[candidate[k]])
            score = min(taken / excess, 1.0) + 1e-6 * pivot[k] / largest
            if pivot[k] >= _STABLE_SHARE * largest:
                stable += 1
                if score > highest:
                    best, highest = k, score
        q = candidate[best]
        excess -= pivot[best] * (upper[q] - lower[q])
        if stable < 2 or not excess > 0.0:
            return q
        candidate[best], pivot[best] = candidate[w.flips], pivot[w.flips]
        candidate[w.flips] = q
        w.flips += 1


@kernel
def entering(w: Simplex, count: int, excess: float) -> int:
    """Which of so many candidates enters, or -1. The dual step passes the first `flips` of them,
    which must go to their other bound.

    Breakpoints that are equal within the dual tolerance are passed together, and of the group
    where the infeasibility runs out a large pivot is taken.
    """
    candidate, pivot, cost = w.candidate, w.candidate_pivot, w.candidate_cost
    lower, upper, tolerance = w.lower, w.upper, w.dual_tolerance
    passed, q = 0, -1
    while passed < count:
        reach = inf
        for k in range(passed, count):
            reach = min(reach, (cost[k] + tolerance) / pivot[k])
        end, largest, left = passed, 0.0, excess
        for k in range(passed, count):
            if cost[k] <= reach * pivot[k]:
                j, size, d = candidate[k], pivot[k], cost[k]
                candidate[k], pivot[k], cost[k] = candidate[end], pivot[end], cost[end]
                candidate[end], pivot[end], cost[end] = j, size, d
                end += 1
                left -= size * (upper[j] - lower[j])
                if size > largest:
                    q, largest = j, size
        if end == passed:
            return -1
        if not left > 0.0:
            w.flips = passed
            tied = end > passed + 1 and w.factor.sparse
            return _break_tie(w, end, excess, largest) if tied else q
        passed, excess = end, left
    return -1


@kernel
def dual_step(w: Simplex, q: int, direction: float) -> float:
    """A reduced cost of the wrong sign, within the tolerance, must not step the dual backwards."""
    step = w.reduced[q] / w.alpha[q]
    return step if step * direction < 0.0 else 0.0


@kernel
def swap(w: Simplex, p: int, q: int, direction: float, step: float) -> None:
    """Put q at position p, after this dual step. The variable there goes to the bound it broke."""
    leaving = w.head[p]
    w.reduced[q], w.reduced[leaving] = 0.0, -step
    w.head[p], w.position[q], w.position[leaving] = q, p, -1
    w.side[q], w.x[leaving] = HELD, w.lower[leaving] if direction > 0.0 else w.upper[leaving]
    if w.lower[leaving] < w.upper[leaving]:
        w.side[leaving] = LOWER if direction > 0.0 else UPPER
    copy_bounds(w, p)
