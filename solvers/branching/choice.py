"""Which integer to round or to branch on."""

from math import inf

import numpy as np

from solvers.branching.bounds import INTEGER_TOLERANCE
from solvers.branching.tree import Tree, restrict
from solvers.certify import accuracy, is_feasible, tolerance
from solvers.jit import inlined, kernel
from solvers.planes import Planes
from solvers.simplex import FAILED, INFEASIBLE
from solvers.simplex.linear import solve_lp
from solvers.simplex.workspace import Simplex


@kernel
def fraction(w: Simplex, j: int, x: float) -> float:
    """The fractional part of a scaled value of variable j."""
    x *= w.certificate.column_scale[j]
    return x - np.floor(x)


@kernel
def _is_fractional(w: Simplex, j: int) -> bool:
    return INTEGER_TOLERANCE < fraction(w, j, w.certificate.x[j]) < 1.0 - INTEGER_TOLERANCE


@kernel
def is_output(w: Simplex, j: int) -> bool:
    return w.a.own_end[j] < w.a.start[j + 1]


@kernel
def round_bound(w: Simplex, j: int, x: float, up: bool, lower: float, upper: float) -> None:
    """Give variable j the part of these bounds that is above x, or below it."""
    scale = w.certificate.column_scale[j]
    below = np.floor(x * scale)
    if up:
        restrict(w, j, (below + 1.0) / scale, upper)
    else:
        restrict(w, j, lower, below / scale)


@kernel
def _slide(w: Simplex, j: int, to: float) -> bool:
    """Move variable j in the last answer, if every row has the room."""
    c = w.certificate
    step = to - c.x[j]
    for e in range(c.start[j], c.start[j + 1]):
        i = c.row[e]
        activity = c.activity[i] + step * c.entries[e]
        room = 0.1 * tolerance(c.least_terms[i], 0.0)
        if not c.row_lower[i] - room <= activity <= c.row_upper[i] + room:
            return False
    for e in range(c.start[j], c.start[j + 1]):
        c.activity[c.row[e]] += step * c.entries[e]
    c.x[j] = to
    return True


@kernel
def _round_for_free(w: Simplex) -> None:
    """Round the fractional variables that cost nothing, are in no cut, and have the room."""
    for k in range(w.source.integer_count):
        j = w.source.integers[k]
        if w.position[j] >= 0 and w.cost[j] == 0.0 and not is_output(w, j) and _is_fractional(w, j):
            scale = w.certificate.column_scale[j]
            below = np.floor(w.certificate.x[j] * scale)
            if not _slide(w, j, below / scale):
                _slide(w, j, (below + 1.0) / scale)


@kernel
def _leak(w: Simplex) -> int:
    """Round the integers, which are all nearly whole. If that breaks a row or costs more, as a big
    M can make it, the one that moved most is put back and returned. Otherwise -1."""
    c, worst, most, before = w.certificate, -1, 0.0, 0.0
    for k in range(w.source.integer_count):
        j = w.source.integers[k]
        whole = np.floor(c.x[j] * c.column_scale[j] + 0.5) / c.column_scale[j]
        if abs(whole - c.x[j]) > most:
            worst, most, before = k, abs(whole - c.x[j]), c.x[j]
        c.x[j] = whole
    if worst < 0 or (is_feasible(c, 1.0) and c.value <= w.objective + accuracy(c)):
        return -1
    c.x[w.source.integers[worst]] = before
    return worst


@kernel
def _usual_gain(w: Simplex, t: Tree) -> float:
    total, tried = 1e-6, 1e-6
    for k in range(2 * w.source.integer_count):
        total += t.gain[k]
        tried += t.trials[k]
    return total / tried


@kernel
def choose(w: Simplex, t: Tree, diving: bool) -> int:
    """The fractional integer to round or to branch on, or -1.

    A dive takes the one nearest to a whole number, and the search the best product of pseudocosts.
    Outputs wait until no other is left, and then the last goes first: if they are the digits of
    a number, the low ones mean nothing before the high ones are settled.
    """
    _round_for_free(w)
    gain, trials = t.gain, t.trials
    usual, best, last_output, highest = _usual_gain(w, t), -1, -1, 0.0
    for k in range(w.source.integer_count):
        j = w.source.integers[k]
        if not _is_fractional(w, j):
            continue
        if is_output(w, j):
            last_output = k
        else:
            part = fraction(w, j, w.certificate.x[j])
            down = part * (gain[2 * k] + 0.1 * usual) / (trials[2 * k] + 0.1)
            up = (1.0 - part) * (gain[2 * k + 1] + 0.1 * usual) / (trials[2 * k + 1] + 0.1)
            score = abs(part - 0.5) if diving else down * up
            if best < 0 or score > highest:
                best, highest = k, score
    t.expected = np.sqrt(highest)
    if best >= 0:
        return best
    return last_output if last_output >= 0 else _leak(w)


@kernel
def learn(t: Tree, branched: int, gain: float, distance: float) -> None:
    t.gain[branched] += max(gain, 0.0) / distance
    t.trials[branched] += 1.0


@kernel
def list_untried(w: Simplex, t: Tree, most: int) -> int:
    """List in `probed` the fractional integers that lack a pseudocost, and return how many."""
    count = 0
    for k in range(w.source.integer_count):
        j = w.source.integers[k]
        untried = t.trials[2 * k] == 0.0 or t.trials[2 * k + 1] == 0.0
        if count < most and untried and _is_fractional(w, j) and not is_output(w, j):
            t.probed[count], t.probed_at[count] = k, w.certificate.x[j]
            count += 1
    return count


@inlined
def probe(w: Simplex, planes: Planes, t: Tree, count: int) -> None:
    """Strong branching: solve both children of each listed integer, to learn its pseudocosts."""
    c = w.certificate
    bound = c.bound
    most = t.cutoff - bound if t.cutoff < inf else 10.0 * _usual_gain(w, t)
    for way in range(2 * count):
        k, x, up = t.probed[way // 2], t.probed_at[way // 2], way % 2 == 1
        j = w.source.integers[k]
        lower, upper, part = w.lower[j], w.upper[j], fraction(w, j, x)
        round_bound(w, j, x, up, lower, upper)
        status = solve_lp(w, planes, t.cutoff)
        gain = most if status in (INFEASIBLE, FAILED) else min(c.bound - bound, most)
        learn(t, 2 * k + up, gain, 1.0 - part if up else part)
        restrict(w, j, lower, upper)
