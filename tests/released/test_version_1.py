"""What release 1.0 stored and promised. The files in v1 must never change."""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import sddp
from tests.cases import cli
from tests.released import facts
from tests.released.surface import breaks, surface

V1 = Path(__file__).with_name("v1")
WEEKLY = "weekly", "weekly-areas"
SHORT_TERM = "post-spot", "commitment", "reserve-activation", "continuous-time"


def stored(name):
    return json.loads((V1 / name).read_text(encoding="utf-8"))


def assert_holds(found, name):
    wanted = stored("facts.json")[name]
    assert len(wanted) > 5
    for fact, value in wanted.items():
        near = pytest.approx(value, rel=1e-9) if isinstance(value, float) else value
        assert found.get(fact) == near, fact


def assert_has_the_keys_of(summary, name):
    assert stored(f"{name}/summary.json").keys() <= summary.keys()


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(V1, tmp_path / "v1")


def test_every_name_argument_flag_and_key_is_kept():
    assert list(breaks(stored("surface.json"), surface())) == []


def test_a_break_of_the_surface_is_seen():
    old = {"f": "function", "f(a)": "required", "f(#1)": "a", "f(b)": "1", "m: t.k": "2"}
    assert list(breaks(old, old | {"f(a)": "0", "f(c)": "None", "g(a)": "required"})) == []
    changes = {"f(#1)": "b"}, {"f(b)": "2"}, {"f(c)": "required"}, {"m: new": "required"}
    assert [len(list(breaks(old, old | change))) for change in changes] == [1] * 4
    assert len(list(breaks(old, {}))) == len(old)


@pytest.mark.parametrize("name", WEEKLY)
def test_a_run_opens_whole_and_can_be_used(copy, name):
    result = sddp.Result(copy / name)
    assert_holds(facts.of_result(result), name)
    assert "Water values" in sddp.write_report(result.folder).read_text(encoding="utf-8")
    assert sddp.export(result.folder, "shop-yaml" if name == "weekly" else "csv").stat().st_size
    again = sddp.resimulate(result.folder, simulations=len(result.simulation.totals))
    assert again.simulation.totals == pytest.approx(result.simulation.totals, rel=1e-4)


@pytest.mark.parametrize("name", SHORT_TERM)
def test_a_schedule_opens_whole_and_passes_its_check(copy, name):
    result = sddp.ScheduleResult(copy / name)
    assert_holds(facts.of_schedule(result), name)
    assert result.violations == []
    assert sddp.write_report(result.folder).stat().st_size


@pytest.mark.parametrize("name", WEEKLY)
def test_a_weekly_case_means_what_it_did(tmp_path, name):
    new, old = sddp.run(V1 / f"cases/{name}.toml", tmp_path), sddp.Result(V1 / name)
    optimum = sddp.solve_tree if name == "weekly" else lambda m: sddp.train(m, iterations=3).bound
    assert optimum(new.case.model()) == pytest.approx(optimum(old.case.model()), rel=1e-4)
    assert new.summary["bound"] == pytest.approx(old.summary["bound"], rel=0.01)
    assert_has_the_keys_of(new.summary, name)
    assert set(old.simulation) <= set(new.simulation)


@pytest.mark.parametrize("name", SHORT_TERM)
def test_a_short_term_case_means_what_it_did(tmp_path, name):
    new, old = sddp.schedule(V1 / f"cases/{name}.toml", tmp_path), sddp.ScheduleResult(V1 / name)
    assert new.summary["objective"] == pytest.approx(old.summary["objective"], rel=0.01)
    assert_has_the_keys_of(new.summary, name)
    assert all(set(table) <= set(new.tables[key]) for key, table in old.tables.items())


def test_a_policy_steers_a_schedule(tmp_path):
    changes = {"end_value": None}
    result = sddp.schedule(
        V1 / "cases/post-spot.toml", tmp_path, policy=V1 / "weekly", changes=changes
    )
    assert (result.summary["end_value_from"], result.violations) == ("policy", [])


def test_a_checkpoint_from_the_middle_of_a_pass_resumes(copy):
    assert_holds(facts.of_policy(sddp.load_policy(copy / "stopped/checkpoint.h5")), "stopped")
    with h5py.File(copy / "stopped/checkpoint.h5") as file:
        assert file["unfinished_pass/done"][()] > 0
    resumed = sddp.run(copy / "cases/weekly.toml", copy / "stopped", resume=True).policy
    unbroken = sddp.load_policy(V1 / "weekly")
    assert resumed.bounds[0] == unbroken.bounds[0]
    assert resumed.bounds == pytest.approx(unbroken.bounds, rel=1e-3)


def test_the_policy_of_a_model_is_still_optimal_for_it():
    policy, model = sddp.load_policy(V1 / "model.h5"), facts.model()
    assert_holds(facts.of_policy(policy), "model")
    assert policy.bound == pytest.approx(sddp.solve_tree(model))
    assert sddp.gap(model, policy).upper_percent == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "opening"),
    [
        ("weekly/policy.h5", lambda: sddp.load_policy("weekly")),
        ("weekly/results.h5", lambda: sddp.export("weekly", "csv")),
        ("weekly/summary.json", lambda: sddp.write_report("weekly")),
        ("post-spot/results.h5", lambda: sddp.write_report("post-spot")),
        ("stopped/checkpoint.h5", lambda: sddp.run("cases/weekly.toml", "stopped", resume=True)),
        ("cases/weekly.toml", lambda: sddp.check("cases/weekly.toml")),
        ("cases/weekly.toml", lambda: sddp.check("cases/post-spot.toml")),
        ("cases/commitment.toml", lambda: sddp.check("cases/commitment.toml")),
    ],
)
def test_a_newer_file_is_refused_for_that_reason_and_left_whole(copy, monkeypatch, file, opening):
    monkeypatch.chdir(copy)
    from_the_future(Path(file))
    before = Path(file).read_bytes()
    with pytest.raises(
        sddp.InputError, match=rf"{Path(file).name}.*version 99.*Upgrade sddp-hydro"
    ):
        opening()
    assert Path(file).read_bytes() == before


def from_the_future(path):
    """With a part that this release does not know, which must not be what it complains of."""
    if path.suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99
            file.move("case", "something_new")
    elif path.suffix == ".json":
        path.write_text('{"format_version": 99}')
    else:
        text = path.read_text(encoding="utf-8").replace('model = "commitment"', 'model = "new"')
        path.write_text(text.replace("version = 1", "version = 99\nnew_key = 1"), encoding="utf-8")


def test_the_command_says_so_too(copy):
    from_the_future(copy / "weekly/policy.h5")
    done = cli("simulate", copy / "weekly")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "Upgrade sddp-hydro" in done.stderr
