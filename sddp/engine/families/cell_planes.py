"""Lagrangian planes that hold in a box around each trial state, and where to halve a loose box."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sddp.engine.children import Solved
from sddp.engine.cuts.solutions import Solutions
from sddp.engine.families.oracle import Oracle, Pooled, items_of
from sddp.engine.families.search import Search
from solvers.jit import Floats, Ints
from solvers.simplex import OPTIMAL

_ROUNDS, _SHARE = 8, 0.9
_BLAMED_ITEMS, _BLAMED_STATES = 3, 12


class InBoxes(Oracle):
    """The problems of some items, each with its incoming state kept in a box of its own.

    It starts from the `pooled` planes, and from the solutions that lie in the boxes. Its solutions
    go to that pool too, but its planes do not. Arrays that are given are by item of all.
    """

    def __init__(
        self, pooled: Pooled, items: Ints, box: Floats, tolerance: Floats, known: Floats
    ) -> None:
        """`known` has a plane that holds in its box for each of the `items`, or -inf."""
        super().__init__(pooled.children)
        self._pooled, self._items, self._box, self._tolerance = pooled, items, box, tolerance
        self.ranks, size = pooled.ranks, self.state.shape[1]
        self.solvable = np.isin(np.arange(len(self.state)), items)
        self.keys = (np.cumsum(self.solvable) - 1).astype(np.int32)
        self.memory = Solutions.empty(1, len(items), size, 0)
        self.memory.planes.add(self.keys[items], known)
        self._recall()
        self._keep(items, self.state[items], pooled.children.exact.value[items])

    def _recall(self) -> None:
        stage, points = self._pooled.children.solver, self._pooled.memory.points
        keys, size = self._pooled.keys[self._items], points.size
        rows, (lower, upper) = points.rows[keys], self._box[:, self._items, None]
        inside = ((lower <= rows[..., :size]) & (rows[..., :size] <= upper)).all(axis=2)
        inside &= np.arange(rows.shape[1]) < points.count[keys, None]
        own, rows = inside.nonzero()[0], rows[inside]
        # The pool follows the linear cuts alone.
        nodes = keys[own] // stage.family.outcomes
        future = stage.pool.planes.cells.evaluate(nodes, rows[:, size + 2 :])[0]
        with np.errstate(invalid="ignore"):
            costs = np.fmax(rows[:, size], rows[:, size + 1] + stage.arrays.discount * future)
        self._keep(self._items[own], rows[:, :size], costs)

    def tolerance(self, relative: float) -> Floats:
        return self._tolerance

    def waves(self) -> Iterator[Ints]:
        yield self._items

    def best_planes(self, items: Ints, heights: Floats, slopes: Floats) -> None:
        self._pooled.best_planes(items, heights, slopes)
        super().best_planes(items, heights, slopes)

    def price(self, items: Ints, multipliers: Floats) -> Solved:
        children, state = self._pooled.children, self.state[items]
        batch = replace(children.layout.batch(True, priced=True, items=items), boxed=True)
        batch.price[:], (batch.input_lower[:], batch.input_upper[:]) = (
            multipliers,
            self._box[:, items],
        )
        children.solver.solve(batch)
        solved = batch.status == OPTIMAL
        costs = np.where(solved, batch.value + (multipliers * batch.slope).sum(axis=1), np.inf)
        self._keep(items, batch.slope, costs)
        own = costs - children.solver.arrays.discount * batch.future
        rows = np.column_stack([batch.slope, costs, own, batch.output])
        self._pooled.memory.points.add(self._pooled.keys[items], rows)
        shift = np.where(solved, (multipliers * state).sum(axis=1), -np.inf)
        return Solved(batch.bound + shift, batch.value + shift, state - batch.slope)

    def planes(self) -> tuple[Floats, Floats]:
        """Heights and slopes by item of all. The slope of the exact solution is tried first, as
        in a small box it is often the best."""
        exact, items = self.children.exact, self._items
        heights, slopes = self.relaxed.bound.copy(), self.relaxed.slope.copy()
        self.best_planes(items, heights, slopes)
        short = items[exact.bound[items] - heights[items] > self._tolerance[items]]
        if len(short):
            self.keep_planes(short, self.price(short, exact.slope[short]).bound, exact.slope[short])
        width = np.diff(self._box[:, items], axis=0)[0]
        bases = np.eye(width.shape[1]) / np.where(width > 0, width, 1.0)[:, None]
        return Search(self, _ROUNDS, 0.0, _SHARE, bases).run()

    def _touching(self, item: int, height: float, slope: Floats, loss: float) -> Floats:
        """The incoming states of the solutions that hold an item's plane down, the lowest first."""
        points, key = self.memory.points, self.keys[item]
        rows = points.rows[key, : points.count[key]]
        states = rows[:, : points.size]
        above = rows[:, points.size] - height - ((states - self.state[item]) * slope).sum(axis=1)
        order = np.argsort(above, kind="stable")
        return states[order[: max(np.count_nonzero(above < loss / 2), 1)]]

    def blame(
        self, planes: tuple[Floats, Floats], weights: Floats, trials: Ints, width: Floats
    ) -> tuple[Floats, Floats]:
        """By trial and state: how much of the planes' shortfall is due to that state's `width`, and
        the middle of the range that caused it. A width of 0 must stay as it is.

        The few planes that fall shortest touch the cost somewhere else. Moving one state from there
        back to the trial state shows how much the plane would gain if that state could not stray.
        """
        children, (heights, slopes) = self._pooled.children, planes
        layout, loss = children.layout, np.zeros(len(heights))
        loss[self._items] = children.exact.bound[self._items] - heights[self._items]
        middle, probes, points = np.zeros(width.shape), [], []
        for k, trial in enumerate(trials):
            own = items_of((layout.trial == trial) & (weights * loss > 0))
            state, seen = children.states[trial], [children.states[trial]]
            for item in own[np.argsort(-weights[own] * loss[own], kind="stable")[:_BLAMED_ITEMS]]:
                seen.append(self._touching(item, heights[item], slopes[item], loss[item]))
                strayed = np.abs(seen[-1][0] - state) / np.where(width[k] > 0, width[k], np.inf)
                furthest = np.argsort(-strayed, kind="stable")[:_BLAMED_STATES]
                for d in furthest[strayed[furthest] > 1e-9]:
                    probes.append((k, item, d))
                    points.append(np.where(np.arange(len(state)) == d, state, seen[-1][0]))
            middle[k] = (np.vstack(seen).min(axis=0) + np.vstack(seen).max(axis=0)) / 2
        blamed = np.zeros(width.shape)
        if probes:
            (row, at, axis), moved = np.array(probes).T, np.array(points)
            batch = children.solver.solve_each(layout.node[at], layout.outcome[at], moved, True)
            plane = heights[at] + (slopes[at] * (moved - self.state[at])).sum(axis=1)
            above = np.where(batch.status == OPTIMAL, batch.bound, np.inf) - plane
            np.add.at(blamed, (row, axis), weights[at] * np.clip(above, 0.0, loss[at]))
        return blamed, middle
