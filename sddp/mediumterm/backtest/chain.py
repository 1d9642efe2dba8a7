"""Weeks whose inflow and prices are taken as known, joined into one LP on HiGHS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sddp.errors import SolveError
from sddp.mediumterm.states import INFLOW
from sddp.model.problem import StageArrays
from solvers.highs import Answer, Highs
from solvers.jit import Flags, Floats, Ints
from solvers.program import Program
from solvers.simplex import INFEASIBLE, OPTIMAL

_PRIMAL = {"simplex_strategy": 4}


def is_water(stage: StageArrays) -> Flags:
    """Which entries of the state a decision leaves behind. The others follow the weather."""
    return np.concatenate([np.full(each.size, each.name != INFLOW) for each in stage.states])


@dataclass(frozen=True)
class KnownWeek:
    """A stage with one set of data and no future. Its cost is in the first week's money."""

    program: Program
    inputs: Ints
    outputs: Ints

    @classmethod
    def of(cls, stage: StageArrays, data: Floats, weight: float, entries: Flags) -> "KnownWeek":
        """It is linked to other weeks by these `entries` of the state."""
        family = stage.family
        program, inputs = family.program.with_data(data), family.inputs[entries]
        program.lower[-1] = program.upper[-1] = 0.0
        program.lower[inputs], program.upper[inputs] = -np.inf, np.inf
        program = replace(program, cost=weight * program.cost, constant=weight * program.constant)
        return cls(program, inputs, family.outputs[entries])

    def cost(self, x: Floats) -> float:
        return float(self.program.cost @ x + self.program.constant)


def solved(highs: Highs) -> Answer:
    answer = highs.solve()
    if answer.status != OPTIMAL:
        verdict = "is infeasible" if answer.status == INFEASIBLE else "could not be solved"
        raise SolveError(f"a plan {verdict}")
    return answer


class Chain:
    """Each week's rows are its own, and then those that link its start to the week before."""

    def __init__(self, weeks: Sequence[KnownWeek]) -> None:
        self.weeks, programs = list(weeks), [week.program for week in weeks]
        self.starts = np.cumsum([0, *(len(program.cost) for program in programs)])
        blocks, lower, upper = [], [], []
        for t, (week, program) in enumerate(zip(weeks, programs, strict=True)):
            size = len(week.inputs) * (t > 0)
            own = sp.csr_array(program.matrix)
            shape = own.shape[0], self.starts[-1]
            blocks.append(sp.csr_array((own.data, own.indices + self.starts[t], own.indptr), shape))
            if t:
                ends = self.starts[t] + week.inputs, self.starts[t - 1] + weeks[t - 1].outputs
                links = np.tile([1.0, -1.0], size), np.ravel(ends, "F"), 2 * np.arange(size + 1)
                blocks.append(sp.csr_array(links, (size, self.starts[-1])))
            lower.append(np.append(program.row_lower, np.zeros(size)))
            upper.append(np.append(program.row_upper, np.zeros(size)))
        self.row_ends = np.cumsum([len(each) for each in lower])

        def joined(part: str) -> Floats:
            return np.concatenate([getattr(program, part) for program in programs])

        whole = Program(
            *(joined("cost"), joined("lower"), joined("upper")),
            *(np.concatenate(lower), np.concatenate(upper), sp.csc_array(sp.vstack(blocks))),
            np.zeros(self.starts[-1], bool),
            sum(program.constant for program in programs),
        )
        self.highs = Highs(whole)

    def solve(self, start: Floats) -> Answer:
        inputs = self.weeks[0].inputs
        self.highs.model.changeColsBounds(len(inputs), inputs, start, start)
        return solved(self.highs)

    def parts(self, answer: Answer) -> list[Floats]:
        """Each week's solution."""
        return np.split(answer.x, self.starts[1:-1])

    def slopes(self, answer: Answer) -> Floats:
        """By week but the first: of the cost in the state that it starts in."""
        size = len(self.weeks[0].inputs)
        return np.array([answer.dual[end - size : end] for end in self.row_ends[1:]])


