import json
import os
import re
import shlex
import signal

import h5py
import numpy as np
import pandas as pd
import pytest

import sddp
from docs.schedule_reference import reference
from sddp.model.stage import Stage
from sddp.shortterm.checker import hydro
from sddp.shortterm.checker.common import Violation
from sddp.shortterm.solving import Limits, Optimisation
from tests.cases import ROOT, cli, small_lyse_file, write_case
from tests.shortterm.cases import LAKE, POST_SPOT_RIVER
from tests.test_docs import blocks


def knapsack(size=60):
    rng, stage = np.random.default_rng(0), Stage(1, 1)
    weights, taken = rng.integers(1, 99, (8, size)), stage.control("x", size, upper=1, integer=True)
    stage.add(weights @ taken <= weights.sum(axis=1) // 2, "room")
    stage.objective((weights.mean(axis=0) + rng.random(size)) @ taken)
    return Optimisation(stage, "max"), taken, weights


def test_an_expired_limit_returns_a_solution_that_is_no_worse_than_its_start():
    problem, taken, weights = knapsack()
    good, early = problem.solve(Limits(gap=10)), problem.solve(Limits(deadline=0))
    assert (good.stop_reason, early.stop_reason) == ("gap", "time_limit")
    assert (weights @ early.value(taken) <= weights.sum(axis=1) // 2 + 1e-6).all()
    assert early.bound >= good.objective
    started = problem.solve(Limits(interrupted=lambda: True), start=good)
    assert (started.stop_reason, started.objective >= good.objective - 1e-9) == ("signal", True)


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_with_the_integers_fixed_have_the_objectives_sign(sign):
    stage = Stage(1, 1)
    on, power = stage.control("on", upper=1, integer=True), stage.control("power")
    stage.add(power <= 10 * on)
    stage.add(power == 4, "demand")
    stage.objective(sign * (100 * on + 3 * power))
    problem = Optimisation(stage, "min" if sign > 0 else "max")
    assert problem.with_integers_fixed(problem.solve()).dual("demand") == sign * 3
    assert problem.solve(relaxed=True).dual("demand") == sign * 13
    with pytest.raises(sddp.SolveError, match=r"is infeasible.*demand"):
        problem.solve(fixed=[(on, 0)])


def test_ties_are_settled_steadily_at_no_cost():
    stage, need = Stage(1, 1), np.array([4, 5, 4, 5.0])
    held = stage.control("held", (3, 4), upper=5)
    stage.add(held.sum(0) == need, "need")
    stage.objective(held * np.array([[1, 1, 1, 1], [1, 1, 1, 1], [2, 0.5, 2, 2]]))
    problem = Optimisation(stage, "min")
    steady = problem.steadiest(problem.with_integers_fixed(problem.solve()), held).value(held)
    assert steady[2].tolist() == [0, 5, 0, 0]
    assert np.abs(np.diff(steady)).sum() == pytest.approx(10 + 8 + 1)


def test_the_folder_holds_the_same_tables_twice_and_its_report_can_be_redone(tmp_path):
    text = POST_SPOT_RIVER.replace("[stations.Foot]", '[stations."=<b>Foot/å"]')
    result = sddp.schedule(write_case(tmp_path, text), tmp_path / "out")
    for name, table in result.tables.items():
        read = pd.read_csv(result.folder / f"{name}.csv")
        assert list(read) == list(table)
        assert pd.to_datetime(read["time_utc"]).tolist() == table["time_utc"].tolist()
        numbers = table.select_dtypes("number")
        assert read[list(numbers)].to_numpy(float) == pytest.approx(numbers.to_numpy(), nan_ok=True)
    assert "=<b>Foot/å" in set(result.tables["stations"]["station"])
    assert ",'=<b>Foot/å," in (result.folder / "stations.csv").read_text(encoding="utf-8")
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    specs = json.loads(re.search(r"const specs = (.*);\n", page)[1])
    assert "<b>Foot" not in page
    assert all(spec["data"] and spec["layout"]["yaxis"]["title"]["text"] for spec in specs)
    stacked = sum(np.array(trace["y"][:-1]) for trace in specs[0]["data"])
    assert stacked[:2] == pytest.approx([90, 120], abs=26)
    (result.folder / "report.html").unlink()
    assert sddp.write_report(result.folder).read_text(encoding="utf-8") == page
    with h5py.File(result.folder / "results.h5", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(sddp.InputError, match="Upgrade"):
        sddp.write_report(result.folder)


def test_old_results_are_replaced_whole_or_left_whole(tmp_path, monkeypatch):
    path, out = write_case(tmp_path, LAKE), tmp_path / "out"
    sddp.schedule(path, out, changes={"load": {"obligation_mw": 9}})
    (out / "mine.csv").write_text("kept")
    before = {file.name: file.read_bytes() for file in out.iterdir()}

    def full(result):
        raise sddp.InputError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr("sddp.runs.schedule.render_schedule", full)
        with pytest.raises(sddp.InputError, match="full"):
            sddp.schedule(path, out)
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before
    sddp.schedule(path, out)
    assert before.keys() - {file.name for file in out.iterdir()} == {"obligations.csv"}


def test_a_policy_and_a_schedule_cannot_share_a_folder(small_run, tmp_path):
    with pytest.raises(sddp.InputError, match="holds a policy's results"):
        sddp.schedule(write_case(tmp_path, LAKE), small_run.folder)


def test_a_failed_check_is_the_first_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(hydro, "check", lambda *_: [Violation(None, "leak", "Lake", 1.0, "Mm3")])
    summary = sddp.schedule(write_case(tmp_path, LAKE), tmp_path / "out").summary
    assert summary["violations"] == 1
    assert "FAILS its check" in summary["warnings"][0]


def test_a_signal_writes_the_best_schedule(tmp_path):
    with pytest.raises(sddp.Interrupted, match="best schedule is in"):
        sddp.schedule(
            *(write_case(tmp_path, POST_SPOT_RIVER), tmp_path / "out"),
            gap=0,
            progress=lambda *_: os.kill(os.getpid(), signal.SIGTERM),
        )
    summary = sddp.ScheduleResult(tmp_path / "out").summary
    assert (summary["stop_reason"], summary["violations"]) == ("signal", 0)
    assert summary["warnings"][0].startswith("The search stopped with")


def test_the_reference_is_current():
    assert (ROOT / "docs/schedule-case.md").read_text(encoding="utf-8") == reference()


def test_the_guide_runs(tmp_path):
    (tmp_path / "week.toml").write_text(blocks("docs/scheduling.md", "toml")[0], encoding="utf-8")
    lines = [line for block in blocks("docs/scheduling.md", "sh") for line in block.splitlines()]
    assert lines.pop(0) == "sddp example lyse lyse"
    small_lyse_file(tmp_path / "lyse", weeks=3)
    for line in lines:
        done = cli(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    summary = sddp.ScheduleResult(tmp_path / "week-schedule").summary
    assert (summary["end_value_from"], summary["relaxed"]) == ("policy", [])
    assert summary["gap_percent"] <= 1


def test_the_guides_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/scheduling.md", "python")), {})
    assert len(pd.read_csv(tmp_path / "morning/units.csv")) == 4 * 4
