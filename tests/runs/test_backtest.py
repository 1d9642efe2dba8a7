"""The backtest, on synthetic weather and one lake."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.stats import t as student

import sddp
from sddp.front import core
from sddp.mediumterm.backtest.chain import Chain
from sddp.mediumterm.backtest.operation import RealWeeks
from sddp.mediumterm.backtest.scores import shared_half_width
from sddp.mediumterm.backtest.strategies import ExpectedWeeks, YearModel, rolling_plan
from sddp.mediumterm.backtest.years import Year, for_any_year, pairs
from tests.cases import MM3_PER_M3S_WEEK, cli, hydrothermal
from tests.weather import as_scenarios, weather, write_weather

YEAR, FIRST = 2005, 52 * 4
"""It has no week 53, and neither has the next."""
QUICK = {"iterations": 1, "forward_paths": 2, "retrain_weeks": 20}
INTEREST = {"horizon": {"discount_percent_per_year": 10}, "end_value": {"price_per_mwh": 30}}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_weather(tmp_path_factory.mktemp("backtest"), *weather())


@pytest.fixture(scope="module")
def found(case):
    out = case.parent / "out"
    return sddp.backtest(case, out, changes=INTEREST, years=[YEAR], both_models=True, **QUICK)


def year_of(case, changes=None):
    fitted = core(sddp.load_case(case, changes))
    settings, _ = for_any_year(fitted)
    return settings, Year.of(settings, fitted.history, *pairs(settings, fitted.history, [YEAR]))


def test_changing_the_years_later_weeks_changes_no_earlier_decision(found, tmp_path):
    inflow, prices = weather()
    later = slice(FIRST + 25, FIRST + 104)
    inflow[later] *= 0.4
    prices[later] = 400 - 2 * prices[later]
    case = write_weather(tmp_path, inflow, prices)
    other = sddp.backtest(case, changes=INTEREST, years=[YEAR], both_models=True, **QUICK)
    assert len(found.strategies) == 5
    for name in found.strategies["strategy"]:
        old, new = (b.weeks[b.weeks["strategy"] == name].set_index("stage") for b in (found, other))
        assert old.loc[:25].equals(new.loc[:25]) == (name != "perfect foresight")
        assert not old.loc[26:30].equals(new.loc[26:30])


def best_profit(inflow, prices, start, first):
    """From stage `first` on, as an LP of the test's own: discharge, spill and ten end layers."""
    count, weights = len(prices), 1.1 ** (-np.arange(first, 57) / 52)
    layers = 30_000 * weights[-1] * (1.5 - (np.arange(10) + 0.5) / 10)
    used = np.hstack([np.tri(count), np.tri(count), np.zeros((count, 10))])
    left, water = np.append(np.ones(2 * count), np.ones(10)), start + inflow.cumsum()
    answer = linprog(
        -np.concatenate([1000 * prices * weights[:-1], np.zeros(count), layers]),
        np.vstack([used, -used, left]),
        np.concatenate([water, 60 - water, water[-1:]]),
        bounds=[(0, 7 * MM3_PER_M3S_WEEK)] * count + [(0, None)] * count + [(0, 6)] * 10,
    )
    return -answer.fun


def test_the_accounts_are_those_of_the_real_weeks_and_none_beats_foresight(case, found):
    _, year = year_of(case)
    mean = pd.Series(year.rest.inflow.values[:, 0]).groupby(year.rest.inflow.season).mean().mean()
    inflow, prices = (series[FIRST : FIRST + 56] for series in weather())
    inflow, totals = inflow / mean * 100 / 52, found.years.set_index("strategy")
    usual = best_profit(inflow[52:], prices[52:], 35, 52)
    best = best_profit(inflow, prices, 35, 0) - usual
    assert totals.loc["perfect foresight", "total"] == pytest.approx(best, rel=1e-3)
    for name, weeks in found.weeks.groupby("strategy"):
        made, end = weeks["generation_mwh"].to_numpy(), totals.loc[name, "stored_gwh"]
        water = 35 + np.cumsum(inflow[:52] - made / 1000 - weeks["spill_mm3"].to_numpy())
        assert weeks["stored_gwh"].to_numpy() == pytest.approx(water, abs=0.05)
        profit = made * prices[:52] @ 1.1 ** (-np.arange(52) / 52)
        left = best_profit(inflow[52:], prices[52:], end, 52) - usual
        assert totals.loc[name, "total"] == pytest.approx(profit + left, rel=1e-3)
        assert 0.7 * best < totals.loc[name, "total"] <= totals["total"].iloc[-1]


def test_with_certain_weather_the_policy_and_the_plan_do_as_well_as_foresight(tmp_path):
    case = write_weather(tmp_path, *(np.tile(series[:52], 4) for series in weather()))
    known = {"history": None, "price_per_mwh": {"1-15": 50, "16-40": 20, "41-52": 40}}
    changes = {"energy_market": known} | INTEREST
    table = sddp.backtest(case, changes=changes, years=[2001], iterations=6).strategies
    policy, rolling, constant, best = table["total"]
    assert (policy, rolling) == pytest.approx((best, best), rel=1e-3)
    assert 0.9 * best < constant < best


