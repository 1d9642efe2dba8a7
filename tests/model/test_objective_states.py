"""Prices with a memory, against a published optimum and the tree of every price."""

import numpy as np
import pytest

import sddp


def test_the_newsvendor_of_sddp_jl_has_its_published_optimum():
    model = sddp.Model(3, sense="max")
    for stage in model:
        stock, sold = stage.state("stock", initial=2), stage.control("sold", upper=1)
        supply, move = stage.independent(np.arange(11) / 20, [-0.25, -0.125, 0.125, 0.25])
        stage.add(stock.end == stock.start - sold + supply)
        stage.objective_state("price", sold, shift=move, initial=1.5)
    policy = sddp.train(model, iterations=30)
    assert policy.bound == pytest.approx(4.04, abs=0.05)
    assert sddp.gap(model, policy).upper_percent < 0.5


SHIFTS, MEMORY, FIRST = (
    np.array([[1.0, -1.0], [-2.0, 0.5]]),
    np.array([[0.9, 0.3], [0, -0.5]]),
    [4, 2],
)


def sales(stage, stock=1.5):
    held, sold = stage.state("held", upper=3, initial=stock), stage.control("sold", 2, upper=1)
    stage.add(held.end == held.start + 0.25 - sold.sum())
    return sold


def with_states():
    model = sddp.Model(4, sense="max", discount=0.9)
    for stage in model:
        shift = stage.random(SHIFTS)
        stage.objective_state("price", sales(stage), shift=shift, memory=MEMORY, initial=FIRST)
    return model


def as_tree(stages, first, stock=1.5):
    """With a Markov node for each history of prices."""
    moves = [np.kron(np.eye(2**t), [0.5, 0.5]) for t in range(stages)]
    model, prices = sddp.Model(stages, sense="max", discount=0.9, transitions=moves), [first]
    for stage in model:
        prices = [shift + MEMORY @ last for last in prices for shift in SHIFTS]
        stage.objective(stage.markov(prices) * sales(stage, stock))
    return sddp.solve_tree(model)


@pytest.fixture(scope="module")
def policy():
    return sddp.train(with_states(), forward_paths=8)


def test_two_coupled_prices_match_their_tree_and_a_simulation_has_the_true_money(policy):
    assert policy.bound == pytest.approx(as_tree(4, FIRST))
    paths = np.array(list(np.ndindex(2, 2, 2, 2))) + 1
    done = sddp.simulate(with_states(), policy, along=paths)
    assert done.mean == pytest.approx(policy.bound)
    assert done["objective"] == pytest.approx((done["price"] * done["sold"]).sum(axis=2), abs=1e-8)
    state = {name: done[name][0, 0] for name in ("held", "price")}
    assert done["future_value"][0, 0] == pytest.approx(as_tree(3, state["price"], state["held"]))
    assert policy.future_value(1, state) == pytest.approx(done["future_value"][0, 0])


def test_the_future_is_bounded_at_prices_that_were_never_seen(policy, tmp_path):
    sddp.save_policy(policy, tmp_path / "policy.h5")
    stored = sddp.load_policy(tmp_path / "policy.h5")
    for price in ([9, -3], [4, 0], [-5, 8]):
        state = {"held": 1.0, "price": price}
        assert stored.future_value(1, state) >= as_tree(3, price, 1.0) - 1e-9
    slopes, state = stored.marginal_values(1, state), state | {"price": [-5.001, 8]}
    fall = stored.future_value(1, state | {"price": [-5, 8]}) - stored.future_value(1, state)
    assert (list(slopes), slopes["price"][0]) == (["held", "price"], pytest.approx(1000 * fall))


def test_a_model_can_be_compiled_twice():
    model = with_states()
    assert model.compile().stages[1].digest == model.compile().stages[1].digest


@pytest.mark.parametrize(
    ("options", "keys", "upper", "cause"),
    [
        ({}, {}, np.inf, "stage 2, 'price': every variable in its amount needs"),
        ({"repeat_from": 1, "discount": 0.9}, {}, 1, "neither repeat_from nor"),
        ({}, {"initial": None}, 1, "needs an initial value"),
        ({}, {"shift": [1, 2]}, 1, "vectors of one length"),
        ({}, {"memory": [1, 2]}, 1, "a memory of shape"),
    ],
)
def test_mistakes_are_named(options, keys, upper, cause):
    def train():
        model = sddp.Model(2, **options)
        for stage in model:
            amount = stage.control("amount", upper=upper)
            stage.objective_state("price", amount, **{"shift": 1, "initial": 0} | keys)
        sddp.train(model)

    with pytest.raises(sddp.InputError, match=cause):
        train()
