"""The settings that make work for many ranks: `waves` and `width`."""

from dataclasses import replace

import pytest

import sddp
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.settings import Settings
from sddp.engine.training.loop import Trainer
from sddp.engine.training.trials import Trials
from sddp.errors import Interrupted
from sddp.model.graph import compiled
from tests.cases import hydrothermal, random_model, same_policy, train_to


@pytest.fixture(scope="module")
def problem(small_lyse):
    return compiled(small_lyse.model())


def test_overlapping_waves_give_the_cuts_of_one_pass_after_another(problem):
    settings = Settings(forward_paths=7, waves=3)
    waves, passes = (Trainer(problem, s, Ranks()) for s in (settings, replace(settings, waves=1)))
    for iteration in range(2):
        trials = waves.forward.sample(iteration)
        for own in (slice(k, None, 3) for k in range(3)):
            states, recycled = ([x[own] for x in xs] for xs in (trials.states, trials.recycled))
            passes.backward.run(Trials(states, trials.nodes[:, own], recycled))
        waves.backward.run(trials)
    assert waves.policy.cut_count() > 200
    assert same_policy(waves.front, passes.front)


@pytest.mark.parametrize("integer", [False, True])
def test_a_pass_in_waves_resumes_from_any_solve(problem, integer, monkeypatch):
    settings = Settings(forward_paths=3, waves=3, iterations=2, stall=0)
    if integer:
        problem = compiled(random_model(1, binary=True))
        settings = replace(settings, cuts="benders,strengthened", cut_schedule="all")
    unbroken, solve, calls = Trainer(problem, settings, Ranks()).run(), Ranks.solve, 0

    def stopped_once(ranks, *solves):
        nonlocal calls
        calls += 1
        if calls == stop:
            raise Interrupted
        solve(ranks, *solves)

    monkeypatch.setattr(Ranks, "solve", stopped_once)
    for stop in range(1, 1000, 1 if integer else 3):
        trainer, calls = Trainer(problem, settings, Ranks()), 0
        trainer.run()
        if calls < stop:
            break
        assert same_policy(Trainer(problem, settings, Ranks(), trainer.policy).run(), unbroken)
    assert stop > 10


@pytest.mark.parametrize("seed", range(4))
def test_wide_training_reaches_the_optimum_of_the_tree(seed):
    model = random_model(seed)
    policy = train_to(model, sddp.solve_tree(model), forward_paths=4, waves=2, width=100)
    assert policy.stop_reason == "optimum"


@pytest.mark.parametrize(("width", "units"), [(None, 36), (16, 36), (20, 72), (64, 216)])
def test_a_step_has_two_units_for_each_rank_of_its_width(problem, width, units):
    """24 states at 3 nodes with 3 outcomes, where a unit takes two states, one, or an outcome."""
    trainer = Trainer(problem, Settings(forward_paths=24, width=width), Ranks())
    batch, stored = trainer.backward._steps[problem.edges[3]].layout(24).relaxed
    assert batch.work.units == units
    assert sorted(stored) == [0, 1, 2]


def test_waves_that_cannot_be_are_refused():
    with pytest.raises(sddp.InputError, match=r"at most forward_paths \(2\)"):
        sddp.train(hydrothermal(), waves=3)
    with pytest.raises(sddp.InputError, match="waves must be 1 in a cycle"):
        sddp.train(hydrothermal(discount=0.9, repeat_from=1), waves=2)
    with pytest.raises(sddp.InputError, match="width must be a whole number"):
        sddp.train(hydrothermal(), width=0)
