"""Cheap cuts from the mean outcome, before the first iteration.

A policy without cuts empties its stores, and several iterations go by before it stops. Where
outcomes differ only in bounds and in the entries of the states, the optimum is convex in them. So
that of the mean outcome is not above the mean optimum (Jensen), and gives a valid cut for one LP
in place of one for each outcome.
"""

from collections.abc import Callable

import numpy as np

from sddp.engine.stages import Stages, StageSolver
from solvers.batch import Batch
from solvers.jit import Floats

LEAST_OUTCOMES, LEAST_STAGES = 8, 6
_PASSES = 4


def can_average(stages: Stages) -> bool:
    """Whether the cuts are valid, and the problem is long and wide enough for them to pay."""
    problem, later = stages.problem, stages.solvers[1:]
    if problem.cyclic or problem.integer or stages.aversion or not problem.plain:
        return False
    return (
        len(problem.stages) >= LEAST_STAGES
        and all(stage.arrays.nodes == 1 for stage in stages.solvers)
        and all(stage.random_slopes is not None for stage in later)
        and sum(stage.family.outcomes for stage in later) >= LEAST_OUTCOMES * max(len(later), 1)
    )


def _cut(stages: Stages, child: StageSolver, states: Floats) -> bool:
    """Add the cuts of the child's mean outcome at these states, if it has an optimum there."""
    edge, solver = stages.problem.edges[child.number - 1], child.solver
    values, count = solver.scaled.family.outcome_values[0], len(states)
    # What all outcomes share is kept exactly.
    mean = values[0] + np.einsum("k,kp->p", edge.chances[0, 0], values - values[0])
    zeros, keep = np.zeros(count, np.int32), np.append(np.full(count - 1, -1), 0)
    batch = Batch(child.family, np.array([0, count]), zeros, zeros.copy(), zeros, keep)
    batch.point[:] = states
    with solver.outcomes_by_item(batch, np.tile(mean, (count, 1))):
        child.solve(batch)
    if np.count_nonzero(batch.status) or child.lacks_future():
        return False
    solver.bases[: child.chunks] = batch.kept[0]
    mass, pool = edge.transition[0, 0], stages.solvers[edge.parent].pool
    pool.add(states, mass * batch.bound[:, None], mass * batch.slope[:, None])
    return True


def add_first_cuts(stages: Stages, walk: Callable[[int], list[Floats]]) -> None:
    """`walk` gives the trial states of a pass, by stage. It is all one step of the `Undo`."""
    for stage in stages.solvers:
        stages.undo.keep_pool(stage.pool)
        stages.undo.keep_bases(stage.solver.bases)
    for number in range(_PASSES):
        trials, solvers = walk(number), stages.solvers
        for t in range(len(trials), 0, -1):
            if t + 1 < len(solvers) and not solvers[t].solver.bases[:, 0].any():
                solvers[t].solver.adopt(solvers[t + 1].solver.bases)
            if not _cut(stages, solvers[t], np.ascontiguousarray(trials[t - 1])):
                return
