"""Cuts that the program holds only while they matter: the scan of all of them, and the slots."""

from math import inf

import numpy as np

from solvers.basis import PRIMAL_TOLERANCE, copy_bounds, current
from solvers.inverse import close_update
from solvers.jit import Floats, Ints, Struct, kernel
from solvers.simd import tail
from solvers.workspace import HELD, SCAN_BLOCK, SPARE_SLOTS, Simplex

FIRST_FENCE = -2


class Planes(Struct):
    """For each variant, cuts `future >= intercept + slope @ outputs`, in unscaled units.

    A cut's number never changes, but its place does: the first `selected` places are scanned
    first. `data` is by variant, coordinate (the slopes, then the intercept) and place.

    A fence is a feasibility cut, `0 >= intercept + slope @ outputs`. `fences` is by variant, fence
    and coordinate. In a slot, fence k has the number FIRST_FENCE - k.
    """

    dimension: int
    capacity: int
    count: Ints
    selected: Ints
    data: Floats
    number: Ints
    place: Ints
    fence_capacity: int
    fence_count: Ints
    fences: Floats

    @classmethod
    def empty(cls, variants: int, dimension: int, capacity: int = 8) -> "Planes":
        return cls(
            dimension=dimension,
            capacity=capacity,
            count=np.zeros(variants, np.int32),
            selected=np.zeros(variants, np.int32),
            data=np.zeros(variants * (dimension + 1) * capacity),
            number=np.zeros(variants * capacity, np.int32),
            place=np.zeros(variants * capacity, np.int32),
            fence_capacity=0,
            fence_count=np.zeros(variants, np.int32),
            fences=np.zeros(0),
        )

    def by_place(self, variant: int) -> Floats:
        """A view, by coordinate and place."""
        data = self.data.reshape(-1, self.dimension + 1, self.capacity)
        return data[variant, :, : self.count[variant]]

    def by_number(self, variant: int) -> Floats:
        """A copy, by cut number and coordinate."""
        places = self.place.reshape(-1, self.capacity)[variant, : self.count[variant]]
        return self.by_place(variant).T[places]

    def _fence_table(self) -> Floats:
        return self.fences.reshape(len(self.count), self.fence_capacity, self.dimension + 1)

    def fences_of(self, variant: int) -> Floats:
        """A view, by fence and coordinate."""
        return self._fence_table()[variant, : self.fence_count[variant]]

    def add_fence(self, variant: int, fence: Floats) -> None:
        if self.fence_count[variant] == self.fence_capacity:
            more = self.fence_capacity + 4
            self.fences = np.pad(self._fence_table(), ((0, 0), (0, more), (0, 0))).ravel()
            self.fence_capacity += more
        self._fence_table()[variant, self.fence_count[variant]] = fence
        self.fence_count[variant] += 1


@kernel
def planes_of(planes: Planes, variant: int) -> Floats:
    return tail(planes.data, variant * (planes.dimension + 1) * planes.capacity)


@kernel
def highest(
    planes: Planes, variant: int, point: Floats, begin: int, end: int, level: float, scan: Floats
) -> int:
    """The place in begin..end of the highest cut at `point`, or -1 if none is above `level`."""
    data, capacity, count, best = planes_of(planes, variant), planes.capacity, planes.dimension, -1
    for first in range(begin, end, SCAN_BLOCK):
        size, above = min(SCAN_BLOCK, end - first), 0
        # Four coordinates a pass, as the scan is bound by its loads and stores.
        for d in range(0, max(count, 1), 4):
            a, b = (
                tail(data, d * capacity + first),
                tail(data, min(d + 1, count) * capacity + first),
            )
            c = tail(data, min(d + 2, count) * capacity + first)
            e = tail(data, min(d + 3, count) * capacity + first)
            xa, xb = point[d] if d < count else 0.0, point[d + 1] if d + 1 < count else 0.0
            xc, xe = point[d + 2] if d + 2 < count else 0.0, point[d + 3] if d + 3 < count else 0.0
            intercept, above = tail(data, count * capacity + first), 0
            if d == 0:
                for k in range(size):
                    scan[k] = height = intercept[k] + a[k] * xa + b[k] * xb + c[k] * xc + e[k] * xe
                    above += height > level
            else:
                for k in range(size):
                    scan[k] = height = scan[k] + a[k] * xa + b[k] * xb + c[k] * xc + e[k] * xe
                    above += height > level
        if above:
            for k in range(size):
                if scan[k] > level:
                    best, level = first + k, scan[k]
    return best


