"""Faults that the differential tester found, each made small."""

import numpy as np
import pytest

import sddp
from tests.differential.checks import judge
from tests.differential.problem import Price, Problem, Row, Stage, Variable, table


class Barren:
    name = "barren"

    def planes(self, children):
        return np.full(len(children.state), -np.inf), np.zeros(children.state.shape)


@pytest.mark.parametrize("forward_paths", [1, 2])
def test_training_ends_when_the_families_give_no_cut(forward_paths):
    model = sddp.Model(3)
    for stage in model:
        x, free = stage.state("x", upper=1, initial=0), stage.control("free", lower=-np.inf)
        stage.add(free == x.start + stage.random([0, 1] if stage.number > 1 else [0]))
        stage.objective(free)
    policy = sddp.train(model, cuts=Barren(), forward_paths=forward_paths, stall=5, iterations=999)
    assert (policy.stop_reason, policy.bound) == ("stall", -np.inf)
    assert "gave some stage no cut" in policy.warnings[0]


class Again:
    name = "again"

    def planes(self, children):
        fresh = children.at(children.state).relaxation
        return fresh.bound, fresh.slope


def test_the_audit_accepts_two_families_on_a_stage_that_follows_itself():
    model = sddp.Model(1, discount=0.5, repeat_from=1)
    stage = model[0]
    x, pay = stage.state("x", upper=1, initial=0), stage.control("pay")
    stage.add(pay + x.start >= 2)
    stage.objective(pay + 3 * x.end)
    policy = sddp.train(model, cuts=["benders", Again()], cut_schedule="all", iterations=10)
    assert policy.bound == pytest.approx(4)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_an_integer_with_bounds_of_1e20_is_held_by_its_rows(solver):
    model = sddp.Model(2)
    count = model[1].control("count", lower=-1e20, upper=1e20, integer=True)
    model[1].add(count >= 0, "least")
    model[1].add(count <= 4.8, "most")
    model[1].objective(-5 * count)
    policy = sddp.train(model, solver=solver, cut_schedule="all", iterations=3)
    assert policy.bound == pytest.approx(-20)


def test_a_small_gain_counts_beside_penalties_that_are_not_paid():
    model = sddp.Model(2)
    model[0].state("x", upper=7, initial=5)
    stage = model[1]
    x, spill = stage.state("x", lower=4, upper=10), stage.control("spill")
    sold, slack = stage.control("sold", upper=2), stage.control("slack", 3)
    stage.add(3 * x.end + spill - slack[0] + slack[1] == 17)
    stage.add(x.end + sold + spill - slack[2] <= 9.5)
    stage.objective(slack @ np.array([7e9, 1.6e10, 1e10]) - 4 * sold)
    assert sddp.train(model).bound == pytest.approx(-8)


def test_a_move_without_probability_is_not_counted_as_a_path():
    model = sddp.Model(3, transitions=[[[0.5, 0.5]], [[1], [1]], [[1]]])
    for stage in model:
        stage.state("x", upper=1, initial=0)
    model[1].objective(model[1].random([1, 3], [[[1, 0]], [[0, 1]]]))
    policy = sddp.train(model, forward_paths=2)
    assert (policy.bound, sddp.gap(model, policy).paths) == (pytest.approx(2), 2)


@pytest.mark.parametrize("iterations", [1, 3, 10])
def test_two_families_on_a_stage_that_follows_itself_raise_no_cut_too_far(iterations):
    model = sddp.Model(1, discount=0.9, repeat_from=1)
    stage = model[0]
    stage.state("x", upper=1, initial=1, integer=True)
    pay = stage.control("pay", lower=-1, upper=4)
    stage.add(pay == 2, "due")
    stage.objective(pay)
    policy = sddp.train(model, forward_paths=1, iterations=iterations, cut_schedule="all")
    assert 0 < policy.bound <= 20 + 1e-6


