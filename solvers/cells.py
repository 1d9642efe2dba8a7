"""Cuts that hold only in a part of the outputs' range, and so can follow a nonconvex future.

The range is split in two again and again, each time across one output. The parts are the cells.
Cell 0 is the whole range, and its cuts are the ordinary ones, which are not kept here. A cut holds
in its closed cell. So the future is at least the highest cut of the cells that lead down to a leaf,
and on a face between leaves it is the lowest of theirs.
"""

from functools import cache, cached_property
from math import inf

import numpy as np

from solvers.jit import Floats, Ints, Struct, entry, kernel
from solvers.simd import for_kernel


class Cells(Struct):
    """It never changes: a split or a new cut gives another. All variants share the splits.

    Split s makes the cells 2s + 1, below its face, and 2s + 2. Numbers are in unscaled units.
    """

    dimension: int
    variants: int
    count: int
    cut_count: int
    # By cell. `child` is the one below the face, or -1 for a leaf.
    parent: Ints
    child: Ints
    axis: Ints
    face: Floats
    # By cell and variant: where its cuts begin, and how many it has together with those above it.
    first: Ints
    through: Ints
    cuts: Floats
    """By cut and coordinate: the slopes, then the intercept."""

    @classmethod
    def of(cls, variants: int, splits: Floats, owners: Ints, cuts: Floats) -> "Cells":
        """`splits` has rows of cell, axis and face. `owners` is cell * variants + variant by cut.

        Raises ValueError unless they fit together, as the kernels check no index.
        """
        count, dimension = 2 * len(splits) + 1, cuts.shape[1] - 1
        if not (np.isfinite(splits).all() and np.isfinite(cuts).all()):
            raise ValueError("a cell or its cut is not finite")
        split, axes = splits[:, :2].T.astype(np.int32)
        below = np.arange(1, count, 2, dtype=np.int32)
        fits = (split >= 0) & (split < below) & (axes >= 0) & (axes < dimension)
        owned = (
            len(owners) == len(cuts) and ((owners >= variants) & (owners < count * variants)).all()
        )
        if not (fits.all() and owned and len(np.unique(split)) == len(split)):
            raise ValueError("the cells and their cuts do not fit together")
        child, axis, face = np.full(count, -1, np.int32), np.zeros(count, np.int32), np.zeros(count)
        child[split], axis[split], face[split] = below, axes, splits[:, 2]
        sizes = np.bincount(owners, minlength=count * variants).astype(np.int32)
        cells = cls(
            dimension=dimension,
            variants=variants,
            count=count,
            cut_count=len(cuts),
            parent=np.append(-1, np.repeat(split, 2)).astype(np.int32),
            child=child,
            axis=axis,
            face=face,
            first=np.append(0, np.cumsum(sizes)).astype(np.int32),
            through=sizes,
            cuts=np.ascontiguousarray(cuts[np.argsort(owners, kind="stable")], float).ravel(),
        )
        _add_up(cells)
        return cells

    @cached_property
    def splits(self) -> Floats:
        split = self.parent[1::2]
        return np.column_stack([split, self.axis[split], self.face[split]]).astype(float)

    @cached_property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.through), dtype=np.int32), np.diff(self.first))

    @property
    def table(self) -> Floats:
        return self.cuts.reshape(self.cut_count, self.dimension + 1)

    @cached_property
    def boxes(self) -> Floats:
        """The lower bounds and the upper bounds, each by cell and output."""
        boxes = np.empty((2, self.count, self.dimension))
        boxes[0, 0], boxes[1, 0] = -inf, inf
        _fill_boxes(self, boxes)
        return boxes

    def path(self, cell: int) -> list[int]:
        """From the whole range down to the cell."""
        path = [cell]
        while path[-1]:
            path.append(int(self.parent[path[-1]]))
        return path[::-1]

    def cuts_in(self, variant: int, cell: int) -> Floats:
        """All that hold in the cell."""
        owners = np.array(self.path(cell)) * self.variants + variant
        return np.vstack([self.table[self.first[k] : self.first[k + 1]] for k in owners])

    def evaluate(self, variants: Ints, points: Floats) -> tuple[Floats, Ints, Ints]:
        """By point: its height, the cut that gives it or -1, and the leaf that it counts as in."""
        heights, found = np.empty(len(points)), np.empty((2, len(points)), np.int32)
        variants = np.ascontiguousarray(variants, np.int32)
        if points.shape != (len(variants), self.dimension) or (variants >= self.variants).any():
            raise IndexError("the points do not fit the cells")
        _lowest_leaves(self, variants, np.array(points, float, order="C"), heights, found)
        return heights, found[0], found[1]


