"""A policy's expected cost along sampled paths, with little variance.

At each stage of a path, take the expected optimum of the next stage at the chosen state minus
the cuts' value there. The discounted sum of those differences telescopes: its mean is the
policy's expected cost. The costs themselves, which vary most, cancel out.
"""

import math
from dataclasses import dataclass

import numpy as np

from sddp.engine.cuts.audit import TOLERANCE, audit_paths
from sddp.engine.evaluation.laps import usual_laps
from sddp.engine.stages import Stages, StageSolver
from sddp.engine.subproblems import Layout
from sddp.errors import SolveError
from sddp.model.problem import Edge, Problem
from solvers.jit import Flags, Floats, Ints
from stochastic.importance import RULES, Mixture, rules
from stochastic.reduction import tour

_FEW_CHILDREN = 8
_LONG, _LEAST_STRIDE, _MOST_STRIDE = 40, 3, 12
_SAMPLED = 8
"""With a stride, a path still takes so many differences, and so many paths take a stage."""


def _children(problem: Problem, edge: Edge) -> float:
    """How many nodes and outcomes can follow a node, on average."""
    outcomes = np.count_nonzero(problem.stages[edge.child].probability, axis=1)
    return float(((edge.transition > 0) @ outcomes).mean())


def _usual_route(problem: Problem) -> list[Edge]:
    return problem.route(problem.visits(usual_laps(problem)))


def path_work(problem: Problem) -> float:
    """The matrix entries of all the problems that one path solves."""
    return sum(
        _children(problem, edge) * problem.stages[edge.child].family.program.matrix.nnz
        for edge in _usual_route(problem)
    )


def stride_for(problem: Problem, paths: int) -> int:
    """A path through a long linear model takes only one difference in so many, that many times
    over. Those of neighbouring stages are much alike, so the solves are better spent on more paths.
    """
    counts, visits = (
        [_children(problem, edge) for edge in problem.edges],
        len(_usual_route(problem)),
    )
    if visits < _LONG or problem.integer or max(counts) <= _FEW_CHILDREN:
        return 1
    longest = min(np.mean(counts) / 3, visits / _SAMPLED, paths * usual_laps(problem) / _SAMPLED)
    stride = int(np.clip(longest, _LEAST_STRIDE, _MOST_STRIDE))
    # Or a path would see the same stages in every lap.
    while math.gcd(stride, len(problem.lap) or 1) > 1:
        stride += 1
    return stride


@dataclass(frozen=True)
class _Draws:
    """The random numbers of some paths."""

    uniform: Floats
    """By visit and path."""
    phase: Ints
    rule: Ints

    @classmethod
    def of(
        cls, problem: Problem, key: tuple[int, ...], rule: Ints, stride: int, laps: int
    ) -> "_Draws":
        rng, count = np.random.default_rng(key), len(rule)
        phase = (rng.permutation(count) + rng.integers(stride)) % stride
        uniform = rng.random((problem.visits(laps), count))
        return cls(uniform, phase.astype(np.int32), rule)

    def __getitem__(self, paths: slice) -> "_Draws":
        return _Draws(self.uniform[:, paths], self.phase[paths], self.rule[paths])


@dataclass(frozen=True)
class _Front:
    """Where the paths that still go on have come to."""

    path: Ints
    node: Ints
    state: Floats
    future: Floats
    """The cuts' value there."""
    discount: Floats

    def __getitem__(self, kept: Flags) -> "_Front":
        return _Front(*(values[kept] for values in vars(self).values()))


class _Children:
    """What can follow each path, by path and child. A child is a node and an outcome."""

    def __init__(self, stages: Stages, edge: Edge, front: _Front) -> None:
        self._stages, self._edge, self._front = stages, edge, front
        self.stage = stages.solvers[edge.child]
        chance = edge.transition[front.node][:, :, None] * edge.chances[front.node]
        self.chance = chance.reshape(len(chance), -1)
        self.value, self.future = np.zeros((2, *self.chance.shape))
        self.state = np.zeros((*self.chance.shape, len(self.stage.family.outputs)))

    def solve(self, paths: Ints, integer: bool) -> Floats:
        """The expected optimum for each of these paths."""
        stage, chained = self.stage, not self._stages.whole_paths
        state, parent = self._front.state[paths], self._front.node[paths]
        order = tour(state * stage.input_weight) if chained else None
        layout = Layout.following(stage, self._edge, parent, order)
        batch = layout.batch(integer, chained=chained)
        batch.point[:] = state[layout.trial]
        stage.solve(batch)
        stage.check(batch)
        at = paths[layout.trial], layout.node * stage.family.outcomes + layout.outcome
        # The incumbent and not the bound, because the incumbent is what the policy does.
        self.value[at], self.future[at], self.state[at] = batch.value, batch.future, batch.output
        expected = (self.chance[paths] * self.value[paths]).sum(axis=1)
        audit_paths(self._stages, self._edge, parent, state, expected, relaxed=not integer)
        return expected

    def solve_one(self, paths: Ints, child: Ints, integer: bool) -> Floats:
        """The optimum of one child of each of these paths."""
        node, outcome = np.divmod(child, self.stage.family.outcomes)
        states, at = self._front.state[paths], (paths, child)
        whole = integer or self._stages.whole_paths
        batch = self.stage.solve_each(node, outcome, states, integer, 1 if whole else 4)
        self.stage.check(batch)
        self.value[at], self.future[at], self.state[at] = batch.value, batch.future, batch.output
        return batch.value


