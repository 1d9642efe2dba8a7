"""Another run's cuts as the end value."""

import datetime as dt
import shutil

import numpy as np
import pytest

import sddp
from sddp.front import core
from sddp.mediumterm.watervalues import table_volumes, values_at
from tests.cases import SMALL_LYSE, case_from
from tests.lakes import LAKE, WEEK_MWH, by_week, lake_run, path_of
from tests.shortterm.cases import solved

# There is water for a week and a half, and the weeks 3 and 4 pay 90 and 60.
SCARCE = {
    "reservoirs": {"Lake": {"start_volume_mm3": 15 * WEEK_MWH / 1000}},
    "energy_market": by_week(70, 50, 90, 60),
}


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    return lake_run(tmp_path_factory.mktemp("long"), **SCARCE, horizon={"weeks": 4}).folder


def test_a_short_run_keeps_water_for_the_weeks_after_it_and_needs_no_source(tmp_path, long_run):
    source = shutil.copytree(long_run, tmp_path / "long")
    result = lake_run(tmp_path, **SCARCE, end_value={"policy": "long"})
    shutil.rmtree(source)
    assert path_of(result, "discharge_m3s") == pytest.approx([5, 0])
    assert result.summary["expected"]["end_value"] == pytest.approx(90 * 10 * WEEK_MWH)
    last = result.water_values.query("stage == 2")["value_per_mwh"]
    assert last.tolist()[:3] == pytest.approx([90, 60, 20])
    again = sddp.resimulate(result.folder, simulations=1)
    assert again.simulation.mean == pytest.approx(result.simulation.mean)


def test_a_schedule_in_the_last_week_gets_those_cuts_too(tmp_path, long_run):
    short = lake_run(tmp_path, **SCARCE, end_value={"policy": str(long_run)}, horizon={"weeks": 1})
    for price, runs in ((85, False), (95, True)):
        changes = {"energy_market": {"price_per_mwh": price}}
        changes["reservoirs"] = {"Lake": {"start_volume_mm3": 3}}
        result = solved(tmp_path, policy=short.folder, **changes)
        assert (result.summary["generation_mwh"] > 0) == runs


def test_the_stage_follows_the_dates_and_a_new_reservoir_keeps_its_own_value(tmp_path):
    monday = dt.date(2027, 1, 4)
    long = lake_run(tmp_path, **SCARCE, horizon={"weeks": 4, "start": monday}).folder
    result = lake_run(
        tmp_path,
        energy_market={"price_per_mwh": 0},
        reservoirs={"Lake": {"start_volume_mm3": 1}, "New": {"capacity_mm3": 4}},
        stations={"N": {"from": "New", "max_discharge_m3s": 1, "energy_kwh_per_m3": 1}},
        horizon={"weeks": 1, "start": monday + dt.timedelta(days=16)},
        end_value={"policy": str(long)},
    )
    assert result.summary["bound"] == pytest.approx(1000 * (60 * 1 + 20 * 2))


def test_each_price_node_takes_the_cuts_of_its_own_level(tmp_path):
    certain = SMALL_LYSE | {"inflow": {"outcomes": 1}, "reserve_market": None}
    long = sddp.run("lyse", tmp_path / "long", changes=certain, iterations=6, simulations=0)
    changes = certain | {"end_value": {"policy": str(long.folder)}}
    changes["horizon"] = {"weeks": 3, "start_week": 20}
    short = sddp.run("lyse", tmp_path / "short", changes=changes, iterations=6, simulations=0)
    # The two tables hold the other reservoirs at different volumes, so both are read at one's.
    runs = [
        (core(r.case).settings, core(r.case).forecast, core(r.policy), 2) for r in (long, short)
    ]
    volumes, own = table_volumes(*runs[0])
    before, after = (np.median(values_at(*r, volumes, own)[:, own == 1], axis=1) for r in runs)
    assert before.max() > 1.1 * before.min()
    assert after.tolist() == pytest.approx(before.tolist(), rel=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end_value": {"policy": "nowhere"}}, "end_value.policy.*nowhere"),
        ({"end_value": {"week": 4}}, "end_value.week.*1 to 3"),
        ({"end_value": {"policy": None, "week": 1}}, "end_value.week.*policy"),
        ({"horizon": {"weeks": 9}}, "end_value.policy.*week 9"),
        ({"currency": "NOK"}, "end_value.policy.*EUR"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(tmp_path, long_run, changes, message):
    end = {"policy": str(long_run)} | changes.get("end_value", {})
    with pytest.raises(sddp.InputError, match=message):
        case_from(tmp_path, LAKE, **changes | {"end_value": end})


def test_cuts_that_value_another_share_of_the_plant_get_a_warning(tmp_path, long_run):
    half = {"stations": {"Plant": {"owner_share_percent": 50}}}
    warning = "values 100 % of the energy in Lake, and this case owns 50 %"
    for changes, warned in ((half, True), ({}, False)):
        weekly = lake_run(tmp_path, **SCARCE, **changes, end_value={"policy": str(long_run)})
        for result in (weekly, solved(tmp_path, policy=long_run, **changes)):
            assert any(warning in each for each in result.summary["warnings"]) == warned
