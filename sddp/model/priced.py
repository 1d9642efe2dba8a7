"""Objective states: prices that follow a linear process, and multiply decisions.

The future is concave in the other states and convex in the prices z, so its cuts may be
interpolated between the prices that they were made at (Downward, Dowson and Baucke). The dual of
that interpolation is a bounded state m: each stage earns z.end * m.end, and pays z.start * m.start.
The payments cancel along a path, and an ordinary cut gets the slope -z in m.

So the engine needs only a solver that puts each item's prices into the matrix.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import scipy.sparse as sp

from sddp.errors import InputError
from sddp.model.expression import Expression
from sddp.model.problem import Problem, StageArrays
from sddp.model.stage import Stage
from solvers.batch import Batch, Queue
from solvers.highs import Highs
from solvers.jit import Floats, Ints
from solvers.program import Family, Part, Program
from solvers.solver import Solver


@dataclass(frozen=True)
class Product:
    """A variable that is (intercept[outcome] + slope @ prices at the start) times an amount."""

    name: str
    intercept: Floats
    slope: Floats

    def declare(self, stage: Stage, amount: Expression) -> Expression:
        """With the factor 1, until `with_products` has been applied to the compiled stage."""
        factor, result = (
            stage.control(f"_{part} of {self.name}", (), lower=-np.inf)
            for part in ("amount", "value")
        )
        stage.add(factor == amount, f"_sum of {self.name}")
        stage.add(factor - result == 0, f"_product of {self.name}")
        return result


@dataclass(frozen=True, kw_only=True)
class _PricedFamily(Family):
    """Its last outcome patches rise by slopes @ point[prices]."""

    prices: Ints
    slopes: Floats

    def rise(self, points: Floats) -> Floats:
        # Not a matrix product, whose rounding could depend on the number of points.
        return (points[..., None, self.prices] * self.slopes).sum(axis=-1)

    def member(self, variant: int, outcome: int, point: Floats | None = None) -> Program:
        if point is None:
            raise InputError("with objective states a stage depends on its path; train instead")
        data = super().member(variant, outcome, point).data
        data[self.outcome_index[-len(self.slopes) :]] += self.rise(point)
        return self.program.with_data(data)


def _plain(family: Family, **changes: np.ndarray) -> dict:
    return {field.name: getattr(family, field.name) for field in fields(Family)} | changes


class _PricedSolver(Solver):
    """Solves each batch as a plain family that has one outcome for each item."""

    def fill(self, batch: Batch, queue: Queue) -> None:
        with self.outcomes_by_item(batch, self._patches(batch)):
            super().fill(batch, queue)

    def solve_boxed(self, batch: Batch, item: int, reach: float) -> None:
        with self.outcomes_by_item(batch, self._patches(batch)):
            super().solve_boxed(batch, item, reach)

    def _patches(self, batch: Batch) -> Floats:
        family, scaled = self.family, self.scaled
        assert isinstance(family, _PricedFamily)
        if batch.priced and batch.price[:, family.prices].any():
            raise InputError("objective states allow Benders and strengthened cuts alone")
        entry = family.program.locate(family.outcome_index[-len(family.slopes) :])[1]
        row, column = family.program.matrix.indices[entry], family.program.entry_columns[entry]
        table = scaled.family.outcome_values
        values = table[batch.variant * (len(table) > 1), batch.outcome]
        values[:, -len(entry) :] += (
            family.rise(batch.point) * scaled.row[row] * scaled.column[column]
        )
        return values


def _priced(stage: StageArrays, states: list[str], products: list[Product]) -> StageArrays:
    family, matrix = stage.family, stage.family.program.matrix
    entries = []
    for product in products:
        column = int(stage.columns[f"_amount of {product.name}"])
        rows = matrix.indices[matrix.indptr[column] : matrix.indptr[column + 1]]
        place = np.flatnonzero(rows == stage.rows[f"_product of {product.name}"])[0]
        entries.append(family.program.offsets[Part.ENTRY] + matrix.indptr[column] + place)
    shape = *family.outcome_values.shape[:2], len(products)
    intercepts = np.broadcast_to(np.transpose([product.intercept for product in products]), shape)
    starts = np.concatenate([stage.columns[f"{state}.start"].ravel() for state in states])
    patches = {
        "outcome_index": np.append(family.outcome_index, entries).astype(np.int32),
        "outcome_values": np.concatenate([family.outcome_values, intercepts], axis=2),
    }
    priced = _PricedFamily(
        **_plain(family, **patches),
        prices=np.flatnonzero(np.isin(family.inputs, starts)).astype(np.int32),
        slopes=np.array([product.slope for product in products]),
    )
    return replace(stage, family=priced, solver=_PricedSolver)


def with_products(problem: Problem, states: list[str], products: list[list[Product]]) -> Problem:
    """`states` name the prices, in the order of the state vector. `products` are by stage."""
    pairs = zip(problem.stages, products, strict=True)
    return replace(problem, stages=tuple(_priced(stage, states, own) for stage, own in pairs))


def weights_and_slopes(cuts: Floats, states: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """The weights, which are the last coordinates of each state, and the future cost's slopes.

    The weights are chosen between 0 and 1, at the given `costs`, as a stage would choose them.
    """
    fixed = states.shape[1] - len(costs)
    slopes, columns = np.zeros((len(states), fixed)), np.arange(fixed, dtype=np.int32)
    weights = np.zeros((len(states), len(costs)))
    if not len(cuts):
        return weights, slopes
    # The future is counted in a unit that keeps the entries near one.
    unit = np.sqrt(max(np.abs(cuts[:, :-1]).max(), 1.0))
    matrix = sp.csc_array(np.column_stack([-cuts[:, :-1] / unit, np.ones(len(cuts))]))
    cost, width = np.concatenate([np.zeros(fixed), costs / unit, [1.0]]), states.shape[1]
    bounds = np.append(np.zeros(width), -np.inf), np.append(np.ones(width), np.inf)
    rows = (cuts[:, -1] - cuts[:, -1].max()) / unit, np.full(len(cuts), np.inf)
    highs = Highs(Program(cost, *bounds, *rows, matrix, np.zeros(width + 1, bool)))
    for k, state in enumerate(states[:, :fixed]):
        highs.check(highs.model.changeColsBounds(fixed, columns, state, state))
        answer = highs.solve()
        weights[k], slopes[k] = answer.x[fixed:-1], unit * answer.reduced[:fixed]
    return weights, slopes
