"""How far the future of a cycle's last stage is above its older cuts, wherever that is least."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sddp.engine.stages import LP_CHUNK, Stages, raise_if_stopped
from solvers.batch import Batch
from solvers.jit import Floats, Ints
from solvers.program import Family, Program
from solvers.simplex import OPTIMAL
from solvers.solver import Options, Solver


def _future_alone(stages: Stages) -> Solver:
    """For the least of V(x) - price @ x, over all states that the last stage can pass on."""
    last, child = stages.solvers[-1], stages.solvers[stages.problem.edges[-1].child].family
    size, pool = last.pool.dimension, last.pool
    lower, upper = child.program.lower[child.inputs], child.program.upper[child.inputs]
    # The rows say that the outputs are the inputs.
    matrix = sp.csc_array(np.hstack([np.eye(size), -np.eye(size), np.zeros((size, 1))]))
    cost, columns = np.append(np.zeros(2 * size), 1.0), np.arange(size, dtype=np.int32)
    bounds = np.r_[lower, lower, pool.floor], np.r_[upper, upper, np.inf]
    whole = last.family.program.integer[last.family.outputs]
    integer = np.concatenate([np.zeros(size, bool), whole, [False]])
    program = Program(cost, *bounds, np.zeros(size), np.zeros(size), matrix, integer)
    # These costs tell the scaling how large a slope is. The prices take them out again.
    scaled = last.solver.scaled
    program.cost[:size] = scaled.objective / scaled.column[last.family.outputs]
    family = Family(program, columns, size + columns, variant_values=np.zeros((pool.nodes, 0)))
    solver = Solver(family, pool.planes, pool.nodes, Options(last.solver.options.kernel))
    solver.stop = stages.stop
    return solver


class Found(NamedTuple):
    """By old cut."""

    least: Floats
    """The proven rise."""
    state: Floats
    """Where it is least. NaN if that was not found."""
    node: Ints


class Rises:
    def __init__(self, stages: Stages) -> None:
        self._stages = stages

    @cached_property
    def _solver(self) -> Solver:
        return _future_alone(self._stages)

    def since(self, counts: Ints) -> Found:
        """For each node's floor and first so many cuts."""
        stages, pool, solver = self._stages, self._stages.solvers[-1].pool, self._solver
        floor = np.append(np.zeros(pool.dimension), pool.floor)
        own = [np.vstack([floor, pool.cuts(node)[:count]]) for node, count in enumerate(counts)]
        cuts, nodes = (
            np.concatenate(own),
            np.repeat(np.arange(pool.nodes, dtype=np.int32), counts + 1),
        )
        first = np.append(np.arange(0, len(cuts), LP_CHUNK), len(cuts)).astype(np.int32)
        # Benders cuts are audited between the whole numbers too, and the others are not.
        whole = not stages.policy.only_benders
        batch = Batch(solver.family, first, nodes, 0 * nodes, nodes, integer=whole, priced=True)
        batch.price[:] = cuts[:, :-1] + solver.family.program.cost[solver.family.inputs]
        stages.ranks.solve((solver, batch))
        raise_if_stopped(batch)
        solved = batch.status == OPTIMAL
        least = np.where(solved, batch.bound - cuts[:, -1], 0.0)
        return Found(least, np.where(solved[:, None], batch.output, np.nan), nodes)
