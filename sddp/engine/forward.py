"""Following the policy along sampled paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sddp.engine.stages import Stages, StageSolver
from sddp.model.problem import Problem
from solvers.batch import Batch
from solvers.jit import Floats, Ints
from stochastic.sampling import sample_paths, uniforms

# The purposes of random numbers. Each has its own stream, so gap paths are never training paths.
TRAINING, GAP, SIMULATION = range(3)
_BLOCK = 64


@dataclass(frozen=True)
class Paths:
    """By stage and path."""

    node: Ints
    outcome: Ints

    def __len__(self) -> int:
        return self.node.shape[1]

    def __getitem__(self, paths: slice) -> "Paths":
        return Paths(self.node[:, paths], self.outcome[:, paths])


class PathStream:
    """An endless list of paths. Path k depends only on the key and on k."""

    def __init__(self, problem: Problem, *key: int, stratified: bool = False) -> None:
        self._problem, self._key, self._stratified = problem, key, stratified
        self._block = lru_cache(maxsize=2)(self._sample)

    def _sample(self, block: int) -> tuple[Ints, Ints]:
        stages = self._problem.stages
        draws = uniforms([*self._key, block], _BLOCK, len(stages), self._stratified)
        return sample_paths([s.transition for s in stages], [s.probability for s in stages], draws)

    def __getitem__(self, paths: slice) -> Paths:
        first, last = paths.start // _BLOCK, max(paths.stop - 1, paths.start) // _BLOCK
        blocks = [self._block(block) for block in range(first, last + 1)]
        joined = blocks[0] if first == last else np.concatenate(blocks, axis=2)
        return Paths(*joined)[paths.start - first * _BLOCK : paths.stop - first * _BLOCK]


class Walker:
    """Walks paths on this rank alone, one batch a stage."""

    def __init__(self, stages: Stages, full: bool = False) -> None:
        self._stages, self._full = stages, full
        self._batches = lru_cache(maxsize=2)(self._new_batches)

    def _new_batches(self, paths: int, integer: bool) -> list[Batch]:
        return [
            Batch.singles(
                s.family, *np.zeros((3, paths), np.int32), integer=integer, full=self._full
            )
            for s in self._stages.solvers
        ]

    def walk(self, paths: Paths, integer: bool = True) -> Iterator[tuple[StageSolver, Batch]]:
        """Each stage with its solved batch, which the next walk overwrites."""
        state, batches = self._stages.problem.initial, self._batches(len(paths), integer)
        steps = zip(self._stages.solvers, batches, paths.node, paths.outcome, strict=True)
        for stage, batch, node, outcome in steps:
            batch.variant[:], batch.outcome[:], batch.point[:] = node, outcome, state
            np.multiply(node, stage.chunks, out=batch.start)
            stage.solve_here(batch)
            stage.check(batch)
            state = batch.output
            yield stage, batch


def forward_pass(stages: Stages, walker: Walker, paths: Paths, integer: bool) -> list[Floats]:
    """The state that each path leaves each stage but the last in. The ranks share the paths."""
    ranks, sizes = stages.ranks, [len(s.family.outputs) for s in stages.solvers[:-1]]
    buffer, mine = np.zeros(len(paths) * sum(sizes)), slice(ranks.rank, None, ranks.size)
    states, first = [], 0
    for size in sizes:
        states.append(buffer[first : first + len(paths) * size].reshape(len(paths), size))
        first += len(paths) * size

    def walk_mine() -> None:
        if ranks.rank < len(paths):
            for state, (_, batch) in zip(states, walker.walk(paths[mine], integer), strict=False):
                state[mine] = batch.output

    ranks.each(walk_mine)
    ranks.merge(buffer)
    return states
