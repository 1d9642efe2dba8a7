"""Sparse LU factorisation of the basis. The variable that is pivoted on row i gets position i."""

from solvers.jit import kernel
from solvers.simd import WORD, WORD_BITS, bit_at, lowest_bit
from solvers.simplex import TINY
from solvers.simplex.sparse.updates import index_factor
from solvers.simplex.workspace import HELD, Factor, Simplex

_SINGULAR = 1e-11
_THRESHOLD = 0.1
_DONE = -1


@kernel
def _retire(w: Simplex, j: int, p: int, top: int) -> int:
    """Pivot column j on row p, and stack the columns that this leaves with one entry."""
    a, f = w.a, w.factor
    row_count, column_count, stack = f.row_count, f.column_count, f.stack
    w.head[p], w.position[j] = j, p
    row_count[p] = column_count[j] = _DONE
    row_column, row_value = a.row_column, a.row_value
    for e in range(a.row_start[p], a.row_start[p + 1]):
        other = row_column[e]
        if column_count[other] > 0 and row_value[e] != 0.0:
            column_count[other] -= 1
            stack[top] = other
            top += column_count[other] == 1
    return top


@kernel
def _entry(w: Simplex, j: int, p: int) -> float:
    row, value, entry = w.a.row, w.a.value, 0.0
    for e in range(w.a.start[j], w.a.end[j]):
        entry = value[e] if row[e] == p else entry
    return entry


@kernel
def _store_column(w: Simplex, j: int, p: int, pivot: float, at: int, way: int) -> int:
    """Store the steps of column j from `at` on, up or down. Returns the next free place."""
    a, f = w.a, w.factor
    row, entry, target, source, value = a.row, a.value, f.target, f.source, f.value
    f.diagonal[p] = inverse = 1.0 / pivot
    for e in range(a.start[j], a.end[j]):
        i, v = row[e], entry[e]
        target[at], source[at], value[at] = i, p, v * inverse
        at += way * ((i != p) & (v != 0.0))
    return at


@kernel
def _store_step(f: Factor, at: int, i: int, p: int, value: float) -> None:
    f.target[at], f.source[at], f.value[at] = i, p, value


@kernel
def _count_entries(w: Simplex) -> int:
    """Pivot the basic slacks, list the basic columns, and count entries in the other rows."""
    a, f, n = w.a, w.factor, w.n
    row_count, column_count, position, pending = f.row_count, f.column_count, w.position, f.pending
    for i in range(w.m):
        basic = position[n + i] >= 0
        row_count[i] = _DONE if basic else 0
        w.head[i], position[n + i] = n + i, i if basic else -1
    count = 0
    for j in range(n):
        column_count[j] = _DONE
        pending[count] = j
        count += position[j] >= 0
    row, value, only = a.row, a.value, w.row_index
    for i in range(w.m):
        only[i] = 0
    for k in range(count):
        j, entries = pending[k], 0
        position[j] = -1
        for e in range(a.start[j], a.end[j]):
            i = row[e]
            live = (row_count[i] >= 0) & (value[e] != 0.0)
            row_count[i] += live
            only[i] ^= j * live  # once a row has one entry left, this is its column
            entries += live
        column_count[j] = entries
    return count


@kernel
def _row_singletons(w: Simplex) -> None:
    f, only = w.factor, w.row_index
    row_count, stack, index = f.row_count, w.column_index, f.target
    top = 0
    for i in range(w.m):
        stack[top] = i
        top += row_count[i] == 1
    while top > 0:
        top -= 1
        p = stack[top]
        if row_count[p] != 1:
            continue
        j, first = only[p], f.used
        pivot = _entry(w, j, p)
        if abs(pivot) < _SINGULAR:
            continue
        f.used = _store_column(w, j, p, pivot, first, 1)
        w.head[p], w.position[j] = j, p
        row_count[p] = f.column_count[j] = _DONE
        for e in range(first, f.used):
            i = index[e]
            row_count[i] -= row_count[i] > 0
            only[i] ^= j
            stack[top] = i
            top += row_count[i] == 1


@kernel
def _column_singletons(w: Simplex, count: int) -> None:
    a, f = w.a, w.factor
    row_count, column_count, stack = f.row_count, f.column_count, f.stack
    top = 0
    for k in range(count):
        stack[top] = f.pending[k]
        top += column_count[f.pending[k]] == 1
    while top > 0:
        top -= 1
        j, p, pivot = stack[top], -1, 0.0
        if column_count[j] != 1:
            continue
        for e in range(a.start[j], a.end[j]):
            live = (row_count[a.row[e]] >= 0) & (abs(a.value[e]) >= _SINGULAR)
            p, pivot = a.row[e] if live else p, a.value[e] if live else pivot
        if p >= 0:
            f.top = _store_column(w, j, p, pivot, f.top, -1)
            top = _retire(w, j, p, top)


