"""Variable head and reduced curves, against hand calculations."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import linprog

import sddp
from sddp.front import core
from sddp.model.tree import whole_tree
from sddp.system.head import fit_errors
from sddp.system.reduction import area_removal, segmented_regression
from solvers.highs import Highs
from tests.cases import MM3_PER_M3S_WEEK as WEEK, ROOT, case_from

# The head is 80 m when empty, 100 m at half full and 120 m when full. At 100 m it makes 36 MW.
BASE = """
    horizon = { weeks = 1, block_hours = [168] }
    energy_market = { price_per_mwh = 30 }
    end_value = { price_per_mwh = 0 }
    penalties = { spill_per_mm3 = 0 }
    [reservoirs.A]
    capacity_mm3 = 100
    start_volume_mm3 = 80
    level_curve = { volume_mm3 = [0, 100], level_m = [90, 130] }
    [stations.S]
    from = "A"
    max_discharge_m3s = 10
    energy_kwh_per_m3 = 1
    outlet_level_m = 10
"""
FULL_WEEK = 36 * 168 * 30
DETAILED = {"commitment": True}
BOTH = pytest.mark.parametrize("detail", [{}, DETAILED], ids=["linear", "detailed"])


@pytest.fixture
def case(tmp_path):
    return lambda **changes: case_from(tmp_path, BASE, **changes)


@pytest.fixture
def profit(case):
    return lambda **changes: sddp.solve_tree(case(**changes).model())


def lake(volumes, levels, start=80):
    curve = {"volume_mm3": volumes, "level_m": levels}
    return {"A": {"level_curve": curve, "start_volume_mm3": start}}


@BOTH
def test_power_follows_the_head_at_the_mean_volume(profit, detail):
    head = 80 + 0.4 * (80 - 10 * WEEK / 2)
    assert profit(detail=detail) == pytest.approx(FULL_WEEK * head / 100)
    station = {"S": {"nominal_head_m": 120}}
    assert profit(detail=detail, stations=station) == pytest.approx(FULL_WEEK * head / 120)


def test_a_concave_level_curve_is_followed_and_cut_at_the_capacity(profit):
    levels = lake([-5, 0, 50, 150], [70, 90, 110, 130], start=10 * WEEK / 2 + 25)
    assert profit(reservoirs=levels) == pytest.approx(FULL_WEEK * 0.9)


def test_a_level_curve_that_is_not_concave_needs_the_detailed_model(profit):
    cave = lake([0, 50, 100], [110, 110, 130], start=10 * WEEK / 2 + 25)
    assert profit(reservoirs=cave, detail=DETAILED) == pytest.approx(FULL_WEEK)
    assert profit(reservoirs=cave) == pytest.approx(FULL_WEEK * 1.05)


def test_a_fraction_of_a_region_gets_only_its_own_share_of_the_head(case):
    # The printed form adds the whole head term to any fraction of a region.
    full = {"A": {"start_volume_mm3": 100}}
    tenth = {"S": {"max_discharge_m3s": {"1": 1, "2-52": 10}, "min_output_mw": 30}}
    problem = case(reservoirs=full, stations=tenth, detail=DETAILED).model().compile()
    relaxed = Highs(whole_tree(problem)[0], integer=False).solve()
    assert -relaxed.value == pytest.approx(FULL_WEEK / 10 * 1.2)


@BOTH
def test_room_for_reserve_grows_with_the_head(profit, detail):
    # A full lake with an inflow to match: 43.2 MW, of which 6 are held back.
    full = {"A": {"start_volume_mm3": 100, "inflow_mm3_per_year": 52 * 10 * WEEK}}
    market, station = {"price_per_mw_hour": 50}, {"S": {"max_reserve_mw": 6}}
    found = profit(reservoirs=full, stations=station, reserve_market=market, detail=detail)
    assert found == pytest.approx(168 * (37.2 * 30 + 6 * 50))


@BOTH
def test_a_flat_level_curve_gives_the_result_of_a_fixed_head(detail):
    small = {"horizon": {"weeks": 2, "block_hours": [120, 48]}, "inflow": {"outcomes": 2}}
    small["detail"] = {"commitment": bool(detail)}
    sizes = {"Nilsebuvatn": 40.5, "Lyngsvatn": 524.6, "Strandvatn": 23.3}
    flat = {
        name: {"level_curve": {"volume_mm3": [0, size], "level_m": [800, 800]}}
        for name, size in sizes.items()
    }
    outlets = {name: {"outlet_level_m": 5} for name in ("Breiava", "Lysebotn 2")}
    fixed, level = (
        sddp.solve_tree(sddp.load_case("lyse-mip", small | changes).model())
        for changes in ({}, {"reservoirs": flat, "stations": outlets})
    )
    assert level == pytest.approx(fixed, rel=1e-9)


def test_the_fit_of_a_straight_curve_is_off_by_a_quarter_of_the_two_ranges(case):
    s = core(case()).settings
    volume, discharge, errors = fit_errors(s.stations["S"], "A", s.head("S", "A"), False)
    worst = np.unravel_index(errors.argmax(), errors.shape)
    assert (volume[worst[0]], discharge[worst[1]], errors.max()) == pytest.approx((50, 5, 10))
    assert np.abs(errors[[0, -1]]).max() + np.abs(errors[:, [0, -1]]).max() < 1e-9


@pytest.mark.parametrize(("below", "share"), [(0, 1 / 4), (1, 1 / 8)])
def test_no_concave_power_fits_much_better(case, below, share):
    """The least error of any function that is concave along the diagonal, as an LP."""
    s = core(case()).settings
    low, high = s.head("S", "A").ends
    way = np.linspace(0, 1, 21)
    true, same, ones = way * (low + way * (high - low)), np.eye(21), np.ones((21, 1))
    rows = np.block(
        [[same, -ones], [-same, -below * ones], [np.diff(same, 2, axis=0), 0 * ones[2:]]]
    )
    best = linprog(np.eye(22)[-1], rows, np.r_[true, -true, np.zeros(19)], bounds=(None, None))
    assert best.fun == pytest.approx(share * (high - low))
    ours = fit_errors(s.stations["S"], "A", s.head("S", "A"), False)[-1].max()
    assert ours == pytest.approx(100 * best.fun / (4 * share))


@BOTH
def test_the_reported_error_is_that_of_the_stage_problem(case, detail):
    curve = {"discharge_m3s": [2, 3, 4, 5], "power_mw": [5, 9.5, 15, 18]}
    station = {"curve": curve, "units": 2, "max_discharge_m3s": None}
    s = core(case(stations={"S": station})).settings
    volume, discharge, errors = fit_errors(s.stations["S"], "A", s.head("S", "A"), bool(detail))
    for i, j in ((20, 11), (30, 35), (45, 52)):
        # The inflow keeps the volume where it is, and the limit makes this discharge the best.
        lakes = {
            "A": {"start_volume_mm3": volume[i], "inflow_mm3_per_year": 52 * WEEK * discharge[j]}
        }
        limited = {"S": station | {"max_discharge_m3s": discharge[j]}}
        power = sddp.solve_tree(case(reservoirs=lakes, stations=limited, detail=detail).model())
        units = [n for n in (1, 2) if 2 * n <= discharge[j] <= 5 * n]
        true = max(n * np.interp(discharge[j] / n, *curve.values()) for n in units)
        true *= 0.8 + 0.004 * volume[i]
        assert 100 * (power / 168 / 30 - true) / 36 == pytest.approx(errors[i, j], abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reservoirs": lake([0, 90], [90, 130])}, "reach from 0 to capacity_mm3"),
        ({"reservoirs": lake([0, 100], [90, 80])}, "must not fall"),
        ({"reservoirs": lake([0, 100], [90])}, "needs 2 values"),
        ({"reservoirs": lake([0, 100], [10, 80])}, "not below the lowest level of 'A'"),
        ({"reservoirs": {"A": {"level_curve": None}}}, "has a level_curve"),
        ({"stations": {"S": {"nominal_head_m": {"B": 9}}}}, "does not draw from 'B'"),
        ({"stations": {"S": {"outlet_level_m": None, "nominal_head_m": 9}}}, "outlet_level_m too"),
    ],
)
def test_bad_heads_are_refused(case, changes, message):
    with pytest.raises(sddp.InputError, match=message):
        case(**changes)


def test_area_removal_takes_the_smallest_triangle_first():
    x, y = np.arange(5.0), np.array([0, 1, 2.1, 5, 6])
    assert [area_removal(x, y, n) for n in (9, 4, 2)] == [[0, 1, 2, 3, 4], [0, 2, 3, 4], [0, 4]]


def test_segmented_regression_finds_a_break_between_the_measured_points():
    x = np.arange(1.0, 10)
    found = segmented_regression(x, np.interp(x, [1, 4.4, 9], [2, 12, 15]), 3)
    assert np.array(found) == pytest.approx(np.array([[1, 4.4, 9], [2, 12, 15]]), abs=1e-5)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_regression_gives_a_valid_curve_that_fits_no_worse_than_area_removal(seed, count):
    x, y = np.random.default_rng(seed).uniform(0.01, 1, (2, 8)).cumsum(axis=1)
    x, y = (x - x[0], y - y[0]) if seed % 2 else (x, y)
    kept, (at, heights) = area_removal(x, y, count), segmented_regression(x, y, count)
    errors = [((np.interp(x, *c) - y) ** 2).sum() for c in ((at, heights), (x[kept], y[kept]))]
    assert errors[0] <= errors[1] + 1e-12
    assert (len(at), at[0], at[-1], heights[0] * (x[0] == 0)) == (count, x[0], x[-1], 0)
    assert (np.diff(at) > 0).all()
    assert (np.diff(heights) >= 0).all()


def test_a_stage_runs_on_the_reduced_curve(profit):
    curve = {"discharge_m3s": [0, 4, 5, 10], "power_mw": [0, 10, 10.5, 36]}
    station = {"outlet_level_m": None, "energy_kwh_per_m3": None, "max_discharge_m3s": 4}

    def power(**reduced):
        return profit(stations={"S": station | {"curve": curve | reduced}}, detail=DETAILED) / 5040

    assert (power(), power(reduce_to_points=3)) == pytest.approx((10, 8.4))
    slope = (4 * 10 + 5 * 10.5 + 360) / (16 + 25 + 100)
    assert power(reduce_to_points=2, reduction="segmented_regression") == pytest.approx(4 * slope)


def test_the_heads_of_two_reservoirs_do_not_add_up_to_more_room_than_the_best_gives(case):
    # Both are full, so either gives 43.2 MW.
    full = lake([0, 100], [90, 130], start=100)["A"] | {"inflow_mm3_per_year": 5000}
    model = case(
        reservoirs={"A": full, "B": full | {"capacity_mm3": 100}},
        stations={"S": {"from": ["A", "B"], "max_reserve_mw": 10}},
        areas={"N": {"reserve_up_mw": 10}},
    ).model()
    paths = sddp.simulate(model, sddp.train(model, iterations=1), 1)
    assert paths["power_mw"] == pytest.approx(43.2 - 10)


def test_the_manual_s_tables_give_lyse_a_variable_head():
    (block,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/thesis.md").read_text("utf-8"), re.S)
    lyse = sddp.load_case("lyse", tomllib.loads(block) | {"horizon": {"weeks": 1}})
    assert core(lyse).settings.head("Lysebotn 2", "Lyngsvatn").ends == pytest.approx(
        (637.2 / 669.7, 687.2 / 669.7)
    )
