"""A second opinion on a finished policy: its cuts against the next stage, solved by HiGHS.

If no cut of any stage is above the next stage's expected optimum at any state, then by induction
from the last stage every cut is valid, and so is the bound. This checks that at chosen states.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sddp.engine.cuts.audit import TOLERANCE, highest_cut
from sddp.engine.cuts.pool import CutPool
from sddp.engine.cuts.weighing import Weighing
from sddp.engine.risk import Risk
from sddp.engine.stages import Stages
from sddp.engine.subproblems import Layout, is_mip
from sddp.engine.training.forward import VERIFICATION, PathStream, Walker
from sddp.model.problem import Edge
from solvers.jit import Floats
from solvers.simplex import FAILED, INFEASIBLE, OPTIMAL

_BLOCK = 512
_LITTLE_WORK, _WORK_OF_A_CALL, _MIP_OVER_LP = 50_000, 200, 20
"""In matrix entries. The first is for each state that is asked for, over all stages."""


@dataclass(frozen=True)
class Finding:
    """One comparison, in the engine's sign. Stage 0 stands for the bound itself."""

    stage: int
    node: int
    kind: str
    cut: int
    state: str
    claimed: float
    achieved: float
    tolerance: float

    @property
    def severity(self) -> float:
        """Above 1 it is a violation."""
        return (self.claimed - self.achieved) / self.tolerance


def _standing_out(pool: CutPool, count: int) -> Floats:
    """The trial states at which a cut is furthest above all others. A wrong one would be."""
    states, margins = [], []
    for node in range(pool.nodes):
        cuts, trials = pool.cuts(node), pool.trial_states(node)
        for first in range(0, len(cuts), _BLOCK):
            heights = trials[first : first + _BLOCK] @ cuts[:, :-1].T + cuts[:, -1]
            rows = np.arange(len(heights))
            own, heights[rows, first + rows] = heights[rows, first + rows], -np.inf
            margins.append(own - heights.max(axis=1))
        states.append(trials)
    order = np.argsort(-np.concatenate([np.zeros(0), *margins]), kind="stable")
    return np.concatenate(states)[order[:count]]


