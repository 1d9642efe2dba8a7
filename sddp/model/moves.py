"""The nodes of a model as other programs' files have them."""

import numpy as np

from sddp.model.problem import Problem

Moves = list[list[list[int]]]
"""By stage and node, the ways into it that need a node each."""
ANY = -1
"""For a way in from any node."""


def moves(problem: Problem) -> Moves:
    """Outcomes whose chances depend on the node before need a node for each such move.

    A node that no path reaches has no way in, and is in no file.
    """
    ways = [np.zeros(edge.transition.shape, bool) for edge in problem.edges]
    reached = {t: np.zeros(stage.nodes, bool) for t, stage in enumerate(problem.stages)}
    reached[-1], before = np.ones(1, bool), -1
    while before < (count := sum(int(way.sum()) for way in ways)):
        before = count
        for way, edge in zip(ways, problem.edges, strict=True):
            way |= reached[edge.parent][:, None] & (edge.transition > 0)
            reached[edge.child] |= way.any(axis=0)
    found = []
    for t, stage in enumerate(problem.stages):
        if stage.by_parent is None:
            found.append([[ANY] if is_reached else [] for is_reached in reached[t]])
        else:
            nodes = range(stage.nodes)
            into = [ways[t], ways[-1]] if problem.edges[-1].child == t else [ways[t]]
            parents = (np.hstack([np.flatnonzero(way[:, k]) for way in into]) for k in nodes)
            found.append([np.unique(own).tolist() for own in parents])
    return found


def move_name(node: str, parent: int) -> str:
    return node if parent == ANY else f"{node} from {parent + 1}"
