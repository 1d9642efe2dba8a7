"""The basic solution: recomputing it, and keeping it current while the program's data change.

Invariant: every nonbasic variable stands on the side that its reduced cost asks for. Where that
side has no bound, or a far one, it stands on an artificial one, `box` away. So every basis is dual
feasible.
"""

from math import inf

from solvers.jit import Floats, kernel
from solvers.simd import VECTORS
from solvers.simplex.factor import factorise
from solvers.simplex.inverse import btran, ftran
from solvers.simplex.workspace import FREE, HELD, LOWER, UPPER, Simplex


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
    w.floor[p] = lower - w.primal_tolerance * (1.0 + abs(lower))
    w.ceiling[p] = upper + w.primal_tolerance * (1.0 + abs(upper))


@kernel
def _choose_side(w: Simplex, j: int) -> float:
    """Set the side of nonbasic j, and return its value there."""
    lower, upper, d = w.lower[j], w.upper[j], w.reduced[j]
    if lower >= upper:
        w.side[j] = HELD
        return lower
    # The future and the cuts have no bounds that only stand in for infinity.
    far = w.certificate.far if j != w.n - 1 and j < w.n + w.own_rows else inf
    has_lower, has_upper, tolerance = lower > -far, upper < far, w.dual_tolerance
    if d > tolerance or (d >= -tolerance and has_lower and (w.side[j] != UPPER or not has_upper)):
        w.side[j] = LOWER
        return lower if has_lower else max(lower, min(upper, 0.0) - w.box)
    if d < -tolerance or has_upper:
        w.side[j] = UPPER
        return upper if has_upper else min(upper, max(lower, 0.0) + w.box)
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
    shift, value, vectors = w.shift, w.value, w.vectors
    for i in range(w.m):
        vectors[VECTORS * i], shift[i] = shift[i], 0.0
    ftran(w.factor, vectors, w.m)
    for i in range(w.m):
        value[i] += vectors[VECTORS * i]
        vectors[VECTORS * i] = 0.0
    w.shifted = 0


@kernel
def _reduced_cost(w: Simplex, j: int, noise: float) -> float:
    """From the duals in `dual`. It is zero if it is within this share of its terms."""
    if j >= w.n:
        return w.cost[j] - w.dual[j - w.n]
    d, terms = w.cost[j], abs(w.cost[j])
    for e in range(w.a.start[j], w.a.end[j]):
        term = w.a.value[e] * w.dual[w.a.row[e]]
        d -= term
        terms += abs(term)
    return d if abs(d) > noise * terms else 0.0


@kernel
def _refine_duals(w: Simplex) -> None:
    """One step of iterative refinement. It makes each residual small beside its own terms."""
    residual = w.column
    for i in range(w.m):
        residual[i] = _reduced_cost(w, w.head[i], 0.0)
    btran(w.factor, residual, w.m)
    for i in range(w.m):
        w.dual[i] += residual[i]
        residual[i] = 0.0


@kernel
def _refine_values(w: Simplex) -> None:
    for j in range(w.n + w.m):
        add_column(w, j, -current(w, j), w.shift, 1)
    absorb_shift(w)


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
    objective, refining = 0.0, w.refining
    if refining:
        _refine_duals(w)
    for j in range(n + m):
        if position[j] >= 0:
            reduced[j] = 0.0
            continue
        d = cost[j] if j < n else cost[j] - y[j - n]
        if j < n:
            for e in range(start[j], end[j]):
                d -= value[e] * y[row[e]]
        if refining:
            d = _reduced_cost(w, j, 2e-15)
        reduced[j] = d
        x[j] = at = _choose_side(w, j)
        if at != 0.0:
            objective += d * at
            add_column(w, j, -at, shift, 1)
    w.objective, w.stale_duals = objective, 0
    absorb_shift(w)
    if refining:
        _refine_values(w)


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
