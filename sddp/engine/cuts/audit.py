"""The check that every run makes of its own cuts.

A cut is made below the expected optimum of the next stage, with that stage's cuts as they were.
Those only rise. So no valid cut lies above the expected cost of feasible solutions of the next
stage, with its cuts as they are now. Training and the gap solve for such costs anyway.
"""

import numpy as np

from sddp.engine.stages import Stages
from sddp.engine.subproblems import is_mip
from sddp.errors import SolveError
from sddp.model.problem import Edge
from solvers.jit import Floats, Ints

TOLERANCE = 1e-6
"""Relative to the terms of a cut. The solvers' own tolerances are a hundred times tighter."""


def applies(stages: Stages, edge: Edge, relaxed: bool) -> bool:
    """Whether the optima after `edge`, or else those of their LP relaxations, must top the cuts.

    Cuts from elsewhere may be valid and yet above what the next stage's cuts can prove.
    """
    policy = stages.policy
    if edge.parent < 0 or policy.imported_from or policy.has_trusted_cuts:
        return False
    return policy.only_benders or not (relaxed and is_mip(stages.solvers[edge.child]))


def highest_cut(
    stages: Stages, edge: Edge, node: int, state: Floats, largest_cost: float
) -> tuple[int, float, float]:
    """Its number, its height, and how far that may lie above the optimum for rounding alone. The
    cuts in cells are numbered after the node's linear ones."""
    pool, child = stages.solvers[edge.parent].pool, stages.solvers[edge.child]
    cuts = pool.cuts(node)
    heights = cuts[:, :-1] @ state + cuts[:, -1]
    number = int(heights.argmax())
    cut, height = cuts[number], heights[number]
    (in_cell,), (own,), _ = pool.planes.cells.evaluate(np.array([node]), state[None])
    if in_cell > height:
        number, cut, height = len(cuts) + int(own), pool.planes.cells.table[own], in_cell
    terms = abs(cut[-1]) + np.abs(cut[:-1]) @ (np.abs(state) + 1 / child.input_weight)
    size = terms + largest_cost + child.solver.scaled.objective
    return number, float(height), float(TOLERANCE * size)


def _fail_if_above(
    stages: Stages, edge: Edge, node: int, state: Floats, ceiling: float, largest_cost: float
) -> None:
    parent = stages.solvers[edge.parent]
    whole = state[parent.family.program.integer[parent.family.outputs]]
    number, height, tolerance = highest_cut(stages, edge, node, state, largest_cost)
    # The cuts on an integer state need hold at whole numbers only.
    if height > ceiling + tolerance and (whole == whole.round()).all():
        sign = stages.problem.sign
        raise SolveError(
            f"stage {parent.number}, node {node + 1}: cut {number + 1} is not valid, so the bound "
            f"cannot be trusted. At {parent.arrays.state_text(state)} it bounds the future by "
            f"{sign * height:.9g}, but the next stage achieves {sign * ceiling:.9g}. If the cuts "
            "were stored by release 1.0, train anew. Otherwise look for numbers of very different "
            "size, and please report this."
        )


def audit_all_nodes(
    stages: Stages, edge: Edge, states: Floats, weights: Floats, costs: Floats, first_node: int
) -> None:
    """`weights` is by node, from `first_node` on, and item. `costs` is by state and item."""
    pool = stages.solvers[edge.parent].pool
    if left_out := stages.policy.left_out(edge):
        costs = costs - left_out
    ranks, rises, rows = stages.ranks, [], costs.reshape(len(states), weights.shape[1])

    def look(own: slice) -> None:
        rises.append(pool.rises_above(states[own], weights, rows[own].ravel(), first_node))

    with ranks.clock.cuts:
        ranks.divide(len(states), look)
    if not ranks.any(any(rises)):
        return
    for state, row in zip(states, rows, strict=True):
        for node, own in enumerate(weights, first_node):
            if pool.counts[node] and np.isfinite(used := row[own > 0]).all():
                largest = float(np.abs(used).max(initial=0.0))
                _fail_if_above(stages, edge, node, state, own[own > 0] @ used, largest)


def audit_paths(
    stages: Stages, edge: Edge, nodes: Ints, states: Floats, expected: Floats, relaxed: bool = False
) -> None:
    """For paths that have just left a stage at these nodes and states. `expected` is the mean cost
    of the next stage's solutions, or of its LP relaxations if `relaxed`."""
    if not applies(stages, edge, relaxed) or stages.solvers[edge.child].lacks_future():
        return
    pool, one = stages.solvers[edge.parent].pool, np.ones((1, 1))
    expected = expected - stages.policy.left_out(edge)
    for node in np.unique(nodes).tolist():
        own = np.flatnonzero(nodes == node)
        if pool.rises_above(states[own], one, expected[own], node):
            for k in own:
                _fail_if_above(stages, edge, node, states[k], expected[k], abs(expected[k]))
