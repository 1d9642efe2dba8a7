"""Branching on cells. A split bounds one output, so it needs no binary variable.

Invariant: the outputs' bounds lie within the current cell, and the planes hold the ordinary cuts
followed by those of the cells down to it. So every cut that the simplex or the certificate can see
holds wherever the outputs can be. The planes are a copy, from `Planes.with_room`.
"""

from math import inf

from solvers.branching.tree import NO_INTEGER, Tree, leave_open, restrict
from solvers.cells import child_with, cut_height, own_highest
from solvers.jit import Floats, kernel
from solvers.planes import Planes, planes_of
from solvers.simplex.basis import set_bounds
from solvers.simplex.workspace import Simplex


@kernel
def has_cells(w: Simplex, planes: Planes, t: Tree) -> bool:
    """Without an ordinary cut, a future may be fixed at zero."""
    return t.width > w.source.integer_count and planes.count[w.variant] > 0


@kernel
def enter(w: Simplex, planes: Planes, t: Tree, cell: int) -> None:
    """Exchange the cuts of the current cell for those of another. The bounds stay as they are."""
    if cell == t.cell:
        return
    cells, v, size = planes.cells, w.variant, planes.dimension + 1
    ordinary = planes.count[v] - cells.through[t.cell * cells.variants + v]
    data, old, new = planes_of(planes, v), t.cell, cell
    # A cell's number is above its parent's, so the two meet in the last cell that they share.
    while old != new:
        if old > new:
            old = cells.parent[old]
            continue
        owner = new * cells.variants + v
        shift = ordinary + cells.through[owner] - cells.first[owner + 1]
        for cut in range(cells.first[owner], cells.first[owner + 1]):
            for d in range(size):
                data[d * planes.capacity + cut + shift] = cells.cuts[cut * size + d]
        new = cells.parent[new]
    kept = ordinary + cells.through[old * cells.variants + v]
    for slot in range(w.m - w.own_rows):
        if w.slot_cut[slot] >= kept:
            w.slot_cut[slot] = -1
            set_bounds(w, w.n + w.own_rows + slot, -inf, inf)
    planes.count[v] = planes.selected[v] = ordinary + cells.through[cell * cells.variants + v]
    t.cell, w.scan.variant = cell, -1


@kernel
def _set_point(w: Simplex, planes: Planes, t: Tree, x: Floats) -> None:
    c = w.certificate
    for d in range(planes.dimension):
        t.point[d] = x[c.outputs[d]] * c.column_scale[c.outputs[d]]


@kernel
def lift_in_leaf(w: Simplex, planes: Planes, t: Tree) -> float:
    """How far the cells below the current one raise the future of the last answer."""
    c, cells, cell = w.certificate, planes.cells, t.cell
    if not has_cells(w, planes, t) or cells.child[cell] < 0:
        return 0.0
    _set_point(w, planes, t, c.x)
    future = height = c.x[c.n - 1] * c.objective_scale
    while cells.child[cell] >= 0:
        cell = child_with(cells, cell, t.point)
        cut = own_highest(cells, w.variant, cell, t.point, height)
        if cut >= 0:
            height = cut_height(cells, cut, t.point)
    return (height - future) / c.objective_scale


@kernel
def _bound_to(w: Simplex, planes: Planes, cell: int, lower: float, upper: float) -> bool:
    """Give the output that the cell was split on its part of these bounds, if it has any."""
    cells, c = planes.cells, w.certificate
    parent = cells.parent[cell]
    j = c.outputs[cells.axis[parent]]
    face = cells.face[parent] / c.column_scale[j]
    if cell % 2:
        upper = min(upper, face)
    else:
        lower = max(lower, face)
    if lower <= upper:
        restrict(w, j, lower, upper)
    return lower <= upper


@kernel
def descend(w: Simplex, planes: Planes, t: Tree, lift: float) -> None:
    """Go towards the leaf of the last answer, until a cut has half of its `lift`. The
    cells that are passed by are left open."""
    c, cells, cell = w.certificate, planes.cells, t.cell
    level = (c.x[c.n - 1] + 0.5 * lift) * c.objective_scale
    while cells.child[cell] >= 0 and t.open < t.capacity:
        d, near = cells.axis[cell], child_with(cells, cell, t.point)
        j, other = c.outputs[d], 2 * cells.child[cell] + 1 - near
        lower, upper, face = c.lower[j], c.upper[j], cells.face[cell] / c.column_scale[j]
        within_reach = face >= t.least_output[d] if other % 2 else face <= t.most_output[d]
        # The certificate took the reduced cost at the bound that it points to, so x is no nearer.
        towards = c.reduced[j] < 0.0 if other % 2 else c.reduced[j] > 0.0
        bound = c.bound + (c.reduced[j] * (face - c.x[j]) if towards else 0.0)
        if within_reach and _bound_to(w, planes, other, lower, upper):
            t.cell_of[leave_open(w, t, bound, NO_INTEGER, 1.0)] = other
        _bound_to(w, planes, near, lower, upper)
        cell = near
        if own_highest(cells, w.variant, cell, t.point, level) >= 0:
            break
    enter(w, planes, t, cell)


@kernel
def enter_leaf_of_best(w: Simplex, planes: Planes, t: Tree) -> None:
    """From the whole range, with the bounds too."""
    c, cells, cell = w.certificate, planes.cells, t.best_cell
    if not has_cells(w, planes, t):
        return
    _set_point(w, planes, t, t.best)
    while cells.child[cell] >= 0:
        cell = child_with(cells, cell, t.point)
    enter(w, planes, t, cell)
    while cell > 0:
        j = c.outputs[cells.axis[cells.parent[cell]]]
        _bound_to(w, planes, cell, c.lower[j], c.upper[j])
        cell = cells.parent[cell]
