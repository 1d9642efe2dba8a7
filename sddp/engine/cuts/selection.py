"""Incremental Level-1 selection of the cuts of a pool.

Invariant: `owner[k]` is a cut that is highest at the trial state of cut k, with the height
`height[k]`, and `votes` counts the states that each cut owns. The cuts with votes are the
selected ones, and they hold the first places of the planes.
"""

from math import inf

from solvers.jit import Floats, Ints, Struct, entry, kernel
from solvers.planes import Planes, height_at, highest, planes_of
from solvers.simd import list_above, tail


class Selection(Struct):
    """By node and cut number. `trial` is by node, coordinate and cut number."""

    planes: Planes
    trial: Floats
    height: Floats
    owner: Ints
    votes: Ints
    scan: Floats
    beaten: Ints
    usual: Floats
    cut: Floats
    state: Floats


@kernel
def _set_selected(planes: Planes, node: int, cut: int, selected: bool) -> None:
    """Move a cut into or out of the Level-1 cuts, which hold the first places."""
    capacity, data = planes.capacity, planes_of(planes, node)
    number, place = tail(planes.number, node * capacity), tail(planes.place, node * capacity)
    border = planes.selected[node] - (not selected)
    here, other = place[cut], number[border]
    for d in range(planes.dimension + 1):
        row = tail(data, d * capacity)
        row[here], row[border] = row[border], row[here]
    number[here], number[border], place[other], place[cut] = other, cut, here, border
    planes.selected[node] = border + selected


@kernel
def _vote(s: Selection, node: int, cut: int, change: int) -> None:
    at = node * s.planes.capacity + cut
    s.votes[at] += change
    if s.votes[at] == max(change, 0):
        _set_selected(s.planes, node, cut, change > 0)


@kernel
def _combine(
    rows: Floats, stride: int, count: int, weights: Floats, size: int, sums: Floats
) -> None:
    for d in range(size):
        row, weight = tail(rows, d * stride), weights[d]
        for k in range(count):
            sums[k] += row[k] * weight


@kernel
def _add(s: Selection, node: int, least: float) -> float:
    """Add `cut` if it lifts the pool at `state` by over `least`. Returns the lift either way."""
    planes, cut, state, scan = s.planes, s.cut, s.state, s.scan
    dimension, capacity, new = planes.dimension, planes.capacity, planes.count[node]
    data, trial = planes_of(planes, node), tail(s.trial, node * dimension * capacity)
    height, owner = tail(s.height, node * capacity), tail(s.owner, node * capacity)
    votes, after = tail(s.votes, node * capacity), cut[dimension]
    for d in range(dimension):
        after += cut[d] * state[d]
    # A cut that need not be added is compared with the Level-1 cuts alone.
    place = highest(planes, node, state, 0, planes.selected[node] if least > 0 else new, -inf, scan)
    gain = after - height_at(planes, node, place, state) if place >= 0 else inf
    if not gain > least + 1e-11 * abs(after):
        return max(gain, 0.0)
    leader = new if gain > 0.0 else planes.number[node * capacity + place]
    for d in range(dimension):
        data[d * capacity + new], trial[d * capacity + new] = cut[d], state[d]
    data[dimension * capacity + new] = cut[dimension]
    planes.number[node * capacity + new] = planes.place[node * capacity + new] = new
    height[new], owner[new] = after - min(gain, 0.0), leader
    votes[new], planes.count[node] = 0, new + 1
    _vote(s, node, leader, 1)
    for k in range(new):
        scan[k] = cut[dimension]
    _combine(trial, capacity, new, cut, dimension, scan)
    for k in range(new):
        scan[k] -= height[k]
    for beaten in range(list_above(scan, new, 0.0, s.beaten)):
        k = s.beaten[beaten]
        loser = owner[k]
        height[k], owner[k] = height[k] + scan[k], new
        _vote(s, node, new, 1)
        _vote(s, node, loser, -1)
    return gain


@entry
def insert(s: Selection, node: int) -> None:
    _add(s, node, -inf)


@entry
def add_all(
    s: Selection,
    states: Floats,
    heights: Floats,
    slopes: Floats,
    first: int,
    end: int,
    first_node: int,
    first_column: int,
    end_column: int,
    above_average: bool,
    gains: Floats,
) -> int:
    """Add the cuts of the trials from `first` to `end` in some columns, where column 0 is that of
    `first_node`. Returns the size of the largest of those pools."""
    dimension, largest = s.planes.dimension, 0
    for k in range(first_column, end_column):
        node = first_node + k
        usual = s.usual[node] if first else 0.0
        for trial in range(first, end):
            intercept = heights[trial, k]
            for d in range(dimension):
                s.cut[d], s.state[d] = slopes[trial, k, d], states[trial, d]
                intercept -= s.cut[d] * s.state[d]
            s.cut[dimension] = intercept
            gain = _add(s, node, above_average * usual) if abs(intercept) < inf else 0.0
            gains[trial, k] = gain
            usual += (gain - usual) / min(trial + 1, 32) if gain < inf else 0.0
        s.usual[node], largest = usual, max(largest, s.planes.count[node])
    return largest


@entry
def rises_above(
    s: Selection, states: Floats, weights: Floats, costs: Floats, first_node: int
) -> bool:
    planes, items = s.planes, weights.shape[1]
    for k in range(weights.shape[0]):
        node = first_node + k
        for trial in range(states.shape[0]):
            mean = 0.0
            for item in range(items):
                if weights[k, item] != 0.0:
                    mean += weights[k, item] * costs[trial * items + item]
            for d in range(planes.dimension):
                s.state[d] = states[trial, d]
            level = mean + 1e-7 * abs(mean)
            if highest(planes, node, s.state, 0, planes.count[node], level, s.scan) >= 0:
                return True
    return False
