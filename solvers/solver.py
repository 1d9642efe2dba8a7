"""Solves the batches of one family: on the kernel where it can certify, and on HiGHS otherwise.

An answer of HiGHS that fails its certificate goes to the kernel, which starts from its basis, and
then to HiGHS again from a cold start. If none proves an optimum, a feasible answer with a weaker
bound is taken. Without even that the item has FAILED.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers import limits
from solvers.batch import BY_HIGHS, STATUS, Batch, Queue, basis_size, indices_fit, next_unit
from solvers.branching.on_highs import solve_in_cells
from solvers.branching.rounding import is_wide
from solvers.branching.tree import Tree, tree
from solvers.certify import certificate
from solvers.general import Task, Unit
from solvers.jit import Floats, Singles
from solvers.kernel import Context, solve_units
from solvers.planes import Planes
from solvers.program import Family, Program
from solvers.report import report_answer
from solvers.scaling import scale
from solvers.sharing import sharing
from solvers.simplex import FAILED, INFEASIBLE, OPTIMAL, STOPPED, UNBOUNDED
from solvers.simplex.workspace import Simplex, slot_count, workspace
from solvers.stop import Flag, Stopped

# All solvers share the kernel's scratch arrays, and it runs without the GIL.
_KERNEL = threading.Lock()


@dataclass(frozen=True)
class Options:
    kernel: bool = True
    """False sends everything to HiGHS first."""
    mip_gap: float = 0.0
    mip_nodes: int | None = None


class Solver:
    def __init__(self, family: Family, planes: Planes, bases: int, options: Options) -> None:
        (m, n), outputs = family.program.matrix.shape, len(family.outputs)
        if (len(planes.count), planes.dimension) != (family.variants, outputs):
            raise IndexError("the cuts are those of another family")
        self.family, self.planes, self.options = family, planes, options
        self.scaled = scale(family)
        self.bases: Singles = np.zeros((bases, basis_size(family)), np.float32)
        self.integers = int(family.program.integer.sum())
        self.stop = Flag()
        """Once another thread sets it, every item that is not finished is STOPPED."""
        self._private, self._sharing = Queue.private(), sharing(self.scaled)
        self._certificate = certificate(self.scaled, planes, slot_count(outputs) + 1)
        self._shape = m, n, len(family.inputs), outputs, basis_size(family)
        small = m + outputs <= limits.KERNEL_ROWS and outputs <= limits.KERNEL_OUTPUTS
        self._kernel_first = options.kernel and small
        self._kernel_fits = self._kernel_first or m + outputs <= limits.CORRECTED_ROWS
        share = min(limits.KERNEL_INTEGERS / max(self.integers, 1), 1.0)
        self._probes = limits.PROBES * (self.integers >= limits.PROBING_INTEGERS)
        self._nodes = [math.ceil(share * n) for n in (limits.KERNEL_NODES, limits.OPEN_NODES)]

    def _branches(self, batch: Batch) -> bool:
        return batch.integer and bool(self.integers or self.planes.cells.cut_count)

    def _tree(self, simplex: Simplex, outputs: int) -> Tree:
        options, (usual, capacity) = self.options, self._nodes
        sizes = self.integers, outputs, len(simplex.x)
        capacity *= bool(self.integers or outputs)
        return tree(*sizes, options.mip_gap, options.mip_nodes, usual, capacity, self._probes)

    @cached_property
    def _context(self) -> Context:
        simplex = workspace(self.scaled, self._certificate)
        return Context(
            simplex=simplex,
            tree=self._tree(simplex, 0),
            planes=self.planes,
            sharing=self._sharing,
            bases=self.bases.ravel(),
        )

    def adopt(self, bases: Singles) -> None:
        """Start from these bases if their shape fits. A bad one is only slow."""
        if bases.shape == self.bases.shape:
            slots = slot_count(len(self.family.outputs))
            self.bases[:] = np.nan_to_num(bases)
            self.bases[:, 0] = np.clip(self.bases[:, 0].round(), 0, slots + 1)
            self.bases[:, 1 : 1 + slots] = np.clip(self.bases[:, 1 : 1 + slots], -(2**24), 2**24)

    def solve(self, batch: Batch, queue: Queue | None = None) -> None:
        """Solve the units that the queue hands to this process, or all of them."""
        sizes = self.family.variants, self.family.outcomes, len(self.bases), len(batch.kept)
        shared = self._sharing.outcomes * (1 + self._sharing.random_slopes)
        fits = batch.shape == self._shape and batch.shared in (0, shared)
        if not (fits and indices_fit(batch.work, len(batch.table), *sizes)):
            raise IndexError("the batch does not fit its solver")
        batch.buffer.fill(0.0)
        self.fill(batch, queue or self._private)

    def fill(self, batch: Batch, queue: Queue) -> None:
        """As `solve`, into a table whose rows for these units are zero."""
        work = batch.work
        if not self._kernel_first:
            while (unit := next_unit(queue, work.units)) >= 0:
                items = work.order[batch.first[unit] : batch.first[unit + 1]]
                self._on_highs(batch, items.tolist(), kernel_tried=False)
            return
        self._on_kernel(batch, queue)
        if work.failures:
            for item in np.flatnonzero(work.failed).tolist():
                self._on_highs(batch, [item], kernel_tried=True)
            work.failed[:], work.failures = 0, 0

    def solve_boxed(self, batch: Batch, item: int, reach: float) -> None:
        """Solve an item again, with no output further from zero than `reach` of its own units."""
        self._on_highs(batch, [item], kernel_tried=True, reach=reach * self.scaled.usual)

    @contextmanager
    def outcomes_by_item(self, batch: Batch, values: Floats) -> Iterator[None]:
        """Meanwhile each item of the batch has its own row of these scaled outcome patches."""
        scaled, outcome, c = self.scaled, batch.outcome.copy(), self._certificate
        if values.shape != (len(outcome), c.outcome_patches) or batch.shared:
            raise IndexError("the patches do not fit the batch")
        usual = c.outcome_values, c.outcome_stride
        c.outcome_values, c.outcome_stride = values.ravel(), 0
        self.scaled = replace(scaled, family=scaled.family.with_outcomes(values[None]))
        batch.outcome[:] = np.arange(len(outcome))
        try:
            yield
        finally:
            self.scaled, batch.outcome[:] = scaled, outcome
            c.outcome_values, c.outcome_stride = usual

    def _on_kernel(self, batch: Batch, queue: Queue) -> None:
        simplex, in_cells = self._context.simplex, batch.integer and self.planes.cells.cut_count
        if simplex.stop is not self.stop.word:
            simplex.stop = self.stop.word
        with _KERNEL, self._with_cells() if in_cells else nullcontext():
            solve_units(self._context, batch.work, queue)

    @contextmanager
    def _with_cells(self) -> Iterator[None]:
        """The search loads the cuts of its cell into a copy of the planes."""
        context, usual = self._context, self._context.tree
        copy = self.planes.with_room(int(self.planes.cells.through.max()))
        context.planes = self._certificate.planes = copy
        context.tree = self._tree(context.simplex, self.planes.dimension)
        try:
            yield
        finally:
            context.planes = self._certificate.planes = self.planes
            context.tree = usual

    def _on_highs(
        self, batch: Batch, items: list[int], kernel_tried: bool, reach: float = np.inf
    ) -> None:
        limit = self.options.mip_gap, self.options.mip_nodes
        far = self.scaled.far if reach == np.inf else np.inf
        task = Task(self.scaled, self._certificate, batch, self.stop, *limit, far, reach=reach)
        unit, integer = None, self._branches(batch)
        for item in items:
            try:
                if self.stop.is_set():
                    raise Stopped
                if unit is None or integer or batch.variant[item] != unit.variant:
                    unit = Unit(task, item)
                    unit.load_basis(self.bases[batch.start[item]])
                else:
                    unit.advance(item)
                status = self._settle(unit, integer, kernel_tried)
                if batch.work.keep[item] >= 0 and status == OPTIMAL and not integer:
                    unit.save_basis(batch.kept[batch.work.keep[item]])
            except (ArithmeticError, Stopped) as error:
                unit, status = None, STOPPED if isinstance(error, Stopped) else FAILED
            batch.table[item, STATUS], batch.table[item, BY_HIGHS] = status, 1.0

    def _settle(self, unit: Unit, integer: bool, kernel_tried: bool) -> int:
        """Write the answer to the unit's item in its row, and return its status."""
        batch, item, attempt = unit.task.batch, unit.item, solve_in_cells if integer else Unit.solve
        fits = self._kernel_fits and unit.task.reach == np.inf
        big_m = integer and is_wide(self.family.program.matrix.data)
        if big_m and fits and not kernel_tried:
            # HiGHS has claimed wrong optima for such MIPs, even where scaling hides the big M.
            status, kernel_tried = self._correct_on_kernel(unit, has_basis=False), True
            if status != FAILED:
                return status
        status = attempt(unit)
        if status in (FAILED, UNBOUNDED):
            has_basis = not integer and unit.answer.status == OPTIMAL
            if fits and (has_basis or not kernel_tried):
                status = self._correct_on_kernel(unit, has_basis)
                if status != FAILED:
                    return status
            again = Unit(replace(unit.task, far=np.inf, tolerance=1e-10), item)
            status = attempt(again)
            if status == FAILED and not integer and (unit.accept_weak() or again.accept_weak()):
                status = OPTIMAL
        if status == OPTIMAL or (status == INFEASIBLE and not integer):
            report_answer(self._certificate, self._sharing, batch.work, item, status == INFEASIBLE)
        return status

    def _correct_on_kernel(self, unit: Unit, has_basis: bool) -> int:
        batch, item, context = unit.task.batch, unit.item, self._context
        alone, basis = batch.only(item), np.zeros(self.bases.shape[1], np.float32)
        if has_basis:
            unit.save_basis(basis)
        context.bases = basis
        try:
            self._on_kernel(alone, Queue.private())
        finally:
            context.bases = self.bases.ravel()
        if alone.status[0] != FAILED:
            batch.table[item] = alone.table[0]
            if batch.full:
                batch.primal[item], batch.dual[item] = alone.primal[0], alone.dual[0]
        return int(alone.status[0])


def solve_program(program: Program, integer: bool = True) -> tuple[int, float, float]:
    """The status, the proven bound and the value of one program, on HiGHS.

    Its last column is a future, as in a `Family`.
    """
    family = Family.of(program)
    batch = Batch.blank(family, 1, integer=integer)
    Solver(family, Planes.empty(1, 0), 1, Options(kernel=False)).solve(batch)
    return int(batch.status[0]), float(batch.bound[0]), float(batch.value[0])
