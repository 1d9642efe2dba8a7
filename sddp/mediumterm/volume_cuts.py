"""A week's cuts in the volumes alone, as a short-term model takes them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sddp.engine.policy import PolicyCore
from sddp.errors import InputError
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.price_states import WEIGHTS
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import capacities
from sddp.mediumterm.watervalues import encode, usual_state, weeks_with_cuts
from solvers.highs import Highs
from solvers.jit import Floats
from solvers.program import Program
from solvers.simplex import OPTIMAL


@dataclass(frozen=True)
class VolumeCuts:
    """Future profit <= rhs[k] + water_value[k] @ (volumes - reference[k]), for each cut k."""

    price: float
    rhs: Floats
    water_value: Floats
    reference: Floats


def _binding(intercept: Floats, slope: Floats, top: Floats) -> np.ndarray:
    """Which cuts are the lowest somewhere between empty and full. One LP settles each."""
    count, size = slope.shape
    slope, intercept = slope * top, intercept - intercept.min()
    unit = max(np.abs(slope).max(), 1e-12)
    slope, intercept = slope / unit, intercept / unit
    matrix = sp.csc_array(np.column_stack([-slope, np.ones(count)]))
    bounds = np.append(np.zeros(size), -np.inf), np.append(np.ones(size), np.inf)
    rows = np.full(count, -np.inf), intercept
    highs = Highs(Program(np.zeros(size + 1), *bounds, *rows, matrix, np.zeros(size + 1, bool)))
    columns, kept = np.arange(size + 1, dtype=np.int32), np.ones(count, bool)
    for k in range(count):
        # How far the other cuts can rise above this one.
        highs.model.changeRowBounds(k, -np.inf, intercept[k] + 1.0)
        highs.model.changeColsCost(size + 1, columns, np.append(slope[k], -1.0))
        answer = highs.solve()
        kept[k] = answer.status != OPTIMAL or -answer.value - intercept[k] > 1e-10
        highs.model.changeRowBounds(k, -np.inf, intercept[k] if kept[k] else np.inf)
    return kept


def refuse_months(trained: CaseSettings) -> None:
    """What takes over a policy's cuts finds them by their week."""
    if trained.horizon.monthly:
        raise InputError(
            "the policy has monthly stages, and a schedule, a weekly case and SHOP take the cuts "
            "of weeks. Its water values can be exported as csv, and its cuts as sddp-jl"
        )


def volume_cuts(
    case: FittedCase, policy: PolicyCore, week: int, node: int | None, selected: bool
) -> VolumeCuts:
    """At the end of a week, with the inflow and the running units fixed as in the tables.

    The node is the one nearest to the week's expected price unless it is given. Cuts that never
    bind are left out. With `selected`, so are those that Level-1 selection does not keep.
    """
    settings, forecast, t = case.settings, case.forecast, week - 1
    refuse_months(settings)
    if not 1 <= week <= (last := weeks_with_cuts(settings)):
        raise InputError(f"there are cuts for the weeks 1 to {last}, and not for week {week}")
    if settings.detail.state_bits or not settings.storages:
        raise InputError(
            "cuts in the volumes need reservoirs with storage, and no detail.state_bits"
        )
    if any(layout.name == WEIGHTS for layout in policy.states[t]):
        raise InputError(
            'cuts in the volumes need another joint_prices.form than "objective_states"'
        )
    levels, top = forecast.weeks[t].level, capacities(settings)
    node = forecast.usual_node(t) + 1 if node is None else node
    pool = policy.pool(week, node)
    wanted = pool.selected(node - 1) if selected else slice(None)
    cuts, reference = -pool.cuts(node - 1)[wanted], pool.trial_states(node - 1)[wanted, : len(top)]
    if not len(cuts):
        raise InputError(f"the policy has no cuts for week {week} yet")
    empty = encode(
        policy.states[t], np.zeros((1, len(top))), usual_state(settings, forecast, policy, t)
    )[0]
    intercept, slope = cuts[:, -1] + cuts[:, :-1] @ empty, cuts[:, : len(top)] + 0.0
    kept = _binding(intercept, slope, top)
    rhs = intercept + (slope * reference).sum(axis=1)
    return VolumeCuts(float(levels[node - 1]), rhs[kept], slope[kept], reference[kept])
