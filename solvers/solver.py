"""Solves the batches of one family: on the kernel where it can certify, and on HiGHS otherwise."""

from dataclasses import dataclass

import numpy as np

from solvers import general
from solvers.batch import STATUS, Batch, Queue, basis_size, next_unit
from solvers.branch import tree
from solvers.jit import Singles
from solvers.kernel import Context, solve_units
from solvers.planes import Planes
from solvers.program import Family
from solvers.scaling import scale
from solvers.sharing import share_answer, sharing
from solvers.simplex import FAILED, OPTIMAL
from solvers.workspace import slot_count, workspace

KERNEL_ROWS = 4000
KERNEL_INTEGERS = 400


@dataclass(frozen=True)
class Options:
    kernel: bool = True
    """False sends everything to HiGHS."""
    mip_gap: float = 0.0
    mip_nodes: int | None = None


class Solver:
    def __init__(self, family: Family, planes: Planes, bases: int, options: Options) -> None:
        self.family, self.planes, self.options = family, planes, options
        self.scaled = scale(family)
        self.bases: Singles = np.zeros((bases, basis_size(family)), np.float32)
        self.integers = int(family.program.integer.sum())
        self._private = Queue.private()
        self._sharing, self._context = sharing(self.scaled), None
        if options.kernel and len(family.program.row_lower) + len(family.outputs) <= KERNEL_ROWS:
            simplex = workspace(self.scaled)
            integers = self.integers if self.integers <= KERNEL_INTEGERS else 0
            search = tree(integers, len(simplex.x), options.mip_gap, options.mip_nodes)
            self._context = Context(
                simplex=simplex,
                tree=search,
                planes=planes,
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
        batch.buffer.fill(0.0)
        self.fill(batch, queue or self._private)

    def fill(self, batch: Batch, queue: Queue) -> None:
        """As `solve`, into a table whose rows for these units are zero."""
        work = batch.work
        if self._context is None or (batch.integer and self.integers > KERNEL_INTEGERS):
            while (unit := next_unit(queue, work.units)) >= 0:
                self._on_highs(
                    batch, work.order[batch.first[unit] : batch.first[unit + 1]].tolist()
                )
            return
        solve_units(self._context, work, queue)
        if work.failures:
            for item in np.flatnonzero(work.failed).tolist():
                self._on_highs(batch, [item])
            work.failed[:], work.failures = 0, 0

    def _in_highs(self, batch: Batch, item: int) -> general.Unit:
        options = self.options
        return general.Unit(
            self.scaled, self.planes, batch, item, options.mip_gap, options.mip_nodes
        )

    def solve_boxed(self, batch: Batch, item: int, reach: float) -> None:
        """Solve an item again, with no output further from zero than `reach` of its own units."""
        unit = self._in_highs(batch, item)
        unit.box_outputs(reach)
        unit.solve()

    def _on_highs(self, batch: Batch, items: list[int]) -> None:
        loaded = None
        for item in items:
            try:
                if loaded is None or loaded.integer or batch.variant[item] != loaded.variant:
                    loaded = self._in_highs(batch, item)
                    loaded.load_basis(self.bases[batch.start[item]])
                else:
                    loaded.advance(item)
            except ArithmeticError:
                loaded, batch.table[item, STATUS] = None, FAILED
                continue
            answer, keep = loaded.solve(), batch.work.keep[item]
            if answer.status != OPTIMAL or loaded.integer:
                continue
            if keep >= 0:
                loaded.save_basis(batch.kept[keep], answer)
            if batch.shared:
                s = self._sharing
                s.x, s.dual, s.reduced = answer.x, answer.dual, answer.reduced
                s.out = batch.table[item, batch.shared_at :]
                share_answer(s, int(batch.variant[item]), int(batch.outcome[item]))
