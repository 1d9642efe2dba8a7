"""Hidden Markov nodes, as a problem whose nodes are beliefs about them.

A belief is the probability of each hidden node, given the outcomes so far. While a stage has few
different ones, each is a node. Otherwise a belief moves at random to the corners of its cell in a
grid, keeping its mean. That tells the policy more than the outcomes do, so the optimum of the grid
is a bound on the true one (Lovejoy).
"""

import math
from dataclasses import replace

import numpy as np

from sddp.errors import InputError
from sddp.model.expression import data
from sddp.model.problem import Edge, Hidden, Problem, StageArrays
from solvers.jit import Floats, Ints

RECORD = "belief"


def _updated(beliefs: Floats, edge: Edge) -> Floats:
    """By belief, outcome and hidden node: the probability of that outcome and node."""
    return np.einsum("bi,ij,ijk->bkj", beliefs, edge.transition, edge.chances)


def _corners(beliefs: Floats, steps: int) -> tuple[Floats, Floats]:
    """By belief and corner: the grid points of Freudenthal's simplex, and their weights."""
    tails = np.cumsum(beliefs[:, ::-1], axis=1)[:, ::-1]
    base, part = np.divmod(steps * (tails / tails[:, :1]), 1.0)
    order = np.argsort(-part, axis=1, kind="stable")
    raised = np.argsort(order, axis=1)[:, None, :] < np.arange(beliefs.shape[1])[:, None]
    weights = -np.diff(np.take_along_axis(part, order, axis=1), axis=1, prepend=1.0)
    return np.diff((base[:, None] + raised)[..., ::-1], prepend=0.0)[..., ::-1] / steps, weights


class _Nodes:
    """The beliefs of one stage, in the order in which they were found."""

    def __init__(self, steps: int = 0) -> None:
        self.steps, self.rounded = steps, False
        self._found: dict[bytes, tuple[int, Floats]] = {}

    @property
    def points(self) -> Floats:
        return np.array([point for _, point in self._found.values()])

    def _number(self, belief: Floats) -> int:
        key = (belief.round(11) + 0.0).tobytes() + (belief > 0).tobytes()
        return self._found.setdefault(key, (len(self._found), belief))[0]

    def moves(self, parents: Floats, edge: Edge) -> Floats:
        """By parent, node and outcome: the probability of each move. New beliefs are added."""
        joint = _updated(parents, edge)
        parent, outcome = joint.sum(axis=2).nonzero()
        mass = joint[parent, outcome].sum(axis=1)
        beliefs = joint[parent, outcome] / mass[:, None]
        corners, weights = beliefs[:, None], np.ones((len(beliefs), 1))
        if self.steps:
            corners, weights = _corners(beliefs, self.steps)
            self.rounded |= bool((weights.max(axis=1) < 1 - 1e-11).any())
        at, corner = (weights > 1e-12).nonzero()
        nodes = [self._number(point) for point in corners[at, corner]]
        moves = np.zeros((len(parents), len(self._found), joint.shape[1]))
        np.add.at(moves, (parent[at], nodes, outcome[at]), mass[at] * weights[at, corner])
        return moves / moves.sum(axis=(1, 2), keepdims=True)


def _grid_steps(hidden: int, most: int) -> int:
    steps = 1
    while hidden > 1 and math.comb(steps + hidden, hidden - 1) <= most:
        steps += 1
    return steps


def _all_nodes(problem: Problem, most: int) -> list[_Nodes]:
    first_in_cycle = problem.edges[-1].child if problem.cyclic else len(problem.stages)
    found, parents = list[_Nodes](), np.ones((1, 1))
    for t, (stage, edge) in enumerate(zip(problem.stages, problem.edges, strict=False)):
        nodes = _Nodes()
        if t >= first_in_cycle or nodes.moves(parents, edge).shape[1] > most:
            nodes = _Nodes(_grid_steps(stage.nodes, most))
            nodes.moves(parents, edge)
        found.append(nodes)
        parents = nodes.points
    while True:
        count = len(found[-1].points)
        for edge in problem.lap:
            found[edge.child].moves(found[edge.parent].points, edge)
        if len(found[-1].points) == count:
            return found


def _check(problem: Problem, most: int) -> None:
    if problem.sampling or not problem.plain:
        raise InputError("a model with beliefs takes neither samples nor objective states")
    for number, stage in enumerate(problem.stages, 1):
        if any(table.shape[-2] > 1 for table in stage.given_data):
            raise InputError(
                f"stage {number}: with beliefs the nodes are hidden, so only the probabilities of "
                "the outcomes may depend on them. Make Markov data random data instead"
            )
        if stage.nodes > most:
            raise InputError(f"stage {number} has {stage.nodes} nodes, and needs as many beliefs")
        if RECORD in stage.records or RECORD in stage.shadow_prices:
            raise InputError(f"stage {number}, '{RECORD}': a simulation needs this name itself")


def _split(moves: Floats) -> tuple[Floats, Floats]:
    """The transition, and the outcomes' probabilities by move."""
    transition = moves.sum(axis=2, keepdims=True)
    return transition[..., 0], moves / np.where(transition > 0, transition, 1.0)


def _stage(stage: StageArrays, points: Floats, into: list[Floats]) -> StageArrays:
    transition, by_parent = _split(into[0])
    possible = sum(moves.sum(axis=0) for moves in into)
    return replace(
        stage,
        family=replace(stage.family, variant_values=np.zeros((len(points), 0))),
        transition=transition,
        probability=_split(np.array([possible]))[1][0],
        by_parent=by_parent,
        by_last_stage=_split(into[1])[1] if len(into) > 1 else None,
        records=stage.records | {RECORD: data(points.T[..., None])},
    )


def with_beliefs(problem: Problem, most: int) -> Problem:
    """`problem` has the hidden nodes. No stage of the result has more nodes than `most`."""
    _check(problem, most)
    found = _all_nodes(problem, most)
    points = [*(nodes.points for nodes in found), np.ones((1, 1))]
    moves = {edge: found[edge.child].moves(points[edge.parent], edge) for edge in problem.edges}
    stages = [
        _stage(stage, points[t], [moves[edge] for edge in problem.edges_into(t)])
        for t, stage in enumerate(problem.stages)
    ]
    for back in problem.lap[:1]:
        stages[-1] = replace(stages[-1], way_back=(back.child, _split(moves[back])[0]))
    # The last belief of a finite horizon changes nothing.
    rounded = any(nodes.rounded for nodes in found[: None if problem.cyclic else -1])
    return replace(problem, stages=tuple(stages), hidden=Hidden(problem, points[:-1], rounded))


def nearest_beliefs(hidden: Hidden, outcomes: Ints) -> Ints:
    """By stage and path: the node that is nearest to what Bayes' rule makes of these outcomes."""
    nodes, paths = np.zeros_like(outcomes), np.arange(outcomes.shape[1])
    beliefs = np.ones((len(paths), 1))
    for t, edge in enumerate(hidden.problem.route(len(outcomes))):
        joint = _updated(beliefs, edge)[paths, outcomes[t]]
        # An outcome that should be impossible teaches nothing.
        blind = np.einsum("bi,ij->bj", beliefs, edge.transition)
        joint = np.where(joint.any(axis=1, keepdims=True), joint, blind)
        beliefs, points = joint / joint.sum(axis=1, keepdims=True), hidden.points[edge.child]
        nodes[t] = ((beliefs[:, None] - points) ** 2).sum(axis=2).argmin(axis=1)
    return nodes
