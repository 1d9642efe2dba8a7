"""The MIPs that a search for multipliers asks for, with all that earlier ones have shown."""

from collections.abc import Callable, Iterator

import numpy as np

from sddp.engine.children import Children, Solved
from sddp.engine.cuts.solutions import Solutions
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.subproblems import Subproblems
from solvers.jit import Flags, Floats, Ints

_NUMBERS = 4_000_000
"""In the stored solutions of all stages."""
_FEWEST_ROWS, _MOST_ROWS = 16, 400
_FIRST_WAVE, _GRAIN = 2, 8


def items_of(chosen: Flags) -> Ints:
    return np.flatnonzero(chosen).astype(np.int32)


class Oracle:
    """For any `Children`. It remembers each item's solutions, for one call of a family."""

    def __init__(self, children: Children) -> None:
        self.children, self.state, self.relaxed = children, children.state, children.relaxation
        (count, size), (lower, upper) = self.state.shape, children.state_bounds
        self.width = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, 1.0)
        self.solvable = np.isfinite(self.relaxed.bound)
        self.keys, self.memory = (
            np.arange(count, dtype=np.int32),
            Solutions.empty(1, count, size, 0),
        )
        self.ranks, self.mip_gap = Ranks(), 0.0
        self.binary = False
        """Whether the state is binary in all that is solved, so that a plane can be tight at it."""

    def tolerance(self, relative: float) -> Floats:
        """By item. Where all money is far below one, so must be the least tolerance."""
        size = np.abs(np.where(self.solvable, self.relaxed.bound, 0.0))
        sizes = size + (np.abs(self.relaxed.slope) * self.width).sum(axis=1)
        unit = min(float(sizes[self.solvable].max(initial=0.0)), 1.0) or 1.0
        return max(relative, self.mip_gap) * np.maximum(size, unit)

    def waves(self) -> Iterator[Ints]:
        """The items that need a plane, in groups. Each learns from those before it."""
        yield items_of(self.solvable)

    def promising(self, items: Ints, most: Floats, tolerance: Floats) -> Flags:
        """Whether planes as high as `most` could make a cut that the parent lacks."""
        return np.ones(len(items), bool)

    def best_planes(self, items: Ints, heights: Floats, slopes: Floats) -> None:
        """Raise these items' planes to the highest that is known."""
        height, slope = heights[items], slopes[items]
        self.memory.planes.raise_planes(self.keys[items], self.state[items], height, slope)
        heights[items], slopes[items] = height, slope

    def keep_planes(self, items: Ints, heights: Floats, slopes: Floats) -> None:
        intercepts = heights - (slopes * self.state[items]).sum(axis=1)
        self.memory.planes.add(self.keys[items], np.column_stack([slopes, intercepts]))

    def _keep(self, items: Ints, states: Floats, costs: Floats) -> None:
        self.memory.points.add(self.keys[items], np.column_stack([states, costs, costs]))

    def price(self, items: Ints, multipliers: Floats) -> Solved:
        """As `Children.lagrangian`."""
        solved = self.children.lagrangian(multipliers, items=items)
        costs = solved.value - (multipliers * solved.slope).sum(axis=1)
        self._keep(items, self.state[items] - solved.slope, costs)
        return solved

    def fix(self, items: Ints, states: Floats | None = None) -> Solved:
        """As `Children.exact`, at the trial states or at others, which are by item of all."""
        children = self.children if states is None else self.children.at(states)
        exact = children.exact
        self._keep(items, children.state[items], exact.value[items])
        return Solved(exact.bound[items], exact.value[items], exact.slope[items])

    def ask(self, items: Ints, master: Callable[[Ints, Floats], None]) -> tuple[Floats, Floats]:
        """A number and multipliers for each item, from LPs that the ranks share."""
        answers = np.zeros((len(items), 1 + len(self.width)))
        self.ranks.divide(len(items), lambda own: master(items[own], answers[own]), _GRAIN)
        self.ranks.merge(answers)
        return answers[:, 0], answers[:, 1:]