def with_cuts(week: KnownWeek, start: Floats, cuts: Floats) -> Floats:
    """The week's solution, if its future costs the highest of the cuts: slopes, then intercept."""
    program, future = week.program, len(week.program.cost) - 1
    slopes, heights = cuts[:, :-1], cuts[:, -1] + cuts[:, :-1] @ start
    # In units of the steepest slope, and from the future's cost at the start.
    unit = max(np.abs(slopes).max(initial=0.0), 1.0)
    rows = np.zeros((len(cuts), future + 1))
    rows[:, week.outputs], rows[:, future] = -slopes / unit, 1.0
    cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
    cost[future], lower[future], upper[future] = unit * cost[future], -np.inf, np.inf
    lower[week.inputs] = upper[week.inputs] = start
    whole = Program(
        *(cost, lower, upper),
        np.append(program.row_lower, (cuts[:, -1] - heights.max()) / unit),
        np.append(program.row_upper, np.full(len(cuts), np.inf)),
        sp.csc_array(sp.vstack([program.matrix, sp.csr_array(rows)])),
        program.integer,
    )
    return np.append(solved(Highs(whole)).x[:-1], 0.0)


class RollingChain:
    """A plan that is made again each week, with the real week in place of the expected one. HiGHS
    keeps its basis from week to week."""

    def __init__(self, expected: Sequence[KnownWeek], water: Flags) -> None:
        self._chain, self._water = Chain(expected), water
        # New prices leave the later weeks feasible, which suits the primal method.
        self._chain.highs.options |= _PRIMAL
        self._chain.highs.configure(_PRIMAL)

    def _delete(self, first_column: int, columns: int, first_row: int, rows: int) -> None:
        model = self._chain.highs.model
        Highs.check(model.deleteRows(rows, first_row + np.arange(rows, dtype=np.int32)))
        Highs.check(model.deleteCols(columns, first_column + np.arange(columns, dtype=np.int32)))

    def solve(
        self, t: int, real: KnownWeek, start: Floats, inflow: Floats, costs: Floats
    ) -> Floats:
        """The real week's solution. `inflow` is the state that it leaves, and `costs` are those of
        all the later weeks. No week may be skipped."""
        chain, model, program = self._chain, self._chain.highs.model, real.program
        # The expected week t goes, and so do the next week's links to it.
        size, following = len(self._water), chain.weeks[t + 1].inputs
        own_rows = len(chain.weeks[t].program.row_lower)
        self._delete(0, 0, own_rows + len(chain.weeks[t + 1].program.row_lower), size)
        self._delete(0, len(chain.weeks[t].program.cost), 0, own_rows)
        columns, rows, count = model.getNumCol(), model.getNumRow(), len(program.cost)
        model.changeColsCost(columns, np.arange(columns, dtype=np.int32), costs)
        model.changeColsBounds(len(inflow), following[~self._water], inflow, inflow)
        lower, upper, none = program.lower.copy(), program.upper.copy(), np.zeros(0, np.int32)
        lower[real.inputs] = upper[real.inputs] = start
        Highs.check(model.addCols(count, program.cost, lower, upper, 0, none, none, np.zeros(0)))
        own = sp.csr_array(program.matrix)
        entries = own.nnz, own.indptr[:-1], own.indices + columns, own.data
        Highs.check(model.addRows(own.shape[0], program.row_lower, program.row_upper, *entries))
        for link in zip(following[self._water], columns + real.outputs, strict=True):
            Highs.check(model.addRow(0.0, 0.0, 2, np.array(link, np.int32), np.array([1.0, -1.0])))
        x = solved(chain.highs).x[columns:]
        self._delete(columns, count, rows, model.getNumRow() - rows)
        return x
