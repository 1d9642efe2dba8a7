"""Numbers that lie too far apart for sixteen digits, named so that the user can mend them."""

import numpy as np

from sddp.model.problem import Problem, StageArrays
from solvers.program import Program
from solvers.scaling import scale

# A little beyond what the tests hold: penalties 1e10 times the prices, and a big M of 1e9.
_COSTS, _ENTRIES = 1e13, 1e11
_BIG_M = 1e5


def _sizes(stage: StageArrays) -> Program:
    return stage.family.program.with_data(np.maximum(*np.abs(stage.family.extremes())))


def _widest_row(stage: StageArrays) -> tuple[float, str]:
    """The ratio of the entries of one row, and their names. Rounding alone makes tiny entries, so
    a row counts only if it has a large one."""
    size = _sizes(stage)
    entries, rows = size.matrix.data, size.matrix.indices
    largest = np.zeros(len(size.row_lower))
    np.maximum.at(largest, rows, entries)
    counted = np.flatnonzero((entries > 0) & (largest[rows] >= _BIG_M))
    if not len(counted):
        return 1.0, ""
    small = counted[(largest[rows[counted]] / entries[counted]).argmax()]
    large = np.where(rows == rows[small], entries, 0.0).argmax()
    names = stage.column_names()
    terms = (f"{entries[e]:g} on {names[size.entry_columns[e]]}" for e in (large, small))
    text = f"{stage.row_names()[rows[small]]} has the coefficients {' and '.join(terms)}"
    return entries[large] / entries[small], text


def _widest_costs(stage: StageArrays, least: float) -> tuple[float, str]:
    """The ratio of the costs, and their names. What a change of units evens out does not count."""
    cost = _sizes(stage).cost[:-1]
    paid = np.flatnonzero(cost)
    if not len(paid):
        return 1.0, ""
    large, small = paid[cost[paid].argmax()], paid[cost[paid].argmin()]
    if cost[large] < _BIG_M or cost[large] <= least * cost[small]:
        return 1.0, ""
    scaled = cost[paid] * scale(stage.family).column[paid]
    ratio = min(cost[large] / cost[small], scaled.max() / scaled.min())
    names = stage.column_names()
    terms = (f"{cost[j]:g} on {names[j]}" for j in (large, small))
    return ratio, f"the objective has the coefficients {' and '.join(terms)}"


def widest_numbers(stage: StageArrays, least: float = 0.0) -> tuple[float, str]:
    """How many times further apart than is safe its numbers lie, and which those are. Naming
    them takes time, so costs that are no more than `least` times so are passed over."""
    (row, in_row), (costs, in_costs) = _widest_row(stage), _widest_costs(stage, least * _COSTS)
    return max((row / _ENTRIES, in_row), (costs / _COSTS, in_costs))


def range_warnings(problem: Problem) -> list[str]:
    for number, stage in enumerate(problem.stages, 1):
        excess, text = widest_numbers(stage, least=1.0)
        if excess > 1:
            return [
                f"In stage {number}, {text}. Rounding can hide the smaller beside the larger, so "
                "the bound and the policy may be wrong. Bring them nearer each other."
            ]
    return []
