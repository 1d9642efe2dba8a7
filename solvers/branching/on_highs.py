"""A program with cells on HiGHS: the kernel's search over cells, with a whole MIP at each node."""

import heapq
from dataclasses import replace

import numpy as np

from solvers.branching.rounding import solve_rounded
from solvers.general import Unit
from solvers.planes import Planes
from solvers.simplex import INFEASIBLE, OPTIMAL


def _solve_in(whole: Unit, planes: Planes, cell: int, cutoff: float) -> int:
    """With the cuts that hold in the cell. The LP alone may show that it is above the cutoff."""
    task, outputs, c = whole.task, whole.family.outputs, whole.task.certificate
    lower, upper = planes.cells.boxes[:, cell] / task.scaled.column[outputs]
    lower = np.maximum(lower, whole.program.lower[outputs])
    upper = np.minimum(upper, whole.program.upper[outputs])
    if (lower > upper).any():
        return INFEASIBLE
    c.planes = planes.within(whole.variant, cell)
    unit = Unit(replace(task, box=(lower, upper)), whole.item)
    status = unit.solve()
    if (status == OPTIMAL and c.bound >= cutoff) or not whole.program.integer.any():
        return status
    return solve_rounded(unit)


def _search(whole: Unit, planes: Planes) -> int:
    task, cells, outputs = whole.task, planes.cells, whole.family.outputs
    c, unit = task.certificate, task.scaled.objective
    waiting, value, bound, cutoff, best = [(-np.inf, 0)], np.inf, np.inf, np.inf, None
    while waiting and waiting[0][0] < cutoff:
        least, cell = heapq.heappop(waiting)
        status = _solve_in(whole, planes, cell, cutoff)
        if status == INFEASIBLE:
            continue
        if status != OPTIMAL:
            return status
        least = max(least, c.bound)
        if c.bound < cutoff:
            point = c.x[outputs] * task.scaled.column[outputs]
            height, _, leaf = cells.evaluate(np.array([whole.variant]), point[None])
            lift = max(height[0] / unit - c.x[-1], 0.0)
            c.x[-1] += lift
            if c.value + c.cost[-1] * lift < value:
                value, best = (
                    c.value + c.cost[-1] * lift,
                    (c.x.copy(), c.y.copy(), c.reduced.copy()),
                )
                rounding = 1e-9 * (c.least_cost + abs(value))
                cutoff = value - max(task.gap * abs(value + c.constant[0]), rounding)
            # On a face, the lowest leaf may lie outside the cell. Then the cell is split once.
            if lift > 0 and least < cutoff and cells.child[cell] >= 0:
                path = cells.path(int(leaf[0]))
                below = path[path.index(cell) + 1 :] if cell in path else [int(cells.child[cell])]
                for each in [*(k + 1 if k % 2 else k - 1 for k in below), below[-1]]:
                    heapq.heappush(waiting, (least, each))
                continue
        bound = min(bound, least)
    if best is None:
        return INFEASIBLE
    c.x[:], c.y[:], c.reduced[:] = best
    c.value, c.bound = value, min([value, bound, *(least for least, _ in waiting)])
    return OPTIMAL


def solve_in_cells(whole: Unit) -> int:
    """As `solve_rounded`, for a unit whose planes may have cells."""
    c = whole.task.certificate
    planes = c.planes
    if not (planes.cells.cut_count and planes.count[whole.variant]):
        return solve_rounded(whole) if whole.program.integer.any() else whole.solve()
    try:
        return _search(whole, planes)
    finally:
        c.planes = planes
