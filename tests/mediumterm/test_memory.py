"""Inflow and prices with a memory, together with the rest of a weekly case."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sddp
from sddp.front import core
from sddp.mediumterm.joint import weekly_series
from sddp.mediumterm.memory_check import of_history
from sddp.mediumterm.process_check import check_process
from sddp.mediumterm.replay import replay_history
from sddp.mediumterm.weeks import sample_series
from sddp.mediumterm.wet_years import forecast_link, paired_link
from sddp.report.memory import memory_section
from tests.weather import as_scenarios, prices_after, snowy, weather, write_weather

DATA = Path(os.environ.get("SDDP_DATA", "none"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_weather(tmp_path_factory.mktemp("weather"), *weather()).parent


def case(folder, memory=True, paired=False, inflow=None, market=None, **changes):
    market = (market or {}) | (as_scenarios(folder, weather()[1]) if paired else {})
    changes |= {
        "inflow": {"memory": memory} | (inflow or {}),
        "energy_market": {"memory": memory} | market,
    }
    return sddp.load_case(folder, changes)


def means(fitted):
    return np.array([week.usual_inflow for week in core(fitted).forecast.weeks])


def test_a_linked_case_is_trained_to_the_optimum_of_its_whole_tree_and_is_stored(folder, tmp_path):
    fitted = case(folder, paired=True, horizon={"weeks": 3, "start_week": 30})
    assert all(week.linked is not None for week in core(fitted).forecast.weeks)
    run = sddp.run(fitted, tmp_path, gap=0, iterations=15, forward_paths=8, simulations=4)
    assert run.summary["bound"] == pytest.approx(sddp.solve_tree(fitted.model()), rel=1e-5)
    assert sddp.verify(tmp_path, states=3)["valid"].all()
    assert sddp.export(tmp_path, "shop-yaml", week=1).stat().st_size
    history = sddp.resimulate(tmp_path, historical=True).simulation
    real = weather()[0].reshape(-1, 52)[:, 29:32]
    found = history["inflow_m3s"][..., 0]
    assert found / found.mean() == pytest.approx(real / real.mean(), rel=0.01)


def test_summary_and_report_say_which_figures_are_in_sample(folder, tmp_path):
    def said(result):
        page = (result.folder / "report.html").read_text()
        return result.summary["in_sample"], re.findall(r"(?:In|Out of) sample: [^.]*", page)

    short, out = {"horizon": {"weeks": 2}}, tmp_path / "run"
    keys, notes = said(sddp.run(folder, out, changes=short, gap=0, iterations=1, simulations=2))
    assert {"bound", "simulated_mean", "water_values_now"} <= set(keys)
    assert "hold for the model fitted" in notes[0]
    keys, notes = said(sddp.resimulate(out, historical=True))
    assert "simulated_mean" in keys
    assert "fitted to these very years" in notes[0]
    write_weather(tmp_path, *weather(15))
    for name in ("inflow.csv", "prices.csv"):
        pd.read_csv(tmp_path / name).iloc[-110:].to_csv(tmp_path / name, index=False)
    later = sddp.load_case(tmp_path, short)
    keys, notes = said(sddp.resimulate(out, case=later, historical=True))
    assert (keys, notes[0][:13]) == ([], "Out of sample")


def test_wet_years_go_with_low_prices_and_the_inflow_stays_as_it_was(tmp_path):
    showers = np.random.default_rng(0).gamma(2, 1 / 2, 52 * 30)
    write_weather(tmp_path, showers, prices_after(showers))
    market = as_scenarios(tmp_path, prices_after(showers)) | {"nodes": 7}
    plain, linked = (
        core(case(tmp_path, False, inflow={"outcomes": 8}, market=market | {"memory": memory}))
        for memory in (False, True)
    )
    assert paired_link(linked.settings, linked.history, linked.forecast) < -0.5
    assert abs(forecast_link(plain.settings, plain.forecast)) < 0.08
    assert forecast_link(linked.settings, linked.forecast) < -0.25
    before, after = (sample_series(c.forecast, 3000)[..., 0].sum(axis=0) for c in (plain, linked))
    assert (after.mean(), after.std()) == pytest.approx((before.mean(), before.std()), rel=0.06)


def test_a_linked_steady_state_with_a_week_53_trains(folder):
    horizon = {"start": "2026-12-16", "steady_state": True, "discount_percent_per_year": 30}
    fitted = case(folder, paired=True, horizon=horizon)
    assert np.isfinite(sddp.train(fitted.model(), iterations=1, recycle=False).bound)
    assert means(fitted)[:, 1] == pytest.approx(1, abs=0.02)


def test_the_slow_state_starts_from_the_history_before_the_start_and_no_later(tmp_path):
    def start(before, after):
        inflow, prices = weather()
        inflow[52 * 11 : 52 * 11 + 20] *= before
        inflow[52 * 11 + 20 :] *= after
        write_weather(tmp_path, inflow, prices)
        fitted = case(tmp_path, horizon={"start": "2012-05-21", "weeks": 2})
        assert "the slow states start at: river" in fitted.describe()["notes"][-1]
        return core(fitted).forecast.last_inflow[1]

    assert start(0.4, 2) < 0.9 < 1.1 < start(2, 0.4)


def test_a_certain_forecast_is_followed_and_remembered_after_it(folder):
    days = pd.date_range("2027-03-01", periods=42, name="date")
    pd.DataFrame({"share": 200}, days).to_csv(folder / "forecast.csv")
    given = {"river": {"file": "forecast.csv", "unit": "percent", "spread_percent": 0}}
    horizon = {"start": "2027-03-01", "weeks": 20}
    usual, wet = (case(folder, inflow=i, horizon=horizon) for i in ({}, {"forecast": given}))
    ratio, paths = means(wet)[:, 0] / means(usual)[:, 0], sample_series(core(wet).forecast, 50)
    assert ratio[:6] == pytest.approx(2)
    assert np.ptp(paths[:6, :, 0], axis=1) == pytest.approx(0, abs=1e-9)
    assert ratio[15] > 1.05


def test_snow_gives_its_melt_and_the_flood_is_not_taken_from_later_weeks(tmp_path):
    write_weather(tmp_path, snowy(12), weather()[1])
    usual = case(tmp_path)
    snow = case(tmp_path, inflow={"snow": {"river": {"melt_mm3": 90, "melt_weeks": "14-32"}}})
    assert means(snow)[13:32, 0].sum() * 100 / 52 == pytest.approx(90)
    assert means(snow)[:, 1] == pytest.approx(means(usual)[:, 1])


def test_historical_years_carry_their_own_slow_state(folder):
    fitted = core(case(folder))
    weeks = replay_history(fitted.settings, fitted.history, fitted.forecast).forecast.weeks
    paths = np.array([week.inflow.intercept for week in weeks])
    assert np.corrcoef(paths[30:50, :, 0].sum(axis=0), paths[49, :, 1])[0, 1] > 0.8


def test_joint_prices_and_binary_states_take_inflow_with_a_memory(folder):
    changes = {"joint_prices": {}, "detail": {"state_bits": 3}, "horizon": {"weeks": 2}}
    model = case(folder, market={"memory": False}, **changes).model()
    assert np.isfinite(sddp.train(model, iterations=1, cuts="benders").bound)


def test_the_report_warns_of_sums_that_are_off_and_names_the_key(folder):
    def warnings(memory):
        fitted = core(case(folder, memory))
        check = check_process(fitted.settings, fitted.history, 2000)
        return " ".join(memory_section(fitted, check.memories[:1]).warnings)

    assert "52-week sums have" in warnings(False)
    assert "Try inflow.memory = true" in warnings(False)
    assert "sums have" not in warnings(True)


@pytest.mark.parametrize(
    ("years", "changes", "cause"),
    [
        (5, {}, "inflow.memory: it needs 8 years that all the series cover, and there are 5"),
        (9, {"inflow": {"model": "additive"}}, 'inflow.memory: it needs model = "multiplicative"'),
        (9, {"joint_prices": {}}, "energy_market.memory: joint_prices have a process of their"),
    ],
)
def test_what_cannot_have_a_memory_is_refused(tmp_path, years, changes, cause):
    write_weather(tmp_path, *weather(years))
    with pytest.raises(sddp.InputError, match=cause):
        case(tmp_path, **changes)


@pytest.mark.skipif(not DATA.is_dir(), reason="SDDP_DATA is not set")
def test_the_yearly_mean_price_of_a_pri_file_keeps_its_deviation(folder):
    scenarios = {"file": str(DATA / "prodrisk/PRISREKKE.PRI")}
    market = {"history": None, "scenarios": scenarios, "nodes": 7}
    figures = case(folder, market=market, horizon={"weeks": 52}).describe()
    assert figures["yearly_price_deviation_of_scenarios"] == pytest.approx(4.99, abs=0.005)
    assert figures["yearly_price_deviation"] > 0.9 * 4.99


@pytest.mark.skipif(not DATA.is_dir(), reason="SDDP_DATA is not set")
@pytest.mark.parametrize("gauge", ["12.70", "62.5"])
def test_gauges_that_the_plain_model_is_far_off_at_keep_their_sums(folder, gauge):
    river = {"file": str(DATA / "runoff/runoff_daily_mm_1975_2015.csv"), "column": gauge}
    inflow = {"series": {"river": river}, "outcomes": 8}
    fitted = core(case(folder, inflow=inflow, horizon={"weeks": 156}))
    sampled = sample_series(fitted.forecast, 3000)
    weeks, seasonal = weekly_series(fitted.history)["inflow"]
    memory = of_history(gauge, weeks, seasonal, 0, sampled[52:, :, 0])
    assert memory.ratios == pytest.approx(1, abs=0.1)
