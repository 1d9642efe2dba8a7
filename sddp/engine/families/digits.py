"""Cuts for a state in binary digits, from its continuous form towards the digits themselves.

A Lagrangian cut with a free slope in every digit is tight at its own state and says little of the
next, and its MIPs are hard. So the first cuts have one slope in the number that the digits spell,
from MIPs in which the digits are continuous. Each time the bound settles, one more of the highest
digits is kept whole and gets a slope of its own. That halves the range over which a cut is convex.
"""

from collections.abc import Sequence

import numpy as np

from sddp.engine.children import Children
from sddp.engine.families.lagrangian import Inexact, inexact_planes
from sddp.engine.subproblems import Subproblems
from sddp.engine.training.trials import Trials
from sddp.model.problem import Problem, StateLayout
from solvers.jit import Flags, Floats, Ints


def _numbers(layouts: Sequence[StateLayout]) -> list[Ints]:
    """The coordinates of each number that has several digits, lowest digit first."""
    sizes = [n for layout in layouts for n in layout.bits or [1] * layout.size]
    parts = np.split(np.arange(sum(sizes), dtype=np.int32), np.cumsum(sizes, dtype=int)[:-1])
    return [part for part in parts if len(part) > 1]


def most_digits(problem: Problem) -> int:
    """Of any one number, or 0 if none has more than one."""
    return max((len(n) for stage in problem.stages for n in _numbers(stage.states)), default=0)


def unused_digits(problem: Problem, trials: Trials) -> int:
    """How many of the highest digits of every number are 0 at all these trial states."""
    unused = most_digits(problem)
    for edge, states in zip(problem.route(len(trials.states)), trials.states, strict=True):
        for digits in _numbers(problem.stages[edge.child].states):
            used = np.flatnonzero(states[:, digits[::-1]].any(axis=0))
            unused = int(used.min(initial=unused))
    return unused


def _low_digits(layouts: Sequence[StateLayout], whole: int) -> Flags:
    low = np.zeros(sum(layout.size for layout in layouts), bool)
    for digits in _numbers(layouts):
        low[digits[: max(len(digits) - whole, 0)]] = True
    return low


class Digits:
    name = "digits"

    def planes(self, children: Children) -> tuple[Floats, Floats]:
        if not (children.integer and isinstance(children, Subproblems)):
            return Inexact().planes(children)
        stages, stage = children.stages, children.solver
        whole, given = (
            stages.policy.training.whole_digits,
            stages.policy.states[children.edge.parent],
        )
        low, integer = _low_digits(given, whole), children.whole_inputs()
        integer[stage.family.inputs[low]] = False
        integer[stage.family.outputs[_low_digits(stage.arrays.states, whole)]] = False
        lower, upper = children.state_bounds
        width = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, 1.0)
        values = np.zeros((len(_numbers(given)), len(low)))
        for row, digits in zip(values, _numbers(given), strict=True):
            row[digits] = 0.5 ** np.arange(len(digits), 0, -1)
        return inexact_planes(
            children, integer, np.vstack([values, np.diag(1 / width)[~low]])[None]
        )
