"""The bounded dual simplex for small programs: steepest-edge pricing, in loops without branches."""

from solvers.jit import kernel
from solvers.simd import VECTORS, bits_of, list_above, poll, tail
from solvers.simplex import CUT_OFF, FAILED, INFEASIBLE, OPTIMAL, TINY
from solvers.simplex.basis import add_column, catch_up, move
from solvers.simplex.inverse import btran, close_update, ftran, needs_refactorising
from solvers.simplex.ratio import LEAST_PIVOT, LEAST_WEIGHT, dual_step, entering, swap
from solvers.simplex.workspace import FREE, LOWER, Simplex

_POSITION = 2**20 - 1
# What the vectors hold in a pivot: the entering column, the edge's own row, and the bound flips.
_COLUMN, _EDGE, _FLIPS = range(3)


@kernel
def _leaving(w: Simplex) -> int:
    """The position whose infeasibility is the largest for the length of its edge, or -1."""
    value, floor, ceiling, weight = w.value, w.floor, w.ceiling, w.weight
    best = 0
    for i in range(w.m):
        below, above = floor[i] - value[i], value[i] - ceiling[i]
        excess = below if below > above else above
        score = excess * excess / weight[i] if excess > 0.0 else 0.0
        # The position rides in the last bits of the score.
        best = max(best, bits_of(score) & ~_POSITION | i)
    return best & _POSITION if best > _POSITION else -1


@kernel
def _pivot_row(w: Simplex, p: int) -> None:
    """Row p of the tableau in `alpha`, and row p of the inverse in the edge's vector."""
    a, alpha, rows, size, vectors = w.a, w.alpha, w.row_index, w.size, w.vectors
    row_start, row_column, row_value, rho = a.row_start, a.row_column, a.row_value, tail(alpha, w.n)
    rho[p] = 1.0
    btran(w.factor, rho, w.m)
    for i in range(w.m):
        size[i] = abs(rho[i])
    length = 0.0
    for k in range(list_above(size, w.m, TINY, rows)):
        i = rows[k]
        vectors[VECTORS * i + _EDGE] = r = rho[i]
        length += r * r
        for e in range(row_start[i], row_start[i + 1]):
            alpha[row_column[e]] += r * row_value[e]
    w.weight[p] = length


@kernel
def _finish_pivot(w: Simplex, step: float) -> None:
    """Take the dual step along the pivot row, and clear the scratch."""
    alpha, reduced, position, vectors = w.alpha, w.reduced, w.position, w.vectors
    for j in range(w.n + w.m):
        reduced[j] -= (step if position[j] < 0 else 0.0) * alpha[j]
        alpha[j] = 0.0
    for i in range(VECTORS * w.m):
        vectors[i] = 0.0


@kernel
def _candidates(w: Simplex, direction: float) -> int:
    """The nonbasic variables that can move the leaving one in `direction`."""
    alpha, side, reduced, size = w.alpha, w.side, w.reduced, w.size
    candidate, pivot, cost = w.candidate, w.candidate_pivot, w.candidate_cost
    for j in range(w.n + w.m):
        push = -direction * alpha[j]
        size[j] = abs(push) if side[j] == FREE else push * side[j]
    count = list_above(size, w.n + w.m, max(w.dual_tolerance, LEAST_PIVOT), candidate)
    for k in range(count):
        j = candidate[k]
        pivot[k], cost[k] = size[j], -reduced[j] if direction * alpha[j] > 0.0 else reduced[j]
    return count


@kernel
def _pivot_column(w: Simplex, q: int) -> None:
    """Solve for all the vectors at once, and let the basic values follow the flips."""
    vectors, shift, value, size = w.vectors, w.shift, w.value, w.size
    for k in range(w.flips):
        j = w.candidate[k]
        w.side[j] = -w.side[j]
        move(w, j, w.lower[j] if w.side[j] == LOWER else w.upper[j])
    add_column(w, q, 1.0, vectors, VECTORS)
    for i in range(w.m if w.shifted else 0):
        vectors[VECTORS * i + _FLIPS], shift[i] = shift[i], 0.0
    ftran(w.factor, vectors, w.m)
    for i in range(w.m):
        size[i] = abs(vectors[VECTORS * i + _COLUMN])
        value[i] += vectors[VECTORS * i + _FLIPS]
    w.shifted = 0


@kernel
def _exchange(w: Simplex, p: int, q: int, direction: float) -> None:
    """Swap q into position p. The vectors and `alpha` hold its column and row of the tableau."""
    f, vectors, rows, value, weight = w.factor, w.vectors, w.column_index, w.value, w.weight
    leaving, inverse, length = w.head[p], 1.0 / vectors[VECTORS * p + _COLUMN], weight[p]
    target = w.lower[leaving] if direction > 0.0 else w.upper[leaving]
    excess, eta_row, eta_value, used = value[p] - target, f.target, f.value, f.used
    step = excess * inverse
    for k in range(list_above(w.size, w.m, TINY, rows)):
        i = rows[k]
        ratio = vectors[VECTORS * i + _COLUMN] * inverse
        value[i] -= ratio * excess
        edge = weight[i] + ratio * (ratio * length - 2.0 * vectors[VECTORS * i + _EDGE])
        weight[i] = edge if edge > LEAST_WEIGHT else LEAST_WEIGHT
        eta_row[used], eta_value[used] = i, ratio
        used += i != p
    eta_row[used], eta_value[used], f.used = p, inverse, used + 1
    close_update(f, p, False)
    value[p], weight[p] = w.x[q] + step, max(length * inverse * inverse, LEAST_WEIGHT)
    w.objective += w.reduced[q] * step
    dual = dual_step(w, q, direction)
    _finish_pivot(w, dual)
    swap(w, p, q, direction, dual)


@kernel
def iterate(w: Simplex, cutoff: float) -> int:
    """Pivot until the rows that are loaded hold, or the objective passes `cutoff`.

    No answer of this function is trusted: after INFEASIBLE, `dual` holds the ray to be checked.
    """
    f = w.factor
    while True:
        if needs_refactorising(f, w.m) and f.count > 0:
            w.stale_factor = 1
        if w.stale_factor or w.stale_duals or w.shifted:
            catch_up(w)
        if w.objective > cutoff:
            return CUT_OFF
        p = _leaving(w)
        if p < 0:
            return OPTIMAL
        w.pivots += 1
        if w.pivots > w.pivot_limit or poll(w.stop):
            return FAILED
        direction = 1.0 if w.value[p] < w.floor[p] else -1.0
        _pivot_row(w, p)
        excess = max(w.floor[p] - w.value[p], w.value[p] - w.ceiling[p])
        q = entering(w, _candidates(w, direction), excess)
        if q < 0:
            for i in range(w.m):
                w.dual[i] = -direction * w.vectors[VECTORS * i + _EDGE]
            _finish_pivot(w, 0.0)
            return INFEASIBLE
        _pivot_column(w, q)
        # The pivot is computed twice, by row and by column. If they differ the factor has drifted.
        pivot = w.vectors[VECTORS * p + _COLUMN]
        if abs(pivot - w.alpha[q]) <= 1e-7 * abs(pivot):
            _exchange(w, p, q, direction)
            continue
        _finish_pivot(w, 0.0)
        if f.count == 0:
            return FAILED
        w.stale_factor = 1
