"""Sparse solves with the factor and its product-form updates.

Forwards, an update is skipped if its pivot is zero. Backwards it would be a scalar product, which
cannot be skipped. So each update also becomes a node of the backward sweep, which holds its
pivot's entries in the updates before it. Those are found along a chain of each position's entries.
"""

from solvers.jit import Floats, Ints, kernel
from solvers.simplex import TINY
from solvers.simplex.sparse.sweep import arrange, near_bit, run
from solvers.simplex.workspace import Factor

# Added to an entry, so that it is not zero once it is in a list.
_LISTED = 1e-200
# A chain ends at the factor, or with _PIVOTED - k at the last update k that pivoted there.
_FACTOR, _PIVOTED = -1, -2


@kernel
def index_factor(f: Factor, rows: int) -> None:
    """Prepare the sweeps of a new factorisation."""
    steps, lower = f.steps, f.lower_steps
    arrange(f.forward, rows, f.source, f.target, f.value, steps, lower, 1)
    arrange(f.backward, rows, f.target, f.source, f.value, steps, steps - lower, -1)
    f.rows, f.work = rows, 0
    for i in range(rows):
        f.newest[i] = _FACTOR


@kernel
def sparse_ftran(f: Factor, x: Floats, index: Ints) -> int:
    """Solve B z = x in place, where x's nodes are due. List z's entries and return how many."""
    count = run(f.forward, x, 0, index)
    diagonal, target, value, first = f.diagonal, f.target, f.value, f.first
    pivot, by_row = f.pivot, f.by_row
    for k in range(count):
        x[index[k]] *= diagonal[index[k]]
    work = f.count
    for k in range(f.count):
        p = pivot[k]
        t = x[p]
        if by_row[k]:
            total = 0.0
            for e in range(first[k], first[k + 1]):
                total += value[e] * x[target[e]]
            index[count], x[p] = p, t - total + _LISTED
            count += t == 0.0
            work += first[k + 1] - first[k]
        elif abs(t) > TINY:
            last = first[k + 1] - 1
            for e in range(first[k], last):
                i = target[e]
                old = x[i]
                index[count], x[i] = i, old - value[e] * t + _LISTED
                count += old == 0.0
            x[p] = t * value[last]
            work += last - first[k]
    f.work += work
    kept = 0
    for k in range(count):
        i = index[k]
        matters = abs(x[i]) > TINY
        index[kept], x[i] = i, x[i] if matters else 0.0
        kept += matters
    return kept


@kernel
def _node_of(f: Factor, k: int) -> int:
    """Of update k. Its value is kept after those of the positions."""
    return f.backward.reserved - 1 - k


@kernel
def _open_node(f: Factor, k: int) -> int:
    s, node = f.backward, _node_of(f, k)
    s.position[node], s.then[node], s.near[node] = f.rows + k, node, 0
    s.begin[node] = s.end[node] = s.used
    return node


@kernel
def _link(f: Factor, node: int, i: int, multiple: float) -> None:
    """Add to the node a multiple of position i, in terms of the factor and the earlier updates."""
    s, older, update, value = f.backward, f.older, f.source, f.value
    target, later, entry, rows, top = s.target, s.node, s.value, f.rows, s.reserved - 1
    e, at, near = f.newest[i], s.end[node], 0
    while e >= 0:
        k = update[e]
        target[at], later[at], entry[at] = rows + k, top - k, multiple * value[e]
        near |= near_bit(node, top - k)
        e, at = older[e], at + 1
    if e == _FACTOR:
        target[at], later[at], entry[at] = i, s.first[i], -multiple * f.diagonal[i]
    else:
        k = _PIVOTED - e
        gain = 1.0 if f.by_row[k] else value[f.first[k + 1] - 1]
        target[at], later[at], entry[at] = rows + k, top - k, -multiple * gain
    s.near[node] |= near | near_bit(node, later[at])
    s.end[node] = at + 1


@kernel
def inverse_row(f: Factor, p: int, y: Floats, index: Ints) -> int:
    """Row p of the inverse in y, which has room for the updates. List its entries, and return how
    many. This makes the node of an update at p, in case one follows."""
    s, node = f.backward, _open_node(f, f.count)
    _link(f, node, p, 1.0)
    y[f.rows + f.count], s.due[node] = 1.0, 1
    count = run(s, y, node, index)
    for k in range(f.rows, f.rows + f.count + 1):
        y[k] = 0.0
    return count


@kernel
def index_update(f: Factor, scratch: Floats) -> None:
    """Index the update that was closed last. The scratch is zero, and has a place for each."""
    s, k = f.backward, f.count - 1
    p, node, target, newest = f.pivot[k], _node_of(f, k), f.target, f.newest
    if f.by_row[k]:
        _open_node(f, k)
        _link(f, node, p, 1.0)
        for e in range(f.first[k], f.used):
            _link(f, node, target[e], -f.value[e])
        # The chains meet the same updates, whose entries are added up.
        at = s.begin[node]
        for e in range(at, s.end[node]):
            if s.target[e] >= f.rows:
                scratch[s.target[e] - f.rows] += s.value[e]
            else:
                s.target[at], s.node[at], s.value[at] = s.target[e], s.node[e], s.value[e]
                at += 1
        for old in range(k):
            s.target[at], s.node[at], s.value[at] = f.rows + old, _node_of(f, old), scratch[old]
            at += scratch[old] != 0.0
            scratch[old] = 0.0
        s.end[node] = at
    else:
        older, update = f.older, f.source
        for e in range(f.first[k], f.used - 1):
            older[e], update[e], newest[target[e]] = newest[target[e]], k, e
    newest[p], s.used = _PIVOTED - k, s.end[node]
