"""The stage problems with a policy's cuts in them, ready to be solved on the ranks."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from sddp.engine.failure import explain
from sddp.engine.parallel.ranks import Alone, Ranks
from sddp.engine.parallel.stowed import is_stowed
from sddp.engine.policy import PolicyCore
from sddp.engine.settings import Settings
from sddp.engine.undo import Undo
from sddp.errors import Interrupted, SolveError, Stranded
from sddp.model.problem import Problem, StageArrays
from solvers.batch import BY_HIGHS, WORK, Batch
from solvers.jit import Flags, Floats, Ints, Singles
from solvers.sharing import random_slope_inputs
from solvers.simplex import FAILED, STOPPED
from solvers.solver import Solver
from solvers.stop import Flag
from stochastic.reduction import tour

LP_CHUNK = 48
MIP_CHUNK = 5
UNITS_PER_RANK, _RANKS_PER_PATH = 2, 8
_WIDE = 32
_MANY_ENTRIES = 400_000
_TIGHTENINGS = 100
_SOLVE_WORK, _HIGHS_WORK = 4, 500
"""What a solve counts as, in pivots of the kernel and beside its own."""


def _is_whole(stage: StageArrays) -> bool:
    """Whether it passes on integer states. The digits of a number are not, to a Benders cut."""
    digits = any(bits > 1 for layout in stage.states for bits in layout.bits)
    return bool(stage.family.program.integer[stage.family.outputs].any()) and not digits


def raise_if_stopped(batch: Batch) -> None:
    if np.count_nonzero(batch.status) and STOPPED in batch.status:
        raise Interrupted


class StageSolver:
    def __init__(
        self,
        problem: Problem,
        policy: PolicyCore,
        t: int,
        ranks: Ranks,
        settings: Settings,
        stop: Flag,
        awake: "deque[StageSolver] | None" = None,
    ):
        self.number, self.arrays, self.pool = t + 1, problem.stages[t], policy.pools[t]
        self.family, self.ranks = self.arrays.family, ranks
        self.chunks = -(-self.family.outcomes // LP_CHUNK)
        """A node stores one basis for each chunk of its outcomes."""
        self.stop, self._options, self._awake = stop, settings.options, awake
        self._bases: Singles | None = None
        self.input_weight = 1 / self.solver.scaled.column[self.family.inputs]
        self.random_slopes = random_slope_inputs(self.family)
        parents = [problem.stages[e.parent] for e in problem.edges_into(t) if e.parent >= 0]
        whole = not parents or any(map(_is_whole, parents))
        self.recycles = (
            settings.recycle
            and problem.trial_paths > settings.forward_paths
            and not whole
            and self.random_slopes is not None
            and self.family.outcomes > 1
            and len(self.family.inputs) > 0
        )
        """Whether its duals give cuts at other states. Between integer states those are no use."""
        self.shared_columns = (
            (1 + (0 if self.random_slopes is None else len(self.random_slopes)))
            * self.family.outcomes
            * self.recycles
        )
        self.width, self.together = settings.width, max(settings.waves // 2, 1)
        """So many stages' backward steps are solved in one round of waves."""
        self.solved_ahead: Batch | None = None
        """A batch that was solved together with those of other stages, for the next `solve`."""
        self.solves = self.by_highs = 0
        self.work = 0.0
        """Of all that the ranks have solved together. Only its growth in a step means anything."""
        self._others: dict[bytes, Solver] = {}
        self.tighten: Callable[[Batch], bool] | None = None
        """With multi-cuts: adds the cuts that a solved batch violates, if there are any."""
        self.order = cache(self._order)
        stored = policy.bases[t]
        if policy.digests[t] == self.arrays.digest and stored is not None:
            self.solver.adopt(stored)

    @cached_property
    def solver(self) -> Solver:
        """If only some stages may be `awake`, this one takes the place of the earliest."""
        bases = self.arrays.nodes * self.chunks
        solver = self.arrays.solver(self.family, self.pool.planes, bases, self._options)
        if self._bases is None:
            self._bases = solver.bases
        solver.bases, solver.stop = self._bases, self.stop
        if self._awake is not None:
            if len(self._awake) == self._awake.maxlen:
                del self._awake[0].solver
            self._awake.append(self)
        return solver

    def _order(self, node: int) -> np.ndarray:
        """The node's possible outcomes, so that each is a few pivots from the one before."""
        values, probability = self.solver.scaled.family.outcome_values, self.arrays.probability
        if len(values) == 1 and node and ((probability[node] > 0) == (probability[0] > 0)).all():
            return self.order(0)
        possible = np.flatnonzero(probability[node]).astype(np.int32)
        patches = values[node if len(values) > 1 else 0, possible]
        return possible[tour(np.nan_to_num(patches, posinf=1e30, neginf=-1e30))]

    def unit(self, items: int, usual: int) -> int:
        """How many of so many items a unit of work takes: fewer than usual, if the ranks that the
        work is meant for would otherwise lack units."""
        if self.width is None:
            return usual
        return max(min(items // (UNITS_PER_RANK * self.width), usual), 1)

    def lacks_future(self) -> bool:
        """Whether a node has neither a cut nor a floor. Its future then counts as zero, and its
        optimum proves nothing."""
        return self.pool.floor == -np.inf and not self.pool.counts.all()

    def with_integers(self, integer: Flags) -> Solver:
        """A solver for the same problem and cuts, in which these columns are the whole ones."""
        if np.array_equal(integer, self.family.program.integer):
            return self.solver
        if (key := integer.tobytes()) not in self._others:
            program = self.family.program.with_data(self.family.program.data.copy())
            whole = self.family.inputs[integer[self.family.inputs]]
            program.lower[whole] = np.ceil(program.lower[whole] - 1e-9)
            program.upper[whole] = np.floor(program.upper[whole] + 1e-9)
            family = replace(self.family, program=replace(program, integer=integer))
            self._others = dict(list(self._others.items())[-2:])
            self._others[key] = self.arrays.solver(
                family, self.pool.planes, len(self.solver.bases), self.solver.options
            )
        solver = self._others[key]
        solver.adopt(self.solver.bases)
        solver.stop = self.stop
        return solver

    def solve(self, batch: Batch, solver: Solver | None = None) -> None:
        """On all ranks together. Every rank gets the whole table."""
        if batch is not self.solved_ahead:
            self.ranks.solve((solver or self.solver, batch))
        self.solved_ahead = None
        raise_if_stopped(batch)
        by_highs, pivots = batch.table[:, BY_HIGHS].sum(), batch.table[:, WORK].sum()
        self.work += float(pivots + _SOLVE_WORK * len(batch.table) + _HIGHS_WORK * by_highs)
        if self.ranks.rank == 0:
            self._count(batch)

    def solve_tightly(self, batch: Batch) -> None:
        """As `solve`, with multi-cuts if there are any. It may add to the pool."""
        self.solve(batch)
        for _ in range(0 if batch.priced else _TIGHTENINGS):
            if not (self.tighten and self.tighten(batch)):
                break
            self.solve(batch)

    def solve_each(
        self, nodes: Ints, outcomes: Ints, states: Floats, integer: bool, unit: int = 1
    ) -> Batch:
        """With a longer `unit`, similar states of one node are solved one after the other."""
        unit = self.unit(len(nodes), unit)
        order = np.lexsort(((states * self.input_weight).sum(axis=1), nodes)) if unit > 1 else None
        batch = Batch.blank(self.family, len(nodes), unit, integer)
        if order is not None:
            batch.work.order[:] = order
        batch.variant[:], batch.outcome[:], batch.point[:] = nodes, outcomes, states
        batch.start[:] = batch.variant * self.chunks
        self.solve(batch)
        return batch

    def solve_here(self, batch: Batch) -> None:
        with self.ranks.clock.solving:
            self.solver.solve(batch)
        raise_if_stopped(batch)
        self._count(batch)

    def _count(self, batch: Batch) -> None:
        self.solves += len(batch.table)
        self.by_highs += int(np.count_nonzero(batch.table[:, BY_HIGHS]))

    def failure(self, batch: Batch, item: int) -> SolveError:
        return explain(self.number, self.arrays, self.pool, batch, item)

    def check(self, batch: Batch) -> None:
        if np.count_nonzero(batch.status):
            item = int(np.flatnonzero(batch.status)[0])
            error = self.failure(batch, item)
            if batch.status[item] != FAILED:
                raise Stranded(str(error), error.subproblem)
            raise error


def _few_at_a_time(problem: Problem, waves: int) -> "deque[StageSolver] | None":
    """A solver's work space is as large as its stage, and ranks cannot share it. So those of a
    large problem are made anew at each visit, from the scaled stages that the ranks do share."""
    entries = sum(stage.family.program.matrix.nnz for stage in problem.stages)
    if not is_stowed(problem) or entries < _MANY_ENTRIES:
        return None
    return deque(maxlen=2 * waves + 2)


class Stages:
    def __init__(
        self,
        problem: Problem,
        policy: PolicyCore,
        ranks: Ranks,
        settings: Settings,
        recycle: bool = True,
    ) -> None:
        settings = settings if recycle else replace(settings, recycle=False)
        policy.check_fits(problem)
        policy.share(ranks)
        self.problem, self.policy, self.ranks = problem, policy, ranks
        self.aversion, self.forward_paths = settings.aversion, settings.forward_paths
        self.exhaustive = problem.trial_paths <= settings.forward_paths and settings.along is None
        """Whether every path is walked, so that nothing is sampled."""
        self.may_recycle = settings.recycle
        """Whether Benders cuts may be made at other states than the trial states."""
        self.whole_paths = problem.integer or (settings.width or 0) >= _WIDE
        """Whether ranks walk paths by themselves. At every stage they would all wait for the
        slowest solve, which is far slower than the rest among MIPs, or among many ranks' LPs."""
        self.undo, self.stop = Undo(), Flag()
        """Once `stop` is set, a solve is abandoned and raises `Interrupted` on all ranks."""
        awake = _few_at_a_time(problem, settings.waves)
        self.solvers = [
            StageSolver(problem, policy, t, ranks, settings, self.stop, awake)
            for t in range(len(problem.stages))
        ]
        self.relaxed: Stages | None = None
        """Cheaper stages, while all cuts are made from those."""

    def relaxed_to(self, problem: Problem, settings: Settings) -> "Stages":
        """The stages of a relaxation, which are stopped and undone together with these."""
        self.relaxed = relaxed = Stages(problem, self.policy, self.ranks, settings)
        relaxed.undo, relaxed.stop = self.undo, self.stop
        for stage in relaxed.solvers:
            stage.stop = stage.solver.stop = self.stop
        return relaxed

    def keep_pools(self, t: int) -> None:
        """Before a stage gets cuts, in a step with solves still to come."""
        for pool in filter(None, (self.policy.pools[t], self.policy.training.multi_cuts.get(t))):
            self.undo.keep_pool(pool)

    @contextmanager
    def _solving_on(self, ranks: Ranks) -> Iterator[None]:
        """Meanwhile no unit is made smaller for want of units, as that goes by the other paths."""
        usual, width = self.ranks, self.solvers[0].width
        try:
            self.ranks = ranks
            for solver in self.solvers:
                solver.ranks, solver.width = ranks, None
            yield
        finally:
            self.ranks = usual
            for solver in self.solvers:
                solver.ranks, solver.width = usual, width

    def by_path(self, count: int, work: Callable[[slice], Floats]) -> Floats:
        """The rows that `work` gives for so many paths. With `whole_paths`, each path's must not
        depend on the others. A rank then takes some paths and walks them to their end."""
        ranks = self.ranks
        if not self.whole_paths:
            return work(slice(0, count))
        # With few paths the ranks are better used on the problems of one stage at a time.
        if not 1 < ranks.size <= _RANKS_PER_PATH * count:
            with self._solving_on(ranks):
                return work(slice(0, count))
        with self._solving_on(Alone(ranks)):
            return ranks.by_rows(count, work)

    def take_counts(self, totals: dict[str, int]) -> None:
        """Add the solves of all ranks since the last call to `totals`."""
        mine = sum(s.solves for s in self.solvers), sum(s.by_highs for s in self.solvers)
        for solves, by_highs in self.ranks.all(mine):
            totals["kernel"] += int(solves - by_highs)
            totals["highs"] += int(by_highs)
        for solver in self.solvers:
            solver.solves = solver.by_highs = 0
