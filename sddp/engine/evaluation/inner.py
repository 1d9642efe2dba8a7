"""A deterministic bound from the other side, by inner approximation.

A convex future cost lies below every convex combination, or mix, of its values at some states. So a
stage that must end in a mix of those states, and pays that mix of their values, costs at least its
true optimum. From the last stage back, that gives upper bounds, and at last one on the optimum.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.sparse as sp

from sddp.engine.cuts.weighing import Weighing
from sddp.engine.evaluation.simulation import stages_for
from sddp.engine.parallel.ranks import world
from sddp.engine.policy import Policy, PolicyCore
from sddp.engine.risk import NEUTRAL, GivenRisk, Risk, check_stages, risk_measure
from sddp.engine.settings import check_count
from sddp.engine.stages import Stages, raise_if_stopped
from sddp.engine.subproblems import Layout
from sddp.engine.training.forward import INNER, PathStream, Walker
from sddp.engine.training.sweep import every_trial
from sddp.engine.training.trials import spread_out
from sddp.errors import InputError
from sddp.front import core
from sddp.model.graph import Model
from sddp.model.problem import Edge, Problem
from solvers.jit import Floats
from solvers.planes import Planes
from solvers.program import Family, Part, Program
from solvers.solver import Options, Solver

MOST_STATES = 10
POINTS = 200
_MOST_LAPS = 50
_FURTHEST = 20


def check_convex(problem: Problem) -> None:
    if problem.integer or not problem.plain:
        raise InputError("an inner bound needs a convex model: no integers, no objective states")
    if problem.average or (problem.hidden and problem.hidden.rounded):
        raise InputError(
            "there is no inner bound with rounded beliefs, or a cycle without discount"
        )
    for number, stage in enumerate(problem.stages, 1):
        if (size := len(stage.family.outputs)) > MOST_STATES:
            raise InputError(
                f"an inner bound takes up to {MOST_STATES} states, and stage {number} has {size}"
            )


def _with_mix(family: Family, states: Floats, costs: Floats) -> Family:
    """The family whose outputs are a mix of `states`. `costs` is by node and state."""
    old, (count, size) = family.program, states.shape
    n = len(old.cost) - 1
    outputs = sp.csc_array((np.ones(size), (np.arange(size), family.outputs)), (size + 1, n))
    mix, nothing = sp.csc_array(np.vstack([-states.T, np.ones(count)])), np.zeros(count + 1)
    matrix = sp.block_array([[old.matrix[:, :n], None], [outputs, mix]], format="csc")
    matrix.resize(matrix.shape[0], n + count + 1)
    right = np.append(np.zeros(size), 1.0)
    columns = (np.append(part[:n], nothing) for part in (old.cost, old.lower, old.upper))
    rows = np.append(old.row_lower, right), np.append(old.row_upper, right)
    cost, lower, upper = columns
    new = Program(cost, lower, upper, *rows, matrix, np.zeros(len(cost), bool), old.constant)

    def moved(index: np.ndarray) -> np.ndarray:
        part, at = old.locate(index)
        entries = part == Part.ENTRY
        at[entries] += np.searchsorted(np.sort(family.outputs), old.entry_columns[at[entries]])
        return new.offsets[part] + at

    known, own = np.isfinite(costs), n + np.arange(count)
    index = moved(family.variant_index), own, new.offsets[Part.UPPER] + own
    return replace(
        family,
        program=new,
        variant_index=np.concatenate(index).astype(np.int32),
        variant_values=np.hstack([family.variant_values, np.where(known, costs, 0.0), known]),
        outcome_index=moved(family.outcome_index),
    )


class _Inner:
    """By stage: some end states, and by node a value at each that is not below the future cost."""

    def __init__(self, stages: Stages, risk: Risk, points: int, seed: int) -> None:
        self._stages, self._risk = stages, risk
        rng = np.random.default_rng([seed, INNER])
        self.states = [
            self._choose(t, reached, points, rng)
            for t, reached in enumerate(self._reached(points, seed))
        ]
        self.values: dict[int, Floats] = {}

    def _reached(self, points: int, seed: int) -> list[list[Floats]]:
        stages, problem = self._stages, self._stages.problem
        reached = [[np.zeros((0, stage.pool.dimension))] for stage in stages.solvers]
        if problem.trial_paths <= 10 * points:
            for own, states in zip(reached, every_trial(stages, frozen=True).states, strict=False):
                own.append(states)
            return reached
        paths = PathStream(problem, seed, INNER, laps=10 if problem.cyclic else 1)[0 : 4 * points]
        for edge, batch in Walker(stages).walk(paths):
            reached[edge.child].append(batch.output.copy())
        return reached

    def _choose(
        self, t: int, reached: list[Floats], points: int, rng: np.random.Generator
    ) -> Floats:
        """The corners of the states' box, and a spread of those that the policy reaches."""
        stage, states = self._stages.solvers[t], np.unique(np.concatenate(reached), axis=0)
        if not len(states):
            return states
        least, most = stage.arrays.extremes()
        low, high = least.lower[stage.family.outputs], most.upper[stage.family.outputs]
        # A corner far beyond the others would be mixed in with a weight below the tolerances.
        far = _FURTHEST * np.maximum(
            np.abs(states).max(axis=0), stage.solver.scaled.column[stage.family.outputs]
        )
        boxes = (
            (
                np.maximum(low, states.min(axis=0) - room),
                np.minimum(high, states.max(axis=0) + room),
            )
            for room in (np.ptp(states, axis=0), far)
        )
        corners = [np.array(list(product(*zip(*box, strict=True)))) for box in boxes]
        if len(states) > points:
            states = states[spread_out(states, stage.pool.slope_spread(), points, rng)]
        return np.unique(np.concatenate([states, *corners]), axis=0)

    def expected(self, edge: Edge, states: Floats) -> Floats:
        """By parent and state: not below the cost of the stage that `edge` leads to, and after."""
        t, ranks = edge.child, self._stages.ranks
        stage, family = self._stages.solvers[t], self._stages.solvers[t].family
        if t in self.values:
            family = _with_mix(family, self.states[t], stage.arrays.discount * self.values[t])
        nodes = np.flatnonzero(edge.transition.any(axis=0)).astype(np.int32)
        trials = np.repeat(np.arange(len(states), dtype=np.int32), len(nodes))
        layout = Layout(stage, trials, np.tile(nodes, len(states)))
        batch = replace(layout.batch(integer=False), family=family)
        batch.point[:] = states[layout.trial]
        planes = Planes.empty(family.variants, len(family.outputs))
        options = Options(stage.solver.options.kernel)
        solver = Solver(family, planes, len(stage.solver.bases), options)
        solver.stop = self._stages.stop
        ranks.solve((solver, batch))
        raise_if_stopped(batch)
        one = layout.trial == 0
        weighing = Weighing.of(
            self._stages.problem, edge, layout.node[one], layout.outcome[one], self._risk
        )
        values = np.where(batch.status == 0, batch.value, np.inf)
        costs = weighing.values(values).T
        return np.where(np.isnan(costs), np.inf, costs)

    def back_over(self, edges: list[Edge]) -> None:
        for edge in reversed(edges):
            self._stages.ranks.check_interrupt()
            self.values[edge.parent] = self.expected(edge, self.states[edge.parent])

    def close_cycle(self) -> None:
        """Go round from the cuts' values. If a lap raises no value by more than some amount, then
        all further laps raise none by more than their discounted number times that amount."""
        problem, pool, t = self._stages.problem, self._stages.solvers[-1].pool, len(self.states) - 1
        self.values[t] = np.array([pool.evaluate(n, self.states[t])[0] for n in range(pool.nodes)])
        best = np.full(self.values[t].shape, np.inf)
        for _ in range(_MOST_LAPS):
            before = self.values[t]
            self.back_over(problem.lap)
            after = self.values[t] = np.where(before < np.inf, self.values[t], np.inf)
            known = before < np.inf
            rise = after[known] - before[known]
            if not len(rise) or rise.max() == np.inf:
                continue
            margin = max(rise.max(), 0.0) * problem.laps
            best = np.minimum(best, before + margin)
            if np.ptp(rise) * problem.laps <= 1e-7 * np.abs(after[known]).max() and rise.min() >= 0:
                break
        self.values[t] = best


