"""The paths that a job chooses for itself."""

import pytest

import sddp
from sddp.engine import tuning
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.settings import Settings
from sddp.runs.job import Job
from tests.cases import hydrothermal
from tests.rivers import river_file


def test_paths_widen_from_the_first_to_the_most():
    paths = [Settings(forward_paths=24, first_paths=2).paths_at(k) for k in range(40)]
    assert paths[:3] == [2, 2, 2]
    assert paths == sorted(paths)
    assert paths[-1] == 24
    assert Settings(forward_paths=5).paths_at(0) == 5


def test_the_first_iteration_is_that_of_so_few_paths():
    def solves(iterations, **settings):
        policy = sddp.train(hydrothermal(8), iterations=iterations, stall=0, **settings)
        return policy.solves["kernel"]

    assert solves(1, forward_paths=16, first_paths=2) == solves(1, forward_paths=2)
    assert solves(20, forward_paths=16, first_paths=2) > 1.5 * solves(20, forward_paths=2)


def test_only_a_heavy_case_without_given_paths_is_tuned(tmp_path, monkeypatch):
    job = Job.of(river_file(tmp_path, 1, weeks=6), Ranks())

    def chosen(**given):
        settings = job.settings(given)[0]
        return settings.first_paths, settings.relax

    assert chosen() == (None, False)
    work = tuning.pass_work(job.problem)
    monkeypatch.setattr(tuning, "FIRST_PASS_WORK", 5.5 * work)
    monkeypatch.setattr(tuning, "WORTH_RELAXING", work)
    assert chosen() == (5, True)
    assert chosen(forward_paths=24) == (None, False)


def test_first_paths_are_checked():
    with pytest.raises(sddp.InputError, match="first_paths must be a whole number"):
        Settings(first_paths=0)
