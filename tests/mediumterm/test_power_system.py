"""Cases with areas, wind, inertia or no end, small enough to work by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sddp
from benchmarks.brazil_case import write_case
from sddp.front import core
from stochastic.inflow import Outcomes
from tests.cases import case_from

# The station makes up to 36 MW from water that is worth 20 per MWh.
HYDRO = """
    horizon = { weeks = 1, block_hours = [168] }
    end_value = { price_per_mwh = 20, spread_percent = 0 }
    penalties = { spill_per_mm3 = 0 }
    reservoirs.A = { capacity_mm3 = 100, start_volume_mm3 = 50 }
    stations.S = { from = "A", max_discharge_m3s = 10, energy_kwh_per_m3 = 1 }
"""
STORED = 50 * 1000 * 20
SYSTEM = """
    areas.N.demand_mw = 50
    thermal_units.T = { capacity_mw = 30, cost_per_mwh = 60 }
"""
DETAILED = {"commitment": True}


def solved(case):
    """The profit per hour beyond that of keeping the water, and the first week's records."""
    model = case.model()
    paths = sddp.simulate(model, sddp.train(model, stall=3), 1)
    profit = paths.mean if model.sense == "max" else -paths.mean
    return (profit - STORED) / 168, {name: values[0, 0] for name, values in paths.items()}


@pytest.fixture
def case(tmp_path):
    return lambda **changes: case_from(tmp_path, HYDRO + SYSTEM, **changes)


@pytest.fixture
def solve(case):
    return lambda **changes: solved(case(**changes))


def test_demand_is_met_in_merit_order_and_then_shed(solve):
    profit, week = solve()
    assert (profit, week["area_price_per_mwh"]) == pytest.approx((-36 * 20 - 14 * 60, 60))
    profit, week = solve(areas={"N": {"demand_mw": 70, "shed_cost_per_mwh": 500}})
    assert (profit, week["shed_mw"]) == pytest.approx((-36 * 20 - 30 * 60 - 4 * 500, 4))


def test_the_link_is_limited_and_purchases_pay_a_fee(solve):
    link = {"max_sales_mw": 5, "max_purchases_mw": 8, "purchase_fee_percent": 10}
    profit, week = solve(energy_market=link | {"price_per_mwh": 40})
    assert (profit, week["purchases_mw"]) == pytest.approx((-720 - 8 * 44 - 6 * 60, 8))
    profit, _ = solve(energy_market=link | {"price_per_mwh": 100})
    assert profit == pytest.approx(-720 - 19 * 60 + 5 * 100)


def test_a_full_line_parts_two_areas_prices(solve):
    profit, week = solve(
        areas={"H": {}},
        stations={"S": {"area": "H"}},
        thermal_units={"T": {"area": "N"}},
        lines={"L": {"from": "H", "to": "N", "capacity_mw": 25}},
    )
    assert (profit, week["line_flow_mw"]) == pytest.approx((-25 * 20 - 25 * 60, 25))
    assert week["area_price_per_mwh"][:, 0] == pytest.approx([60, 20])


def test_demand_follows_its_shape_or_its_history_and_the_requirement_follows_it(case, tmp_path):
    days = {"weeks": 2, "block_hours": [18, 6]}
    shaped = core(case(horizon=days, areas={"N": {"demand_shape": [1, 3]}})).forecast.weeks[0]
    assert shaped.demand[0] == pytest.approx([100 / 3, 100] * 7)
    times = pd.date_range("2018-01-01", periods=52 * 168, freq="h", tz="UTC")
    load = np.where(times.hour < 18, 10, 30) * np.where(np.arange(len(times)) < 26 * 168, 1.5, 0.5)
    pd.DataFrame({"time": times, "mw": load}).to_csv(tmp_path / "load.csv", index=False)
    area = {"demand_mw": None, "demand_history": {"file": "load.csv"}}
    area |= {"reserve_up_mw": 10, "reserve_follows_demand": True}
    _, week = solved(case(horizon=days | {"timezone": "UTC"}, areas={"N": area}))
    assert week["demand_mw"][0] == pytest.approx([15, 45] * 7)
    assert week["missing_reserve_up_mw"] == pytest.approx(15)


