"""Following the policy along sampled paths."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from sddp.engine.cuts.feasibility import advance, needs_every_path
from sddp.engine.given_paths import read_paths
from sddp.engine.settings import Settings
from sddp.engine.stages import Stages
from sddp.engine.training.damping import Damping
from sddp.engine.training.first_cuts import add_first_cuts, can_average
from sddp.engine.training.probes import Probes
from sddp.engine.training.sweep import every_trial
from sddp.engine.training.trials import EXPLORING_PER_PATH, Trials, around, spread_by
from sddp.errors import InputError, SolveError, Stranded
from sddp.model.beliefs import nearest_beliefs
from sddp.model.problem import Edge, Problem
from solvers.batch import Batch
from solvers.jit import Floats, Ints
from solvers.simplex import INFEASIBLE
from stochastic.sampling import sample_paths, uniforms

# The purposes of random numbers. Each has its own stream, so gap paths are never training paths.
TRAINING, GAP, SIMULATION, EXPLORATION, INNER, VERIFICATION = range(6)
_BLOCK = 64
_EXPLORING_UNIT = 8
_MANY_VARIABLES = 100_000
"""In all stages. A walker then keeps the solutions of one stage at a time."""
_WORTH_SHARING = 2**19
"""Bytes of explored states. The states for recycled cuts take up to sixteen times as many."""
_USUAL_VISITS, _USUAL_LAPS, _MOST_LAPS = 100, 12, 200
_LONG_PATHS = 2
_DRIFT_PARTS = 10
_FORGOTTEN = 10
"""After so many times the expected number of laps, money counts for under 1e-4."""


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

    def __init__(
        self, problem: Problem, *key: int, stratified: bool = False, laps: int = 1
    ) -> None:
        # A simulation follows the hidden nodes, so that rounded beliefs do not flatter it.
        self._hidden = problem.hidden if key[1:2] == (SIMULATION,) else None
        problem = self._hidden.problem if self._hidden else problem
        self._key, self._stratified, route = key, stratified, problem.route(problem.visits(laps))
        self._transitions = [edge.transition for edge in route]
        self._probabilities = [edge.chances for edge in route]
        self._block = lru_cache(maxsize=2)(self._sample)

    def _sample(self, block: int) -> tuple[Ints, Ints]:
        draws = uniforms([*self._key, block], _BLOCK, len(self._transitions), self._stratified)
        nodes, outcomes = sample_paths(self._transitions, self._probabilities, draws)
        return nearest_beliefs(self._hidden, outcomes) if self._hidden else nodes, outcomes

    def __getitem__(self, paths: slice) -> Paths:
        first, last = paths.start // _BLOCK, max(paths.stop - 1, paths.start) // _BLOCK
        blocks = [self._block(block) for block in range(first, last + 1)]
        joined = blocks[0] if first == last else np.concatenate(blocks, axis=2)
        return Paths(*joined)[paths.start - first * _BLOCK : paths.stop - first * _BLOCK]


class Walker:
    """Walks paths on this rank alone, one batch a stage."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        numbers = sum(sum(stage.family.program.matrix.shape) for stage in stages.solvers)
        kept = len(stages.solvers) if numbers < _MANY_VARIABLES else 1
        self._batch = lru_cache(maxsize=kept)(self._new_batch)

    def _new_batch(self, t: int, paths: int) -> Batch:
        return Batch.blank(self._stages.solvers[t].family, paths, integer=True, full=True)

    def walk(self, paths: Paths) -> Iterator[tuple[Edge, Batch]]:
        """The edge into each stage, with its solved batch, which the next visit overwrites."""
        problem = self._stages.problem
        state, route = problem.initial, problem.route(len(paths.node))
        for edge, node, outcome in zip(route, paths.node, paths.outcome, strict=True):
            stage, batch = self._stages.solvers[edge.child], self._batch(edge.child, len(paths))
            batch.variant[:], batch.outcome[:], batch.point[:] = node, outcome, state
            np.multiply(node, stage.chunks, out=batch.start)
            stage.solve_here(batch)
            stage.check(batch)
            state = batch.output
            yield edge, batch


def _is_long(iteration: int) -> bool:
    return iteration % 10 == 9


def _ends_too_soon(problem: Problem, trials: Trials) -> bool:
    """Whether a walk round a cycle ends while a state still drifts one way, and money counts."""
    if not problem.cyclic:
        return False
    ends = np.array(
        [each[0] for each in trials.states[len(problem.stages) - 1 :: len(problem.lap)]]
    )
    return len(ends) < _FORGOTTEN * problem.laps and drifts(ends)


def drifts(ends: Floats) -> bool:
    """Whether a state moves one way from lap to lap, to the end. `ends` is by lap and state."""
    if len(ends) < _DRIFT_PARTS:
        return False
    steps = np.diff([part.mean(axis=0) for part in np.array_split(ends, _DRIFT_PARTS)], axis=0)
    one_way = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
    return bool((one_way & (np.abs(steps[-1]) > 0.01 * np.abs(steps).max(axis=0))).any())


