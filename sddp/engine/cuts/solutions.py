"""What the MIPs of a stage have shown, kept by node and outcome for later Lagrangian cuts.

The Lagrangian problem's feasible set depends on neither the multipliers nor the trial state. So a
solution stays one, and only its future must follow the stage's cuts. A proven plane stays valid, as
those cuts only rise. All ranks hold the same tables, and a checkpoint stores them.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from sddp.engine.cuts.pool import CutPool
from solvers.jit import Floats, Ints, entry

_SAME = 1e-9
_BREACH = 1e-7


@entry
def _append(rows: Floats, count: Ints, keys: Ints, new: Floats, size: int) -> None:
    for item in range(len(keys)):
        own, end = rows[keys[item]], count[keys[item]]
        for old in range(end):
            same = 0
            while same < size and abs(own[old, same] - new[item, same]) <= _SAME * abs(
                new[item, same]
            ):
                same += 1
            if same == size:
                end -= 1
                for later in range(old, end):
                    for k in range(rows.shape[2]):
                        own[later, k] = own[later + 1, k]
                break
        for k in range(rows.shape[2]):
            own[end, k] = new[item, k]
        count[keys[item]] = end + 1


@entry
def _raise_planes(
    rows: Floats, count: Ints, keys: Ints, states: Floats, heights: Floats, slopes: Floats
) -> None:
    size = states.shape[1]
    for item in range(len(keys)):
        own, best = rows[keys[item]], -1
        for row in range(count[keys[item]]):
            height = own[row, size]
            for d in range(size):
                height += own[row, d] * states[item, d]
            if height > heights[item]:
                best, heights[item] = row, height
        for d in range(size if best >= 0 else 0):
            slopes[item, d] = own[best, d]


@entry
def _raise_costs(
    rows: Floats, count: Ints, size: int, discount: float, cuts: Floats, fences: Floats
) -> None:
    """`cuts` is by coordinate and cut, and `fences` by feasibility cut and coordinate."""
    outputs, heights = len(cuts) - 1, np.zeros(cuts.shape[1])
    for key in range(len(count)):
        for row in rows[key, : count[key]]:
            for k in range(len(heights)):
                heights[k] = cuts[outputs, k]
            for d in range(outputs):
                x = row[size + 2 + d]
                for k in range(len(heights)):
                    heights[k] += cuts[d, k] * x
            for height in heights:
                row[size] = max(row[size], row[size + 1] + discount * height)
            for fence in fences:
                breach, terms = fence[outputs], abs(fence[outputs])
                for d in range(outputs):
                    breach += fence[d] * row[size + 2 + d]
                    terms += abs(fence[d] * row[size + 2 + d])
                if breach > _BREACH * (1.0 + terms):
                    row[size] = inf


@dataclass(eq=False)
class Table:
    """Rows by key, oldest first. A new row replaces one with the same first `size` numbers."""

    rows: Floats
    count: Ints
    size: int

    @classmethod
    def empty(cls, keys: int, size: int, more: int) -> "Table":
        return cls(np.zeros((keys, 0, size + more)), np.zeros(keys, np.int32), size)

    def add(self, keys: Ints, rows: Floats) -> None:
        """A row that is not finite is left out."""
        known = np.isfinite(rows).all(axis=1)
        keys, (_, room, width) = keys[known], self.rows.shape
        needed = int((self.count + np.bincount(keys, minlength=len(self.count))).max())
        if needed > room:
            grown = np.zeros((len(self.count), needed * 5 // 4 + 8, width))
            grown[:, :room], self.rows = self.rows, grown
        _append(self.rows, self.count, keys, rows[known], self.size)

    def newest(self, most: int) -> "Table":
        """A copy with no more than so many rows for each key."""
        count = np.minimum(self.count, most)
        places = (self.count - count)[:, None] + np.arange(count.max())
        return Table(self.rows[np.arange(len(count))[:, None], places], count, self.size)

    @property
    def used(self) -> np.ndarray:
        return np.arange(self.rows.shape[1]) < self.count[:, None]

    def raise_planes(self, keys: Ints, states: Floats, heights: Floats, slopes: Floats) -> None:
        """Where rows are slopes and an intercept: replace each item's plane by a higher one."""
        _raise_planes(self.rows, self.count, keys, states, heights, slopes)

    def arrays(self) -> dict[str, Any]:
        return {"rows": self.rows[self.used], "count": self.count, "size": self.size}

    @classmethod
    def restore(cls, arrays: dict[str, Any]) -> "Table":
        count, rows, size = arrays["count"].astype(np.int32), arrays["rows"], int(arrays["size"])
        if count.min() < 0 or count.sum() != len(rows) or not 0 <= size <= rows.shape[1]:
            raise ValueError("the arrays of its stored solutions differ in length")
        table = cls(np.zeros((len(count), count.max(), rows.shape[1])), count, size)
        table.rows[table.used] = rows
        return table