@pytest.mark.parametrize("detail", [{}, DETAILED], ids=["linear", "detailed"])
def test_upward_reserve_costs_the_thermal_power_that_replaces_hydro(solve, detail):
    held = {"stations": {"S": {"max_reserve_mw": 12}}, "detail": detail}
    profit, week = solve(areas={"N": {"reserve_up_mw": 6}}, **held)
    assert (profit, week["reserve_up_price_per_mw_hour"]) == pytest.approx((-30 * 20 - 20 * 60, 40))
    penalty = {"missing_reserve_per_mw_hour": 100}
    _, week = solve(areas={"N": {"reserve_up_mw": 15}}, penalties=penalty, **held)
    assert (week["missing_reserve_up_mw"], week["reserve_up_price_per_mw_hour"]) == pytest.approx(
        (3, 100)
    )


def test_downward_reserve_keeps_hydro_running_unless_wind_may_hold_it(solve):
    # Limit (3.1) asks for 2 MW of output for each MW. In detail it takes the minimum plus 4.
    def run(reserve, **more):
        return solve(
            areas={"N": {"reserve_down_mw": 4}},
            stations={"S": {"max_reserve_mw": 12, "min_output_mw": 12}},
            wind={"W": {"capacity_mw": 90, "mean_mw": 60, "reserve": reserve}},
            **more,
        )

    profit, week = run("none")
    assert (profit, week["reserve_down_price_per_mw_hour"]) == pytest.approx((-8 * 20, 40))
    assert run("up", detail=DETAILED)[0] == pytest.approx(-16 * 20)
    profit, week = run("down")
    assert (profit, week["reserve_down_price_per_mw_hour"]) == pytest.approx((0, 0), abs=1e-6)
    assert week["wind_reserve_down_mw"] >= 4


def test_upward_reserve_from_wind_is_wind_held_back(solve):
    wind = {"W": {"capacity_mw": 90, "mean_mw": 10, "reserve": "up"}}
    profit, week = solve(areas={"N": {"reserve_up_mw": 4}}, wind=wind)
    assert (week["wind_mw"], week["reserve_up_price_per_mw_hour"]) == pytest.approx((6, 60))
    assert profit == pytest.approx(-36 * 20 - 8 * 60)


@pytest.mark.parametrize("model", ["multiplicative", "additive"])
def test_wind_and_inflow_share_one_process_that_matches_the_whole_tree(model):
    small = {"horizon": {"weeks": 3, "block_hours": [100, 68]}, "inflow": {"outcomes": 4}}
    small["inflow"]["model"] = model
    case = sddp.load_case("hydro-wind", small | {"wind": {"Farm": {"capacity_mw": 200}}})
    built = case.model()
    policy = sddp.train(built, forward_paths=16, stall=48)
    assert policy.bound == pytest.approx(sddp.solve_tree(built), rel=1e-7)
    paths = sddp.simulate(built, policy, 40)
    wind, inflow = paths["wind_available_mw"][:, 0, 0], paths["inflow_m3s"][:, 0, 0]
    assert np.corrcoef(wind, inflow)[0, 1] > 0.2
    assert paths["wind_mw"].max() == pytest.approx(200)
    made = sum(paths[name].sum(axis=2) for name in ("power_mw", "wind_mw", "thermal_mw"))
    assert made + paths["purchases_mw"] - paths["sales_mw"] == pytest.approx(
        paths["demand_mw"][:, :, 0]
    )


def test_brazil_as_a_case_file_has_the_published_optimum(data, tmp_path):
    """With a week for each month, and the benchmark's outcomes in place of the fitted ones."""
    source = data / "brazil"
    case = sddp.load_case(
        write_case(source, tmp_path, 168, np.arange(52) % 12), {"horizon": {"weeks": 2}}
    )
    history = [pd.read_csv(source / f"hist_{r}.csv", sep=";", index_col=0) for r in range(4)]
    history = np.stack(history, axis=2).astype(float)
    first = pd.read_csv(source / "hydro.csv", index_col=0).to_numpy()[None, 4:8, 1]
    inflows = first, history[np.isfinite(history).all(axis=(1, 2)), 1]
    forecast = core(case).forecast
    weeks = [
        replace(week, inflow=Outcomes.known(inflow / 3.6 / forecast.inflow_unit))
        for week, inflow in zip(forecast.weeks, inflows, strict=True)
    ]
    model = sddp.Case(replace(core(case), forecast=replace(forecast, weeks=weeks))).model()
    assert sddp.solve_tree(model) / 168 == pytest.approx(490512.1269, rel=1e-5)
    assert case.describe()["areas"] == 5


