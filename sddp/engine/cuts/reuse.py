"""Cuts at more states from the Lagrangian planes that are stored, with no solve.

A stage's own Lagrangian problems end wherever its cuts are too low, which is seldom at a trial
state, and its planes are no higher than the cuts there. So those are the states to cut at. At each,
the highest stored plane of every node and outcome is averaged into a cut.
"""

import numpy as np

from sddp.engine.cuts.weighing import Weighing
from sddp.engine.stages import Stages
from sddp.engine.subproblems import Layout
from sddp.model.problem import Edge

_STATES, _MOST_PLANES = 400, 100_000


def reuse_planes(stages: Stages, edge: Edge, items: Layout, weighing: Weighing) -> None:
    """`items` are those of one trial state. The problem has no cycle."""
    solutions = stages.policy.training.solutions
    if edge.parent not in solutions or edge.child not in solutions:
        return
    points = solutions[edge.parent].points
    latest = points.newest(-(-_STATES // len(points.count)))
    states = np.unique(latest.rows[latest.used][:, points.size + 2 :], axis=0)
    states = states[:: 1 + len(states) * weighing.items // _MOST_PLANES].copy()
    if not len(states):
        return
    keys = np.tile(items.node * items.stage.family.outcomes + items.outcome, len(states))
    at = np.repeat(states, weighing.items, axis=0)
    heights, slopes = np.full(len(at), -np.inf), np.zeros(at.shape)
    solutions[edge.child].planes.raise_planes(keys.astype(np.int32), at, heights, slopes)
    pool = stages.solvers[edge.parent].pool
    pool.add(states, *weighing.cuts(heights, slopes), above_average=True)
