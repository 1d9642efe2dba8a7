"""Settings that meet in one case: the result is still right, and the accounts add up."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sddp
from sddp.front import core
from sddp.mediumterm.accounts import Accounts
from sddp.mediumterm.accuracy.errors import Accuracy
from sddp.mediumterm.process_check import sample_series
from sddp.mediumterm.states import States
from sddp.mediumterm.strategy import build_model
from sddp.mediumterm.watervalues import water_values
from stochastic.inflow import Outcomes
from tests.cases import MM3_PER_M3S_WEEK, case_from

BASE = """
    horizon = { weeks = 3, start_week = 20, block_hours = [168], discount_percent_per_year = 9 }
    inflow = { outcomes = 3, series.gauge = { file = "weekly.csv", column = "flow" } }
    energy_market = { price_per_mwh = 30 }
    reservoirs.A = { capacity_mm3 = 12, inflow_mm3_per_year = 150, inflow_series = "gauge" }
    stations.S = { from = "A", max_discharge_m3s = 10, energy_kwh_per_m3 = 1 }
"""
PRICES = {"price_per_mwh": None, "nodes": 3, "history": {"file": "weekly.csv", "column": "price"}}
SYSTEM = {
    "areas": {"N": {"demand_mw": 50}},
    "thermal_units": {"T": {"capacity_mw": 60, "cost_per_mwh": 60}},
}
INERTIA = {
    "inertia_market": {"price_per_mws_hour": 0.8, "selling": "sequential"},
    "stations": {"S": {"inertia_mws": 100, "condenser_mw": 2}},
}


def value_now(case, policy):
    accuracy = Accuracy(core(case).settings, core(case).forecast, core(policy))
    return accuracy.now()["A"]["value_per_mwh"]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Twelve years. The flow is low after a week in which `other` was high, and has floods."""
    folder, rng = tmp_path_factory.mktemp("weekly"), np.random.default_rng(0)
    z = rng.normal(size=(624, 3)) * 0.5
    for t in range(1, len(z)):
        z[t] += [0.7 * z[t - 1, 0] - 0.3 * z[t - 1, 1], 0.9 * z[t - 1, 1], 0.85 * z[t - 1, 2]]
    table = pd.DataFrame(
        {
            "date": pd.date_range("1990-01-01", periods=len(z), freq="7D"),
            "flow": 10 + 1.5 * z[:, 0],
            "other": np.exp(z[:, 1]),
            "price": 40 + 10 * z[:, 2],
        }
    )
    table.to_csv(folder / "weekly.csv", index=False, float_format="%.3f")
    table[:52].to_csv(folder / "year.csv", index=False, float_format="%.3f")
    return lambda **changes: case_from(folder, BASE, **changes)


def gauge(column, file="weekly.csv"):
    return {"file": file, "column": column}


def simulated(case, paths=12, iterations=3):
    model = case.model()
    policy = sddp.train(model, iterations=iterations, forward_paths=4, stall=0)
    accounts, found = Accounts(core(case).settings), sddp.simulate(model, policy, paths)
    accounts.add(found)
    return found, accounts


def process_on(case, paths):
    """The inflow of A in the outcomes of the paths, without any stage."""
    forecast, flows = core(case).forecast, []
    last = np.tile(forecast.last_inflow, (len(paths.totals), 1))
    for week, outcome in zip(forecast.weeks, paths["outcome"].T.astype(int) - 1, strict=True):
        now = week.inflow.after(outcome, last)
        flows.append(now[:, 0] * 150 / 52 / MM3_PER_M3S_WEEK)
        last = np.minimum(now, forecast.inflow_ceiling)
    return np.transpose(flows)


def test_the_policy_cannot_raise_the_inflow_by_forgetting_that_of_another_series(case):
    inflow = {"model": "additive", "series": {"other": gauge("other")}}
    inflow["last_week_percent"] = {"other": 1200}
    both = case(inflow=inflow, reservoirs={"A": {"capacity_mm3": 100}}, horizon={"weeks": 6})
    paths, _ = simulated(both)
    assert paths["inflow_m3s"][..., 0] == pytest.approx(process_on(both, paths))


def test_a_start_above_the_record_is_carried_on_as_the_process_has_it(case):
    changes = {"last_week_percent": 9000, "series": {"gauge": gauge("other")}}
    flood = case(inflow=changes, detail={"commitment": True})
    paths, _ = simulated(flood)
    assert paths["inflow_m3s"][..., 0] == pytest.approx(process_on(flood, paths))


STEADY = {"horizon": {"weeks": 53, "steady_state": True}, "inflow": {"outcomes": 1}}
FLOODS = {"last_week_percent": 2500, "series": {"gauge": gauge("other")}}
CLOSED = SYSTEM | {"energy_market": None, "end_value": {"price_per_mwh": 20}}
JOINT_RESERVE = {
    "reserve_market": {"history": gauge("price")},
    "stations": {"S": {"max_reserve_mw": 5}},
    "joint_prices": {"form": "objective_states"},
}


