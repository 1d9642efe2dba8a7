"""The extension points of the engine. Each is a protocol: write a class with these members."""

from typing import Protocol

from sddp.engine.children import Children
from sddp.engine.policy import Policy
from sddp.engine.risk import RiskMeasure as RiskMeasure
from solvers.jit import Floats


class CutFamily(Protocol):
    """A way of making cuts. Pass an instance in `cuts`."""

    @property
    def name(self) -> str: ...

    @property
    def needs_binary_states(self) -> bool:
        """If so, the family is refused for a model with any other state."""
        ...

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        """For each item, a plane that is nowhere above its optimal cost as a function of the state.

        Return the heights at the trial states and the slopes. The engine averages them into cuts.
        A height that is not finite means that the item gives no cut.
        """
        ...


class StoppingRule(Protocol):
    """A reason to stop. Pass an instance in `rules`. It must answer alike on every rank."""

    def __call__(self, policy: Policy) -> str | None:
        """The `stop_reason`, or None to go on. It is asked after each iteration."""
        ...