@pytest.fixture
def inertia(tmp_path):
    """One unit has 100 MWs, and takes 2 MW as a condenser."""

    def run(energy, price, detail=None, station=None, weeks=1, **market):
        unit = {"inertia_mws": 100, "condenser_mw": 2, "min_output_mw": 6, "units": 2}
        changes = {
            "horizon": {"weeks": weeks},
            "energy_market": {"price_per_mwh": energy},
            "inertia_market": None if price is None else {"price_per_mws_hour": price} | market,
            "stations": {"S": unit | (station or {})},
            "detail": detail or {},
        }
        return solved(case_from(tmp_path, HYDRO, **changes))

    return run


@pytest.mark.parametrize("detail", [{}, DETAILED], ids=["linear", "detailed"])
def test_a_unit_spins_in_the_cheapest_way_that_pays(inertia, detail):
    # At a price of 10, condensing costs 20 an hour and the minimum output 60.
    profit, week = inertia(10, 1, detail)
    assert (profit, week["condensing_units"]) == pytest.approx((2 * (100 - 20), 2))
    assert inertia(10, 1, detail, {"condenser_mw": None})[0] == pytest.approx(2 * (100 - 60))
    assert inertia(10, 0.15, detail)[0] == pytest.approx(0, abs=1e-6)
    assert inertia(30, 1, detail)[0] == pytest.approx(360 + 200)
    assert inertia(10, 1, detail, {"start_cost": 840}, weeks=2)[0] == pytest.approx(2 * 160 - 10)
    assert inertia(10, {"2": 1}, detail, weeks=3)[0] == pytest.approx(160)


def test_sequential_selling_gets_what_the_schedule_leaves(inertia):
    # At 21, generating earns 18 a unit, and condensing 100 - 42.
    together, week = inertia(21, 1, paid="condensers")
    assert (together, week["inertia_sales_mws"]) == pytest.approx((2 * 58, 200))
    for energy, paid, alone, after in (
        (21, "condensers", 36, 0),
        (21, "all", 36, 200),
        (10, "all", 0, 160),
    ):
        profit, week = inertia(energy, 1, paid=paid, selling="sequential")
        found = profit, week["sequential_inertia_income"] / 168
        assert found == pytest.approx((alone, after), abs=1e-6)


@pytest.mark.parametrize("detail", [{}, DETAILED], ids=["linear", "detailed"])
def test_inertia_at_no_price_gives_the_base_result(inertia, detail):
    # Condensing through the cheap week would save two starts, if it were allowed.
    prices, dear = {"1": 900, "2": 1, "3-52": 900}, {"start_cost": 2000}
    base, zero, paid = (inertia(prices, price, detail, dear, 3)[0] for price in (None, 0, 1e-6))
    assert zero == pytest.approx(base, rel=1e-12)
    assert paid == pytest.approx(base + (4000 - 2 * 2 * 168) / 168, abs=1e-2)


def test_in_a_steady_state_water_is_worth_what_it_sells_for_however_long_the_horizon(tmp_path):
    """All the year's water is sold in week 10, at 50, and so is what is stored today."""
    discount = 2 ** (-1 / 52)
    for weeks in (53, 70):
        changes = {
            "horizon": {"weeks": weeks, "steady_state": True, "discount_percent_per_year": 100},
            "end_value": None,
            "energy_market": {"price_per_mwh": {"10": 50, "11-9": 0}},
            "reservoirs": {
                "A": {"capacity_mm3": 5, "start_volume_mm3": 1, "inflow_mm3_per_year": 2.6}
            },
        }
        case = case_from(tmp_path, HYDRO, **changes)
        result = sddp.run(
            case, tmp_path / str(weeks), iterations=8, forward_paths=1, gap=0, simulations=1
        )
        assert result.policy.bound == pytest.approx(50_000 * discount**9 * (1.5 + 2.6), rel=1e-4)
        table = result.water_values.query("volume_mm3 == 1").set_index("stage")["value_per_mwh"]
        assert table[[1, 53]].tolist() == pytest.approx([50 * discount**8] * 2, rel=1e-4)


