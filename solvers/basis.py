"""The basic solution: recomputing it, and keeping it current while the program's data change.

Invariant: every nonbasic variable stands on the side that its reduced cost asks for. Where that
side has no bound it stands on an artificial one, `box` away, so every basis is dual feasible.
"""

from math import inf

from solvers.factor import factorise
from solvers.inverse import btran, ftran
from solvers.jit import Floats, kernel
from solvers.simd import LANES
from solvers.workspace import FREE, HELD, LOWER, UPPER, Simplex

PRIMAL_TOLERANCE = 1e-9
DUAL_TOLERANCE = 1e-9


@kernel
def add_column(w: Simplex, j: int, multiple: float, x: Floats, stride: int) -> None:
    if j >= w.n:
        x[(j - w.n) * stride] += multiple
    else:
        row, value = w.a.row, w.a.value
        for e in range(w.a.start[j], w.a.end[j]):
            x[row[e] * stride] += multiple * value[e]


@kernel
def current(w: Simplex, j: int) -> float:
    return w.value[w.position[j]] if w.position[j] >= 0 else w.x[j]


@kernel
def copy_bounds(w: Simplex, p: int) -> None:
    lower, upper = w.lower[w.head[p]], w.upper[w.head[p]]
    w.floor[p] = lower - PRIMAL_TOLERANCE * (1.0 + abs(lower))
    w.ceiling[p] = upper + PRIMAL_TOLERANCE * (1.0 + abs(upper))


@kernel
def _choose_side(w: Simplex, j: int) -> float:
    """Set the side of nonbasic j, and return its value there."""
    lower, upper, d = w.lower[j], w.upper[j], w.reduced[j]
    if lower >= upper:
        w.side[j] = HELD
        return lower
    if d > DUAL_TOLERANCE or (
        d >= -DUAL_TOLERANCE and lower > -inf and (w.side[j] != UPPER or upper == inf)
    ):
        w.side[j] = LOWER
        return lower if lower > -inf else min(upper, 0.0) - w.box
    if d < -DUAL_TOLERANCE or upper < inf:
        w.side[j] = UPPER
        return upper if upper < inf else max(lower, 0.0) + w.box
    w.side[j] = FREE
    return 0.0


@kernel
def move(w: Simplex, j: int, value: float) -> None:
    """Move nonbasic j. The basic values follow at the next `absorb_shift`."""
    step = value - w.x[j]
    if step != 0.0:
        w.x[j] = value
        w.objective += w.reduced[j] * step
        add_column(w, j, -step, w.shift, 1)
        w.shifted = 1


@kernel
def absorb_shift(w: Simplex) -> None:
    shift, value, lanes = w.shift, w.value, w.lanes
    for i in range(w.m):
        lanes[LANES * i], shift[i] = shift[i], 0.0
    ftran(w.factor, lanes, w.m)
    for i in range(w.m):
        value[i] += lanes[LANES * i]
        lanes[LANES * i] = 0.0
    w.shifted = 0


@kernel
def recompute(w: Simplex) -> None:
    """Duals, sides and basic values from the data alone, with the factorisation as it is."""
    n, m, cost, head, reduced, x = w.n, w.m, w.cost, w.head, w.reduced, w.x
    y, shift, position = w.dual, w.shift, w.position
    start, end, row, value = w.a.start, w.a.end, w.a.row, w.a.value
    for i in range(m):
        y[i] = cost[head[i]]
        shift[i] = w.value[i] = 0.0
        copy_bounds(w, i)
    btran(w.factor, y, m)
    objective = 0.0
    for j in range(n + m):
        if position[j] >= 0:
            reduced[j] = 0.0
            continue
        d = cost[j] if j < n else -y[j - n]
        if j < n:
            for e in range(start[j], end[j]):
                d -= value[e] * y[row[e]]
        reduced[j] = d
        x[j] = at = _choose_side(w, j)
        if at != 0.0:
            objective += d * at
            add_column(w, j, -at, shift, 1)
    w.objective, w.stale_duals = objective, 0
    absorb_shift(w)


@kernel
def catch_up(w: Simplex) -> None:
    """Bring the basic solution up to date with the changes made since it was last used."""
    if w.stale_factor:
        factorise(w)
        w.stale_duals = 1
    if w.stale_duals:
        recompute(w)
    elif w.shifted:
        absorb_shift(w)


@kernel
def set_bounds(w: Simplex, j: int, lower: float, upper: float) -> None:
    w.lower[j], w.upper[j] = lower, upper
    if w.stale_duals:
        return
    if w.position[j] >= 0:
        copy_bounds(w, w.position[j])
    else:
        move(w, j, _choose_side(w, j))


@kernel
def set_cost(w: Simplex, j: int, cost: float) -> None:
    if cost != w.cost[j]:
        w.cost[j], w.stale_duals = cost, 1


@kernel
def set_entry(w: Simplex, e: int, value: float) -> None:
    """Change the program's own entry e. In a nonbasic column that is only a shift."""
    a = w.a
    change, i, j = value - a.value[e], a.row[e], a.column[e]
    a.value[e] = a.row_value[a.twin[e]] = value
    if change == 0.0:
        return
    if w.position[j] >= 0:
        w.stale_factor = w.stale_duals = 1
    elif not w.stale_duals:
        w.shift[i] -= change * w.x[j]
        w.shifted = 1
        w.reduced[j] += change * w.reduced[w.n + i]
        w.objective += change * w.reduced[w.n + i] * w.x[j]
        move(w, j, _choose_side(w, j))