def _are_possible(edge: Edge, paths: Paths, t: int, chosen: Ints) -> np.ndarray:
    """Whether the model can take these paths' steps into their stage t. Given ones it may not."""
    node, outcome = paths.node[t, chosen], paths.outcome[t, chosen]
    return edge.weights(paths.node[t - 1, chosen] if t else 0 * node, node, outcome) > 0


class Forward:
    """The forward pass. Each stage is one batch, which the ranks share."""

    def __init__(self, stages: Stages, settings: Settings) -> None:
        self._stages, self._seed, self._count = stages, settings.seed, settings.forward_paths
        along = settings.along
        self._given = None if along is None else Paths(*read_paths(stages.problem, along))
        cyclic, count = stages.problem.cyclic, len(stages.problem.stages)
        if cyclic and self._given is not None and len(self._given.node) == count:
            raise InputError(
                f"along: in a cycle a path must go on past stage {count}, or that stage gets no "
                "cut. Join several laps into one path"
            )
        self._batches, self._damping = cache(self._new_batches), Damping(stages)
        self._probes = Probes(stages) if stages.problem.cyclic and along is None else None
        self._explores = any(stage.recycles for stage in stages.solvers)
        self._streams = {
            purpose: PathStream(stages.problem, settings.seed, purpose, stratified=True)
            for purpose in (TRAINING, EXPLORATION)
        }

    def _new_batches(self, paths: int, exploring: bool) -> list[Batch]:
        unit = self._stages.solvers[0].unit(paths, _EXPLORING_UNIT) if exploring else 1
        return [Batch.blank(s.family, paths, unit, not exploring) for s in self._stages.solvers]

    def _paths(self, purpose: int, iteration: int, count: int) -> Paths:
        problem = self._stages.problem
        if self._given is not None:
            turn = np.arange(iteration * count, (iteration + 1) * count) % len(self._given)
            return Paths(self._given.node[:, turn], self._given.outcome[:, turn])
        if not problem.cyclic:
            return self._streams[purpose][iteration * count : (iteration + 1) * count]
        # Short walks find sooner where the cuts are too low, but any length must be possible.
        usual = float(np.clip(_USUAL_VISITS / len(problem.lap), 2, _USUAL_LAPS))
        usual = _MOST_LAPS if _is_long(iteration) else usual
        draw = np.random.default_rng([self._seed, TRAINING, iteration, 2]).exponential(0.25)
        laps = 1 + math.ceil(min(problem.laps, usual) * (0.75 + draw))
        if _is_long(iteration):
            laps <<= self._stages.policy.training.doublings
        key = self._seed, purpose, iteration
        return PathStream(problem, *key, stratified=True, laps=laps)[0:count]

    def _walk(self, purpose: int, iteration: int, count: int) -> tuple[list[Floats], Ints]:
        """The state that each path leaves each stage but the last in, and its nodes.

        Exploring paths solve the LP relaxation, sorted so that each starts from a similar answer.
        """
        problem, paths = self._stages.problem, self._paths(purpose, iteration, count)
        route, batches = (
            problem.route(len(paths.node)),
            self._batches(count, purpose == EXPLORATION),
        )
        states = [np.tile(problem.initial, (count, 1))]
        # The backward pass would not see that only the integers of the last stage are infeasible.
        while len(states) < len(route) + (purpose == TRAINING and problem.stages[-1].integer):
            t, state = len(states) - 1, states[-1]
            stage, batch = self._stages.solvers[route[t].child], batches[route[t].child]
            order = np.lexsort(((state * stage.input_weight).sum(axis=1), paths.node[t]))
            batch.variant[:], batch.outcome[:] = paths.node[t, order], paths.outcome[t, order]
            batch.point[:] = state[order]
            np.multiply(batch.variant, stage.chunks, out=batch.start)
            try:
                advanced = advance(self._stages, route[t], batch)
            except SolveError as error:
                failed = order[batch.status == INFEASIBLE]
                if len(failed) and not _are_possible(route[t], paths, t, failed).any():
                    raise InputError(
                        f"along: a path takes a step into stage {t + 1} that has no probability, "
                        "and is infeasible there. No cut may guard against such a step, so leave "
                        f"the path out. The model itself may be feasible. {error}"
                    ) from None
                raise
            if advanced:
                states.append(np.empty(batch.output.shape))
                states[-1][order] = batch.output
            else:
                states.pop()
        return states[1 : len(route)], paths.node[:-1]

    def _follow(self, paths: Paths) -> Floats:
        """By path, the states of all its stages side by side. The policy gains no cut."""
        problem, count = self._stages.problem, len(paths)
        states = [np.tile(problem.initial, (count, 1))]
        for edge, node, outcome in zip(
            problem.route(len(paths.node)), paths.node, paths.outcome, strict=True
        ):
            stage = self._stages.solvers[edge.child]
            batch = stage.solve_each(node, outcome, states[-1], integer=True)
            stage.check(batch)
            states.append(batch.output)
        return np.hstack(states[1:])

    def _training_walk(self, iteration: int) -> tuple[list[Floats], Ints]:
        stages, problem = self._stages, self._stages.problem
        state = stages.policy.training
        if problem.integer and not state.multi_cuts and not state.last_feasibility_cut:
            paths = self._paths(TRAINING, iteration, self._count)
            sizes = [stages.solvers[e.child].pool.dimension for e in problem.route(len(paths.node))]
            with suppress(Stranded):
                table = stages.by_path(self._count, lambda own: self._follow(paths[own]))
                parts = np.split(table, np.cumsum(sizes)[:-1], axis=1)[:-1]
                return [part.copy() for part in parts], paths.node[:-1]
        return self._walk(TRAINING, iteration, self._count)

    def run(self) -> Trials:
        """The trial states of the next backward pass, or of one that was left unfinished."""
        self._stages.ranks.check_interrupt()
        policy = self._stages.policy
        if policy.training.trials is None:
            with self._stages.undo.step(policy.training):
                policy.training.begin_iteration(policy.cut_count())
                policy.training.trials = trials = self.sample(policy.iterations)
                if _is_long(policy.iterations) and _ends_too_soon(self._stages.problem, trials):
                    policy.training.doublings += 1
                if self._probes:
                    rng = np.random.default_rng([self._seed, TRAINING, policy.iterations, 3])
                    policy.training.trials = self._probes.add_to(trials, rng)
        return policy.training.trials

    def _first_walk(self, number: int) -> list[Floats]:
        # Training's own paths are not used where there are exploring ones.
        states = self._walk(TRAINING, number, 1)[0]
        # The second shows what lies in the corners, even if the future is flat near the start.
        return states if number == 1 else self._damping.apply(states, number)[0]

    def sample(self, iteration: int) -> Trials:
        """With recycling, more paths are walked than are solved at, and the trial states of an
        LP are a well-spread choice among theirs."""
        problem = self._stages.problem
        if self._stages.exhaustive or needs_every_path(self._stages):
            return every_trial(self._stages)
        self._count = self._stages.forward_paths
        if problem.cyclic and _is_long(iteration) and self._given is None:
            self._count = min(self._count, _LONG_PATHS)
        if not self._explores:
            return Trials(*self._training_walk(iteration))
        is_new = not (iteration or self._stages.policy.cut_count())
        if is_new and self._given is None and can_average(self._stages):
            add_first_cuts(self._stages, self._first_walk)
        rng = np.random.default_rng([self._seed, TRAINING, iteration, 1])
        explored, nodes = self._walk(EXPLORATION, iteration, EXPLORING_PER_PATH * self._count)
        explored, wide = self._damping.apply(explored, iteration)
        edges, host = problem.route(len(explored) + 1)[1:], self._stages.ranks.host
        if sum(states.nbytes for states in explored) < _WORTH_SHARING:
            recycled = self._around(wide, edges, rng)
        else:
            own = None if host.rank else (self._around(wide, edges, rng), rng)
            recycled, rng = host.one_copy(own)
        if problem.integer:
            return Trials(*self._training_walk(iteration), recycled)
        chosen_nodes = np.zeros((len(nodes), self._count), np.int32)
        trials, choices = Trials([], chosen_nodes, recycled), self._spread(explored, edges, rng)
        for chosen, states, reached, row in zip(
            choices, explored, nodes, chosen_nodes, strict=True
        ):
            trials.states.append(states[chosen])
            row[: len(chosen)] = reached[chosen]
        return trials

    def _around(
        self, explored: list[Floats], edges: list[Edge], rng: np.random.Generator
    ) -> list[Floats]:
        """By stage: where to try recycled cuts."""
        problem, solvers, recycled = self._stages.problem, self._stages.solvers, []
        for states, edge in zip(explored, edges, strict=True):
            pool, child = solvers[edge.parent].pool, solvers[edge.child]
            # In a cycle most old cuts lie far below the new ones.
            cuts = int((pool.planes.selected if problem.cyclic else pool.counts).max())
            recycled.append(around(states, child.arrays, self._count * child.recycles, cuts, rng))
        return recycled

    def _spread(
        self, explored: list[Floats], edges: list[Edge], rng: np.random.Generator
    ) -> list[np.ndarray]:
        """By stage: which states to solve at. The ranks share the stages."""
        draws, ranks = rng.random((len(edges), self._count - 1)), self._stages.ranks
        from_one = np.zeros((len(edges), self._count), np.int64)

        def choose(own: slice) -> None:
            for t in range(own.start, own.stop):
                slopes = self._stages.solvers[edges[t].parent].pool.slope_spread()
                chosen = spread_by(explored[t], slopes, draws[t])
                from_one[t, : len(chosen)] = np.add(chosen, 1)

        with ranks.clock.cuts:
            ranks.divide(len(edges), choose)
        ranks.merge(from_one)
        return [row[row > 0] - 1 for row in from_one]
