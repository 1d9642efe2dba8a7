"""A batch's items in HiGHS: for what the kernel could not certify, and for what is too large.

HiGHS only proposes an answer. It counts once the certificate has accepted it.
"""

from dataclasses import dataclass, replace

import highspy
import numpy as np

from solvers.batch import AT_LOWER, AT_UPPER, Batch
from solvers.certify import GAP_IS_OPEN, PROVEN, Certificate, judge_answer, judge_ray
from solvers.highs import SMALLEST_ENTRY, Answer, Highs, Stoppable
from solvers.jit import Floats, Ints, Singles
from solvers.planes import FIRST_FEASIBILITY_CUT
from solvers.program import Program
from solvers.report import state_member
from solvers.scaling import Scaled, for_branching
from solvers.simplex import FAILED, INFEASIBLE, OPTIMAL, UNBOUNDED
from solvers.simplex.workspace import slot_count
from solvers.stop import Flag

_Status = highspy.HighsBasisStatus
_STATUSES = np.array([_Status.kLower, _Status.kBasic, _Status.kUpper], dtype=object)
# How many times its usual tolerance a row may be broken by, where no answer does better.
_LOOSE = 1e3


@dataclass(frozen=True)
class Task:
    """What an item is solved with."""

    scaled: Scaled
    certificate: Certificate
    batch: Batch
    stop: Flag
    gap: float
    nodes: int | None
    far: float
    """HiGHS is not told of bounds beyond this. The certificate still holds the answer to them."""
    tolerance: float = 1e-9
    reach: float = np.inf
    """No scaled output may be further from zero."""
    box: tuple[Floats, Floats] | None = None
    """Narrower bounds of the scaled outputs."""


