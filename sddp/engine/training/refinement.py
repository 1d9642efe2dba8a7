"""Iterations that follow the gap, at the states where the caller reads the slopes of the cuts.

The gap says that the cuts are nearly as high as the future cost where the policy goes. It says
little of their slopes, and nothing of other states.
"""

from dataclasses import dataclass
from typing import Protocol

from sddp.engine.training.trials import Trials
from solvers.jit import Floats


@dataclass(frozen=True, eq=False)
class Refinement:
    """What training remembers of those iterations."""

    reason: str = ""
    """The rule on the bound that was met, unless a usual iteration has begun since."""
    limits: tuple[float, ...] = ()
    """The settings of that rule. A run that resumes with others must meet it anew."""
    centres: tuple[Floats, ...] = ()
    """By stage: the state that slopes are read around. It is fixed, so that readings compare."""
    readings: tuple[Floats, ...] = ()
    """The slopes after each refining iteration."""
    iteration: int = 0
    """The last of them that was begun."""
    exact: bool = False
    """It went through all that can follow the states that are read, and found no new cut."""


class Refiner(Protocol):
    name: str
    """The `stop_reason` where no gap is asked for."""

    def wanted(self) -> bool:
        """Whether another iteration should be made."""

    def reached(self) -> bool:
        """Whether the slopes are as accurate as was asked."""

    def trials(self) -> Trials:
        """The trial states of the next iteration."""

    def read(self) -> None:
        """Add a reading, after that iteration."""
