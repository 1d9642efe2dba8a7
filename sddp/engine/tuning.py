"""The settings that a job chooses from the size of its problem, where no paths are given."""

from typing import Any

import numpy as np

from sddp.model.problem import Problem

_FEWEST = 2
FIRST_PASS_WORK = 1e11
"""What the first backward pass may take, in the units of `pass_work`."""
WORTH_RELAXING = 2e9
_LONG = 6


def pass_work(problem: Problem) -> float:
    """Of one trial state in every stage. An LP's pivots grow with its rows, and their cost with
    its entries."""
    sizes = ((stage.probability, stage.family.program.matrix) for stage in problem.stages)
    return float(sum(np.count_nonzero(chances) * m.shape[0] * m.nnz for chances, m in sizes))


def tuned(problem: Problem, most_paths: int, counts_iterations: bool) -> dict[str, Any]:
    """Wide passes suit a lattice, whose cuts serve many nodes, as far as the first bound can wait.
    Without one, early paths lead nowhere near the optimum, and so narrow passes are best."""
    if problem.cyclic or problem.integer or not problem.plain or problem.trial_paths <= most_paths:
        return {}
    work = pass_work(problem)
    first = max(int(FIRST_PASS_WORK / max(work, 1.0)), _FEWEST)
    no_lattice = all(stage.nodes == 1 for stage in problem.stages)
    if no_lattice and len(problem.stages) >= _LONG and not counts_iterations:
        first = _FEWEST
    return {"first_paths": first if first < most_paths else None, "relax": work >= WORTH_RELAXING}
