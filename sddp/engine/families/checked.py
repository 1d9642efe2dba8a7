"""A user's cut family, with every plane proven before it becomes a cut.

Most planes have the slope of one that the family has just had solved, and that is their proof. Any
other costs one solve, which finds the state at which the plane is highest against the cost.
"""

import zlib
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sddp.engine.children import Children, Solved
from sddp.engine.extension import CutFamily
from sddp.engine.subproblems import Subproblems
from sddp.errors import InputError
from solvers.batch import Batch
from solvers.jit import Floats, Ints
from solvers.simplex import FAILED, INFEASIBLE, OPTIMAL, UNBOUNDED

# Relative to the terms of a plane. The first is rounding, and the second the solvers' tolerance.
_ROUNDING, _TOLERANCE = 1e-12, 1e-6


def _frozen(array: np.ndarray) -> np.ndarray:
    array = array.copy()
    array.flags.writeable = False
    return array


class _Call:
    """One call of a family's `planes`, and what its solves have proven."""

    def __init__(self, name: str, children: Subproblems) -> None:
        self._name, self.children = name, children
        self._planes: list[tuple[Ints, Floats, Floats]] = []
        self.without_optimum = np.zeros(len(children.state), bool)

    def error(self, cause: str, item: int | None = None) -> InputError:
        c = self.children
        place = "" if item is None else f", node {c.node[item]}, outcome {c.outcome[item]}"
        return InputError(f"the cut family '{self._name}', stage {c.stage}{place}: {cause}")

    def numbers(self, what: str, given: Any, shape: tuple[int, ...] | None = None) -> Floats:
        """A copy that all ranks agree on. If they did not, their cuts or calls would diverge."""
        try:
            array = np.array(given, float, order="C")
        except (TypeError, ValueError):
            array = None
        digest = array is not None and (array.shape, zlib.crc32(array.tobytes()))
        if len(set(self.children.stages.ranks.all((what, digest)))) > 1:
            raise self.error(
                f"{what} differ between the ranks. Every rank must make the same calls and return "
                "the same planes, so use no clock, and give random numbers one seed"
            )
        if array is None:
            raise self.error(f"{what} must be an array of numbers, not {given!r:.60}")
        if shape is not None and array.shape != shape:
            raise self.error(f"{what} must have the shape {shape}, not {array.shape}")
        return array

    def rows(self, what: str, given: ArrayLike, count: int) -> Floats:
        """By item and state, from that or from one row for all items."""
        array, size = self.numbers(what, given), self.children.state.shape[1]
        if array.shape not in ((count, size), (size,)):
            raise self.error(f"{what} must have the shape {count, size}, not {array.shape}")
        if not np.isfinite(array).all():
            raise self.error(f"{what} must be finite")
        return np.broadcast_to(array, (count, size))

    def note(self, items: Ints, states: Floats, bounds: Floats, slopes: Floats | None) -> None:
        """A solve at `states`, which proves a plane if it comes with slopes."""
        known = np.isfinite(bounds)
        self.without_optimum[items[~known]] = True
        if slopes is not None:
            rise = (slopes * (self.children.state[items] - states)).sum(axis=1)
            self._planes.append((items[known], (bounds + rise)[known], slopes[known]))

    def proven(self, slopes: Floats) -> Floats:
        """By item: the greatest height that is known to be valid with this slope."""
        best = np.full(len(slopes), -np.inf)
        for items, heights, own in self._planes:
            np.maximum.at(best, items, np.where((own == slopes[items]).all(1), heights, -np.inf))
        return best


class _Watched:
    """What the family sees: its arguments are checked, and the engine's arrays out of its reach."""

    def __init__(self, inner: Subproblems, call: _Call) -> None:
        self._inner, self._call = inner, call
        self._all = np.arange(len(inner.state), dtype=np.int32)
        self.state, self.node, self.outcome = _frozen(inner.state), inner.node, inner.outcome
        self.stage, self.integer, self.state_bounds = inner.stage, inner.integer, inner.state_bounds

    def _seen(self, solved: Solved, items: Ints, slopes: Floats | None) -> Solved:
        self._call.note(items, self.state[items], solved.bound, slopes)
        return Solved(_frozen(solved.bound), _frozen(solved.value), _frozen(solved.slope))

    @cached_property
    def relaxation(self) -> Solved:
        self._call.numbers("the calls of relaxation", ())
        return self._seen(self._inner.relaxation, self._all, self._inner.relaxation.slope)

    @cached_property
    def exact(self) -> Solved:
        self._call.numbers("the calls of exact", ())
        return self._seen(self._inner.exact, self._all, None) if self.integer else self.relaxation

    def lagrangian(self, multipliers: ArrayLike, *, items: ArrayLike | None = None) -> Solved:
        chosen = self._call.numbers("the items", self._all if items is None else items)
        whole = chosen.ndim == 1 and np.isin(chosen, self._all).all()
        if not (whole and (np.diff(chosen) > 0).all()) or np.asarray(items).dtype == bool:
            raise self._call.error(
                f"the items must be rising indices from 0 to {len(self._all) - 1}, such as "
                "np.flatnonzero gives"
            )
        some = chosen.astype(np.int32)
        prices = self._call.rows("the multipliers", multipliers, len(some))
        return self._seen(self._inner.lagrangian(prices, items=some), some, prices)

    def at(self, states: ArrayLike) -> Children:
        rows = self._call.rows("the states", states, len(self._all))
        return _Watched(self._inner.at(rows), self._call)


