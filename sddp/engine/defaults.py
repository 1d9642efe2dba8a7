"""The defaults of training that depend on where a problem comes from.

A `Model` gets those of `Settings` itself: it is often small, and is solved exactly. A weekly case
and a problem file get the ones below laid over those, and a user's own go on top. A sampled model
is run as a problem file is.
"""

from typing import Any

from sddp.engine.cuts.multicut import MOST_NUMBERS
from sddp.model.problem import Problem

SIMULATIONS = 100
FILE_SECONDS = 300.0
WEEKLY_CASE: dict[str, Any] = {"gap": 0.5, "forward_paths": 24, "mip_gap": 0.001, "mip_nodes": 200}
_WHOLE_PATHS, _WHOLE_LEAVES = 5000, 200_000


def for_problem_file(
    problem: Problem, has_iteration_limit: bool, averse: bool = False
) -> dict[str, Any]:
    """A file says nothing of how to solve it. A small tree is solved exactly."""
    limit = {} if has_iteration_limit else {"time_limit": FILE_SECONDS}
    if problem.cyclic:
        return limit | {"forward_paths": 2, "gap": 1e-4}
    if problem.trial_paths > _WHOLE_PATHS or problem.tree_sizes[-1] > _WHOLE_LEAVES:
        return limit | {"forward_paths": 8, "gap": 0.1}
    numbers = problem.tree_sizes[-1] * (1 + len(problem.stages[0].family.outputs))
    can_share = not averse and problem.stages[0].nodes == 1
    multi = len(problem.stages) == 2 and (can_share or numbers <= MOST_NUMBERS)
    return limit | {"forward_paths": int(problem.trial_paths), "gap": 1e-4, "multi_cuts": multi}
