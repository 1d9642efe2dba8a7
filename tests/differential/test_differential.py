"""A slice of the drawn problems, and proof that the tester can fail."""

import ast
import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sddp
from tests.differential import checks, tree
from tests.differential.__main__ import main
from tests.differential.drawing import draw
from tests.differential.features import distortions, features
from tests.differential.grid import Grid
from tests.differential.problem import Problem, Risk, Row, Stage, Variable, table
from tests.differential.shrinking import shrink
from tests.differential.workers import Worker

SLICE = range(180)


@pytest.fixture(scope="module")
def worker():
    with Worker() as worker:
        yield worker


@pytest.mark.parametrize("seed", SLICE)
def test_a_drawn_problem_agrees_with_its_whole_tree(worker, seed):
    verdict = worker.judge(draw(seed))
    assert not verdict.kind, f"{verdict.detail}\nSee python -m tests.differential --replay {seed}"
    assert verdict.checked


def test_the_slice_has_every_feature_and_a_third_is_badly_scaled():
    def all_features(seeds):
        return {name for seed in seeds for name in features(draw(seed))}

    assert all_features(SLICE) == all_features(range(600))
    assert sum(bool(distortions(draw(seed))) for seed in SLICE) == len(SLICE) // 3


def stock(**changes):
    """Buy up to 10 at 1. Then 2 or 6 are needed, and each that lacks costs 3.

    The best is to buy 6, and with x bought the future costs 1.5 * (max(2 - x, 0) + max(6 - x, 0)).
    """
    one, held = np.ones((1, 1)), Variable(table(0), table(10))
    first = Stage(one, np.ones((1, 1, 1)), {"x": held}, costs={"x": table(1)})
    slack = Variable(table(0), table(np.inf), penalised=True)
    need = Row({"x.start": table(1), "slack": table(1)}, ">=", table([2, 6]))
    chances = np.full((1, 1, 2), 0.5)
    second = Stage(one, chances, {"x": held, "slack": slack}, [need], {"slack": table(3)})
    settings = {"forward_paths": 1, "stall": 20}
    return replace(Problem([first, second], {"x": 0.0}, settings=settings), **changes)


@pytest.mark.parametrize(
    ("changes", "future"),
    [
        ({}, 9),
        ({"risk": Risk(1.0, 0.0)}, 15),
        ({"risk": Risk(0.5, 0.75)}, 0.5 * 9 + 0.5 * (15 * 0.5 + 3 * 0.25) / 0.75),
        ({"risk": Risk(0, 1, 1.0, 0.1)}, 10 * np.log((np.exp(0.3) + np.exp(1.5)) / 2)),
        ({"penalty": 1e9}, 9e9),
    ],
)
def test_the_tree_gives_values_worked_by_hand(changes, future):
    found = tree.Tree(stock(**changes), 0).at({"x": 1})
    assert (found.low, found.high) == pytest.approx((future, future), rel=1e-7)


def test_the_tree_brackets_a_cycle():
    problem = stock(repeat_from=1, way_back=np.ones((1, 1)), discount=0.1)
    problem.stages[1].variables["x"] = Variable(table(1), table(1))
    found = tree.Tree(problem, 1).at({"x": 1})
    assert found.low <= 9 / 0.9 <= found.high < found.low + 1e-3


@pytest.mark.parametrize(("risk", "lap"), [(None, 9), (Risk(1.0, 0.0), 15)])
def test_the_grid_gives_a_slow_cycle_its_value(risk, lap):
    problem = stock(repeat_from=1, way_back=np.ones((1, 1)), discount=0.999, risk=risk)
    for stage in problem.stages:
        stage.variables["x"] = Variable(table(0), table(1), integer=True)
    found = Grid(problem).after(1, 0, {"x": 0})
    assert (found.low, found.high) == pytest.approx((3 + 1000 * lap,) * 2, rel=1e-9)


def test_the_tree_imports_nothing_of_the_product():
    for name in ("tree.py", "grid.py", "problem.py", "measures.py", "script.py"):
        nodes = list(ast.walk(ast.parse(Path(__file__).with_name(name).read_text())))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        modules |= {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}
        own = {f"tests.differential.{name}" for name in ("problem", "tree", "measures", "script")}
        others = {"ast", "dataclasses", "functools", "highspy", "numpy", "re", "scipy.optimize"}
        assert modules - own <= others


def moved_bound(amount):
    def change(policy):
        policy.bounds[-1] += amount
        return policy

    return change


def moved_record(name, amount):
    def change(simulation):
        simulation[name][:, -1] += amount
        return simulation

    return change


def raising(error):
    def change(_):
        raise error

    return change


@pytest.mark.parametrize(
    ("owner", "name", "change", "kind"),
    [
        (sddp, "train", lambda policy: policy, ""),
        (sddp, "train", moved_bound(1e-3), "invalid bound"),
        (sddp, "train", moved_bound(-1e-3), "stalled short"),
        (sddp, "train", raising(sddp.SolveError("stage 2 is infeasible.")), "false infeasible"),
        (sddp, "train", raising(sddp.SolveError("stage 2 is unbounded.")), "false unbounded"),
        (sddp, "train", raising(sddp.InputError("no")), "refused"),
        (sddp, "train", raising(IndexError()), "exception"),
        (sddp.Policy, "future_value", lambda value: value + 1e-3, "invalid cut"),
        (sddp, "simulate", moved_record("slack", -1e-3), "infeasible path"),
        (sddp, "simulate", moved_record("objective", 1e-3), "wrong cost"),
        (sddp, "simulate", moved_record("outcome", 2), "impossible path"),
        (sddp, "gap", lambda gap: replace(gap, percent=-0.1), "wrong gap"),
        (sddp, "inner_bound", lambda value: value - 1e-3, "invalid inner bound"),
        (sddp, "solve_tree", lambda value: value + 1e-3, "wrong solve_tree"),
        (sddp, "verify", lambda table: table.assign(valid=False), "verify objects"),
    ],
)
def test_a_planted_wrong_result_is_found(monkeypatch, owner, name, change, kind):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **named: change(right(*args, **named)))
    assert checks.judge(stock()).kind == kind


def test_a_planted_feasibility_cut_is_found(monkeypatch):
    monkeypatch.setattr(checks, "stored_feasibility_cuts", lambda *_: np.array([[-1.0, 9.0]]))
    assert checks.judge(stock()).kind == "invalid feasibility cut"


def misbehave(how):
    while how == "loop":
        pass
    if how == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    return checks.Verdict()


def test_a_crash_and_an_endless_run_are_verdicts_and_the_worker_goes_on():
    with Worker(misbehave, seconds=0.1, warm_up=False) as worker:
        kinds = [worker.judge(how).kind for how in ("die", "loop", "well")]
    assert kinds == ["crash", "no end", ""]


def test_shrinking_keeps_only_what_fails():
    name = "random cost of an incoming state"
    problem = next(p for p in map(draw, SLICE) if name in features(p) and p.complete_recourse)
    small = shrink(problem, lambda candidate: name in features(candidate))
    assert len(small.initial) == 1
    assert [len(stage.rows) for stage in small.stages] == [0] * len(small.stages)
    assert sum(len(stage.costs) for stage in small.stages) == 1


def test_a_replay_is_a_script_that_runs(capsys):
    assert main(["--replay", "1"]) == 0
    names = {}
    exec(capsys.readouterr().out, names)
    assert len(names["model"]) == len(draw(1).stages)
