import pandas as pd
import pytest

import sddp
from tests.cases import case_from
from tests.engine.families.lots import lots

# Six weeks, with a unit whose minimum output makes the future value nonconcave in the volume.
CASE = """
    horizon = { weeks = 6, block_hours = [168] }
    detail = { commitment = true, state_bits = 4 }
    energy_market.price_per_mwh = { 1 = 22, 2 = 31, 3 = 26, 4 = 38, 5 = 24, 6-52 = 33 }
    reserve_market.price_per_mw_hour = 25
    end_value = { price_per_mwh = 20, spread_percent = 0 }
    reservoirs.A = { capacity_mm3 = 4, start_volume_mm3 = 1.6, inflow_mm3_per_year = 160 }
    [stations.S]
    from = "A"
    curve = { discharge_m3s = [7, 10, 13], power_mw = [21, 35, 44] }
    max_reserve_mw = 8
    [training]
    mip_gap = 0
    forward_paths = 1
    stall = 30
"""


def test_benders_and_strengthened_cuts_stall_and_lagrangian_cuts_close_the_gap(tmp_path):
    case = case_from(tmp_path, CASE)
    table = sddp.compare(case, out=tmp_path / "out", gap=0, simulations=2).set_index("cuts")
    optimum, (benders, strengthened, lagrangian, integer, default) = (
        sddp.solve_tree(case.model()),
        table["bound"],
    )
    assert table.index[2] == "benders+strengthened+lagrangian"
    assert benders > 1.002 * strengthened > 1.002**2 * optimum
    assert table.index[4] == "benders+digits"
    assert [lagrangian, integer, default] == pytest.approx([optimum] * 3, rel=1e-6)
    assert table["policy_value"].to_numpy() == pytest.approx(table["simulated_mean"].to_numpy())
    assert table["policy_value"].iloc[2] == pytest.approx(optimum, rel=1e-6)
    assert pd.read_csv(tmp_path / "out/compare.csv")["bound"].tolist() == pytest.approx(
        table["bound"].tolist()
    )
    assert "Bound and policy value against time" in (tmp_path / "out/compare.html").read_text()


def test_a_refused_family_is_found_before_any_training(tmp_path):
    case, told = case_from(tmp_path, CASE, detail={"state_bits": None}), []
    with pytest.raises(sddp.InputError, match="every state is binary"):
        sddp.compare(case, ["benders", "benders,integer"], progress=lambda *call: told.append(call))
    assert told == []


def test_the_warnings_of_each_run_are_shown(tmp_path):
    table = sddp.compare(case_from(tmp_path, CASE), ["benders"], tmp_path, gap=0, simulations=2)
    assert table.attrs["warnings"][0].startswith("benders: The bound stalled")
    assert "The bound stalled" in (tmp_path / "compare.html").read_text()


def test_the_policy_is_valued_at_earlier_times_on_the_same_paths(tmp_path, monkeypatch):
    monkeypatch.setattr("sddp.runs.compare._FIRST_SECONDS", 1e-9)
    last, first = (
        sddp.compare(lots(stages=4), ["inexact"], out, forward_paths=8, iterations=count)
        for out, count in ((tmp_path / "out", 6), (None, 1))
    )
    values = pd.read_csv(tmp_path / "out/compare_convergence.csv")["policy_value"]
    assert values.iloc[-1] == pytest.approx(last["policy_value"][0])
    assert values.iloc[0] == pytest.approx(first["policy_value"][0])
    assert values.iloc[0] != pytest.approx(values.iloc[-1])
