"""Areas, lines and thermal units, against hand calculations and against enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy.optimize import linprog

import sddp
from sddp.system.grid import Grid
from sddp.system.network import add_line_ramping, add_network, thermal_by_area
from sddp.system.steps import Steps
from sddp.system.thermal import add_committed_thermal, add_linear_thermal, states_at_start


def steps_of(*hours):
    return Steps(np.array(hours, float), np.zeros(len(hours), np.int32))


def least_cost(tables, steps, demand, committed=False):
    grid, model = Grid.model_validate(tables), sddp.Model(1)
    (stage,) = model
    units = grid.thermal_units
    if committed:
        thermal = add_committed_thermal(stage, units, steps, states_at_start(units))
    else:
        thermal = add_linear_thermal(stage, units, steps)
    demand = demand(stage) if callable(demand) else demand
    network = add_network(stage, grid, steps, thermal_by_area(grid, thermal.power), demand)
    add_line_ramping(stage, grid, steps, network, {})
    stage.objective(thermal.cost.sum() + network.cost.sum())
    return sddp.solve_tree(model)


def two_areas(**line):
    return {
        "areas": {"N": {}, "S": {}},
        "lines": {"L": {"from": "N", "to": "S", "capacity_mw": 50, **line}},
        "thermal_units": {
            "cheap": {"area": "N", "capacity_mw": 500, "cost_per_mwh": 10},
            "dear": {"area": "S", "capacity_mw": 500, "cost_per_mwh": 40},
        },
    }


def test_a_line_is_limited_and_charged_where_it_sends():
    tables = two_areas(loss_percent=4, cost_per_mwh=1)
    assert least_cost(tables, steps_of(2), {"S": 100}) == pytest.approx(2 * (50 * 11 + 52 * 40))
    tables["lines"]["L"] |= {"from": "S", "to": "N", "reverse_capacity_mw": 25}
    assert least_cost(tables, steps_of(2), {"S": 100}) == pytest.approx(2 * (25 * 11 + 76 * 40))


def test_a_line_ramps_from_its_flow_at_the_start():
    tables = two_areas(ramp_mw_per_hour=20, flow_at_start_mw=0)
    sent = 0.5 * 10 + 1 * 30
    cost = least_cost(tables, steps_of(0.5, 1), {"S": 100})
    assert cost == pytest.approx(10 * sent + 40 * (150 - sent))


@pytest.mark.parametrize("variable", [False, True])
def test_load_is_shed_in_tiers_of_a_random_demand(variable):
    def demand(stage):
        load = stage.random([100, 200])
        return {"A": stage.control("load", lower=load, upper=load) if variable else load}

    tables = {"areas": {"A": {"shed_cost_per_mwh": [100, 900], "shed_percent": [10, 90]}}}
    assert least_cost(tables, steps_of(1), demand) == pytest.approx(150 * (10 + 810))


def test_an_area_cannot_shed_more_than_its_demand_to_help_another():
    tables = two_areas() | {"thermal_units": {}}
    tables["areas"]["N"] = {"shed_cost_per_mwh": 100}
    assert least_cost(tables, steps_of(1), {"N": 5, "S": 30}) == pytest.approx(500 + 30 * 3000)


def by_enumeration(unit, hours, demand, shed_cost, dump_cost):
    """Every on/off pattern that keeps the minimum times, each dispatched by its own LP."""
    n, best, first = len(hours), np.inf, unit["output_at_start_mw"]
    for pattern in itertools.product([0, 1], repeat=n):
        on, age, cost, allowed = first > 0, unit["hours_in_state_at_start"], 0.0, True
        rows, limits, bounds = [], [], []
        for k, runs in enumerate(pattern):
            step, known = np.eye(3 * n)[k] - np.eye(3 * n)[k - 1] * (k > 0), first * (k == 0)
            if runs != on:
                allowed &= age >= unit["min_up_hours" if on else "min_down_hours"]
                age, cost = 0, cost + unit["start_cost" if runs else "stop_cost"]
            rise = unit["ramp_up_mw_per_hour"] * hours[k] if on else unit["max_start_output_mw"]
            fall = unit["ramp_down_mw_per_hour"] * hours[k] if runs else unit["max_stop_output_mw"]
            rows, limits = [*rows, step, -step], [*limits, rise + known, fall - known]
            bounds.append((runs * unit["min_output_mw"], runs * unit["capacity_mw"]))
            on, age = runs, age + hours[k]
            cost += runs * hours[k] * unit["running_cost_per_hour"]
        if allowed:
            prices = np.outer([unit["cost_per_mwh"], shed_cost, dump_cost], hours).ravel()
            balance = np.hstack([np.eye(n), np.eye(n), -np.eye(n)])
            found = linprog(prices, rows, limits, balance, demand, bounds + [(0, None)] * 2 * n)
            best = min(best, cost + found.fun) if found.success else best
    return best


@pytest.mark.parametrize("seed", range(25))
def test_commitment_equals_the_best_of_all_patterns(seed):
    rng = np.random.default_rng(seed)
    hours, demand = [0.5, 0.5, 0.5, 1, 1, 1], rng.choice([0.0, 10, 60, 100], 6)
    choices = {
        "capacity_mw": [100],
        "min_output_mw": [20, 40],
        "cost_per_mwh": [20],
        "running_cost_per_hour": [0, 200],
        "start_cost": [0, 300],
        "stop_cost": [0, 100],
        "ramp_up_mw_per_hour": [20, 70, 500],
        "ramp_down_mw_per_hour": [20, 70, 500],
        "max_start_output_mw": [40, 70, 100],
        "max_stop_output_mw": [40, 70, 100],
        "min_up_hours": [0, 1, 2.2],
        "min_down_hours": [0, 1, 1.5],
        "output_at_start_mw": [0, 0, 40, 90],
        "hours_in_state_at_start": [0.5, 9],
    }
    unit = {key: float(rng.choice(values)) for key, values in choices.items()}
    area = {"shed_cost_per_mwh": 90, "dump_cost_per_mwh": 30}
    tables = {"areas": {"A": area}, "thermal_units": {"G": unit}}
    cost = least_cost(tables, steps_of(*hours), {"A": demand}, committed=True)
    assert cost == pytest.approx(by_enumeration(unit, hours, demand, 90, 30))


def test_a_unit_without_a_given_state_begins_running_for_free():
    unit = {"capacity_mw": 100, "min_output_mw": 30, "cost_per_mwh": 10, "start_cost": 999}
    tables = {"areas": {"A": {}}, "thermal_units": {"G": unit | {"ramp_up_mw_per_hour": 5}}}
    assert least_cost(tables, steps_of(1), {"A": 80}, committed=True) == pytest.approx(800)


def test_two_months_of_brazil_give_the_published_value(data):
    def read(name, separator=","):
        path = data / "brazil" / f"{name}.csv"
        return pd.read_csv(path, sep=separator, index_col=0).to_numpy(float)

    (cost, share), limit, toll = read("deficit").T, read("exchange"), read("exchange_cost")
    area = {"shed_cost_per_mwh": list(cost), "shed_percent": list(100 * share)}
    lines = {
        f"{a}-{b}": {"from": str(a), "to": str(b), "capacity_mw": limit[a, b]}
        | {"reverse_capacity_mw": limit[b, a], "cost_per_mwh": toll[a, b]}
        for a, b in zip(*np.triu(limit).nonzero(), strict=True)
    }
    units = {
        f"{a}.{k}": {"area": str(a), "capacity_mw": top, "min_output_mw": least}
        | {"must_run": True, "cost_per_mwh": price}
        for a in range(4)
        for k, (least, top, price) in enumerate(read(f"thermal_{a}"))
        if top
    }
    areas = dict.fromkeys("01234", area | {"dump_cost_per_mwh": 1})
    grid = Grid.model_validate({"areas": areas, "lines": lines, "thermal_units": units})
    (capacity, start), (_, first), (turbines, _) = read("hydro").reshape(3, 4, 2).swapaxes(1, 2)
    february = np.stack([read(f"hist_{a}", ";") for a in range(4)], axis=2)
    february = february[np.isfinite(february).all(axis=(1, 2)), 1]

    model = sddp.Model(2)
    for t, stage in enumerate(model):
        stored = stage.state("stored", upper=capacity, initial=start)
        hydro, spill = stage.control("hydro", upper=turbines), stage.control("spill", 4)
        inflow = stage.random(february) if t else first
        stage.add(stored.end == stored.start + inflow - hydro - spill)
        thermal = add_linear_thermal(stage, grid.thermal_units, steps_of(1))
        made = thermal_by_area(grid, thermal.power)
        supply = {str(a): made[str(a)] + hydro[a] for a in range(4)}
        demand = dict(zip("0123", read("demand")[t], strict=True))
        network = add_network(stage, grid, steps_of(1), supply, demand)
        stage.objective(thermal.cost.sum() + network.cost.sum() + 0.001 * spill.sum())
    assert sddp.solve_tree(model) == pytest.approx(490512.1269, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "name", "change", "message"),
    [
        ("lines", "L", {"to": "s"}, "Did you mean 'S'"),
        ("lines", "L", {"to": "N"}, "to itself"),
        ("lines", "L", {"flow_at_start_mw": -60}, "outside the line's range"),
        ("areas", "N", {"shed_cost_per_mwh": [1, 2]}, "needs 2 values"),
        ("areas", "N", {"shed_cost_per_mwh": [1, 2], "shed_percent": [5, 5]}, "sum to 10"),
        ("areas", "N", {"shed_cost_per_mwh": [2, 1], "shed_percent": [5, 95]}, "must not fall"),
        ("thermal_units", "dear", {"area": None}, "give its area"),
        ("thermal_units", "dear", {"min_output_mw": 600}, "above capacity_mw"),
        ("thermal_units", "dear", {"min_output_mw": 9, "max_stop_output_mw": 5}, "below min_"),
        ("thermal_units", "dear", {"min_output_mw": 9, "output_at_start_mw": 5}, "below min_"),
        ("thermal_units", "dear", {"hours_in_state_at_start": 5}, "output_at_start_mw too"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(kind, name, change, message):
    tables = two_areas()
    tables[kind][name] |= change
    with pytest.raises(ValidationError, match=message):
        Grid.model_validate(tables)
