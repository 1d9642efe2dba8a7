import pytest

import sddp
from tests.cases import run, same_policy

TRAIN = """
import sys, numpy as np, sddp
from sddp.engine.parallel.ranks import world
from tests.cases import SMALL_LYSE, hydrothermal, random_model
from tests.engine.cuts.test_level import seasons
from tests.engine.families.lots import lots
from tests.model.test_beliefs import shop
from tests.model.test_objective_states import with_states

twins = sddp.Model(6)
for stage in twins:
    volume, used = stage.state("volume", 2, upper=10, initial=5), stage.control("used", 2, upper=6)
    stage.add(volume.end <= volume.start - used + stage.random([0, 2, 5]))
    short = stage.control("short", upper=[2, 9])
    stage.add(used.sum() + short.sum() >= 7)
    stage.objective([1, 4] @ short)
jobs = {
    "twins": (twins, {"forward_paths": 5, "iterations": 8}),
    "hydro": (sddp.load_case("lyse", SMALL_LYSE).model(), {"forward_paths": 2, "gap": 0.5}),
    "wide": (sddp.load_case("lyse", SMALL_LYSE).model(),
             {"forward_paths": 7, "gap": 0.5, "iterations": 2, "width": 64, "waves": 3}),
    "multi": (random_model(2), {"iterations": 4, "multi_cuts": True, "waves": 2}),
    "paths": (random_model(3, integer=True),
              {"forward_paths": 3, "gap": 1, "iterations": 3, "width": 2}),
    "cycle": (hydrothermal(discount=0.9, repeat_from=1), {"iterations": 12}),
    "average": (seasons(1, 1), {"iterations": 3, "forward_paths": 4}),
    "prices": (with_states(), {"iterations": 4}),
    "beliefs": (shop(4, beliefs=6), {"iterations": 4}),
    "robust": (hydrothermal(), {"iterations": 3, "along": [[1, 3, 1], [2, 2, 3]],
                                "risk": ["cvar(0.5)", "wasserstein(5)", "chi-squared(0.2)"]}),
    "highs": (random_model(4), {"iterations": 4, "solver": "highs"}),
    "integer": (random_model(1, binary=True),
                {"iterations": 4, "cuts": "lagrangian,integer", "cut_schedule": "all"}),
    "cells": (lots(stages=4), {"iterations": 6, "forward_paths": 5, "cuts": "cells"}),
    "digits": (lots(precision=1, stages=4), {"iterations": 14, "forward_paths": 5}),
}
for name, (model, settings) in jobs.items():
    policy = sddp.train(model, **settings)
    totals = sddp.simulate(model, policy, 21).totals
    if world().rank == world().size - 1:
        sddp.save_policy(policy, f"{sys.argv[1]}/{name}.h5")
        print(totals.tobytes().hex(), policy.gap, policy.solves)
"""


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    return folder, run("-c", TRAIN, folder).stdout


@pytest.mark.parametrize(
    ("ranks", "hosts"), [(2, 1), (3, 2), pytest.param(8, 3, marks=pytest.mark.study)]
)
def test_any_number_of_ranks_and_hosts_gives_the_same_bits(ranks, hosts, on_one_rank, tmp_path):
    """MPICH is told to take the ranks for those of so many hosts, which are then unequal."""
    done = run("-c", TRAIN, tmp_path, ranks=ranks, env={"MPIR_CVAR_NUM_CLIQUES": str(hosts)})
    folder, printed = on_one_rank
    assert done.stderr == ""
    assert done.stdout == printed != ""
    stored = sorted(folder.iterdir())
    assert len(stored) >= 8
    for path in stored:
        assert same_policy(sddp.load_policy(path), sddp.load_policy(tmp_path / path.name)), path


def test_one_rank_that_raises_ends_the_job_with_one_message():
    script = """
import sddp
from sddp.engine.parallel.ranks import world
from tests.cases import hydrothermal
sddp.train(hydrothermal(), rules=[lambda policy: 1 / (world().rank - 1) and None], stall=0)
"""
    done = run("-c", script, ranks=2)
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1
    assert "Rank 1 failed" in done.stderr


def test_one_rank_never_starts_mpi():
    script = """
import sys, sddp
from tests.cases import hydrothermal
sddp.train(hydrothermal(), iterations=1)
print("mpi4py.MPI" in sys.modules)
"""
    assert run("-c", script).stdout == "False\n"


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("OMPI_COMM_WORLD_SIZE", "the launcher is Open MPI's"),
        ("SLURM_STEP_NUM_TASKS", "--mpi=pmi2 for MPICH"),
    ],
)
def test_a_launcher_of_another_mpi_is_explained(variable, message, tmp_path):
    done = run("-m", "sddp", "run", "lyse", "--out", tmp_path / "out", env={variable: "4"})
    assert done.returncode == 2
    assert message in done.stderr
    assert not (tmp_path / "out").exists()
