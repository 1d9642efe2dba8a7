"""What a user should know before trusting the bound that training ended with."""

import numpy as np

from sddp.engine.families.schedule import Schedule
from sddp.engine.policy import PolicyCore
from sddp.engine.settings import Settings
from sddp.engine.stages import Stages
from sddp.engine.training.trials import Trials
from sddp.model.ranges import range_warnings

WHOLE_TREE = "The bound is that of HiGHS on the whole tree."


def from_whole_tree(policy: PolicyCore) -> list[str]:
    """The warning that the bound is not that of the cuts, if the policy has it."""
    return [text for text in policy.warnings if WHOLE_TREE in text]


def _binding_future_bound(stages: Stages, last: Trials | None) -> list[str]:
    if last is None or last.nodes is None:
        return []
    route = stages.problem.route(len(last.states))
    for edge, states, nodes in zip(route, last.states, last.nodes, strict=True):
        stage = stages.solvers[edge.child]
        if stage.arrays.floor_is_given:
            cuts, floor = stage.pool.cuts(nodes[0]), stage.pool.floor
            highest = (cuts[:, :-1] @ states[0] + cuts[:, -1]).max(initial=-np.inf)
            if highest < floor - 1e-9 * abs(floor):
                return [
                    f"The future_bound still binds after stage {stage.number}. If it is not a "
                    "true bound, the policy and its bound are wrong."
                ]
    return []


def cut_short(policy: PolicyCore) -> list[str]:
    if policy.iterations or not policy.stop_reason:
        return []
    text = "Training was stopped in its first iteration, so there is no bound."
    stages = policy.pools if policy.graph["returns_to"] is not None else policy.pools[:-1]
    if bare := [number for number, pool in enumerate(stages, 1) if not pool.counts.any()]:
        which = f"stage {bare[0]} has" if len(bare) == 1 else f"stages {bare[0]} to {bare[-1]} have"
        text += (
            f" As {which} no cuts, the policy ignores the future there, and its marginal and water "
            "values are zero. Resume it with more time."
        )
    return [text]


def caveats(
    stages: Stages, settings: Settings, schedule: Schedule, last: Trials | None
) -> list[str]:
    """`last` are the trial states of the last whole iteration."""
    policy, found = stages.policy, cut_short(stages.policy)
    wanted_gap = settings.gap and not stages.aversion
    if policy.stop_reason == "stall" and not np.isfinite(policy.bound):
        found += [
            "There is no bound, as the cut families gave some stage no cut. Add 'benders' to "
            "them, or give the states bounds."
        ]
    elif policy.stop_reason == "stall" and (stages.problem.integer or wanted_gap):
        found += ["The bound stalled, which does not show that the policy is optimal. See the gap."]
    found += _binding_future_bound(stages, last) + schedule.warnings()
    found += range_warnings(stages.problem)
    if sample := stages.problem.sample_text:
        found += [
            f"The cuts, their bound and their gap hold for a sample ({sample}), "
            "and not for the true problem."
        ]
    if stages.problem.hidden and stages.problem.hidden.rounded:
        found += [
            "Beliefs are rounded to a grid. The bound holds, but the gap leaves out what that "
            "costs. A simulation includes it."
        ]
    if policy.imported_from:
        found += [f"The bound holds only if the cuts from {policy.imported_from} are valid."]
    return found
