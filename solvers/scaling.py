"""Scaling by powers of two. It is exact, so the scaled program is the original one."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.jit import Floats, Ints
from solvers.program import Family

_PASSES = 6
_PERHAPS_INFINITE = 1e5


@dataclass(frozen=True)
class Scaled:
    """A family in units where entries, bounds and costs lie near one."""

    family: Family
    column: Floats
    """An original variable is the scaled one times this."""
    row: Floats
    """A scaled row is the original one times this."""
    objective: float
    """The original objective is the scaled one times this."""


def _mean_by(group: Ints, values: Floats, size: int) -> Floats:
    count = np.bincount(group, minlength=size)
    return np.bincount(group, values, minlength=size) / np.maximum(count, 1)


def _median_log(values: Floats) -> float:
    # A median, so that one penalty or one stand-in for infinity does not set the scale.
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.round(np.median(np.log2(values)))) if len(values) else 0.0


def scale(family: Family) -> Scaled:
    program = family.program
    m, n = program.matrix.shape
    size = program.with_data(np.maximum(*np.abs(family.extremes())))

    # Rows and columns take turns to bring the mean logarithm of their entries to zero.
    used = size.matrix.data > 1e-13 * size.matrix.data.max(initial=0.0)
    i, j = program.matrix.indices[used], program.entry_columns[used]
    logs, column_log = np.log2(size.matrix.data[used]), np.zeros(n)
    for _ in range(_PASSES):
        row_log = -_mean_by(i, logs + column_log[j], m)
        column_log = -_mean_by(j, logs + row_log[i], n)
    row, column = np.exp2(np.round(row_log)), np.exp2(np.round(column_log))

    # The entries do not change if every column grows as every row shrinks. The bounds settle that.
    sizes = np.concatenate([size.lower[:-1], size.upper[:-1], size.row_lower, size.row_upper])
    scaled_sizes = sizes * np.concatenate([1 / column[:-1], 1 / column[:-1], row, row])
    # Where most bounds stand in for infinity, the true numbers must stay above the tolerances.
    modest = scaled_sizes[(sizes > 1e-6) & (sizes < _PERHAPS_INFINITE)]
    highest = np.log2(modest.max()).round() + 4 if len(modest) else 10.0
    unit = 2.0 ** min(_median_log(scaled_sizes), highest)
    row, column = row / unit, column * unit
    objective = 2.0 ** _median_log((size.cost * column)[:-1])
    column[-1] = objective

    entries = row[program.matrix.indices] * column[program.entry_columns]
    parts = column / objective, 1 / column, 1 / column, row, row, entries, [1 / objective]
    factor = np.concatenate(parts)
    scaled = replace(
        family,
        program=program.with_data(program.data * factor),
        variant_values=family.variant_values * factor[family.variant_index],
        outcome_values=family.outcome_values * factor[family.outcome_index],
    )
    return Scaled(scaled, column, row, objective)
