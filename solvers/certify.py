"""Certificates. They use the program's data and the answer, and never the factorisation.

For any multipliers y, the least of (c - A'y) x - y s over the bounds is a lower bound on the
optimum. That number is what a solve reports as its bound, and what cuts are made from, so an
inaccurate answer can make a cut weak but not wrong.
"""

from math import inf

from solvers.basis import current
from solvers.jit import kernel
from solvers.workspace import Simplex

RESIDUAL_TOLERANCE = 1e-8
BARELY_INFEASIBLE = 1e-6
_GAP_TOLERANCE = 1e-8
_ZERO_COST = 2e-9


@kernel
def dual_bound(w: Simplex, cost_weight: float) -> float:
    """The bound that the multipliers in `dual` prove, and their reduced costs in `point`.

    With a cost weight of 0, a positive bound proves infeasibility (Farkas). A reduced cost
    within the dual tolerance counts as zero where its variable has no bound.
    """
    n, y, lower, upper, cost, reduced = w.n, w.dual, w.lower, w.upper, w.cost, w.point
    start, end, row, value = w.a.start, w.a.end, w.a.row, w.a.value
    bound = size = 0.0
    for i in range(w.m):
        at = upper[n + i] if y[i] > 0.0 else lower[n + i]
        if abs(at) == inf:
            y[i] = at = 0.0
        bound -= y[i] * at
        size += abs(y[i] * at)
    for j in range(n):
        d = cost_weight * cost[j]
        terms = abs(d)
        for e in range(start[j], end[j]):
            term = value[e] * y[row[e]]
            d -= term
            terms += abs(term)
        reduced[j] = d
        at = lower[j] if d > 0.0 else upper[j]
        if abs(at) == inf:
            if not abs(d) <= _ZERO_COST * cost_weight + 1e-11 * terms:
                return -inf
            at = min(max(current(w, j), lower[j]), upper[j]) * cost_weight
        bound += d * at
        size += abs(d * at)
    # A ray must clear the rounding of its own sum.
    return bound if cost_weight > 0.0 else bound - 1e-11 * size


@kernel
def take_duals(w: Simplex) -> None:
    y, reduced, n = w.dual, w.reduced, w.n
    for i in range(w.m):
        y[i] = -reduced[n + i]


@kernel
def is_infeasible(w: Simplex) -> bool:
    return dual_bound(w, 0.0) > 0.0


@kernel
def is_optimal(w: Simplex) -> bool:
    """Check the basic solution, and leave it in `primal`, `dual`, `objective` and `bound`."""
    n, m, lower, upper, cost, x = w.n, w.m, w.lower, w.upper, w.cost, w.primal
    start, end, row, value = w.a.start, w.a.end, w.a.row, w.a.value
    activity, magnitude, head, basic, nonbasic = w.activity, w.magnitude, w.head, w.value, w.x
    for j in range(n):
        x[j] = nonbasic[j]
    for i in range(m):
        x[head[i]] = basic[i]
        activity[i], magnitude[i] = 0.0, 1.0
    objective, size = 0.0, 0.01
    for j in range(n):
        x[j] = at = min(max(x[j], lower[j]), upper[j])
        if at != 0.0:
            objective += cost[j] * at
            size += abs(cost[j] * at)
            for e in range(start[j], end[j]):
                term = value[e] * at
                activity[row[e]] -= term
                magnitude[row[e]] += abs(term)
    broken = 0
    for i in range(m):
        excess = max(lower[n + i] - activity[i], activity[i] - upper[n + i])
        broken += not excess <= RESIDUAL_TOLERANCE * magnitude[i]
    if broken:
        return False
    take_duals(w)
    w.objective, w.bound = objective, dual_bound(w, 1.0)
    return abs(objective - w.bound) <= _GAP_TOLERANCE * size