class Checked:
    """Stands in for a user's family, and hands on only planes that hold."""

    def __init__(self, family: CutFamily) -> None:
        self.family, self.name = family, family.name
        self.needs_binary_states = bool(getattr(family, "needs_binary_states", False))
        self.trusted = bool(getattr(family, "trusted", False))

    def planes(self, children: Subproblems) -> tuple[Floats, Floats]:
        call = _Call(self.name, children)
        watched = _Watched(children, call)
        # The relaxation makes the feasibility cuts, and stores the bases that solves start from.
        _ = watched.relaxation
        try:
            answer: Any = self.family.planes(watched)
        except Exception as error:
            if not isinstance(error, InputError):
                error.add_note(f"In the cut family '{self.name}', at stage {children.stage}.")
            raise
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise call.error(f"planes must return (heights, slopes), not {answer!r:.60}")
        heights = call.numbers("the heights", answer[0], children.state.shape[:1])
        slopes = call.numbers("the slopes", answer[1], children.state.shape)
        finite = np.isfinite(heights) & np.isfinite(slopes).all(axis=1)
        for item in np.flatnonzero(~finite & (heights != -np.inf) & ~call.without_optimum):
            cause = "the plane is NaN or infinite. To give no cut there, return the height -inf"
            raise call.error(cause, int(item))
        heights[~finite], slopes[~finite] = -np.inf, 0.0
        if not self.trusted:
            self._prove(call, heights, slopes)
        return heights, slopes

    def _prove(self, call: _Call, heights: Floats, slopes: Floats) -> None:
        """Raises at a plane that is above a solution. One that is not proven either is lowered."""
        children, state = call.children, call.children.state
        if (unproven := children.without_future()) is not None:
            heights[unproven] = -np.inf
        size = 1 + np.abs(np.nan_to_num(heights, neginf=0)) + np.abs(slopes * state).sum(axis=1)
        items = np.flatnonzero(heights > call.proven(slopes) + _ROUNDING * size).astype(np.int32)
        if not len(items):
            return
        batch, own = self._highest(children, items, slopes[items]), slopes[items]
        shift, solved = (own * state[items]).sum(axis=1), batch.status == OPTIMAL
        slack = _TOLERANCE * (size[items] + np.abs(own * batch.slope).sum(axis=1))
        for k in np.flatnonzero(solved & (heights[items] > batch.value + shift + slack)):
            rise, parent = own[k] @ batch.slope[k], children.stages.solvers[children.edge.parent]
            where = parent.arrays.state_text(batch.slope[k])
            plane, cost = heights[items[k]] - shift[k] + rise, batch.value[k] + rise
            cause = f"at {where} it is {plane:.9g}, but the optimal cost is at most {cost:.9g}"
            raise _invalid(call, cause, items[k])
        for k in np.flatnonzero(batch.status == UNBOUNDED):
            raise _invalid(call, "it is too steep for a state that has no bound", items[k])
        bounds = np.select(
            [batch.status == INFEASIBLE, batch.status == FAILED],
            [np.inf, -np.inf],
            batch.bound + shift,
        )
        heights[items] = np.minimum(heights[items], bounds)

    def _highest(self, children: Subproblems, items: Ints, slopes: Floats) -> Batch:
        """As `Children.lagrangian`, but a state that is passed on whole stays whole: between such
        states a valid plane may lie above the cost."""
        stage, batch = children.solver, children.layout.batch(True, priced=True, items=items)
        solver = stage.with_integers(children.whole_inputs())
        batch = replace(batch, integer=batch.integer or solver.integers > 0)
        batch.price[:], batch.point[:] = slopes, children.state[items]
        stage.solve(batch, solver)
        return batch


def _invalid(call: _Call, cause: str, item: int) -> InputError:
    hint = "A height is the plane's value at children.state, not at zero"
    if call.children.stages.problem.sense == "max":
        hint += ". A family always minimises: its costs are this model's profits, negated"
    return call.error(f"the plane is not valid: {cause}. {hint}", item)
