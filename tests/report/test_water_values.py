import json
import re

import numpy as np
import pytest

import sddp
from sddp.front import core
from sddp.report.water_values import usual_range
from tests.cases import case_from
from tests.runs.test_diff import NEXT_WEEK, trained

LIMITED = """
    horizon = { start = 2027-01-04, weeks = 20, block_hours = [168] }
    energy_market.price_per_mwh = 50
    stations.S = { from = "R", max_discharge_m3s = 10, energy_kwh_per_m3 = 1 }
    [reservoirs.R]
    capacity_mm3 = 100
    inflow_mm3_per_year = 100
    min_volume_mm3 = { "10-18" = 70 }
    no_release_below_mm3 = { "19-20" = 30 }
    max_volume_mm3 = { "2027-01-11/2027-01-24" = 80 }
"""


def page_of(run):
    """The page without its scripts, and each chart's data by its section and title."""
    page = (run.folder / "report.html").read_text()
    specs = iter(json.loads(re.search(r"const specs = (.*);", page)[1]))
    body, charts = page[: page.index("<script>")], {}
    for section in body.split("<h2>")[1:]:
        for title in re.findall("<h3>(.*?)</h3>", section):
            charts[section.split("<")[0], title.split(" (")[0]] = next(specs)
    return body, charts


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limited")
    return page_of(sddp.run(case_from(folder, LIMITED), folder / "out", simulations=2))


def test_penalties_do_not_set_the_scales_even_where_they_are_most_of_the_table(limited):
    heat = limited[1]["Water values by week", "R"]["data"][0]
    assert np.mean(np.array(heat["z"]) > 100) > 0.5
    assert 0 <= heat["zmin"] < 50 < heat["zmax"] < 100
    assert 50 < limited[1]["Water value against volume", "R"]["layout"]["yaxis"]["range"][1] < 150


def test_one_outlier_is_left_off_a_scale_and_equal_values_get_room():
    assert usual_range(np.append(np.linspace(30, 60, 99), 5000)) == (30, 60)
    assert usual_range(np.full(9, 50.0)) == (49.5, 50.5)


def test_limits_are_drawn_on_their_own_dates(limited):
    traces = {trace["name"]: trace for trace in limited[1]["Reservoirs", "R"]["data"]}
    for name, level, days in (
        ("Minimum", 70, ("2027-03-08", "2027-05-10")),
        ("No release below", 30, ("2027-05-10", "2027-05-24")),
        ("Maximum", 80, ("2027-01-11", "2027-01-25")),
    ):
        drawn = [(x, y) for x, y in zip(traces[name]["x"], traces[name]["y"], strict=True) if y]
        assert (drawn[0], drawn[-1]) == ((days[0], level), (days[1], level))


def test_a_broken_limit_has_a_row(limited):
    rows = limited[0].split("<h2>Broken limits")[1].split("</table>")[0]
    cells = re.findall("<td.*?>(.*?)</td>", rows)
    assert cells[:4] == ["R", "Minimum volume", "week 10 of 2027", "100\u00a0%"]


def test_the_page_leads_with_the_change_since_the_warm_start(tmp_path):
    first = trained(tmp_path, "a")
    body, charts = page_of(trained(tmp_path, "b", first.folder, **NEXT_WEEK))
    cells = re.findall("<td.*?>(.*?)</td>", body)
    assert cells[:2] + cells[3:7] == ["Lake", "36.00", "-14.00", "-28.0", "-20.00", "+6.00"]
    assert body.index("start_volume_mm3 was 6.0 and is 4.0") < body.index('class="card"')
    curves = {
        each["name"]: each["y"][5] for each in charts["Water value against volume", "Lake"]["data"]
    }
    assert (curves["Now"], curves["Before"]) == pytest.approx((36, 30))


def test_a_curve_lies_in_the_band_of_its_error(small_run):
    body, charts = page_of(small_run)
    band, curve = charts["Water value against volume", "Lyngsvatn"]["data"]
    table = small_run.water_values.query("stage == 1 and reservoir == 'Lyngsvatn'")
    chances = core(small_run.case).forecast.weeks[0].transition[0]
    errors = chances @ table["error_per_mwh"].to_numpy().reshape(len(chances), -1)
    assert errors.min() > 0
    assert band["y"] == pytest.approx([*(curve["y"] + errors), *(curve["y"] - errors)[::-1]])
    assert "an estimate from training, and not a bound" in body
    assert "One unit less" not in body


def test_every_one_of_many_reservoirs_has_its_charts_and_the_largest_come_first(tmp_path):
    names = [f"L{k}" for k in range(1, 15)]
    plant = {"max_discharge_m3s": 5, "energy_kwh_per_m3": 1}
    changes = {
        "reservoirs": {name: {"capacity_mm3": k} for k, name in enumerate(names, 1)},
        "stations": {name: {"from": name} | plant for name in names},
    }
    case = case_from(tmp_path, "horizon.weeks = 2\nenergy_market.price_per_mwh = 30", **changes)
    _, charts = page_of(sddp.run(case, tmp_path / "out", iterations=1, gap=0, simulations=1))
    shown = [title for section, title in charts if section == "Reservoirs"]
    assert shown == ["All reservoirs", *reversed(names)]
    assert charts["Reservoirs", "All reservoirs"]["data"][-1]["y"][0] == sum(range(15)) / 2