@dataclass(eq=False)
class Solutions:
    """Of one stage. The key of a node and outcome is node * outcomes + outcome."""

    points: Table
    """The incoming state, the cost with and without the future, and the outgoing state."""
    planes: Table
    """The slopes and the intercept of planes that are proven to lie below the optimal cost."""
    slopes: Table
    """Of the latest Benders planes, if a family asks for them."""
    seen: Ints
    """By node: how many of the stage's cuts the costs have been raised to."""
    form: Ints
    """The integer columns of the problem that the points solve."""

    @classmethod
    def empty(cls, nodes: int, outcomes: int, inputs: int, outputs: int) -> "Solutions":
        tables = (Table.empty(nodes * outcomes, inputs, more) for more in (2 + outputs, 1, 0))
        points, planes, slopes = tables
        return cls(points, planes, slopes, np.zeros(nodes, np.int32), np.zeros(0, np.int32))

    @property
    def shape(self) -> tuple[int, ...]:
        tables = self.points, self.planes, self.slopes
        return len(self.seen), *(n for t in tables for n in (t.size, *t.rows.shape[::2]))

    def newest(self, most: int, form: Ints) -> "Solutions":
        """A copy, so that a step which is abandoned leaves no trace."""
        points = self.points.newest(most if np.array_equal(form, self.form) else 0)
        planes, slopes = self.planes.newest(most), self.slopes.newest(most)
        return Solutions(points, planes, slopes, self.seen.copy(), form)

    def refresh(self, pool: CutPool, discount: float) -> None:
        """Raise each solution's future to the cuts that have come since. One that a feasibility cut
        rules out gets an infinite cost."""
        points, outcomes = self.points, len(self.points.count) // pool.nodes
        for node in range(pool.nodes):
            own = slice(node * outcomes, (node + 1) * outcomes)
            cuts = np.ascontiguousarray(pool.cuts(node)[self.seen[node] :].T)
            fences = np.ascontiguousarray(pool.planes.feasibility_cuts_of(node))
            _raise_costs(points.rows[own], points.count[own], points.size, discount, cuts, fences)
        self.seen[:] = pool.counts

    def arrays(self) -> dict[str, Any]:
        tables = {name: getattr(self, name).arrays() for name in ("points", "planes", "slopes")}
        return tables | {"seen": self.seen, "form": self.form}

    @classmethod
    def restore(cls, arrays: dict[str, Any], pool: CutPool) -> "Solutions":
        """Raises ValueError unless they fit the stage's pool, as the kernels check no index."""
        points, planes, slopes = (Table.restore(arrays[n]) for n in ("points", "planes", "slopes"))
        if points.rows.shape[2] != points.size + 2 + pool.dimension:
            raise ValueError("its stored solutions do not fit its states")
        return cls(points, planes, slopes, arrays["seen"], arrays["form"])
