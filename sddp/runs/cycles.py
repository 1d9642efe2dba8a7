"""The figures of a cycle for one lap, which say more than those of an endless income."""

from typing import Any

from sddp.engine.policy import PolicyCore
from sddp.model.problem import Problem


def per_lap(problem: Problem, policy: PolicyCore) -> dict[str, Any]:
    """For a summary. With a discount, a figure is the equal amount a lap that adds up to it."""
    if not problem.cyclic:
        return {}
    laps, gap = 1.0 if problem.average else problem.laps, policy.gap
    figures = {"discounted_laps": None if problem.average else laps, "bound": policy.bound / laps}
    if gap:
        figures["policy_value"] = (policy.bound + problem.sign * gap.money) / laps
        figures |= {"gap_money": gap.money / laps, "gap_upper_money": gap.upper_money / laps}
    return {"per_lap": figures}