class Unit:
    """Items of one variant in HiGHS. It holds every feasibility cut, but only the cuts that an
    answer has violated."""

    def __init__(self, task: Task, item: int, integer: bool = False) -> None:
        self.task, self.item, self.integer = task, item, integer
        self.family, self.variant = task.scaled.family, task.batch.variant[item]
        self.columns = np.append(self.family.outputs, len(task.scaled.column) - 1).astype(np.int32)
        planes = task.certificate.planes
        self.planes = planes.by_place(self.variant)
        places = slice(self.variant * planes.capacity, (self.variant + 1) * planes.capacity)
        self.number, self.place = planes.number[places], planes.place[places]
        self.loaded: list[int] = []
        """The places of the cuts that follow the feasibility cuts."""
        self.answer = Answer(FAILED)
        self._narrowed: tuple[Ints, Floats, Floats] | None = None
        self._in_input = np.isin(self.family.program.entry_columns, self.family.inputs)
        self.program = self._program()
        self.highs = Stoppable(self.program, task.stop, integer, task.gap, task.nodes)
        if not integer:
            self.highs.tolerate(task.tolerance, task.tolerance)
        cuts = planes.feasibility_cuts_of(self.variant)
        cuts = cuts * np.append(self.column[self.family.outputs], 1.0)
        largest = np.abs(cuts[:, :-1]).max(axis=1, initial=0.0)
        self._row_scale = list(1 / np.where(largest > 0, largest, 1.0))
        self.feasibility_cuts = cuts * np.array(self._row_scale)[:, None]
        self._load_feasibility_cuts(self.highs)

    def _load_feasibility_cuts(self, highs: Highs) -> None:
        for cut in self.feasibility_cuts:
            highs.add_row(cut[-1], self.columns[:-1], -cut[:-1])

    def _box_outputs(self, lower: Floats, upper: Floats) -> None:
        j, reach = self.family.outputs, self.task.reach
        if reach < np.inf:
            lower[j], upper[j] = (np.clip(side, lower[j], upper[j]) for side in (-reach, reach))
        if box := self.task.box:
            lower[j], upper[j] = np.maximum(lower[j], box[0]), np.minimum(upper[j], box[1])

    def _program(self) -> Program:
        """It also sets `column` and `objective`, which are to HiGHS's units as in `Scaled`."""
        scaled, batch, inputs = self.task.scaled, self.task.batch, self.family.inputs
        point = None if batch.priced else batch.point[self.item] / scaled.column[inputs]
        program = self.family.member(self.variant, batch.outcome[self.item], point)
        if batch.priced:
            program.cost[inputs] -= (
                batch.price[self.item] * scaled.column[inputs] / scaled.objective
            )
        if batch.boxed:
            for side, own, pick in (
                (program.lower, batch.input_lower, np.maximum),
                (program.upper, batch.input_upper, np.minimum),
            ):
                side[inputs] = pick(side[inputs], own[self.item] / scaled.column[inputs])
        self.left_out = 0.0
        """The scaled cost of a future that has no cuts. It is known, and may be huge."""
        if not self.planes.shape[1] and program.cost[-1] >= 0:
            self.left_out = program.cost[-1] * np.nan_to_num(program.lower[-1], neginf=0.0)
            program.lower[-1] = program.upper[-1] = 0.0
        for low, high in ((program.lower, program.upper), (program.row_lower, program.row_upper)):
            loose = low < high
            low[loose & (low <= -self.task.far)] = -np.inf
            high[loose & (high >= self.task.far)] = np.inf
        self._box_outputs(program.lower, program.upper)
        self.column, self.objective = scaled.column, scaled.objective
        if self.integer:
            program, self.column, self.objective = for_branching(program, scaled)
        return program

    def advance(self, item: int) -> None:
        """Go on to the next item of a unit of LPs, and keep the basis.

        Changing an entry makes HiGHS factorise again. In a fixed input's column it is the same
        as a shift of the row's bounds, so those entries stay as they were loaded.
        """
        self.item = item
        old, new, model, check = self.program, self._program(), self.highs.model, self.highs.check
        rows, columns = new.matrix.indices, self.family.program.entry_columns
        change = new.matrix.data - old.matrix.data
        folded = self._in_input & (not self.task.batch.priced)
        for e in np.flatnonzero(change * ~folded):
            check(model.changeCoeff(rows[e], columns[e], new.matrix.data[e]))
        terms = change[folded] * new.lower[columns[folded]]
        shift = np.bincount(rows[folded], terms, len(new.row_lower))
        new.matrix.data[folded] = old.matrix.data[folded]
        self.program = new = replace(
            new, row_lower=new.row_lower - shift, row_upper=new.row_upper - shift
        )
        if len(j := np.flatnonzero(new.cost != old.cost)):
            check(model.changeColsCost(len(j), j, new.cost[j]))
        if len(j := np.flatnonzero((new.lower != old.lower) | (new.upper != old.upper))):
            check(model.changeColsBounds(len(j), j, new.lower[j], new.upper[j]))
        i = np.flatnonzero((new.row_lower != old.row_lower) | (new.row_upper != old.row_upper))
        if len(i):
            check(model.changeRowsBounds(len(i), i, new.row_lower[i], new.row_upper[i]))
        check(model.changeObjectiveOffset(new.constant))

    def narrow(self, j: Ints, lower: Floats, upper: Floats) -> None:
        """Give these columns other bounds, in the user's units."""
        self._narrowed = j, lower / self.column[j], upper / self.column[j]
        self.highs.check(self.highs.model.changeColsBounds(len(j), *self._narrowed))

    def load_cut(self, place: int) -> None:
        outputs, plane = self.family.outputs, self.planes[:, place] / self.objective
        slope = plane[:-1] * self.column[outputs]
        # Meet half way between the future's entry of one and the largest slope.
        unit = np.exp2(-np.round(np.log2(np.abs(slope).max(initial=1.0)) / 2))
        slope, intercept = slope * unit, plane[-1] * unit
        # HiGHS drops tiny entries, so their worst case goes into the intercept.
        for d in np.flatnonzero((np.abs(slope) <= SMALLEST_ENTRY) & (slope != 0)):
            bound = (self.program.lower if slope[d] > 0 else self.program.upper)[outputs[d]]
            intercept += slope[d] * bound if np.isfinite(bound) else 0.0
        self.highs.add_row(intercept, self.columns, np.append(-slope, unit))
        self.loaded.append(place)
        self._row_scale.append(unit)

    def load_basis(self, basis: Singles) -> None:
        (m, n), slots = self.program.matrix.shape, slot_count(len(self.family.outputs))
        cuts = basis[1 : int(np.clip(basis[0], 1, slots + 1))].astype(int)
        known = (cuts >= 0) & (cuts < self.planes.shape[1])
        for cut in cuts[known]:
            self.load_cut(self.place[cut])
        if basis[0] == 0:
            return
        marks = np.sign(basis[1 + slots :]).astype(int)
        of_cuts = marks[n + m : n + m + len(cuts)][known]
        rows = np.concatenate([marks[n : n + m], np.ones(len(self.feasibility_cuts), int), of_cuts])
        start = highspy.HighsBasis()
        start.col_status = _STATUSES[marks[:n]].tolist()
        # A slack is minus its row, so their sides are opposite.
        start.row_status = _STATUSES[np.where(rows > 0, 1, -1 - rows)].tolist()
        start.alien = bool(np.sum(marks[:n] > 0) + np.sum(rows > 0) != len(rows))
        self.highs.model.setBasis(start)

    def _cut_numbers(self) -> Ints:
        """Of the rows after the program's own."""
        feasibility = FIRST_FEASIBILITY_CUT - np.arange(len(self.feasibility_cuts))
        return np.append(feasibility, self.number[self.loaded]).astype(np.int32)

    def save_basis(self, basis: Singles) -> None:
        """That of the last answer, if HiGHS found it optimal."""
        if self.answer.status != OPTIMAL:
            return
        (m, n), slots = self.program.matrix.shape, slot_count(len(self.family.outputs))
        status, basic = self.highs.model.getBasicVariables()
        if status == highspy.HighsStatus.kError:
            return
        at_upper = self.answer.x >= self.program.upper, self.answer.dual > 0
        marks = np.where(np.concatenate(at_upper), AT_UPPER, AT_LOWER)
        marks[np.where(basic >= 0, basic, n - 1 - basic)] = 1.0
        cuts = np.argsort(marks[n + m :], kind="stable")[:slots]
        basis[0] = len(cuts) + 1
        basis[1 : 1 + len(cuts)] = self._cut_numbers()[cuts]
        kept = np.concatenate([marks[: n + m], marks[n + m :][cuts]])
        basis[1 + slots : 1 + slots + len(kept)] = kept

    def _heights(self, x: Floats) -> Floats:
        """Of all cuts, in the user's units."""
        outputs = x[self.family.outputs] * self.column[self.family.outputs]
        return np.einsum("dk,d->k", self.planes[:-1], outputs) + self.planes[-1]

    def with_cuts(self) -> Answer:
        """What HiGHS answers once no cut is violated. Nothing about it is checked."""
        scaled, count = self.task.scaled, self.planes.shape[1]
        if count and not self.loaded:
            self.load_cut(0)
        while True:
            answer = self.highs.solve()
            if answer.status == UNBOUNDED and len(set(self.loaded)) < count:
                for place in sorted(set(range(count)) - set(self.loaded)):
                    self.load_cut(place)
                continue
            if answer.status != OPTIMAL or not count:
                return answer
            future = answer.x[-1] * self.objective
            excess = self._heights(answer.x) - future
            excess[self.loaded] = -np.inf
            if not excess.max() > 2e-9 * (scaled.objective * scaled.least_cost + abs(future)):
                return answer
            # A MIP starts again from nothing, so it gets the near misses too.
            for place in np.argsort(-excess)[:10] if self.integer else [excess.argmax()]:
                if excess[place] > -np.inf:
                    self.load_cut(place)

    def _state(self) -> Certificate:
        c = self.task.certificate
        state_member(c, self.task.batch.work, self.item)
        self._box_outputs(c.lower, c.upper)
        if self._narrowed:
            j, c.lower[j], c.upper[j] = self._narrowed
        return c

    def _submit(self, answer: Answer) -> Certificate:
        c = self._state()
        c.x[:], c.y[:] = answer.x[: c.n], answer.dual[: c.m]
        duals = answer.dual[c.m :] * self._row_scale[: len(answer.dual) - c.m]
        cuts = self._cut_numbers()[: len(duals)]
        if self.planes.shape[1]:
            cuts = np.append(cuts, self.number[self._heights(c.x).argmax()])
            duals = np.append(duals, 0.0)
        else:
            c.x[-1] = c.lower[-1] if c.cost[-1] >= 0 else c.x[-1]
        if len(cuts) > len(c.cut):
            c.cut, c.cut_dual = np.zeros(2 * len(cuts), np.int32), np.zeros(2 * len(cuts))
        c.cut_count, c.cut[: len(cuts)], c.cut_dual[: len(cuts)] = len(cuts), cuts, duals
        return c

    def _settle_infeasible(self) -> int:
        """The duals of the least sum by which the rows can be broken are a Farkas ray."""
        c, highs = self._state(), Stoppable(self._program(), self.task.stop, integer=False)
        if (c.lower > c.upper).any() or (c.row_lower > c.row_upper).any():
            c.bound, c.reduced[:] = 1.0, 0.0  # it is so at any point
            return INFEASIBLE
        highs.tolerate(self.task.tolerance, self.task.tolerance)
        self._load_feasibility_cuts(highs)
        if self._narrowed:
            highs.check(highs.model.changeColsBounds(len(self._narrowed[0]), *self._narrowed))
        violation = highs.least_violation()
        if violation.status != OPTIMAL:
            return FAILED
        if violation.value > c.barely_infeasible:
            return (
                INFEASIBLE if judge_ray(self._submit(violation)) > violation.value / 2 else FAILED
            )
        # A state on a feasibility cut is beyond it by rounding.
        for allowed in (max(4 * violation.value, 1e-8), 10 * c.barely_infeasible):
            self.highs.tolerate(allowed)
            self.answer = self.with_cuts()
            self.highs.tolerate(self.task.tolerance)
            if self.answer.status != INFEASIBLE:
                break
        if self.answer.status == UNBOUNDED:
            return UNBOUNDED
        return OPTIMAL if self.accept_weak(10 * _LOOSE) else FAILED

    def solve(self) -> int:
        """Solve the current item as an LP. OPTIMAL and INFEASIBLE are left in the certificate."""
        self.answer = answer = self.with_cuts()
        if answer.status == OPTIMAL:
            return OPTIMAL if judge_answer(self._submit(answer), 1.0) == PROVEN else FAILED
        return self._settle_infeasible() if answer.status == INFEASIBLE else answer.status

    def accept_weak(self, looseness: float = _LOOSE) -> bool:
        """Put the last answer in the certificate. True if it proves a bound, however low."""
        if self.answer.status != OPTIMAL:
            return False
        return judge_answer(self._submit(self.answer), looseness) in (PROVEN, GAP_IS_OPEN)
