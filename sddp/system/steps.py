"""What the constraints of every part need to know about the stretch of time that a stage covers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sddp.errors import InputError
from sddp.model.expression import Expression, Operand, as_expression, concatenate
from sddp.model.stage import Stage
from sddp.system.dates import Ranges
from sddp.system.schema import MM3_PER_M3S_HOUR, Blocks, ByBlock, Seasonal, by_week
from solvers.jit import Floats, Ints, Longs


@dataclass(frozen=True)
class Steps:
    hours: Floats
    week: Ints
    """Each step's week of the year, from 0."""
    spans: Longs | None = None
    """The minutes at which each step begins and ends, on the case's clock. None without dates."""
    parallel: bool = False
    """They are load blocks in no order of time. Each spans the whole stage, and they share one
    water balance."""

    def __len__(self) -> int:
        return len(self.hours)

    @cached_property
    def mm3_per_m3s(self) -> Floats:
        return MM3_PER_M3S_HOUR * self.hours

    def limit(self, value: ByBlock | None, otherwise: float) -> Floats:
        """The mean of a seasonal value in each step, with `otherwise` where it has none."""
        return self._values(value, otherwise, None)

    def capped(self, value: Seasonal | None, top: float) -> Floats:
        """As `limit`, for an upper limit that is `top` wherever it is higher or not given."""
        if isinstance(value, dict):
            value = {span: min(amount, top) for span, amount in value.items()}
        return np.minimum(self.limit(value, top), top)

    def lowest(self, value: Seasonal | None, otherwise: float) -> Floats:
        """Its lowest within each step, for a limit that no mean can stand for."""
        return self._values(value, otherwise, np.min)

    def highest(self, value: Seasonal | None, otherwise: float) -> Floats:
        return self._values(value, otherwise, np.max)

    def _values(
        self, value: ByBlock | None, otherwise: float, pick: Callable[[Floats], float] | None
    ) -> Floats:
        if isinstance(value, Blocks):
            return np.diagonal(
                [self._values(each, otherwise, pick) for each in value.blocks]
            ).copy()
        if not isinstance(value, dict) or not value:
            return np.full(len(self), float(value if isinstance(value, float | int) else otherwise))
        usual, ranges = by_week(value, otherwise)[self.week], Ranges.of(value)
        if not ranges:
            return usual
        if self.spans is None:
            raise InputError("a value with dates needs horizon.start")
        return ranges.over(usual, self.spans, pick)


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
