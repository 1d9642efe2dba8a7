"""A solve with the factor that visits only the positions that its right-hand side reaches.

The factor's steps x[to] -= value * x[from] are grouped into nodes, one for each `from` in each
triangle, and numbered so that a node changes only later ones. A flag says that a node is due. The
flags are read a word at a time, so the order of elimination needs no search.
"""

import numpy as np

from solvers.jit import Bytes, Floats, Ints, Longs, Struct, kernel
from solvers.simd import WORD, aligned, bit_at, lowest_bit, mask_of_flags, tail
from solvers.simplex import TINY


class Sweep(Struct):
    """One direction of solving. The nodes before `reserved` are left to the updates."""

    reserved: int
    nodes: int
    used: int
    # By position: its nodes in the two triangles. They are the same if it needs only one.
    first: Ints
    second: Ints
    # By node. `then` is its position's second node, and `near` has a bit for each node of its own
    # word that it makes due.
    position: Ints
    begin: Ints
    end: Ints
    then: Ints
    near: Longs
    is_final: Bytes
    due: Bytes
    # By entry.
    target: Ints
    node: Ints
    value: Floats


def sweep(rows: int, entries: int, reserved: int) -> Sweep:
    nodes = reserved + 2 * rows + 1
    return Sweep(
        reserved=reserved,
        **{name: np.zeros(rows, np.int32) for name in ("first", "second")},
        **{name: np.zeros(nodes, np.int32) for name in ("position", "begin", "end", "then")},
        near=np.zeros(nodes, np.int64),
        **{name: aligned(nodes, np.int8) for name in ("is_final", "due")},
        **{name: np.zeros(entries, np.int32) for name in ("target", "node")},
        value=np.zeros(entries),
    )


@kernel
def near_bit(node: int, later: int) -> int:
    return bit_at(later) if node ^ later < WORD else 0


@kernel
def _number(s: Sweep, node_of: Ints, source: Ints, e: int, count: int, way: int) -> None:
    """Give nodes to the sources of a triangle's steps as they come, and count entries in `end`."""
    position, end, nodes = s.position, s.end, s.nodes
    for _ in range(count):
        i = source[e]
        known = node_of[i]
        node_of[i] = node = known if known >= 0 else nodes
        position[nodes] = i
        nodes += known < 0
        end[node] += 1
        e += way
    s.nodes = nodes


@kernel
def _fill(
    s: Sweep, node_of: Ints, source: Ints, target: Ints, value: Floats, e: int, count: int, way: int
) -> None:
    end, near, own_target, own_node, own_value = s.end, s.near, s.target, s.node, s.value
    for _ in range(count):
        node, i = node_of[source[e]], target[e]
        at, later = end[node], node_of[i]
        own_target[at], own_node[at], own_value[at], end[node] = i, later, value[e], at + 1
        near[node] |= near_bit(node, later)
        e += way


@kernel
def arrange(
    s: Sweep, rows: int, source: Ints, target: Ints, value: Floats, steps: int, split: int, way: int
) -> None:
    """Make the nodes of these steps, which are taken upwards or downwards as `way` says. The first
    triangle on that way has `split` of them."""
    first, second, position, begin, end = s.first, s.second, s.position, s.begin, s.end
    then, near, is_final = s.then, s.near, s.is_final
    start = 0 if way > 0 else steps - 1
    middle, s.nodes = start + way * split, s.reserved
    for i in range(rows):
        first[i] = second[i] = -1
    for node in range(s.reserved, s.reserved + 2 * rows):
        end[node] = near[node] = 0
    for k in range(steps - split):
        second[target[middle + way * k]] = -2  # it changes in the second triangle
    _number(s, first, source, start, split, way)
    _number(s, second, source, middle, steps - split, way)
    nodes = s.nodes
    for i in range(rows):
        early, late = first[i], second[i]
        is_new = (late == -2) | ((late < 0) & (early < 0))
        late = nodes if is_new else max(early, late)
        early = early if early >= 0 else late
        first[i], second[i], position[nodes] = early, late, i
        nodes += is_new
        then[early] = then[late] = late
        is_final[early], is_final[late] = 0, 1
        near[early] = near_bit(early, late)
    used = 0
    for node in range(s.reserved, nodes):
        count = end[node]
        begin[node] = end[node] = used
        used += count
    s.nodes, s.used = nodes, used
    _fill(s, first, source, target, value, start, split, way)
    _fill(s, second, source, target, value, middle, steps - split, way)


@kernel
def run(s: Sweep, x: Floats, from_node: int, index: Ints) -> int:
    """Take the steps of the nodes that are due. List where x is not zero, and return how many."""
    position, begin, end, then, near = s.position, s.begin, s.end, s.then, s.near
    is_final, due, target, later, value, count = s.is_final, s.due, s.target, s.node, s.value, 0
    for first in range(from_node & -WORD, s.nodes, WORD):
        flags = tail(due, first)
        word = mask_of_flags(flags)
        if not word:
            continue
        while word:
            node = first + lowest_bit(word)
            i = position[node]
            t = x[i]
            if abs(t) > TINY:
                word |= near[node]
                index[count], due[then[node]] = i, 1
                count += is_final[node]
                for e in range(begin[node], end[node]):
                    x[target[e]] -= value[e] * t
                    due[later[e]] = 1
            else:
                x[i] = 0.0
            word ^= bit_at(node)
        for k in range(WORD):
            flags[k] = 0
    return count
