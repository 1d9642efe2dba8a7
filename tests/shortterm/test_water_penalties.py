import pytest

from tests.shortterm.cases import LAKE, by, solved

ACTIVATION = (
    LAKE.replace("post-spot", "reserve-activation").replace("energy_market.price_per_mwh = 50", "")
    + """
load = { forecast_mw = 90, max_deviation_mw = 5 }
activation = { method = "deterministic", evaluation_scenarios = 0 }
"""
).replace("energy_kwh_per_m3 = 1", "energy_kwh_per_m3 = 1, max_reserve_mw = 90")


def test_a_reservoir_that_begins_below_its_minimum_recovers(tmp_path):
    lake = {"Lake": {"start_volume_mm3": 1, "min_volume_mm3": 1.2}}
    tables = solved(tmp_path, reservoirs=lake, inflow_m3s={"Lake": 25}).tables
    assert tables["reservoirs"]["volume_mm3"].tolist() == pytest.approx([1.09, 1.18, 1.2, 1.2])


@pytest.mark.parametrize("key", ["spill_per_mm3", "bypass_per_mm3"])
def test_a_high_penalty_is_no_charge_on_generation(key, tmp_path):
    tables = solved(
        tmp_path,
        reservoirs={"Lake": {"start_volume_mm3": 10, "max_bypass_m3s": 9}},
        inflow_m3s={"Lake": 40},
        energy_market={"price_per_mwh": 10},
        penalties={key: 20_000},
    ).tables
    assert by(tables["flows"], "kind", "flow_m3s")["station"].tolist() == pytest.approx([40] * 4)


@pytest.mark.parametrize(("load", "cheap"), [(175, "shed"), (5, "dump")])
def test_no_load_is_shed_and_no_power_dumped_to_hold_reserve(load, cheap, tmp_path):
    given = {"forecast_mw": load, "reserve_mw": 20, f"{cheap}_cost_per_mwh": 300}
    missed = solved(tmp_path, ACTIVATION, load=given).summary["relaxed"]
    assert [(row["what"], row["largest"]) for row in missed] == [
        ("reserve shortfall", pytest.approx(15))
    ]
