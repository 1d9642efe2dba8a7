"""Cuts with the slope of the LP relaxation."""

import numpy as np

from sddp.engine.children import Children
from solvers.jit import Floats


class Benders:
    """The tangent of the LP relaxation. It is tight only where the stage has no integers."""

    name = "benders"

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        return children.relaxation.bound, children.relaxation.slope


class Strengthened:
    """The Benders cut, raised until it touches the integer problem at some state."""

    name = "strengthened"

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        relaxed = children.relaxation
        if not children.integer:
            return relaxed.bound, relaxed.slope
        # A MIP that stops early may prove less than the relaxation did.
        return np.maximum(relaxed.bound, children.lagrangian(relaxed.slope).bound), relaxed.slope
