"""Cut families, risk measures and stopping rules from outside the package, right and wrong."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import sddp
from sddp.model.graph import compiled
from tests.cases import hydrothermal, random_model, run, same_policy, train_to
from tests.engine.families.test_families import check_all_cuts_are_valid, example_16, knapsack


def family(planes, **attributes):
    return SimpleNamespace(**{"name": "mine", "planes": planes} | attributes)


def measure(weigh):
    return SimpleNamespace(name="mine", weigh=weigh)


def benders(children):
    return children.relaxation.bound, children.relaxation.slope


def too_high(children):
    return children.exact.bound, children.relaxation.slope


def at_the_centre(children):
    centre = np.mean(children.state_bounds, axis=0)
    there = children.at(centre).relaxation
    return there.bound + ((children.state - centre) * there.slope).sum(axis=1), there.slope


def laporte_louveaux(children):
    """Valid at binary states, and not between them."""
    least = children.lagrangian(np.zeros(children.state.shape[1])).bound
    height = children.exact.bound
    return height, np.maximum(height - least, 0)[:, None] * (2 * children.state - 1)


@pytest.fixture
def proofs(monkeypatch):
    """The items that the check had to solve."""
    from sddp.engine.families.checked import Checked

    highest, counts = Checked._highest, []

    def counted(self, children, items, slopes):
        counts.append(len(items))
        return highest(self, children, items, slopes)

    monkeypatch.setattr(Checked, "_highest", counted)
    return counts


def test_a_wrapped_family_gives_the_same_policy_and_its_check_is_free(proofs):
    own = sddp.Lagrangian(method="subgradient", iterations=5)
    wrapped, plain = (
        sddp.train(knapsack(), cuts=cuts, iterations=4) for cuts in (family(own.planes), own)
    )
    assert same_policy(wrapped, plain)
    for kind in (sddp.Lagrangian, sddp.Deep, sddp.Restricted):
        sddp.train(knapsack(), cuts=family(kind().planes), iterations=2)
    sddp.train(knapsack(), cuts=family(at_the_centre), iterations=4)
    assert proofs == []


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_a_plane_need_hold_only_at_whole_states(solver, proofs):
    problem = compiled(random_model(1, binary=True))
    optimum = sddp.solve_tree(problem)
    policy = train_to(problem, optimum, cuts=family(laporte_louveaux), solver=solver)
    assert policy.stop_reason == "optimum"
    assert sum(proofs) > 0


@pytest.mark.parametrize("seed", range(6))
def test_a_plane_is_refused_exactly_if_it_is_above_the_cost_at_some_state(seed):
    rng, problem = np.random.default_rng(seed), compiled(random_model(seed, binary=True))
    corners = np.array(list(itertools.product([0, 1], repeat=len(problem.initial))))

    def touching(lift):
        def planes(children):
            slopes = 3 * rng.normal(size=children.state.shape)
            room = [
                children.at(z).exact.value - ((z - children.state) * slopes).sum(axis=1)
                for z in corners
            ]
            one = np.arange(len(slopes)) == rng.integers(len(slopes))
            return np.min(room, axis=0) + lift * one, slopes

        return family(planes)

    policy = sddp.train(problem, cuts=touching(0), iterations=3)
    assert len(policy.cuts(1)) > 0
    check_all_cuts_are_valid(problem, [policy], lambda _: corners)
    with pytest.raises(sddp.InputError, match="not valid"):
        sddp.train(problem, cuts=touching(1e-2), iterations=1)


def test_an_invalid_plane_is_shown_with_its_counterexample_unless_it_is_trusted():
    # The cost is 0 at x = 0 and 2 at x = 1, where the relaxation has the slope 1.5.
    place = "'mine', stage 2, node 1, outcome 1"
    with pytest.raises(sddp.InputError, match=rf"{place}.* at x = 0 it is 0.5, .* at most 0\."):
        sddp.train(example_16(), cuts=family(too_high))
    trusted = sddp.train(example_16(), cuts=family(too_high, trusted=True), iterations=1)
    assert trusted.cuts(1).to_numpy().tolist() == [pytest.approx([0.5, 1.5])]


def test_the_sign_of_a_maximising_model_is_explained():
    negated = family(lambda children: [-part for part in benders(children)])
    with pytest.raises(sddp.InputError, match=r"not valid.*profits, negated"):
        sddp.train(knapsack(), cuts=negated, iterations=2)


def test_a_plane_that_is_too_steep_for_a_state_without_bounds():
    model = sddp.Model(2)
    for stage in model:
        stage.objective(stage.state("x", initial=1).start)
    with pytest.raises(sddp.InputError, match="too steep"):
        sddp.train(model, cuts=family(lambda c: (c.relaxation.bound, 2 * c.relaxation.slope)))


def test_a_plane_that_an_early_stop_leaves_open_is_lowered_to_what_is_proven():
    def hopeful(children):
        solved = children.lagrangian([0, 0])
        return solved.bound + 0.1 * (solved.value - solved.bound), 0 * children.state

    checked, trusted = (
        sddp.train(knapsack(), cuts=family(hopeful, trusted=t), mip_gap=20, iterations=1).cuts(2)
        for t in (False, True)
    )
    assert checked["intercept"][0] > trusted["intercept"][0] + 0.1


@pytest.mark.parametrize(
    ("planes", "cause"),
    [
        (lambda c: None, r"must return \(heights, slopes\)"),
        (lambda c: benders(c)[::-1], r"heights must have the shape \(4,\), not \(4, 2\)"),
        (lambda c: (c.relaxation.bound, c.state.T), r"slopes must have the shape \(4, 2\)"),
        (lambda c: (c.relaxation, c.state), "must be an array of numbers"),
        (lambda c: (c.relaxation.bound * np.nan, c.state), "outcome .: the plane is NaN"),
        (lambda c: (c.relaxation.bound + np.inf, c.state), "NaN or infinite"),
        (lambda c: (c.relaxation.bound, c.state * np.nan), "NaN or infinite"),
        (lambda c: c.lagrangian(np.zeros(3)), r"multipliers must have the shape \(4, 2\)"),
        (lambda c: c.lagrangian(c.state * np.nan), "multipliers must be finite"),
        (lambda c: c.lagrangian([0, 0], items=[1, 0]), "rising indices"),
        (lambda c: c.lagrangian([0, 0], items=[4]), "rising indices from 0 to 3"),
        (lambda c: c.lagrangian([0, 0], items=[False, True]), "flatnonzero"),
        (lambda c: c.at([np.inf, 0]), "states must be finite"),
    ],
)
def test_mistakes_in_a_family_are_named(planes, cause):
    with pytest.raises(sddp.InputError, match=rf"'mine', stage 3.*{cause}"):
        sddp.train(knapsack(), cuts=family(planes), iterations=1)


@pytest.mark.parametrize(
    ("cuts", "cause"),
    [
        (sddp.Lagrangian, r"write Lagrangian\(\)"),
        (benders, "a `name` and a method `planes`"),
        (family(benders, name=None), "a `name`"),
        (family(benders, name="benders"), "built-in"),
        ([family(benders), family(too_high)], "two cut families"),
        (family(benders, needs_binary_states=True), "every state is binary"),
    ],
)
def test_what_is_no_family_is_refused(cuts, cause):
    with pytest.raises(sddp.InputError, match=cause):
        sddp.train(hydrothermal(), cuts=cuts)


def test_an_exception_keeps_its_type_and_gains_the_place():
    with pytest.raises(ZeroDivisionError) as caught:
        sddp.train(knapsack(), cuts=family(lambda children: 1 / 0))
    assert caught.value.__notes__ == ["In the cut family 'mine', at stage 3."]


def test_a_family_may_keep_what_it_is_given_and_cannot_change_it():
    kept = []

    def keeping(children):
        kept.append((children.relaxation.bound, children.relaxation.bound.copy()))
        assert children.lagrangian(np.zeros((0, 1)), items=[]).bound.shape == (0,)
        for array in (children.state, children.relaxation.slope):
            with pytest.raises(ValueError, match="read-only"):
                array *= 2
        return benders(children)

    sddp.train(hydrothermal(), cuts=family(keeping), iterations=4)
    assert all((given == copy).all() for given, copy in kept)


def test_items_know_their_place_and_can_be_solved_elsewhere():
    model = sddp.Model(2, transitions=[[[1]], [[0.5, 0.5]]])
    for stage in model:
        x = stage.state("x", upper=4, initial=1)
        price = stage.markov(10 * np.arange(1, stage.nodes + 1)) + stage.random([3, 1, 2])
        stage.objective(price * x.start)
    seen = []

    def looking(children):
        price = 10 * children.node + np.array([3, 1, 2])[children.outcome - 1]
        states = np.linspace(0, 4, len(price))
        assert children.at(states[:, None]).exact.bound == pytest.approx(price * states)
        seen.append((children.stage, sorted(set(price))))
        return benders(children)

    sddp.train(model, cuts=family(looking), iterations=1)
    assert seen == [(2, [11, 12, 13, 21, 22, 23])]


def test_infeasible_items_need_no_plane_and_a_core_point_makes_no_feasibility_cut():
    model = sddp.Model(2)
    for stage in model:
        x, sold = stage.state("x", upper=10, initial=0), stage.control("sold", upper=3)
        if stage.number == 1:
            stage.objective(-2 * x.end)
        else:
            stage.add(x.start == sold + stage.random([0, -1]))
            stage.objective(sold)

    def both(children):
        assert (children.at([10]).relaxation.bound == np.inf).all()
        return benders(children)

    assert sddp.train(model, cuts=family(both)).bound == pytest.approx(sddp.solve_tree(model))


def test_no_benders_cut_slips_into_the_run_of_a_users_family():
    nothing = family(lambda c: (np.full(len(c.state), -np.inf), 0 * c.state))
    policy = sddp.train(hydrothermal(6), cuts=nothing, iterations=3)
    assert [len(policy.cuts(stage)) for stage in range(1, 6)] == [0] * 5


def test_a_family_that_the_schedule_never_reached_is_reported():
    settings = {"cuts": ["benders", family(benders)], "iterations": 2}
    assert "'mine' was never used" in sddp.train(knapsack(), **settings).warnings[0]
    assert sddp.train(knapsack(), cut_schedule="all", **settings).warnings == []


def test_multiplier_methods_can_be_compared():
    methods = [sddp.Lagrangian(), sddp.Lagrangian(method="subgradient", iterations=5)]
    table = sddp.compare(example_16(), methods, iterations=2, simulations=0)
    assert table["cuts"].tolist() == ["lagrangian", "lagrangian(method=subgradient, iterations=5)"]


def mean(costs, probabilities):
    return costs @ probabilities, np.tile(probabilities, (len(costs), 1))


def semideviation(costs, p):
    above = costs > (costs @ p)[:, None]
    slopes = p * (1 + 0.5 * (above - (above @ p)[:, None]))
    return (costs * slopes).sum(axis=1), slopes


@pytest.mark.parametrize(
    ("weigh", "cause"),
    [
        (lambda c, p: p, r"must return \(values, slopes\)"),
        (lambda c, p: (c @ p, p), r"slopes of shape \(2, 3\), not \(2,\) and \(3,\)"),
        (lambda c, p: (c @ p * np.nan, mean(c, p)[1]), "NaN or infinite"),
        (lambda c, p: (c.min(axis=1), np.eye(3)[c.argmin(axis=1)]), "not convex"),
        (lambda c, p: (semideviation(c, p)[0], mean(c, p)[1]), "slopes are wrong"),
        (lambda c, p: (c @ p, semideviation(c, p)[1]), "slopes are wrong"),
        (lambda c, p: (c @ p - 1, mean(c, p)[1]), "must be 0 if all costs are, not -1"),
    ],
)
def test_mistakes_in_a_risk_measure_are_named(weigh, cause):
    with pytest.raises(sddp.InputError, match=rf"risk measure 'mine' .*{cause}"):
        sddp.train(hydrothermal(), risk=measure(weigh))


def test_sound_risk_measures_pass_and_the_inner_bound_asks_for_them_again():
    from sddp.engine.risk import risk_measure

    model, own = hydrothermal(), measure(semideviation)
    for text in ("cvar(0.4)", "entropic(0.001)", "worst-case"):
        wrapped = sddp.train(model, risk=measure(risk_measure(text).weigh), iterations=9)
        assert same_policy(wrapped, sddp.train(model, risk=text, iterations=9))
    policy = sddp.train(model, risk=own)
    assert sddp.inner_bound(model, policy, risk=own) == pytest.approx(policy.bound)
    with pytest.raises(sddp.InputError, match="Give it again as risk"):
        sddp.inner_bound(model, policy)


def test_a_rule_may_come_alone_and_answer_yes_or_no():
    policy = sddp.train(hydrothermal(), rules=lambda policy: np.bool_(policy.iterations == 2))
    assert (policy.iterations, policy.stop_reason) == (2, "rule")
    with pytest.raises(sddp.InputError, match="function of the policy, unlike 'gap'"):
        sddp.train(hydrothermal(), rules="gap")


ON_RANKS = """
from pathlib import Path
from mpi4py import MPI
from sddp.files.writing import atomic
from tests.engine.families.test_extensions import *

