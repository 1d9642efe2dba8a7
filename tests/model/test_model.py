import numpy as np
import pytest

import sddp
from sddp.model.expression import evaluate
from sddp.model.graph import compiled
from tests.cases import hydrothermal

A = np.arange(6.0).reshape(2, 3) - 2


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y, r, lib: 2 * x - y / 4 + 1,
        lambda x, y, r, lib: 3 - (A * x).sum(0) - y,
        lambda x, y, r, lib: (x * r + r * r).sum(-1),
        lambda x, y, r, lib: A @ y + x @ r + (A.T @ x)[0, :2],
        lambda x, y, r, lib: y @ A.T + r @ y - y @ (1 / r),
        lambda x, y, r, lib: x[:, [2, 0]][::-1] + x[..., 1, None] + x[A > 0].sum(),
        lambda x, y, r, lib: lib.concatenate([y[1:], r, np.ones(2), x[0] / r]),
        lambda x, y, r, lib: (
            lib.stack([y, r * x[1], np.zeros(3)]).sum(0) + sum(-each for each in x)
        ),
    ],
)
def test_expressions_compute_what_numpy_does(formula):
    rng = np.random.default_rng(0)
    stage, outcomes, point = sddp.Model(1)[0], rng.uniform(1, 2, (4, 3)), rng.normal(size=9)
    expression = formula(
        stage.control("x", (2, 3)), stage.control("y", 3), stage.random(outcomes), sddp
    )
    found = evaluate(expression, np.tile(point, (4, 1)), np.zeros(4, int), np.arange(4))
    expected = [formula(point[:6].reshape(2, 3), point[6:], row, np) for row in outcomes]
    assert found == pytest.approx(np.array(expected))


def test_whole_tree_matches_the_newsvendor_by_hand():
    model = sddp.Model(2, sense="max")
    for stage in model:
        papers = stage.state("papers", initial=0)
        if stage.number == 1:
            stage.objective(-papers.end)
        else:
            sold = stage.control("sold", upper=stage.random([10, 14], [0.4, 0.6]))
            stage.add(sold <= papers.start)
            stage.objective(2 * sold)
    assert sddp.solve_tree(model) == pytest.approx(-14 + 2 * (0.4 * 10 + 0.6 * 14))


def test_whole_tree_matches_the_published_hydrothermal_optimum():
    assert sddp.solve_tree(hydrothermal()) == pytest.approx(25000 / 3)


def test_a_tree_that_is_too_large_is_refused():
    with pytest.raises(sddp.InputError, match="whole tree has over"):
        sddp.solve_tree(hydrothermal(40))


def test_a_constraint_on_one_variable_needs_no_row_and_still_holds():
    model = sddp.Model(1)
    x = model[0].control("x", 3, lower=-5, upper=5)
    model[0].add(np.array([2, -1, 4]) * x <= [4, 3, np.inf])
    model[0].objective([-1, 1, -1] @ x)
    assert compiled(model).stages[0].family.program.matrix.shape[0] == 0
    assert sddp.train(model, iterations=1).bound == pytest.approx(-2 - 3 - 5)


def test_an_expanded_state_takes_only_the_values_of_its_grid():
    model = sddp.Model(2, sense="max")
    for stage in model:
        x = stage.state("x", lower=1, upper=[4.2, 2], initial=1, precision=[0.5, 0.25])
        stage.add(x.end <= x.start + np.array([2.2, 0.3]))
        stage.objective(x.end)
    policy = sddp.train(model, iterations=20)
    assert sddp.simulate(model, policy, 1)["x"][0] == pytest.approx(np.array([[3, 1.25], [4, 1.5]]))
    assert policy.bound == pytest.approx(9.75)


def _two_tables_by_move(*_):
    """They have the same mean over the nodes that they leave."""
    stage = sddp.Model(2, transitions=[[[0.5, 0.5]], [[1], [1]]])[1]
    for table in ([[[1, 0]], [[0, 1]]], [[[0, 1]], [[1, 0]]]):
        stage.random([1, 2], table)


