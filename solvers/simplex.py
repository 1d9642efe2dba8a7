"""The bounded dual simplex: steepest-edge pricing and a bound-flipping Harris ratio test."""

from math import inf

from solvers.basis import DUAL_TOLERANCE, add_column, catch_up, copy_bounds, move
from solvers.factor import TINY, btran, ftran, update, worn
from solvers.jit import Floats, Ints, kernel
from solvers.workspace import FREE, HELD, LOWER, UPPER, Simplex

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED, CUT_OFF = 0, 1, 2, 3, 4
_PIVOT_TOLERANCE = 1e-9


@kernel
def _leaving(w: Simplex) -> int:
    """The position whose infeasibility is the largest for the length of its edge, or -1."""
    value, floor, ceiling, weight = w.value, w.floor, w.ceiling, w.weight
    best, p = 0.0, -1
    for i in range(w.m):
        excess = max(floor[i] - value[i], value[i] - ceiling[i])
        if excess > 0.0 and excess * excess > best * weight[i]:
            best, p = excess * excess / weight[i], i
    return p


@kernel
def _nonzeros(x: Floats, size: int, index: Ints) -> int:
    """List the entries of x that matter, and clear the rest."""
    count = 0
    for i in range(size):
        x[i] = x[i] if abs(x[i]) > TINY else 0.0
    for i in range(size):
        index[count] = i
        count += x[i] != 0.0
    return count


@kernel
def _pivot_row(w: Simplex, p: int) -> None:
    """Row p of the inverse in `rho`, and row p of the tableau in `alpha`."""
    a, rho, alpha, index, listed = w.a, w.rho, w.alpha, w.alpha_index, w.listed
    row_start, row_column, row_value, rows, n = (
        a.row_start,
        a.row_column,
        a.row_value,
        w.rho_index,
        w.n,
    )
    rho[p] = 1.0
    btran(w.factor, rho)
    count, length = 0, 0.0
    for k in range(_nonzeros(rho, w.m, rows)):
        i = rows[k]
        r = rho[i]
        length += r * r
        alpha[n + i], index[count] = r, n + i
        count += 1
        for e in range(row_start[i], row_start[i + 1]):
            j = row_column[e]
            alpha[j] += r * row_value[e]
            index[count] = j
            count += 1 - listed[j]
            listed[j] = 1
    w.alpha_count, w.weight[p] = count, length


@kernel
def _clear_row(w: Simplex, step: float) -> None:
    """Take the dual step along the pivot row, and clear the row."""
    alpha, index, listed, reduced, rho = w.alpha, w.alpha_index, w.listed, w.reduced, w.rho
    position = w.position
    for k in range(w.alpha_count):
        j = index[k]
        reduced[j] -= step * alpha[j] * (position[j] < 0)
        alpha[j], listed[j] = 0.0, 0
    for i in range(w.m):
        rho[i] = 0.0


@kernel
def _candidates(w: Simplex, direction: float) -> int:
    """The nonbasic variables that can move the leaving one in `direction`."""
    alpha, index, side, reduced = w.alpha, w.alpha_index, w.side, w.reduced
    candidate, pivot, cost = w.candidate, w.candidate_pivot, w.candidate_cost
    count = 0
    for k in range(w.alpha_count):
        j = index[k]
        push = -direction * alpha[j]
        way = float(side[j])
        if side[j] == FREE:
            way = 1.0 if push > 0.0 else -1.0
        candidate[count], pivot[count], cost[count] = j, push * way, reduced[j] * way
        count += push * way > _PIVOT_TOLERANCE
    return count


