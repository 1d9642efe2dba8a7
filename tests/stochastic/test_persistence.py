from itertools import product

import numpy as np
import pytest

from stochastic.lattice import fit_history, fit_lasting_scenarios, fit_scenarios
from stochastic.persistence import in_order, linked_chances
from stochastic.sums import autocorrelation
from tests.weather import slow_noise


def test_the_variances_of_a_lattices_sums_are_those_of_all_its_paths():
    lattice = fit_scenarios(np.random.default_rng(0).normal(size=(20, 5)).cumsum(axis=1), 3)
    nodes = np.array(list(product(range(3), repeat=5)))
    chance = np.prod(
        [lattice.transitions[t][nodes[:, t - 1] * (t > 0), nodes[:, t]] for t in range(5)], axis=0
    )
    levels = np.array([lattice.levels[t][nodes[:, t]] for t in range(5)])
    wanted = [np.cov(levels[t : t + 3].sum(axis=0), aweights=chance, ddof=0) for t in range(3)]
    assert lattice.sum_variances(3) == pytest.approx(np.array(wanted))


@pytest.mark.parametrize("weighted", [False, True])
def test_scenarios_keep_the_spread_of_their_yearly_means_and_every_weeks_mean(weighted):
    rng = np.random.default_rng(1)
    scenarios = 30 + rng.normal(0, 4, (30, 1)) + rng.normal(0, 2, (30, 52))
    scenarios[:, 0] = 30
    weights = rng.dirichlet(np.full(30, 5)) if weighted else None
    plain = fit_scenarios(scenarios, 7, weights)
    lattice = fit_lasting_scenarios(scenarios, 7, 52, weights)
    wanted = np.cov(scenarios.sum(axis=1), aweights=weights, ddof=0)
    assert plain.sum_variances(52)[0] < 0.4 * wanted
    assert lattice.sum_variances(52)[0] == pytest.approx(0.95 * wanted, rel=0.04)
    means = [c @ level for c, level in zip(lattice.chances(), lattice.levels, strict=True)]
    assert means == pytest.approx(np.average(scenarios, axis=0, weights=weights))
    assert [len(level) for level in lattice.levels[:2]] == [1, 7]


def test_a_lattice_that_is_its_scenarios_stays_as_it_is():
    scenarios = np.array([[1.0, 9, 2], [5, 3, 8]])
    lattice = fit_lasting_scenarios(scenarios, 7, 52)
    assert lattice.transitions[1].tolist() == [[0, 1], [1, 0]]


def test_a_history_keeps_its_autocorrelation_over_months():
    rng, time = np.random.default_rng(2), np.arange(52 * 30)
    prices = 40 + 8 * slow_noise(rng, len(time), 0.98) + rng.normal(0, 1.5, len(time))

    def at(lag, lattice):
        chance, moves = lattice.transitions[0][0], lattice.transitions[1]
        apart = lattice.levels[0] - chance @ lattice.levels[0]
        return chance * apart @ np.linalg.matrix_power(moves, lag) @ apart / (chance @ apart**2)

    parts = prices, time % 52, 52, np.arange(2), 7
    for lag in (13, 26):
        wanted = autocorrelation(prices, time, lag)
        assert at(lag, fit_history(*parts)) < wanted - 0.15
        assert at(lag, fit_history(*parts, time)) == pytest.approx(wanted, abs=0.05)


def test_no_pair_of_a_lag_spans_a_gap():
    values, time = np.array([1.0, 2, 3, -50, -49, -48]), np.array([0, 1, 2, 10, 11, 12])
    assert autocorrelation(values, time, 1) == pytest.approx(1)


def test_a_link_changes_neither_the_prices_nor_the_inflow_alone():
    assert in_order([0.5, 0.5], [0.2, 0.8]) == pytest.approx(np.array([[0.2, 0.3], [0, 0.5]]))
    moves, chance = np.array([[0.7, 0.3, 0], [0.2, 0.5, 0.3]]), np.array([0.1, 0.5, 0.4])
    wetness = np.array([3.0, 1, 2])
    chances = linked_chances(moves, chance, wetness, 0.8)
    assert chances.sum(axis=2) == pytest.approx(1)
    assert np.einsum("ij,ijk->ik", moves, chances) == pytest.approx(np.array([chance] * 2))
    assert (np.diff(chances[1] @ wetness) < 0).all()
    assert (np.diff(linked_chances(moves, chance, wetness, -0.8)[1] @ wetness) > 0).all()
