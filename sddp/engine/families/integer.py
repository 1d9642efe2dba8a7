"""The integer optimality cut of Laporte and Louveaux."""

import numpy as np

from sddp.engine.children import Children
from solvers.jit import Floats


class IntegerOptimality:
    """Exact at the trial state, and at or below a lower bound wherever one digit differs.

    The lower bound is the Benders cut, so each digit costs only what lies between that cut and
    the exact value. A constant bound would give far steeper slopes.
    """

    name = "integer"
    needs_binary_states = True

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        relaxed, corner = children.relaxation, children.state.round()
        at_corner = (np.abs(children.state - corner) <= 1e-9).all(axis=1)
        height = np.maximum(relaxed.bound, children.exact.bound)
        known = np.isfinite(height) & np.isfinite(relaxed.bound)
        # Between the corners, the plane would rise above the exact value at the nearest one.
        height = np.where(at_corner, height, relaxed.bound)
        excess = np.subtract(height, relaxed.bound, where=known, out=np.zeros(len(height)))
        slope = relaxed.slope + excess[:, None] * (2 * corner - 1)
        return np.where(known, height, np.nan), slope
