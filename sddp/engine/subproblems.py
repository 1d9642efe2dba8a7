"""The problems of the next stage at some trial states: what a cut family makes its cuts from."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sddp.engine.children import Solved
from sddp.engine.cuts.feasibility import add_feasibility_cuts, solve_in_box
from sddp.engine.stages import LP_CHUNK, MIP_CHUNK, Stages, StageSolver
from sddp.model.problem import Edge
from solvers.batch import Batch
from solvers.jit import Flags, Floats, Ints
from solvers.simplex import FAILED, INFEASIBLE, UNBOUNDED
from solvers.solver import Solver

ENOUGH_UNITS = 32
_ITEM_WORDS = 12


def is_mip(stage: StageSolver) -> bool:
    """Whether it takes a search to solve: it has integers, or its future has cells."""
    return stage.arrays.integer or stage.pool.has_cells


class Layout:
    """The items of some (trial, node) pairs: each pair's possible outcomes, in solving order."""

    def __init__(
        self, stage: StageSolver, trials: Ints, nodes: Ints, chances: Floats | None = None
    ) -> None:
        self.stage = stage
        orders = [stage.order(node) for node in nodes.tolist()]
        if chances is not None:
            orders = [order[own[order] > 0] for order, own in zip(orders, chances, strict=True)]
        sizes = np.array([len(order) for order in orders], int)
        self.trial, self.node = np.repeat(trials, sizes), np.repeat(nodes, sizes)
        self.outcome = np.concatenate([np.zeros(0, np.int32), *orders])
        self._rank = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self._size = np.repeat(sizes, sizes)

    @classmethod
    def following(
        cls, stage: StageSolver, edge: Edge, parents: Ints, order: Ints | None = None
    ) -> "Layout":
        """What can follow each trial's own node. The trials are taken in `order`."""
        order = np.arange(len(parents), dtype=np.int32) if order is None else order
        at, nodes = np.array(edge.transition[parents[order]].nonzero(), np.int32)
        by_move = stage.arrays.by_parent is not None
        return cls(
            stage, order[at], nodes, edge.chances[parents[order[at]], nodes] if by_move else None
        )

    @property
    def bytes(self) -> int:
        """Roughly, with its batch."""
        return (
            8
            * len(self.trial)
            * (_ITEM_WORDS + 3 * len(self.stage.family.inputs) + self.stage.shared_columns)
        )

    def _chunk(self, largest: int) -> Ints:
        """Each item's chunk, when a node's outcomes are split evenly."""
        return self._rank * -(-self._size // largest) // self._size

    @cached_property
    def chain(self) -> int:
        """How many trial states one unit of work may take, and leave enough units for the ranks."""
        pairs = int(np.count_nonzero(self._rank == 0))
        usual = max(min(pairs // ENOUGH_UNITS, LP_CHUNK // int(self._size.max(initial=1))), 1)
        return self.stage.unit(pairs * self.stage.together, usual)

    def _chained(self) -> tuple[Ints, Ints]:
        """The units and the order in which each node goes through `chain` trials on one basis, up
        its outcomes and down again. A neighbouring state is a better start than a stored basis."""
        pair = np.cumsum(self._rank == 0) - 1
        nodes = self.node[self._rank == 0]
        by_node, place = np.argsort(nodes, kind="stable"), np.empty(len(nodes), int)
        place[by_node] = np.arange(len(nodes)) - np.searchsorted(nodes[by_node], nodes[by_node])
        link = place[pair] % self.chain
        order = np.lexsort((np.where(link % 2, -self._rank, self._rank), place[pair], self.node))
        begins = ((link == 0) & (self._rank == 0))[order]
        return np.append(np.flatnonzero(begins), len(order)), order.astype(np.int32)

    def batch(
        self,
        integer: bool,
        priced: bool = False,
        items: Ints | None = None,
        backward: bool = False,
        chained: bool = False,
    ) -> Batch:
        """A batch of all the items or some. If `backward`, it stores bases and recyclable duals."""
        stage, integer = self.stage, integer and is_mip(self.stage)
        chosen = slice(None) if items is None else items
        trial, node, stored = self.trial[chosen], self.node[chosen], self._chunk(LP_CHUNK)[chosen]
        solves = len(trial) * (stage.together if backward else 1)
        chunk = self._chunk(stage.unit(solves, MIP_CHUNK if integer else LP_CHUNK))[chosen]
        changes = np.diff(np.stack([trial, node, stored, chunk]), axis=1, prepend=-1) != 0
        begins = changes[[0, 1, 3]].any(axis=0)
        kept = changes[:3].any(axis=0) & (trial == trial.max(initial=0) // 2) & backward
        first, order = np.append(np.flatnonzero(begins), len(trial)), None
        if chained and self.chain > 1:
            first, order = self._chained()
        return Batch(
            stage.family,
            first=first,
            order=order,
            variant=node,
            outcome=self.outcome[chosen],
            start=node * stage.chunks + stored,
            keep=np.where(kept, np.cumsum(kept) - 1, -1),
            integer=integer,
            priced=priced,
            shared=stage.shared_columns * backward,
        )

    @cached_property
    def relaxed(self) -> tuple[Batch, Ints]:
        """The backward step's batch of LPs, and the stored bases that it replaces."""
        batch = self.batch(integer=False, backward=True, chained=True)
        return batch, batch.start[batch.work.keep >= 0]


class Subproblems:
    """The engine's own `Children`, which describes the members that they share."""

    def __init__(
        self, stages: Stages, edge: Edge, layout: Layout, states: Floats, parents: Ints | None
    ) -> None:
        self.stages, self.edge, self.layout, self.solver = stages, edge, layout, layout.stage
        self.states, self.parents = states, parents
        self._found: Floats | None = None
        """By item, the cost of a solution at the trial state, where `solve` has found one."""

    @property
    def stage(self) -> int:
        return self.solver.number

    @cached_property
    def state(self) -> Floats:
        return self.states[self.layout.trial]

    @property
    def node(self) -> Ints:
        return self.layout.node + 1

    @property
    def outcome(self) -> Ints:
        return self.layout.outcome + 1

    @property
    def integer(self) -> bool:
        return is_mip(self.solver)

    @property
    def state_bounds(self) -> tuple[Floats, Floats]:
        family = self.solver.family
        return family.program.lower[family.inputs], family.program.upper[family.inputs]

    def whole_inputs(self) -> Flags:
        """The stage's integer columns, and each incoming state that is whole wherever it comes
        from. A cut need hold at whole numbers only, and is the higher for it."""
        problem, family = self.stages.problem, self.solver.family
        edges = (edge for edge in problem.edges_into(self.edge.child) if edge.parent >= 0)
        parents = [problem.stages[edge.parent].family for edge in edges]
        integer = family.program.integer.copy()
        integer[family.inputs] |= np.all([p.program.integer[p.outputs] for p in parents], axis=0)
        return integer

    def _needed(self) -> np.ndarray:
        layout = self.layout
        if self.parents is None:
            return np.zeros(len(layout.trial), bool)
        return self.edge.weights(self.parents[layout.trial], layout.node, layout.outcome) > 0

    def without_future(self) -> np.ndarray | None:
        """By item, if there are any: see `StageSolver.lacks_future`."""
        stage = self.solver
        return stage.pool.counts[self.layout.node] == 0 if stage.lacks_future() else None

    def costs(self) -> tuple[Floats, bool] | None:
        """By item, the cost of the best solutions at hand, and whether they are LP relaxations."""
        if self._found is not None and "exact" not in vars(self):
            return self._found, False
        name = "exact" if "exact" in vars(self) else "relaxation"
        if name not in vars(self):
            return None
        solved = vars(self)[name]
        return np.where(solved.bound > -np.inf, solved.value, np.inf), name == "relaxation"

    def _solve(
        self, batch: Batch, items: Ints | slice = slice(None), solver: Solver | None = None
    ) -> Solved:
        stage, without_future = self.solver, self.without_future()
        if solver:
            stage.solve(batch, solver)
        else:
            stage.solve_tightly(batch)
        bound, value = batch.bound, batch.value
        if np.count_nonzero(batch.status):
            infeasible, unbounded = batch.status == INFEASIBLE, batch.status == UNBOUNDED
            for item in np.flatnonzero(batch.status == FAILED):
                raise stage.failure(batch, int(item))
            # A path cannot have reached some nodes, and a state need not suit those.
            reached = infeasible & self._needed()[items]
            if not batch.priced and reached.any():
                add_feasibility_cuts(
                    self.stages, self.edge, batch, np.flatnonzero(reached).astype(np.int32)
                )
            if not batch.priced and unbounded.any():
                solve_in_box(self.stages, stage, batch, int(unbounded.argmax()))
            bound[infeasible] = value[infeasible] = np.inf
            bound[unbounded] = value[unbounded] = -np.inf
        if without_future is not None:
            bound[without_future[items] & (bound < np.inf)] = -np.inf
        return Solved(bound, value, batch.slope)

    def relaxed_batch(self) -> Batch:
        """That of `relaxation`, ready to be solved."""
        batch = self.layout.relaxed[0]
        batch.point[:] = self.state
        return batch

    @cached_property
    def relaxation(self) -> Solved:
        batch, stored = self.relaxed_batch(), self.layout.relaxed[1]
        solved, bases = self._solve(batch), self.solver.solver.bases
        self.stages.undo.keep_bases(bases)
        if np.count_nonzero(batch.status):
            bases[stored] = np.where(batch.kept[:, :1] > 0, batch.kept, bases[stored])
        else:
            bases[stored] = batch.kept
        return solved

    @cached_property
    def exact(self) -> Solved:
        return self._at_state(integer=True) if self.integer else self.relaxation

    def _at_state(self, integer: bool) -> Solved:
        batch = self.layout.batch(integer)
        batch.point[:] = self.state
        return self._solve(batch)

    def lagrangian(self, multipliers: ArrayLike, *, items: ArrayLike | None = None) -> Solved:
        some = np.arange(len(self.state)) if items is None else items
        return self.solve(np.asarray(some, np.int32), multipliers)[0]

    def solve(
        self, items: Ints, multipliers: ArrayLike | None, integer: Flags | None = None
    ) -> tuple[Solved, Batch]:
        """Some items as `lagrangian` solves them, or without multipliers as `exact` does. With
        `integer`, those columns are the whole ones."""
        stage, priced, state = self.solver, multipliers is not None, self.state[items]
        usual = stage.family.program.integer
        integer = usual.copy() if integer is None else integer.copy()
        if not priced:
            integer[stage.family.inputs] = usual[stage.family.inputs]
        solver = stage.with_integers(integer)
        batch = self.layout.batch(integer=True, priced=priced, items=items)
        batch.point[:] = state
        if priced:
            batch.price[:] = multipliers
        solved = self._solve(batch, items, solver)
        if priced:
            shift = np.einsum("id,id->i", batch.price, state)
            return Solved(solved.bound + shift, solved.value + shift, state - solved.slope), batch
        if solver is stage.solver:
            self._found = np.full(len(self.state), np.inf) if self._found is None else self._found
            self._found[items] = np.where(solved.bound > -np.inf, solved.value, np.inf)
        return solved, batch

    def at(self, states: ArrayLike) -> "Subproblems":
        moved = _Moved(self.stages, self.edge, self.layout, self.states, None)
        moved.state = np.broadcast_to(np.array(states, float), self.state.shape)
        return moved


class _Moved(Subproblems):
    """No path has led to these states, so they make no feasibility cuts and store no bases."""

    @cached_property
    def relaxation(self) -> Solved:
        return self._at_state(integer=False)
