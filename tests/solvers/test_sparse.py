"""The pivots that skip zeros: on small programs with the limit lowered, and at their own size."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from solvers import limits
from solvers.batch import BY_HIGHS, WORK, Batch
from solvers.program import Family, Part, Program
from solvers.simplex import INFEASIBLE, OPTIMAL, UNBOUNDED
from solvers.solver import Options, Solver
from tests.cases import run
from tests.solvers.random_programs import OUTCOMES, planes_from, random_family, reference, solve
from tests.solvers.test_linear import agree


@pytest.mark.parametrize(
    ("kind", "must_meet", "lowered"),
    [
        ("plain", OPTIMAL, {}),
        ("degenerate", OPTIMAL, {}),
        ("open", UNBOUNDED, {}),
        ("tight", INFEASIBLE, {}),
        ("plain", OPTIMAL, {"SPARSE_UPDATES": 1}),
        ("degenerate", OPTIMAL, {"PAUSE_PIVOTS": 1}),
        ("degenerate", OPTIMAL, {"SPARSE_UPDATES": 3, "FACTOR_FILL": 1, "SPARE_SLOTS": 1}),
    ],
)
def test_agrees_with_an_independent_highs(kind, must_meet, lowered, monkeypatch):
    for name, value in (lowered | {"SPARSE_ROWS": 0}).items():
        monkeypatch.setattr(limits, name, value)
    statuses, by_highs = [], []
    for seed in range(12):
        family, point, cuts = random_family(np.random.default_rng(seed), kind, size=8 + 6 * seed)
        batch = solve(family, point, cuts)
        agree(batch, [reference(family, k, point, cuts) for k in range(OUTCOMES)])
        statuses += batch.status.tolist()
        by_highs += batch.table[batch.status != UNBOUNDED, BY_HIGHS].tolist()
    assert statuses.count(must_meet) >= 3
    assert np.mean(by_highs) < 0.05


def test_integers(monkeypatch):
    monkeypatch.setattr(limits, "SPARSE_ROWS", 0)
    for seed in range(10):
        family, point, cuts = random_family(np.random.default_rng(seed), integers=6)
        batch = solve(family, point, cuts, integer=True)
        agree(batch, [reference(family, k, point, cuts, True) for k in range(OUTCOMES)])
        assert not batch.table[:, BY_HIGHS].any()


def rivers(rng, lakes, steps, outcomes=4):
    """Rivers of five lakes that meet in a load for each step and in dense cuts. Many costs tie.

    The columns are the start volumes, and then by step the volumes, discharges and spills, two
    thermal units, and last the future.
    """
    eye, by_step = sp.eye_array(lakes), sp.eye_array(steps)
    route = eye - sp.diags_array([1.0 * (np.arange(1, lakes) % 5 > 0)], offsets=[-1])
    flows, energy = sp.kron(by_step, route), rng.choice([0.5, 1.0, 1.5], (1, lakes))
    start = -sp.kron(np.eye(steps, 1), eye)
    storage, nothing = sp.kron(by_step - sp.eye_array(steps, k=-1), eye), sp.csc_array((steps, 1))
    blocks = [
        [start, storage, flows, flows, None, None, None],
        [None, None, sp.kron(by_step, energy), None, by_step, by_step, nothing],
    ]
    matrix, size = sp.csc_array(sp.block_array(blocks)), lakes * steps
    counts = [lakes, size, size, size, steps, steps, 1]
    cost = np.repeat([0, 0, 0, 0.01, 20, 70, 1], counts)
    upper = np.repeat([10, 10, 1.5, np.inf, 0.3 * lakes, np.inf, np.inf], counts)
    load = lakes * rng.choice([0.8, 1.2], steps)
    sides = np.r_[np.zeros(size), load], np.r_[np.zeros(size), np.full(steps, np.inf)]
    program = Program(cost, 0 * cost, upper, *sides, matrix, np.zeros(len(cost), bool))
    index = program.offsets[[Part.ROW_LOWER, Part.ROW_UPPER], None] + np.arange(size)
    inflow = np.tile(rng.uniform(0, 0.6, (1, outcomes, lakes)), 2 * steps)
    ends = np.arange(size, size + lakes, dtype=np.int32)
    family = Family(program, ends - size, ends, outcome_index=index.ravel(), outcome_values=inflow)
    lack = 10 - rng.uniform(0, 10, (60, lakes))
    cuts = np.column_stack([-8 * lack, (80 * lack - 4 * lack**2).sum(axis=1)])
    return family, rng.uniform(0, 10, lakes), cuts


def optimum(family, outcome, point, cuts):
    p = family.member(0, outcome, point)
    rows = np.zeros((len(cuts), len(p.cost)))
    rows[:, family.outputs], rows[:, -1] = -cuts[:, :-1], 1
    held = LinearConstraint(p.matrix, p.row_lower, p.row_upper), LinearConstraint(rows, cuts[:, -1])
    return milp(p.cost, constraints=held, bounds=Bounds(p.lower, p.upper)).fun


@pytest.mark.parametrize(
    ("lakes", "steps", "outcomes"), [(20, 12, 6), pytest.param(100, 41, 1, marks=pytest.mark.study)]
)
def test_rivers_of_real_size_stay_on_the_kernel(lakes, steps, outcomes):
    family, point, cuts = rivers(np.random.default_rng(0), lakes, steps, outcomes)
    batch = solve(family, point, cuts)
    agree(batch, [(OPTIMAL, optimum(family, k, point, cuts)) for k in range(outcomes)])
    assert not batch.table[:, BY_HIGHS].any()


def test_a_solve_that_stalls_is_perturbed_and_answers_for_the_true_costs():
    """Without the perturbation this takes over 25 000 pivots, and ends on HiGHS."""
    family, point, cuts = rivers(np.random.default_rng(0), 30, 20, 3)
    batch = Batch.blank(family, 1)
    batch.point[:] = point
    Solver(family, planes_from(cuts), 1, Options()).solve(batch)
    true = optimum(family, 0, point, cuts)
    assert (batch.bound[0], batch.value[0]) == pytest.approx((true, true), rel=1e-9)
    assert not batch.table[0, BY_HIGHS]
    assert batch.table[0, WORK] < 6000


def test_a_unit_does_not_depend_on_what_was_solved_before():
    rng = np.random.default_rng(1)
    (family, point, cuts), other = rivers(rng, 20, 12), rivers(rng, 20, 13)
    solver = Solver(family, planes_from(cuts), 1, Options())
    batch = Batch.blank(family, 8, unit=2)
    batch.outcome[:], batch.point[:] = np.arange(8) % 4, point * rng.random((8, 1))
    solver.solve(batch)
    assert batch.table[:, WORK].min() > 0
    for first in (6, 2):
        solve(*other)
        alone = Batch.blank(family, 2, unit=2)
        alone.outcome[:], alone.point[:] = batch.outcome[first:][:2], batch.point[first:][:2]
        solver.solve(alone)
        assert alone.table.tobytes() == batch.table[first:][:2].tobytes()


INVERSES = """
import warnings, numpy as np
from solvers import limits
from solvers.simplex import linear
from solvers.simplex.basis import add_column
from solvers.simplex.sparse.updates import inverse_row, sparse_ftran
from tests.solvers.random_programs import *
from tests.solvers.test_sparse import rivers
warnings.simplefilter("error")
limits.SPARSE_ROWS, honest, seen = 0, linear.iterate_sparsely, set()

