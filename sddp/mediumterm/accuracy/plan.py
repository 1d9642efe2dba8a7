"""How much is trained for the water values. It goes by the size of the case, never by the clock."""

from dataclasses import dataclass

import numpy as np

from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.watervalues import FILLINGS, weeks_with_cuts
from sddp.model.problem import Problem

BUDGET = 3e8
"""The work that a default run may spend: its LPs times their rows."""
_SHORT_SHARE = 1 / 6
"""Of the budget, for the one pass of a case that cannot afford two whole ones."""
_OVERHEAD_ROWS, _MIP_OVER_LP = 50, 100
_MOST_PASSES, _MOST_ON_TREE, _MOST_ASKED = 8, 24, 50
_LEAST_STATES, _LEAST_LPS = 16, 128
_SMALL_TREE = 6000
"""The most LPs of a pass that goes through all that can follow the table's states."""


@dataclass(frozen=True)
class Plan:
    weeks: int
    """The table's states of so many weeks are solved at. Today's volumes always are."""
    visits: int
    """A pass cuts so many stages."""
    path_states: int
    """How many states of paths it solves at in each."""
    passes: int
    """The most that are made. With fewer than two, no error is measured."""
    whole_tree: bool = False


def first_year(settings: CaseSettings) -> int:
    """How many stages the target on the error is for."""
    return min(settings.horizon.per_year, weeks_with_cuts(settings))


def _tree_fits(starts: np.ndarray, children: list[int]) -> bool:
    states = solves = 0.0
    for new, each in zip(starts, children, strict=True):
        states = (states + new) * each
        solves += states
        if solves > _SMALL_TREE:
            return False
    return True


def plan(settings: CaseSettings, problem: Problem, bounded: bool, by_mips: bool) -> Plan:
    """Unless it is `bounded`, the whole first year is trained, whatever that costs."""
    weeks, count = first_year(settings), len(settings.storages)
    if not (weeks and count):
        return Plan(0, 0, 0, 0)
    # The slopes of the first year rest on the cuts of the next.
    route = problem.route(2 * weeks + 1)
    first, *children = (int(np.count_nonzero(problem.stages[e.child].probability)) for e in route)
    rows = [len(problem.stages[e.child].family.program.row_lower) for e in route[1:]]
    work = np.multiply(children, np.add(rows, _OVERHEAD_ROWS)) * (_MIP_OVER_LP if by_mips else 1)
    table = (len(FILLINGS) + 1) if settings.detail.state_bits else len(FILLINGS)
    starts = count * table * (np.arange(len(work)) < weeks)
    starts[0] += 2 * count
    on_tree = np.append(starts[0] + first, starts[1:])
    if not problem.cyclic and len(route) == len(problem.stages) and _tree_fits(on_tree, children):
        return Plan(weeks, len(work), 0, _MOST_ON_TREE if bounded else _MOST_ASKED, True)
    states = max(_LEAST_STATES, int(_LEAST_LPS / np.mean(children)))
    so_far = np.cumsum((starts + states) * work)
    passes = min(int(BUDGET / so_far[-1]), _MOST_PASSES) if bounded else _MOST_ASKED
    if passes >= 2:
        return Plan(weeks, len(work), states, passes)
    weeks = int(np.searchsorted(so_far[:weeks], _SHORT_SHARE * BUDGET, side="right"))
    affordable = (2 * count + states) * work[0] <= _SHORT_SHARE * BUDGET
    return Plan(weeks, max(weeks, 1), states, int(affordable))
