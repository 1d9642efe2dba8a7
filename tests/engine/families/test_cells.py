"""Cuts in cells, against a recursion that is written out by hand and against the whole tree."""

from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest

import sddp
from sddp.engine.cuts.audit import audit_paths
from sddp.engine.evaluation.simulation import stages_for
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.settings import Settings
from sddp.engine.training.loop import Trainer
from sddp.errors import Interrupted
from sddp.front import core
from tests.cases import cli, hydrothermal, same_policy
from tests.engine.families.lots import lots

STEP, DEMANDS = 1 / 16, np.array([2.5, 6.0])
GRID = np.arange(0, 13 + STEP, STEP)
STAY = [[0.8, 0.2], [0.3, 0.7]]


def setups(sense="min", stages=4, upper=13):
    """`lots` with a dear and a cheap Markov node, and a first stage that has no integer."""
    transitions = [[[1.0]], [[0.5, 0.5]], *[STAY] * (stages - 2)]
    model = sddp.Model(stages, sense=sense, transitions=transitions)
    sign = 1 if sense == "min" else -1
    for t, stage in enumerate(model):
        stock = stage.state("stock", upper=upper, initial=0)
        if not t:
            stage.objective(sign * 4.5 * stock.end)
            continue
        made, setup = stage.control("made"), stage.control("setup", upper=1, integer=True)
        lost = stage.control("lost")
        stage.add(made <= 12 * setup)
        stage.add(stock.end == stock.start + made + lost - stage.random(DEMANDS, [0.6, 0.4]))
        stage.objective(sign * (stage.markov([20, 32]) * setup + 1.5 * stock.end + 9 * lost))
    return model


@cache
def future(later, worst=False):
    """Of `setups`, by node and point of the grid, with so many stages to come. All its data lie on
    the grid, and so does an optimal decision."""
    if not later:
        return np.zeros((2, len(GRID)))
    need = GRID[None, None, :] + DEMANDS[:, None, None] - GRID[None, :, None]
    optima = []
    for node, setup in enumerate([20, 32]):
        cost = np.minimum(9 * need, setup + 9 * (need - 12).clip(0))
        cost = np.where(need >= 0, cost, np.inf) + 1.5 * GRID + future(later - 1, worst)[node]
        optima.append(cost.min(axis=2))
    if worst:
        return np.tile(np.max(optima, axis=(0, 1)), (2, 1))
    chances = [[0.5, 0.5]] * 2 if later == 3 else STAY
    return chances @ np.einsum("o,nos->ns", [0.6, 0.4], optima)


def values(policy, stage, node):
    return np.array([policy.future_value(stage, {"stock": x}, node) for x in GRID])


@pytest.mark.parametrize(
    ("sense", "settings"),
    [
        ("min", {}),
        ("max", {}),
        ("max", {"cuts": "cells", "multi_cuts": True}),
        ("min", {"cuts": "benders,cells", "risk": "worst-case"}),
        ("min", {"cuts": "cells", "forward_paths": 3}),
    ],
    ids=str,
)
def test_cuts_are_valid_on_a_fine_grid_and_reach_the_optimum(sense, settings):
    sign, worst = 1 if sense == "min" else -1, "risk" in settings
    policy = sddp.train(setups(sense), **{"forward_paths": 16} | settings)
    optimum = (4.5 * GRID + future(3, worst)[0]).min()
    assert sign * policy.bound == pytest.approx(optimum, rel=1e-6)
    bends = 0
    for stage, node in (1, 1), (2, 1), (2, 2), (3, 1), (3, 2):
        cuts = sign * values(policy, stage, node)
        assert (cuts <= future(4 - stage, worst)[node - 1] + 1e-6).all()
        bends += (np.diff(cuts, 2) < -1e-6).any()
    assert bends


@pytest.fixture(scope="module")
def trained():
    return sddp.train(setups(), forward_paths=16)


