import json
import re

import numpy as np
import pandas as pd
import pytest

import sddp
from sddp.cli import display
from sddp.front import core
from tests.cases import ROOT, case_from, same_policy, write_case

PAGE = (ROOT / "docs/monthly.md").read_text(encoding="utf-8")
CASE = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[0]
SHORT = {"horizon": {"months": 3}, "inflow": {"outcomes": 3}}
HOURS = 24 * np.array([31, 29, 31])


def write_inflow(folder, years=30):
    """Synthetic, with a wet season and a memory."""
    rng, times = np.random.default_rng(0), pd.date_range("1990", periods=12 * years, freq="MS")
    noise = pd.DataFrame(rng.normal(size=(len(times), 2)), times).ewm(alpha=0.4).mean()
    season = 1 + 0.6 * np.cos(2 * np.pi * (times.month.to_numpy()[:, None] - 2) / 12)
    table = (np.exp(0.5 * noise) * season * [300, 80]).round(1).set_axis(["Alto", "Baixo"], axis=1)
    table.to_csv(folder / "inflow.csv", index_label="date")
    return table


@pytest.fixture
def folder(tmp_path):
    write_inflow(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monthly")
    write_inflow(folder)
    path = write_case(folder, CASE)
    return sddp.run(path, folder / "out", changes=SHORT, gap=1e-4, simulations=8)


def by_hand(history):
    """The page's case at three months, with the first three years as independent outcomes."""
    model = sddp.Model(3, discount=1.08 ** (-1 / 12))
    for t, stage in enumerate(model):
        hours = HOURS[t] * np.array([0.25, 0.75])
        inflow = stage.random(history.iloc[t:36:12].to_numpy())
        volume = stage.state("volume", upper=4000, initial=1500)
        flow = stage.control("flow", upper=np.outer([600, 700], [1, 1]))
        spill, lack = stage.control("spill", (2, 2)), stage.control("lack", 2, upper=150)
        gas = stage.control("gas", 2, lower=50, upper=[400, 400, 200][t])
        line = stage.control("line", upper=[[500, 450, 450][t], 600], lower=-500)
        shed, dump = stage.control("shed", (2, 2)), stage.control("dump", (2, 2))
        out, mm3 = flow + spill, 0.0036 * hours
        lost = 1e-3 * 4 * HOURS[t] / 24 * (100 + 200 * (volume.start + volume.end) / 8000)
        stage.add(volume.end == volume.start + mm3 @ (inflow[0] - out[0]) - lost)
        stage.add(mm3 @ (inflow[1] + out[0] - out[1]) == 0)
        stage.add(out[1] + lack >= 150)
        hydro = 3.6 * (0.25 * flow[0] + 0.1 * flow[1])
        stage.add(hydro + np.array([40, 120]) - line + shed[0] - dump[0] == 200)
        stage.add(gas + line + shed[1] - dump[1] == [[900, 950, 880][t], 600])
        stage.objective(hours @ ([300, 300, 340][t] * gas + 4000 * shed.sum(0)))
        stage.objective(mm3 @ (5e5 * lack + 0.1 * spill.sum(0)))
    layers = model[2].control("layers", 10, upper=400)
    model[2].add(layers.sum() <= volume.end)
    worth = 350 * 250 * (1.5 - (np.arange(10) + 0.5) / 10)
    model[2].objective(-model.discount * worth @ layers)
    return model


def test_the_case_of_the_page_is_the_model_written_by_hand(tmp_path):
    history = write_inflow(tmp_path, years=3)
    independent = {"inflow": {"autoregression": {"order": 0}}, "horizon": {"months": 3}}
    model = case_from(tmp_path, CASE, **independent).model()
    assert sddp.solve_tree(model) == pytest.approx(sddp.solve_tree(by_hand(history)), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "groups"), [("multiplicative", 1), ("multiplicative", 2), ("additive", 2)]
)
def test_simulated_inflow_follows_the_fitted_lags_and_the_bound_is_the_optimum(
    folder, model, groups
):
    inflow = {"outcomes": 3, "model": model, "autoregression": {"groups": groups}}
    case = case_from(folder, CASE, horizon={"months": 4}, inflow=inflow)
    result = sddp.run(case, folder / "out", gap=1e-5, forward_paths=27, simulations=5)
    assert result.summary["bound"] == pytest.approx(sddp.solve_tree(case.model()), rel=1e-6)
    forecast, paths = core(case).forecast, result.simulation
    weight, past = forecast.lags.weight, np.tile(forecast.last_inflow.reshape(groups, 2), (5, 1, 1))
    for t, month in enumerate(forecast.weeks):
        k = paths["outcome"][:, t].astype(int) - 1
        relative = month.inflow.intercept[k] + (month.inflow.slope[k] * past).sum(axis=2)
        assert paths["inflow_m3s"][:, t] == pytest.approx(relative * forecast.inflow_unit)
        index = relative if groups == 2 else (relative @ weight)[:, None]
        past = np.stack([index, past[:, :, 0]], axis=2)