def test_the_rolling_plan_is_the_optimum_of_a_plan_made_anew(case):
    model = YearModel.of(*year_of(case, INTEREST))
    real, expected = RealWeeks(model), ExpectedWeeks(model)
    plan, water = rolling_plan(model, expected), real.start
    for t, week in enumerate(real.weeks[:12]):
        x, later = plan(t, week, water), Chain(expected.weeks[t + 1 :])
        costs = expected.costs_after(t)
        later.highs.model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

        def total(solution, t=t, week=week, later=later):
            state = np.append(solution[week.outputs], model.inflow(t))
            return week.cost(solution) + later.solve(state).value

        for mm3 in np.linspace(0, 7 * MM3_PER_M3S_WEEK, 4):
            upper, lower = week.program.upper.copy(), week.program.lower.copy()
            lower[week.outputs] = upper[week.outputs] = water + model_inflow(model, t) - mm3
            fixed = Chain([replace(week, program=replace(week.program, lower=lower, upper=upper))])
            assert total(x) <= total(fixed.solve(water).x) + 1e-3
        water = x[week.outputs]


def model_inflow(model, t):
    return model.seen.forecast.weeks[t].inflow.intercept[0, 0] * 100 / 52


def test_a_scenario_is_tested_in_its_weather_year_without_itself_and_its_sequel(case):
    _, year = year_of(case, {"energy_market": as_scenarios(case.parent, weather()[1])})
    assert year.prices.mean(axis=1) == pytest.approx(weather()[1][FIRST : FIRST + 56])
    assert year.inflow[:, 0] == pytest.approx(weather()[0][FIRST : FIRST + 56], rel=0.01)
    others = [y for y in range(2001, 2013) if y not in (YEAR, YEAR + 1)]
    assert year.rest.prices.years.tolist() == sorted(set(year.rest.inflow.year)) == others


def test_a_long_scenario_that_passes_through_the_tested_year_is_left_out_too(case, tmp_path):
    years = weather()[1].reshape(-1, 52)
    table = pd.DataFrame(np.hstack([years[:-1], years[1:]]).T, range(1, 105), range(2001, 2012))
    table.rename_axis("week").to_csv(tmp_path / "long.csv")
    market = {"history": None, "scenarios": {"file": str(tmp_path / "long.csv")}}
    _, year = year_of(case, {"energy_market": market})
    assert year.prices.mean(axis=1) == pytest.approx(weather()[1][FIRST : FIRST + 56])
    assert year.rest.prices.years.tolist() == [2001, 2002, 2003, *range(2007, 2012)]


def test_a_held_lakes_earlier_weeks_do_not_know_that_it_later_runs_empty(case):
    lake = {"no_release_below_mm3": {"1-40": 50}, "start_volume_mm3": 10}
    changes = {"reservoirs": {"Lake": lake}, "stations": {"Plant": {"min_discharge_m3s": 2}}}
    settings, year = year_of(case, changes)
    dry = replace(year, inflow=year.inflow * (np.arange(56) < 5)[:, None])
    real, other = (RealWeeks(YearModel.of(settings, each)).weeks[:5] for each in (year, dry))
    for week, same in zip(real, other, strict=True):
        assert np.array_equal(week.program.data, same.program.data)


def test_years_that_share_their_prices_get_the_wider_interval():
    values = np.repeat([1.0, 2, 6], 10)
    wanted = student.ppf(0.975, 2) * np.std([1, 2, 6], ddof=1) / 3**0.5
    assert shared_half_width(values, np.repeat([1, 2, 3], 10)) == pytest.approx(wanted)
    wanted = student.ppf(0.975, 29) * values.std(ddof=1) / 30**0.5
    assert shared_half_width(values, np.arange(30)) == pytest.approx(wanted)
    assert np.isnan(shared_half_width(values, np.ones(30)))


def test_the_files_say_what_is_out_of_sample_and_claim_nothing_from_one_year(case, found):
    out = case.parent / "out"
    assert pd.read_csv(out / "backtest.csv")["total"].to_numpy() == pytest.approx(
        found.strategies["total"].to_numpy()
    )
    summary = json.loads((out / "backtest.json").read_text())
    assert (summary["in_sample"], summary["years"]) == ([], [YEAR])
    assert all("too few for an interval" in text for text in summary["findings"])
    assert "Out of sample: each year" in (out / "backtest.html").read_text()


@pytest.mark.study
def test_two_ranks_give_the_same_bytes(tmp_path):
    inflow, prices = weather(6)
    case = write_weather(tmp_path, inflow, prices[: 52 * 4])
    flags = "--years", "2002-2003,2005", "--iterations", 1, "--retrain-weeks", 30
    for ranks in (1, 2):
        done = cli("backtest", case, "--out", tmp_path / str(ranks), "--ranks", ranks, *flags)
        assert done.returncode == 0, done.stderr
        assert "1 of the 3 years have another year's prices" in done.stdout
    one, two = ((tmp_path / name / "backtest_weeks.csv").read_bytes() for name in "12")
    assert one == two


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"changes": {"horizon": {"weeks": 52}}}, "horizon.weeks: .* give more than 52"),
        ({"years": [2012]}, "years: 2012 cannot be tested. They are 2001 to 2011"),
        ({"retrain_weeks": 0}, "retrain_weeks must be a whole number"),
        ({"changes": {"joint_prices": {"form": "binary"}}}, 'a backtest needs the "lattice"'),
    ],
)
def test_what_cannot_be_replayed_is_refused(case, given, cause):
    with pytest.raises(sddp.InputError, match=cause):
        sddp.backtest(case, **given)


def test_too_little_history_is_refused(tmp_path):
    with pytest.raises(sddp.InputError, match="only a weekly hydro case"):
        sddp.backtest(hydrothermal())
    with pytest.raises(
        sddp.InputError, match=r"inflow\.series: a backtest needs two years or more"
    ):
        sddp.backtest(write_weather(tmp_path, *weather(2)))
    with pytest.raises(sddp.InputError, match=r"inflow\.memory: without 2001 and the next year"):
        sddp.backtest(write_weather(tmp_path, *weather(9)), both_models=True)
