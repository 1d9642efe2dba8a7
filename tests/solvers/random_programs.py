"""Seeded random families, and their optima from scipy's own copy of HiGHS."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from solvers.batch import Batch
from solvers.planes import Planes
from solvers.program import Family, Part, Program
from solvers.simplex import INFEASIBLE, OPTIMAL, UNBOUNDED
from solvers.solver import Options, Solver

OUTCOMES = 5


def random_family(rng, kind="plain", integers=0, size=12):
    """Columns 0-1 are the inputs and 2-4 the outputs. Outcomes patch every part of the data."""
    m, n = rng.integers(1, size), rng.integers(7, 2 * size)
    whole = kind == "degenerate"

    def draw(*shape):
        return rng.integers(-2, 3, shape).astype(float) if whole else rng.normal(size=shape)

    matrix = draw(m, n) * (rng.random((m, n)) < min(0.4, 5 / size))
    matrix[:, -1] = 0
    matrix[0, 0] = matrix[0, 5] = 1
    inside = np.round(2 * draw(n))
    lower, upper = inside - np.ceil(np.abs(draw(n))) - 1, inside + np.ceil(np.abs(draw(n)))
    row_lower, row_upper = matrix @ inside - np.abs(draw(m)), matrix @ inside + np.abs(draw(m))
    row_lower[rng.random(m) < 0.3], row_upper[rng.random(m) < 0.3] = -np.inf, np.inf
    equal = rng.random(m) < 0.3
    row_lower[equal] = row_upper[equal] = (matrix @ inside)[equal]
    if kind == "open":
        lower[rng.random(n) < 0.3], upper[rng.random(n) < 0.4] = -np.inf, np.inf
    if kind == "tight":
        shift = 3 * draw(m)
        row_lower, row_upper = row_lower + shift, row_upper + shift
    cost = draw(n)
    cost[-1], lower[-1], upper[-1] = 0.9, -np.inf, np.inf
    integer = np.zeros(n, bool)
    integer[2 : min(2 + integers, n - 1)] = True
    program = Program(cost, lower, upper, row_lower, row_upper, sp.csc_array(matrix), integer, 1.5)
    at = program.offsets
    last_row = [at[Part.ROW_LOWER] + m - 1, at[Part.ROW_UPPER] + m - 1]
    entries = [at[Part.ENTRY], at[Part.ENTRY] + program.matrix.indptr[5]]
    index = np.array([*last_row, at[Part.UPPER] + 5, *entries, 3, at[Part.CONSTANT]], np.int32)
    change = draw(OUTCOMES, len(index)) * (rng.random(len(index)) < 0.6) * (1 if whole else 0.3)
    change[:, 1], change[:, 2] = change[:, 0], np.round(change[:, 2])
    family = Family(
        program,
        inputs=np.arange(2, dtype=np.int32),
        outputs=np.arange(2, 5, dtype=np.int32),
        outcome_index=index,
        outcome_values=(program.data[index] + change)[None],
    )
    return family, inside[:2], draw(rng.integers(0, 40), 4)


def rescaled(rng, family, point, cuts, decades=5):
    """The same family in wild units."""
    program = family.program
    m, n = program.matrix.shape
    row, column = 10 ** rng.uniform(-decades, decades, m), 10 ** rng.uniform(-decades, decades, n)
    column[-1] = 1
    entries = row[program.matrix.indices] * column[program.entry_columns]
    factor = np.concatenate([column, 1 / column, 1 / column, row, row, entries, [1]])
    family = replace(
        family,
        program=program.with_data(program.data * factor),
        outcome_values=family.outcome_values * factor[family.outcome_index],
    )
    return family, point / column[:2], cuts * np.append(column[2:5], 1)


def planes_from(cuts):
    planes = Planes.empty(1, cuts.shape[1] - 1, max(len(cuts), 1))
    planes.count[0], planes.selected[0] = len(cuts), len(cuts) // 2
    planes.by_place(0)[:] = cuts.T
    planes.number[:] = planes.place[:] = np.arange(planes.capacity)
    return planes


def solve(family, point, cuts, options=None, price=None, **flags):
    """All outcomes as one unit, twice: the second time from the basis that the first one kept."""
    solver = Solver(family, planes_from(cuts), 1, options or Options())
    zero, outcomes = np.zeros(family.outcomes, np.int32), np.arange(family.outcomes)
    first = np.array([0, family.outcomes])
    batch = Batch(
        family,
        first,
        zero,
        outcomes,
        zero,
        np.where(outcomes, -1, 0),
        priced=price is not None,
        **flags,
    )
    batch.point[:] = point
    if price is not None:
        batch.price[:] = price
    solver.solve(batch)
    cold = batch.table.copy()
    solver.bases[0] = batch.kept[0]
    solver.solve(batch)
    assert (cold[:, 0] == batch.status).all()
    return batch


def reference(family, outcome, point, cuts, integer=False, price=None):
    """(status, optimum), with every cut as a row."""
    program = family.member(0, outcome, point if price is None else None)
    if price is not None:
        program.cost[family.inputs] -= price
    if not len(cuts):
        program.lower[-1] = program.upper[-1] = 0
    if (program.lower > program.upper).any():
        return INFEASIBLE, None
    rows = np.zeros((len(cuts), len(program.cost)))
    rows[:, family.outputs], rows[:, -1] = -cuts[:, :-1], 1
    matrix = np.vstack([program.matrix.toarray(), rows])
    sides = np.r_[program.row_lower, cuts[:, -1]], np.r_[program.row_upper, [np.inf] * len(cuts)]

    def run(cost):
        return milp(
            cost,
            constraints=LinearConstraint(matrix, *sides),
            bounds=Bounds(program.lower, program.upper),
            integrality=program.integer & integer,
            options={"presolve": False, "mip_rel_gap": 0},
        )

    result = run(program.cost)
    if result.status == 0:
        return OPTIMAL, result.fun + program.constant
    return (UNBOUNDED if run(0 * program.cost).status == 0 else INFEASIBLE), None
