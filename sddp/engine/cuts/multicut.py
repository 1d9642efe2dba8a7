"""Multi-cuts: a pool of planes for each item, and not one pool of their averages.

The future cost is then the average of each item's highest plane. That is a maximum of ordinary
cuts, one for each choice of planes, so the stage LP gets the one that its answer violates and is
solved again. It needs no variable for each item, and any risk measure can do the averaging.

Where a plane for each item would take too much memory, neighbouring items share their average.
"""

from math import inf

import numpy as np

from sddp.engine.cuts.pool import CutPool
from sddp.engine.cuts.weighing import Weighing
from solvers.batch import Batch
from solvers.jit import Floats, entry
from solvers.planes import SCAN_BLOCK, Planes, highest, planes_of
from solvers.simd import for_kernel

_TIGHT = 1e-9
MOST_NUMBERS = 150_000
"""In the planes of one trial state."""


@entry
def _highest_planes(
    planes: Planes, states: Floats, heights: Floats, slopes: Floats, scan: Floats
) -> None:
    scratch = for_kernel(scan)
    for item in range(heights.shape[1]):
        data, capacity = planes_of(planes, item), planes.capacity
        for k in range(len(states)):
            point = for_kernel(states[k])
            place = highest(planes, item, point, 0, planes.count[item], -inf, scratch)
            heights[k, item] = data[planes.dimension * capacity + place] if place >= 0 else -inf
            for d in range(planes.dimension if place >= 0 else 0):
                slopes[k, item, d] = data[d * capacity + place]
                heights[k, item] += slopes[k, item, d] * states[k, d]


def empty_planes(weighing: Weighing, dimension: int) -> CutPool:
    """Items can share a plane only if their weights are always in the same proportions."""
    count = weighing.items
    if weighing.parents == 1 and not weighing.measures:
        count = min(count, max(MOST_NUMBERS // (dimension + 1), 1))
    return CutPool(count, dimension, -inf)


class MultiCuts:
    def __init__(self, planes: CutPool, pool: CutPool, weighing: Weighing) -> None:
        self._planes, self._pool, self._weighing = planes, pool, weighing
        self._shares: Floats | None = None
        if planes.nodes < weighing.items:
            group, row = (
                np.arange(weighing.items) * planes.nodes // weighing.items,
                weighing.weights[0],
            )
            self._starts = np.searchsorted(group, np.arange(planes.nodes))
            totals = np.add.reduceat(row, self._starts)
            self._shares = row / np.where(totals > 0, totals, 1.0)[group]
            self._weighing = Weighing(totals[None], None)

    def add(self, states: Floats, heights: Floats, slopes: Floats) -> None:
        heights = np.array(heights, float).reshape(len(states), -1)
        slopes = np.array(slopes, float, order="C").reshape(*heights.shape, self._pool.dimension)
        if self._shares is not None:
            heights = np.where(self._shares > 0, heights, 0.0) * self._shares
            # A sum with an infinite height is not finite, and is left out.
            with np.errstate(invalid="ignore"):
                heights = np.add.reduceat(heights, self._starts, axis=1)
                slopes = np.add.reduceat(slopes * self._shares[:, None], self._starts, axis=1)
        self._planes.add(states, heights, slopes)

    def tighten(self, batch: Batch) -> bool:
        """Add the cuts that the batch's answers violate, and say whether there were any."""
        solved = batch.status == 0
        ends = np.unique(np.column_stack([batch.variant[solved], batch.output[solved]]), axis=0)
        states, items = np.ascontiguousarray(ends[:, 1:]), self._planes.nodes
        heights, slopes = (
            np.zeros((len(ends), items)),
            np.zeros((len(ends), items, states.shape[1])),
        )
        _highest_planes(self._planes.planes, states, heights, slopes, np.zeros(2 * SCAN_BLOCK))
        cut, slope = self._weighing.cuts(
            heights.ravel(), slopes.reshape(heights.size, states.shape[1])
        )
        cut[ends[:, :1] != np.arange(self._pool.nodes)] = np.nan
        if (self._pool.add(states, cut, slope) > _TIGHT * np.abs(cut)).any():
            return True
        return batch.integer and self._tighten_cells(ends, heights, slopes)

    @property
    def keeps_every_item(self) -> bool:
        return self._shares is None

    def _tighten_cells(self, ends: Floats, heights: Floats, slopes: Floats) -> bool:
        """As `tighten`, from the highest linear planes at these nodes and states. A cut holds in
        the smallest of the cells that its planes are from."""
        pool, (count, items) = self._pool, heights.shape
        cuts, own = pool.cell_cuts, pool.cell_cuts.by_item
        if not (own and own.nodes == items and len(own.cuts) and count):
            return False
        nodes, states, each = ends[:, 0].astype(np.int32), ends[:, 1:], np.arange(count)
        present, _, leaves = cuts.cells.evaluate(nodes, states)
        every = np.tile(np.arange(items, dtype=np.int32), count)
        in_cell, planes = own.highest_in(every, leaves.repeat(items), states.repeat(items, axis=0))
        in_cell, planes = in_cell.reshape(count, items), planes.reshape(count, items)
        higher = in_cell > heights
        heights[higher], slopes[higher] = in_cell[higher], own.cuts[planes[higher], :-1]
        cells = np.where(higher, own.owners[planes] // items, 0).max(axis=1)
        cut, slope = self._weighing.cuts(heights.ravel(), slopes.reshape(heights.size, -1))
        cut, slope = cut[each, nodes], slope[each, nodes]
        new = np.isfinite(cut) & (cut > present + _TIGHT * np.abs(cut))
        pool.cell_cuts = cuts.with_cuts(nodes[new], cells[new], states[new], cut[new], slope[new])
        return pool.cell_cuts is not cuts