@pytest.mark.parametrize(
    "changes",
    [STEADY, {"inflow": FLOODS}, CLOSED, CLOSED | JOINT_RESERVE],
    ids=["steady", "floods", "closed", "closed and joint"],
)
def test_incomes_less_costs_are_the_total_of_every_path(case, changes):
    paths, accounts = simulated(case(**changes), iterations=1)
    money, sign = accounts.by_path(), -1 if "areas" in changes else 1
    profit = sum(v for n, v in money.items() if n.endswith(("_income", "end_value")))
    profit -= sum(v for n, v in money.items() if n.endswith("_cost"))
    assert sign * profit + money.get("future_value", 0) == pytest.approx(paths.totals, rel=1e-10)


def test_a_case_without_a_market_has_a_cost_and_the_prices_of_one_with_a_closed_link(case):
    system = CLOSED | JOINT_RESERVE | {"areas": {"N": {"demand_mw": 80, "reserve_up_mw": 2}}}
    link = {"price_per_mwh": 0, "max_sales_mw": 0, "max_purchases_mw": 0}
    cost, profit = (case(**system | {"energy_market": market}) for market in (None, link))
    (one, _), (other, _) = simulated(cost), simulated(profit)
    assert (cost.model().sense, profit.model().sense) == ("min", "max")
    assert one.totals == pytest.approx(-other.totals)
    assert "sales_mw" in other
    assert "sales_mw" not in one
    for name in ("area_price_per_mwh", "reserve_up_price_per_mw_hour"):
        assert one[name] == pytest.approx(other[name])
        assert one[name].min() > 0
    assert one["reserve_marginal_cost_per_mw_hour"].min() >= 0


def test_power_is_not_bought_at_a_negative_price_only_to_be_dumped(case):
    paths, _ = simulated(case(energy_market={"price_per_mwh": -10}, **SYSTEM), paths=1)
    assert paths["purchases_mw"] - paths["sales_mw"] == pytest.approx(50)


def test_condensers_and_the_fee_pay_the_price_of_the_joint_lattice_s_node(case):
    joint = {"energy_market": PRICES, "joint_prices": {}}
    paths, _ = simulated(case(**joint, **INERTIA, end_value={"price_per_mwh": 500}), paths=30)
    price, idle = paths["price_per_mwh"][..., 0], 1 - paths["running_units"][..., 0, 0]
    assert np.ptp(np.sign(price - 40)[idle > 0.5]) == 2
    earned = 80 * (1 - idle) + np.maximum(80 - 2 * price, 0) * idle
    assert paths["sequential_inertia_income"] == pytest.approx(168 * earned)
    with pytest.raises(sddp.InputError, match=r'selling: .*"lattice"'):
        case(**joint | {"joint_prices": {"form": "binary"}}, **INERTIA)

    joint["energy_market"] = PRICES | {"purchase_fee_percent": 10}
    paths, _ = simulated(case(**joint, **SYSTEM))
    net = paths["sales_mw"] - 1.1 * paths["purchases_mw"]
    assert paths["purchases_mw"].max() > 0
    assert paths["energy_income"] == pytest.approx(168 * (net * paths["price_per_mwh"])[..., 0])


def test_today_s_water_value_is_the_mean_over_the_first_week_s_nodes(case):
    joint = case(energy_market=PRICES | {"nodes": 2}, joint_prices={}, horizon={"weeks": 1})
    policy = sddp.train(joint.model(), iterations=1)
    table = water_values(core(joint).settings, core(joint).forecast, core(policy)).query(
        "volume_mm3 == 6"
    )
    assert np.ptp(table["value_per_mwh"]) > 10
    mean = core(joint).forecast.weeks[0].transition[0] @ table["value_per_mwh"]
    assert value_now(joint, policy) == pytest.approx(mean)


def test_water_values_are_taken_at_the_inflow_that_a_wet_start_leads_to(case):
    # Week 2 brings more than the lake and the station can take.
    inflow = {"outcomes": 1, "last_week_percent": 1500, "series": {"gauge": gauge("other")}}
    wet = case(inflow=inflow)
    alone = sample_series(core(wet).forecast, 1)[:, 0, 0] / core(wet).forecast.inflow_unit[0]
    assert [week.usual_inflow[0] for week in core(wet).forecast.weeks] == pytest.approx(alone)
    policy = sddp.train(wet.model(), iterations=3)
    assert abs(value_now(wet, policy)) < 0.01


def test_water_left_is_never_worth_less_than_nothing_at_a_negative_joint_price(case):
    market = PRICES | {"history": gauge("price") | {"factor": -1}}
    below = case(energy_market=market, joint_prices={}, horizon={"weeks": 1})
    policy = sddp.train(below.model(), iterations=1)
    assert (
        water_values(core(below).settings, core(below).forecast, core(policy))["value_per_mm3"] == 0
    ).all()


def test_wind_that_the_additive_model_invents_is_reported(case):
    farm = {"W": {"capacity_mw": 40, "mean_mw": 9, "history": gauge("other")}}
    inflow = {"model": "additive", "outcomes": 6, "last_week_percent": {"W": 0}}
    paths, accounts = simulated(case(**SYSTEM, wind=farm, inflow=inflow))
    lacking = np.maximum(-paths["wind_available_mw"], 0)
    assert lacking.max() > 0
    assert paths["penalty_wind_mw"] == pytest.approx(lacking)
    assert any("Penalty wind" in warning for warning in accounts.warnings())


