"""Lagrangian cuts on cells of the states' range, which are exact at continuous states too.

A linear cut can be no higher than the convex hull of the future cost. A cut that need hold only in
a cell can reach the hull of that cell, which tends to the cost itself as the cell shrinks. So each
trial state gets a cut in the largest cell around it that closes a fair share of what its cuts lack
there. If the smallest cell will not do, it is halved.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sddp.engine.cuts.multicut import MultiCuts
from sddp.engine.cuts.pool import CutPool
from sddp.engine.cuts.weighing import Weighing
from sddp.engine.families.benders import Benders
from sddp.engine.families.cell_planes import InBoxes
from sddp.engine.families.oracle import Pooled, items_of
from sddp.engine.subproblems import Subproblems
from sddp.model.problem import Problem
from solvers.jit import Flags, Floats, Ints

Group = tuple[Any, Any, int, Weighing]
_TIGHT = 1e-7
_WORTH = 0.5
"""A trial state is cut if the cuts lack there this share of what they do on average."""
_WANTED = 0.2
"""The share of what they lack that a new cut should gain."""
_DUAL_TOLERANCE = 0.2
"""Of that gain, or of the cell's best gain if that is less."""
_FINEST = 1e-3
"""Of the wanted gain. Less counts as none."""
_GAINING = 0.25
"""With multi-cuts, a cell is split only once a cut gains less than this share of its best."""
_ATTEMPTS = 6
_MOST_HALVINGS = 2
_MARGIN = 1e-5
"""In a state's scaled units. A cut holds so far beyond its cell, as the next stage may take a state
for another within its tolerances, and its cost may jump there."""
_FAR = 1e3


class Cells(Benders):
    """Its `planes` are the ordinary cuts that a future needs before it can have cells."""

    name = "cells"
    nonconvex = True

    @staticmethod
    def suits(problem: Problem) -> bool:
        """The level of a cycle's cuts, and objective states, rest on a convex future."""
        return problem.plain and not problem.cyclic

    def refine(
        self, pool: CutPool, children: Subproblems, groups: Iterable[Group], multi: MultiCuts | None
    ) -> Floats:
        """Returns how far the pool was lifted, by trial and parent."""
        refinement = _Refinement(pool, children, list(groups), multi)
        before = refinement.heights()
        if children.integer and pool.dimension:
            refinement.run(before)
        known = np.isfinite(before)
        return np.subtract(refinement.heights(), before, where=known, out=np.zeros(before.shape))