@cache
def undivided(variants: int, dimension: int) -> Cells:
    nothing, zeros = np.full(1, -1, np.int32), np.zeros(variants + 1, np.int32)
    return Cells(
        dimension=dimension,
        variants=variants,
        count=1,
        parent=nothing,
        child=nothing,
        axis=zeros[:1],
        face=np.zeros(1),
        first=zeros,
        through=zeros[1:],
        cuts=np.zeros(0),
    )


@entry
def _add_up(cells: Cells) -> None:
    for cell in range(1, cells.count):
        for variant in range(cells.variants):
            above = cells.through[cells.parent[cell] * cells.variants + variant]
            cells.through[cell * cells.variants + variant] += above


@entry
def _fill_boxes(cells: Cells, boxes: Floats) -> None:
    for cell in range(1, cells.count):
        parent = cells.parent[cell]
        for d in range(cells.dimension):
            boxes[0, cell, d], boxes[1, cell, d] = boxes[0, parent, d], boxes[1, parent, d]
        boxes[cell % 2, cell, cells.axis[parent]] = cells.face[parent]


@kernel
def child_with(cells: Cells, cell: int, point: Floats) -> int:
    """On the face, the one below."""
    return cells.child[cell] + (point[cells.axis[cell]] > cells.face[cell])


@kernel
def cut_height(cells: Cells, cut: int, point: Floats) -> float:
    at = cut * (cells.dimension + 1)
    height = cells.cuts[at + cells.dimension]
    for d in range(cells.dimension):
        height += cells.cuts[at + d] * point[d]
    return height


@kernel
def own_highest(cells: Cells, variant: int, cell: int, point: Floats, level: float) -> int:
    """The highest of the cell's own cuts, or -1 if none is above `level`."""
    best, owner = -1, cell * cells.variants + variant
    for cut in range(cells.first[owner], cells.first[owner + 1]):
        height = cut_height(cells, cut, point)
        if height > level:
            best, level = cut, height
    return best


@entry
def _lowest_leaves(
    cells: Cells, variants: Ints, points: Floats, heights: Floats, found: Ints
) -> None:
    """A walk through the cells that hold each point. One that is no lower than a leaf is left."""
    waiting = np.empty((cells.count, 2), np.int32)
    for k in range(len(points)):
        point, count = for_kernel(points[k]), 1
        heights[k], found[0, k], found[1, k] = inf, -1, 0
        waiting[0, 0], waiting[0, 1] = 0, -1
        while count:
            count -= 1
            cell, cut = waiting[count, 0], waiting[count, 1]
            height = cut_height(cells, cut, point) if cut >= 0 else -inf
            own = own_highest(cells, variants[k], cell, point, height)
            if own >= 0:
                cut, height = own, cut_height(cells, own, point)
            if height >= heights[k]:
                continue
            if cells.child[cell] < 0:
                heights[k], found[0, k], found[1, k] = height, cut, cell
                continue
            if point[cells.axis[cell]] == cells.face[cell]:
                waiting[count, 0], waiting[count, 1] = cells.child[cell] + 1, cut
                count += 1
            waiting[count, 0], waiting[count, 1] = child_with(cells, cell, point), cut
            count += 1
