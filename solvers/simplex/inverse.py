"""Solves with the factorised basis and its product-form updates.

The factor's columns hold two or three entries each, so a loop over columns would mostly pay for
mispredicted branches. It is therefore one flat list of steps, run without a test for zeros.

A column update at position p subtracts x[p] times its entries from x, and then multiplies x[p]
by its last entry. A row update subtracts from x[p] the product of its entries and x.
"""

from solvers.jit import Floats, kernel
from solvers.simd import VECTORS, scale_vectors, subtract_vectors, tail
from solvers.simplex import TINY
from solvers.simplex.workspace import Factor

# A new factorisation costs about as much as so many entries of updates, for each step and row.
_UPDATE_WORK = 20


@kernel
def ftran(f: Factor, x: Floats, m: int) -> None:
    """Solve B z = x in place, for the VECTORS right-hand sides whose entries alternate."""
    target, source, value, diagonal, first = f.target, f.source, f.value, f.diagonal, f.first
    for e in range(f.steps):
        subtract_vectors(tail(x, VECTORS * target[e]), value[e], tail(x, VECTORS * source[e]))
    for i in range(m):
        scale_vectors(tail(x, VECTORS * i), diagonal[i])
    for k in range(f.count):
        at = tail(x, VECTORS * f.pivot[k])
        if f.by_row[k]:
            for e in range(first[k], first[k + 1]):
                subtract_vectors(at, value[e], tail(x, VECTORS * target[e]))
        elif abs(at[0]) + abs(at[1]) + abs(at[2]) > TINY:
            for e in range(first[k], first[k + 1] - 1):
                subtract_vectors(tail(x, VECTORS * target[e]), value[e], at)
            scale_vectors(at, value[first[k + 1] - 1])


@kernel
def btran(f: Factor, y: Floats, m: int) -> None:
    """Solve B' z = y in place."""
    target, source, value, diagonal, first = f.target, f.source, f.value, f.diagonal, f.first
    for k in range(f.count - 1, -1, -1):
        p, begin, end = f.pivot[k], first[k], first[k + 1]
        if f.by_row[k]:
            for e in range(begin, end):
                y[target[e]] -= value[e] * y[p]
            continue
        # Two sums, so that neither waits for the other.
        even, odd, pairs = y[p] * value[end - 1], 0.0, (end - 1 - begin) // 2
        for pair in range(pairs):
            e = begin + 2 * pair
            even -= value[e] * y[target[e]]
            odd -= value[e + 1] * y[target[e + 1]]
        last = begin + 2 * pairs
        y[p] = even + odd - (value[last] * y[target[last]] if last < end - 1 else 0.0)
    for i in range(m):
        y[i] *= diagonal[i]
    for e in range(f.steps - 1, -1, -1):
        y[source[e]] -= value[e] * y[target[e]]


@kernel
def close_update(f: Factor, p: int, by_row: bool) -> None:
    """Make an update of the entries that were stored since the last one."""
    f.pivot[f.count], f.by_row[f.count], f.first[f.count + 1] = p, by_row, f.used
    f.count += 1


@kernel
def needs_refactorising(f: Factor, m: int) -> bool:
    """Whether the updates cost more than a new factorisation, or would run out of room."""
    if f.count >= f.most_updates or f.used + 2 * m + 2 > f.capacity:
        return True
    if f.sparse:
        return f.work > _UPDATE_WORK * (f.steps + m)
    return f.used - f.steps > 1.5 * (f.steps + m) + 40