def test_the_past_is_the_history_a_percentage_or_that_of_a_chosen_month(folder):
    history = write_inflow(folder)

    def before(start="2028-01-01", **keys):
        changes = {"horizon": {"start": start, "months": 1}, "inflow": {"autoregression": keys}}
        changes["thermal_units"] = {"Gas": {"capacity_mw": 400}}
        forecast = core(case_from(folder, CASE, **changes)).forecast
        return forecast.last_inflow.reshape(2, 2).T * forecast.inflow_unit, forecast

    assert before("2020-01-01")[0] == pytest.approx(history.iloc[[-1, -2]].to_numpy())
    normal = history.groupby(history.index.month).mean().loc[[12, 11]].to_numpy()
    assert before()[0] == pytest.approx(normal)
    assert before(past_percent=50)[0] == pytest.approx(normal / 2)
    past, forecast = before(first_month="1991-01")
    assert past == pytest.approx(history.iloc[[11, 10]].to_numpy())
    first = forecast.weeks[0].inflow.intercept * forecast.inflow_unit
    assert first == pytest.approx(history.iloc[[12]].to_numpy())


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ({"nov-jan": 5, "Feb": 7}, [5, 7, 0]),
        ({"jan-dec": 10, "2028-03-01/2028-03-10": 41}, [10, 10, 20]),
        ({"1-52": 2, "feb": 3}, [2, 3, 2]),
        ({"1": 31}, [7, 0, 0]),
        ({"values": [1, 2], "repeat": True, "start": "2027-12-01"}, [2, 1, 2]),
        ({"values": [1, 2], "mar": 9}, [1, 2, 9]),
        ({"file": "limits.csv"}, [4, 5, 6]),
    ],
)
def test_the_forms_of_a_value_by_month(folder, value, expected):
    (folder / "limits.csv").write_text("date,v\n2028-01-01,4\n2028-02-01,5\n2028-03-01,6\n")
    changes = SHORT | {"areas": {"North": {"demand_mw": value}}}
    months = core(case_from(folder, CASE, **changes)).forecast.weeks
    assert [month.demand[0, 1] for month in months] == pytest.approx(expected)


def test_an_outage_takes_its_share_of_every_block(folder):
    outage = {"thermal_unit": "Gas", "first_day": "2028-01-01", "last_day": "2028-01-10"}
    stage = case_from(folder, CASE, outages=[outage], **SHORT).model().compile().stages[0]
    upper = stage.family.program.upper[stage.columns["_thermal power"]]
    assert upper == pytest.approx(np.full((1, 2), 400 * 21 / 31))


def test_the_tables_are_by_month_and_their_water_balances(run):
    tables = run.tables
    assert "weeks" not in tables
    assert tables["months"]["month"].tolist()[:3] == [1, 2, 3]
    assert set(tables["station_years"]["months"]) == {3}
    assert all(len(tables[name].columns) for name in tables)
    lake = tables["reservoirs"].query("reservoir == 'Alto' and path == 1")
    change = lake["inflow_mm3"] - lake["outflow_mm3"] - lake["evaporation_mm3"]
    assert lake["volume_mm3"].to_numpy() == pytest.approx(1500 + change.cumsum().to_numpy())
    assert sorted(set(run.water_values["date"].dt.day)) == [1]
    assert sddp.check(run.case)["months"] == 3


def test_no_backtest_is_suggested_as_it_would_be_refused(run, capsys):
    display.result(run)
    said = capsys.readouterr().out
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert "These figures are in sample." in said
    assert "In sample: these" in page
    assert "sddp backtest" not in said
    assert "A backtest" not in page


def test_the_report_speaks_of_months(run):
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    own = re.sub(r"<script>.{100000,}?</script>", "", page, count=1, flags=re.DOTALL)
    assert "3 months from January 2028" in own
    assert "Water values by month" in own
    assert not re.findall(r".{20}(?:per|each|by|any) week.{20}", own)


def test_exports_work_or_say_why_not(run, tmp_path):
    for kind in ("csv", "xlsx", "sddp-jl"):
        assert sddp.export(run.folder, kind, tmp_path / f"out.{kind}").stat().st_size
    sddp.export(run.folder, "csv", tmp_path / "tables", table="all", week=2)
    problem = sddp.load_problem(sddp.export(run.folder, "sof", tmp_path / "case.sof.json"))
    assert sddp.solve_tree(problem) == pytest.approx(run.summary["bound"], rel=1e-5)
    for kind in ("shop-yaml", "shop-ascii"):
        with pytest.raises(sddp.InputError, match="monthly stages"):
            sddp.export(run.folder, kind, tmp_path / "cuts")
    weekly = "energy_market.price_per_mwh = 1\nreservoirs.Alto.capacity_mm3 = 4000"
    with pytest.raises(sddp.InputError, match="monthly stages"):
        case_from(tmp_path, weekly, end_value={"policy": str(run.folder)})


