"""The LPs that choose a Lagrangian cut's next multipliers, for many items at once.

They have few columns, and a general solver would spend its time on set-up. Any multipliers
give a valid cut, so an inaccurate step can cost time but nothing else.
"""

from math import inf

import numpy as np

from solvers.jit import Floats, Ints, entry

_LEAST_WEIGHT = 1e-4
"""Of the cost in a deep cut, beside its slopes. With none it would be a feasibility cut."""
SUM, LARGEST, LINEAR = range(3)


@entry
def _least(cost: Floats, matrix: Floats, right: Floats, x: Floats) -> bool:
    """Minimise cost @ x over matrix @ x >= right and x >= 0, by the dual simplex method.

    No cost is negative. The tableau is by column and row, as rows are many. Invariant:
    basic = -tableau[n] + nonbasic @ tableau[:n], and the last row holds the reduced costs.
    """
    m, n = matrix.shape
    tableau, names, entering = np.empty((n + 1, m + 1)), np.arange(n + m), np.empty(m + 1)
    for j in range(n):
        tableau[j, m], x[j] = cost[j], 0.0
        for i in range(m):
            tableau[j, i] = matrix[i, j]
    for i in range(m):
        tableau[n, i] = right[i]
    tableau[n, m] = 0.0
    for _ in range(20 * (min(m, 5 * n) + 5)):
        row, worst, column, ratio = -1, 1e-10, -1, inf
        for i in range(m):
            if tableau[n, i] > worst:
                row, worst = i, tableau[n, i]
        if row < 0:
            for i in range(m):
                if names[n + i] < n:
                    x[names[n + i]] = -tableau[n, i]
            return True
        for j in range(n):
            if tableau[j, row] > 1e-9 and (tableau[j, m] + 1e-13) / tableau[j, row] < ratio:
                column, ratio = j, (tableau[j, m] + 1e-13) / tableau[j, row]
        if column < 0:
            return False
        for i in range(m + 1):
            entering[i], tableau[column, i] = tableau[column, i], 0.0
        pivot, tableau[column, row] = entering[row], -1.0
        for j in range(n + 1):
            line, factor = tableau[j], tableau[j, row] / -pivot
            if factor != 0.0:
                for i in range(m + 1):
                    line[i] += factor * entering[i]
            line[row] = factor
        names[column], names[n + row] = names[n + row], names[column]
    return False


@entry
def _model(
    points: Floats, basis: Floats, state: Floats, centre: Floats, matrix: Floats, heights: Floats
) -> int:
    """The dual function is at most heights[k] + matrix[k] @ (steps up, steps down) for each
    solution k, at the multipliers centre + steps @ basis. Returns how many there are."""
    (steps, size), count = basis.shape, 0
    along, coordinate = np.nonzero(basis)
    for point in points:
        if point[size] < inf:
            heights[count], line = point[size], matrix[count]
            for d in range(size):
                heights[count] += centre[d] * (state[d] - point[d])
            for j in range(len(line)):
                line[j] = 0.0
            for k in range(len(along)):
                d = coordinate[k]
                line[along[k]] += basis[along[k], d] * (state[d] - point[d])
            for j in range(steps):
                line[steps + j] = -line[j]
            count += 1
    return count


@entry
def _move(basis: Floats, x: Floats, length: float, centre: Floats, moved: Floats) -> None:
    steps, size = basis.shape
    for d in range(size):
        moved[d] = centre[d]
        for j in range(steps):
            moved[d] += length * (x[j] - x[steps + j]) * basis[j, d]


