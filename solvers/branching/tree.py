"""The state of a search: its incumbent, its open nodes, and what it has learnt about branching."""

from functools import lru_cache
from math import inf

import numpy as np

from solvers.jit import Floats, Ints, Struct, kernel
from solvers.simd import tail
from solvers.simplex.basis import set_bounds
from solvers.simplex.workspace import Simplex

NO_INTEGER = -1
"""In `branched`, for a node that was made by another split than that of an integer."""


class Tree(Struct):
    """A box has the lower and then the upper bounds of `width` variables: the integers, and then
    the outputs if there are cells. They are scaled, as the simplex has them."""

    gap: float
    node_limit: int
    limit_without_solution: int
    limit_is_final: int
    """If not, a search that reaches the limit fails, and HiGHS takes it."""
    most_probes: int
    nodes: int
    """Those that the splits of cells make are not counted."""
    cutoff: float
    dropped: float
    doubtful: int
    """Whether a node was infeasible by no more than rounding."""
    # The incumbent, and whether `best` still holds the one of the solve before.
    objective: float
    best: Floats
    best_dual: Floats
    best_reduced: Floats
    best_cell: int
    has_guess: int
    # Boxes: as the bounds are given, and as the root has them.
    width: int
    given: Floats
    root: Floats
    # Open nodes: `order` lists those in use, oldest first, and then the free ones.
    capacity: int
    open: int
    order: Ints
    box: Floats
    bound: Floats
    branched: Ints
    distance: Floats
    cell_of: Ints
    # Pseudocosts, down and up for each integer, and the gain that they expect of the last choice.
    gain: Floats
    trials: Floats
    expected: float
    probed: Ints
    probed_at: Floats
    # The current cell, the outputs of the last answer in unscaled units, and their range.
    cell: int
    point: Floats
    least_output: Floats
    most_output: Floats
    # For propagation: implied bounds by variable, and by row what its terms can sum to.
    low: Floats
    high: Floats
    sums: Floats


@lru_cache(maxsize=4)
def tree(
    integers: int,
    outputs: int,
    variables: int,
    gap: float,
    node_limit: int | None,
    usual: int,
    capacity: int,
    probes: int,
) -> Tree:
    """`outputs` is 0 without cells, and `variables` counts the slacks too. `usual` is the node
    limit if none is given, and `capacity` the most open nodes."""
    limit, width = node_limit or usual, integers + outputs
    sizes = {"probed_at": integers, "box": 2 * width * capacity, "sums": 6 * variables}
    sizes |= dict.fromkeys(["best", "best_dual", "best_reduced", "low", "high"], variables)
    sizes |= dict.fromkeys(["given", "root", "gain", "trials"], 2 * width)
    sizes |= dict.fromkeys(["point", "least_output", "most_output"], outputs)
    sizes |= dict.fromkeys(["bound", "distance"], capacity)
    return Tree(
        gap=gap,
        node_limit=limit,
        limit_without_solution=max(limit, usual),
        limit_is_final=int(node_limit is not None),
        most_probes=probes,
        width=width,
        capacity=capacity,
        order=np.arange(capacity, dtype=np.int32),
        probed=np.zeros(integers, np.int32),
        **{name: np.zeros(capacity, np.int32) for name in ("branched", "cell_of")},
        **{name: np.zeros(size) for name, size in sizes.items()},
    )


@kernel
def reset_history(w: Simplex, t: Tree) -> None:
    """Drop what earlier solves taught, so that the next does not depend on them."""
    t.has_guess = 0
    for k in range(2 * w.source.integer_count):
        t.gain[k] = t.trials[k] = 0.0


@kernel
def restrict(w: Simplex, j: int, lower: float, upper: float) -> None:
    w.certificate.lower[j], w.certificate.upper[j] = lower, upper
    set_bounds(w, j, lower, upper)


@kernel
def _boxed(w: Simplex, k: int) -> int:
    count = w.source.integer_count
    return w.source.integers[k] if k < count else w.certificate.outputs[k - count]


@kernel
def save_box(w: Simplex, t: Tree, box: Floats) -> None:
    for k in range(t.width):
        j = _boxed(w, k)
        box[k], box[t.width + k] = w.certificate.lower[j], w.certificate.upper[j]


@kernel
def load_box(w: Simplex, t: Tree, box: Floats) -> None:
    for k in range(t.width):
        j = _boxed(w, k)
        if w.lower[j] != box[k] or w.upper[j] != box[t.width + k]:
            restrict(w, j, box[k], box[t.width + k])


@kernel
def box_of(t: Tree, node: int) -> Floats:
    return tail(t.box, 2 * t.width * node)


@kernel
def leave_open(w: Simplex, t: Tree, bound: float, branched: int, distance: float) -> int:
    """Make an open node of the present bounds and cell, and return it."""
    node = t.order[t.open]
    save_box(w, t, box_of(t, node))
    t.bound[node], t.branched[node], t.distance[node] = bound, branched, distance
    t.cell_of[node] = t.cell
    t.open += 1
    return node


@kernel
def lowest_open(t: Tree) -> float:
    lowest = inf
    for k in range(t.open):
        lowest = min(lowest, t.bound[t.order[k]])
    return lowest


@kernel
def next_node(t: Tree, cutoff: float, share: float) -> int:
    """Close and return the newest node within a `share` of the way from the lowest to the cutoff,
    or -1 if none is below the cutoff.

    The newest is a few pivots away. The lowest would raise the bound, but it is far off.
    """
    order, bound, kept = t.order, t.bound, 0
    for k in range(t.open):
        node = order[k]
        if bound[node] < cutoff:
            order[k], order[kept] = order[kept], node
            kept += 1
        else:
            t.dropped = min(t.dropped, bound[node])
    t.open = kept
    if kept == 0:
        return -1
    lowest, k = lowest_open(t), kept - 1
    while bound[order[k]] > lowest + share * (cutoff - lowest):
        k -= 1
    node = order[k]
    for later in range(k, kept - 1):
        order[later] = order[later + 1]
    order[kept - 1], t.open = node, kept - 1
    return node


@kernel
def accept(w: Simplex, t: Tree, lift: float) -> None:
    """The last answer is whole. The cuts of its leaf put its future `lift` higher."""
    c = w.certificate
    value = c.value + c.cost[c.n - 1] * lift
    if value < t.objective:
        t.objective, least = value, 1e-9 * c.least_cost + 1e-11 * abs(value)
        t.cutoff = value - max(t.gap * abs(value + c.constant[0]), least)
        for j in range(w.n):
            t.best[j] = c.x[j]
        t.best[c.n - 1] += lift
        t.best_cell = t.cell
        for i in range(w.own_rows):
            t.best_dual[i] = c.y[i]
        for d in range(c.input_count):
            t.best_reduced[d] = c.reduced[c.inputs[d]]
