"""Lagrangian cuts: the multipliers of the copied state that give the highest cut."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from sddp.engine.children import Children
from sddp.errors import InputError
from solvers.highs import Highs
from solvers.jit import Floats
from solvers.program import Program
from solvers.simplex import OPTIMAL

_LEVEL = 0.9
_WORTHWHILE = 0.01


class _Bundle:
    """What one item's solves have shown of its dual function, which is concave.

    Each solve gives a plane above that function: offset + direction @ multipliers.
    """

    def __init__(self, optimum: float, width: Floats) -> None:
        self._optimum, self._width = optimum, width
        self._offsets: list[float] = []
        self._directions: list[Floats] = []

    def add(self, multipliers: Floats, value: float, direction: Floats) -> None:
        self._offsets.append(value - float((direction * multipliers).sum()))
        self._directions.append(direction)

    def level_step(self, centre: Floats, best: float, tolerance: float) -> Floats | None:
        """The multipliers nearest to `centre`, in the 1-norm, where every plane reaches a level
        between `best` and the planes' own maximum. None if there is too little left to gain."""
        directions, size, unit = np.array(self._directions), len(centre), self._optimum - best
        if unit <= tolerance:
            return None
        # The variables are the steps up and down, and the share of `unit` that is gained.
        lacking = (best - np.array(self._offsets) - (directions * centre).sum(axis=1)) / unit
        steps = directions / self._width
        matrix = sp.csc_array(np.hstack([steps, -steps, -np.ones((len(steps), 1))]))
        gain = np.append(np.zeros(2 * size), 1.0)
        bounds = (
            np.zeros(len(gain)),
            np.where(gain, 1.0, np.inf),
            lacking,
            np.full(len(steps), np.inf),
        )
        highs = Highs(Program(-gain, *bounds, matrix, np.zeros(len(gain), bool)))
        share = -highs.solve().value
        # What no multipliers can close makes the last of the rest not worth a solve.
        if not share * unit > tolerance or share < _WORTHWHILE:
            return None
        level = share * (_LEVEL if share * unit > 1e4 * tolerance else 0.999)
        highs.model.changeColsCost(len(gain), np.arange(len(gain), dtype=np.int32), 1 - gain)
        highs.model.changeColBounds(2 * size, level, level)
        answer = highs.solve()
        if answer.status != OPTIMAL:
            return None
        return centre + (answer.x[:size] - answer.x[size:-1]) * unit / self._width


@dataclass(frozen=True)
class Lagrangian:
    """Tight at a binary trial state, and elsewhere the best cut that is valid for all states.

    `method` is "level" or "subgradient". The search starts from the strengthened cut, and ends
    after `iterations` solves or within the relative `tolerance` of the best possible height.
    """

    method: str = "level"
    iterations: int = 100
    tolerance: float = 1e-8

    name: ClassVar[str] = "lagrangian"
    needs_binary_states: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.method not in ("level", "subgradient"):
            raise InputError(f"the method must be 'level' or 'subgradient', not {self.method!r}")
        if self.iterations < 1 or not self.tolerance > 0:
            raise InputError("Lagrangian cuts need at least one iteration and a positive tolerance")

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        relaxed = children.relaxation
        height, slope = relaxed.bound.copy(), relaxed.slope.copy()
        if not children.integer:
            return height, slope
        exact, (lower, upper) = children.exact, children.state_bounds
        width = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, 1.0)
        items = np.flatnonzero(np.isfinite(height) & np.isfinite(exact.bound)).astype(np.int32)
        tolerance = self.tolerance * np.maximum(np.abs(exact.value), 1.0)
        items = items[exact.bound[items] - height[items] > tolerance[items]]
        bundles = {item: _Bundle(exact.bound[item], width) for item in items.tolist()}
        multipliers, reached, damping = slope.copy(), height.copy(), np.ones(len(height))

        def next_multipliers(item: int, value: float, direction: Floats) -> Floats | None:
            if self.method == "level":
                return bundles[item].level_step(slope[item], reached[item], tolerance[item])
            # Polyak's step, aimed at the exact optimum.
            length = float(((direction / width) ** 2).sum())
            if exact.bound[item] - reached[item] <= tolerance[item] or length < 1e-18:
                return None
            step = damping[item] * (exact.bound[item] - value) / length
            return multipliers[item] + step * direction / width**2

        for _ in range(self.iterations):
            if not len(items):
                break
            solved = children.lagrangian(multipliers[items], items)
            higher = solved.bound > height[items]
            height[items[higher]], slope[items[higher]] = (
                solved.bound[higher],
                multipliers[items[higher]],
            )
            # Progress is judged by the solutions found, or a MIP gap would keep the loop going.
            damping[items[solved.value <= reached[items]]] *= 0.9
            reached[items] = np.maximum(reached[items], solved.value)
            answers = list(zip(items.tolist(), solved.value, solved.slope, strict=True))
            answers = [answer for answer in answers if np.isfinite(answer[1])]
            for item, value, direction in answers:
                bundles[item].add(multipliers[item], value, direction)
            steps = children.spread(next_multipliers, answers)
            going = [
                (a[0], step) for a, step in zip(answers, steps, strict=True) if step is not None
            ]
            items = np.array([item for item, _ in going], np.int32)
            for item, step in going:
                multipliers[item] = step
        return height, slope
