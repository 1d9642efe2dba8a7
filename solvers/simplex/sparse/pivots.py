"""The bounded dual simplex for large programs. No step of a pivot reads a whole vector.

An edge's weight is exact when its row is pivoted on, and otherwise estimated as in Devex. Exact
weights would save a tenth of the pivots, but their solve is denser than the other two together.
"""

from math import inf

from solvers.jit import kernel
from solvers.simd import (
    BLOCK_BITS,
    WORD,
    WORD_BITS,
    bit_at,
    bits_of,
    greatest_of_word,
    lowest_bit,
    mask_of_crossings,
    mask_of_flags,
    poll,
    subtract_and_clear,
    tail,
)
from solvers.simplex import CUT_OFF, FAILED, INFEASIBLE, OPTIMAL, PAUSED
from solvers.simplex.inverse import close_update, needs_refactorising
from solvers.simplex.ratio import LEAST_PIVOT, LEAST_WEIGHT, dual_step, entering, swap
from solvers.simplex.sparse.updates import index_update, inverse_row, sparse_ftran
from solvers.simplex.workspace import FREE, LOWER, Simplex

_STALE = -1
# An estimate that only grows keeps its row from being chosen, and so from being corrected.
_DECAY = 0.8
_LONGEST_STEP = 1e200


@kernel
def _key(value: float, floor: float, ceiling: float, weight: float, i: int) -> int:
    """The leading bits of a position's score, and then its place in its word."""
    below, above = floor - value, value - ceiling
    excess = below if below > above else above
    score = excess * excess / weight if excess > 0.0 else 0.0
    return (bits_of(score) >> 32) & -WORD | i & (WORD - 1)


