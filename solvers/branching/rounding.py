"""A MIP on HiGHS, with a solution that is feasible once its integers are rounded.

HiGHS takes 1e-7 for zero, which a big M turns into a real amount. So the integers are rounded and
fixed, and the LP that is left is solved and certified. If that is infeasible or dearer, the search
goes on by branching on the integer that was furthest from whole.

HiGHS's bound has no certificate. It is held between the certified bound of the relaxation and the
certified solution, and where the numbers are far apart it is the lower of two runs.
"""

from dataclasses import replace

import numpy as np

from solvers import limits
from solvers.general import Unit
from solvers.highs import Answer
from solvers.jit import Floats
from solvers.simplex import FAILED, INFEASIBLE, OPTIMAL, UNBOUNDED

_WIDE = 1e6


def is_wide(numbers: Floats) -> bool:
    sizes = np.abs(numbers[numbers != 0])
    return bool(len(sizes) and sizes.max() > _WIDE * sizes.min())


def _search(whole: Unit, twice: bool) -> Answer:
    """Its value and bound are in the certificate's terms."""
    answers = [whole.with_cuts()]
    # A verdict of infeasible has been tried both ways already.
    if twice and answers[0].status != INFEASIBLE:
        with whole.highs.without_presolve():
            answers.append(whole.with_cuts())
    found = [answer for answer in answers if answer.status == OPTIMAL]
    if not found:
        return answers[0]
    best, unit = (
        min(found, key=lambda each: each.value),
        whole.objective / whole.task.scaled.objective,
    )
    value, bound = best.value, min(answer.bound for answer in found)
    shift = whole.left_out - whole.program.constant * unit
    return replace(best, value=value * unit + shift, bound=bound * unit + shift)


def _children(lower: Floats, upper: Floats, x: Floats, k: int) -> list[tuple[Floats, Floats]]:
    below, above = upper.copy(), lower.copy()
    below[k], above[k] = np.floor(x[k]), np.ceil(x[k])
    return [(lower, below), (above, upper)]


def solve_rounded(relaxed: Unit) -> int:
    """Solve the unit's item with its integers. After OPTIMAL the certificate holds the solution,
    the bound, and the duals of the LP with the integers fixed."""
    c, status = relaxed.task.certificate, relaxed.solve()
    if status == INFEASIBLE:
        return INFEASIBLE
    whole = Unit(relaxed.task, relaxed.item, integer=True)
    for place in relaxed.loaded:
        whole.load_cut(place)
    if status == UNBOUNDED:
        status = whole.with_cuts().status
        return UNBOUNDED if status == OPTIMAL else status
    j = np.flatnonzero(whole.program.integer).astype(np.int32)
    root = np.ceil(whole.program.lower[j] - 1e-9), np.floor(whole.program.upper[j] + 1e-9)
    # HiGHS's bound may be wrong, but the relaxation's is not.
    nodes = [(*root, c.bound if status == OPTIMAL else -np.inf)]
    twice = is_wide(whole.program.matrix.data) or is_wide(whole.program.cost)
    value, bound, best = np.inf, np.inf, None
    for _ in range(limits.ROUNDING_NODES):
        if not nodes:
            break
        lower, upper, least = nodes.pop()
        if least >= value or (lower > upper).any():
            continue
        whole.narrow(j, lower, upper)
        answer = _search(whole, twice)
        if answer.status == INFEASIBLE:
            continue
        if answer.status != OPTIMAL:
            return FAILED
        x, least = np.clip(answer.x[j], lower, upper), max(least, answer.bound)
        relaxed.narrow(j, x.round(), x.round())
        status = relaxed.solve()
        feasible = status == OPTIMAL or (status == FAILED and relaxed.accept_weak())
        if feasible and c.value < value:
            value, best = c.value, (c.x.copy(), c.y.copy(), c.reduced.copy())
        leak = np.abs(x - x.round())
        as_good = feasible and c.value <= answer.value + 1e-7 * (c.value_size + c.least_cost)
        if as_good or not leak.any():
            if not feasible and best is None and not nodes:
                return FAILED
            bound = min(bound, least, c.bound if feasible else np.inf)
        else:
            whole.highs.tolerate_fraction(1e-9)
            k = int((leak / relaxed.column[j]).argmax())
            nodes += [(*child, least) for child in _children(lower, upper, x, k)]
    bound = min([bound, *(least for _, _, least in nodes)])
    if best is None:
        return INFEASIBLE if bound == np.inf else FAILED
    c.x[:], c.y[:], c.reduced[:] = best
    c.value, c.bound = value, min(bound, value)
    return OPTIMAL
