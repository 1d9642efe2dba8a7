import pandas as pd
import pytest

import sddp
from sddp.runs.differences import key_differences
from tests.cases import case_from, cli, hydrothermal

# The station can empty the lake in a week, so water is worth the best price that is to come.
LAKE = """
    horizon = { weeks = 5, start_week = 51, block_hours = [168] }
    end_value = { price_per_mwh = 5, spread_percent = 0 }
    reservoirs.Lake = { capacity_mm3 = 10, start_volume_mm3 = 6 }
    stations.Plant = { from = "Lake", max_discharge_m3s = 50, energy_kwh_per_m3 = 2 }
    energy_market.price_per_mwh = { "52" = 50, "1" = 30, "2" = 20, "3-51" = 10 }
"""
NEXT_WEEK = {
    "horizon": {"start_week": 52},
    "reservoirs": {"Lake": {"start_volume_mm3": 4}},
    "energy_market": {"price_per_mwh": {"1": 36}},
}


def trained(folder, name, warm_start=None, **changes):
    case = case_from(folder, LAKE, **changes)
    return sddp.run(case, folder / name, warm_start=warm_start, iterations=3, gap=0, simulations=2)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("diff")
    first = trained(folder, "a")
    return first, trained(folder, "b", first.folder, **NEXT_WEEK)


def test_todays_change_is_split_into_the_foreseen_and_the_rest(runs):
    now = sddp.diff(*(run.folder for run in runs)).now.set_index("reservoir").loc["Lake"]
    assert now.tolist()[:-1] == pytest.approx([6, 4, 100e3, 72e3, 50, 36, -14, -28, -20, 6])
    assert pd.isna(now["error_per_mwh"])


def test_the_error_of_a_change_is_the_sum_of_those_that_were_measured(small_run):
    found = sddp.diff(small_run.folder, small_run.folder)
    now = [each["error_per_mwh"] for each in small_run.summary["water_values_now"].values()]
    assert (found.now["error_per_mwh"] / 2).tolist() == pytest.approx(now)
    table = small_run.water_values.query("stage == 3 and reservoir == 'Lyngsvatn'")
    by_volume = 2 * table.groupby("volume_mm3")["error_per_mwh"].agg(["min", "max"])
    errors = found.water_values.query("stage == 3 and reservoir == 'Lyngsvatn'")["error_per_mwh"]
    assert (errors.to_numpy() >= by_volume["min"]).all()
    assert (errors.to_numpy() <= by_volume["max"]).all()


def test_weeks_are_matched_across_new_year_in_both_directions(runs):
    a, b = (run.folder for run in runs)
    half = sddp.diff(a, b).water_values.query("volume_mm3 == 5")
    assert half[["stage", "stage_before", "week"]].to_numpy().T.tolist() == [
        [1, 2, 3, 4],
        [2, 3, 4, 5],
        [52, 1, 2, 3],
    ]
    assert half["before_per_mwh"].tolist() == pytest.approx([30, 20, 10, 5])
    assert half["change_per_mwh"].tolist() == pytest.approx([6, 0, 0, 5])
    back = sddp.diff(b, a).water_values.query("volume_mm3 == 5")
    assert back["change_per_mwh"].tolist() == pytest.approx([-6, 0, 0, -5])


def test_the_inputs_that_differ_are_listed_and_no_others(runs):
    a, b = (run.folder for run in runs)
    assert sorted(sddp.diff(a, b).inputs) == [
        "energy_market.price_per_mwh.1 was 30.0 and is 36.0",
        "horizon.start_week was 51 and is 52",
        "reservoirs.Lake.start_volume_mm3 was 6.0 and is 4.0",
    ]
    assert sddp.diff(a, a).inputs == []


def test_a_list_of_tables_is_compared_entry_by_entry():
    old, new = ({"outages": [{"station": name} for name in names]} for names in ("AB", "BC"))
    assert [each.text for each in key_differences(old, new)] == [
        "outages lost {'station': 'A'}",
        "outages gained {'station': 'C'}",
    ]


def test_a_warm_start_reports_its_change_also_in_its_own_folder(runs, tmp_path):
    trained(tmp_path, "same")
    for run in (runs[1], trained(tmp_path, "same", tmp_path / "same", **NEXT_WEEK)):
        before = run.summary["started_from"]
        assert before["water_values_now"]["Lake"]["change_per_mwh"] == pytest.approx(-14)
        assert before["curves_per_mm3"]["Lake"][5] == pytest.approx(60e3)
    assert "started_from" not in runs[0].summary


