"""The arrays that the simplex kernel works on, and how they are laid out from a family.

The kernel's form is A x + s = 0 with bounds on both. Variables 0..n-1 are the columns, and
variable n + i is the slack of row i. After the program's own rows come the slots: rows that each
hold one cut for a while.
"""

from functools import lru_cache

import numpy as np

from solvers import limits
from solvers.certify import Certificate
from solvers.jit import Bytes, Floats, Ints, Longs, Struct
from solvers.program import Part
from solvers.scaling import Scaled
from solvers.simd import VECTORS, WORD, aligned
from solvers.simplex.scan import Scan, shared_scan
from solvers.simplex.sparse.sweep import Sweep, sweep

# Where a variable stands. For LOWER and UPPER it is also the direction that it may move in.
HELD, LOWER, UPPER, FREE = 0, 1, -1, 2
TOLERANCE = 1e-9


class Source(Struct):
    """A scaled family in the kernel's form. It does not change."""

    cost: Floats
    lower: Floats
    upper: Floats
    usual: float
    integer_count: int
    integers: Ints
    # Where each patch goes: first those of the variant, and then those of the outcome.
    part: Ints
    target: Ints


class Matrix(Struct):
    """A by columns and by rows. The outputs and the future have room for an entry in each slot."""

    start: Ints
    end: Ints
    own_end: Ints
    row: Ints
    value: Floats
    row_start: Ints
    row_column: Ints
    row_value: Floats
    # For each of the program's own entries by column: its column, and its place by row.
    column: Ints
    twin: Ints


class Factor(Struct):
    """The inverse of the basis: steps x[target] -= value * x[source], a diagonal, then updates."""

    steps: int
    lower_steps: int
    used: int
    capacity: int
    target: Ints
    source: Ints
    value: Floats
    diagonal: Floats
    # Update k has its entries in `target` and `value` from first[k] to first[k + 1].
    count: int
    most_updates: int
    pivot: Ints
    first: Ints
    by_row: Bytes
    # Scratch for factorising. The steps of U are stacked from the top until they are complete.
    top: int
    row_count: Ints
    column_count: Ints
    stack: Ints
    pending: Ints
    # A bit for each column of L that the column in hand has yet to pass, from the second word on.
    due: Longs
    # Only if it is `sparse`: the same steps for solves that skip zeros, on so many `rows`.
    sparse: int
    rows: int
    forward: Sweep
    backward: Sweep
    # A position's chain through the column updates starts at its `newest` entry and goes on to
    # `older` ones. `source` has an entry's update.
    newest: Ints
    older: Ints
    # The entries of updates that forward solves have gone through.
    work: int


class Simplex(Struct):
    """One program while it is solved."""

    source: Source
    certificate: Certificate
    a: Matrix
    factor: Factor
    n: int
    m: int
    own_rows: int
    slots: int
    spare_slots: int
    slot_cut: Ints
    # A slot's row is its cut times this.
    slot_scale: Floats
    # The cut that the last scan of the whole pool found violated and could not load, or -1.
    left_over: int
    variant: int
    objective: float
    primal_tolerance: float
    dual_tolerance: float
    # Whether the basic solution is computed with iterative refinement.
    refining: int
    box: float
    stale_duals: int
    stale_factor: int
    shifted: int
    # Whether `cost` is perturbed, and `plain_cost` holds the true one.
    perturbed: int
    pause_pivots: int
    pivots: int
    pivot_limit: int
    stop: Longs
    # By variable. `x` is current for nonbasic variables only.
    cost: Floats
    plain_cost: Floats
    lower: Floats
    upper: Floats
    x: Floats
    reduced: Floats
    side: Bytes
    position: Ints
    # By position in the basis. `floor` and `ceiling` are the bounds widened by the tolerance.
    head: Ints
    value: Floats
    floor: Floats
    ceiling: Floats
    weight: Floats
    # By row: the change of right-hand side that `value` has not seen yet.
    shift: Floats
    # By row: the duals while they are computed, or a Farkas ray.
    dual: Floats
    # Scratch. `alpha`, `vectors`, `column` and `listed` are all zero between pivots. `alpha` is the
    # pivot row, and so its part for the slacks is a row of the inverse.
    alpha: Floats
    vectors: Floats
    column: Floats
    listed: Bytes
    row_index: Ints
    column_index: Ints
    size: Floats
    candidate: Ints
    candidate_pivot: Floats
    candidate_cost: Floats
    scan: Scan
    point: Floats
    flips: int
    # With a sparse factor: how much each position is worth pivoting on, and the best in each word.
    key: Ints
    best_key: Ints