def _other_stage(model, stage, x):
    model[1].add(x >= 0)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda m, s, x: x * x, "not linear"),
        (lambda m, s, x: 1 / x, "not linear"),
        (lambda m, s, x: s.add(0 <= x <= 1), "chained"),
        (lambda m, s, x: s.add(x < 1), "not <"),
        (lambda m, s, x: s.add(True), "not a comparison"),
        (lambda m, s, x: x + np.ones(3), "do not match"),
        (lambda m, s, x: s.control("x"), "stage 1, 'x': the name is already in use"),
        (lambda m, s, x: s.control("y", lower=2, upper=1), "'y': no value lies between"),
        (lambda m, s, x: s.control("y", upper=x), "a bound holds a variable"),
        (lambda m, s, x: s.add(x == np.nan, "c"), "'c': a number in it is NaN"),
        (lambda m, s, x: s.random([1, 2], [0.5, 0.6]), "sum to 1.1"),
        (lambda m, s, x: [s.random([1, 2]), s.random([1, 2, 3])], "3 outcomes, but earlier data 2"),
        (lambda m, s, x: s.markov([1, 2]), "each of the 1 nodes"),
        (lambda m, s, x: s.state("v", precision=1), "finite bounds"),
        (
            lambda m, s, x: s.state("v", initial=1),
            "stage 1 has the state 'v', but stage 2 does not",
        ),
        (lambda m, s, x: [t.state("v") for t in m], "'v': the state needs an initial value"),
        (lambda m, s, x: [t.state("v", upper=100, initial=110) for t in m], "'v'.* 110 is outside"),
        (lambda m, s, x: sddp.Model(2, transitions=[[1], [[1], [1]]]), "into stage 2 need 1 row"),
        (lambda m, s, x: sddp.Model(2, sense="maximum"), "'min' or 'max'"),
        (lambda m, s, x: s.state("v", initial=s.random([1, 2])), "'v': its initial value cannot"),
        (lambda m, s, x: s.state("v", upper=4, precision=s.random([1, 2])), "its precision cannot"),
        (lambda m, s, x: s.state("v") <= 1, "use its .start or its .end"),
        (lambda m, s, x: x + s.state("v"), "use its .start or its .end"),
        (lambda m, s, x: np.ones(2) @ s.state("v", 2), "use its .start or its .end"),
        (lambda m, s, x: x**2, "a power"),
        (lambda m, s, x: s.control("y", 2.5), "'y': a shape is a count"),
        (lambda m, s, x: s.control("y", 2, integer=[True, False]), "for the whole array"),
        (lambda m, s, x: s.add(x <= [1, -np.inf]), "impossible to meet"),
        (lambda m, s, x: sddp.concatenate([x[None], x]), r"\(1, 2\) and \(2,\) cannot be"),
        (lambda m, s, x: sddp.concatenate([x[None], [[1]]]), "other axes must match"),
        (lambda m, s, x: sddp.stack([]), "no expressions"),
        (lambda m, s, x: sddp.Model(2, discount="0.9"), "discount factor"),
        (lambda m, s, x: sddp.Model(2, future_bound="0"), "future bound"),
        (lambda m, s, x: sddp.Model(2, transitions=1), "list of matrices"),
        (lambda m, s, x: sddp.solve_tree("m.sof.json"), "not the str .*load_problem"),
        (lambda m, s, x: sddp.save_problem(m, "no folder/m.lp"), "end the name in .sof.json"),
        (_two_tables_by_move, "their probabilities differ"),
        (_other_stage, "stage 2: it uses another stage"),
    ],
)
def test_mistakes_are_named(write, message):
    model = sddp.Model(2)

    def build():
        write(model, model[0], model[0].control("x", 2))
        compiled(model)

    with pytest.raises(sddp.InputError, match=message):
        build()
