"""Narrowing the integers without a split: by rounding, by the rows, and by reduced costs.

All of it reads the certificate's own data, and nothing that the simplex has loaded.
"""

from math import inf

import numpy as np

from solvers.branching.tree import Tree, restrict
from solvers.certify import Certificate
from solvers.jit import Floats, kernel
from solvers.simd import tail
from solvers.simplex.workspace import Simplex

INTEGER_TOLERANCE = 1e-9
# For each row and each of its two sides: the sum of the terms at their least, how many of those
# have no bound and are left out, and the sum of the magnitudes.
_SUM, _ENDLESS, _SIZE = range(3)


@kernel
def _whole_above(x: float, scale: float) -> float:
    return np.ceil(x * scale - INTEGER_TOLERANCE) / scale + 0.0


@kernel
def _whole_below(x: float, scale: float) -> float:
    return np.floor(x * scale + INTEGER_TOLERANCE) / scale


@kernel
def round_bounds(w: Simplex, low: Floats, high: Floats) -> bool:
    """Give each integer the whole numbers within these bounds. False if one has none."""
    c = w.certificate
    for k in range(w.source.integer_count):
        j = w.source.integers[k]
        scale = c.column_scale[j]
        lower, upper = _whole_above(low[j], scale), _whole_below(high[j], scale)
        if lower > upper:
            return False
        if lower != c.lower[j] or upper != c.upper[j]:
            restrict(w, j, lower, upper)
    return True


@kernel
def _count_term(sums: Floats, term: float) -> None:
    if term > -inf:
        sums[_SUM] += term
        sums[_SIZE] += abs(term)
    else:
        sums[_ENDLESS] += 1.0


@kernel
def _sum_rows(c: Certificate, t: Tree) -> None:
    """A row's lower side is the upper side of its negative."""
    for k in range(6 * c.m):
        t.sums[k] = 0.0
    for j in range(c.n):
        low, high = t.low[j], t.high[j]
        for e in range(c.start[j], c.start[j + 1]):
            a, sums = c.entries[e], tail(t.sums, 6 * c.row[e])
            if a != 0.0:
                _count_term(sums, min(a * low, a * high))
                _count_term(tail(sums, 3), -max(a * low, a * high))


@kernel
def _room(c: Certificate, sums: Floats, side: float, own: float) -> float:
    """The most that a term can be, whose least is `own`. The margin is far above the tolerance of
    any answer that the certificate accepts, and above the rounding of the sum."""
    if sums[_ENDLESS] > (own == -inf):
        return inf
    others = sums[_SUM] - (own if own > -inf else 0.0)
    return side - others + 10.0 * c.barely_infeasible + 1e-9 * (sums[_SIZE] + abs(side))


@kernel
def _narrow(c: Certificate, t: Tree, j: int) -> bool:
    """Whether the rows narrow variable j by much."""
    low, high = t.low[j], t.high[j]
    lower, upper = low, high
    for e in range(c.start[j], c.start[j + 1]):
        a, i = c.entries[e], c.row[e]
        if a == 0.0:
            continue
        most = _room(c, tail(t.sums, 6 * i), c.row_upper[i], min(a * low, a * high))
        least = -_room(c, tail(t.sums, 6 * i + 3), -c.row_lower[i], -max(a * low, a * high))
        if a < 0.0:
            least, most = most, least
        if least / a > lower:
            lower = least / a
        if most / a < upper:
            upper = most / a
    t.low[j], t.high[j] = lower, upper
    return upper - lower < 0.9 * (high - low)


@kernel
def propagate(w: Simplex, t: Tree, rounds: int) -> bool:
    """Put in `low` and `high` the bounds that single rows imply. False if they cross."""
    c, low, high = w.certificate, t.low, t.high
    for j in range(c.n):
        low[j], high[j] = c.lower[j], c.upper[j]
    for _ in range(rounds):
        _sum_rows(c, t)
        narrowed = False
        for j in range(c.n):
            if low[j] < high[j]:
                narrowed |= _narrow(c, t, j)
        for k in range(w.source.integer_count):
            j = w.source.integers[k]
            scale, before = c.column_scale[j], high[j] - low[j]
            low[j], high[j] = _whole_above(low[j], scale), _whole_below(high[j], scale)
            narrowed |= high[j] - low[j] < before
        for j in range(c.n):
            if low[j] > high[j]:
                return False
        if not narrowed:
            break
    return True


@kernel
def fix_by_reduced_cost(w: Simplex, t: Tree) -> None:
    """Keep each integer within the steps from its bound that do not pass the cutoff."""
    c = w.certificate
    for k in range(w.source.integer_count):
        j = w.source.integers[k]
        d, lower, upper, scale = c.reduced[j], w.lower[j], w.upper[j], c.column_scale[j]
        if d == 0.0 or c.x[j] != (lower if d > 0.0 else upper):
            continue
        steps = max(np.ceil((t.cutoff - c.bound) * scale / abs(d)), 1.0)
        if steps <= (upper - lower) * scale and steps < 1e9:
            t.dropped = min(t.dropped, max(c.bound + steps * abs(d) / scale, t.cutoff))
            if d > 0.0:
                restrict(w, j, lower, lower + (steps - 1.0) / scale)
            else:
                restrict(w, j, upper - (steps - 1.0) / scale, upper)


@kernel
def fix_integers(w: Simplex, t: Tree) -> None:
    """Fix the integers as in `best`, as far as their bounds allow."""
    for k in range(w.source.integer_count):
        j = w.source.integers[k]
        scale = w.certificate.column_scale[j]
        at = min(max(np.floor(t.best[j] * scale + 0.5) / scale, w.lower[j]), w.upper[j])
        restrict(w, j, at, at)