@kernel
def _score_all(w: Simplex) -> None:
    key, value, floor, ceiling, weight = w.key, w.value, w.floor, w.ceiling, w.weight
    for i in range(w.m):
        key[i] = _key(value[i], floor[i], ceiling[i], weight[i], i)
    for i in range(w.m, w.m + WORD):
        key[i] = 0
    for word in range(w.m // WORD + 1):
        w.best_key[word] = _STALE


@kernel
def _leaving(w: Simplex) -> int:
    """The position with the highest score, or -1. Only words that have changed are read."""
    key, best_key, best, at = w.key, w.best_key, WORD - 1, -1
    for word in range(w.m // WORD + 1):
        if best_key[word] == _STALE:
            best_key[word] = greatest_of_word(tail(key, word * WORD))
        at = word if best_key[word] > best else at
        best = max(best, best_key[word])
    return at * WORD + (best & (WORD - 1)) if at >= 0 else -1


@kernel
def _pivot_row(w: Simplex, p: int) -> int:
    """Row p of the tableau in `alpha`, with its blocks in `row_index`. Returns how many."""
    a, alpha, index, n, own = w.a, w.alpha, w.row_index, w.n, w.own_rows
    row_start, row_column, row_value, rho = a.row_start, a.row_column, a.row_value, tail(alpha, n)
    rows, touched = inverse_row(w.factor, p, rho, index), w.listed
    # The cuts all have the same columns, so they are first added up as dense vectors.
    cuts, width, length, any_cut = w.size, row_start[own + 1] - row_start[own], 0.0, False
    for d in range(width):
        cuts[d] = 0.0
    for k in range(rows):
        i = index[k]
        r, touched[(n + i) >> BLOCK_BITS] = rho[i], 1
        length += r * r
        if i >= own:
            cut, any_cut = tail(row_value, row_start[i]), True
            for d in range(width):
                cuts[d] += r * cut[d]
            continue
        for e in range(row_start[i], row_start[i + 1]):
            j = row_column[e]
            alpha[j] += r * row_value[e]
            touched[j >> BLOCK_BITS] = 1
    for d in range(width * any_cut):
        j = row_column[row_start[own] + d]
        alpha[j] += cuts[d]
        touched[j >> BLOCK_BITS] = 1
    w.weight[p] = length
    count = 0
    for first in range(0, ((n + w.m) >> BLOCK_BITS) + 1, WORD):
        word = mask_of_flags(tail(touched, first))
        while word:
            block = first + lowest_bit(word)
            index[count], touched[block] = block << BLOCK_BITS, 0
            count += 1
            word ^= bit_at(block)
    return count


@kernel
def _candidates(w: Simplex, blocks: int, direction: float, excess: float) -> int:
    """The nonbasic variables that can move the leaving one in `direction`.

    The dual step cannot pass one whose range alone takes up the excess. So those beyond the
    nearest such that has been found are left out, a block at a time.
    """
    alpha, side, reduced, lower, upper = w.alpha, w.side, w.reduced, w.lower, w.upper
    candidate, pivot, cost = w.candidate, w.candidate_pivot, w.candidate_cost
    tolerance, count, reach = w.dual_tolerance, 0, _LONGEST_STEP
    for k in range(blocks):
        first, step = w.row_index[k], -direction * reach
        word = mask_of_crossings(tail(reduced, first), step, tail(alpha, first), tail(side, first))
        while word:
            j = first + lowest_bit(word)
            word &= word - 1
            push = -direction * alpha[j]
            size = abs(push) if side[j] == FREE else push * side[j]
            if size > max(tolerance, LEAST_PIVOT):
                d = reduced[j] if push > 0.0 else -reduced[j]
                candidate[count], pivot[count], cost[count] = j, size, d
                count += d <= reach * size
                ends = size * (upper[j] - lower[j]) >= excess
                reach = min(reach, (max(d, 0.0) + tolerance) / size if ends else inf)
    return count


@kernel
def _add_column(w: Simplex, j: int, multiple: float) -> None:
    """To `column`, as the right-hand side of a forward solve."""
    x, due, first = w.column, w.factor.forward.due, w.factor.forward.first
    if j >= w.n:
        x[j - w.n] += multiple
        due[first[j - w.n]] = 1
    else:
        row, value = w.a.row, w.a.value
        for e in range(w.a.start[j], w.a.end[j]):
            x[row[e]] += multiple * value[e]
            due[first[row[e]]] = 1


@kernel
def _flip(w: Simplex) -> None:
    """Put the candidates that were passed on their other bound, and let the basic values follow."""
    x, index, value, floor, ceiling = w.column, w.column_index, w.value, w.floor, w.ceiling
    key, best_key, weight = w.key, w.best_key, w.weight
    for k in range(w.flips):
        j = w.candidate[k]
        w.side[j] = -w.side[j]
        to = w.lower[j] if w.side[j] == LOWER else w.upper[j]
        w.objective += w.reduced[j] * (to - w.x[j])
        _add_column(w, j, w.x[j] - to)
        w.x[j] = to
    for k in range(sparse_ftran(w.factor, x, index)):
        i = index[k]
        value[i] += x[i]
        x[i], best_key[i >> WORD_BITS] = 0.0, _STALE
        key[i] = _key(value[i], floor[i], ceiling[i], weight[i], i)


@kernel
def _finish_pivot(w: Simplex, blocks: int, step: float) -> None:
    """Take the dual step along the pivot row, and clear that."""
    alpha, reduced, index = w.alpha, w.reduced, w.row_index
    for k in range(blocks):
        subtract_and_clear(tail(reduced, index[k]), step, tail(alpha, index[k]))


@kernel
def _exchange(w: Simplex, p: int, q: int, direction: float, entries: int, blocks: int) -> None:
    """Swap q into position p. `column` has so many entries, and `alpha` so many blocks."""
    f, column, index, value, weight = w.factor, w.column, w.column_index, w.value, w.weight
    key, best_key, floor, ceiling = w.key, w.best_key, w.floor, w.ceiling
    inverse, length, eta_row, eta_value, used = (
        1.0 / column[p],
        weight[p],
        f.target,
        f.value,
        f.used,
    )
    excess = value[p] - (w.lower[w.head[p]] if direction > 0.0 else w.upper[w.head[p]])
    for k in range(entries):
        i = index[k]
        ratio, column[i] = column[i] * inverse, 0.0
        value[i] -= ratio * excess
        weight[i] = max(_DECAY * weight[i], ratio * ratio * length, LEAST_WEIGHT)
        key[i], best_key[i >> WORD_BITS] = (
            _key(value[i], floor[i], ceiling[i], weight[i], i),
            _STALE,
        )
        eta_row[used], eta_value[used] = i, ratio
        used += i != p
    eta_row[used], eta_value[used], f.used = p, inverse, used + 1
    close_update(f, p, False)
    index_update(f, column)
    value[p], weight[p] = w.x[q] + excess * inverse, max(length * inverse * inverse, LEAST_WEIGHT)
    w.objective += w.reduced[q] * excess * inverse
    step = dual_step(w, q, direction)
    _finish_pivot(w, blocks, step)
    swap(w, p, q, direction, step)
    key[p] = _key(value[p], floor[p], ceiling[p], weight[p], p)


@kernel
def iterate_sparsely(w: Simplex, cutoff: float, pause: int) -> int:
    """As `iterate`, but PAUSED once the count of pivots has reached `pause`, or a new
    factorisation is due. The basic solution is up to date."""
    f = w.factor
    _score_all(w)
    while True:
        if w.objective > cutoff:
            return CUT_OFF
        p = _leaving(w)
        if p < 0:
            return OPTIMAL
        if w.pivots >= pause or (f.count > 0 and needs_refactorising(f, w.m)):
            return PAUSED
        w.pivots += 1
        if w.pivots > w.pivot_limit or poll(w.stop):
            return FAILED
        direction = 1.0 if w.value[p] < w.floor[p] else -1.0
        excess = max(w.floor[p] - w.value[p], w.value[p] - w.ceiling[p])
        blocks = _pivot_row(w, p)
        q = entering(w, _candidates(w, blocks, direction, excess), excess)
        if q < 0:
            for i in range(w.m):
                w.dual[i] = -direction * w.alpha[w.n + i]
            _finish_pivot(w, blocks, 0.0)
            return INFEASIBLE
        if w.flips:
            _flip(w)
        _add_column(w, q, 1.0)
        entries = sparse_ftran(f, w.column, w.column_index)
        # The pivot is computed twice, by row and by column. If they differ the factor has drifted.
        if abs(w.column[p] - w.alpha[q]) <= 1e-7 * abs(w.column[p]):
            _exchange(w, p, q, direction, entries, blocks)
            continue
        _finish_pivot(w, blocks, 0.0)
        for k in range(entries):
            w.column[w.column_index[k]] = 0.0
        if f.count == 0:
            return FAILED
        w.stale_factor = 1
        return PAUSED