def test_other_reservoirs_and_capacities_are_compared_as_far_as_they_go(runs, tmp_path):
    lakes = {"Lake": {"capacity_mm3": 20}, "Pond": {"capacity_mm3": 1}}
    found = sddp.diff(runs[0].folder, trained(tmp_path, "c", reservoirs=lakes).folder)
    first = found.water_values.query("stage == 1")
    assert first["before_per_mwh"].isna().tolist() == (first["volume_mm3"] > 10).tolist()
    assert "Only the later run has Pond." in found.notes
    assert any(line.startswith("reservoirs.Pond was added") for line in found.inputs)


def test_horizons_that_do_not_meet_still_have_todays_values(runs, tmp_path):
    later = trained(tmp_path, "c", horizon={"start_week": 20})
    found = sddp.diff(runs[0].folder, later.folder, tmp_path / "d.xlsx")
    assert (len(found.water_values), found.notes[0]) == (0, "The horizons have no week in common.")
    assert found.now["change_per_mwh"].tolist() == pytest.approx([-40])


def test_the_command(runs, tmp_path):
    done = cli("diff", *(run.folder for run in runs), "--out", tmp_path / "d.xlsx")
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[2].split() == [
        "Lake",
        "6",
        "4",
        "50",
        "36",
        "-14",
        "-28",
        "-20",
        "6",
        "-",
    ]
    assert "horizon.start_week was 51 and is 52" in done.stdout
    sheets = pd.read_excel(tmp_path / "d.xlsx", None)
    assert (len(sheets["Water values"]), len(sheets["Inputs"])) == (44, 3)


def test_what_cannot_be_compared_is_refused(runs, small_run, tmp_path):
    model = sddp.run(hydrothermal(), tmp_path / "model", iterations=1, simulations=0).folder
    for other, out, message in (
        (model, None, "not the run of a hydro case"),
        (tmp_path / "none", None, "no such folder"),
        (small_run.folder, None, "none of the reservoirs"),
        (runs[1].folder, tmp_path / "d.txt", "must end in"),
    ):
        with pytest.raises(sddp.InputError, match=message):
            sddp.diff(runs[0].folder, other, out)


def test_dated_runs_are_matched_by_date_with_week_53_and_never_with_another_year(tmp_path):
    a, b, c = (
        trained(tmp_path, start, horizon={"start": start, "start_week": None}).folder
        for start in ("2026-12-23", "2026-12-28", "2027-12-27")
    )
    rows = sddp.diff(a, b).water_values.drop_duplicates("stage")
    assert rows[["week", "stage_before"]].to_numpy().tolist() == [[53, 2], [1, 3], [2, 4], [3, 5]]
    assert sddp.diff(a, b).inputs == ["horizon.start was '2026-12-23' and is '2026-12-28'"]
    assert len(sddp.diff(a, c).water_values) == 0


def test_other_cuts_behind_the_same_end_value_key_are_a_difference(tmp_path):
    found = []
    for name, price in (("a", 20), ("b", 25)):
        trained(tmp_path, "long", energy_market={"price_per_mwh": {"2": price}})
        end = {"policy": "long", "price_per_mwh": None, "spread_percent": None}
        found.append(trained(tmp_path, name, horizon={"weeks": 3}, end_value=end).folder)
    assert sddp.diff(*found).inputs == ["the cuts from end_value.policy are others"]
    assert sddp.diff(found[0], found[0]).inputs == []


def test_a_resumed_run_still_reports_its_change_since_its_warm_start(tmp_path):
    (tmp_path / "here").mkdir()
    first = trained(tmp_path / "here", "a")
    before = trained(tmp_path / "here", "b", first.folder, **NEXT_WEEK).summary["started_from"]
    moved = (tmp_path / "here").rename(tmp_path / "there")
    case = case_from(moved, LAKE, **NEXT_WEEK)
    resumed = sddp.run(case, moved / "b", resume=True, iterations=4, gap=0, simulations=2)
    assert resumed.summary["started_from"]["inputs"][0] == before["inputs"][0]
    now = resumed.summary["started_from"]["water_values_now"]
    assert now["Lake"]["change_per_mwh"] == pytest.approx(-14)
