"""A cycle's policy is not taken for that of another start, or of another kind of horizon."""

from itertools import permutations

import pytest

import sddp

QUICK = {"iterations": 2, "simulations": 0, "gap": 0}


def store(discount=0.9, repeat_from=1, initial=0):
    model = sddp.Model(2, discount=discount, repeat_from=repeat_from)
    for stage in model:
        held, used = stage.state("held", upper=4, initial=initial), stage.control("used", upper=1)
        stage.add(held.end <= held.start + stage.random([0, 2]) - used)
        stage.objective(6 * (1 - used))
    return model


def test_a_bound_is_not_carried_over_to_another_initial_state(tmp_path):
    sddp.run(store(), tmp_path, **QUICK)
    with pytest.raises(sddp.InputError, match="the initial state differs"):
        sddp.run(store(initial=4), tmp_path, resume=True, **QUICK)
    with pytest.raises(sddp.InputError, match="its bound does not apply"):
        sddp.gap(store(initial=4), sddp.load_policy(tmp_path))
    more = sddp.run(store(), tmp_path, resume=True, **QUICK | {"iterations": 3})
    assert more.policy.iterations == 3


@pytest.mark.parametrize("repeat_from", [1, None])
def test_a_cycle_without_discount_fits_no_other_horizon(repeat_from):
    for trained, other in permutations([store(discount=1), store(repeat_from=repeat_from)]):
        with pytest.raises(sddp.InputError, match="is a cycle without discount"):
            sddp.simulate(other, sddp.train(trained, iterations=1), 2)


def test_given_paths_must_take_the_way_back():
    with pytest.raises(sddp.InputError, match="must go on past stage 2"):
        sddp.train(store(), along=[[1, 2]], iterations=1)
    assert len(sddp.train(store(), along=[[1, 1, 1]], iterations=1).cuts(2))


def test_a_run_without_discount_says_that_its_simulated_mean_is_no_long_run_mean(tmp_path):
    for discount in (1, 0.9):
        summary = sddp.run(store(discount), tmp_path / str(discount), **QUICK).summary
        assert any("not comparable" in text for text in summary["warnings"]) == (discount == 1)
