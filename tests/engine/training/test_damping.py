"""Damped trial states and first cuts from the mean outcome, on a synthetic system of lakes."""

import numpy as np
import pytest

import sddp
from sddp.engine.training import damping, first_cuts
from sddp.engine.training.damping import decided_states
from tests.cases import run, same_policy, train_to


def lakes(count, stages, outcomes):
    """Lakes that meet one demand, with minimum flows, and an inflow that remembers."""
    rng, model = np.random.default_rng(0), sddp.Model(stages)
    size, least = rng.uniform(1, 4, count), rng.uniform(0, 0.6, count)
    for t, stage in enumerate(model):
        volume = stage.state("volume", upper=size, initial=size / 2)
        wet = stage.state("wet", upper=10, initial=1)
        flow, spill, lack = (
            stage.control(name, count, upper=top)
            for name, top in (("flow", 1.5), ("spill", np.inf), ("lack", least))
        )
        fuel = stage.control("fuel", 3, upper=[0.2 * count, 0.2 * count, np.inf])
        noise = stage.random(rng.lognormal(-0.1, 0.4, outcomes if t else 1))
        own = stage.random(rng.lognormal(-0.5, 0.6, (outcomes if t else 1, count)))
        stage.add(wet.end == noise * (0.7 + 0.3 * wet.start))
        stage.add(volume.end == volume.start + 0.5 * (own + 0.6 * wet.end) - flow - spill)
        stage.add(flow + spill + lack >= least)
        stage.add(flow.sum() + fuel.sum() >= count)
        stage.objective(np.array([1, 3, 20]) @ fuel + 10 * lack.sum())
    return model


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(first_cuts, "LEAST_OUTCOMES", 1)
    monkeypatch.setattr(first_cuts, "LEAST_STAGES", 2)


def test_a_state_that_an_equation_fixes_is_not_decided():
    family = lakes(3, 2, 2).compile().stages[1].family
    assert decided_states(family).tolist() == [True, True, True, False]


def test_the_bound_still_reaches_the_optimum_with_valid_cuts(always):
    model = lakes(4, 4, 3)
    optimum = sddp.solve_tree(model)
    policy = train_to(model, optimum)
    assert policy.stop_reason == "optimum"
    assert max(policy.bounds) <= optimum * (1 + 1e-9)
    assert sddp.verify(policy, model, states=4)["valid"].all()


def test_each_device_raises_the_bound_of_the_same_iterations(monkeypatch):
    model = lakes(30, 10, 8).compile()
    both = sddp.train(model, iterations=6).bounds
    monkeypatch.setattr(first_cuts, "LEAST_STAGES", 99)
    damped = sddp.train(model, iterations=6).bounds
    monkeypatch.setattr(damping, "LEAST_STATES", 99)
    plain = sddp.train(model, iterations=6).bounds
    assert both[0] > damped[0]
    assert min(both[-1], damped[-1]) > 1.05 * plain[-1]


def test_a_resumed_run_and_two_ranks_give_the_same_bits(tmp_path):
    model = lakes(12, 6, 8)
    whole = sddp.train(model, iterations=4)
    sddp.run(model, tmp_path / "run", iterations=2, simulations=0)
    resumed = sddp.run(model, tmp_path / "run", iterations=4, simulations=0, resume=True)
    assert same_policy(whole, resumed.policy)
    script = "import sddp; from tests.engine.training.test_damping import lakes"
    script += "; p = sddp.train(lakes(12, 6, 8), iterations=4)"
    done = run("-c", f"{script}; assert p.bounds == {whole.bounds!r}", ranks=2)
    assert done.returncode == 0, done.stderr


def test_narrow_iterations_wait_with_the_gap_and_count_their_own_paths_for_a_stall():
    options = {"first_paths": 2, "forward_paths": 24}
    policy = sddp.train(lakes(4, 6, 8), gap=2, **options)
    first = int(policy.convergence.dropna(subset="gap_percent")["iteration"].iloc[0])
    assert first > 3
    assert policy.bounds[first - 4] >= 0.98 * policy.bounds[first - 1]
    model = sddp.Model(6)
    for stage in model:
        stage.state("idle", upper=1, initial=0)
        stage.objective(1 + stage.random([0, 1, 2]))
    # The bound is exact at once, and 12 paths take 6 iterations.
    assert sddp.train(model, stall=12, **options).iterations == 7
