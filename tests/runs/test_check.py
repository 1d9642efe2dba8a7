"""What `check` says of ranks and memory."""

import sddp
from tests.cases import hydrothermal

SHORT = {"horizon": {"weeks": 4}}


def test_the_advised_width_makes_the_advised_ranks_useful():
    usual = sddp.check("lyse", changes=SHORT | {"training": {"forward_paths": 24}})
    assert usual["useful_ranks"] == 16
    assert usual["more_ranks"].startswith(
        "64 with --width 64; 256 with --width 256 --forward-paths 96"
    )
    wide = sddp.check("lyse", changes=SHORT | {"training": {"forward_paths": 24, "width": 64}})
    assert wide["useful_ranks"] == 64
    assert 100 < wide["further_rank_mb"] < wide["least_memory_mb"]


def test_a_small_problem_is_told_to_keep_to_one_rank():
    assert sddp.check(hydrothermal())["useful_ranks"] == 1
