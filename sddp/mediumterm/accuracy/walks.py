"""The trial states of a pass for the water values: the table's own, and those that follow them.

A cut at a table's state has the right slope only if the later weeks' cuts are tight wherever that
state leads. The policy's own paths may never go there, so these paths keep starting anew.
"""

from dataclasses import dataclass

import numpy as np

from sddp.engine.stages import Stages
from sddp.engine.subproblems import Layout
from sddp.engine.training.forward import EXPLORATION, Paths, PathStream
from sddp.engine.training.trials import Trials, around, spread_out
from sddp.model.problem import Edge, Problem
from solvers.jit import Floats

_PATHS = 96
_RECYCLING_PATHS = 24
_UNIT = 8
_LONG_LIFE, _SHORT_LIFE = 20, 3
"""The mean number of weeks before a path starts anew. A third of the paths never do."""
_STREAM = 7


@dataclass(frozen=True)
class Starts:
    """The states of one week at which water values are read."""

    states: Floats
    storage: Floats
    """How much each one's reservoir holds. The larger, the longer its volume matters."""


def paths_through(problem: Problem, count: int, visits: int, *key: int) -> Paths:
    laps = 1
    while problem.cyclic and problem.visits(laps) < visits:
        laps += 1
    return PathStream(problem, *key, _STREAM, stratified=True, laps=laps)[0:count]


def step(stages: Stages, edge: Edge, paths: Paths, t: int, states: Floats) -> Floats:
    """In the LP relaxation. A path that is infeasible takes the state of one that is not."""
    stages.ranks.check_interrupt()
    stage = stages.solvers[edge.child]
    batch = stage.solve_each(paths.node[t], paths.outcome[t], states, integer=False, unit=_UNIT)
    failed = batch.status != 0
    if failed.all():
        stage.check(batch)
    return np.where(failed[:, None], batch.output[failed.argmin()], batch.output)


def _padded(problem: Problem, trials: Trials) -> Trials:
    """The weeks after a pass count as done."""
    for stage in problem.stages[len(trials.states) : -1]:
        nothing = np.zeros((0, len(stage.family.outputs)))
        trials.states.append(nothing)
        trials.recycled += [nothing] if trials.recycled else []
        trials.done += 1
    return trials


def whole_tree(stages: Stages, starts: list[Starts]) -> Trials:
    """Every state that can follow the first state or any of the starts, at any node."""
    problem, trials = stages.problem, Trials([])
    states = problem.initial[None]
    for t, stage in enumerate(stages.solvers[:-1]):
        nodes = np.flatnonzero(problem.edges[t].transition.any(axis=0)).astype(np.int32)
        trial = np.repeat(np.arange(len(states), dtype=np.int32), len(nodes))
        layout = Layout(stage, trial, np.tile(nodes, len(states)))
        batch = layout.batch(integer=False, chained=True)
        batch.point[:] = states[layout.trial]
        stage.solve(batch)
        new = [each.states for each in starts[t : t + 1]]
        states = np.unique(np.vstack([batch.output[batch.status == 0], *new]), axis=0)
        trials.states.append(states)
    return trials


def sampled(stages: Stages, starts: list[Starts], visits: int, solved: int, seed: int) -> Trials:
    """The starts, and in each of `visits` weeks a well-spread choice of `solved` paths' states."""
    problem, iteration, count = stages.problem, stages.policy.iterations, max(_PATHS, solved)
    rng = np.random.default_rng([seed, EXPLORATION, iteration, _STREAM, 1, 1])
    paths = paths_through(problem, count, visits, seed, EXPLORATION, iteration)
    life = np.resize([np.inf, _LONG_LIFE, _SHORT_LIFE], count)
    route, trials = problem.route(visits + 1), Trials([])
    states = np.tile(problem.initial, (count, 1))

    def start_anew(which: np.ndarray, start: Starts) -> None:
        by_storage = rng.choice(len(start.states), count, p=start.storage / start.storage.sum())
        evenly = rng.integers(len(start.states), size=count)
        states[which] = start.states[np.where(life == _SHORT_LIFE, evenly, by_storage)[which]]

    for t in range(visits):
        states = step(stages, route[t], paths, t, states)
        if not t:
            start_anew(np.isfinite(life), starts[0])
        pool, child = stages.solvers[route[t].child].pool, stages.solvers[route[t + 1].child]
        chosen = states
        if solved < count:
            chosen = states[spread_out(states, pool.slope_spread(), solved, rng)]
        new = [each.states for each in starts[t : t + 1]]
        trials.states.append(np.unique(np.vstack([chosen, *new]), axis=0))
        cuts = int(pool.planes.selected.max()) // 2
        recycling = _RECYCLING_PATHS * child.recycles
        trials.recycled.append(around(states, child.arrays, recycling, cuts, rng))
        if t < len(starts):
            start_anew(rng.random(count) < 1 / life, starts[t])
    return _padded(problem, trials)