def _in_cells(
    pool: CutPool, count: int, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """The trial states of the cuts in cells that are furthest above the linear ones, and a state
    anywhere in the cell of as many sampled cuts."""
    cuts = pool.cell_cuts
    cells, nodes = np.divmod(cuts.owners, pool.nodes)
    above = (cuts.cuts[:, :-1] * cuts.trial_states).sum(axis=1) + cuts.cuts[:, -1]
    for first in range(0, len(above), _BLOCK):
        for node in np.unique(nodes[first : first + _BLOCK]):
            own = first + np.flatnonzero(nodes[first : first + _BLOCK] == node)
            above[own] -= pool.evaluate(node, cuts.trial_states[own])[0]
    low, high = np.clip(cuts.cells.boxes[:, rng.permutation(cells)[:count]], lower, upper)
    highest = cuts.trial_states[np.argsort(-above, kind="stable")[:count]]
    return np.vstack([highest, low + (high - low) * rng.random(low.shape)])


def _cheap_states(stages: Stages, edge: Edge, count: int) -> int:
    """How many trial states cost next to nothing. Among few cuts the sound ones stand out too."""
    child = stages.solvers[edge.child]
    solves = np.count_nonzero(child.arrays.probability) * len(stages.solvers)
    work = solves * (child.family.program.matrix.nnz + _WORK_OF_A_CALL)
    return int(count * _LITTLE_WORK // (work * (_MIP_OVER_LP if is_mip(child) else 1)))


def _states(stages: Stages, edge: Edge, count: int, rng: np.random.Generator) -> Floats:
    """So many states: a third extreme, a third where a cut stands out, and the rest sampled. Those
    that gave feasibility cuts come on top, as do some in cells, and more of a small problem."""
    parent, child = stages.solvers[edge.parent], stages.solvers[edge.child].family
    pool, third = parent.pool, max(count // 3, 1)
    seen = np.concatenate([pool.trial_states(node) for node in range(pool.nodes)])
    seen = seen if len(seen) else np.zeros((1, pool.dimension))
    lower, upper = child.program.lower[child.inputs], child.program.upper[child.inputs]
    # A bound that is missing, or stands in for infinity, is replaced by one well beyond the trials.
    far = 100 * (np.abs(seen).max(axis=0) + 1 / stages.solvers[edge.child].input_weight)
    lower, upper = np.clip(-far, lower, upper), np.clip(far, lower, upper)
    at_upper = rng.random((third, pool.dimension)) < 0.5
    at_upper[:1], at_upper[1:2] = False, True
    sampled = rng.choice(seen, max(count - 2 * third, 0))
    sampled[::2] = lower + (upper - lower) * rng.random(sampled[::2].shape)
    origins = [origin[3:] for own in pool.origins for origin in own if origin[0] >= 0]
    infeasible = [origins[k] for k in rng.permutation(len(origins))[:third]]
    most = max(third, _cheap_states(stages, edge, count))
    trials = np.vstack([_standing_out(pool, most), _in_cells(pool, most, lower, upper, rng)])
    parts = np.where(at_upper, upper, lower), trials, sampled, *infeasible
    states, whole = np.vstack(parts), parent.family.program.integer[parent.family.outputs]
    least, most = np.ceil(lower[whole] - 1e-9), np.floor(upper[whole] + 1e-9)
    states[:, whole] = np.clip(states[:, whole].round(), least, most)
    return np.unique(states, axis=0)


def _expected(
    stages: Stages, edge: Edge, states: Floats, risk: Risk, integer: bool
) -> tuple[Floats, Floats, np.ndarray]:
    """By state and parent node: the cost of the next stage's solutions, the largest of its terms,
    and whether every outcome is feasible. The cost is not finite where one has no optimum."""
    stage, nodes = stages.solvers[edge.child], np.flatnonzero(edge.transition.any(axis=0))
    trials = np.repeat(np.arange(len(states), dtype=np.int32), len(nodes))
    layout = Layout(stage, trials, np.tile(nodes, len(states)).astype(np.int32))
    batch = layout.batch(integer)
    batch.point[:] = states[layout.trial]
    stage.solve(batch)
    for item in np.flatnonzero(batch.status == FAILED):
        raise stage.failure(batch, int(item))
    one = layout.trial == 0
    weighing = Weighing.of(stages.problem, edge, layout.node[one], layout.outcome[one], risk)
    costs = np.where(batch.status == OPTIMAL, batch.value, np.inf)
    if stage.lacks_future():
        costs[stage.pool.counts[layout.node] == 0] = np.inf
    expected, weights = weighing.values(costs) - stages.policy.left_out(edge), weighing.weights
    sizes = np.where(costs < np.inf, np.abs(costs), 0.0).reshape(len(states), -1)
    largest = np.column_stack([sizes[:, row > 0].max(axis=1, initial=0.0) for row in weights])
    infeasible = (batch.status == INFEASIBLE).reshape(len(states), -1) @ (weights > 0).T
    return np.where(np.isnan(expected), np.inf, expected), largest, ~infeasible


def _compare(
    stages: Stages, edge: Edge, states: Floats, risk: Risk, integer: bool
) -> Iterator[tuple[int, Finding]]:
    """Each finding, with the index of its state."""
    parent = stages.solvers[edge.parent]
    expected, largest, feasible = _expected(stages, edge, states, risk, integer)
    for (k, node), achieved in np.ndenumerate(expected):
        place, text = (parent.number, node + 1), parent.arrays.state_text(states[k])
        if parent.pool.counts[node] and achieved < np.inf:
            cut, height, tolerance = highest_cut(
                stages, edge, node, states[k], largest.item(k, node)
            )
            yield k, Finding(*place, "cut", cut + 1, text, height, float(achieved), tolerance)
        planes = parent.pool.planes.feasibility_cuts_of(node)
        if len(planes) and feasible[k, node]:
            reach = np.abs(states[k]) + 1 / stages.solvers[edge.child].input_weight
            excess = planes @ np.append(states[k], 1.0)
            # A state that is barely infeasible is solved with ten times the tolerance.
            slack = 100 * TOLERANCE * np.abs(planes) @ np.append(reach, 1.0)
            cut = int((excess / slack).argmax())
            yield k, Finding(*place, "feasibility cut", cut + 1, text, excess[cut], 0.0, slack[cut])


def _check(stages: Stages, edge: Edge, states: Floats, risk: Risk) -> list[Finding]:
    """An LP relaxation that is above the cuts spares the MIPs of its state."""
    found = list(_compare(stages, edge, states, risk, integer=False))
    doubtful = sorted({k for k, finding in found if finding.severity > 1})
    if not (doubtful and is_mip(stages.solvers[edge.child])):
        return [finding for _, finding in found]
    exact = _compare(stages, edge, states[doubtful], risk, integer=True)
    return [finding for k, finding in found if k not in doubtful] + [each for _, each in exact]


def check_bound(stages: Stages, risk: Risk) -> Finding:
    problem, policy = stages.problem, stages.policy
    expected, largest, _ = _expected(stages, problem.edges[0], problem.initial[None], risk, True)
    tolerance = TOLERANCE * float(largest[0, 0] + stages.solvers[0].solver.scaled.objective)
    claimed, achieved = problem.sign * policy.bound, float(expected[0, 0])
    if policy.lap_cost is not None:
        # The last stage's cuts prove that one, and are checked against it.
        achieved = policy.lap_cost
    return Finding(0, 1, "bound", 0, "the initial state", claimed, achieved, tolerance)


def check_stages(stages: Stages, risk: Risk, count: int, seed: int) -> Iterator[list[Finding]]:
    """The findings of each stage that has cuts, at `count` states."""
    problem, rng = stages.problem, np.random.default_rng([seed, VERIFICATION])
    reached = {}
    if not problem.plain:
        # A cut on objective states holds only at the weights that a stage chooses for its prices.
        paths = PathStream(problem, seed, VERIFICATION)[0:count]
        reached = {edge.child: batch.output.copy() for edge, batch in Walker(stages).walk(paths)}
    for edge in problem.edges[1:]:
        states = reached[edge.parent] if reached else _states(stages, edge, count, rng)
        yield _check(stages, edge, states, risk)
