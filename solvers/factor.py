"""Sparse LU factorisation of the basis, its product-form updates, and solves with both.

A column eta (p, inverse, entries) maps x[p] to x[p] * inverse and then subtracts that multiple of
its entries from x. A row eta is the transpose of one. The product of all etas is the inverse of
the basis, with the variable that was pivoted on row i at position i.
"""

from solvers.jit import Floats, Ints, kernel
from solvers.workspace import HELD, MAX_UPDATES, Factor, Simplex

TINY = 1e-14
_SINGULAR = 1e-11
_THRESHOLD = 0.1
_DONE = -1


@kernel
def ftran(f: Factor, x: Floats) -> None:
    """x becomes the solution of B z = x."""
    pivot, inverse, first, last = f.pivot, f.inverse, f.first, f.last
    index, value, by_row = f.index, f.value, f.by_row
    for k in range(f.count):
        p = pivot[k]
        t = x[p]
        if by_row[k]:
            for e in range(first[k], last[k]):
                t -= value[e] * x[index[e]]
            x[p] = t
        elif abs(t) > TINY:
            t *= inverse[k]
            x[p] = t
            for e in range(first[k], last[k]):
                x[index[e]] -= value[e] * t


@kernel
def btran(f: Factor, y: Floats) -> None:
    """y becomes the solution of B' z = y."""
    pivot, inverse, first, last = f.pivot, f.inverse, f.first, f.last
    index, value, by_row = f.index, f.value, f.by_row
    for k in range(f.count - 1, -1, -1):
        p = pivot[k]
        t = y[p]
        if by_row[k]:
            for e in range(first[k], last[k]):
                y[index[e]] -= value[e] * t
        else:
            for e in range(first[k], last[k]):
                t -= value[e] * y[index[e]]
            y[p] = t * inverse[k]


@kernel
def close_eta(f: Factor, p: int, inverse: float, first: int, by_row: bool) -> None:
    """Append the eta whose entries were stored from `first` on."""
    k = f.count
    f.pivot[k], f.inverse[k], f.by_row[k] = p, inverse, by_row
    f.first[k], f.last[k] = first, f.used
    f.count = k + 1


@kernel
def store(f: Factor, i: int, value: float) -> None:
    f.index[f.used], f.value[f.used] = i, value
    f.used += 1


@kernel
def update(f: Factor, p: int, column: Floats, nonzeros: Ints, count: int) -> None:
    """Put at position p the variable whose column, after `ftran`, is `column`."""
    first, index, value = f.used, f.index, f.value
    used = first
    for k in range(count):
        i = nonzeros[k]
        index[used], value[used] = i, column[i]
        used += i != p
    f.used = used
    close_eta(f, p, 1.0 / column[p], first, False)


@kernel
def worn(f: Factor, m: int) -> bool:
    """Whether the updates cost more than a new factorisation, or would run out of room."""
    return (
        f.count - f.base >= MAX_UPDATES
        or f.used - f.base_used > 3 * (f.base_used + m) + 40
        or f.used + 2 * m + 2 > f.capacity
    )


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
def _store_column(w: Simplex, j: int, p: int) -> float:
    """Store column j without its entry in row p, and return that entry."""
    a, f = w.a, w.factor
    row, entry, index, value = a.row, a.value, f.index, f.value
    used, pivot = f.used, 0.0
    for e in range(a.start[j], a.end[j]):
        i, v = row[e], entry[e]
        index[used], value[used] = i, v
        used += (i != p) & (v != 0.0)
        pivot = v if i == p else pivot
    f.used = used
    return pivot


@kernel
def _postpone(f: Factor, late: int, p: int, pivot: float, first: int) -> int:
    """Set aside an eta of U. They are applied in the opposite order."""
    f.late_pivot[late], f.late_inverse[late] = p, 1.0 / pivot
    f.late_first[late], f.late_last[late] = first, f.used
    return late + 1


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
    row, value, only = a.row, a.value, w.rho_index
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
    f, only = w.factor, w.rho_index
    row_count, stack, index = f.row_count, w.column_index, f.index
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
        pivot = _store_column(w, j, p)
        if abs(pivot) < _SINGULAR:
            f.used = first
            continue
        close_eta(f, p, 1.0 / pivot, first, False)
        w.head[p], w.position[j] = j, p
        row_count[p] = f.column_count[j] = _DONE
        for e in range(first, f.used):
            i = index[e]
            row_count[i] -= row_count[i] > 0
            only[i] ^= j
            stack[top] = i
            top += row_count[i] == 1


