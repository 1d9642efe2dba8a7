"""More trial states in a cycle, on laps that start where its future has risen least.

The cuts are raised only by what is proven at all states (`cuts.level`). One old cut in a corner
that the policy no longer visits would hold them all back.
"""

import math
from dataclasses import replace

import numpy as np

from sddp.engine.cuts.rises import Rises
from sddp.engine.stages import Stages
from sddp.engine.training.trials import Trials, spread_out
from solvers.jit import Floats, Ints
from solvers.simplex import OPTIMAL
from stochastic.sampling import draw

_SHARE = 0.25
"""How many such laps there are for each that the forward pass walked."""
_CANDIDATES = 4
_LEAST_VISITS = 12
"""A short lap is repeated, so that the path can come back to where the cuts are high."""


def _is_safe(stages: Stages) -> bool:
    """A MIP that is infeasible at a state which is not binary ends the run, reachable or not."""
    for edge in stages.problem.lap:
        parent, child = (stages.solvers[t].family for t in (edge.parent, edge.child))
        box = np.array([child.program.lower, child.program.upper])[:, child.inputs]
        binary = parent.program.integer[parent.outputs].all() and (np.abs(box - 0.5) <= 0.5).all()
        if child.program.integer.any() and not binary:
            return False
    return True


class Probes:
    def __init__(self, stages: Stages) -> None:
        self._stages, self._rises, self._safe = stages, Rises(stages), _is_safe(stages)

    def _starts(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        last, reference = self._stages.solvers[-1], self._stages.policy.training.laps[0]
        found = self._rises.since(reference[-last.pool.nodes :])
        order = np.argsort(found.least, kind="stable")
        order = order[np.isfinite(found.state[order]).all(axis=1)]
        states, whole = found.state[order], last.family.program.integer[last.family.outputs]
        states[:, whole] = states[:, whole].round()
        worst = np.sort(np.unique(states, axis=0, return_index=True)[1])[: _CANDIDATES * count]
        if len(worst):
            worst = worst[spread_out(states[worst], last.pool.slope_spread(), count, rng)]
        return states[worst], found.node[order[worst]]

    def add_to(self, trials: Trials, rng: np.random.Generator) -> Trials:
        stages, problem = self._stages, self._stages.problem
        route = problem.lap * math.ceil(_LEAST_VISITS / len(problem.lap))
        ends = np.arange(len(problem.stages) - 1, len(trials.states), len(route))
        if len(stages.policy.training.laps) < 2 or not (self._safe and len(ends)):
            return trials
        assert trials.nodes is not None
        walked = sum(len(trials.states[t]) for t in ends)
        state, node = self._starts(max(int(_SHARE * walked), 1), rng)
        visit, states = np.resize(ends, len(node)), list(trials.states)
        nodes = [row[: len(own)] for row, own in zip(trials.nodes, states, strict=True)]
        for step, edge in enumerate(route, 1):
            for t in np.unique(visit).tolist():
                states[t] = np.concatenate([states[t], state[visit == t]])
                nodes[t] = np.concatenate([nodes[t], node[visit == t]])
            chances = edge.transition[node][:, :, None] * edge.chances[node]
            on = np.flatnonzero(chances.any(axis=(1, 2)) & (visit + 1 < len(states)))
            if step == len(route) or not len(on):
                break
            stage, chances = stages.solvers[edge.child], chances[on].reshape(len(on), -1)
            child = draw(chances / chances.sum(axis=1, keepdims=True), rng.random(len(on)))
            node, outcome = np.divmod(child, stage.family.outcomes)
            batch = stage.solve_each(node, outcome, state[on], integer=True)
            solved = batch.status == OPTIMAL
            state, node, visit = batch.output[solved], node[solved], visit[on][solved] + 1
        return replace(trials, states=states, nodes=Trials.at(states, nodes).nodes)
