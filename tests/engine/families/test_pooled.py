"""The families that search on the stored solutions, and the schedule that chooses among them."""

import itertools

import numpy as np
import pytest

import sddp
from sddp.engine.cuts.pool import CutPool
from sddp.engine.cuts.solutions import Solutions
from sddp.engine.families.schedule import Schedule
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.policy import PolicyCore
from sddp.engine.settings import Settings
from sddp.engine.stages import StageSolver
from sddp.engine.training.loop import Trainer
from sddp.engine.training.state import Account
from sddp.front import core
from sddp.model.graph import compiled
from tests.cases import random_model, same_policy, train_to
from tests.engine.families.lots import lots
from tests.engine.families.test_families import check_all_cuts_are_valid

TIGHT = "inexact", "deep", sddp.Deep(norm="max"), sddp.Deep(norm="linear")
LOOSE = "restricted", sddp.Restricted(slopes=1)
SENSES = pytest.mark.parametrize("sense", ["min", "max"])


@pytest.mark.parametrize("seed", [0, 5])
def test_cuts_hold_at_every_binary_state_and_the_tight_ones_reach_the_optimum(seed):
    problem = compiled(random_model(seed, binary=True))
    optimum = sddp.solve_tree(problem)
    policies = [train_to(problem, optimum, cuts=cuts) for cuts in TIGHT]
    assert {policy.stop_reason for policy in policies} == {"optimum"}
    policies += [sddp.train(problem, cuts=cuts, iterations=8) for cuts in LOOSE]
    states = list(itertools.product([0, 1], repeat=len(problem.initial)))
    check_all_cuts_are_valid(problem, policies, lambda _: states)


@SENSES
def test_cuts_hold_on_a_fine_grid_and_all_reach_the_convex_hull(sense):
    problem, settings = lots(sense), {"forward_paths": 3, "iterations": 25}
    families = "lagrangian", *TIGHT, "restricted"
    policies = [sddp.train(problem, cuts=cuts, **settings) for cuts in families]
    check_all_cuts_are_valid(problem, policies, lambda _: np.linspace(0, 13, 27)[:, None])
    weaker = sddp.train(problem, cuts="strengthened", **settings)
    assert abs(weaker.bound) < 0.99 * abs(policies[0].bound)
    assert [policy.bound for policy in policies] == pytest.approx([policies[0].bound] * 6, rel=0.01)


@SENSES
def test_digits_begin_with_the_continuous_form_and_end_exact(sense):
    problem = lots(sense, precision=1)
    first = sddp.train(problem, cuts="benders,digits", cut_schedule="all", iterations=2)
    per_unit = first.cuts(1).to_numpy()[:, 1:] / [1, 2, 4, 8]
    assert per_unit == pytest.approx(per_unit[:, :1] * np.ones(4))
    assert len(per_unit) > 4  # more than were solved for: the rest are recycled

    optimum = sddp.solve_tree(problem)
    policy = train_to(problem, optimum)
    assert (policy.stop_reason, core(policy).settings["cuts"]) == ("optimum", ["benders", "digits"])
    states = [[stock >> k & 1 for k in range(4)] for stock in range(14)]
    check_all_cuts_are_valid(problem, [first, policy], lambda _: states)


def test_a_run_does_not_stall_before_all_digits_are_whole():
    problem = lots(precision=1)
    policy = sddp.train(problem, forward_paths=4)
    assert policy.stop_reason == "stall"
    assert policy.bound == pytest.approx(sddp.solve_tree(problem))


def test_stored_solutions_spare_the_mips_of_a_stage_whose_hull_is_known(monkeypatch):
    solve, mips = StageSolver.solve, []

    def counted(self, batch, solver=None):
        mips.append(len(batch.table) * batch.priced)
        solve(self, batch, solver)

    monkeypatch.setattr(StageSolver, "solve", counted)
    totals, settings = [], {"cuts": "lagrangian", "stall": 0, "iterations": 12}
    sddp.train(lots(), rules=[lambda _: totals.append(sum(mips))], **settings)
    assert totals[0] > 0
    assert totals[-1] == totals[6]


