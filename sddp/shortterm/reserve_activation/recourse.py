"""Many balancing problems at once, on the kernel and over the ranks."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.engine.cuts.pool import CutPool
from sddp.engine.failure import explain
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.stages import LP_CHUNK
from sddp.engine.training.loop import warm_up
from sddp.model.expression import evaluate
from sddp.shortterm.reserve_activation.stages import Balancing, Case
from sddp.shortterm.solving import Optimisation
from solvers.batch import BY_HIGHS, Batch
from solvers.jit import Floats
from solvers.solver import Options, Solver

_AT_ONCE = 1024


@dataclass(frozen=True)
class Balanced:
    """By scenario."""

    cost: Floats
    bound: Floats
    """Proven. With the slopes it is a plane below the cost."""
    plan_slope: Floats
    deviation_slope: Floats


class Recourse:
    """Every rank must make the same calls, and gets the same answers on any number of ranks."""

    def __init__(self, case: Case, ranks: Ranks) -> None:
        warm_up(ranks)
        self.balancing, self.ranks = Balancing(case), ranks
        self.problem = Optimisation(self.balancing.dispatch.stage, "min", "balancing")
        family = replace(self.problem.arrays.family, inputs=self.balancing.inputs)
        self._arrays, self._pool = replace(self.problem.arrays, family=family), CutPool(1, 0, 0.0)
        self._solver = Solver(family, self._pool.planes, 1, Options())
        self.solves = {"kernel": 0, "highs": 0}

    def _batch(self, plan: Floats, deviations: Floats, full: bool = False) -> Batch:
        """The first scenario leaves the basis that the others' units start from."""
        count = len(deviations)
        zeros, keep = np.zeros(count, np.int32), np.where(np.arange(count), -1, 0)
        first = np.append(np.arange(0, count, min(LP_CHUNK, -(-count // 8))), count)
        batch = Batch(self._arrays.family, first, zeros, zeros, zeros, keep, full=full)
        batch.point[:, : plan.size], batch.point[:, plan.size :] = plan.ravel(), deviations
        self.ranks.solve((self._solver, batch))
        if full:
            self.ranks.merge(batch.primal)
        for item in np.flatnonzero(batch.status)[:1]:
            raise explain(2, self._arrays, self._pool, batch, int(item))
        self._solver.bases[:] = batch.kept
        by_highs = int(np.count_nonzero(batch.table[:, BY_HIGHS]))
        self.solves["highs"] += by_highs
        self.solves["kernel"] += count - by_highs
        return batch

    def solve(self, plan: Floats, deviations: Floats) -> Balanced:
        parts = [
            self._batch(plan, deviations[first : first + _AT_ONCE])
            for first in range(0, len(deviations), _AT_ONCE)
        ]
        cost, bound, slope = (
            np.concatenate([getattr(batch, name) for batch in parts])
            for name in ("value", "bound", "slope")
        )
        return Balanced(cost, bound, slope[:, : plan.size], slope[:, plan.size :])

    def outcomes(self, plan: Floats, deviations: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost by scenario, and the MW that are shed and dumped by scenario and step."""
        d, parts = self.balancing.dispatch, []
        for first in range(0, len(deviations), _AT_ONCE):
            batch = self._batch(plan, deviations[first : first + _AT_ONCE], full=True)
            missed = (
                evaluate(e, batch.primal, batch.variant, batch.outcome) for e in (d.shed, d.dumped)
            )
            parts.append((batch.value.copy(), *missed))
        cost, shed, dumped = map(np.concatenate, zip(*parts, strict=True))
        return cost, shed, dumped

    def solution(self, plan: Floats, deviation: Floats) -> Floats:
        """The values of all the variables in one scenario."""
        return self._batch(plan, deviation[None], full=True).primal[0]
