"""Following the policy along sampled paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from sddp.engine.settings import Settings
from sddp.engine.stages import Stages, StageSolver
from sddp.engine.trials import SCOUTS_PER_PATH, Trials, around, spread_out
from sddp.model.problem import Problem
from solvers.batch import Batch
from solvers.jit import Floats, Ints
from stochastic.sampling import sample_paths, uniforms

# The purposes of random numbers. Each has its own stream, so gap paths are never training paths.
TRAINING, GAP, SIMULATION, SCOUTING = range(4)
_BLOCK = 64
_SCOUT_UNIT = 8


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

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._batches = lru_cache(maxsize=2)(self._new_batches)

    def _new_batches(self, paths: int) -> list[Batch]:
        return [Batch.blank(s.family, paths, integer=True, full=True) for s in self._stages.solvers]

    def walk(self, paths: Paths) -> Iterator[tuple[StageSolver, Batch]]:
        """Each stage with its solved batch, which the next walk overwrites."""
        state, batches = self._stages.problem.initial, self._batches(len(paths))
        steps = zip(self._stages.solvers, batches, paths.node, paths.outcome, strict=True)
        for stage, batch, node, outcome in steps:
            batch.variant[:], batch.outcome[:], batch.point[:] = node, outcome, state
            np.multiply(node, stage.chunks, out=batch.start)
            stage.solve_here(batch)
            stage.check(batch)
            state = batch.output
            yield stage, batch


class Forward:
    """The forward pass. Each stage is one batch, which the ranks share."""

    def __init__(self, stages: Stages, settings: Settings) -> None:
        self._stages, self._seed, self._count = stages, settings.seed, settings.forward_paths
        self._batches = cache(self._new_batches)
        self._scouts = SCOUTS_PER_PATH * self._count * any(s.recycles for s in stages.solvers)
        self._streams = {
            purpose: PathStream(stages.problem, settings.seed, purpose, stratified=True)
            for purpose in (TRAINING, SCOUTING)
        }

    def _new_batches(self, paths: int, scouting: bool) -> list[Batch]:
        unit = _SCOUT_UNIT if scouting else 1
        return [Batch.blank(s.family, paths, unit, not scouting) for s in self._stages.solvers[:-1]]

    def _walk(self, purpose: int, iteration: int, count: int) -> tuple[list[Floats], Ints]:
        """The state that each path leaves each stage but the last in, and its nodes.

        Scouts solve the LP relaxation, sorted so that each starts from a similar path's answer.
        """
        paths = self._streams[purpose][iteration * count : (iteration + 1) * count]
        state, states = np.tile(self._stages.problem.initial, (count, 1)), []
        batches = self._batches(count, purpose == SCOUTING)
        for stage, batch, node, outcome in zip(
            self._stages.solvers, batches, paths.node, paths.outcome, strict=False
        ):
            order = np.lexsort(((state * stage.input_weight).sum(axis=1), node))
            batch.variant[:], batch.outcome[:], batch.point[:] = (
                node[order],
                outcome[order],
                state[order],
            )
            np.multiply(batch.variant, stage.chunks, out=batch.start)
            stage.solve(batch)
            stage.check(batch)
            state = np.empty(batch.output.shape)
            state[order] = batch.output
            states.append(state)
        return states, paths.node[:-1]

    def run(self, iteration: int) -> Trials:
        """With recycling, more paths are walked than are solved at, and the trial states of an
        LP are a well-spread choice among theirs."""
        if not self._scouts:
            return Trials(*self._walk(TRAINING, iteration, self._count))
        rng, solvers = (
            np.random.default_rng([self._seed, TRAINING, iteration, 1]),
            self._stages.solvers,
        )
        scouted, nodes = self._walk(SCOUTING, iteration, self._scouts)
        recycled = [
            around(
                states,
                child.arrays,
                self._count * child.recycles,
                int(stage.pool.counts.max()),
                rng,
            )
            for states, stage, child in zip(scouted, solvers, solvers[1:], strict=False)
        ]
        if self._stages.problem.integer:
            return Trials(*self._walk(TRAINING, iteration, self._count), recycled)
        chosen_nodes = np.zeros((len(nodes), self._count), np.int32)
        trials = Trials([], chosen_nodes, recycled)
        for stage, states, reached, row in zip(solvers, scouted, nodes, chosen_nodes, strict=False):
            chosen = spread_out(states, stage.pool.slope_spread(), self._count, rng)
            trials.states.append(states[chosen])
            row[: len(chosen)] = reached[chosen]
        return trials