def inner_cost(stages: Stages, risk: Risk, points: int, seed: int) -> float:
    """In the engine's sign."""
    problem = stages.problem
    inner = _Inner(stages, risk, points, seed)
    if problem.cyclic:
        inner.close_cycle()
    inner.back_over(list(problem.edges[1 : len(problem.stages)]))
    return float(inner.expected(problem.edges[0], problem.initial[None])[0, 0])


def trained_measure(policy: PolicyCore, given: GivenRisk | None) -> Risk:
    if given is not None:
        check_stages(risk := risk_measure(given), policy.stages)
        return risk
    name = policy.settings.get("risk", NEUTRAL)
    try:
        return risk_measure(name)
    except InputError:
        raise InputError(
            f"the policy records only the name of its risk measure '{name}'. Give it again as risk"
        ) from None


def inner_bound(
    model: Model | Problem,
    policy: Policy,
    *,
    points: int = POINTS,
    seed: int = 0,
    risk: GivenRisk | None = None,
) -> float:
    """A value that the optimum is no worse than, for certain, under the policy's risk measure.

    It lies on the other side of the optimum from `policy.bound`. In each stage it uses up to
    `points` states that the policy reaches on paths drawn with `seed`, and it is infinite if no
    convex combination of those is feasible. The model must be convex, with at most 10 states. A
    `RiskMeasure` of your own must be given again as `risk`.
    """
    check_count("points", points, 1)
    check_count("seed", seed, 0)
    with world().together():
        stages = stages_for(model, core(policy))
        check_convex(stages.problem)
        measure = trained_measure(stages.policy, risk)
        return stages.problem.sign * inner_cost(stages, measure, points, seed)
