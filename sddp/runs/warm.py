"""The first backward pass of a run that starts from another run's policy.

The old cuts may be wrong for the new case, so none is kept. But the new future bends nearly where
the old one did, so they show at which states cuts are needed. Every bound comes from the new case.
"""

import math

import numpy as np

from sddp.engine.cuts.pool import CutPool
from sddp.engine.policy import PolicyCore
from sddp.engine.training.loop import Trainer
from sddp.engine.training.trials import RECYCLED_PER_PATH, Trials
from sddp.errors import InputError
from sddp.model.problem import StageArrays
from solvers.jit import Floats

_SOLVED, _RECYCLED = 5 / 6, 2
"""How many states are solved at and recycled at, against a usual pass."""
_FEW = 8
"""A pass of no more states is cheap, and keeps all those of a cold start."""
_NEWEST, _ANYWHERE = 256, 16
"""How many states of the newest cuts, which lie on the policy's paths, and of all selected cuts
the trial states are chosen among."""
_NODES = 5


def _covering(pool: CutPool, states: Floats, count: int) -> list[int]:
    """The states whose cuts together come nearest to the pool at all of them, chosen greedily."""
    used = np.flatnonzero(pool.counts)
    errors = []
    for node in np.unique(used[(2 * np.arange(_NODES) + 1) * len(used) // (2 * _NODES)]):
        heights, slopes = pool.evaluate(node, states)
        intercepts = heights - (slopes * states).sum(axis=1)
        errors.append(heights - intercepts[:, None] - np.einsum("cd,pd->cp", slopes, states))
    error, chosen = np.hstack(errors), list[int]()
    left = np.full(error.shape[1], np.inf)
    for _ in range(min(count, len(states))):
        sums = np.minimum(error, left).sum(axis=1)
        sums[chosen] = np.inf
        chosen.append(int(sums.argmin()))
        left = np.minimum(left, error[chosen[-1]])
    return chosen


def _old_states(
    pool: CutPool, child: StageArrays, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Those of the newest third of the cuts, and of the selected ones, each in a random order."""
    program, inputs = child.family.program, child.family.inputs

    def shuffled(parts: list[Floats]) -> Floats:
        states = np.clip(np.concatenate(parts), program.lower[inputs], program.upper[inputs])
        return rng.permutation(np.unique(states, axis=0))

    states = [pool.trial_states(node) for node in range(pool.nodes)]
    newest = shuffled([own[2 * len(own) // 3 :] for own in states])
    return newest, shuffled([own[pool.selected(node)] for node, own in enumerate(states)])


def _rounded(states: Floats, stage: StageArrays, child: StageArrays) -> Floats:
    """Whole where the stage passes them on whole, as some families' cuts are valid only if made at
    such states. The old run's may be those of a relaxation."""
    whole, inputs = stage.family.program.integer[stage.family.outputs], child.family.inputs
    least = np.ceil(child.family.program.lower[inputs] - 1e-9)
    most = np.floor(child.family.program.upper[inputs] + 1e-9)
    return np.where(whole, np.clip(states.round(), least, most) + 0.0, states)


def warm_trials(trainer: Trainer, old: PolicyCore, sources: list[int]) -> Trials:
    """In place of a cold start's. `sources` has the old stage that is like each but the last."""
    problem, paths = trainer.problem, trainer.first_paths
    rng = np.random.default_rng(trainer.settings.seed)
    empty = [np.zeros((0, len(stage.family.outputs))) for stage in problem.stages[:-1]]
    trials = trainer.policy.training.trials or Trials(list(empty), None, list(empty))
    for t, source in enumerate(sources):
        if old.states[source] != problem.stages[t].states:
            raise InputError("the policy for the warm start has other states than this case")
        pool, cold = old.pools[source], trials.states[t]
        newest, selected = _old_states(pool, problem.stages[t + 1], rng)
        if not len(newest):
            continue
        replaces = len(cold) > _FEW
        candidates = np.concatenate([newest[:_NEWEST], selected[:_ANYWHERE]])
        candidates = np.unique(_rounded(candidates, *problem.stages[t : t + 2]), axis=0)
        chosen = _covering(pool, candidates, math.ceil(_SOLVED * paths) if replaces else paths)
        trials.states[t] = np.concatenate([cold[: 0 if replaces else None], candidates[chosen]])
        # A cold start's states keep the tables of water values whole. Those on the paths come
        # last, so that they are the newest for the next warm start too.
        count = _RECYCLED * RECYCLED_PER_PATH * paths
        wide = trials.recycled[t][: count // 6 if replaces else None]
        trials.recycled[t] = np.concatenate([wide, selected[: count // 3], newest[:count]])
    return trials
