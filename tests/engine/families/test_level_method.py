"""The LPs over the stored solutions, against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import linprog

from sddp.engine.families.level import LARGEST, LINEAR, SUM, deepest, pooled_levels

SIZE, COUNT = 3, 25
STORED = np.array([COUNT], np.int32), np.zeros(1, np.int32)


def solutions(seed):
    rng = np.random.default_rng(seed)
    return rng.random((COUNT, SIZE)), 10 + 5 * rng.random(COUNT), rng.normal(size=SIZE)


def level(states, costs, state, centre, share):
    answer, aims = np.zeros((1, 1 + SIZE)), np.array([[0.0, np.inf, share, 1e-9]])
    points, basis = np.column_stack([states, costs])[None], np.eye(SIZE)[None]
    pooled_levels(points, *STORED, basis, state[None], centre[None], aims, answer)
    return answer[0, 0], answer[0, 1:]


@pytest.mark.parametrize("seed", range(5))
def test_the_limit_is_the_cheapest_mix_and_the_step_the_shortest_to_its_level(seed):
    states, costs, centre = solutions(seed)
    state = states[:6].mean(axis=0)
    most, multipliers = level(states, costs, state, 20 * centre, 0.9)
    mix = linprog(costs, A_eq=np.vstack([states.T, np.ones(COUNT)]), b_eq=[*state, 1])
    assert most == pytest.approx(mix.fun)
    away = state - states
    assert (costs + away @ multipliers).min() >= 0.9 * most - 1e-7
    room = costs + away @ (20 * centre) - 0.9 * most
    shortest = linprog(np.ones(2 * SIZE), A_ub=np.hstack([-away, away]), b_ub=room)
    assert np.abs(multipliers - 20 * centre).sum() == pytest.approx(shortest.fun, abs=1e-6)


def test_a_state_that_no_mix_reaches_has_no_limit():
    states, costs, centre = solutions(0)
    assert level(states, costs, np.full(SIZE, 1.1), centre, 0.9)[0] == np.inf


@pytest.mark.parametrize("norm", [SUM, LARGEST, LINEAR])
@pytest.mark.parametrize("seed", range(3))
def test_the_deepest_cut_is_that_of_the_normalised_dual(norm, seed):
    states, costs, _ = solutions(seed)
    state, core, answer = states[:4].mean(axis=0), states.mean(axis=0), np.zeros((1, 1 + SIZE))
    points, aims = np.column_stack([states, costs])[None], np.array([[9.0, 1.0, costs.mean()]])
    deepest(points, *STORED, np.eye(SIZE), norm, state[None], core[None], aims, answer)
    # The variables are the depth, the weight of the cost, and the slopes up and down.
    rows = np.column_stack([np.ones(COUNT), 9 - costs, states - state, state - states])
    limits = {
        SUM: [[0, *np.ones(1 + 2 * SIZE)]],
        LARGEST: np.eye(2 + 2 * SIZE)[1:],
        LINEAR: [[0, costs.mean() - 9, *(state - core), *(core - state)]],
    }[norm]
    right = [0] * COUNT + [1] * len(limits)
    best = linprog(-np.eye(2 + 2 * SIZE)[0], A_ub=np.vstack([rows, limits]), b_ub=right)
    assert answer[0, 0] == pytest.approx(-best.fun, rel=1e-5)
    slopes = answer[0, 1:]
    length = {
        SUM: 1 + np.abs(slopes).sum(),
        LARGEST: max(1, np.abs(slopes).max()),
        LINEAR: costs.mean() - 9 - slopes @ (core - state),
    }[norm]
    assert (costs - 9 + (state - states) @ slopes).min() / length == pytest.approx(-best.fun, 1e-5)
