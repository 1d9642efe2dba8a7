"""Hidden nodes, against dynamic programming over Bayes' rule."""

from functools import cache

import numpy as np
import pytest

import sddp

DEMAND, CHANCES = [0, 1, 3], np.array([[0.7, 0.3, 0.0], [0.1, 0.3, 0.6], [0.2, 0.7, 0.1]])
PRIOR, SWITCHING = np.array([0.5, 0.3, 0.2]), 0.85 * np.eye(3) + 0.05


def shop(stages, **options):
    """Stock costs 1 to buy and 0.6 to hold, and what is lacking costs 2."""
    count = stages - 1 + ("repeat_from" in options)
    model = sddp.Model(stages, transitions=[[PRIOR], *[SWITCHING] * count], **options)
    for stage in model:
        stock = stage.state("stock", upper=3, initial=0)
        bought, lacking, left = (stage.control(name) for name in ("bought", "lacking", "left"))
        stage.add(left == stock.start + lacking - stage.random(DEMAND, CHANCES))
        stage.add(stock.end == left + bought)
        stage.objective(bought + 2 * lacking + 0.6 * left)
    return model


@cache
def optimum(stages, stock=0, belief=tuple(PRIOR), discount=1.0):
    total = 0.0
    for demand, joint in zip(DEMAND if stages else (), CHANCES.T * belief, strict=False):
        after, left = tuple(joint / joint.sum() @ SWITCHING), max(stock - demand, 0)
        later = (
            end + discount * optimum(stages - 1, end, after, discount) for end in range(left, 4)
        )
        total += joint.sum() * (2 * max(demand - stock, 0) - 0.4 * left + min(later))
    return total


def test_exact_beliefs_give_the_optimum_which_seeing_the_node_would_beat():
    model = shop(4, beliefs=100)
    policy = sddp.train(model, forward_paths=27)
    assert (policy.bound, policy.warnings) == (pytest.approx(optimum(4)), [])
    assert sddp.solve_tree(shop(4)) < optimum(4) - 0.1
    belief = sddp.simulate(model, policy, along=[[3, 1, 2, 1]])["belief"][0, 0]
    assert belief == pytest.approx([0, 0.9, 0.1])


def test_a_grid_bounds_the_optimum_and_its_simulation_is_of_the_true_problem():
    coarse, fine = (sddp.train(shop(5, beliefs=count), stall=300) for count in (3, 45))
    assert coarse.bound < fine.bound <= optimum(5) + 1e-9 < fine.bound * 1.002
    assert "rounded to a grid" in coarse.warnings[0]
    simulation = sddp.simulate(shop(5, beliefs=3), coarse, 8000)
    assert simulation.mean + 2 * simulation.half_width > optimum(5)
    assert simulation.mean - simulation.half_width > coarse.bound


def test_a_cycle_is_bounded_closely():
    model = shop(1, beliefs=28, repeat_from=1, discount=0.3)
    policy, low = sddp.train(model, iterations=6), optimum(7, discount=0.3)
    assert low * 0.995 < policy.bound <= low + 6 * 0.3**7 / 0.7
    assert sddp.verify(policy, model)["valid"].all()


def test_what_would_show_the_node_or_break_the_bound_is_refused(tmp_path):
    with pytest.raises(sddp.InputError, match="no belief may be rounded"):
        sddp.train(shop(4, beliefs=3), risk="cvar(0.5)")
    with pytest.raises(sddp.InputError, match="stage 1 has 3 nodes, and needs as many beliefs"):
        sddp.train(shop(4, beliefs=2))
    with pytest.raises(sddp.InputError, match="has neither beliefs"):
        sddp.save_problem(shop(2, beliefs=9), tmp_path / "shop.sof.json")
    model = shop(2, beliefs=9)
    model[1].objective(model[1].markov([1, 2, 3]))
    with pytest.raises(sddp.InputError, match="stage 2: with beliefs the nodes are hidden"):
        sddp.train(model)
