"""Every run holds its cuts against the solutions that it finds."""

import numpy as np
import pytest

import sddp
from sddp.engine.families.benders import Benders, Strengthened
from sddp.engine.families.lagrangian import Inexact
from sddp.front import core
from tests.cases import hydrothermal, random_model


def raise_a_cut(policy, stage, amount):
    """The newest cut of the stage's first node, by so much cost."""
    pool = core(policy).pools[stage - 1]
    pool.planes.by_place(0)[-1, pool.planes.place[pool.counts[0] - 1]] += amount


def spoil(monkeypatch, family, change):
    honest = family.planes
    monkeypatch.setattr(family, "planes", lambda self, children: change(*honest(self, children)))


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(
    "settings", [{}, {"forward_paths": 9}, {"multi_cuts": True}, {"risk": "cvar(0.5)"}]
)
def test_training_fails_on_a_cut_that_is_a_little_too_high(monkeypatch, sense, settings):
    spoil(monkeypatch, Benders, lambda heights, slopes: (heights + 1.0, slopes))
    with pytest.raises(sddp.SolveError, match=r"stage 2, node 1: cut \d+ is not valid") as caught:
        sddp.train(hydrothermal(3, sense), **settings)
    assert caught.value.policy.stop_reason == "failure"


def test_a_wrong_slope_is_caught_at_a_later_trial_state(monkeypatch):
    spoil(monkeypatch, Benders, lambda heights, slopes: (heights, 0.5 * slopes))
    with pytest.raises(sddp.SolveError, match="is not valid"):
        sddp.train(hydrothermal(4), recycle=False)


@pytest.mark.parametrize(
    ("family", "cuts"), [(Strengthened, "strengthened,integer"), (Inexact, None)]
)
def test_the_cut_of_an_integer_stage_is_held_against_its_mips(monkeypatch, family, cuts):
    spoil(monkeypatch, family, lambda heights, slopes: (heights + 5.0, slopes))
    with pytest.raises(sddp.SolveError, match="is not valid"):
        sddp.train(random_model(2, binary=True), cuts=cuts, cut_schedule="all")


@pytest.mark.parametrize("paths", [2, 27])
def test_the_gap_fails_on_a_cut_that_is_too_high(paths):
    model = hydrothermal(4)
    policy = sddp.train(model, forward_paths=paths)
    sddp.gap(model, policy)
    raise_a_cut(policy, 2, 1e4)
    with pytest.raises(sddp.SolveError, match=r"stage 2, node 1: cut \d+ is not valid"):
        sddp.gap(model, policy)


def test_a_trusted_family_may_know_more_than_the_next_stage_s_cuts():
    model = sddp.Model(3, future_bound=0)
    for stage in model:
        stage.state("x", upper=0, initial=0)
        stage.objective(stage.control("pay", lower=1))

    class Foresight:
        name, trusted = "foresight", True

        def planes(self, children):
            # The true cost of stages 2 and 3, and no cut on stage 3 to show it.
            height = 2.0 if children.stage == 2 else -np.inf
            return np.full(len(children.state), height), 0 * children.state

    assert sddp.train(model, cuts=Foresight(), iterations=2).bound == pytest.approx(3)


@pytest.mark.parametrize("paths", [1, 2, 100])
@pytest.mark.parametrize("at", [0, 1, 2])
def test_an_unbounded_problem_says_so_wherever_the_bound_is_missing(at, paths):
    model = sddp.Model(3)
    for t, stage in enumerate(model):
        x = stage.state("x", upper=np.inf if t == at else 1, initial=0)
        stage.objective(stage.random([-1, 1], [0.01, 0.99]) * x.end)
    with pytest.raises(sddp.SolveError, match=f"stage {at + 1}.* is unbounded"):
        sddp.train(model, forward_paths=paths)
