"""Water values and their errors against exact dynamic programming on one reservoir.

Every inflow and limit is a whole number of m3/s for a week. So the future profit is linear between
whole volumes, and a recursion over those is exact. Every volume of the table is at a kink.
"""

from dataclasses import replace

import numpy as np
import pytest

import sddp
from sddp.front import core
from stochastic.inflow import Outcomes
from tests.cases import MM3_PER_M3S_WEEK, case_from

CAPACITY, DISCHARGE, MEAN_INFLOW = 200, 14, 8
LAKE = f"""
    horizon = {{ weeks = 26, start_week = 10, block_hours = [168] }}
    inflow.series.local = {{ file = "synthetic_inflow.csv", column = "flow_m3s" }}
    energy_market.history = {{ file = "synthetic_prices.csv", column = "eur_per_mwh" }}
    energy_market.nodes = 4
    end_value = {{ price_per_mwh = 30, spread_percent = 50 }}
    penalties.spill_per_mm3 = 0
    stations.Plant = {{ from = "Lake", max_discharge_m3s = {DISCHARGE}, energy_kwh_per_m3 = 1 }}
    [reservoirs.Lake]
    capacity_mm3 = {CAPACITY * MM3_PER_M3S_WEEK}
    start_volume_mm3 = {75 * MM3_PER_M3S_WEEK}
    inflow_mm3_per_year = {52 * MEAN_INFLOW * MM3_PER_M3S_WEEK}
"""
INFLOWS = [1, 4, 9, 18]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    sddp.copy_example("lyse", folder)
    return core(case_from(folder, LAKE))


def lake(case, inflows, weeks):
    outcomes = Outcomes.known(np.array(inflows)[:, None] / MEAN_INFLOW)
    kept = [replace(week, inflow=outcomes) for week in case.forecast.weeks[:weeks]]
    horizon = case.settings.horizon.model_copy(update={"weeks": weeks})
    settings = case.settings.model_copy(update={"horizon": horizon})
    return sddp.Case(replace(case, settings=settings, forecast=replace(case.forecast, weeks=kept)))


def exact_values(case, inflows):
    """By week, node and whole volume: what one more unit adds, per MWh."""
    weeks, volume = core(case).forecast.weeks, np.arange(CAPACITY + 1)
    steps = np.repeat(45 - 30 * (np.arange(10) + 0.5) / 10, CAPACITY // 10)
    future = np.tile(np.append(0, steps.cumsum()), (len(weeks[-1].level), 1))
    futures, release = [future], np.arange(DISCHARGE + 1)
    left = volume[:, None, None] + np.array(inflows)[:, None] - release
    for week in weeks[:0:-1]:
        earned = week.price.reshape(-1, 1, 1, 1) * release + future[:, left.clip(0, CAPACITY)]
        future = week.transition @ np.where(left >= 0, earned, -np.inf).max(axis=3).mean(axis=2)
        futures.append(future)
    return [np.diff(future, axis=1) for future in futures[::-1]]


def compared(fitted, folder, inflows=INFLOWS, weeks=26, **settings):
    case = lake(fitted, inflows, weeks)
    result = sddp.run(case, folder / "out", simulations=0, **settings)
    exact, table = exact_values(case, inflows), result.water_values
    whole = (table["volume_mm3"] / MM3_PER_M3S_WEEK).round().clip(upper=CAPACITY - 1).astype(int)
    cells = zip(table["stage"] - 1, table["price_node"] - 1, whole, strict=True)
    table["exact"] = [exact[t][node, volume] for t, node, volume in cells]
    table["off"] = (table["value_per_mwh"] - table["exact"]).abs()
    today = core(case).forecast.weeks[0].transition[0] @ exact[0][:, [75, 74]]
    return (
        result,
        table[whole.between(CAPACITY // 10, 9 * CAPACITY // 10) & (table["stage"] < len(exact))],
        today,
    )


def test_a_default_run_is_within_one_percent_and_within_its_errors(fitted, tmp_path):
    result, cells, today = compared(fitted, tmp_path)
    assert (cells["off"] <= 0.01 * cells["exact"]).mean() >= 0.95
    assert (cells["off"] <= cells["error_per_mwh"]).mean() >= 0.9
    assert (cells["error_per_mwh"] / cells["exact"]).median() < 0.005
    error, now = result.summary["water_value_error"], result.summary["water_values_now"]["Lake"]
    assert (error["kind"], error["reached"], error["measured_stages"]) == ("estimate", True, 25)
    assert [now["value_per_mwh"], now["below_per_mwh"]] == pytest.approx(today, rel=0.01)


def test_with_the_gap_alone_the_errors_are_rough_and_say_so(fitted, tmp_path):
    result, cells, _ = compared(fitted, tmp_path, gap=0.5)
    error = result.summary["water_value_error"]
    assert (error["kind"], error["passes"], error["reached"]) == ("rough estimate", 0, None)
    assert (cells["off"] <= cells["error_per_mwh"]).mean() >= 0.9


def test_a_small_tree_is_exact_on_the_side_of_more_water(fitted, tmp_path):
    result, cells, today = compared(fitted, tmp_path, [0, 20], weeks=3)
    assert result.summary["water_value_error"]["kind"] == "exact"
    assert cells["off"].max() < 1e-6
    assert (cells["error_per_mwh"] == 0).all()
    now = result.summary["water_values_now"]["Lake"]
    assert [now["value_per_mwh"], now["below_per_mwh"]] == pytest.approx(today)


@pytest.mark.study
def test_after_more_passes_the_errors_are_smaller_and_still_hold(fitted, tmp_path):
    result, cells, _ = compared(fitted, tmp_path, seed=1, water_value_error=0.01, iterations=8)
    assert result.summary["water_value_error"]["passes"] == 6
    assert (cells["off"] <= cells["error_per_mwh"]).mean() >= 0.9
    assert (cells["error_per_mwh"] / cells["exact"]).median() < 0.003


@pytest.mark.study
def test_the_errors_hold_in_a_lake_that_takes_years_to_empty(tmp_path, monkeypatch):
    sddp.copy_example("lyse", tmp_path)
    text = LAKE.replace("weeks = 26", "weeks = 130").replace("nodes = 4", "nodes = 2")
    text = text.replace(str(CAPACITY * MM3_PER_M3S_WEEK), str(1200 * MM3_PER_M3S_WEEK))
    monkeypatch.setitem(globals(), "CAPACITY", 1200)
    _, cells, _ = compared(core(case_from(tmp_path, text)), tmp_path, weeks=130, iterations=4)
    cells = cells[cells["stage"] <= 52]
    assert (cells["off"] <= cells["error_per_mwh"]).mean() >= 0.9