rank, lines = MPI.COMM_WORLD.rank, []

def unlike(children):
    slope = children.relaxation.slope * (1 + rank)
    return children.lagrangian(slope).bound, slope

def one_more_call(children):
    return benders(children) if rank else too_high(children)

def late(costs, probabilities):
    # It is wrong on one rank alone, as soon as that is dealt some of the many recycled states.
    value, slopes = mean(costs, probabilities)
    return value, slopes * (1 + (rank and len(costs) > 2))

for model, settings in (
    (knapsack(), {"cuts": family(laporte_louveaux), "iterations": 4}),
    (knapsack(), {"rules": [lambda policy: "mine" if rank and policy.iterations == 2 else None]}),
    (knapsack(), {"cuts": family(unlike)}),
    (knapsack(), {"cuts": family(one_more_call)}),
    (hydrothermal(6), {"risk": measure(late)}),
):
    try:
        lines.append(repr(sddp.train(model, **settings).bounds))
    except sddp.InputError as error:
        lines.append(str(error))
with atomic(Path("both.txt")) as file:
    file.write(b"whole")
    MPI.COMM_WORLD.Barrier()
both = MPI.COMM_WORLD.gather(lines)
if not rank:
    assert len(both[1]) == len(lines) and both[1][:3] == lines[:3]
    print(*lines, sep="\\n")
"""


def test_ranks_agree_or_say_that_they_do_not_and_may_all_write_one_file(tmp_path):
    done = run("-m", "mpi4py", "-c", ON_RANKS, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]
    checked, stopped, unlike, calls, risk = done.stdout.splitlines()
    assert checked == repr(
        sddp.train(knapsack(), cuts=family(laporte_louveaux), iterations=4).bounds
    )
    assert stopped == repr(sddp.train(knapsack(), iterations=2).bounds)
    assert "the multipliers differ between the ranks" in unlike
    assert "differ between the ranks" in calls
    assert "sum to 1" in risk
