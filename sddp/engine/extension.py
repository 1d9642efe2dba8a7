"""The extension points of the engine. Each is a protocol: write a class with these members."""

from typing import Protocol

from sddp.engine.children import Children
from sddp.engine.policy import Policy
from sddp.engine.risk import RiskMeasure as RiskMeasure
from solvers.jit import Floats


class CutFamily(Protocol):
    """A way of making cuts: any object with these members. Pass an instance in `cuts`.

    Every plane is checked, and one that lies above its item's cost raises `InputError`. That is
    free for a plane with the slope of a relaxation or of a Lagrangian solve of the same call, and
    else takes one more solve. Where `mip_gap` or `mip_nodes` leaves that solve open, the plane is
    lowered to what is proven.

    Two attributes are optional. `trusted = True` skips that check, and the bound is then only as
    good as the planes. `needs_binary_states = True` refuses a model with any other state.
    """

    @property
    def name(self) -> str:
        """What results and messages call the family."""
        ...

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        """For each item, a plane that is nowhere above its optimal cost as a function of the state.

        Return the heights at `children.state`, by item, and the slopes, by item and state. The
        engine weighs them into cuts. A plane must hold within `children.state_bounds`, for an
        integer state at whole numbers only. The height -inf means no plane, and so no cut at that
        item's trial state.
        """
        ...


class StoppingRule(Protocol):
    """A reason to stop: a function of the policy. Pass a list of them in `rules`.

    Training ends on all ranks as soon as a rule on any rank gives a reason.
    """

    def __call__(self, policy: Policy) -> str | None:
        """The `stop_reason`, or None to go on. It is asked after each iteration."""
        ...
