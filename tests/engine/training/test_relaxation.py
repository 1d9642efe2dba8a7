"""Training that begins on a relaxation, against the whole tree."""

import numpy as np
import pytest

import sddp
from sddp.engine.evaluation.differences import policy_costs
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.stages import StageSolver
from sddp.engine.training import relaxation
from sddp.engine.training.sweep import exact_cost
from sddp.errors import Interrupted, SolveError
from sddp.files.stored.policy import read_policy, write_policy
from sddp.front import core
from sddp.mediumterm.strategy import build_model
from sddp.model.graph import compiled
from sddp.runs.job import Job
from tests.cases import run, same_policy
from tests.rivers import river_file

SETTINGS = {"relax": True, "forward_paths": 4, "first_paths": 2, "gap": 0, "stall": 0}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return river_file(tmp_path_factory.mktemp("river"), 1, weeks=3)


@pytest.fixture(scope="module")
def job(path):
    return Job.of(path, Ranks())


def trainer_of(job, policy=None, **settings):
    return job.trainer(job.settings(SETTINGS | settings)[0], Ranks(), policy)


def test_it_ends_and_the_stages_themselves_close_the_gap(job):
    optimum, trainer = sddp.solve_tree(job.problem), trainer_of(job, iterations=25)
    bounds = np.array(trainer.run().bounds)
    last = trainer.policy.training.last_relaxed
    assert 3 <= last < 20
    assert (bounds >= optimum * (1 - 1e-9)).all()
    assert bounds[-1] - optimum < 0.1 * (bounds[last - 1] - optimum) < 1e-3 * optimum


def test_one_lake_at_a_time_is_drawn_down_and_never_the_inflow(job):
    family = job.problem.stages[0].family
    full = np.tile(family.program.upper[family.outputs], (200, 1))
    states = relaxation.drawn_down(full, family, np.random.default_rng(0))
    lakes = len(job.case.settings.storages)
    assert (states < full).sum(axis=1).tolist() == [0, 1, 0, 0] * 50
    assert (states[:, :lakes].min(axis=0) == 0).all()
    assert (states[:, lakes:] == full[:, lakes:]).all()


def test_a_stall_waits_for_the_stages_themselves(job):
    policy = core(trainer_of(job, stall=4).run())
    assert policy.stop_reason == "stall"
    assert policy.iterations > policy.training.last_relaxed + 3


def test_the_gap_is_that_of_the_stages_themselves(job):
    trainer = trainer_of(job, iterations=2)
    trainer.run()
    stages = trainer.stages
    costs = policy_costs(stages, (0,), 256)
    error = 4 * costs.std() / len(costs) ** 0.5
    assert abs(costs.mean() - exact_cost(stages)) < error
    assert abs(costs.mean() - exact_cost(stages.relaxed)) > error


def test_what_is_no_relaxation_is_found_out(job):
    settings = job.case.settings
    weak = {
        n: s.model_copy(update={"owner_share_percent": 30}) for n, s in settings.stations.items()
    }
    poorer = settings.model_copy(update={"stations": weak})
    trainer = trainer_of(job, relax=False, gap=0.1, iterations=5)
    trainer.relax(compiled(build_model(poorer, job.case.forecast, pooled=True)))
    with pytest.raises(SolveError, match="better than its relaxation"):
        trainer.run()


def test_a_run_that_is_stopped_at_any_solve_resumes_to_the_same_bits(job, tmp_path, monkeypatch):
    monkeypatch.setattr(relaxation, "NEAR", 1e6)
    unbroken, solve, left = trainer_of(job, iterations=5).run(), StageSolver.solve, [0]
    assert core(unbroken).training.last_relaxed == 3

    def stopping(self, *arguments):
        left[0] -= 1
        if left[0] < 0:
            raise Interrupted
        solve(self, *arguments)

    monkeypatch.setattr(StageSolver, "solve", stopping)
    policy, stops, allowed = None, 0, 2
    while policy is None or policy.stop_reason != "iterations":
        trainer, left[0] = trainer_of(job, policy, iterations=5), allowed
        before = trainer.policy.cut_count(), trainer.policy.iterations
        trainer.run()
        stuck = before == (trainer.policy.cut_count(), trainer.policy.iterations)
        allowed, stops = 3 * allowed if stuck else 2, stops + 1
        write_policy(trainer.policy, tmp_path / "policy.h5", None)
        policy = read_policy(tmp_path / "policy.h5")
    assert stops > 8
    assert same_policy(sddp.load_policy(tmp_path / "policy.h5"), unbroken)


def test_two_ranks_give_the_same_bits(job, path, tmp_path):
    settings = SETTINGS | {"iterations": 4, "simulations": 0}
    code = f"import sddp; sddp.run({str(path)!r}, {str(tmp_path)!r}, **{settings})"
    done = run("-c", code, ranks=2)
    assert done.returncode == 0, done.stderr
    assert same_policy(sddp.load_policy(tmp_path), trainer_of(job, iterations=4).run())
