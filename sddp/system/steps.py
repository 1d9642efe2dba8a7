"""What the constraints of every part need to know about the stretch of time that a stage covers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression, concatenate
from sddp.model.stage import Stage
from sddp.system.schema import MM3_PER_M3S_HOUR, Seasonal, by_week
from solvers.jit import Floats, Ints


@dataclass(frozen=True)
class Steps:
    hours: Floats
    week: Ints
    """Each step's week of the year, from 0."""

    def __len__(self) -> int:
        return len(self.hours)

    @cached_property
    def mm3_per_m3s(self) -> Floats:
        return MM3_PER_M3S_HOUR * self.hours

    def limit(self, value: Seasonal | None, otherwise: float) -> Floats:
        return by_week(value, otherwise)[self.week]


def before(first: Operand, values: Expression) -> Expression:
    """Each step's predecessor, with `first` before the first."""
    return concatenate([as_expression(first)[None], values[:-1]])


def shortfall(
    stage: Stage, name: str, amount: Expression, least: Floats, worst: bool = False
) -> Expression:
    """How far `amount` is below `least` at each step, or at its worst. It must be charged for."""
    if not least.any():
        return as_expression(0.0 if worst else np.zeros(len(least)))
    lacking = stage.control(f"_shortfall of {name}", upper=least.max() if worst else least)
    stage.add((amount + lacking)[least > 0] >= least[least > 0], f"_minimum {name}")
    return lacking
