import itertools

import numpy as np
import pytest

from stochastic.inflow import fit_inflow
from stochastic.lattice import fit_history, fit_scenarios
from stochastic.reduction import fast_forward_selection, tour
from stochastic.sampling import sample_paths, uniforms
from stochastic.seasonal import Seasonal
from stochastic.var import fit_var

SEASONS = 12


def var_series(matrix, count, seed=0):
    z = np.random.default_rng(seed).normal(size=(count, len(matrix)))
    for t in range(1, count):
        z[t] += matrix @ z[t - 1]
    return z


def skewed_history():
    season = np.arange(SEASONS * 80) % SEASONS
    z = var_series(np.array([[0.6, 0.1], [0.2, 0.5]]), len(season))
    return (2 + np.sin(season / 2))[:, None] * np.exp(0.5 * z), season


def simulate(model, paths=20000, years=3):
    rng, last, history = np.random.default_rng(1), np.tile(model.seasonal.mean[-1], (paths, 1)), []
    for outcomes in model.outcomes * years:
        k = rng.choice(len(outcomes.probability), paths, p=outcomes.probability)
        last = outcomes.intercept[k] + np.einsum("pij,pj->pi", outcomes.slope[k], last)
        history.append(last)
    return np.array(history[-SEASONS:])


def test_var_recovers_its_matrix():
    matrix = np.array([[0.7, 0.2], [0.1, 0.5]])
    z = var_series(matrix, 20000)
    assert fit_var(z[:-1], z[1:]) == pytest.approx(matrix, abs=0.02)
    z = z * [1, -1]
    assert fit_var(z[:-1], z[1:]).min() == 0


def test_normalised_seasons_have_mean_zero_and_deviation_one():
    values, season = skewed_history()
    z = Seasonal.fit(values, season, SEASONS).normalise(values, season).reshape(-1, SEASONS, 2)
    assert z.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert z.std(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("multiplicative", [True, False])
def test_inflow_keeps_the_seasonal_moments_and_only_the_additive_goes_negative(multiplicative):
    values, season = skewed_history()
    paths = simulate(fit_inflow(values, season, SEASONS, 8, multiplicative))
    history = values.reshape(-1, SEASONS, 2)
    assert paths.mean(axis=1) == pytest.approx(history.mean(axis=0), rel=0.03)
    assert paths.std(axis=1) == pytest.approx(history.std(axis=0), rel=0.08)
    assert (paths.min() >= 0) == multiplicative
    lagged = [np.corrcoef(paths[s, :, 0], paths[s + 1, :, 0])[0, 1] for s in range(SEASONS - 1)]
    observed = [
        np.corrcoef(history[:, s, 0], history[:, s + 1, 0])[0, 1] for s in range(SEASONS - 1)
    ]
    assert np.mean(lagged) == pytest.approx(np.mean(observed), abs=0.06)


@pytest.mark.parametrize("multiplicative", [True, False])
def test_a_single_year_with_dry_weeks_gives_its_own_values(multiplicative):
    values = np.array([0, 0, 3, 9, 4, 1, 0, 2, 2, 5, 1, 0.0])[:, None]
    paths = simulate(fit_inflow(values, np.arange(SEASONS), SEASONS, 8, multiplicative), paths=3)
    assert paths[:, :, 0] == pytest.approx(np.tile(values, 3))


def test_forward_selection_by_hand():
    # The median first, then the far group's middle. Each keeps the weight of its neighbours.
    kept, shares = fast_forward_selection(np.array([[0.0], [1], [2], [3], [10], [11], [12]]), 2)
    assert (kept.tolist(), shares.tolist()) == ([3, 5], pytest.approx([4 / 7, 3 / 7]))
    assert len(fast_forward_selection(np.array([[1.0], [1], [2]]), 3)[0]) == 2


def test_a_tour_visits_every_point_in_shorter_steps_than_a_sort():
    points = np.random.default_rng(0).random((80, 3))
    order = tour(points)
    lengths = [np.abs(np.diff(points[o], axis=0)).sum() for o in (order, points.sum(1).argsort())]
    assert sorted(order) == list(range(80))
    assert lengths[0] < 0.7 * lengths[1]


def test_a_lattice_of_scenarios_keeps_each_mean_and_follows_the_paths():
    scenarios = 30 + np.random.default_rng(0).normal(size=(40, 6)).cumsum(axis=1)
    lattice = fit_scenarios(scenarios, 5)
    means = [
        chance @ level for chance, level in zip(lattice.chances(), lattice.levels, strict=True)
    ]
    assert means == pytest.approx(scenarios.mean(axis=0))
    crossing = fit_scenarios(np.array([[1.0, 9], [1, 9], [5, 2], [5, 9]]), 7)
    assert crossing.transitions[1].tolist() == [[0, 1], [0.5, 0.5]]


def test_a_lattice_of_history_keeps_the_mean_and_most_of_the_persistence():
    season = np.arange(52 * 30) % 52
    prices = 40 + 3 * var_series(np.array([[0.9]]), len(season))[:, 0]
    lattice = fit_history(prices, season, 52, np.arange(52), 7)
    chance, moves, z = lattice.chances()[20], lattice.transitions[21], lattice.levels[20]
    assert chance == pytest.approx(lattice.transitions[0][0])
    assert np.mean([chance @ level for level in lattice.levels]) == pytest.approx(prices.mean())
    z = z - chance @ z
    assert (chance * z) @ moves @ z / (chance @ z**2) == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("stratified", [False, True])
def test_paths_follow_the_graph(stratified):
    transitions = [np.array([[0.3, 0.7]]), np.array([[1, 0], [0.4, 0.6]])]
    probabilities = [np.ones((2, 1)), np.array([[0.5, 0, 0.5], [0, 1, 0]])]
    nodes, outcomes = sample_paths(transitions, probabilities, uniforms([1], 20000, 2, stratified))
    for i, j, k in itertools.product(range(2), range(2), range(3)):
        chance = transitions[0][0, i] * transitions[1][i, j] * probabilities[1][j, k]
        seen = np.mean((nodes[0] == i) & (nodes[1] == j) & (outcomes[1] == k))
        assert seen == pytest.approx(chance, abs=0.012 if chance else 0)
