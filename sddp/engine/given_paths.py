"""Paths that a user gives, such as the years of a history, in place of sampled ones."""

import numpy as np
from numpy.typing import ArrayLike

from sddp.errors import InputError
from sddp.model.beliefs import nearest_beliefs
from sddp.model.expression import numbers
from sddp.model.problem import Problem
from solvers.jit import Ints


def read_paths(problem: Problem, along: ArrayLike) -> tuple[Ints, Ints]:
    """The nodes and the outcomes by stage and path, counted from 0."""
    table, stages = numbers(along), len(problem.stages)
    hidden = problem.hidden if table.ndim == 2 else None
    if hidden or (table.ndim == 2 and all(stage.nodes == 1 for stage in problem.stages)):
        table = np.stack([np.ones_like(table), table], axis=2)
    if table.ndim != 3 or table.shape[2] != 2 or not len(table):
        raise InputError(
            "along is a list of paths, each with a pair (node, outcome) for each stage. Without "
            "Markov nodes the outcome alone will do"
        )
    if table.shape[1] < stages or (table.shape[1] > stages and not problem.cyclic):
        raise InputError(f"along: its paths have {table.shape[1]} stages, and the model {stages}")
    for t, edge in enumerate(problem.route(table.shape[1])):
        stage = problem.stages[edge.child]
        for axis, (what, count) in enumerate(
            [("node", stage.nodes), ("outcome", stage.family.outcomes)]
        ):
            for k in np.flatnonzero(~np.isin(table[:, t, axis], np.arange(1, count + 1))):
                raise InputError(
                    f"along, path {k + 1}, stage {t + 1}: there is no {what} "
                    f"{table[k, t, axis]:g}; they are 1 to {count}"
                )
    node, outcome = np.ascontiguousarray(table.T - 1, np.int32)
    return nearest_beliefs(hidden, outcome) if hidden else node, outcome
