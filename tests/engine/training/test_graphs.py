"""Cycles, multi-cuts, and trees that are walked whole."""

import numpy as np
import pytest

import sddp
from sddp.front import core
from tests.cases import random_model, run, train_to

DRY_AND_WET = np.array([[0.7, 0.3], [0.4, 0.6]])
PRICES, INFLOWS = np.array([[5.0, 2], [3, 1]]), [0, 1, 3]


def seasons(**options):
    """A start, and then two seasons for ever. Whole numbers make the optimal volumes whole."""
    moves = [[1], [0.5, 0.5], DRY_AND_WET, DRY_AND_WET]
    model = sddp.Model(3, sense="max", transitions=moves, discount=0.8, repeat_from=2, **options)
    for t, stage in enumerate(model):
        volume, sold = stage.state("volume", upper=4, initial=2), stage.control("sold", upper=2)
        stage.add(volume.end <= volume.start - sold + stage.random(INFLOWS))
        stage.objective((stage.markov(PRICES[t - 1]) if t else 2.5) * sold)
    return model


def value_iteration(measure=np.dot):
    def best(price, volume, inflow, future):
        options = range(min(volume + inflow, 2) + 1)
        return max(price * q + 0.8 * future[min(volume + inflow - q, 4)] for q in options)

    def expected(chances, prices, futures, volumes=range(5)):
        each = [(p, i, f) for p, f in zip(prices, futures, strict=True) for i in INFLOWS]
        weights = np.repeat(chances, 3) / 3
        return [measure(weights, [best(p, v, i, f) for p, i, f in each]) for v in volumes]

    after = np.zeros((2, 2, 5))
    for _ in range(70):
        for s in (0, 1):
            after[s] = [expected(row, PRICES[1 - s], after[1 - s]) for row in DRY_AND_WET]
    first = expected([0.5, 0.5], PRICES[0], after[0])
    return expected([1.0], [2.5], [first], [2])[0], after


@pytest.mark.parametrize("settings", [{}, {"recycle": False}, {"multi_cuts": True}])
def test_a_cycle_matches_value_iteration(settings):
    optimum, after = value_iteration()
    policy = sddp.train(seasons(), **settings)
    assert policy.bound == pytest.approx(optimum, rel=1e-7)
    assert (np.diff(policy.bounds) <= 0).all()
    assert policy.future_value(3, {"volume": 2}, node=2) == pytest.approx(after[1, 1, 2], rel=1e-6)
    assert sddp.inner_bound(seasons(), policy) == pytest.approx(optimum, rel=1e-6)


def test_cut_selection_does_not_change_the_optimum_of_a_cycle():
    policy = sddp.train(seasons())
    for stage, node in ((2, 1), (3, 2)):
        every, selected = (policy.cuts(stage, node, selected=s).to_numpy() for s in (False, True))
        states = np.column_stack([np.ones(5), np.arange(5)])
        assert len(selected) < len(every)
        assert (states @ selected.T).min(axis=1) == pytest.approx((states @ every.T).min(axis=1))


def test_a_risk_averse_cycle():
    optimum, _ = value_iteration(lambda _, values: min(values))
    policy = sddp.train(seasons(), risk="worst-case")
    assert [policy.bound, sddp.inner_bound(seasons(), policy)] == pytest.approx([optimum] * 2)


def test_the_gap_and_the_simulation_of_a_cycle_agree():
    optimum, policy = value_iteration()[0], sddp.train(seasons(), iterations=1, forward_paths=1)
    gap, paths = sddp.gap(seasons(), policy, 2000), sddp.simulate(seasons(), policy, 2000, laps=30)
    assert paths["volume"].shape == (2000, 61)
    assert gap.percent > 5 * gap.half_width_percent
    error = paths.half_width + policy.bound * gap.half_width_percent / 100
    assert policy.bound * (1 - gap.percent / 100) == pytest.approx(paths.mean, abs=error)
    assert sddp.inner_bound(seasons(), policy) <= optimum + 1e-7 < policy.bound


