import numpy as np
import pytest

import sddp
from sddp.front import core
from sddp.mediumterm.states import INFLOW, RUNNING, VOLUME
from sddp.mediumterm.watervalues import usual_state
from sddp.model.graph import compiled
from tests.cases import SMALL_LYSE, case_from, true_future

HOURS = np.tile([8, 12, 4], 7)


def check_balances(paths, start=(24, 360, 12)):
    """Lyse's three balances in every block, from the records alone."""
    breiava, from_lyngsvatn, from_strandvatn = np.moveaxis(paths["discharge_m3s"], 2, 0)
    spill = np.moveaxis(paths["spill_m3s"], 2, 0)
    net = np.stack(
        [
            -breiava - spill[0],
            breiava + spill[0] - from_lyngsvatn - spill[1],
            -from_strandvatn - spill[2],
        ],
        2,
    )
    net += (paths["inflow_m3s"] + paths["penalty_water_mm3"] / 0.6048)[..., None]
    steps = (net * HOURS * 0.0036).swapaxes(1, 2).reshape(len(net), 3, -1)
    volumes = paths["volume_mm3"].swapaxes(1, 2).reshape(steps.shape)
    assert np.abs(np.array(start)[:, None] + steps.cumsum(axis=2) - volumes).max() < 1e-5
    assert volumes.min() > -1e-7
    assert (volumes.max(axis=(0, 2)) - [40.5, 524.6, 23.3] < 1e-7).all()


def test_water_balances_close_in_every_block(small_run):
    check_balances(small_run.simulation)
    assert small_run.simulation["inflow_m3s"].min() > 0


def test_incomes_are_prices_times_sales_and_add_up_to_the_profit(small_run):
    paths, expected = small_run.simulation, small_run.summary["expected"]
    energy = (paths["power_mw"].sum(axis=2) * paths["price_per_mwh"]) @ HOURS
    assert paths["energy_income"] == pytest.approx(energy)
    period = np.concatenate([np.tile([0, 1, 2], 5), np.tile([3, 4, 5], 2)])
    assert (paths["reserve_mw"].sum(axis=2) >= paths["reserve_sales_mw"][..., period] - 1e-6).all()
    income = expected["energy_income"] + expected["reserve_income"] + expected["end_value"]
    assert income - expected["start_cost"] - expected["penalty_cost"] == pytest.approx(paths.mean)


def test_water_values_are_differences_of_the_future_value_and_never_rise(small_run):
    case, policy, table = small_run.case, small_run.policy, small_run.water_values
    for _, curve in table.groupby(["stage", "price_node", "reservoir"]):
        assert (np.diff(curve["value_per_mm3"]) <= 1e-6).all()
    names, energy = ["Nilsebuvatn", "Lyngsvatn", "Strandvatn"], [0.142 + 1.671, 1.671, 1.571]
    for row in table[table["stage"] < 6].sample(150, random_state=0).itertuples():
        state, k = (
            usual_state(core(case).settings, core(case).forecast, core(policy), row.stage - 1),
            names.index(row.reservoir),
        )
        values = []
        for step in (-0.01, 0, 0.01):
            state[VOLUME][k] = row.volume_mm3 + step
            values.append(policy.future_value(row.stage, state, row.price_node))
        left, right = np.diff(values) / 0.01
        assert right - 0.01 <= row.value_per_mm3 <= left + 0.01
        assert row.value_per_mwh == pytest.approx(row.value_per_mm3 / (1000 * energy[k]))


TINY = SMALL_LYSE | {
    "horizon": {"weeks": 3, "start_week": 21},
    "inflow": {"outcomes": 2},
    "energy_market": {"nodes": 2},
}


def test_the_bound_and_the_water_values_are_those_of_the_whole_tree():
    problem = compiled(sddp.load_case("lyse", TINY).model())
    policy = sddp.train(problem, forward_paths=4, stall=100)
    assert policy.bound == pytest.approx(sddp.solve_tree(problem), rel=1e-7)
    path = sddp.simulate(problem, policy, 1)
    node = int(path["node"][0, 0])
    state = {
        VOLUME: path["volume_mm3"][0, 0, :, -1],
        INFLOW: [path["inflow_m3s"][0, 0, 2] * 0.6048 * 52 / 254],
        RUNNING: path["running_units"][0, 0, :, -1],
    }
    vector, step = np.concatenate(list(state.values())), np.eye(6)[1]
    left, right = np.diff(
        [true_future(problem, 0, node - 1, vector + k * step) for k in (-1, 0, 1)]
    )
    assert right - 1 <= policy.marginal_values(1, state, node)[VOLUME][1] <= left + 1
    assert left - right < 0.1 * left


