"""Wind power whose availability a stage is given, and the reserve that it can hold."""

from dataclasses import dataclass

import numpy as np

from sddp.model.expression import Expression, Operand, as_expression
from sddp.model.stage import Stage
from sddp.system.steps import Steps


@dataclass(frozen=True)
class WindPower:
    """Each expression is by step, in MW."""

    power: Expression
    reserve_up: Expression
    reserve_down: Expression


def add_wind(
    stage: Stage, name: str, steps: Steps, available: Operand, capacity: float, up: bool, down: bool
) -> WindPower:
    """What is not used is curtailed. Upward reserve is wind that is held back."""
    power = stage.control(f"_wind power of {name}", len(steps), upper=capacity)
    none = as_expression(np.zeros(len(steps)))
    above = stage.control(f"_upward wind of {name}", len(steps), upper=capacity) if up else none
    stage.add(power + above <= available, f"_wind available to {name}")
    stage.add(power + above <= capacity, f"_wind capacity of {name}")
    below = stage.control(f"_downward wind of {name}", len(steps), upper=capacity) if down else none
    stage.add(below <= power, f"_room below the wind of {name}")
    return WindPower(power, above, below)