def test_a_cycle_derives_its_floor_from_the_rows_or_asks_for_one():
    def model(most, **options):
        model = sddp.Model(1, discount=0.5, repeat_from=1, **options)
        stock, sold = model[0].state("stock", upper=most, initial=0), model[0].control("sold")
        model[0].add(stock.end + sold == stock.start + 1)
        model[0].objective(-sold)
        return model

    assert sddp.train(model(10)).bound == pytest.approx(-2)
    with pytest.raises(sddp.InputError, match=r"stage 1 is in a cycle.*future_bound"):
        sddp.train(model(np.inf))
    assert sddp.train(model(np.inf, future_bound=-99)).bound == pytest.approx(-2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"repeat_from": 3, "discount": 0.9}, "1 to 2"),
        (
            {"repeat_from": 1, "discount": 0.9, "transitions": [[1], [1]]},
            "one transition matrix more",
        ),
        ({"repeat_from": 1, "discount": 0.9, "transitions": [[1], [1], [0.5, 0.5]]}, "1 column"),
    ],
)
def test_bad_cycles_are_explained(options, cause):
    with pytest.raises(sddp.InputError, match=cause):
        sddp.Model(2, **options)


@pytest.mark.parametrize("seed", range(8))
def test_multi_cuts_reach_the_optimum(seed):
    model = random_model(seed, binary=seed > 5)
    optimum = sddp.solve_tree(model)
    assert train_to(model, optimum, multi_cuts=True).stop_reason == "optimum"


def test_multi_cuts_need_no_more_iterations_than_an_outcome_has_pieces():
    """Each outcome's cost is a V, so two trial states show all of it. Their mean has 65 pieces."""
    model = sddp.Model(2)
    for stage in model:
        x = stage.state("x", upper=100, initial=0)
        stage.objective(-0.01 * x.end)
    over, under = stage.control("over"), stage.control("under")
    stage.add(over - under == x.start - stage.random(np.linspace(1, 99, 64)))
    stage.objective(over + 2 * under)
    multi, single = (sddp.train(model, iterations=2, multi_cuts=m).bound for m in (True, False))
    assert single + 1 < multi == pytest.approx(sddp.solve_tree(model))


@pytest.mark.parametrize("seed", range(6))
def test_a_tree_that_is_walked_whole_has_an_exact_gap(seed):
    model = random_model(seed)
    policy = sddp.train(model, forward_paths=1000, gap=1e-6)
    assert (policy.stop_reason, policy.gap.half_width_percent) == ("gap", 0)
    assert policy.bound == pytest.approx(sddp.solve_tree(model), rel=2e-8)


def test_ranks_agree_on_cycles_risk_multi_cuts_and_feasibility_cuts():
    script = """
import hashlib, sddp
from sddp.front import core
from tests.engine.cuts.test_feasibility import clearance
from tests.engine.training.test_graphs import seasons
digest = hashlib.sha256()
risk = "0.5*cvar(0.3) + 0.5*entropic(0.2)"
for model, paths in ((seasons(), 3), (clearance(), 3), (clearance(), 8)):
    policy = sddp.train(model, iterations=4, forward_paths=paths, risk=risk, multi_cuts=True)
    for pool in core(policy).pools:
        digest.update(b"".join(array.tobytes() for array in pool.arrays().values()))
print(f"{digest.hexdigest()} {sddp.inner_bound(model, policy)} ", end="")
"""
    one, two = (run("-c", script, ranks=ranks) for ranks in (None, 2))
    assert one.returncode == 0, one.stderr
    assert two.stdout.split() == 2 * one.stdout.split()


def test_the_cut_families_of_a_cycle_reckon_with_the_way_back():
    model = sddp.Model(1, repeat_from=1, discount=0.5)
    stock, ordered = model[0].state("stock", upper=4, initial=0), model[0].control("ordered")
    model[0].add(ordered <= 4 * (placed := model[0].control("placed", upper=1, integer=True)))
    model[0].add(stock.end == stock.start + ordered - 1)
    model[0].objective(4 * placed + 0.1 * stock.end)
    with pytest.raises(sddp.InputError, match="every state is binary"):
        sddp.train(model, cuts="integer")
    policy = sddp.train(model, iterations=30)
    assert core(policy).settings["cuts"][:2] == ["benders", "inexact"]
    assert policy.bound <= (4.3 + 0.2 / 2 + 0.1 / 4) / (1 - 0.5**4) + 1e-9