def _audit_relaxation(stage: StageSolver, relaxed: Floats, exact: Floats) -> None:
    """For the optima of a stage, and of the relaxation that the cuts were made from."""
    if (relaxed - exact > TOLERANCE * (np.abs(exact) + stage.solver.scaled.objective)).any():
        raise SolveError(
            f"stage {stage.number} does {(relaxed - exact).max():.6g} better than its relaxation, "
            "so the bound cannot be trusted. Give forward_paths to train without the relaxation, "
            "and please report this."
        )


class _Walk:
    """A MIP with many children takes the expectation of their LPs, plus how far the one MIP on the
    path is above its own. That keeps the mean. So does the like with a relaxation of an LP."""

    def __init__(
        self, stages: Stages, draws: _Draws, shares: Floats, stride: int, laps: Floats
    ) -> None:
        self._stages, self._draws, problem = stages, draws, stages.problem
        self._mixture, self._total = Mixture(draws.rule, shares), np.zeros(len(draws.rule))
        self._steps = max(sum(_children(problem, edge) > 1 for edge in _usual_route(problem)), 1)
        self._stride, self._lap_weights, self._lap = stride, laps, 0

    def _add(self, front: _Front, money: Floats) -> None:
        weights = self._lap_weights[self._lap] * self._mixture.weights(front.path)
        self._total[front.path] += weights * front.discount * money

    def _step(self, t: int, edge: Edge, front: _Front) -> _Front:
        children = _Children(self._stages.relaxed or self._stages, edge, front)
        rows = np.arange(len(front.path), dtype=np.int32)
        many = _children(self._stages.problem, edge) > _FEW_CHILDREN
        stride = self._stride if many and t else 1
        # An LP knows nothing of cells, so it would take little of the variance away.
        relaxed = many and children.stage.arrays.integer and not self._stages.policy.has_cells
        due = (t + self._draws.phase[front.path]) % stride == 0
        if due.any():
            expected = children.solve(rows[due], integer=not relaxed)
            expected -= self._stages.policy.left_out(edge)
            self._add(front[due], stride * (expected - front.future[due]))

        going_on = children.chance.sum(axis=1)
        chance = children.chance / going_on[:, None]
        chances = rules(chance, children.value, children.state, self._steps)
        child = self._mixture.step(front.path, chances, self._draws.uniform[t, front.path])
        if relaxed:
            of_lp = children.value[rows, child]  # before the MIP's takes its place
            self._add(front, going_on * (children.solve_one(rows, child, integer=True) - of_lp))
        elif not due.all():
            children.solve_one(rows[~due], child[~due], integer=False)
        if self._stages.relaxed:
            cheap, children = children.value[rows, child], _Children(self._stages, edge, front)
            exact = children.solve_one(rows, child, integer=False)
            _audit_relaxation(children.stage, cheap, exact)
            self._add(front, going_on * (exact - cheap))
        return _Front(
            front.path,
            child // children.stage.family.outcomes,
            children.state[rows, child],
            children.future[rows, child],
            front.discount * going_on * children.stage.arrays.discount,
        )

    def costs(self) -> Floats:
        problem, count = self._stages.problem, len(self._total)
        paths, state = np.arange(count, dtype=np.int32), np.tile(problem.initial, (count, 1))
        front = _Front(paths, np.zeros_like(paths), state, np.zeros(count), np.ones(count))
        for t, edge in enumerate(problem.route(len(self._draws.uniform))):
            self._stages.ranks.check_interrupt()
            self._lap += edge.child <= edge.parent
            ends: Flags = edge.transition[front.node].sum(axis=1) == 0
            if ends.any():
                self._add(front[ends], -front.future[ends])
                front = front[~ends]
            if not len(front.path):
                break
            front = self._step(t, edge, front)
        return self._total + (self._stages.policy.lap_cost or 0.0)


def policy_costs(
    stages: Stages,
    key: tuple[int, ...],
    paths: int,
    stride: int = 1,
    seeking: bool = True,
    laps: Floats | None = None,
) -> Floats:
    """By path. Their mean is an unbiased estimate of the policy's expected cost.

    Unless they are `seeking` what is rare or dear, the same `key` gives any policy the same paths.
    A cycle needs the weights of its `laps`.
    """
    rule = np.arange(paths, dtype=np.int32) % (RULES if seeking else 1)
    laps = np.ones(1) if laps is None else laps
    draws = _Draws.of(stages.problem, key, rule, stride, len(laps))
    shares = np.bincount(rule, minlength=RULES) / paths
    return stages.by_path(
        paths, lambda own: _Walk(stages, draws[own], shares, stride, laps).costs()
    )
