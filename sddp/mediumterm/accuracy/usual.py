"""The states that a trained table of water values is taken at.

Policies that earn the same can hold quite different volumes. Tables at each run's own would differ
by more than their errors, so the states come from a rough policy that depends on the case alone.
"""

import numpy as np

from sddp.engine.families.schedule import Schedule
from sddp.engine.policy import PolicyCore
from sddp.engine.risk import GivenRisk
from sddp.engine.settings import Settings
from sddp.engine.stages import Stages
from sddp.engine.training.backward import Backward
from sddp.engine.training.forward import EXPLORATION
from sddp.mediumterm.accuracy.walks import paths_through, step
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.initial_trials import initial_trials
from solvers.jit import Floats

_PATHS, _TRIAL_STATES = 64, 8


def rough_policy(case: FittedCase, trained: Stages, risk: GivenRisk) -> Stages:
    """From one backward pass, at volumes from empty to full. It stops when `trained` does."""
    problem, policy = trained.problem, PolicyCore.empty(trained.problem)
    settings = Settings(forward_paths=_TRIAL_STATES, cuts="benders", risk=risk)
    stages = Stages(problem, policy, trained.ranks, settings)
    for stage in stages.solvers:
        stage.stop = stage.solver.stop = trained.stop
    trials = initial_trials(case.settings, case.forecast, problem, _TRIAL_STATES, 0)
    Backward(stages, Schedule(problem, settings, policy), multi_cuts=False).refine(trials)
    return stages


def median_states(stages: Stages, weeks: int) -> list[Floats]:
    """By week, of a policy. The paths are the same for every seed."""
    problem = stages.problem
    paths = paths_through(problem, _PATHS, weeks, 0, EXPLORATION, 0)
    states, medians = np.tile(problem.initial, (_PATHS, 1)), []
    for t, edge in enumerate(problem.route(weeks)):
        states = step(stages, edge, paths, t, states)
        stage = problem.stages[edge.child]
        parts = np.split(states, np.cumsum([layout.size for layout in stage.states])[:-1], axis=1)
        median = np.hstack(
            [
                layout.encode(np.median(layout.decode(part), axis=0)[None])[0]
                for layout, part in zip(stage.states, parts, strict=True)
            ]
        )
        whole = stage.family.program.integer[stage.family.outputs]
        medians.append(np.where(whole, median.round(), median))
    return medians