def checked(w, cutoff, pause):
    status, f, basis = honest(w, cutoff, pause), w.factor, np.zeros((w.m, w.m))
    for p in range(w.m):
        add_column(w, w.head[p], 1.0, basis[:, p], 1)
    inverse, work, index = np.linalg.inv(basis), f.work, np.zeros(2 * len(w.x), np.int32)
    for i in range(0, w.m, 5):
        row, column = np.zeros((2, len(w.x)))
        column[i] = f.forward.due[f.forward.first[i]] = 1
        for x, listed, true in (
            (row, sorted(index[: inverse_row(f, i, row, index)]), inverse[i]),
            (column, sorted(index[: sparse_ftran(f, column, index)]), inverse[:, i]),
        ):
            assert listed == np.flatnonzero(x).tolist() and np.allclose(x[: w.m], true, atol=1e-7)
    f.work = work
    seen.update(f.by_row[: f.count].tolist())
    return status

if "plain":
    linear.iterate_sparsely = checked
rng = np.random.default_rng(0)
for drawn in rivers(rng, 10, 7, 2), random_family(rng, "open"), random_family(rng, size=20):
    print(solve(*drawn).table.round(6).tolist())
assert seen == {0, 1} or linear.iterate_sparsely is honest
"""


def test_in_plain_python_the_solves_are_those_of_the_inverse_and_the_answers_the_same():
    plain = run("-c", INVERSES, env={"NUMBA_DISABLE_JIT": "1"})
    compiled = run("-c", INVERSES.replace('if "plain"', "if False"))
    assert plain.stderr == ""
    assert plain.stdout == compiled.stdout != ""