@pytest.mark.parametrize("week", [3, 20, 37])
def test_the_digits_of_an_additive_inflow_reach_down_to_its_driest_path(case, week):
    inflow = {"model": "additive", "outcomes": 2, "series": {"gauge": gauge("other")}}
    for percent in (0, 30, 60):
        start = {"inflow": inflow | {"last_week_percent": percent}, "detail": {"state_bits": 1}}
        dry = case(horizon={"weeks": 8, "start_week": week}, **start)
        states = States(core(dry).settings, core(dry).forecast, core(dry).forecast)
        assert (states.range.least >= states._low - states._step / 2).all()


def test_what_the_forecast_cannot_follow_is_noted(case):
    assert "notes" not in case(energy_market=PRICES | {"start_price_per_mwh": 45}).describe()
    for joint in (None, {}):
        dear = case(energy_market=PRICES | {"start_price_per_mwh": 150}, joint_prices=joint)
        assert "start_price_per_mwh, 150, is outside" in dear.describe()["notes"][0]
    short = case(inflow={"series": {"gauge": gauge("flow", "year.csv")}})
    assert "1 year" in short.describe()["notes"][0]
    dry = case(reservoirs={"A": {"inflow_mm3_per_year": None, "inflow_series": None}})
    assert "'gauge' feeds no reservoir" in dry.describe()["notes"][0]


def test_week_53_starts_as_week_52(case):
    assert core(case(horizon={"start_week": 53})).settings.horizon.seasons.tolist() == [51, 0, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"thermal_units": {"T": {"start_cost": 5}}}, "T.start_cost: only a short-term"),
        ({"thermal_units": {"T": {"min_output_mw": 5}}}, "T.min_output_mw: .*must_run"),
        (
            {"lines": {"L": {"from": "N", "to": "S", "capacity_mw": 1, "ramp_mw_per_hour": 1}}},
            "L.ramp_mw_per_hour: only a short-term",
        ),
    ],
)
def test_keys_that_a_weekly_model_would_ignore_are_refused(case, changes, message):
    unit = SYSTEM["thermal_units"]["T"] | changes.get("thermal_units", {}).get("T", {})
    system = {"areas": {"N": {}, "S": {}}, "stations": {"S": {"area": "N"}}}
    system |= {"energy_market": {"area": "N"}, "thermal_units": {"T": unit | {"area": "N"}}}
    with pytest.raises(sddp.InputError, match=message):
        case(**changes | system)


def test_scenarios_that_never_cross_all_count_unless_a_start_price_picks_one(case, tmp_path):
    weeks = pd.date_range("2030-01-07", periods=30, freq="7D")
    pd.DataFrame({"date": weeks, "low": 30, "high": 50}).to_csv(tmp_path / "s.csv", index=False)
    market = {"price_per_mwh": None, "scenarios": {"file": str(tmp_path / "s.csv")}}

    def optimum(**more):
        return sddp.solve_tree(case(energy_market=market | more, end_value=fixed).model())

    fixed = {"price_per_mwh": 40}
    low, high = optimum(start_price_per_mwh=30), optimum(start_price_per_mwh=50)
    assert high > 1.1 * low
    assert optimum() == pytest.approx((low + high) / 2)


def test_given_paths_may_be_drier_than_the_digits_of_the_inflow_reach(case):
    inflow = {"model": "additive", "series": {"gauge": gauge("other")}}
    bits = case(inflow=inflow, detail={"state_bits": 2}, horizon={"weeks": 2})
    forecast = core(bits).forecast
    weeks = [replace(week, inflow=Outcomes.known(np.array([[-50.0]]))) for week in forecast.weeks]
    model = build_model(core(bits).settings, forecast, replace(forecast, weeks=weeks))
    paths = sddp.simulate(model, sddp.train(bits.model(), iterations=1, forward_paths=1), 1)
    assert paths["inflow_m3s"] == pytest.approx(-50 * 150 / 52 / MM3_PER_M3S_WEEK)


def test_a_water_value_is_the_slope_of_the_optimum_in_both_senses(case):
    """A week later and from a known inflow, the rest is a case of its own."""
    link = {"price_per_mwh": 45, "max_sales_mw": 4, "max_purchases_mw": 4}
    for market, sign in ((None, -1), (link, 1)):
        same = CLOSED | {"energy_market": market, "inflow": {"outcomes": 1}}
        whole = case(**same)
        rest = same | {"horizon": {"weeks": 2, "start_week": 21}}
        low, high = (
            sddp.solve_tree(case(**rest, reservoirs={"A": {"start_volume_mm3": v}}).model())
            for v in (1.2, 1.21)
        )
        policy = sddp.train(whole.model(), stall=3, forward_paths=1)
        table = water_values(core(whole).settings, core(whole).forecast, core(policy))
        assert table["value_per_mm3"][1] == pytest.approx(sign * (high - low) / 0.01)
