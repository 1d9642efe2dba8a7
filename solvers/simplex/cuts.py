"""Cuts that the program holds only while they matter: the scan of all of them, and the slots."""

from math import inf

from solvers.jit import kernel
from solvers.planes import FIRST_FEASIBILITY_CUT, Planes, feasibility_cut, height_at, planes_of
from solvers.simd import tail
from solvers.simplex.basis import copy_bounds, current
from solvers.simplex.inverse import close_update
from solvers.simplex.scan import first_highest
from solvers.simplex.sparse.updates import index_update
from solvers.simplex.workspace import HELD, Simplex


@kernel
def _is_loaded(w: Simplex, cut: int) -> bool:
    loaded = False
    for slot in range(w.m - w.own_rows):
        loaded |= w.slot_cut[slot] == cut
    return loaded


@kernel
def _violated_feasibility_cut(w: Simplex, planes: Planes) -> int:
    """The number of the feasibility cut that `point` breaks most and no slot holds, or -1."""
    worst, most = -1, 2.0 * w.primal_tolerance
    for k in range(planes.feasibility_count[w.variant]):
        plane = feasibility_cut(planes, w.variant, k)
        excess, largest = plane[planes.dimension], 1e-300
        for d in range(planes.dimension):
            excess += plane[d] * w.point[d]
            largest = max(
                largest, abs(plane[d]) * w.certificate.column_scale[w.certificate.outputs[d]]
            )
        if excess > most * largest and not _is_loaded(w, FIRST_FEASIBILITY_CUT - k):
            worst, most = FIRST_FEASIBILITY_CUT - k, min(excess / largest, 1e300)
    return worst


@kernel
def violated(w: Simplex, planes: Planes, whole: bool) -> int:
    """The number of a cut that the basic solution violates, or -1 if all hold: those of the
    `whole` pool, or else the selected ones."""
    c, v = w.certificate, w.variant
    for d in range(planes.dimension):
        j = c.outputs[d]
        w.point[d] = min(max(current(w, j), w.lower[j]), w.upper[j]) * c.column_scale[j]
    cut = _violated_feasibility_cut(w, planes) if planes.feasibility_count[v] else -1
    if cut != -1:
        return cut
    future = current(w, w.n - 1)
    margin = 2.0 * w.primal_tolerance * (c.least_cost + abs(future))
    level = (future + margin) * c.objective_scale
    place = first_highest(w.scan, planes, v, w.point, level, whole)
    if whole and place >= 0 and _is_loaded(w, planes.number[v * planes.capacity + place]):
        # It holds within its row's tolerance, but a cut that is not selected may be far higher.
        level = height_at(planes, v, place, w.point)
        place = max(place, first_highest(w.scan, planes, v, w.point, level, whole))
    return -1 if place < 0 else planes.number[v * planes.capacity + place]


@kernel
def write_slot(w: Simplex, planes: Planes, slot: int, cut: int) -> None:
    """Make the slot's row the cut. Cut -1 is an empty row. A slot past the last one is opened."""
    a, c, i = w.a, w.certificate, w.own_rows + slot
    dimension, capacity, first = planes.dimension, planes.capacity, a.row_start[i]
    row = tail(a.row_value, first)
    for d in range(dimension + 1):
        row[d] = 0.0
    intercept, unit = -inf, 1.0
    if cut >= 0:
        data = tail(planes_of(planes, w.variant), planes.place[w.variant * capacity + cut])
        largest = 0.0
        for d in range(dimension):
            scale = c.column_scale[c.outputs[d]] / c.objective_scale
            row[d] = -data[d * capacity] * scale
            largest = max(largest, abs(row[d]))
        # Meet half way between the future's entry of one and the largest slope.
        while largest * unit * unit > 4.0:
            unit *= 0.5
        row[dimension] = 1.0
        for d in range(dimension + 1):
            row[d] *= unit
        intercept = data[dimension * capacity] * unit / c.objective_scale
    elif cut <= FIRST_FEASIBILITY_CUT:
        plane, largest = feasibility_cut(planes, w.variant, FIRST_FEASIBILITY_CUT - cut), 0.0
        for d in range(dimension):
            row[d] = -plane[d] * c.column_scale[c.outputs[d]]
            largest = max(largest, abs(row[d]))
        unit = 1.0 / largest if largest else 1.0
        for d in range(dimension):
            row[d] *= unit
        intercept = plane[dimension] * unit
    for d in range(dimension + 1):
        j = a.row_column[first + d]
        e = a.own_end[j] + slot
        a.row[e], a.value[e], a.end[j] = i, row[d], max(a.end[j], e + 1)
    w.lower[w.n + i], w.upper[w.n + i], w.cost[w.n + i] = -inf, -intercept, 0.0
    w.slot_cut[slot], w.slot_scale[slot], w.m = cut, unit, max(w.m, i + 1)


@kernel
def _choose_slot(w: Simplex, cut: int) -> int:
    """The cut's own slot if it has one, a new slot while few are idle, or else the slackest."""
    used, idle, slackest, room = w.m - w.own_rows, 0, -1, -inf
    for slot in range(used):
        j = w.n + w.own_rows + slot
        if w.slot_cut[slot] == cut:
            return slot
        if w.position[j] >= 0:
            idle += 1
            if w.upper[j] - w.value[w.position[j]] > room:
                slackest, room = slot, w.upper[j] - w.value[w.position[j]]
    return used if idle < w.spare_slots and used < w.slots and room < inf else slackest


@kernel
def pull(w: Simplex, planes: Planes, cut: int) -> bool:
    """Load a violated cut, or return False if it is loaded and holds within the row's tolerance.

    Its slot has a basic slack, so the duals stay as they are and the basis changes by a row eta.
    """
    a, f, slot = w.a, w.factor, _choose_slot(w, cut)
    if slot < 0:
        return False
    i = w.own_rows + slot
    slack, first, old = w.n + i, a.row_start[i], w.candidate_cost
    fresh = i == w.m
    if not fresh and w.slot_cut[slot] == cut:
        return False
    for d in range(planes.dimension + 1):
        old[d] = 0.0 if fresh else a.row_value[first + d]
    if fresh:
        w.head[i], w.position[slack], w.side[slack] = slack, i, HELD
        w.reduced[slack] = w.shift[i] = 0.0
    write_slot(w, planes, slot, cut)
    p, activity = w.position[slack], 0.0
    for d in range(planes.dimension + 1):
        j, entry = a.row_column[first + d], a.row_value[first + d]
        activity += entry * current(w, j)
        if w.position[j] >= 0 and entry != old[d]:
            f.target[f.used], f.value[f.used] = w.position[j], entry - old[d]
            f.used += 1
    close_update(f, p, True)
    if f.sparse:
        index_update(f, w.column)
    w.value[p], w.weight[p] = -activity, 1.0
    copy_bounds(w, p)
    return True