def test_linear_cuts_stop_short_and_the_policy_with_cells_is_optimal(trained):
    linear = sddp.train(setups(), forward_paths=16, cuts="benders,lagrangian")
    assert linear.bound < 0.98 * trained.bound
    assert trained.bound == pytest.approx(sddp.solve_tree(setups()), rel=1e-6)
    assert sddp.gap(setups(), trained).percent < 1e-4
    simulation = sddp.simulate(setups(), trained, 400)
    assert abs(simulation.mean - trained.bound) < 2 * simulation.half_width
    stock, told = simulation["stock"][0, 0], simulation["future_value"][0, 0]
    assert told == pytest.approx(trained.future_value(1, {"stock": stock}))


@pytest.mark.study
def test_highs_alone_reaches_the_optimum():
    model = setups(stages=2)
    policy = sddp.train(model, cuts="cells", solver="highs", gap=1e-4)
    assert core(policy).has_cells
    assert policy.solves["kernel"] == 0
    assert policy.bound == pytest.approx(sddp.solve_tree(model), rel=2e-6)


def test_a_state_without_a_bound_gets_cells_too():
    model = setups(stages=3, upper=np.inf)
    policy = sddp.train(model, forward_paths=4)
    assert policy.bound == pytest.approx(sddp.solve_tree(model), rel=1e-6)


def test_a_future_that_jumps_is_met_exactly():
    """Each order is worth 10 if the capacity holds it whole."""
    model = sddp.Model(2, sense="max")
    first, second = model
    first.objective(-2.2 * first.state("capacity", 2, upper=7, initial=0).end.sum())
    capacity, taken = (
        second.state("capacity", 2, upper=7),
        second.control("taken", 2, upper=1, integer=True),
    )
    second.add(second.random([[1.3, 4.1], [2.9, 0.7], [6.1, 5.3]]) * taken <= capacity.start)
    second.objective(10 * taken.sum())
    policy = sddp.train(model, gap=1e-4)
    assert policy.stop_reason == "gap"
    assert policy.bound == pytest.approx(sddp.solve_tree(model), rel=1e-5)


def test_the_policy_does_not_rest_just_short_of_a_jump():
    """It once stalled a hundred-millionth below an order's size, in a cell too narrow to split."""
    model, unit = sddp.Model(3), 1e5
    for stage, sizes in zip(model, [None, [5.66, 3.07], [5.86, 0.49]], strict=True):
        x = stage.state("x", lower=-3 * unit, upper=7 * unit, initial=0)
        k = stage.state("k", lower=-1, upper=2, initial=0, integer=True)
        if sizes is None:
            stage.objective(1.1 / unit * x.end + 0.7 * k.end)
            continue
        take = stage.control("take", upper=1, integer=True)
        buy, spill = stage.control("buy", upper=2 * unit), stage.control("spill")
        size = stage.random(np.array(sizes) * unit)
        stage.add(x.end == x.start + buy - spill - size * take + 0.37 * unit * k.start)
        stage.add(x.start >= -3 * unit + (size + 3 * unit) * take)
        stage.add(x.start + 0.5 * unit * k.start >= -0.4 * unit)
        stage.objective(-9 * take + 1.6 / unit * buy + 0.8 * k.end)
    policy = sddp.train(model, forward_paths=4, cuts="cells")
    assert policy.bound == pytest.approx(sddp.solve_tree(model), rel=1e-6)
    assert sddp.gap(model, policy).percent < 1e-3