@kernel
def _column_singletons(w: Simplex, count: int) -> int:
    a, f = w.a, w.factor
    row_count, column_count, stack = f.row_count, f.column_count, f.stack
    top = late = 0
    for k in range(count):
        stack[top] = f.pending[k]
        top += column_count[f.pending[k]] == 1
    while top > 0:
        top -= 1
        j, p = stack[top], -1
        if column_count[j] != 1:
            continue
        for e in range(a.start[j], a.end[j]):
            live = (row_count[a.row[e]] >= 0) & (abs(a.value[e]) >= _SINGULAR)
            p = a.row[e] if live else p
        if p >= 0:
            first = f.used
            late = _postpone(f, late, p, _store_column(w, j, p), first)
            top = _retire(w, j, p, top)
    return late


@kernel
def _eliminate(w: Simplex, j: int, first_eta: int) -> int:
    """Column j after the nucleus's etas of L, in `column`. Returns its count of entries."""
    a, f, x, nonzeros, listed = w.a, w.factor, w.column, w.column_index, w.listed
    count = 0
    for e in range(a.start[j], a.end[j]):
        i = a.row[e]
        x[i], listed[i], nonzeros[count] = a.value[e], 1, i
        count += 1
    pivot, index, value = f.pivot, f.index, f.value
    for k in range(first_eta, f.count):
        t = x[pivot[k]]
        if t != 0.0:
            for e in range(f.first[k], f.last[k]):
                i = index[e]
                x[i] -= value[e] * t
                nonzeros[count] = i
                count += 1 - listed[i]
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
def _nucleus(w: Simplex, count: int, late: int) -> int:
    """Left-looking elimination, sparsest column first. A dependent column is left out."""
    a, f, x, nonzeros = w.a, w.factor, w.column, w.column_index
    row_count, column_count, pending = f.row_count, f.column_count, f.pending
    left, first_eta = 0, f.count
    for k in range(count):
        pending[left] = pending[k]
        left += column_count[pending[k]] != _DONE
    while left > 0 and f.used + 4 * w.m + 4 < f.capacity:
        best, fewest = 0, column_count[pending[0]]
        for k in range(1, left):
            if column_count[pending[k]] < fewest:
                best, fewest = k, column_count[pending[k]]
        j = pending[best]
        left -= 1
        pending[best] = pending[left]
        entries = _eliminate(w, j, first_eta)
        p = _stable_sparse_row(w, entries)
        if p >= 0:
            first = f.used
            for k in range(entries):
                i = nonzeros[k]
                if row_count[i] >= 0 and i != p and abs(x[i]) > TINY:
                    store(f, i, x[i] / x[p])
            if f.used > first:
                close_eta(f, p, 1.0, first, False)
            first = f.used
            for k in range(entries):
                i = nonzeros[k]
                if row_count[i] < 0 and abs(x[i]) > TINY:
                    store(f, i, x[i])
            late = _postpone(f, late, p, x[p], first)
            _retire(w, j, p, 0)
        for k in range(entries):
            x[nonzeros[k]], w.listed[nonzeros[k]] = 0.0, 0
        for e in range(a.start[j], a.end[j]):
            row_count[a.row[e]] -= (row_count[a.row[e]] > 0) & (a.value[e] != 0.0)
    return late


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
    f.count = f.used = 0
    count = _count_entries(w)
    _row_singletons(w)
    late = _nucleus(w, count, _column_singletons(w, count))
    f.lower_count = k = f.count
    for u in range(late - 1, -1, -1):
        f.pivot[k], f.inverse[k], f.by_row[k] = f.late_pivot[u], f.late_inverse[u], 0
        f.first[k], f.last[k] = f.late_first[u], f.late_last[u]
        k += 1
    f.count = f.base = k
    f.base_used = f.used
    for i in range(w.m):
        j = w.head[i]
        position[j], w.side[j], w.weight[i] = i, HELD, kept_weight[j]
    w.stale_factor = 0