def test_a_stage_with_objective_states_gets_its_prices_when_it_is_solved_in_a_box():
    def stage(outcomes, x, u0):
        variables = {"x": Variable(*map(table, x)), "u0": Variable(*map(table, u0))}
        return Stage(np.ones((1, 1)), np.full((1, 1, outcomes), 1 / outcomes), variables)

    stages = [
        stage(1, (-3, 5.6), (-2.3, 3.5)),
        stage(2, (0, np.inf), (0, 3.3)),
        stage(4, (0, 7.7), (-3.5, 4)),
    ]
    stages[2].variables["slack"] = Variable(table(0), table(np.inf), penalised=True)
    stages[2].rows.append(Row({"x.start": table(3), "slack": table(1)}, ">=", table(0.3)))
    stages[2].costs["slack"] = table(10.6)
    shifts = [table(each) for each in ([-1], [0.4, 1.8], [3.6, 2.9, -2.8, -0.8])]
    settings = {"forward_paths": 1, "iterations": 10}
    verdict = judge(
        Problem(stages, {"x": 0.0}, price=Price(0.2, [table(0.5)] * 3, shifts), settings=settings)
    )
    assert (verdict.detail, verdict.checked["bounds"]) == ("", 1)


def test_lagrangian_cuts_are_tight_when_money_is_counted_in_millions():
    model = sddp.Model(3)
    for stage in model:
        x = stage.state("x", upper=1, initial=1, integer=True)
    on, short = stage.control("on", upper=1, integer=True), stage.control("short")
    stage.add(2.9 * x.end + 2 * x.start + 1.6 * on + short >= 5.4)
    stage.objective(3.6e-6 * x.end + 7e-6 * short)
    assert sddp.train(model).bound == pytest.approx(3.6e-6, rel=1e-6, abs=0)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_a_cut_whose_slope_is_only_rounding_on_a_state_without_bounds(solver):
    model = sddp.Model(2)
    first, second = model
    x = first.state("x", lower=-np.inf, initial=2.5)
    first.add(x.end >= 0, "least")
    first.add(x.end <= 3.5, "most")
    x, flow = second.state("x", upper=3.2), second.control("flow", upper=6.6)
    second.add(1.4e-05 * flow - 1e-05 * x.start + 1e-05 * x.end == -2.1e-05)
    second.add(0.5 * x.start - 0.5 * x.end - (slack := second.control("slack")) <= -3.25)
    second.add(2.5 * second.control("idle", upper=3.6) <= 3)
    second.objective(11.5 * slack)
    policy = sddp.train(model, forward_paths=1, iterations=3, solver=solver)
    assert policy.bound == pytest.approx(11.5 * (0.5 * 2.1 + 3.25))


@pytest.mark.parametrize(("size", "top"), [(1, 1), (1, 5), (3, 1)])
def test_a_big_m_on_an_incoming_integer_gives_a_feasibility_cut_that_bites(size, top):
    model = sddp.Model(2)
    built, used = (s.state("built", size, upper=top, initial=0, integer=True) for s in model)
    model[0].objective((7 + np.arange(size)) @ built.end)
    flow = model[1].control("flow", upper=4.6)
    model[1].add(flow <= 1e9 * used.start.sum())
    model[1].add(flow >= 1.2)
    assert sddp.train(model, iterations=5).bound == pytest.approx(7)


def test_a_big_m_on_which_highs_claims_a_wrong_optimum():
    model = sddp.Model(2)
    first, second = model
    first.state("x", lower=-4, upper=4, initial=0)
    on, flow = first.control("on", upper=1, integer=True), first.control("flow", upper=3)
    over, under = first.control("slack", 2)
    first.add(flow <= 1e9 * on)
    first.add(2 * on + over - under == 6)
    first.objective(-3 * flow + 12 * over + 10 * under)
    x, units = second.state("x", upper=1.5), second.control("units", upper=4, integer=True)
    on, flow = second.control("on", upper=1, integer=True), second.control("flow", upper=8)
    slack = second.control("slack", 3)
    second.add(10 * flow <= 1e9 * on)
    second.add(flow - x.start + on - slack[0] <= 7.5)
    second.add(3 * x.start - on - units - slack[1] <= 3)
    second.add(3e-06 * flow + 1e-06 * units + 1e-06 * slack[2] >= 1e-06)
    second.objective(-5 * flow + 6 * units + [8, 17, 7] @ slack)
    # Both are on, and x = 4/3 allows a flow of 47/6.
    right = -9 + 48 - 5 * 47 / 6
    assert sddp.solve_tree(model) == pytest.approx(right)
    assert sddp.train(model, solver="highs", iterations=12).bound <= right + 1e-6
