"""The problem of one sample, cut out of the stages that hold all the draws."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sddp.model.expression import Expression
from sddp.model.problem import Problem, StageArrays
from sddp.model.sampling import Sampling
from solvers.jit import Floats


def _part(stage: StageArrays, first: int, size: int) -> StageArrays:
    own = slice(first, first + size)

    def cut(table: Floats) -> Floats:
        return table[..., own] if table.shape[-1] > 1 else table

    return replace(
        stage,
        family=replace(stage.family, outcome_values=stage.family.outcome_values[:, own].copy()),
        probability=np.full((stage.nodes, size), 1 / size),
        records={
            name: Expression(e.columns, cut(e.factors), cut(e.constant), None)
            for name, e in stage.records.items()
        },
        given_data=tuple(map(cut, stage.given_data)),
    )


def other_sample(problem: Problem, number: int) -> Problem:
    """The same problem with another of its samples. They are counted from 0."""
    assert problem.sampling
    stages, size = list(problem.stages), problem.sampling.size
    for t, whole in problem.draws.items():
        stages[t] = _part(whole, number * size, size)
    return replace(problem, stages=tuple(stages))


def first_sample(problem: Problem, sampling: Sampling, sampled: Iterable[int]) -> Problem:
    """The `sampled` stages, counted from 0, have all the draws as their outcomes."""
    # A stage whose draws are all the same has been given a single outcome.
    draws = {t: problem.stages[t] for t in sampled if problem.stages[t].family.outcomes > 1}
    return other_sample(replace(problem, sampling=sampling, draws=draws), 0) if draws else problem