def test_a_stored_policy_keeps_its_cells_and_release_1_refuses_it(trained, tmp_path):
    sddp.save_policy(trained, path := tmp_path / "policy.h5")
    assert same_policy(sddp.load_policy(path), trained)
    with h5py.File(path, "r+") as file:
        assert file.attrs["format_version"] == 2
        file["stages/1/cells/split_cell"][0] = 7
    with pytest.raises(sddp.InputError, match="damaged"):
        sddp.load_policy(path)
    sddp.save_policy(sddp.train(lots(), iterations=2, cuts="benders"), path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1


def test_a_checkpoint_keeps_what_was_noted_before_the_first_split(tmp_path):
    policy = sddp.train(lots(), iterations=1, cuts="benders")
    first, second, _ = core(policy).pools
    first.cell_cuts = replace(first.cell_cuts, lacking=2.0)
    second.cell_cuts = replace(second.cell_cuts, best_gain=np.array([3.0]))
    sddp.save_policy(policy, path := tmp_path / "policy.h5")
    first, second, _ = core(sddp.load_policy(path)).pools
    assert (first.cell_cuts.lacking, second.cell_cuts.best_gain[0]) == (2, 3)


def test_verify_and_the_audit_find_a_wrong_cut_in_a_cell():
    policy = sddp.train(lots(), forward_paths=4, cuts="cells", iterations=4)
    assert sddp.verify(policy, lots(), states=1)["valid"].all()
    pool, stages = core(policy).pools[0], stages_for(lots(), core(policy))
    states = pool.cell_cuts.trial_states
    paths = stages.problem.edges[1], np.zeros(len(states), np.int32), states, pool.future(0, states)
    audit_paths(stages, *paths)
    pool.cell_cuts = replace(pool.cell_cuts, cuts=pool.cell_cuts.cuts + np.array([0, 10.0]))
    assert not sddp.verify(policy, lots(), states=1)["valid"].all()
    with pytest.raises(sddp.SolveError, match="is not valid"):
        audit_paths(stages, *paths)


@pytest.mark.parametrize("multi_cuts", [False, True])
def test_a_run_resumes_from_a_file_to_the_same_bits(multi_cuts, monkeypatch, tmp_path):
    problem, path = lots(), tmp_path / "checkpoint.h5"
    settings = Settings(forward_paths=2, iterations=5, cuts="cells", multi_cuts=multi_cuts)
    solve, calls, stop = Ranks.solve, 0, 0

    def stopped_once(ranks, *solves):
        nonlocal calls
        calls += 1
        if calls == stop:
            raise Interrupted
        solve(ranks, *solves)

    monkeypatch.setattr(Ranks, "solve", stopped_once)
    unbroken = Trainer(problem, settings, Ranks()).run()
    assert core(unbroken).has_cells
    for stop in range(calls // 4, calls, calls // 4):  # noqa: B007
        calls = 0
        sddp.save_policy(Trainer(problem, settings, Ranks()).run(), path)
        resumed = Trainer(problem, settings, Ranks(), core(sddp.load_policy(path))).run()
        assert same_policy(resumed, unbroken)


@pytest.mark.study
def test_an_export_says_that_it_holds_the_convex_part(tmp_path):
    sddp.run(lots(), tmp_path, cuts="cells", simulations=0, iterations=4)
    assert "convex part" in cli("export", tmp_path, "--format", "sddp-jl").stdout


def test_a_cycle_is_refused():
    with pytest.raises(sddp.InputError, match="neither a cycle"):
        sddp.train(hydrothermal(discount=0.9, repeat_from=1), cuts="cells")


@pytest.mark.parametrize("cuts", ["benders", "cells"])
def test_a_sampled_gap_over_many_outcomes_counts_the_integers(cuts):
    model = sddp.Model(3)
    for stage in model:
        stock = stage.state("stock", upper=13, initial=1)
        made, setup = stage.control("made"), stage.control("setup", upper=1, integer=True)
        stage.add(made <= 12 * setup)
        stage.add(stock.end == stock.start + made - stage.random(np.linspace(1, 6, 10)))
        stage.objective(20 * setup + 1.5 * stock.end)
    policy = sddp.train(model, cuts=cuts, iterations=8)
    gap, simulation = sddp.gap(model, policy, 200), sddp.simulate(model, policy, 400)
    noise = 2 * (simulation.half_width + gap.half_width_percent * policy.bound / 100)
    assert policy.bound * (1 + gap.percent / 100) == pytest.approx(simulation.mean, abs=noise)