class _Refinement:
    def __init__(
        self, pool: CutPool, children: Subproblems, groups: list[Group], multi: MultiCuts | None
    ) -> None:
        self._pool, self._children, self._groups = pool, children, groups
        self._states, self._every = children.states, np.arange(len(children.states))
        parent = children.stages.solvers[children.edge.parent].family
        self._whole = parent.program.integer[parent.outputs]
        self._unit = np.where(self._whole, 1.0, 1 / children.solver.input_weight)
        self._linear, self._items = self._linear_heights(), groups[0][3].items
        each_item = multi and multi.keeps_every_item and isinstance(groups[0][0], slice)
        self._multi = multi if each_item else None

    @cached_property
    def _pooled(self) -> Pooled:
        return Pooled(self._children, self._children.whole_inputs())

    def _linear_heights(self) -> Floats:
        pool = self._pool
        return np.column_stack([pool.evaluate(k, self._states)[0] for k in range(pool.nodes)])

    def heights(self) -> Floats:
        """Of the pool, by trial and parent."""
        cuts = self._pool.cell_cuts
        in_cells = np.column_stack([cuts.heights(k, self._states) for k in range(cuts.nodes)])
        return np.maximum(self._linear, in_cells)

    def _weigh(self, heights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """By trial and parent. It is NaN where there is no cut."""
        cut = np.full((len(self._states), self._pool.nodes), np.nan)
        slope = np.zeros((*cut.shape, slopes.shape[1]))
        for trials, items, first, weighing in self._groups:
            at = trials, slice(first, first + weighing.parents)
            cut[at], slope[at] = weighing.cuts(heights[items], slopes[items])
        return np.where(np.isfinite(cut) & (self._pool.counts > 0), cut, np.nan), slope

    def _boxes(self, cells: Ints) -> tuple[Floats, Floats]:
        """Within the states' bounds, and from one whole number to another for an integer."""
        boxes = self._pool.planes.cells.boxes[:, cells]
        lower, upper = np.clip(boxes, *self._children.state_bounds)
        first, last = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
        whole = self._whole & (first <= last)
        return np.where(whole, first, lower), np.where(whole, last, upper)

    def _widths(self, cells: Ints) -> Floats:
        """By cell and state. It is 0 where the cell is too narrow to be split."""
        lower, upper = self._boxes(cells)
        width = upper - lower
        return np.where(width < np.where(self._whole, 0.5, 4 * _MARGIN * self._unit), 0.0, width)

    def _beyond_reach(self, cells: Ints, state: Floats) -> np.ndarray:
        """By side, cell and state. Over such a range a plane would be of no use, or unbounded."""
        state = np.clip(state, *self._children.state_bounds)
        return np.abs(np.array(self._boxes(cells)) - state) > _FAR * (np.abs(state) + self._unit)

    def _leaves(self, trials: Ints) -> Ints:
        return self._pool.planes.cells.evaluate(self._parents[trials], self._states[trials])[2]

    def _halve(self, trials: Ints, leaves: Ints, faces: list[list[tuple[int, float]]]) -> None:
        """Split each leaf at its faces, each time the part that has its trial state."""
        splits, done, count = [], set(), self._pool.planes.cells.count
        for trial, leaf, own in zip(trials, leaves.tolist(), faces, strict=True):
            if leaf in done:
                continue
            done.add(leaf)
            for d, at in own:
                face = np.floor(at) + 0.5 if self._whole[d] else at
                splits.append((leaf, d, face))
                leaf, count = count + int(self._states[trial, d] > face), count + 2
        if splits:
            self._pool.cell_cuts = self._pool.cell_cuts.with_splits(np.array(splits, float))

    def _enclose(self, trials: Ints) -> None:
        """Give each trial state a leaf that is within reach on all sides."""
        while len(trials):
            leaves = self._leaves(trials)
            states = np.clip(self._states[trials], *self._children.state_bounds)
            far = self._beyond_reach(leaves, states).swapaxes(0, 1)
            reach = np.array([-4, 4])[:, None, None] * (np.abs(states) + self._unit) + states
            faces = [
                [(d, reach[side, k, d]) for side, d in zip(*own.nonzero(), strict=True)]
                for k, own in enumerate(far)
            ]
            open_ = far.any(axis=(1, 2))
            self._halve(trials[open_], leaves[open_], [own for own in faces if own])
            trials = trials[open_]

    def _choose(self, trial: int, leaf: int, tried: int, allowed: float) -> int:
        """The largest cell around the trial state that is likely to do, below the one `tried`."""
        cuts = self._pool.cell_cuts
        path = np.array(cuts.cells.path(leaf), np.int32)
        near = ~self._beyond_reach(path, self._states[trial]).any(axis=(0, 2))
        likely = path[near & (path > tried) & (cuts.looseness[path] <= allowed)]
        return int(likely[0]) if len(likely) else leaf

    def _oracle(self, trials: Ints, cells: Ints, tolerance: Floats) -> InBoxes:
        children, (lower, upper) = self._children, self._boxes(cells)
        of_trial, margin = children.layout.trial, _MARGIN * self._unit * ~self._whole
        place = np.full(len(self._states), -1)
        place[trials] = np.arange(len(trials))
        place = place[of_trial]
        items = items_of(
            (place >= 0) & np.isfinite(children.exact.bound + children.relaxation.bound)
        )
        known = np.full((len(items), self._pool.dimension + 1), -np.inf)
        if self._multi:
            own = self._pool.cell_cuts.for_items(self._items)
            best = own.highest_in(items % self._items, cells[place[items]], children.state[items])[
                1
            ]
            known[best >= 0] = own.cuts[best[best >= 0]]
        box = np.array([lower - margin, upper + margin])[:, place]
        return InBoxes(self._pooled, items, box, tolerance[place], known)

    def _keep_planes(self, trials: Ints, cells: Ints, heights: Floats, slopes: Floats) -> None:
        """For multi-cuts. They are by item."""
        assert self._multi
        count, states, cuts = self._items, self._states[trials], self._pool.cell_cuts
        heights = heights.reshape(-1, count)[trials]
        slopes = slopes.reshape(len(self._states), count, -1)[trials]
        if not cells.all():
            self._multi.add(states[cells == 0], heights[cells == 0], slopes[cells == 0])
        at, items = np.array(np.isfinite(heights).nonzero(), np.int32)
        planes = states[at], heights[at, items], slopes[at, items]
        by_item = cuts.for_items(count).with_cuts(items, cells[at], *planes)
        self._pool.cell_cuts = replace(cuts, by_item=by_item)

    def _add(self, trials: Ints, cells: Ints, heights: Floats, slopes: Floats) -> None:
        """They are by trial and parent."""
        pool, states, whole_range = self._pool, self._states[trials], cells == 0
        if whole_range.any():
            pool.add(states[whole_range], heights[whole_range], slopes[whole_range])
            self._linear = self._linear_heights()
        higher = heights > self._linear[trials] + 0.1 * _TIGHT * np.abs(heights)
        at, nodes = np.array(higher.nonzero(), np.int32)
        cuts = states[at], heights[at, nodes], slopes[at, nodes]
        pool.cell_cuts = pool.cell_cuts.with_cuts(nodes, cells[at], *cuts)

    def _note(self, cells: Ints, lacking: Floats, gains: Floats) -> None:
        cuts = self._pool.cell_cuts
        looseness, best_gain = cuts.looseness.copy(), cuts.best_gain.copy()
        looseness[cells] = np.maximum(lacking, (lacking + looseness[cells]) / 2)
        best_gain[cells] = np.maximum(best_gain[cells], gains)
        self._pool.cell_cuts = replace(cuts, looseness=looseness, best_gain=best_gain)

    def _split(
        self, trials: Ints, leaves: Ints, oracle: InBoxes, planes: tuple[Floats, Floats]
    ) -> None:
        """Across the states that are most to blame, or else the widest."""
        children, (lower, upper) = self._children, self._boxes(leaves)
        layout, width = children.layout, self._widths(leaves)
        weights = children.edge.weights(self._parents[layout.trial], layout.node, layout.outcome)
        blamed, middle = oracle.blame(planes, weights, trials, width)
        middle = np.clip(middle, lower + 0.1 * width, upper - 0.1 * width)
        faces = []
        for k, own in enumerate(blamed):
            if own.any():
                worst = np.argsort(-own, kind="stable")[:_MOST_HALVINGS]
                faces.append([(d, middle[k, d]) for d in worst if own[d] >= 0.5 * own.max()])
            else:
                d = int((width[k] / self._unit).argmax())
                faces.append([(d, lower[k, d] + width[k, d] / 2)] if width[k, d] else [])
        self._halve(trials, leaves, faces)

    def _aim(self, before: Floats) -> Ints:
        """Set each trial's node, its optimum, and the gain that is wanted there. Returns the trials
        that are worth a cut, those that lack most first. The very first always is, unless it is
        tight, so that an iteration without a new cut shows that all are."""
        children, every, pool = self._children, self._every, self._pool
        exact, scaled = children.exact.bound, children.solver.solver.scaled
        optima = self._weigh(exact, np.zeros((len(exact), 0)))[0]
        lacks = np.nan_to_num(optima - before, posinf=0.0)
        self._parents = lacks.argmax(axis=1) if children.parents is None else children.parents
        self._optimum, lacking = optima[every, self._parents], lacks[every, self._parents].clip(0)
        pool.cell_cuts = replace(pool.cell_cuts, lacking=float(lacking.mean()))
        usual = np.mean([each.cell_cuts.lacking for each in children.stages.policy.pools[:-1]])
        self._wanted = np.minimum(_WANTED * np.maximum(lacking, usual), lacking / 2)
        self._allowed = lacking - self._wanted
        rounding = _TIGHT * (np.abs(self._optimum) + scaled.objective * scaled.least_cost)
        worth = (lacking > rounding) & (lacking >= min(_WORTH * usual, lacking.max()))
        rows = np.column_stack([self._parents, self._states])
        distinct = np.sort(np.unique(rows, axis=0, return_index=True)[1]).astype(np.int32)
        trials = distinct[worth[distinct]]
        return trials[np.argsort(-lacking[trials], kind="stable")]

    def run(self, before: Floats) -> None:
        """`before` are the pool's `heights`."""
        waiting = self._aim(before)
        every, allowed = self._every, self._allowed
        self._enclose(waiting)
        tried = np.full(len(every), -1)
        for _ in range(_ATTEMPTS):
            if not len(waiting):
                break
            leaves = self._leaves(waiting)
            chosen = map(self._choose, waiting, leaves.tolist(), tried[waiting], allowed[waiting])
            cells = np.fromiter(chosen, np.int32)
            # One trial state of each cell goes first, as its cut may serve the others too.
            first = np.sort(np.unique(cells, return_index=True)[1])
            trials, leaves, cells = waiting[first], leaves[first], cells[first]
            tried[trials] = cells
            served = trials[self._attempt(trials, leaves, cells)]
            still = self._optimum - self.heights()[every, self._parents] > allowed
            waiting = waiting[still[waiting] & ~np.isin(waiting, served)]

    def _attempt(self, trials: Ints, leaves: Ints, cells: Ints) -> Flags:
        """Cut each trial state in its cell. Returns whether it should wait for more such cuts."""
        optimum, allowed, wanted = (
            self._optimum[trials],
            self._allowed[trials],
            self._wanted[trials],
        )
        cuts, parents = self._pool.cell_cuts, self._parents[trials]
        usual = cuts.best_gain[cells]
        usual = np.where(usual > 0, usual, cuts.best_gain[cuts.cells.parent[cells].clip(0)])
        usual = np.where(usual > 0, np.minimum(usual, wanted), wanted)
        tolerance = _DUAL_TOLERANCE * np.maximum(usual, _FINEST * wanted)
        # Just short of a jump a cut gains next to nothing, and yet it moves the policy across.
        tolerance = np.where(self._widths(cells).any(axis=1), tolerance, _TIGHT * wanted)
        oracle = self._oracle(trials, cells, tolerance)
        planes, before = oracle.planes(), self.heights()[trials, parents]
        heights, slopes = self._weigh(*planes)
        self._add(trials, cells, heights[trials], slopes[trials])
        if self._multi:
            self._keep_planes(trials, cells, *planes)
        left, gains = optimum - heights[trials, parents], heights[trials, parents] - before
        self._note(cells, left, gains)
        gaining = (gains > _GAINING * cuts.best_gain[cells]) & (gains > _FINEST * wanted)
        gaining &= self._multi is not None
        stuck = (left > allowed) & (cells == leaves) & ~gaining
        if stuck.any():
            self._split(trials[stuck], leaves[stuck], oracle, planes)
        return gaining
