"""Scaling by powers of two. It is exact, so the scaled program is the original one.

The solvers' tolerances are absolute, so the scale is that of the usual number, but never so large
that the smallest ones sink towards the tolerances. Penalties, big Ms and stand-ins for infinity
may well be the usual numbers.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.jit import Floats, Ints
from solvers.program import Family, Program

_PASSES = 6
_KEPT = "kept_scaled"
_PERHAPS_INFINITE = 1e5
# The smallest scaled cost and bound that are aimed at.
_LEAST_COST, _LEAST_BOUND = 2.0**-14, 2.0**-12
# How far the scale may be lowered for that, and what is so much smaller that it is rounding.
_MOST_SHIFT, _ROUNDING = 2.0**-22, 2.0**-44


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
    least_cost: float
    """The smallest scaled cost, if that is below one. Tolerances on the objective go by it."""
    least_terms: Floats
    """By row: its tolerance is at least that of terms of this size."""
    barely_infeasible: float
    """Rows that must be broken by no more than this count as met. The stage before, which chose
    the point, had tolerances too."""
    usual: float
    """The usual scaled bound."""

    @property
    def far(self) -> float:
        """A scaled bound beyond this probably stands in for infinity, and is avoided."""
        return 1e7 * self.usual


def _mean_by(group: Ints, values: Floats, size: int) -> Floats:
    count = np.bincount(group, minlength=size)
    return np.bincount(group, values, minlength=size) / np.maximum(count, 1)


def _power_of_two(value: float) -> float:
    return float(np.exp2(np.round(np.log2(value))))


def _positive(values: Floats) -> Floats:
    return values[np.isfinite(values) & (values > 0)]


def _median(values: Floats) -> float:
    return float(np.exp2(np.round(np.median(np.log2(values))))) if len(values) else 1.0


def _lowered(usual: float, values: Floats, least: float) -> tuple[float, float]:
    """The unit in which no value is below `least`, and the smallest value in that unit."""
    smallest = values[values > _ROUNDING * usual].min(initial=usual)
    unit = _power_of_two(np.clip(smallest / least, _MOST_SHIFT * usual, usual))
    return unit, min(float(smallest) / unit, 1.0)


def _equilibrate(size: Program) -> tuple[Floats, Floats]:
    """Rows and columns take turns to bring the mean logarithm of their entries to zero."""
    (m, n), rows, entries = size.matrix.shape, size.matrix.indices, size.matrix.data
    largest = np.zeros(m)
    np.maximum.at(largest, rows, entries)
    used = entries > 1e-13 * largest[rows]
    i, j = rows[used], size.entry_columns[used]
    logs, column_log = np.log2(entries[used]), np.zeros(n)
    for _ in range(_PASSES):
        row_log = -_mean_by(i, logs + column_log[j], m)
        column_log = -_mean_by(j, logs + row_log[i], n)
    return np.exp2(np.round(row_log)), np.exp2(np.round(column_log))


def _units(family: Family) -> tuple[Floats, Floats, float, float, Floats]:
    """The scales of rows and columns, the usual and the least scaled bound, and the sizes of the
    costs for a scaled unit."""
    size = family.program.with_data(np.maximum(*np.abs(family.extremes())))
    row, column = _equilibrate(size)
    # The entries do not change if every column grows as every row shrinks. The bounds settle that.
    bounds = np.concatenate([size.lower[:-1], size.upper[:-1], size.row_lower, size.row_upper])
    scaled = bounds * np.concatenate([1 / column[:-1], 1 / column[:-1], row, row])
    modest = scaled[(bounds > 1e-6) & (bounds < _PERHAPS_INFINITE)]
    highest = 16 * _power_of_two(modest.max()) if len(modest) else 1024.0
    usual = min(_median(_positive(scaled)), highest)
    unit, least = _lowered(usual, _positive(scaled), _LEAST_BOUND)
    costs = size.cost * column * unit * ((size.lower > 0) | (size.upper > 0))
    return row / unit, column * unit, usual / unit, least, _positive(costs[:-1])


def least_cost(family: Family) -> float:
    """The least that a scaled unit of any variable costs, or infinity if none costs anything."""
    costs = _units(family)[-1]
    return float(costs[costs > _ROUNDING * _median(costs)].min(initial=np.inf))


def keep_scaled(family: Family) -> None:
    """Scale a family now, for all its solvers. The result is pickled with it, so that processes
    can share one copy."""
    scaled = vars(family)[_KEPT] = scale(family)
    _ = scaled.family.program.data, scaled.family.program.entry_columns


def scale(family: Family) -> Scaled:
    if _KEPT in vars(family):
        return vars(family)[_KEPT]
    program = family.program
    row, column, usual, least_bound, costs = _units(family)
    related = _positive(np.array([family.least_related_cost]))
    usual_cost = _median(costs if len(costs) else related)
    objective, least = _lowered(usual_cost, np.append(costs, related), _LEAST_COST)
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
    # A row's tolerance is also small in the user's own units, as far as rounding allows.
    terms = float(np.clip(16 * least_bound, 1e-2, 1.0))
    least_terms = np.clip(10 * row, 1e-3, terms)
    return Scaled(scaled, column, row, objective, least, least_terms, 1e-6 * terms, usual)


def for_branching(program: Program, scaled: Scaled) -> tuple[Program, Floats, float]:
    """A scaled program as HiGHS needs it for a MIP, and its `column` and `objective`.

    The integers are in their own units. Small costs are lifted, as HiGHS prunes by an absolute
    tolerance.
    """
    room = 2.0**34 / np.abs(program.cost).max(initial=1.0)
    lift = _power_of_two(np.clip(room, 1.0, 1 / scaled.least_cost))
    unit = np.where(program.integer, scaled.column, 1.0)
    unit[-1] = lift
    matrix = program.matrix.copy()
    matrix.data /= unit[program.entry_columns]
    changed = replace(
        program,
        cost=lift * program.cost / unit,
        lower=program.lower * unit,
        upper=program.upper * unit,
        matrix=matrix,
        constant=lift * program.constant,
    )
    return changed, scaled.column / unit, scaled.objective / lift