@kernel
def _entering(w: Simplex, direction: float, excess: float) -> int:
    """The variable that enters, or -1. Those that the dual step passes flip to their other bound.

    Breakpoints that are equal within the dual tolerance are passed together, and of the group
    where the infeasibility runs out the largest pivot is taken.
    """
    candidate, pivot, cost = w.candidate, w.candidate_pivot, w.candidate_cost
    lower, upper = w.lower, w.upper
    count, passed, q = _candidates(w, direction), 0, -1
    while passed < count:
        reach = inf
        for k in range(passed, count):
            reach = min(reach, (cost[k] + DUAL_TOLERANCE) / pivot[k])
        end, largest = passed, 0.0
        for k in range(passed, count):
            if cost[k] <= reach * pivot[k]:
                j, size, d = candidate[k], pivot[k], cost[k]
                candidate[k], pivot[k], cost[k] = candidate[end], pivot[end], cost[end]
                candidate[end], pivot[end], cost[end] = j, size, d
                end += 1
                excess -= size * (upper[j] - lower[j])
                if size > largest:
                    q, largest = j, size
        if end == passed:
            return -1
        if not excess > 0.0:
            for k in range(passed):
                j = candidate[k]
                w.side[j] = -w.side[j]
                move(w, j, lower[j] if w.side[j] == LOWER else upper[j])
            return q
        passed = end
    return -1


@kernel
def _exchange(w: Simplex, p: int, q: int, direction: float) -> None:
    """Swap q into position p. `column` and `alpha` hold its column and row of the tableau."""
    f, column, rows, value, weight = w.factor, w.column, w.column_index, w.value, w.weight
    tau, leaving, pivot = w.rho, w.head[p], column[p]
    target = w.lower[leaving] if direction > 0.0 else w.upper[leaving]
    step, length = (value[p] - target) / pivot, weight[p]
    ftran(f, tau)
    count = _nonzeros(column, w.m, rows)
    update(f, p, column, rows, count)
    inverse = 1.0 / pivot
    for k in range(count):
        i = rows[k]
        ratio = column[i] * inverse
        value[i] -= step * column[i]
        weight[i] = max(weight[i] + ratio * (ratio * length - 2.0 * tau[i]), 1e-4)
        column[i] = 0.0
    value[p], weight[p] = w.x[q] + step, max(length * inverse * inverse, 1e-4)
    w.objective += w.reduced[q] * step

    # A reduced cost of the wrong sign, within the tolerance, must not step the dual backwards.
    dual_step = w.reduced[q] / w.alpha[q]
    dual_step = dual_step if dual_step * direction < 0.0 else 0.0
    _clear_row(w, dual_step)
    w.reduced[q], w.reduced[leaving] = 0.0, -dual_step
    w.head[p], w.position[q], w.position[leaving] = q, p, -1
    w.side[q], w.x[leaving] = HELD, target
    if w.lower[leaving] < w.upper[leaving]:
        w.side[leaving] = LOWER if direction > 0.0 else UPPER
    copy_bounds(w, p)


@kernel
def iterate(w: Simplex, cutoff: float) -> int:
    """Pivot until the rows that are loaded hold, or the objective passes `cutoff`.

    No answer of this function is trusted: after INFEASIBLE, `dual` holds the ray to be checked.
    """
    f, column = w.factor, w.column
    while True:
        if worn(f, w.m) and f.count > f.base:
            w.stale_factor = 1
        catch_up(w)
        if w.objective > cutoff:
            return CUT_OFF
        p = _leaving(w)
        if p < 0:
            return OPTIMAL
        w.pivots += 1
        if w.pivots > w.pivot_limit:
            return FAILED
        direction = 1.0 if w.value[p] < w.floor[p] else -1.0
        _pivot_row(w, p)
        q = _entering(w, direction, max(w.floor[p] - w.value[p], w.value[p] - w.ceiling[p]))
        if q < 0:
            for i in range(w.m):
                w.dual[i] = -direction * w.rho[i]
            _clear_row(w, 0.0)
            return INFEASIBLE
        add_column(w, q, 1.0, column)
        ftran(f, column)
        # The pivot is computed twice, by row and by column. If they differ the factor has drifted.
        if abs(column[p] - w.alpha[q]) <= 1e-7 * abs(column[p]):
            catch_up(w)
            _exchange(w, p, q, direction)
            continue
        _clear_row(w, 0.0)
        for i in range(w.m):
            column[i] = 0.0
        if f.count == f.base:
            return FAILED
        w.stale_factor = 1