@lru_cache(maxsize=4)
def _factor(rows: int, variables: int, capacity: int, updates: int, links: int) -> Factor:
    """No factorisation outlives a call, so programs of like size share one. It is sparse if it has
    room for `links` between its updates."""
    etas = rows + updates + 2
    sizes = {"pivot": etas, "first": etas, "target": capacity, "source": capacity}
    sizes |= dict.fromkeys(["row_count", "column_count", "stack", "pending"], variables)
    sparse = links > 0
    sizes |= {"newest": rows, "older": capacity * sparse}
    reserved = (updates + 2 + WORD) & -WORD
    return Factor(
        sparse=int(sparse),
        forward=sweep(rows * sparse, capacity * sparse, 0),
        backward=sweep(rows * sparse, (capacity + links) * sparse, reserved),
        **{name: np.zeros(size, np.int32) for name, size in sizes.items()},
        capacity=capacity,
        due=np.zeros(rows // WORD + 3, np.int64),
        most_updates=updates,
        value=np.zeros(capacity),
        diagonal=np.zeros(rows),
        by_row=np.zeros(etas, np.int8),
    )


@lru_cache(maxsize=4)
def _scratch(rows: int, variables: int) -> dict[str, np.ndarray]:
    by_variable = "cost plain_cost lower upper x reduced alpha size point"
    by_variable += " candidate_pivot candidate_cost"
    by_row = "value floor ceiling weight shift dual column slot_scale"
    lists = "slot_cut position head row_index column_index candidate best_key"
    return {
        **{name: aligned(variables) for name in by_variable.split()},
        **{name: aligned(rows) for name in by_row.split()},
        **{name: np.zeros(variables + 1, np.int32) for name in lists.split()},
        **{name: aligned(variables, np.int8) for name in ("side", "listed")},
        "key": aligned(rows, np.int32),
        "vectors": aligned(VECTORS * rows),
    }


def _matrix(scaled: Scaled, slots: int) -> tuple[Matrix, Ints]:
    """The matrix, and the place in it of each of the program's entries."""
    program, outputs = scaled.family.program, scaled.family.outputs
    m, n = program.matrix.shape
    in_cuts = np.append(outputs, n - 1)
    own = np.diff(program.matrix.indptr)
    room = own.copy()
    room[in_cuts] += slots
    start = np.concatenate([[0], np.cumsum(room)]).astype(np.int32)
    columns, rows = program.entry_columns, program.matrix.indices
    place = (np.arange(len(rows)) + (start - program.matrix.indptr)[columns]).astype(np.int32)
    row, column, twin = (np.zeros(start[-1], np.int32) for _ in range(3))
    value = np.zeros(start[-1])
    order = np.argsort(rows, kind="stable")
    row[place], column[place], value[place] = rows, columns, program.matrix.data
    twin[place[order]] = np.arange(len(rows))
    lengths = np.concatenate([[0], np.bincount(rows, minlength=m), np.full(slots, len(in_cuts))])
    own_end = (start[:-1] + own).astype(np.int32)
    matrix = Matrix(
        start=start,
        end=own_end.copy(),
        own_end=own_end,
        row=row,
        value=value,
        row_start=np.cumsum(lengths).astype(np.int32),
        row_column=np.concatenate([columns[order], np.tile(in_cuts, slots)]).astype(np.int32),
        row_value=np.concatenate([program.matrix.data[order], np.zeros(slots * len(in_cuts))]),
        column=column,
        twin=twin,
    )
    return matrix, place


def _source(scaled: Scaled, place: Ints) -> Source:
    family, program = scaled.family, scaled.family.program
    part, target = program.locate(np.concatenate([family.variant_index, family.outcome_index]))
    target[part == Part.ENTRY] = place[target[part == Part.ENTRY]]
    target[(part == Part.ROW_LOWER) | (part == Part.ROW_UPPER)] += len(program.cost)
    integers = np.flatnonzero(program.integer).astype(np.int32)
    return Source(
        cost=program.cost,
        lower=np.concatenate([program.lower, -program.row_upper]),
        upper=np.concatenate([program.upper, -program.row_lower]),
        usual=scaled.usual,
        integer_count=len(integers),
        integers=integers,
        part=part,
        target=target.astype(np.int32),
    )


def slot_count(outputs: int) -> int:
    """At most outputs + 1 cuts bind at a vertex, so a slot can always be freed."""
    return outputs + 1 + limits.SPARE_SLOTS


def _round_up(size: int) -> int:
    return 1 << size.bit_length()


def workspace(scaled: Scaled, certificate: Certificate) -> Simplex:
    m, n = scaled.family.program.matrix.shape
    slots = slot_count(len(scaled.family.outputs))
    matrix, place = _matrix(scaled, slots)
    sparse = m >= limits.SPARSE_ROWS
    updates = limits.SPARSE_UPDATES if sparse else limits.UPDATES
    # Each update has a value in a sparse solve, and links to earlier ones and to a cut's columns.
    extra = (updates + 2) * sparse
    rows, variables = _round_up(m + slots + extra), _round_up(n + m + slots + extra)
    links = extra * _round_up(extra + slots)
    capacity = _round_up(limits.FACTOR_FILL * (len(matrix.value) + 8 * (m + slots)))
    return Simplex(
        source=_source(scaled, place),
        certificate=certificate,
        a=matrix,
        factor=_factor(rows, variables, capacity, updates, links),
        n=n,
        own_rows=m,
        slots=slots,
        pause_pivots=limits.PAUSE_PIVOTS,
        spare_slots=limits.SPARE_SLOTS,
        stop=np.zeros(1, np.int64),
        scan=shared_scan(limits.SINGLE_SCAN_CUTS, limits.SINGLE_SCAN_ROOM),
        **_scratch(rows, variables),
    )
