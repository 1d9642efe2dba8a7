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
from solvers.jit import Floats

GAP_PATHS = 32
_BATCH = 32


def half_width(samples: Floats) -> float:
    """Of the 95 % confidence interval of the mean."""
    count = len(samples)
    return (
        float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / count**0.5) if count > 1 else np.inf
    )


def policy_costs(stages: Stages, paths: Paths) -> Floats:
    """For each path, an unbiased estimate of the policy's expected cost."""
    count = len(paths)
    state = np.tile(stages.problem.initial, (count, 1))
    parent, future, weight, total = (
        np.zeros(count, int),
        np.zeros(count),
        np.ones(count),
        np.zeros(count),
    )
    for stage, node, outcome in zip(stages.solvers, paths.node, paths.outcome, strict=True):
        stages.ranks.check_interrupt()
        transition = stage.arrays.transition[parent]
        layout = Layout(stage, *np.array(transition.nonzero(), np.int32))
        batch = layout.batch(integer=True)
        batch.point[:] = state[layout.trial]
        stage.solve(batch)
        stage.check(batch)
        # The incumbent and not the bound, because the incumbent is what the policy does.
        terms = transition[layout.trial, layout.node] * layout.probability * batch.value
        total = total + weight * (np.bincount(layout.trial, terms, minlength=count) - future)
        taken = (layout.node == node[layout.trial]) & (layout.outcome == outcome[layout.trial])
        state, future, parent = batch.output[taken], batch.future[taken], node
        weight = weight * transition.sum(axis=1) * stage.arrays.discount
    return total


def estimate_gap(
    stages: Stages, seed: int, paths: int, give_up_above: float = np.inf, final: bool = False
) -> Gap:
    """From paths that no cut was made on. It stops early once `give_up_above` is out of reach.

    Each check in training has paths of its own. A `final` one has the same for every policy.
    """
    policy, costs = stages.policy, np.zeros(0)
    stream = PathStream(stages.problem, seed, GAP, 0 if final else policy.iterations)
    bound = stages.problem.sign * policy.bound
    while True:
        more = _BATCH if give_up_above == np.inf else min(max(len(costs), 4), _BATCH)
        batch = stream[len(costs) : min(len(costs) + more, paths)]
        costs = np.append(costs, policy_costs(stages, batch))
        percent = 100 * (costs - bound) / max(abs(bound), 1e-9 * np.abs(costs).max(), 1e-9)
        gap = Gap(
            max(float(percent.mean()), 0.0), half_width(percent), len(costs), policy.iterations
        )
        # What the half width would be with all the paths.
        hope = gap.percent + 2 * percent.std(ddof=1) / paths**0.5
        if len(costs) == paths or hope > give_up_above:
            return gap
