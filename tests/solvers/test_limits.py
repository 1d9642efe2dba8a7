"""Both sides of every threshold and capacity. `make test-checked` also checks each index here."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from solvers import limits
from solvers.batch import BY_HIGHS, Batch
from solvers.planes import Planes
from solvers.program import Family, Program
from solvers.sharing import random_slope_inputs
from solvers.simplex import OPTIMAL
from solvers.solver import Options, Solver
from tests.solvers.random_programs import (
    OUTCOMES,
    planes_from,
    random_family,
    reference,
    solve,
)


def share_on_highs(family, point, cuts, integer=False):
    """The answers are right, whoever found them."""
    batch = solve(family, point, cuts, integer=integer)
    for k in range(OUTCOMES):
        status, optimum = reference(family, k, point, cuts, integer)
        assert batch.status[k] == status
        if status == OPTIMAL:
            assert (batch.bound[k], batch.value[k]) == pytest.approx((optimum, optimum), abs=1e-5)
    return batch.table[:, BY_HIGHS].mean()


@pytest.mark.parametrize("room", [0, -1])
def test_rows(room, monkeypatch):
    family, point, cuts = random_family(np.random.default_rng(0))
    monkeypatch.setattr(limits, "KERNEL_ROWS", len(family.program.row_lower) + 3 + room)
    assert share_on_highs(family, point, cuts) == -room


def test_many_integers_get_fewer_nodes_but_stay_on_the_kernel(monkeypatch):
    drawn = [random_family(np.random.default_rng(seed), integers=8) for seed in range(4)]
    monkeypatch.setattr(limits, "KERNEL_INTEGERS", 1)
    assert not any(share_on_highs(*each, integer=True) for each in drawn)
    monkeypatch.setattr(limits, "KERNEL_NODES", 8)
    assert any([share_on_highs(*each, integer=True) for each in drawn])  # noqa: C419


def test_probing_changes_no_optimum(monkeypatch):
    monkeypatch.setattr(limits, "PROBING_INTEGERS", 1)
    for seed in range(8):
        drawn = random_family(np.random.default_rng(seed), integers=12)
        assert share_on_highs(*drawn, integer=True) == 0


@pytest.mark.parametrize("name", ["KERNEL_NODES", "OPEN_NODES"])
def test_a_search_that_runs_out_of_nodes_goes_to_highs(name, monkeypatch):
    drawn = [random_family(np.random.default_rng(seed), integers=8) for seed in range(4)]
    assert not any(share_on_highs(*each, integer=True) for each in drawn)
    monkeypatch.setattr(limits, name, 1)
    assert any([share_on_highs(*each, integer=True) for each in drawn])  # noqa: C419


def fixed_charges():
    """Three sites, opened for 50, 60 and 70, serve 5 each. What is not served costs 13 a unit."""
    eye, nothing = np.eye(3), np.zeros((3, 3))
    matrix = np.block([[-1e9 * eye, eye, nothing], [nothing, eye, eye]])
    whole = np.arange(10) < 3
    cost = np.array([50.0, 60, 70, 0, 0, 0, 13, 13, 13, 1])
    bounds = np.zeros(10), np.where(whole, 1.0, np.inf)
    rows = np.repeat([-np.inf, 5.0], 3), np.repeat([0.0, np.inf], 3)
    matrix = sp.csc_array(np.pad(matrix, ((0, 0), (0, 1))))
    return Family.of(Program(cost, *bounds, *rows, matrix, whole))


def test_a_search_for_a_rounded_solution_that_runs_out_still_has_a_valid_bound(monkeypatch):
    family, optimum, closed = fixed_charges(), 50 + 60 + 65, []
    # The kernel would step in.
    monkeypatch.setattr(limits, "CORRECTED_ROWS", 0)
    for nodes in 1, 2, 5, limits.ROUNDING_NODES:
        monkeypatch.setattr(limits, "ROUNDING_NODES", nodes)
        batch = Batch.blank(family, 1, integer=True, full=True)
        Solver(family, Planes.empty(1, 0), 1, Options(kernel=False)).solve(batch)
        opened, served = batch.primal[0, :3], batch.primal[0, 3:6]
        assert batch.status[0] == OPTIMAL
        assert set(opened) <= {0, 1}
        assert (served <= 1e9 * opened + 1e-6).all()
        assert batch.bound[0] - 1e-6 <= optimum <= batch.value[0] + 1e-6
        closed.append(batch.bound[0] == pytest.approx(batch.value[0]))
    assert (closed[0], closed[-1]) == (False, True)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SPARE_SLOTS", 1),
        ("UPDATES", 1),
        ("UPDATES", 3),
        ("FACTOR_FILL", 1),
        ("SINGLE_SCAN_CUTS", 1),
        ("SINGLE_SCAN_ROOM", (200 + 64) * 4),
        ("SINGLE_SCAN_ROOM", (200 + 64) * 4 - 1),
    ],
)
def test_the_least_room_changes_no_optimum(name, value, monkeypatch):
    monkeypatch.setattr(limits, name, value)
    shares = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        family, point, _ = random_family(rng, size=30)
        at = 2 * rng.normal(size=(200, 3))
        shares.append(
            share_on_highs(family, point, np.column_stack([2 * at, -(at**2).sum(axis=1)]))
        )
    assert np.mean(shares) < 0.2


@pytest.mark.parametrize("room", [0, -1])
def test_outputs(room, monkeypatch):
    monkeypatch.setattr(limits, "KERNEL_OUTPUTS", 3 + room)
    assert share_on_highs(*random_family(np.random.default_rng(0))) == -room


@pytest.mark.parametrize("kernel", [True, False])
def test_outcomes_by_item_where_each_variant_has_its_own(kernel):
    one, point, cuts = random_family(np.random.default_rng(0))
    values = np.concatenate([one.outcome_values, one.outcome_values[:, ::-1]])
    family = replace(one, variant_values=np.zeros((2, 0)), outcome_values=values)
    solver = Solver(family, Planes.empty(2, 3), 1, Options(kernel=kernel))
    batch = Batch.blank(family, 2)
    batch.variant[:], batch.point[:] = (0, 1), point

    def optima(*outcomes):
        return pytest.approx([reference(one, k, point, cuts[:0])[1] for k in outcomes], abs=1e-6)

    with solver.outcomes_by_item(batch, solver.scaled.family.outcome_values[0, [2, 1]]):
        solver.solve(batch)
    assert batch.bound.tolist() == optima(2, 1)
    solver.solve(batch)
    assert batch.bound.tolist() == optima(0, OUTCOMES - 1)


@pytest.mark.parametrize("room", [0, -1])
def test_outcomes_that_share_their_duals(room, monkeypatch):
    family, _, _ = random_family(np.random.default_rng(0))
    patches = family.outcome_index[:3], family.outcome_values[..., :3]
    family = replace(family, outcome_index=patches[0], outcome_values=patches[1])
    monkeypatch.setattr(limits, "SHARED_OUTCOMES", OUTCOMES + room)
    assert (random_slope_inputs(family) is None) == bool(room)


@pytest.mark.parametrize("kernel", [True, False])
def test_any_numbers_will_do_for_a_stored_basis(kernel):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        family, point, cuts = random_family(rng)
        solver = Solver(family, planes_from(cuts), 1, Options(kernel=kernel))
        solver.adopt(rng.choice([-3e38, -2, -1, 0, 0.5, 3, 99, np.nan], solver.bases.shape))
        batch = Batch.blank(family, 1)
        batch.point[:] = point
        solver.solve(batch)
        status, optimum = reference(family, 0, point, cuts)
        assert batch.status[0] == status
        assert status != OPTIMAL or batch.bound[0] == pytest.approx(optimum, abs=1e-6)
