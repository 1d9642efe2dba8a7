"""Training that is stopped inside a stage. How soon it stops is for benchmarks/limits.py."""

import json
import os
import signal
import threading

import numpy as np
import pandas as pd
import pytest

import sddp
from sddp.engine.stages import StageSolver
from sddp.engine.training import loop
from sddp.front import core
from tests.cases import cli, hydrothermal, random_model, run, same_policy
from tests.engine.cuts.test_feasibility import clearance


def market_split(rows=6):
    """Its second stage is a MIP that takes any solver hours (Cornuejols and Dawande)."""
    weights = np.random.default_rng(0).integers(100, size=(rows, 10 * rows))
    model = sddp.Model(2)
    model[0].state("x", upper=1, initial=0)
    model[1].state("x", upper=1)
    chosen = model[1].control("chosen", 10 * rows, upper=1, integer=True)
    over, under = model[1].control("miss", (2, rows))
    model[1].add(weights @ chosen + under - over == weights.sum(axis=1) // 2)
    model[1].objective(over + under)
    return model


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_the_time_limit_ends_a_solve_that_would_take_hours(solver, monkeypatch):
    monkeypatch.setattr(loop, "LEAST_SECONDS", 0.0)
    policy = sddp.train(market_split(), solver=solver, time_limit=0.3)
    assert (policy.stop_reason, policy.iterations, policy.bound) == ("time_limit", 0, -np.inf)
    assert "first iteration" in policy.warnings[0]


def test_a_signal_ends_it_too(tmp_path):
    def signal_soon(text, _):
        if text.startswith("Loading"):
            threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGUSR1)).start()

    sddp.train(hydrothermal(), iterations=1)
    with pytest.raises(sddp.Interrupted):
        sddp.run(market_split(), tmp_path, progress=signal_soon)
    assert sddp.load_policy(tmp_path / "checkpoint.h5").stop_reason == "signal"


def test_two_ranks_stop_together():
    script = (
        "import sddp; from tests.runs.test_limits import market_split\n"
        "for paths in 1, 4:\n"
        "    print(sddp.train(market_split(), time_limit=0, forward_paths=paths).stop_reason)"
    )
    done = run("-c", script, ranks=2)
    assert done.stdout.count("time_limit") == 4, done.stderr


def stop_at_solve(monkeypatch, counts):
    """Have time run out at the solve that the next of the counts says."""
    solve, left = StageSolver.solve, [0]

    def counted(stage, *arguments):
        left[0] -= 1
        if left[0] == 0:
            stage.stop.set()
        solve(stage, *arguments)

    def arm(text, _):
        if text.startswith("Loading"):
            left[0] = next(counts, 0)

    monkeypatch.setattr(StageSolver, "solve", counted)
    return arm


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (hydrothermal(5), {}),
        (hydrothermal(4), {"multi_cuts": True}),
        (hydrothermal(2, discount=0.5, repeat_from=1), {}),
        (random_model(2, binary=True), {"cut_schedule": "all", "forward_paths": 1}),
        (
            random_model(4, binary=True),
            {"cuts": "benders,integer", "cut_schedule": "all", "multi_cuts": True},
        ),
        (clearance(), {"forward_paths": 1}),
    ],
)
def test_a_run_that_is_stopped_in_any_solve_resumes_to_the_same_bits(
    model, settings, tmp_path, monkeypatch
):
    settings = {"iterations": 3, "time_limit": 1e6, "stall": 0} | settings
    unbroken, stops = sddp.train(model, **settings), 0
    # Every solve is the one that is stopped at some time, and long steps still get done.
    counts = iter([k for longest in range(2, 200) for k in range(1, longest)])
    arm, policy = stop_at_solve(monkeypatch, counts), None
    while policy is None or policy.stop_reason == "time_limit":
        arm("Loading", None)
        trainer = loop.Trainer(
            loop.compiled(model),
            loop.make_settings(settings),
            loop.world(),
            policy and core(policy),
        )
        sddp.save_policy(trainer.run(), tmp_path / "policy.h5")
        policy, stops = sddp.load_policy(tmp_path), stops + 1
    assert stops > 3
    assert same_policy(unbroken, policy)
    assert core(policy).family_uses == core(unbroken).family_uses


def test_a_case_that_is_cut_short_in_its_first_iteration_still_has_results(
    small_lyse, tmp_path, monkeypatch
):
    sddp.train(hydrothermal(), iterations=1)
    arm = stop_at_solve(monkeypatch, iter([3]))
    result = sddp.run(small_lyse, tmp_path, time_limit=1e6, simulations=2, progress=arm)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["iterations"], summary["bound"], summary["simulations"]) == (0, None, 2)
    assert "stages 1 to 3 have no cuts" in " ".join(summary["warnings"])
    assert len(result.water_values)
    again = cli("simulate", tmp_path, "--simulations", 2)
    assert "stages 1 to 3 have no cuts" in again.stdout, again.stderr
    resumed = sddp.run(small_lyse, tmp_path, resume=True, iterations=1, simulations=0)
    unbroken = sddp.run(small_lyse, tmp_path / "unbroken", iterations=1, simulations=0)
    assert same_policy(resumed.policy, unbroken.policy)


def test_convergence_is_written_as_training_goes_and_an_earlier_run_keeps_its_own(tmp_path):
    earlier, seen = sddp.run(hydrothermal(3), tmp_path, iterations=2).convergence, []

    def watch(text, policy):
        if text == "Training" and policy.iterations == 2:
            seen.extend(pd.read_csv(tmp_path / "convergence.csv")["bound"])
            assert seen == pytest.approx(policy.bounds[:1])
            signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(sddp.Interrupted):
        sddp.run(hydrothermal(6), tmp_path, progress=watch)
    assert len(seen) == 1
    assert sddp.Result(tmp_path).convergence["bound"].tolist() == pytest.approx(earlier["bound"])


def test_the_summary_counts_the_families_that_were_used_and_no_others(tmp_path):
    model, settings = random_model(2, binary=True), {"iterations": 2, "forward_paths": 1}
    trials = 2 * (len(model) - 1)
    summary = sddp.run(model, tmp_path, **settings).summary
    assert summary["settings"]["cuts"] == ["benders", "inexact"]
    assert summary["cut_families"] == {"benders": trials}
    summary = sddp.run(model, tmp_path, cut_schedule="all", **settings).summary
    assert summary["cut_families"] == dict.fromkeys(summary["settings"]["cuts"], trials)
