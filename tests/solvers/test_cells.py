"""Programs with cells, against the least over the leaves of an independent HiGHS."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.batch import BY_HIGHS, Batch
from solvers.cells import Cells
from solvers.simplex import INFEASIBLE, OPTIMAL
from solvers.solver import Options, Solver
from tests.solvers.random_programs import OUTCOMES, planes_from, random_family, reference


def drawn(seed, integers, splits=4):
    """A family, its point, its ordinary cuts and its cells."""
    rng = np.random.default_rng(seed)
    family, point, _ = random_family(rng, integers=integers)
    lower, upper = family.program.lower[family.outputs], family.program.upper[family.outputs]
    leaves, rows = [0], []
    for split in range(splits):
        axis = rng.integers(3)
        face = rng.uniform(lower[axis], upper[axis])
        face = np.floor(face) + 0.5 if axis < integers else face
        rows.append((leaves.pop(rng.integers(len(leaves))), axis, face))
        leaves += [2 * split + 1, 2 * split + 2]
    owners = rng.integers(1, 2 * splits + 1, 5 * splits).astype(np.int32)
    cells = Cells.of(1, np.array(rows), owners, rng.normal([0, 0, 0, 2], size=(len(owners), 4)))
    return family, point, rng.normal(size=(5, 4)), cells


def boxed(family, columns, lower, upper):
    program = family.program.with_data(family.program.data.copy())
    program.lower[columns] = np.maximum(program.lower[columns], lower)
    program.upper[columns] = np.minimum(program.upper[columns], upper)
    # Without presolve, scipy's HiGHS misses optima where an integer has a fractional bound.
    whole = program.integer
    program.lower[whole], program.upper[whole] = (
        np.ceil(program.lower[whole]),
        np.floor(program.upper[whole]),
    )
    return replace(family, program=program)


def least_over_leaves(family, outcome, point, cuts, cells, price=None):
    optima = []
    for leaf in np.flatnonzero(cells.child < 0):
        own = boxed(family, family.outputs, *cells.boxes[:, leaf])
        rows = np.vstack([cuts, cells.cuts_in(0, leaf)])
        optima.append(reference(own, outcome, point, rows, integer=True, price=price)[1])
    return min((each for each in optima if each is not None), default=None)


def solved(family, point, cuts, cells, options, **flags):
    planes, zero = planes_from(cuts), np.zeros(OUTCOMES, np.int32)
    planes.cells = cells
    batch = Batch(family, [0, OUTCOMES], zero, np.arange(OUTCOMES), zero, integer=True, **flags)
    batch.point[:] = point
    if batch.boxed:
        batch.price[:], batch.input_lower[:], batch.input_upper[:] = (
            point,
            point - 0.5,
            point + 0.25,
        )
    Solver(family, planes, 1, options).solve(batch)
    assert np.array_equal(planes.by_place(0).T, cuts)
    return batch


@pytest.mark.parametrize("integers", [0, 2, 6])
def test_optima_are_the_least_over_the_leaves(integers):
    lifted = 0
    for seed in range(4):
        family, point, cuts, cells = case = drawn(seed, integers)
        choices = Options(), Options(kernel=False), Options(mip_nodes=1), Options(mip_gap=0.2)
        batches = [solved(*case, options, full=seed % 2 == 0) for options in choices]
        assert not batches[0].table[:, BY_HIGHS].any()
        for k in range(OUTCOMES):
            optimum = least_over_leaves(family, k, point, cuts, cells)
            assert {b.status[k] for b in batches} == {INFEASIBLE if optimum is None else OPTIMAL}
            if optimum is None:
                continue
            lifted += optimum > reference(family, k, point, cuts, integer=True)[1] + 1e-3
            for batch in batches:
                assert batch.bound[k] - 1e-5 <= optimum <= batch.value[k] + 1e-5
                height = cells.evaluate(np.zeros(1), batch.output[k : k + 1])[0][0]
                assert batch.future[k] >= height - 1e-7
            for batch in batches[:2]:
                assert (batch.bound[k], batch.value[k]) == pytest.approx((optimum,) * 2, abs=1e-5)
    assert lifted > 5


@pytest.mark.parametrize("kernel", [True, False])
def test_priced_inputs_keep_to_their_box(kernel):
    for seed in range(3):
        family, point, cuts, cells = case = drawn(seed, integers=5, splits=2)
        batch = solved(*case, Options(kernel=kernel), priced=True, boxed=True)
        narrow = boxed(family, family.inputs, point - 0.5, point + 0.25)
        for k in range(OUTCOMES):
            optimum = least_over_leaves(narrow, k, point, cuts, cells, price=point)
            assert batch.status[k] == (INFEASIBLE if optimum is None else OPTIMAL)
            assert optimum is None or batch.bound[k] == pytest.approx(optimum, abs=1e-5)


def test_a_point_on_a_face_has_the_lower_of_its_two_heights():
    cuts = np.array([[1.0, 5], [1, 2]])
    cells = Cells.of(1, np.array([[0, 0, 1.0]]), np.array([1, 2], np.int32), cuts)
    heights, _, leaves = cells.evaluate(np.zeros(3), np.array([[0.0], [1], [2]]))
    assert (heights.tolist(), leaves.tolist()) == ([5, 3, 4], [1, 2, 2])


@pytest.mark.parametrize(
    ("splits", "owner"),
    [([[1, 0, 0]], 1), ([[0, 1, 0]], 1), ([[0, 0, 0]] * 2, 1), ([[0, 0, np.nan]], 1)]
    + [([[0, 0, 0]], owner) for owner in (0, 3)],
)
def test_cells_that_do_not_fit_together_are_refused(splits, owner):
    with pytest.raises(ValueError, match="cell"):
        Cells.of(1, np.array(splits, float), np.array([owner], np.int32), np.zeros((1, 2)))
