"""What a run can prove beyond its cuts."""

from typing import Any

import numpy as np

from sddp.engine.defaults import FILE_SECONDS
from sddp.engine.evaluation.gap import BELOW_ROUNDING
from sddp.engine.evaluation.inner import POINTS, inner_cost
from sddp.engine.training.caveats import WHOLE_TREE
from sddp.engine.training.loop import Trainer
from sddp.engine.training.watchdog import stopped_by_signals
from sddp.errors import Stranded
from sddp.model.tree import tree_bound, tree_columns

_SMALL_TREE = 50_000
_TIGHT = "lagrangian", "inexact", "digits", "cells"


def close_on_the_tree(trainer: Trainer) -> dict[str, Any]:
    """Linear cuts are tight only at binary states, and cells may be slow in many states. Where they
    have stalled short of the target and the tree is small, HiGHS branches on the whole of it."""
    policy, problem, settings = trainer.policy, trainer.problem, trainer.settings
    seconds = (settings.time_limit or FILE_SECONDS) - policy.train_seconds
    short = policy.gap is not None and policy.gap.percent > settings.gap > 0
    tight = any(name.startswith(_TIGHT) for name in trainer.schedule.names)
    wanted = tight and policy.stop_reason == "stall"
    if not (
        short
        and wanted
        and problem.integer
        and tree_columns(problem) <= _SMALL_TREE
        and seconds > 0
    ):
        return {}
    ranks, stop = trainer.ranks, trainer.stages.stop
    with stopped_by_signals(trainer.stages):
        found = ranks.shared(lambda: tree_bound(problem, settings.gap / 100, seconds, stop))
    ranks.check_interrupt()
    trainer.tick()
    of_cuts = policy.bound
    if not problem.sign * (found - of_cuts) > 0:
        return {}
    policy.bounds[-1], policy.final_gap = found, None
    policy.warnings.append(f"The cuts stalled at {of_cuts:.9g}. {WHOLE_TREE}")
    return {"cut_bound": of_cuts}


def from_the_other_side(trainer: Trainer) -> dict[str, Any]:
    bound, sign, stages = trainer.policy.bound, trainer.problem.sign, trainer.stages
    try:
        with stopped_by_signals(stages):
            inner = sign * inner_cost(stages, stages.aversion, POINTS, trainer.settings.seed)
    except Stranded:
        inner = sign * np.inf
    percent = 100 * sign * (inner - bound) / max(abs(bound), 1e-9)
    percent = percent if percent < -BELOW_ROUNDING else max(percent, 0.0)
    return {"inner_bound": inner, "inner_gap_percent": percent}
