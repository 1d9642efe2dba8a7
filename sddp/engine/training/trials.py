"""The states at which a backward pass makes its cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sddp.model.problem import StageArrays
from solvers.jit import Floats, Ints

EXPLORING_PER_PATH = 4
RECYCLED_PER_PATH = 64
_CROWDED_POOL = 1500


@dataclass
class Trials:
    """For each stage of a walk but the last. A checkpoint stores them, so a pass can resume."""

    states: list[Floats]
    """Where the next stage is solved."""
    nodes: Ints | None = None
    """By stage and trial: the node that each state was reached at, if it was."""
    recycled: list[Floats] = field(default_factory=list)
    """Where more cuts are made from the duals of those solves."""
    done: int = 0
    """How many stages the pass has been through."""

    @classmethod
    def at(cls, states: list[Floats], nodes: Sequence[Ints]) -> "Trials":
        table = np.zeros((len(nodes), max(map(len, nodes), default=0)), np.int32)
        for row, reached in zip(table, nodes, strict=True):
            row[: len(reached)] = reached
        return cls(states, table)


def spread_out(
    states: Floats, slope_spread: Floats, count: int, rng: np.random.Generator
) -> list[int]:
    """Indices of well-spread states: the first, and others drawn as in k-means++ seeding.

    A cut's error grows with the curvature, so each coordinate is weighted by how much its slope
    varies for each unit that it does. The first state is always of the same path, which keeps the
    convergence of plain SDDP.
    """
    return spread_by(states, slope_spread, rng.random(count - 1))


def spread_by(states: Floats, slope_spread: Floats, draws: Floats) -> list[int]:
    """As `spread_out`, with a uniform number for each state after the first."""
    chosen = [0]
    if len(draws):
        spread = states.std(axis=0) + 1e-9 * np.abs(states).max(axis=0) + 1e-100
        bend = spread * slope_spread
        scaled, distance = (
            states / spread * np.sqrt(bend + (1e-3 * bend.max(initial=0.0) or 1.0)),
            np.inf,
        )
        for draw in draws:
            distance = np.minimum(distance, ((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
            edges = np.cumsum(distance)
            if edges[-1] == 0:
                break
            chosen.append(int(np.searchsorted(edges, draw * edges[-1], side="right")))
    return chosen


def around(
    states: Floats, child: StageArrays, paths: int, cuts: int, rng: np.random.Generator
) -> Floats:
    """Where to try recycled cuts: the states, and more that are a + b - c for three of them.

    A policy moves to wherever its cuts are too low, so they must be tight around where it has
    been. The fuller the pool, the fewer are asked for, which bounds the memory of a long run.
    """
    count = int(RECYCLED_PER_PATH * paths / (1 + (cuts / _CROWDED_POOL) ** 3))
    a, b, c = states.take(rng.integers(len(states), size=(3, max(count - len(states), 0))), axis=0)
    program, inputs = child.family.program, child.family.inputs
    moved = np.minimum(np.maximum(a + b - c, program.lower[inputs]), program.upper[inputs])
    return np.concatenate([states[:count], moved])