class Pooled(Oracle):
    """For the engine's own `Children`. It remembers by node and outcome, for the whole run."""

    children: Subproblems

    def __init__(self, children: Subproblems, integer: Flags | None = None) -> None:
        """With `integer`, those columns are the whole ones in the MIPs."""
        super().__init__(children)
        stages, stage, layout = children.stages, children.solver, children.layout
        family, self._integer = stage.family, integer
        self.keys = (layout.node * family.outcomes + layout.outcome).astype(np.int32)
        self.ranks, self.mip_gap = stages.ranks, stage.solver.options.mip_gap
        whole = family.program.integer if integer is None else integer
        (lower, upper), state = children.state_bounds, self.state
        at_corners = ((state == lower) | (state == upper)).all() and (upper - lower <= 1).all()
        two_values = whole[family.inputs] & (state == state.round())
        self.binary = bool(at_corners and (two_values | (lower == upper)).all())

        empty = Solutions.empty(stage.pool.nodes, family.outcomes, len(lower), len(family.outputs))
        training, t = stages.policy.training, children.edge.child
        # A cycle without interest lowers its cuts by the cost of a lap, and that outdates all.
        stored = training.solutions.get(t, empty) if stages.policy.lap_cost is None else empty
        numbers = len(stages.solvers) * len(empty.points.count) * 3 * (len(lower) + 1)
        rows = int(np.clip(_NUMBERS // numbers, _FEWEST_ROWS, _MOST_ROWS))
        self.memory = (stored if stored.shape == empty.shape else empty).newest(
            rows, items_of(whole)
        )
        training.solutions = training.solutions | {t: self.memory}
        if stages.problem.cyclic:  # old cuts may have been raised
            self.memory.seen[:] = 0
        self.memory.refresh(stage.pool, stage.arrays.discount)

        self._weights = None
        if children.parents is not None:
            own = children.parents[layout.trial]
            self._weights = children.edge.weights(own, layout.node, layout.outcome)

    def waves(self) -> Iterator[Ints]:
        """Only the items that can follow their own trial's node are searched. Neighbouring trials
        are alike, so a wave takes trials that lie far apart."""
        count, trial = len(self.children.states), self.children.layout.trial
        wanted = self.solvable if self._weights is None else self.solvable & (self._weights > 0)
        turn = np.argsort(np.argsort(np.arange(count) * 0.618034 % 1))[trial]
        first, end = 0, _FIRST_WAVE
        while first < count:
            yield items_of(wanted & (first <= turn) & (turn < end))
            first, end = end, 3 * end

    def promising(self, items: Ints, most: Floats, tolerance: Floats) -> Flags:
        children = self.children
        if self._weights is None or children.parents is None or children.stages.aversion:
            return super().promising(items, most, tolerance)
        trials, which = np.unique(children.layout.trial[items], return_inverse=True)
        pool, parents = children.stages.solvers[children.edge.parent].pool, children.parents[trials]
        present = np.zeros(len(trials))
        for node in np.unique(parents).tolist():
            own = parents == node
            present[own] = pool.evaluate(node, children.states[trials[own]])[0]
        present += children.stages.policy.left_out(children.edge)
        return (np.bincount(which, self._weights[items] * (most - tolerance)) > present)[which]

    def _solve(self, children: Subproblems, items: Ints, multipliers: Floats | None) -> Solved:
        solved, batch = children.solve(items, multipliers, self._integer)
        costs, inputs = solved.value, batch.point
        if multipliers is not None:
            costs, inputs = costs - (multipliers * solved.slope).sum(axis=1), batch.slope
        own = costs - self.children.solver.arrays.discount * batch.future
        self.memory.points.add(
            self.keys[items], np.column_stack([inputs, costs, own, batch.output])
        )
        return solved

    def price(self, items: Ints, multipliers: Floats) -> Solved:
        return self._solve(self.children, items, multipliers)

    def fix(self, items: Ints, states: Floats | None = None) -> Solved:
        return self._solve(
            self.children if states is None else self.children.at(states), items, None
        )


def oracle_for(children: Children) -> Oracle:
    """A user's family that calls a built-in one has other `Children` than the engine's."""
    return Pooled(children) if isinstance(children, Subproblems) else Oracle(children)
