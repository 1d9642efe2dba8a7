"""Evaporation, minimum outflows and thermal units that change, against hand calculations."""

import pytest

import sddp
from tests.cases import MM3_PER_M3S_WEEK, case_from

LAKE = """
    horizon = { weeks = 1, block_hours = [24] }
    energy_market.price_per_mwh = 0
    end_value = { price_per_mwh = 1, spread_percent = 0 }
    penalties = { shortfall_per_mm3 = 5000, spill_per_mm3 = 0 }
    [reservoirs.Lake]
    capacity_mm3 = 100
    start_volume_mm3 = 50
    [stations.Plant]
    from = "Lake"
    max_discharge_m3s = 5
    energy_kwh_per_m3 = 1
"""


def optimum(folder, **lake):
    return sddp.solve_tree(case_from(folder, LAKE, reservoirs={"Lake": lake}).model())


def test_evaporation_follows_the_surface_at_the_mean_volume(tmp_path):
    # end = 50 - 0.07 * (20 + 40 * (50 + end) / 200)
    end = (50 - 0.07 * 30) / (1 + 0.07 * 0.2)
    found = optimum(tmp_path, evaporation_mm_per_day=10, surface_km2=[20, 60])
    assert found == pytest.approx(1000 * end)


def test_a_dry_lake_takes_penalty_water_and_says_so(tmp_path):
    lake = {"start_volume_mm3": 0.4, "evaporation_mm_per_day": 10, "surface_km2": [20]}
    case = case_from(tmp_path, LAKE, reservoirs={"Lake": lake})
    result = sddp.run(case, tmp_path / "out", simulations=1)
    row = result.tables["reservoirs"].iloc[0]
    assert (row["evaporation_mm3"], row["penalty_water_mm3"]) == pytest.approx((1.4, 1.0))
    assert any("Penalty water" in text for text in result.summary["warnings"])


def test_a_minimum_outflow_counts_the_spill_and_is_soft(tmp_path):
    assert optimum(tmp_path, min_outflow_m3s=20) == pytest.approx(
        1000 * (50 - 20 * MM3_PER_M3S_WEEK)
    )
    lacking = 100 * MM3_PER_M3S_WEEK - 50
    case = case_from(tmp_path, LAKE, reservoirs={"Lake": {"min_outflow_m3s": 100}})
    result = sddp.run(case, tmp_path / "out", simulations=1)
    assert result.summary["bound"] == pytest.approx(-5000 * lacking)
    (broken,) = result.summary["broken_limits"]
    assert (broken["limit"], broken["mean_amount"]) == ("minimum outflow", pytest.approx(lacking))


def test_weekly_thermal_units_and_lines_change_by_week(tmp_path):
    text = """
        horizon = { weeks = 2, block_hours = [24] }
        end_value.price_per_mwh = 0
        reservoirs.Lake.capacity_mm3 = 0
        areas.A = { demand_mw = 100, fixed_generation_mw = { "1" = 30 }, shed_cost_per_mwh = 500 }
        areas.B = {}
        lines.L = { from = "B", to = "A", capacity_mw = { "1" = 50, "2" = 90 } }
        [thermal_units.Gas]
        area = "B"
        capacity_mw = { "1" = 80, "2" = 60 }
        cost_per_mwh = { "1" = 10, "2-52" = 20 }
    """
    expected = 168 * (50 * 10 + 20 * 500 + 60 * 20 + 40 * 500)
    assert sddp.solve_tree(case_from(tmp_path, text).model()) == pytest.approx(expected)


DRYING = """
    horizon = { weeks = 3, block_hours = [24] }
    energy_market.price_per_mwh = 30
    reservoirs.Low.capacity_mm3 = 100
    stations.Top = { from = "High", to = "Low", max_discharge_m3s = 5, energy_kwh_per_m3 = 1 }
    stations.Foot = { from = "Low", max_discharge_m3s = 5, energy_kwh_per_m3 = 1 }
    [reservoirs.High]
    capacity_mm3 = 100
    start_volume_mm3 = 80
    inflow_mm3_per_year = 5
    evaporation_mm_per_day = 5
    surface_km2 = [10, 30]
"""


@pytest.mark.parametrize("start", [80, 100])
def test_a_lake_whose_spill_is_bounded_may_lose_more_than_flows_in(tmp_path, start):
    lakes = {"High": {"start_volume_mm3": start}}
    bounded, free = (
        case_from(tmp_path, DRYING, reservoirs=lakes, detail={"bounded_spill": each}).model()
        for each in (True, False)
    )
    assert sddp.solve_tree(bounded) == pytest.approx(sddp.solve_tree(free))


def test_a_lake_that_must_fill_pays_no_penalty_for_its_evaporation(tmp_path):
    case = case_from(tmp_path, DRYING, reservoirs={"High": {"no_release_below_mm3": 90}})
    paths = sddp.run(case, tmp_path / "out", simulations=1).simulation
    assert paths["penalty_cost"] == pytest.approx(0, abs=1e-6)
    volume = 80
    for found in paths["volume_mm3"][0, :, 1, -1]:
        volume = (volume + 5 / 52 - 0.035 * (10 + volume / 10)) / 1.0035
        assert found == pytest.approx(volume)