def test_a_stored_run_is_verified_replayed_and_compared(run, tmp_path):
    assert sddp.verify(run.folder, states=3)["valid"].all()
    replayed = sddp.resimulate(run.folder, tmp_path / "history", historical=True)
    assert replayed.summary["inflow_year"] == list(range(1990, 2020))
    history = write_inflow(tmp_path).to_numpy().reshape(30, 12, 2)
    assert replayed.simulation["inflow_m3s"] == pytest.approx(history[:, :3])
    with pytest.raises(sddp.InputError, match="needs weekly stages"):
        sddp.resimulate(run.folder, tmp_path / "detailed", detailed=True)
    later = {"horizon": {"start": "2028-02-01", "months": 3}, "inflow": {"outcomes": 3}}
    case = case_from(tmp_path, CASE, **later)
    warm = sddp.run(case, tmp_path / "warm", warm_start=run.folder, iterations=2, simulations=0)
    assert "months 2-3 of 2028" in sddp.diff(run.folder, warm.folder).notes[0]
    assert json.dumps(warm.summary["started_from"]["first_week"]) == '"month 1 of 2028"'


def test_a_resumed_run_has_the_same_cuts(folder):
    path, options = write_case(folder, CASE), {"gap": 0, "forward_paths": 2, "simulations": 0}
    options["changes"] = {"horizon": {"months": 5}}
    whole = sddp.run(path, folder / "whole", iterations=4, **options)
    sddp.run(path, folder / "parts", iterations=2, **options)
    resumed = sddp.run(path, folder / "parts", iterations=4, resume=True, **options)
    assert same_policy(whole.policy, resumed.policy)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": {"start": "2028-01-02"}}, "horizon.months: .*first of a month"),
        ({"horizon": {"weeks": 50}}, "horizon.weeks: give it or months"),
        ({"horizon": {"steady_state": True}}, "steady_state: it needs weekly"),
        ({"horizon": {"block_shares": [1, {"jan": 3}]}}, r"shares\[2\]: .*no length in 2028-02"),
        ({"horizon": {"block_shares": [1, 1, 1]}}, "blocks: it needs 3 values"),
        ({"detail": {"commitment": True}}, "detail.commitment: it needs weekly"),
        ({"stations": {"Alto": {"travel_hours": 5}}}, "Alto.travel_hours: it needs weekly"),
        ({"inflow": {"last_week_percent": 50}}, "last_week_percent: it needs weekly"),
        ({"energy_market": {"history": {"file": "a.csv"}}}, "history: it needs weekly"),
        ({"inflow": {"autoregression": {"order": 12}}}, "order 12 needs 38 years"),
        ({"inflow": {"autoregression": {"first_month": "2000-02"}}}, "same month of the year"),
        ({"inflow": {"autoregression": {"first_month": "1990-01"}}}, "allows 1990-03 to 2019-12"),
        ({"inflow": {"series": {"Alto": {"column": "Altos"}}}}, "inflow.series.Alto: "),
        ({"inflow": {"series": {"Alto": {"factor": -1}}}}, "Alto: .*negative in 1993-02"),
        ({"thermal_units": {"Gas": {"min_output_mw": 300}}}, "200, in stage 3, from 2028-03-01"),
        ({"thermal_units": {"Gas": {"cost_per_mwh": {"jan-feb": None}}}}, "no value in stage 1"),
        ({"areas": {"North": {"demand_mw": {"mai": 1}}}}, 'demand_mw.mai: .*"may" or'),
        ({"areas": {"North": {"demand_mw": {"jan-mar": 1, "feb": 2}}}}, "February has a value"),
        ({"areas": {"North": {"demand_mw": {"blocks": [1, -1]}}}}, r"blocks\[2\]: .*greater"),
        ({"reservoirs": {"Alto": {"surface_km2": None}}}, "give surface_km2 too"),
    ],
)
def test_what_cannot_be_followed_is_refused_at_its_key(folder, changes, message):
    with pytest.raises(sddp.InputError, match=message):
        case_from(folder, CASE, **changes)


def test_weekly_stages_refuse_the_keys_of_months(tmp_path):
    weekly = "reservoirs.A.capacity_mm3 = 1\nend_value.price_per_mwh = 1\nareas.X = {}"
    for changes in (
        {"areas": {"X": {"demand_mw": {"blocks": [1, 2, 3]}}}},
        {"inflow": {"autoregression": {"order": 2}}},
        {"horizon": {"block_shares": [1, 2]}},
    ):
        with pytest.raises(sddp.InputError, match="it needs month"):
            case_from(tmp_path, weekly, **changes)
