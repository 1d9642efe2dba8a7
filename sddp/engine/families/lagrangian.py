"""Lagrangian cuts: the multipliers of the copied state that give the highest cut."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from sddp.engine.children import Children
from sddp.engine.families.benders import Benders
from sddp.engine.families.oracle import Oracle, Pooled, items_of, oracle_for
from sddp.engine.families.search import Search
from sddp.engine.settings import check_count
from sddp.engine.subproblems import Subproblems
from sddp.errors import InputError
from solvers.jit import Flags, Floats

_TOLERANCE = 1e-8
# An inexact search ends with this share of the most to gain, or after so many MIPs.
_SHARE, _STEPS = 0.4, 2
_BINARY_SHARE, _BINARY_STEPS = 0.8, 10


def check_search(iterations: Any, tolerance: Any) -> None:
    check_count("iterations", iterations, 1)
    if not (isinstance(tolerance, Real) and float(tolerance) > 0):
        raise InputError(f"the tolerance must be a number above 0, not {tolerance!r}")


def named(name: str, family: Any, kind: Any) -> str:
    """With the settings that differ from the defaults of its `kind`."""
    own = ((field, getattr(family, field.name)) for field in fields(kind))
    changed = [f"{field.name}={value}" for field, value in own if value != field.default]
    return f"{name}({', '.join(changed)})" if changed else name


@dataclass(frozen=True, kw_only=True)
class Lagrangian:
    """The family "lagrangian" with other settings. Pass an instance in `cuts`.

    Its cut is tight at a binary trial state, and elsewhere the highest that is valid.
    `method` is "level", which learns from all the MIPs of the run, or "subgradient", which starts
    anew from the strengthened cut. The search ends after `iterations` solves or within the relative
    `tolerance` of the best possible height. The settings that differ from these defaults are part
    of its name in results.
    """

    method: str = "level"
    iterations: int = 100
    tolerance: float = _TOLERANCE

    def __post_init__(self) -> None:
        if self.method not in ("level", "subgradient"):
            raise InputError(f"the method must be 'level' or 'subgradient', not {self.method!r}")
        check_search(self.iterations, self.tolerance)

    @property
    def name(self) -> str:
        return named("lagrangian", self, Lagrangian)

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        if not children.integer:
            return Benders().planes(children)
        if self.method == "level":
            return Search(oracle_for(children), self.iterations, self.tolerance).run()
        return self._by_subgradients(Oracle(children))

    def _by_subgradients(self, oracle: Oracle) -> tuple[Floats, Floats]:
        """Polyak's steps, aimed at the exact optimum."""
        children, width, tolerance = oracle.children, oracle.width, oracle.tolerance(self.tolerance)
        height, slope = oracle.relaxed.bound.copy(), oracle.relaxed.slope.copy()
        optimum = children.exact.bound
        items = items_of(oracle.solvable & np.isfinite(optimum))
        items = items[optimum[items] - height[items] > tolerance[items]]
        multipliers, reached, damping = slope[items], height[items], np.ones(len(items))
        for _ in range(self.iterations):
            if not len(items):
                break
            solved = children.lagrangian(multipliers, items=items)
            higher = solved.bound > height[items]
            height[items[higher]], slope[items[higher]] = solved.bound[higher], multipliers[higher]
            damping[solved.value <= reached] *= 0.9
            reached = np.maximum(reached, solved.value)
            length = ((solved.slope / width) ** 2).sum(axis=1)
            on = np.isfinite(solved.value) & (optimum[items] - reached > tolerance[items])
            on &= length > 1e-18
            step = damping[on] * (optimum[items] - solved.value)[on] / length[on]
            multipliers = multipliers[on] + step[:, None] * solved.slope[on] / width**2
            items, reached, damping = items[on], reached[on], damping[on]
        return height, slope


@dataclass(frozen=True, kw_only=True)
class Restricted:
    """The family "restricted" with other settings. Pass an instance in `cuts`.

    Its cuts are Lagrangian, but the multipliers move only within the span of the last `slopes`
    Benders slopes of the same node and outcome (Chen and Luedtke). With many states that takes
    fewer MIPs, and the cut need not be tight. The other settings are those of `Lagrangian`.
    """

    slopes: int = 10
    iterations: int = 20
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        check_count("slopes", self.slopes, 1)
        check_search(self.iterations, self.tolerance)

    @property
    def name(self) -> str:
        return named("restricted", self, Restricted)

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        if not children.integer:
            return Benders().planes(children)
        oracle = oracle_for(children)
        oracle.memory.slopes.add(
            oracle.keys[oracle.solvable], oracle.relaxed.slope[oracle.solvable]
        )
        last = oracle.memory.slopes.newest(self.slopes)
        lengths = (np.abs(last.rows) * oracle.width).sum(axis=2)
        bases = last.rows / np.where(last.used & (lengths > 0), lengths, np.inf)[:, :, None]
        return Search(oracle, self.iterations, self.tolerance, bases=bases).run()


def inexact_planes(
    children: Subproblems, integer: Flags, bases: Floats | None = None
) -> tuple[Floats, Floats]:
    oracle = Pooled(children, integer)
    if oracle.binary:
        return Search(oracle, _BINARY_STEPS, _TOLERANCE, _BINARY_SHARE, bases).run()
    return Search(oracle, _STEPS, _TOLERANCE, _SHARE, bases).run()


class Inexact:
    """Lagrangian cuts from a search that stops early, as the first few MIPs gain most.

    What is left is gained when the state is visited again. At a binary state the cut is then made
    tight, as an integer optimality cut is.
    """

    name = "inexact"

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        if not children.integer:
            return Benders().planes(children)
        if not isinstance(children, Subproblems):
            return Search(Oracle(children), _STEPS, _TOLERANCE, _SHARE).run()
        return inexact_planes(children, children.whole_inputs())
