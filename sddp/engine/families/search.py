"""The level method for the multipliers of Lagrangian cuts, on the stored solutions."""

import numpy as np

from sddp.engine.families.level import pooled_levels
from sddp.engine.families.oracle import Oracle, items_of
from solvers.jit import Floats, Ints

_LEVEL, _BLIND_LEVEL = 0.7, 0.2
"""How far a step aims towards the most that the solutions allow, and towards the optimum at the
state while no mix of solutions says more. A long step would then be a guess."""
_LAST_STRETCH, _NEARLY_TIGHT = 0.1, 1e4
"""A step aims all the way once this share is left to gain, or so many times the tolerance."""


class Search:
    """Raises each item's plane at its trial state. `heights` and `slopes` are always valid.

    It ends after `iterations` MIPs, within the relative `tolerance` of the highest plane, or with
    `share` of the most that there was to gain. The multipliers move along the rows of `bases`,
    which is by key or one for all. A step's length is the sum of its moves along those.
    """

    def __init__(
        self,
        oracle: Oracle,
        iterations: int,
        tolerance: float,
        share: float = 1.0,
        bases: Floats | None = None,
    ) -> None:
        self._oracle, self._iterations, self._share = oracle, iterations, share
        self._tolerance = oracle.tolerance(tolerance)
        self._bases = np.diag(1 / oracle.width)[None] if bases is None else bases
        self.heights, self.slopes = oracle.relaxed.bound.copy(), oracle.relaxed.slope.copy()
        self._limit = np.full(len(self.heights), np.inf)
        """The proven optimum at the trial state, where that has been solved."""
        self._reached = self.heights.copy()
        """Progress is judged by the solutions found, or a MIP gap would keep the search going."""
        self._level = np.ones(len(self.heights))

    def run(self) -> tuple[Floats, Floats]:
        oracle = self._oracle
        for items in oracle.waves():
            oracle.best_planes(items, self.heights, self.slopes)
            self._reached[items] = self.heights[items]
            items = self._worth_a_mip(items)
            self._climb(items)
            if oracle.binary:
                self._make_tight(items)
        oracle.best_planes(items_of(oracle.solvable), self.heights, self.slopes)
        return self.heights, self.slopes

    def _ask(self, items: Ints, step: bool) -> tuple[Floats, Floats]:
        """The most that each plane can reach, and with `step` the multipliers to try next."""
        oracle, points = self._oracle, self._oracle.memory.points

        def master(own: Ints, answers: Floats) -> None:
            least = self._tolerance[own] if step else np.full(len(own), np.inf)
            aims = np.column_stack([self._reached[own], self._limit[own], self._level[own], least])
            place = oracle.keys[own], self._bases, oracle.state[own], self.slopes[own]
            pooled_levels(points.rows, points.count, *place, aims, answers)

        return oracle.ask(items, master)

    def _worth_a_mip(self, items: Ints) -> Ints:
        """A state that no mix of solutions has as its mean is solved, to limit its plane."""
        if not len(items):
            return items
        oracle, most, tolerance = self._oracle, self._ask(items, False)[0], self._tolerance[items]
        left = oracle.promising(items, most, tolerance) & (most - self.heights[items] > tolerance)
        unknown = left & (oracle.binary | np.isinf(most))
        if unknown.any():
            most[unknown] = self._limit[items[unknown]] = oracle.fix(items[unknown]).bound
            left &= oracle.promising(items, most, tolerance) & np.isfinite(most)
        lack = most - self.heights[items]
        whole_way = oracle.binary | (lack < _NEARLY_TIGHT * tolerance)
        self._level[items] = np.select([whole_way, unknown], [1.0, _BLIND_LEVEL], _LEVEL)
        return items[left & (lack > tolerance)]

    def _climb(self, items: Ints) -> None:
        oracle, start, reached = self._oracle, self.heights.copy(), self._reached
        for step in range(self._iterations):
            if not len(items):
                return
            most, multipliers = self._ask(items, True)
            left, whole = most - reached[items], most - start[items]
            on = left > np.maximum(self._tolerance[items], (1 - self._share) * whole)
            on &= np.isfinite(multipliers).all(axis=1)
            self._level[items] = np.maximum(self._level[items], _LEVEL * (step > 0))
            self._level[items[left < _LAST_STRETCH * whole]] = 1.0
            items, most, multipliers = items[on], most[on], multipliers[on]
            if not len(items):
                return
            solved = oracle.price(items, multipliers)
            oracle.keep_planes(items, solved.bound, multipliers)
            found = np.isfinite(solved.value)
            higher = found & (solved.bound > self.heights[items])
            self.heights[items[higher]] = solved.bound[higher]
            self.slopes[items[higher]] = multipliers[higher]
            reached[items] = np.maximum(reached[items], solved.value)
            items = items[found & (most - reached[items] > self._tolerance[items])]

    def _make_tight(self, items: Ints) -> None:
        """As an integer optimality cut does: what is added at the state is lost one digit away.
        Such a plane is not stored, as it is too steep to start a search from."""
        lack = np.maximum(self._limit[items] - self.heights[items], 0.0)
        at_top = self._oracle.state[items] == self._oracle.children.state_bounds[1]
        self.heights[items] += lack
        self.slopes[items] += lack[:, None] * np.where(at_top, 1.0, -1.0)
