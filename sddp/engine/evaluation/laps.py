"""How many laps of a cycle a path of the gap walks, and what each counts for.

A policy's shortfall in one lap settles as its start is forgotten. So paths end after a bounded
number of laps, and the later half of those stands in for all that would follow.
"""

import math
from functools import reduce

import numpy as np

from sddp.engine.stages import Stages
from sddp.engine.training.forward import GAP, PathStream, Walker, drifts
from sddp.model.problem import Problem
from solvers.jit import Floats

_NEGLIGIBLE = 1e-3
_FEWEST_LAPS, _USUAL_VISITS, _MOST_VISITS = 12, 400, 100_000
_SAME_NODES = 0.02


def _moves(problem: Problem) -> tuple[Floats, Floats]:
    """What each node of the last stage counts for at its first visit, and the moves of a lap."""
    first, lap = (
        reduce(np.matmul, (e.transition * problem.stages[e.child].discount for e in edges))
        for edges in (problem.edges[:-1], problem.lap)
    )
    return first[0], lap


def _longest(problem: Problem) -> int:
    """After so many laps money no longer counts."""
    enough = 2 - math.log(_NEGLIGIBLE) * problem.laps
    return int(min(enough, max(_MOST_VISITS / len(problem.lap), _FEWEST_LAPS)))


def _mass(problem: Problem, first: int, end: int) -> Floats:
    """By node of the last stage: what its visits count for that lead into these laps."""
    mass, lap = _moves(problem)
    mass, total = mass @ np.linalg.matrix_power(lap, first - 1), 0 * mass
    for _ in range(first, end):
        total, mass = total + mass, mass @ lap
    return total


def _nodes_settle(problem: Problem, laps: int) -> bool:
    longest = _longest(problem)
    early, late = _mass(problem, laps // 2, laps), _mass(problem, longest - laps // 2, longest)
    if not late.any():
        return True
    return bool(np.abs(early / early.sum() - late / late.sum()).sum() <= 2 * _SAME_NODES)


def usual_laps(problem: Problem) -> int:
    """Enough for the Markov nodes to settle."""
    if not problem.cyclic:
        return 1
    laps, longest = max(_FEWEST_LAPS, _USUAL_VISITS // len(problem.lap)), _longest(problem)
    while laps < longest and not _nodes_settle(problem, laps):
        laps *= 2
    return min(laps, longest)


def lap_weights(stages: Stages, seed: int) -> Floats:
    """By lap, beside its discount. There are more while a state still drifts on a trial path."""
    problem, laps = stages.problem, usual_laps(stages.problem)
    if not problem.cyclic:
        return np.ones(1)
    while laps < _longest(problem):
        walk = Walker(stages).walk(PathStream(problem, seed, GAP, laps=laps)[0:1])
        last = len(problem.stages) - 1
        ends = [batch.output[0].copy() for edge, batch in walk if edge.child == last]
        if not drifts(np.array(ends)):
            break
        laps = min(2 * laps, _longest(problem))
    half, weights = laps // 2, np.ones(laps)
    if problem.average:
        return (np.arange(laps) >= half) / (laps - half)
    if walked := _mass(problem, half, laps).sum():
        lap = _moves(problem)[1]
        ever = np.linalg.solve(np.eye(len(lap)) - lap, np.ones(len(lap)))
        weights[half:] = _mass(problem, half, half + 1) @ ever / walked
    return weights
