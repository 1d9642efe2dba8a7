"""Normalised Lagrangian cuts: the deepest cut in some norm, in place of the highest."""

from dataclasses import dataclass

import numpy as np

from sddp.engine.children import Children
from sddp.engine.families.benders import Benders
from sddp.engine.families.lagrangian import check_search, named
from sddp.engine.families.level import LARGEST, LINEAR, SUM, deepest
from sddp.engine.families.oracle import Oracle, items_of, oracle_for
from sddp.errors import InputError, suggest
from solvers.jit import Floats, Ints

_NORMS = {"sum": SUM, "max": LARGEST, "linear": LINEAR}
_TIGHT = 1e-8


@dataclass(frozen=True, kw_only=True)
class Deep:
    """The family "deep" with other settings. Pass an instance in `cuts`.

    Of all Lagrangian cuts it takes the one that cuts deepest past the best plane so far (Fuellner,
    Sun and Rebennack). That is lower at the trial state than the highest, but less steep.
    `norm` measures the cut's coefficients: by their "sum", by their "max", or in a "linear" way,
    which makes the cut touch where the line to the middle of the states' bounds enters the
    convex hull. The search ends after `iterations` solves, or within the relative `tolerance` of
    the greatest depth.
    """

    norm: str = "sum"
    iterations: int = 50
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        if self.norm not in list(_NORMS):
            raise InputError(f"there is no norm {self.norm!r}. {suggest(str(self.norm), _NORMS)}")
        check_search(self.iterations, self.tolerance)

    @property
    def name(self) -> str:
        return named("deep", self, Deep)

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        if not children.integer:
            return Benders().planes(children)
        search = _DeepSearch(oracle_for(children), self)
        for items in search.oracle.waves():
            if len(items):
                search.deepen(search.prepare(items))
        return search.heights, search.slopes


class _DeepSearch:
    """A state is counted in its range, and money in what the best plane so far lacks and spans.
    So the cut does not depend on the model's units."""

    def __init__(self, oracle: Oracle, settings: Deep) -> None:
        self.oracle, self._settings, self._norm = oracle, settings, _NORMS[settings.norm]
        self.heights, self.slopes = oracle.relaxed.bound.copy(), oracle.relaxed.slope.copy()
        self._tolerance, self._aims = oracle.tolerance(_TIGHT), np.zeros((len(self.heights), 3))
        oracle.best_planes(items_of(oracle.solvable), self.heights, self.slopes)
        lower, upper = oracle.children.state_bounds
        bounded = np.isfinite(upper - lower)
        self._cores = np.array(oracle.state)
        self._cores[:, bounded] = (lower[bounded] + upper[bounded]) / 2

    def prepare(self, items: Ints) -> Ints:
        """The items whose best plane is not tight."""
        oracle = self.oracle
        oracle.best_planes(items, self.heights, self.slopes)
        exact = oracle.fix(items)
        lack = exact.bound - self.heights[items]
        unit = lack + (np.abs(self.slopes[items]) * oracle.width).sum(axis=1)
        self._aims[items] = np.column_stack([self.heights[items], unit, exact.value])
        items = items[np.isfinite(lack) & (lack > self._tolerance[items])]
        if self._norm == LINEAR and len(items):
            # Where the middle is infeasible, the line goes straight up, to the highest cut.
            costs = oracle.fix(items, self._cores).value
            feasible = np.isfinite(costs)
            self._aims[items[feasible], 2] = costs[feasible]
            self._cores[items[~feasible]] = oracle.state[items[~feasible]]
        return items

    def _lengths(self, items: Ints, slopes: Floats) -> Floats:
        """The norm of each cut, in money."""
        height, unit, core_cost = self._aims[items].T
        if self._norm == LINEAR:
            rise = (slopes * (self._cores[items] - self.oracle.state[items])).sum(axis=1)
            return np.maximum(core_cost - height - rise, self._tolerance[items])
        sizes = np.column_stack([unit, np.abs(slopes) * self.oracle.width])
        return sizes.sum(axis=1) if self._norm == SUM else sizes.max(axis=1)

    def _master(self, items: Ints, answers: Floats) -> None:
        oracle, points = self.oracle, self.oracle.memory.points
        place = oracle.state[items], self._cores[items], self._aims[items]
        basis = np.diag(1 / oracle.width)
        deepest(points.rows, points.count, oracle.keys[items], basis, self._norm, *place, answers)

    def deepen(self, items: Ints) -> None:
        oracle, (reached, proven) = self.oracle, np.zeros((2, len(self.heights)))
        for _ in range(self._settings.iterations):
            if not len(items):
                return
            most, slopes = oracle.ask(items, self._master)
            on = reached[items] < (1 - self._settings.tolerance) * most
            if not on.any():
                return
            items, slopes = items[on], slopes[on]
            solved, lengths = oracle.price(items, slopes), self._lengths(items, slopes)
            oracle.keep_planes(items, solved.bound, slopes)
            found, depths = (
                np.isfinite(solved.value),
                (solved.bound - self._aims[items, 0]) / lengths,
            )
            deeper = found & (depths > proven[items])
            own = items[deeper]
            self.heights[own], self.slopes[own] = solved.bound[deeper], slopes[deeper]
            proven[own] = depths[deeper]
            reached[items] = np.maximum(
                reached[items], (solved.value - self._aims[items, 0]) / lengths
            )
            items = items[found]
