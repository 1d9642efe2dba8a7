"""The cuts of a program's variants, and the scan for the highest at a point."""

import numpy as np

from solvers.cells import Cells, undivided
from solvers.jit import Floats, Ints, Struct, kernel
from solvers.simd import tail

FIRST_FEASIBILITY_CUT = -2
SCAN_BLOCK = 256


class Planes(Struct):
    """For each variant, cuts `future >= intercept + slope @ outputs`, in unscaled units.

    A cut's number never changes, but its place does: the first `selected` places are scanned
    first. `data` is by variant, coordinate (the slopes, then the intercept) and place.

    A feasibility cut is `0 >= intercept + slope @ outputs`. They are by variant, cut and
    coordinate, and feasibility cut k has the number FIRST_FEASIBILITY_CUT - k.
    """

    dimension: int
    capacity: int
    count: Ints
    selected: Ints
    data: Floats
    number: Ints
    place: Ints
    feasibility_capacity: int
    feasibility_count: Ints
    feasibility_cuts: Floats
    cells: Cells
    """The cuts that hold in a part of the range. Only a batch of MIPs sees them."""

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
            feasibility_capacity=0,
            feasibility_count=np.zeros(variants, np.int32),
            feasibility_cuts=np.zeros(0),
            cells=undivided(variants, dimension),
        )

    def with_room(self, room: int) -> "Planes":
        """A copy in which all cuts are selected, and so many more fit. The number of each
        new cut is its place."""
        variants, used = len(self.count), int(self.count.max())
        # Not a power of two: rows that far apart would share cache sets.
        copy = Planes.empty(variants, self.dimension, (used + room + 15) // 16 * 16 + 8)
        copy.count[:] = copy.selected[:] = self.count
        rows = self.data.reshape(-1, self.capacity)
        copy.data.reshape(-1, copy.capacity)[:, :used] = rows[:, :used]
        places = np.arange(copy.capacity)
        for own, copied in ((self.number, copy.number), (self.place, copy.place)):
            table = copied.reshape(variants, -1)
            table[:] = places
            taken = places[:used] < self.count[:, None]
            np.copyto(table[:, :used], own.reshape(variants, -1)[:, :used], where=taken)
        copy.feasibility_capacity, copy.cells = self.feasibility_capacity, self.cells
        copy.feasibility_count, copy.feasibility_cuts = (
            self.feasibility_count,
            self.feasibility_cuts,
        )
        return copy

    def within(self, variant: int, cell: int) -> "Planes":
        """A copy in which the variant also has the cuts that hold in a cell."""
        more = self.cells.cuts_in(variant, cell)
        copy = self.with_room(len(more))
        copy.count[variant] += len(more)
        copy.by_place(variant)[:, self.count[variant] :] = more.T
        return copy

    def by_place(self, variant: int) -> Floats:
        """A view, by coordinate and place."""
        data = self.data.reshape(-1, self.dimension + 1, self.capacity)
        return data[variant, :, : self.count[variant]]

    def by_number(self, variant: int) -> Floats:
        """A copy, by cut number and coordinate."""
        places = self.place.reshape(-1, self.capacity)[variant, : self.count[variant]]
        return self.by_place(variant).T[places]

    def _feasibility_table(self) -> Floats:
        return self.feasibility_cuts.reshape(
            len(self.count), self.feasibility_capacity, self.dimension + 1
        )

    def feasibility_cuts_of(self, variant: int) -> Floats:
        """A view, by cut and coordinate."""
        return self._feasibility_table()[variant, : self.feasibility_count[variant]]

    def add_feasibility_cut(self, variant: int, cut: Floats) -> None:
        if self.feasibility_count[variant] == self.feasibility_capacity:
            more = self.feasibility_capacity + 4
            self.feasibility_cuts = np.pad(
                self._feasibility_table(), ((0, 0), (0, more), (0, 0))
            ).ravel()
            self.feasibility_capacity += more
        self._feasibility_table()[variant, self.feasibility_count[variant]] = cut
        self.feasibility_count[variant] += 1


@kernel
def planes_of(planes: Planes, variant: int) -> Floats:
    return tail(planes.data, variant * (planes.dimension + 1) * planes.capacity)


@kernel
def feasibility_cut(planes: Planes, variant: int, k: int) -> Floats:
    at = (variant * planes.feasibility_capacity + k) * (planes.dimension + 1)
    return tail(planes.feasibility_cuts, at)


@kernel
def height_at(planes: Planes, variant: int, place: int, point: Floats) -> float:
    """It rounds exactly as in `highest`."""
    data = tail(planes_of(planes, variant), place)
    height = data[planes.dimension * planes.capacity]
    for d in range(planes.dimension):
        height += data[d * planes.capacity] * point[d]
    return height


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