@entry
def pooled_levels(
    points: Floats,
    count: Ints,
    keys: Ints,
    bases: Floats,
    states: Floats,
    centres: Floats,
    aims: Floats,
    answers: Floats,
) -> None:
    """For each item, the most that a plane can be at its state, as the stored solutions show, and
    then the multipliers nearest its centre that reach a level on the way there.

    That most is the least cost of a mix of solutions that has the state as its mean. `aims` holds
    the height so far, a known limit or inf, the share of the way to go, and the least gain that is
    worth a step. `bases` is by key, or one for all.
    """
    steps = 2 * bases.shape[1]
    matrix, heights = np.zeros((points.shape[1], steps + 1)), np.zeros(points.shape[1])
    cost, x, right = np.zeros(steps + 1), np.zeros(steps + 1), np.zeros(points.shape[1])
    for item in range(len(keys)):
        key, answer, centre = keys[item], answers[item], centres[item]
        reached, limit, share, least = aims[item, 0], aims[item, 1], aims[item, 2], aims[item, 3]
        basis = bases[key if len(bases) > 1 else 0]
        m = _model(points[key, : count[key]], basis, states[item], centre, matrix, heights)
        # No mix costs more than its dearest solution, so to pass that is to be unbounded.
        span = 0.0
        for k in range(m):
            span = max(span, 2.0 * (heights[k] - reached), abs(heights[k]) * 1e-6)
        span = limit - reached if limit < inf else span or 1.0
        answer[0] = reached
        _move(basis, x, 0.0, centre, answer[1:])
        if not span > 0.0:
            continue
        # The last variable is the share of the span that cannot be gained.
        for k in range(m):
            right[k], matrix[k, steps] = 1.0 + (reached - heights[k]) / span, 1.0
        cost[:], cost[steps] = 1e-9, 1.0
        if not _least(cost, matrix[:m], right[:m], x):
            answer[0] = limit
            continue
        gain = span * (1.0 - x[steps])
        answer[0] = inf if limit == inf and x[steps] < 0.25 else reached + gain
        if answer[0] == inf or gain <= least:
            continue
        _move(basis, x, span, centre, answer[1:])
        level = reached + min(share * gain, gain - 1e-3 * least)
        for k in range(m):
            right[k], matrix[k, steps] = (level - heights[k]) / gain, 0.0
        cost[:] = 1.0
        if _least(cost, matrix[:m], right[:m], x):
            _move(basis, x, gain, centre, answer[1:])


@entry
def deepest(
    points: Floats,
    count: Ints,
    keys: Ints,
    basis: Floats,
    norm: int,
    states: Floats,
    cores: Floats,
    aims: Floats,
    answers: Floats,
) -> None:
    """For each item, the greatest depth that the stored solutions allow a cut, and its multipliers.

    `aims` holds the height to cut off, the unit of money, and the cost at the core point. The LP
    finds the weights (w, p) of least norm with w (cost - height) + p @ (state - z) >= 1 at every
    solution. The depth is one over that norm, and the multipliers are p / w.
    """
    size, zero = len(basis), np.zeros(len(basis))
    weight, length, room = 2 * size, 2 * size + 1, points.shape[1] + 2 * size + 3
    matrix, heights = np.zeros((room, length + 1)), np.zeros(room)
    cost, x, right = np.full(length + 1, 1e-7), np.zeros(length + 1), np.zeros(room)
    cost[length] = 1.0
    for item in range(len(keys)):
        key, height, unit = keys[item], aims[item, 0], aims[item, 1]
        m = _model(points[key, : count[key]], basis, states[item], zero, matrix, heights)
        for k in range(m):
            matrix[k, weight], right[k] = (heights[k] - height) / unit, 1.0
        matrix[m:], right[m:] = 0.0, 0.0
        matrix[m, :weight], matrix[m, weight] = -_LEAST_WEIGHT, 1.0
        # The rows after that hold the last variable above the norm.
        matrix[m + 1 :, length] = 1.0
        if norm == SUM:
            matrix[m + 1, :length] = -1.0
        elif norm == LARGEST:
            for j in range(length):
                matrix[m + 1 + j, j] = -1.0
        else:
            matrix[m + 1, weight] = (height - aims[item, 2]) / unit
            for d in range(size):
                matrix[m + 1, d] = basis[d, d] * (cores[item, d] - states[item, d])
                matrix[m + 1, size + d] = -matrix[m + 1, d]
        rows = m + 1 + (length if norm == LARGEST else 1)
        if _least(cost, matrix[:rows], right[:rows], x) and x[weight] > 0.0:
            answers[item, 0] = 1.0 / x[length] if x[length] > 0.0 else inf
            _move(basis, x, unit / x[weight], zero, answers[item, 1:])
