"""Risk measures, against whole trees that are written here."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

import sddp
from sddp.engine.risk import risk_measure
from tests.cases import hydrothermal, random_model

INFLOWS, CHANCES, PRICES = np.array([0.0, 3, 8]), np.array([0.2, 0.5, 0.3]), [2.0, 3.0, 7.0]


def dam(sense="min", stages=3):
    model, sign = sddp.Model(stages, sense=sense, discount=0.9), 1 if sense == "min" else -1
    for price, stage in zip(PRICES[-stages:], model, strict=True):
        volume, bought = stage.state("volume", upper=10, initial=3), stage.control("bought")
        stage.add(volume.end <= volume.start + stage.random(INFLOWS, CHANCES) + bought - 5)
        stage.objective(sign * price * bought)
    return model


def tree_as_one_lp(mean, tail, share):
    """Nested mean * E + tail * CVaR(share) + rest * max, in the form of Rockafellar and Uryasev."""
    bounds, rows = [], []

    def column(lower=None, upper=None):
        bounds.append((lower, upper))
        return len(bounds) - 1

    def measure(t, volume):
        total, level, worst = column(), column(), column()
        terms = {total: -1, level: tail, worst: 1 - mean - tail}
        for inflow, chance in zip(INFLOWS, CHANCES, strict=True):
            end, bought, cost, excess = column(0, 10), column(0), column(), column(0)
            rows.append(({end: 1, volume: -1, bought: -1}, inflow - 5))
            later = {measure(t + 1, end): 0.9} if t < 2 else {}
            rows.append(({bought: PRICES[t], cost: -1} | later, 0))
            rows.extend([({cost: 1, level: -1, excess: -1}, 0), ({cost: 1, worst: -1}, 0)])
            terms |= {cost: mean * chance, excess: tail * chance / share}
        rows.append((terms, 0))
        return total

    root, matrix = measure(0, column(3, 3)), np.zeros((len(rows), len(bounds)))
    for row, (terms, _) in zip(matrix, rows, strict=True):
        row[list(terms)] = list(terms.values())
    return linprog(np.eye(len(bounds))[root], matrix, [b for _, b in rows], bounds=bounds).fun


@pytest.mark.parametrize("settings", [{}, {"forward_paths": 9}, {"multi_cuts": True}])
@pytest.mark.parametrize(
    ("risk", "weights"),
    [
        ("expectation", (1, 0, 1)),
        ("CVaR(0.35)", (0, 1, 0.35)),
        ("worst case", (0, 0, 1)),
        ("0.5*expectation + 0.3 * cvar(3e-1) + .2*worst-case", (0.5, 0.3, 0.3)),
    ],
)
def test_coherent_measures_match_the_whole_tree(risk, weights, settings):
    optimum = tree_as_one_lp(*weights)
    assert sddp.train(dam(), risk=risk, **settings).bound == pytest.approx(optimum)
    profit = sddp.train(dam("max"), risk=risk, **settings)
    assert profit.bound == pytest.approx(-optimum)
    assert sddp.inner_bound(dam("max"), profit) == pytest.approx(-optimum)


def test_the_entropic_measure_matches_a_search_of_the_tree():
    def entropic(costs):
        return np.log(CHANCES @ np.exp(0.1 * np.array(costs))) / 0.1

    def best(inflow):
        def cost(end):
            later = entropic(7 * np.maximum(5 - end - INFLOWS, 0))
            return 3 * max(end + 5 - 3 - inflow, 0) + 0.9 * later

        return minimize_scalar(cost, bounds=(0, 10), options={"xatol": 1e-10}).fun

    policy = sddp.train(dam(stages=2), risk="entropic(0.1)")
    assert policy.bound == pytest.approx(entropic([best(inflow) for inflow in INFLOWS]), rel=1e-7)


def test_half_expectation_and_half_entropic_by_hand():
    model = sddp.Model(2)
    model[1].objective(model[1].random([0, 2]))
    policy = sddp.train(model, risk="0.5*expectation + 0.5*entropic(1)")
    assert policy.bound == pytest.approx(0.5 * 1 + 0.5 * np.log((1 + np.e**2) / 2))


@pytest.mark.parametrize(("aversion", "value"), [(1e-14, 1e6), (10, 2e6 + np.log(0.5) / 10)])
def test_the_entropic_measure_neither_overflows_nor_rounds_away(aversion, value):
    found, _ = risk_measure(f"entropic({aversion})").weigh(np.array([[0, 2e6]]), np.full(2, 0.5))
    assert found[0] == pytest.approx(value, rel=1e-8)


def test_a_risk_averse_policy_has_no_gap():
    policy = sddp.train(hydrothermal(6), risk="cvar(0.4)", gap=1)
    assert (policy.gap, policy.stop_reason, policy.warnings) == (None, "stall", [])
    with pytest.raises(sddp.InputError, match="risk-neutral"):
        sddp.gap(hydrothermal(6), policy)


def test_a_measure_of_ones_own():
    class Highest:
        name, scale = "highest", 1.0

        def weigh(self, costs, probabilities):
            return costs.max(axis=1), self.scale * np.eye(costs.shape[1])[costs.argmax(axis=1)]

    assert sddp.train(dam(), risk=Highest()).bound == pytest.approx(tree_as_one_lp(0, 0, 1))
    Highest.scale = 2.0
    with pytest.raises(sddp.InputError, match=r"'highest'.*sum to 1"):
        sddp.train(dam(), risk=Highest())


@pytest.mark.parametrize(
    ("risk", "cause"),
    [
        ("cvr(0.1)", "Did you mean 'cvar'"),
        ("cvar", "takes a number"),
        ("cvar(10)", "at most 1"),
        ("entropic(0)", "above 0"),
        ("expectation(2)", "no number"),
        ("0.5*expectation + 0.6*worst-case", "sum to 1"),
        ("expectation +", "not written like"),
        (3, "is a text"),
    ],
)
def test_bad_measures_are_explained(risk, cause):
    with pytest.raises(sddp.InputError, match=cause):
        sddp.train(dam(), risk=risk)


@pytest.mark.parametrize("seed", range(6))
def test_inner_and_outer_bounds_enclose_the_optimum_and_meet(seed):
    model = random_model(seed)
    optimum, sign = sddp.solve_tree(model), 1 if model.sense == "min" else -1
    early = sddp.train(model, iterations=1, forward_paths=1, recycle=False)
    assert (
        sign * early.bound - 1e-7
        <= sign * optimum
        <= sign * sddp.inner_bound(model, early, points=3) + 1e-7
    )
    late = sddp.train(model, forward_paths=1000)
    assert [late.bound, sddp.inner_bound(model, late, points=1000)] == pytest.approx([optimum] * 2)


def test_an_inner_bound_needs_a_convex_model():
    model = random_model(0, integer=True)
    with pytest.raises(sddp.InputError, match="convex"):
        sddp.inner_bound(model, sddp.train(model, iterations=1))