@kernel
def _fence(planes: Planes, variant: int, k: int) -> Floats:
    return tail(planes.fences, (variant * planes.fence_capacity + k) * (planes.dimension + 1))


@kernel
def _crossed_fence(w: Simplex, planes: Planes) -> int:
    """The number of the fence that `point` is furthest beyond and no slot holds, or -1."""
    worst, most = -1, 2.0 * PRIMAL_TOLERANCE
    for k in range(planes.fence_count[w.variant]):
        fence = _fence(planes, w.variant, k)
        excess, largest = fence[planes.dimension], 1e-300
        for d in range(planes.dimension):
            excess += fence[d] * w.point[d]
            largest = max(largest, abs(fence[d]) * w.source.column_scale[w.source.outputs[d]])
        if excess > most * largest:
            held = False
            for slot in range(w.m - w.own_rows):
                held |= w.slot_cut[slot] == FIRST_FENCE - k
            if not held:
                worst, most = FIRST_FENCE - k, min(excess / largest, 1e300)
    return worst


@kernel
def violated(w: Simplex, planes: Planes) -> int:
    """The number of a cut that the basic solution violates, or -1 if the whole pool holds."""
    source, v = w.source, w.variant
    for d in range(source.output_count):
        j = source.outputs[d]
        w.point[d] = min(max(current(w, j), w.lower[j]), w.upper[j]) * source.column_scale[j]
    fence = _crossed_fence(w, planes) if planes.fence_count[v] else -1
    if fence != -1:
        return fence
    future = current(w, w.n - 1)
    level = (future + 2.0 * PRIMAL_TOLERANCE * (1.0 + abs(future))) * source.objective_scale
    place = highest(planes, v, w.point, 0, planes.selected[v], level, w.scan)
    if place < 0:
        place = highest(planes, v, w.point, planes.selected[v], planes.count[v], level, w.scan)
    return -1 if place < 0 else planes.number[v * planes.capacity + place]


@kernel
def write_slot(w: Simplex, planes: Planes, slot: int, cut: int) -> None:
    """Make the slot's row the cut. Cut -1 is an empty row. A slot past the last one is opened."""
    a, source, i = w.a, w.source, w.own_rows + slot
    dimension, capacity, first = planes.dimension, planes.capacity, a.row_start[i]
    row = tail(a.row_value, first)
    for d in range(dimension + 1):
        row[d] = 0.0
    intercept = -inf
    if cut >= 0:
        data = tail(planes_of(planes, w.variant), planes.place[w.variant * capacity + cut])
        largest, unit = 0.0, 1.0
        for d in range(dimension):
            scale = source.column_scale[source.outputs[d]] / source.objective_scale
            row[d] = -data[d * capacity] * scale
            largest = max(largest, abs(row[d]))
        # Meet half way between the future's entry of one and the largest slope.
        while largest * unit * unit > 4.0:
            unit *= 0.5
        row[dimension] = 1.0
        for d in range(dimension + 1):
            row[d] *= unit
        intercept = data[dimension * capacity] * unit / source.objective_scale
    elif cut <= FIRST_FENCE:
        fence, largest = _fence(planes, w.variant, FIRST_FENCE - cut), 0.0
        for d in range(dimension):
            row[d] = -fence[d] * source.column_scale[source.outputs[d]]
            largest = max(largest, abs(row[d]))
        unit = 1.0 / largest if largest else 1.0
        for d in range(dimension):
            row[d] *= unit
        intercept = fence[dimension] * unit
    for d in range(dimension + 1):
        j = a.row_column[first + d]
        e = a.own_end[j] + slot
        a.row[e], a.value[e], a.end[j] = i, row[d], max(a.end[j], e + 1)
    w.lower[w.n + i], w.upper[w.n + i], w.cost[w.n + i] = -inf, -intercept, 0.0
    w.slot_cut[slot], w.m = cut, max(w.m, i + 1)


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
    return used if idle < SPARE_SLOTS and used < w.slots and room < inf else slackest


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
    w.value[p], w.weight[p] = -activity, 1.0
    copy_bounds(w, p)
    return True
