"""Cycles with little discount, against closed forms and value iteration."""

import numpy as np
import pytest

import sddp
from sddp.front import core


def store(discount, weeks):
    """It gets 1 a week and must serve 2, so it is empty after `weeks`. The rest costs 10."""
    model = sddp.Model(1, discount=discount, repeat_from=1)
    stage = model[0]
    held = stage.state("held", upper=weeks, initial=weeks)
    drawn, bought = stage.control("drawn", upper=2), stage.control("bought")
    stage.add(held.end <= held.start + 1 - drawn)
    stage.add(drawn + bought == 2)
    stage.objective(10 * bought)
    return model


@pytest.mark.parametrize(
    ("discount", "weeks"), [(0.995, 300), pytest.param(0.999, 500, marks=pytest.mark.study)]
)
def test_a_start_far_from_the_steady_state_reaches_its_closed_form(discount, weeks):
    right = 10 * discount**weeks / (1 - discount)

    def close(policy):
        assert policy.bound <= right * (1 + 1e-7)
        return policy.bound > right * (1 - 1e-5)

    assert sddp.train(store(discount, weeks), rules=[close]).stop_reason == "rule"


MOVES, PRICES, INFLOWS = np.array([[0.7, 0.3], [0.4, 0.6]]), [[1, 3], [5, 2]], [0, 1, 3]


def seasons(discount, sign):
    model = sddp.Model(
        2,
        sense="min" if sign > 0 else "max",
        transitions=[[[1, 0]], MOVES, MOVES],
        discount=discount,
        repeat_from=1,
    )
    for prices, stage in zip(PRICES, model, strict=True):
        volume, used = stage.state("volume", upper=6, initial=2), stage.control("used", upper=2)
        stage.add(volume.end <= volume.start + stage.random(INFLOWS) - used)
        stage.objective(sign * stage.markov(prices) * (1.5 - used))
    return model


def by_value_iteration(discount, worst):
    """By node and volume, the future after stage 2, and what the last lap added to all of it. The
    optimal volumes are whole."""
    future, volumes = np.zeros((2, 7)), np.arange(7)
    water = volumes + np.array(INFLOWS)[:, None]
    for _ in range(400):
        before = future
        for prices in PRICES[::-1]:
            costs = [
                np.outer(prices, [1.5 - used])[:, :, None]
                + np.where(water >= used, discount * future[:, np.clip(water - used, 0, 6)], np.inf)
                for used in range(3)
            ]
            best = np.min(costs, axis=0)
            future = np.tile(best.max(axis=(0, 1)), (2, 1)) if worst else MOVES @ best.mean(axis=1)
    assert np.ptp(future - before) < 1e-9
    return future, (future - before).mean()


@pytest.mark.parametrize(("sign", "risk"), [(-1, "expectation"), (1, "worst-case")])
def test_the_level_is_reached_in_a_fraction_of_the_laps_and_never_passed(sign, risk):
    # Nine iterations have under 200 laps, which alone would go a fifth of the way.
    model, (true, rise) = seasons(0.9995, sign), by_value_iteration(0.9995, risk == "worst-case")
    true += rise * 0.9995**2 / (1 - 0.9995**2)
    policy = sddp.train(model, risk=risk, iterations=9)
    found = [[policy.future_value(2, {"volume": v}, n) for v in range(7)] for n in (1, 2)]
    assert (sign * np.array(found) <= true + 1e-4 * np.abs(true)).all()
    assert (true - sign * np.array(found) <= 0.02 * (true - core(policy).pools[1].floor)).all()
    assert sddp.verify(policy, model)["valid"].all()


@pytest.mark.parametrize("sign", [pytest.param(1, marks=pytest.mark.study), -1])
def test_without_discount_the_mean_of_a_lap_and_the_differences_are_reached(sign, tmp_path):
    true, mean = by_value_iteration(1, False)
    model = seasons(1, sign)
    result = sddp.run(model, tmp_path, iterations=29, forward_paths=4, simulations=8)
    policy = sddp.load_policy(tmp_path)
    assert mean - 1e-3 < sign * policy.bound <= mean + 1e-9
    found = sign * np.array([policy.future_value(2, {"volume": v}) for v in range(7)])
    assert np.diff(found) == pytest.approx(np.diff(true[0]), abs=0.02)
    assert result.summary["per_lap"]["policy_value"] == pytest.approx(sign * mean, abs=1e-3)
    assert sddp.verify(policy, model)["valid"].all()


def test_the_gap_of_a_cycle_is_that_of_the_policy_s_simulated_laps():
    for discount in (0.99, 1):
        model = seasons(discount, 1)
        policy = sddp.train(model, iterations=1, along=[[(1, 1)] * 4], recycle=False)
        gap, done = sddp.gap(model, policy, 64), sddp.simulate(model, policy, 64, laps=400)
        laps = 400 if discount == 1 else 1
        width = 1.5 * (gap.upper_money - gap.money + done.half_width / laps)
        assert policy.bound + gap.money == pytest.approx(done.mean / laps, abs=width)
        assert gap.money > 2 * width


def test_the_gap_walks_on_while_a_state_drifts():
    """The cuts know nothing of the empty store, which is 700 laps away."""
    model = store(0.999, 700)
    policy = sddp.train(model, iterations=1, along=[[1, 1]])
    cost = policy.bound + sddp.gap(model, policy, 4).money
    assert cost == pytest.approx(10 * 0.999**700 / 0.001, rel=0.01)


def test_a_machine_that_follows_itself_is_replaced_every_third_week():
    """Running costs 2 for each week of age, and a new one 7. So three weeks cost 13."""
    model = sddp.Model(1, repeat_from=1)
    stage = model[0]
    age = stage.state("age", upper=7, initial=0, precision=1)
    new = stage.control("new", upper=1, integer=True)
    stage.add(age.end >= age.start + 1 - 8 * new)
    stage.objective(2 * age.start + 7 * new)
    close = [lambda policy: policy.bound > 4.3]
    policy = sddp.train(model, cuts=["benders", "lagrangian"], cut_schedule="all", rules=close)
    assert 4.3 < policy.bound <= 13 / 3


def test_probes_make_cuts_in_a_corner_that_the_policy_never_visits():
    """The store leaks, so it is best to use each inflow at once, and it never holds over 2."""
    model = sddp.Model(1, repeat_from=1)
    stage = model[0]
    held, used = stage.state("held", upper=400, initial=0), stage.control("used", upper=1)
    stage.add(held.end <= 0.5 * held.start + stage.random([0, 1]) - used)
    stage.objective(6 * (1 - used))
    policy = sddp.train(model, iterations=3, recycle=False)
    assert core(policy).pools[0].trial_states(0).max() > 2
    assert 1 < policy.bound <= 3
