import json

import numpy as np
import pytest

import sddp
from sddp.engine.parallel.ranks import Ranks
from sddp.front import core
from sddp.mediumterm.accuracy import plan
from tests.cases import ROOT, SMALL_LYSE, case_from, cli, hydrothermal, same_policy, small_lyse_file

COARSE = SMALL_LYSE | {"horizon": {"weeks": 5, "start_week": 20, "block_hours": [84, 84]}}
COARSE |= {"training": {"forward_paths": 8, "gap": 0.5, "simulations": 0}}


@pytest.fixture(scope="module", autouse=True)
def without_checks_of_the_fit():
    """They take longer than these runs' training."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sddp.report.page.check_sections", lambda *_: [])
        yield


@pytest.fixture(scope="module")
def coarse():
    return sddp.load_case("lyse", COARSE)


@pytest.fixture(scope="module")
def unbroken(coarse, tmp_path_factory):
    return sddp.run(coarse, tmp_path_factory.mktemp("unbroken"))


def error_of(result):
    return result.summary["water_value_error"]


def missed(result):
    return [text for text in result.summary["warnings"] if "not shown to be within" in text]


def test_three_equal_cascades_get_equal_values(tmp_path):
    lake = {"capacity_mm3": 10, "inflow_mm3_per_year": 20}
    plant = {"max_discharge_m3s": 3, "energy_kwh_per_m3": 1}
    below = {f"{name}_up": f"{name}_low" for name in "ABC"}
    names = [*below, *below.values(), "D"]
    text = """
        horizon = { weeks = 6, block_hours = [24] }
        energy_market.price_per_mwh = { "1-3" = 30, "4-52" = 50 }
    """
    stations = {name: plant | {"from": name, "to": below.get(name, "sea")} for name in names}
    case = case_from(tmp_path, text, reservoirs=dict.fromkeys(names, lake), stations=stations)
    result = sddp.run(case, tmp_path / "out", simulations=0)
    now = result.summary["water_values_now"].values()
    assert [each["value_per_mwh"] for each in now] == pytest.approx([50] * 7)
    assert (error_of(result)["kind"], result.summary["stop_reason"]) == ("exact", "gap")
    assert result.summary["gap_percent"] < 1e-6


@pytest.mark.parametrize(("volume", "more", "less"), [(6.048, 20, 50), (0, 50, 50), (10, 20, 20)])
def test_a_kink_at_todays_volume_has_both_its_sides(tmp_path, volume, more, less):
    """The second week can sell 6.048 Mm3 at 50, and the rest is worth 20."""
    text = f"""
        horizon = {{ weeks = 2, block_hours = [168] }}
        energy_market.price_per_mwh = {{ "1" = 10, "2-52" = 50 }}
        end_value = {{ price_per_mwh = 20, spread_percent = 0 }}
        reservoirs.Lake = {{ capacity_mm3 = 10, start_volume_mm3 = {volume} }}
        stations.Plant = {{ from = "Lake", max_discharge_m3s = 10, energy_kwh_per_m3 = 1 }}
    """
    result = sddp.run(case_from(tmp_path, text), tmp_path / "out", simulations=0)
    now = result.summary["water_values_now"]["Lake"]
    assert (now["value_per_mwh"], now["below_per_mwh"]) == pytest.approx((more, less))
    assert ("One unit less" in (result.folder / "report.html").read_text()) == (more != less)


def test_the_gap_alone_trains_only_the_iterations_that_come_first(coarse, unbroken, tmp_path):
    alone = sddp.run(coarse, tmp_path / "gap", gap=0.5)
    count, passes = alone.policy.iterations, error_of(unbroken)["passes"]
    assert (error_of(alone)["passes"], missed(alone), missed(unbroken)) == (0, [], [])
    assert passes >= 2
    assert unbroken.policy.bounds[:-passes] == alone.policy.bounds
    assert unbroken.policy.gap.iteration == count + passes
    plain = sddp.run(coarse, tmp_path / "plain", gap=0, iterations=count)
    assert same_policy(alone.policy, plain.policy)
    assert same_policy(alone.policy, sddp.run(coarse, tmp_path / "0", water_value_error=0).policy)
    assert same_policy(unbroken.policy, sddp.run(coarse, tmp_path / "gap", resume=True).policy)


def test_every_seed_has_its_table_at_the_same_states(coarse, unbroken, tmp_path):
    runs = unbroken, sddp.run(coarse, tmp_path, seed=1)
    assert runs[0].policy.bounds != runs[1].policy.bounds
    assert np.array_equal(*(core(run.policy).training.refinement.centres for run in runs))


def test_a_run_that_is_stopped_anywhere_resumes_to_the_same_table(
    coarse, unbroken, tmp_path, monkeypatch
):
    countdown, check, stopped_in_a_pass = 0, Ranks.check_interrupt, 0

    def signal_soon(ranks):
        nonlocal countdown
        countdown -= 1
        ranks.interrupted = countdown == 0
        check(ranks)

    sddp.run(coarse, tmp_path, gap=0.5)
    monkeypatch.setattr(Ranks, "check_interrupt", signal_soon)
    for wait in (3, 16, 3, 5):
        countdown = wait
        with pytest.raises(sddp.Interrupted):
            sddp.run(coarse, tmp_path, resume=True)
        stopped_in_a_pass += bool(
            core(sddp.load_policy(tmp_path / "checkpoint.h5")).training.trials
        )
    countdown = 0
    assert stopped_in_a_pass
    for _ in range(2):
        resumed = sddp.run(coarse, tmp_path, resume=True)
        assert same_policy(unbroken.policy, resumed.policy)
        assert resumed.water_values.equals(unbroken.water_values)


@pytest.mark.study
def test_two_ranks_write_the_same_table(tmp_path):
    path = small_lyse_file(tmp_path, weeks=4)
    one = sddp.run(path, tmp_path / "one", simulations=0, gap=2, water_value_error=3)
    flags = "--simulations", 0, "--gap", 2, "--water-value-error", 3
    done = cli("run", path, "--out", tmp_path / "two", *flags, ranks=2)
    assert done.returncode == 0, done.stderr
    assert "(estimate, not a bound)" in done.stdout
    assert json.loads((tmp_path / "two/summary.json").read_text())["ranks"] == 2
    assert same_policy(one.policy, sddp.load_policy(tmp_path / "two"))
    assert len({(tmp_path / name / "water_values.csv").read_text() for name in ("one", "two")}) == 1


def test_without_a_gap_the_error_alone_stops_a_run(coarse, tmp_path):
    result = sddp.run(coarse, tmp_path, gap=0, stall=0, water_value_error=3)
    assert (result.summary["stop_reason"], error_of(result)["reached"]) == (
        "water_value_error",
        True,
    )
    assert error_of(result)["percent"] <= 3
    count = result.policy.iterations
    more = sddp.run(
        coarse, tmp_path, resume=True, gap=0, water_value_error=1e-4, iterations=count + 1
    )
    assert error_of(more)["passes"] == error_of(result)["passes"] + 1
    assert "resume with a higher limit" in missed(more)[0]


def test_usual_iterations_outdate_the_measured_errors(coarse, tmp_path):
    count = sddp.run(coarse, tmp_path).policy.iterations
    later = sddp.run(coarse, tmp_path, resume=True, gap=0, iterations=count + 1)
    assert error_of(later)["kind"] == "rough estimate"


@pytest.mark.parametrize(("budget", "iterations"), [(3e5, 1), (1e3, 0)])
def test_a_case_that_is_too_large_gets_bounded_work_and_a_warning(
    coarse, tmp_path, monkeypatch, budget, iterations
):
    monkeypatch.setattr(plan, "BUDGET", budget)
    alone, result = sddp.run(coarse, tmp_path / "gap", gap=0.5), sddp.run(coarse, tmp_path / "out")
    assert result.policy.iterations == alone.policy.iterations + iterations
    assert (result.summary["stop_reason"], error_of(result)["reached"]) == ("gap", False)
    assert "resume with --water-value-error 2" in missed(result)[0]
    assert result.water_values["error_per_mwh"].notna().all()


def assert_measures_errors(case, folder, **settings):
    result = sddp.run(case, folder, gap=20, stall=8, water_value_error=50, **settings)
    error, weeks = error_of(result), result.policy.stages - 1
    assert (error["kind"], error["measured_stages"], error["reached"]) == ("estimate", weeks, True)
    assert (result.water_values["error_per_mwh"] >= 0).all()
    return result


def test_a_risk_averse_run_is_refined_once_it_stalls(coarse, tmp_path):
    result = assert_measures_errors(coarse, tmp_path, risk="0.5*expectation + 0.5*cvar(0.4)")
    assert result.summary["stop_reason"] == "stall"


def test_waves_and_multi_cuts_get_measured_errors(coarse, tmp_path):
    assert_measures_errors(coarse, tmp_path, waves=2, multi_cuts=True)


@pytest.mark.study
@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("lyse-mip", {}),
        ("lyse", {"detail": {"state_bits": 3}}),
        ("lyse-prices", {"joint_prices": {"form": "objective_states"}}),
    ],
)
def test_integers_digits_and_objective_states_get_measured_errors(tmp_path, example, changes):
    sizes = {
        "horizon": {"weeks": 3, "start_week": 20, "block_hours": [168]},
        "inflow": {"outcomes": 3},
        "energy_market": {"nodes": 2},
        "training": {"forward_paths": 2, "simulations": 0},
    }
    assert_measures_errors(example, tmp_path, changes=sizes | changes)


@pytest.mark.study
def test_a_steady_state_gets_the_value_of_its_best_price(tmp_path):
    """The station can sell any volume in week 30, and the lake gains only 5 % in a year."""
    text = """
        energy_market.price_per_mwh = { "1-29" = 10, "30" = 50, "31-52" = 10 }
        reservoirs.Lake = { capacity_mm3 = 10, inflow_mm3_per_year = 0.5 }
        stations.Plant = { from = "Lake", max_discharge_m3s = 20, energy_kwh_per_m3 = 1 }
        [horizon]
        weeks = 53
        block_hours = [168]
        steady_state = true
        discount_percent_per_year = 10
    """
    result = sddp.run(case_from(tmp_path, text), tmp_path / "out", simulations=0)
    cells = result.water_values.query("0 < volume_mm3 < 10 and stage <= 52")
    exact = 50 / 1.1 ** ((29 - cells["stage"]) % 52 / 52)
    assert cells["value_per_mwh"].to_numpy() == pytest.approx(exact)
    assert (error_of(result)["measured_stages"], error_of(result)["reached"]) == (52, True)


def test_a_run_of_release_1_has_no_errors_and_exports_have_them_last(unbroken, tmp_path):
    old = sddp.Result(ROOT / "tests/released/v1/weekly")
    assert old.water_values["error_per_mwh"].isna().all()
    lines = sddp.export(unbroken.folder, "csv", tmp_path / "v.csv").read_text().splitlines()
    assert lines[0].endswith(",price_per_mwh,error_per_mwh")
    assert float(lines[1].split(",")[-1]) == pytest.approx(unbroken.water_values.iloc[0, -1])


@pytest.mark.parametrize("value", [-1, np.nan, "1"])
def test_a_bad_target_is_refused(coarse, tmp_path, value):
    with pytest.raises(sddp.InputError, match="water_value_error must be a number, 0 or more"):
        sddp.run(coarse, tmp_path, water_value_error=value)


def test_a_target_is_refused_where_no_water_values_are_made(coarse, tmp_path):
    with pytest.raises(sddp.InputError, match="is for a hydro case"):
        sddp.run(hydrothermal(), tmp_path, water_value_error=1)
    with pytest.raises(sddp.InputError, match="is for `run`"):
        sddp.compare(coarse, water_value_error=1)
