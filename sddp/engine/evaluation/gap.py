"""The gap between the bound and the policy's expected cost, and its upper confidence limit."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from sddp.engine.evaluation.differences import path_work, policy_costs, stride_for
from sddp.engine.evaluation.estimate import Gap
from sddp.engine.evaluation.laps import lap_weights
from sddp.engine.stages import Stages
from sddp.engine.training.forward import GAP
from sddp.engine.training.sweep import exact_cost
from sddp.errors import Stranded
from sddp.model.problem import Problem
from solvers.jit import Floats
from stochastic.importance import RULES

GAP_PATHS = 32
BELOW_ROUNDING = 1e-3
# What a sample is for. Each has its own paths.
CHECK, REPORT, COMMON = range(3)
_MOST_TIMES = 4
_LONGEST = {CHECK: 2, REPORT: 3}
"""How many times its paths a sample may take to bring its limit within a target."""
LITTLE_WORK, _MIP_OVER_LP = 200_000, 20


def half_width(samples: Floats) -> float:
    """Of the 95 % confidence interval of the mean."""
    count = len(samples)
    return (
        float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / count**0.5) if count > 1 else np.inf
    )


def upper_margin(samples: Floats) -> float:
    """From the mean to its upper 97.5 % limit, for samples with a long upper tail.

    Student's limit gets Johnson's correction for skew. A sample that has missed the tail shows too
    little of both spread and skew, so room is left for one more value as large as the largest.
    """
    count, above, spread = len(samples), samples - samples.mean(), samples.std(ddof=1)
    if not spread:
        return 0.0
    student, skew = stdtrit(count - 1, 0.975), max(((above / spread) ** 3).mean(), 0.0)
    corrected = student + skew * (2 * student**2 + 1) / (6 * count**0.5)
    return float(corrected * spread / count**0.5 + above.max() / count)


def usual_paths(problem: Problem) -> int:
    """Up to four times `GAP_PATHS`, where they cost next to nothing or take a long stride."""
    work = max(path_work(problem), 1.0) * (_MIP_OVER_LP if problem.integer else 1)
    stride = 1 if problem.cyclic else stride_for(problem, _MOST_TIMES * GAP_PATHS)
    times = max(LITTLE_WORK / (GAP_PATHS * work), stride / 3)
    return GAP_PATHS * int(np.clip(times, 1, _MOST_TIMES))


def _gap(stages: Stages, costs: Floats, paths: int) -> Gap:
    """It is negative only beyond all noise, which shows that a cut or a future_bound is wrong."""
    bound = stages.problem.sign * stages.policy.bound
    base = float(max(abs(bound), 1e-9 * np.abs(costs).max(), 1e-9))
    percent = 100 * (costs - bound) / base
    mean, width = float(percent.mean()), upper_margin(percent) if len(costs) > 1 else 0.0
    shown = mean if mean + 3 * width < -BELOW_ROUNDING else max(mean, 0.0)
    return Gap(shown, width, paths, stages.policy.iterations, base)


def _samples(stages: Stages, seed: int, paths: int, purpose: int) -> Iterator[Floats]:
    """The costs of ever more paths, and at one point of just so many. A check begins with a few."""
    key = seed, GAP, purpose, 0 if purpose == COMMON else stages.policy.iterations
    stride, batch = stride_for(stages.problem, paths), usual_paths(stages.problem)
    costs, laps = np.zeros(0), lap_weights(stages, seed)
    while True:
        if len(costs) >= paths:
            more = RULES * math.ceil(paths / (2 * RULES))
        else:
            # Many ranks walk all the paths in the time that they would take for a few.
            gradual = purpose == CHECK and (stages.solvers[0].width or 0) < batch // 2
            wanted = max(len(costs), batch // 8) if gradual else batch
            more = min(wanted, paths - len(costs))
        more = min(more, batch)
        costs = np.append(costs, policy_costs(stages, (*key, len(costs)), more, stride, laps=laps))
        yield costs


def estimate_gap(
    stages: Stages, seed: int, paths: int, purpose: int = COMMON, target: float = np.inf
) -> Gap:
    """From paths that no cut was made on. Where training walks every path, so does this, and the
    gap is exact. A `COMMON` sample has the same random numbers for every policy.

    More paths are taken while they are likely to bring the upper limit within `target`. A `CHECK`
    ends before it has all its paths if they leave no hope of that.
    """
    if stages.exhaustive:
        return _gap(stages, np.array([exact_cost(stages)]), int(stages.problem.tree_sizes[-1]))
    most = paths * _LONGEST.get(purpose, 1)
    for costs in _samples(stages, seed, paths, purpose):
        gap = _gap(stages, costs, len(costs))
        spread = 100 * costs.std(ddof=1) / gap.base_money
        with_most = gap.percent + 2 * spread / most**0.5
        # One dear path among the first few is no reason to give up.
        hopeless = with_most - spread / gap.paths**0.5 > target
        if gap.paths < paths:
            if hopeless and purpose == CHECK:
                break
        elif gap.upper_percent <= target or gap.paths >= most or hopeless:
            break
    return gap


def final_gap(stages: Stages, seed: int, simulations: int) -> Gap | None:
    """The gap of a finished run. A risk-averse policy has none, nor has one that gets stranded."""
    if stages.aversion or not np.isfinite(stages.policy.bound):
        return None
    hurried = 0 < simulations < GAP_PATHS
    paths = max(simulations, RULES) if hurried else usual_paths(stages.problem)
    try:
        return estimate_gap(stages, seed, paths)
    except Stranded:
        return None
