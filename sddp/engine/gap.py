"""The gap between the bound and the policy's value, with little variance.

At each stage of a path, take the expected optimum of the next stage at the chosen state minus
the cuts' value there. The discounted sum of those differences telescopes: its mean is the
policy's expected cost minus the bound. The costs themselves, which vary most, cancel out.
"""

import numpy as np
from scipy.special import stdtrit

from sddp.engine.children import Layout
from sddp.engine.forward import GAP, Paths, PathStream
from sddp.engine.policy import Gap
from sddp.engine.stages import Stages
from sddp.engine.sweep import exact_cost
from sddp.errors import Stranded
from sddp.model.problem import Problem
from solvers.jit import Floats, Ints

GAP_PATHS = 32
_BATCH = 32
_FEW_OUTCOMES = 8


def half_width(samples: Floats) -> float:
    """Of the 95 % confidence interval of the mean."""
    count = len(samples)
    return (
        float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / count**0.5) if count > 1 else np.inf
    )


def policy_costs(stages: Stages, paths: Paths, laps: Ints | None = None) -> Floats:
    """For each path, an unbiased estimate of the policy's expected cost.

    A MIP with many outcomes is solved only for the one that the path takes. The expectation is
    then that of the LP relaxations, plus how far that one MIP is above its own.

    In a cycle each path ends after its own number of `laps`, and those that go on count for more.
    """
    problem, count = stages.problem, len(paths)
    state, parent = np.tile(problem.initial, (count, 1)), np.zeros(count, np.int32)
    future, weight, total, going = (
        np.zeros(count),
        np.ones(count),
        np.zeros(count),
        np.arange(count),
    )
    lap = 1
    for edge, nodes, outcomes in zip(
        problem.route(len(paths.node)), paths.node, paths.outcome, strict=True
    ):
        stages.ranks.check_interrupt()
        if laps is not None and edge.child <= edge.parent:
            lap, on = lap + 1, laps[going] > lap
            state, parent, future, going = state[on], parent[on], future[on], going[on]
            weight = weight[on] / _survival(problem)
        stage, transition = stages.solvers[edge.child], edge.transition[parent]
        node, outcome = nodes[going], outcomes[going]
        layout = Layout(stage, *np.array(transition.nonzero(), np.int32))
        relaxed = stage.arrays.integer and len(layout.trial) > _FEW_OUTCOMES * len(going)
        batch = layout.batch(integer=not relaxed)
        batch.point[:] = state[layout.trial]
        stage.solve(batch)
        stage.check(batch)
        # The incumbent and not the bound, because the incumbent is what the policy does.
        terms = edge.weights(parent[layout.trial], layout.node, layout.outcome) * batch.value
        total[going] += weight * (np.bincount(layout.trial, terms, minlength=len(going)) - future)
        taken = (layout.node == node[layout.trial]) & (layout.outcome == outcome[layout.trial])
        weight = weight * transition.sum(axis=1)
        if relaxed:
            exact = stage.solve_each(node, outcome, state, integer=True)
            stage.check(exact)
            total[going] += weight * (exact.value - batch.value[taken])
            batch, taken = exact, np.ones(len(going), bool)
        state, future, parent = batch.output[taken], batch.future[taken], node
        weight = weight * stage.arrays.discount
    return total


def _survival(problem: Problem) -> float:
    """The chance that a gap path goes on for another lap."""
    return max(1 - 1 / problem.laps, 1e-3)


def _sampled_costs(stages: Stages, key: tuple[int, ...], first: int, last: int) -> Floats:
    problem = stages.problem
    if not problem.cyclic:
        return policy_costs(stages, PathStream(problem, *key)[first:last])
    laps = np.random.default_rng([*key, first]).geometric(1 - _survival(problem), last - first)
    paths = PathStream(problem, *key, first + 1, laps=int(laps.max()))[0 : last - first]
    return policy_costs(stages, paths, laps.astype(np.int32))


def _percent(costs: Floats, bound: float) -> Floats:
    return 100 * (costs - bound) / max(abs(bound), 1e-9 * np.abs(costs).max(), 1e-9)


def estimate_gap(
    stages: Stages, seed: int, paths: int, give_up_above: float = np.inf, final: bool = False
) -> Gap:
    """From paths that no cut was made on. It stops early once `give_up_above` is out of reach.

    Each check in training has paths of its own. A `final` one has the same for every policy.
    Where training walks every path, so does this, and the gap is exact.
    """
    policy, costs = stages.policy, np.zeros(0)
    key, bound = (seed, GAP, 0 if final else policy.iterations), policy._sign * policy.bound
    if stages.exhaustive:
        percent = _percent(np.array([exact_cost(stages)]), bound)
        return Gap(
            max(float(percent[0]), 0.0), 0.0, int(stages.problem.tree_sizes[-1]), policy.iterations
        )
    while True:
        more = _BATCH if give_up_above == np.inf else min(max(len(costs), 4), _BATCH)
        last = min(len(costs) + more, paths)
        costs = np.append(costs, _sampled_costs(stages, key, len(costs), last))
        percent = _percent(costs, bound)
        gap = Gap(
            max(float(percent.mean()), 0.0), half_width(percent), len(costs), policy.iterations
        )
        # What the half width would be with all the paths.
        hope = gap.percent + 2 * percent.std(ddof=1) / paths**0.5
        if len(costs) == paths or hope > give_up_above:
            return gap


def final_gap(stages: Stages, seed: int, simulations: int) -> Gap | None:
    """The gap of a finished run. A risk-averse policy has none, nor has one that gets stranded."""
    if stages.aversion or not np.isfinite(stages.policy.bound):
        return None
    paths = min(max(simulations, 4), GAP_PATHS) if simulations else GAP_PATHS
    try:
        return estimate_gap(stages, seed, paths, final=True)
    except Stranded:
        return None