def test_a_stored_solution_follows_the_cuts_and_feasibility_cuts():
    pool, stored = CutPool(1, 1, 0.0), Solutions.empty(1, 1, 1, 1)
    # The incoming state, the cost with and without the future, and the outgoing state.
    rows = np.array([[0.0, 9, 9, 1], [1, 5, 5, 4], [0, 3, 3, 2]])
    stored.points.add(np.zeros(3, np.int32), rows)
    pool.insert(0, np.array([-2.0, 10.0]), np.zeros(1))
    stored.refresh(pool, 0.5)
    assert stored.points.arrays()["rows"][:, :2].tolist() == [[1, 6], [0, 6]]
    pool.add_feasibility_cut(0, np.array([1.0, -3.0]), np.zeros(4))
    stored.refresh(pool, 0.5)
    assert stored.points.arrays()["rows"][:, 1].tolist() == [np.inf, 6]


@pytest.mark.parametrize("cuts", [None, "benders,restricted,deep"])
def test_a_run_that_is_stopped_in_any_solve_resumes_to_the_same_bits(cuts, tmp_path, monkeypatch):
    problem, solve = lots(precision=1, stages=4), StageSolver.solve
    settings = Settings(cuts=cuts, iterations=16, forward_paths=5)
    whole, calls = Trainer(problem, settings, Ranks()).run(), itertools.count(1)
    assert core(whole).training.solutions
    assert core(whole).training.whole_digits > 0 or cuts

    def sometimes_stopped(self, batch, solver=None):
        solve(self, batch, solver)
        if next(calls) % 37 == 0:
            raise sddp.Interrupted

    monkeypatch.setattr(StageSolver, "solve", sometimes_stopped)
    policy, stops = Trainer(problem, settings, Ranks()).run(), 0
    while policy.stop_reason != "iterations" and stops < 99:
        sddp.save_policy(policy, tmp_path / "policy.h5")
        stored, stops = core(sddp.load_policy(tmp_path / "policy.h5")), stops + 1
        policy = Trainer(problem, settings, Ranks(), stored).run()
    assert stops > 3
    assert same_policy(policy, whole)


@pytest.mark.parametrize(("gain", "share"), [(5000.0, 1.0), (0.01, 0.1)])
def test_a_family_is_used_by_its_gain_for_its_work(gain, share):
    """Benders cuts gain 100 for a work of 10 000, and the others take ten times the work."""
    problem = lots()
    policy = PolicyCore.empty(problem)
    policy.bounds = [*np.ones(9), 1.0001]
    schedule, uses = Schedule(problem, Settings(cuts="benders,inexact"), policy), 0
    cheap, dear = schedule.now()
    for _ in range(1000):
        due = schedule.is_due(dear)
        schedule.note_step([(cheap, 1, 100.0, 1e4), *[(dear, 1, gain, 1e5)] * due])
        uses += due
    if share == 1:
        assert uses == 1000
    else:
        assert 1e5 * uses == pytest.approx(share * 1e4 * 1000, rel=0.15)


@pytest.mark.parametrize(("lift", "last"), [(0.001, "cells"), (1.0, "inexact")])
def test_cells_wait_while_linear_cuts_gain_much_under_a_flat_bound(lift, last):
    problem = lots()
    policy = PolicyCore.empty(problem)
    policy.bounds = [1 + 1e-6 * k for k in range(20)]
    policy.training.accounts = {"inexact": Account(0.0, 1e4, 0.0, lift)}
    assert Schedule(problem, Settings(), policy).now()[-1].name == last


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (sddp.Deep, {"norm": "l2"}, "there is no norm 'l2'"),
        (sddp.Deep, {"tolerance": 0}, "tolerance must be a number above 0"),
        (sddp.Restricted, {"slopes": 0}, "slopes must be a whole number"),
    ],
)
def test_wrong_settings_are_refused(kind, settings, message):
    with pytest.raises(sddp.InputError, match=message):
        kind(**settings)
