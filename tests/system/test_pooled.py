"""The pooled watercourse against the whole one, both solved by SciPy."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import sddp
from sddp.front import core
from sddp.mediumterm import relaxed
from sddp.mediumterm.strategy import build_model
from sddp.model.graph import compiled
from tests.cases import SMALL_LYSE
from tests.rivers import river


def optimum(stage, node, outcome, state, water_values):
    family = stage.family
    program = family.member(node, outcome, state)
    program.cost[family.outputs] -= water_values
    program.lower[-1] = program.upper[-1] = 0
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    found = milp(program.cost, constraints=rows, bounds=Bounds(program.lower, program.upper))
    return found.fun + program.constant if found.success else np.inf


def costs(case, seed, count=12):
    """The whole and the pooled, at random states and water values. Many are empty or full."""
    parts, rng, found = (core(case).settings, core(case).forecast), np.random.default_rng(seed), []
    both = [compiled(build_model(*parts, pooled=pooled)).stages for pooled in (False, True)]
    for k in range(count):
        whole, pooled = (stages[k % len(stages)] for stages in both)
        family = whole.family
        least, most = family.program.lower[family.inputs], family.program.upper[family.inputs]
        state = least + (most - least) * rng.uniform(-0.3, 1.3, len(most)).clip(0, 1)
        item = rng.integers(whole.nodes), rng.integers(family.outcomes), state
        values = rng.uniform(0, 40_000, len(most)) * (np.arange(len(most)) < len(most) - 1)
        found.append([optimum(stage, *item, values) for stage in (whole, pooled)])
    feasible = np.array([pair for pair in found if pair[0] < np.inf])
    assert len(feasible) > count / 2
    return feasible.T


@pytest.mark.parametrize("seed", range(8))
def test_it_never_costs_more_than_the_whole(tmp_path, seed):
    changes = {"inflow": {"model": "additive"}} if seed % 4 == 3 else {}
    case = river(tmp_path, seed, **changes)
    assert relaxed.can_pool(core(case).settings)
    whole, pooled = costs(case, seed)
    assert (pooled <= whole + 1e-7 * np.abs(whole) + 1e-4).all()
    assert np.median((whole - pooled) / np.abs(whole)) < 0.01


@pytest.mark.parametrize("price", [-20, 0, 30])
def test_any_sign_of_price_is_allowed_for(tmp_path, price):
    path = tmp_path / "case.toml"
    river(tmp_path, 1)
    text = path.read_text().rpartition("energy_market")[0]
    path.write_text(f"{text}energy_market = {{ price_per_mwh = {price} }}")
    whole, pooled = costs(sddp.load_case(path), 0, 6)
    assert (pooled <= whole + 1e-7 * np.abs(whole) + 1e-4).all()


def test_a_first_week_of_one_block_is_pooled_too(tmp_path):
    horizon = {"start": "2021-05-23", "block_hours": [24]}
    case = river(
        tmp_path, 2, horizon=horizon, reservoirs={"A": {"capacity_mm3": 9, "min_volume_mm3": 1}}
    )
    assert len(core(case).settings.horizon.steps(0)) == 1
    whole, pooled = costs(case, 0, 6)
    assert (pooled <= whole + 1e-7 * np.abs(whole) + 1e-4).all()


def test_more_classes_come_nearer(tmp_path, monkeypatch):
    case, distances = river(tmp_path, 1), []
    for count in (1, 21):
        monkeypatch.setattr(relaxed, "CLASSES", count)
        distances.append(np.subtract(*costs(case, 0)).sum())
    assert 0 <= distances[1] < distances[0]


def test_a_case_that_sells_reserve_is_not_pooled():
    assert not relaxed.can_pool(core(sddp.load_case("lyse", SMALL_LYSE)).settings)
