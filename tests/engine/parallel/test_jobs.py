"""A whole job on real ranks, against one."""

import sddp
from tests.cases import run, same_policy

JOB = """
import sys, sddp
from sddp.engine import stages
from tests.cases import SMALL_LYSE

stages._MANY_ENTRIES = 0  # so that solvers are made anew at each visit, as a large case's are
for iterations in (1, 2):
    limits = {"iterations": iterations, "gap": 0, "simulations": 37}
    sddp.run("lyse", sys.argv[1], changes=SMALL_LYSE, resume=True, **limits)
"""


def test_a_job_with_shared_stages_resumes_and_writes_the_results_of_one_rank(small_lyse, tmp_path):
    assert run("-c", JOB, tmp_path / "two", ranks=2).stderr == ""
    one = sddp.run(small_lyse, tmp_path / "one", iterations=2, gap=0, simulations=37)
    two = sddp.Result(tmp_path / "two")
    assert same_policy(one.policy, two.policy)
    for name, values in one.simulation.items():
        assert values.tobytes() == two.simulation[name].tobytes(), name
    for key in ("expected", "broken_limits", "gap_percent"):
        assert one.summary[key] == two.summary[key]
    assert (two.summary["ranks"], two.summary["hosts"]) == (2, 1)
    assert min(two.summary["time_spent_seconds"].values()) > 0
    assert one.summary["time_spent_seconds"]["waiting"] == 0