def test_the_default_end_value_does_not_empty_the_reservoirs(tmp_path):
    changes = {"horizon": {"weeks": 20, "start_week": 40, "block_hours": [84, 84]}}
    ends = []
    for end_value in ({}, {"price_per_mwh": 0}):
        case = sddp.load_case("lyse", SMALL_LYSE | changes | {"end_value": end_value})
        volumes = sddp.run(case, tmp_path, iterations=3, simulations=20).simulation["volume_mm3"]
        ends.append(volumes[:, -1, 1, -1] / 524.6)
    assert ends[0].min() > 0.15
    assert np.median(ends[1]) < 0.05


def test_additive_inflow_that_goes_negative_uses_penalty_water_and_says_so(tmp_path):
    days = np.arange("2001-01-01", "2021-01-01", 7, dtype="datetime64[D]")
    flow = np.random.default_rng(0).exponential(size=len(days)) ** 3
    flow = np.convolve(flow, [1, 0.8, 0.6, 0.4], "same")
    (tmp_path / "flow.csv").write_text(
        "date,flow\n" + "".join(map("{},{:.4f}\n".format, days, flow))
    )
    text = """
        horizon = { weeks = 12, block_hours = [168] }
        inflow = { series.river.file = "flow.csv", last_week_percent = 0 }
        energy_market = { price_per_mwh = 30 }
        reservoirs.A = { capacity_mm3 = 0.01, start_volume_mm3 = 0, inflow_mm3_per_year = 100 }
        stations.S = { from = "A", max_discharge_m3s = 10, energy_kwh_per_m3 = 1 }
    """
    additive, multiplicative = (
        sddp.run(
            case_from(tmp_path, text, inflow={"model": model}), tmp_path / model, iterations=3
        ).summary
        for model in ("additive", "multiplicative")
    )
    assert additive["expected"]["penalty_water_mm3"] > 0
    assert any("Penalty water" in warning for warning in additive["warnings"])
    assert multiplicative["expected"]["penalty_water_mm3"] == 0
    assert not any("Penalty water" in warning for warning in multiplicative["warnings"])


def test_history_is_replayed_as_it_was(small_run, tmp_path):
    result = sddp.resimulate(small_run.folder, tmp_path / "history", historical=True)
    folder = sddp.copy_example("lyse", tmp_path).parent
    flow = sddp.read_series(folder / "synthetic_inflow.csv")
    prices = sddp.read_series(folder / "synthetic_prices.csv").tz_convert("Europe/Oslo")
    k = result.summary["inflow_year"].index(2015)
    assert result.summary["price_year"][k] == 2015
    # Week 20 of 2015 is 11 to 17 May.
    scale = 254 / 52 / 0.6048 / flow.mean()
    assert result.simulation["inflow_m3s"][k, 0, 2] == pytest.approx(
        scale * flow["2015-05-11":"2015-05-17"].mean(), rel=0.005
    )
    assert result.simulation["price_per_mwh"][k, 0, 1] == pytest.approx(
        prices["2015-05-11 08:00":"2015-05-11 19:00"].mean()
    )
    check_balances(result.simulation)


def test_the_detailed_simulator_keeps_the_physical_rules_and_earns_less(small_run, tmp_path):
    result = sddp.resimulate(small_run.folder, tmp_path, detailed=True, simulations=4)
    paths, change = result.simulation, result.summary["comparison"]
    check_balances(paths)
    running, (_, lyngsvatn, strandvatn) = (
        paths["running_units"],
        np.moveaxis(paths["discharge_m3s"], 2, 0),
    )
    assert (running == running.round()).all()
    assert np.minimum(lyngsvatn, strandvatn).max() < 1e-5
    assert (lyngsvatn + strandvatn >= 12 * running[:, :, 1] - 1e-5).all()
    assert (paths["reserve_mw"][:, :, 1] <= 30 * running[:, :, 1] + 1e-5).all()
    room = np.array([40.5, 524.6, 23.3])[:, None] - paths["volume_mm3"]
    assert room[paths["spill_m3s"] > 1e-3].max() < 1e-4
    assert change["profit"]["linear"] == pytest.approx(small_run.simulation.totals[:4].mean())
    assert change["profit"]["change_percent"] < 0
    assert {
        "energy_income",
        "reserve_income",
        "generation_mwh",
        "end_value",
        "reserve_marginal_cost_per_mw_hour",
    } < set(change)


@pytest.mark.parametrize(("weeks", "capacity", "rows"), [(1, 5, 11), (3, 0, 0)])
def test_a_single_week_and_a_river_without_storage_run_to_the_end(tmp_path, weeks, capacity, rows):
    text = f"""
        horizon.weeks = {weeks}
        energy_market.price_per_mwh = 30
        end_value.price_per_mwh = 0
        reservoirs.A = {{ capacity_mm3 = {capacity}, inflow_mm3_per_year = 52 }}
        stations.S = {{ from = "A", max_discharge_m3s = 10, energy_kwh_per_m3 = 1 }}
    """
    result = sddp.run(case_from(tmp_path, text), tmp_path / "out", simulations=2)
    assert result.summary["bound"] == pytest.approx(30_000 * (weeks + capacity / 2))
    assert len(result.water_values) == rows