@kernel
def _eliminate(w: Simplex, j: int) -> int:
    """Column j after the nucleus's steps of L, in `column`. Returns its count of entries."""
    a, f, x, nonzeros, listed = w.a, w.factor, w.column, w.column_index, w.listed
    pivot, index, value, due, due_bit, count = f.pivot, f.target, f.value, f.due, w.row_index, 0
    for e in range(a.start[j], a.end[j]):
        i = a.row[e]
        x[i], listed[i], nonzeros[count] = a.value[e], 1, i
        due[due_bit[i] >> WORD_BITS] |= bit_at(due_bit[i])
        count += 1
    for word in range(1, (f.count + 2 * WORD - 1) >> WORD_BITS):
        while due[word]:
            k = WORD * (word - 1) + lowest_bit(due[word])
            due[word] ^= bit_at(k)
            t = x[pivot[k]]
            for e in range(f.first[k], f.first[k + 1] if t != 0.0 else 0):
                i = index[e]
                x[i] -= value[e] * t
                due[due_bit[i] >> WORD_BITS] |= bit_at(due_bit[i])
                nonzeros[count] = i
                count += listed[i] == 0
                listed[i] = 1
    return count


@kernel
def _stable_sparse_row(w: Simplex, count: int) -> int:
    row_count, x, nonzeros = w.factor.row_count, w.column, w.column_index
    largest = 0.0
    for k in range(count):
        i = nonzeros[k]
        largest = max(largest, abs(x[i]) if row_count[i] >= 0 else 0.0)
    least, p = max(_THRESHOLD * largest, _SINGULAR), -1
    for k in range(count):
        i = nonzeros[k]
        if row_count[i] >= 0 and abs(x[i]) >= least and (p < 0 or row_count[i] < row_count[p]):
            p = i
    return p


@kernel
def _pivot_nucleus(w: Simplex, j: int, top: int) -> int:
    """Pivot column j, unless it is dependent, and stack the columns left with one entry."""
    a, f, x, nonzeros, row_count = w.a, w.factor, w.column, w.column_index, w.factor.row_count
    f.column_count[j] = _DONE
    entries = _eliminate(w, j)
    p = _stable_sparse_row(w, entries)
    if p >= 0:
        f.diagonal[p] = inverse = 1.0 / x[p]
        for k in range(entries):
            i = nonzeros[k]
            lower, wanted = row_count[i] >= 0, (i != p) & (abs(x[i]) > TINY)
            _store_step(f, f.used if lower else f.top, i, p, x[i] * inverse)
            f.used += wanted & lower
            f.top -= wanted & (not lower)
        if f.used > f.first[f.count]:
            f.pivot[f.count], f.first[f.count + 1], w.row_index[p] = p, f.used, WORD + f.count
            f.count += 1
        top = _retire(w, j, p, top)
    for k in range(entries):
        x[nonzeros[k]], w.listed[nonzeros[k]] = 0.0, 0
    for e in range(a.start[j], a.end[j]):
        row_count[a.row[e]] -= (row_count[a.row[e]] > 0) & (a.value[e] != 0.0)
    return top


@kernel
def _nucleus(w: Simplex, count: int) -> None:
    """Left-looking elimination. Each pass takes columns with one entry more than the pass before,
    and at once those that this leaves with one. `row_index` has each row's bit in `due`."""
    f, column_count, pending = w.factor, w.factor.column_count, w.factor.pending
    f.first[0], most = f.used, 1
    for i in range(w.m):
        w.row_index[i] = 0
    while count > 0:
        left = 0
        for k in range(count):
            f.stack[0] = pending[left] = j = pending[k]
            left += column_count[j] > most
            top = int(_DONE < column_count[j] <= most)
            while top > 0 and f.used + 4 * w.m + 4 < f.top:
                top = _pivot_nucleus(w, f.stack[top - 1], top - 1)
        count, most = left, most + 1


@kernel
def factorise(w: Simplex) -> None:
    """Factorise the variables with a position, whatever they are, and give them new positions.

    Dependent columns lose their position and slacks fill the rows left over, so the result is
    always a basis.
    """
    f, position, n = w.factor, w.position, w.n
    kept_weight = w.candidate_cost
    for j in range(n + w.m):
        kept_weight[j] = w.weight[position[j]] if position[j] >= 0 else 1.0
    for i in range(w.own_rows + w.slots):
        f.diagonal[i] = 1.0
    f.count, f.used, f.top = 0, 0, f.capacity - 1
    count = _count_entries(w)
    _row_singletons(w)
    _column_singletons(w, count)
    _nucleus(w, count)
    f.lower_steps = f.used
    for e in range(f.top + 1, f.capacity):
        _store_step(f, f.used, f.target[e], f.source[e], f.value[e])
        f.used += 1
    f.steps, f.count, f.first[0] = f.used, 0, f.used
    for i in range(w.m):
        j = w.head[i]
        position[j], w.side[j], w.weight[i] = i, HELD, kept_weight[j]
    if f.sparse:
        index_factor(f, w.own_rows + w.slots)
    w.stale_factor = 0