@pytest.mark.study
def test_without_interest_a_steady_state_gives_the_profit_of_a_year(tmp_path):
    """The lake holds 2 of the year's 2.6 Mm3 for week 10, and the rest is sold at 20."""
    changes = {
        "horizon": {"weeks": 53, "steady_state": True},
        "end_value": None,
        "energy_market": {"price_per_mwh": {"10": 50, "11-9": 20}},
        "reservoirs": {"A": {"capacity_mm3": 2, "start_volume_mm3": 1, "inflow_mm3_per_year": 2.6}},
    }
    case = case_from(tmp_path, HYDRO, **changes)
    result = sddp.run(case, tmp_path / "out", forward_paths=2, gap=0.01, simulations=1)
    year = 1000 * (2.05 * 50 + 0.55 * 20)
    assert result.summary["per_lap"]["policy_value"] == pytest.approx(year, rel=1e-4)
    assert year <= result.policy.bound == pytest.approx(year, rel=1e-4)
    values = result.water_values.query("volume_mm3 == 1").set_index("stage")["value_per_mwh"]
    assert values[[9, 10, 53]].tolist() == pytest.approx([50, 20, 50])
    assert "long-run profit a year" in (tmp_path / "out" / "report.html").read_text()


def test_a_steady_state_with_uncertain_inflow_and_joint_prices_stays_feasible():
    horizon = {"weeks": 53, "steady_state": True, "discount_percent_per_year": 300}
    changes = {"horizon": horizon | {"block_hours": [168]}, "energy_market": {"nodes": 2}}
    changes["inflow"] = {"outcomes": 2, "last_week_percent": 10}
    model = sddp.load_case("lyse-prices", changes).model()
    policy = sddp.train(model, iterations=2, forward_paths=1)
    inflow = sddp.simulate(model, policy, 8, laps=3)["inflow_m3s"]
    assert inflow.shape[1] == 53 + 2 * 52
    assert inflow.min() > 0


FARM = {"capacity_mw": 9, "mean_mw": 3}
FOR_EVER = {"weeks": 60, "steady_state": True, "discount_percent_per_year": 5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"areas": None, "thermal_units": None}, "the key 'energy_market' is missing"),
        ({"end_value": None}, "end_value: without an energy_market"),
        ({"areas": {"H": {}}, "thermal_units": None}, "stations.S: give its area"),
        ({"stations": {"S": {"area": "M"}}}, "there is no area 'M'"),
        ({"areas": {"N": {"demand_shape": [1, 2]}}}, "needs 1 values"),
        ({"areas": {"N": {"demand_history": {"file": "x.csv"}}}}, "not both"),
        ({"wind": {"W": {"capacity_mw": 9}}}, "give mean_mw, history or both"),
        ({"wind": {"W": FARM | {"mean_mw": 10}}}, "above capacity_mw"),
        ({"wind": {"W": FARM | {"history": {"file": "none.csv"}}}}, "wind.W.history: .*none.csv"),
        ({"inertia_market": {"price_per_mws_hour": 1}}, "no station has the key inertia_mws"),
        ({"stations": {"S": {"condenser_mw": 1}}}, "give inertia_mws too"),
        ({"horizon": FOR_EVER}, "end_value: there is no end"),
        ({"horizon": FOR_EVER | {"weeks": 52}}, "over 52 weeks"),
        (
            {"horizon": FOR_EVER, "end_value": None, "joint_prices": {"form": "binary"}},
            'needs the "lattice"',
        ),
        (
            {
                "areas": None,
                "thermal_units": None,
                "energy_market": {"price_per_mwh": 1, "max_sales_mw": 1},
            },
            "max_sales_mw: it needs a table under `areas`",
        ),
    ],
)
def test_bad_systems_are_refused(case, changes, message):
    with pytest.raises(sddp.InputError, match=message):
        case(**changes)
