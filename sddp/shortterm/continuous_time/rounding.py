"""Whole commitments from the master's LP, one unit at a time.

A solve that starts from the last basis takes a few hundred pivots, so trying several roundings of
each unit costs far less than the heuristics of a MIP solver do at this size.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from sddp.shortterm.continuous_time.master import Master
from sddp.shortterm.solving import Limits
from solvers.jit import Floats, Ints

_WHOLE = 1e-6
_THRESHOLDS = _WHOLE, 0.25, 0.5, 0.75, 1 - _WHOLE
_PASSES = 3


@dataclass(frozen=True)
class _Vertex:
    value: float
    x: Floats
    basis: Any


class Rounding:
    def __init__(self, master: Master, limits: Limits) -> None:
        self.master, self.limits, self.model = master, limits, master.highs.model
        problem, s = master.problem, master.problem.case.settings
        self.first = problem.first
        curves = [*problem.plan.status, *problem.plan.running]
        self.units = [problem.of_schedule(curve).indices.astype(np.int32) for curve in curves]
        parts: list[Any] = [*s.thermal_units.values(), *s.stations.values()]
        self.weight = np.array([p.start_cost + p.stop_cost + p.capacity_mw for p in parts])

    def _bound(self, unit: Ints, lower: Floats, upper: Floats) -> None:
        self.model.changeColsBounds(len(unit), unit, lower, upper)

    def _free(self, unit: Ints) -> None:
        self._bound(unit, self.first.lower[unit], self.first.upper[unit])

    def _solve(self, below: float = np.inf) -> _Vertex | None:
        self.master.highs.configure({"objective_bound": below})
        self.model.run()
        optimal = self.model.getModelStatus() == highspy.HighsModelStatus.kOptimal
        self.master.highs.configure({"objective_bound": np.inf})
        if not optimal or (value := self.model.getObjectiveValue()) >= below:
            return None
        x = np.array(self.model.getSolution().col_value)[: len(self.first.cost)]
        return _Vertex(value, x, self.model.getBasis())

    def _round(self, unit: Ints, x: Floats, best: _Vertex | None = None) -> _Vertex | None:
        """Fix the unit to the best of its roundings, unless `best` is better still."""
        options = np.unique([np.floor(x[unit] + share) for share in _THRESHOLDS], axis=0)
        for option in options[np.argsort(np.abs(options - x[unit]).sum(axis=1), kind="stable")]:
            if best and (self.limits.expired or (option == best.x[unit].round()).all()):
                continue
            self._bound(unit, option, option)
            best = self._solve(best.value - _WHOLE if best else np.inf) or best
        if best:
            self._bound(unit, best.x[unit].round(), best.x[unit].round())
            self.model.setBasis(best.basis)
        return best

    def dive(self, x: Floats) -> Floats | None:
        """From the LP's solution, the units dearest to switch first. None at a dead end."""
        while True:
            apart = np.array([np.abs(x[unit] - x[unit].round()).sum() for unit in self.units])
            if not (apart > _WHOLE).any():
                return x
            unit = self.units[np.argmax((apart > _WHOLE) * self.weight * (1 + apart))]
            if (found := self._round(unit, x)) is None:
                return None
            x = found.x

    def improve(self, x: Floats) -> Floats:
        """Round each unit anew, with all the others fixed."""
        for unit in self.units:
            self._bound(unit, x[unit].round(), x[unit].round())
        best = self._solve()
        for _ in range(_PASSES):
            before = best
            for k in np.argsort(-self.weight, kind="stable"):
                if best is None or self.limits.expired:
                    break
                self._free(unit := self.units[k])
                best = self._round(unit, (self._solve(best.value) or best).x, best)
            if best is before:
                break
        return best.x if best else x
