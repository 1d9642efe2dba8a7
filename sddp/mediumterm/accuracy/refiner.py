"""Training until the water values are as accurate as asked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from sddp.engine.training.loop import Trainer
from sddp.engine.training.trials import Trials
from sddp.errors import InputError
from sddp.mediumterm.accuracy import walks
from sddp.mediumterm.accuracy.errors import SHARE, Accuracy
from sddp.mediumterm.accuracy.plan import plan
from sddp.mediumterm.accuracy.usual import median_states, rough_policy
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.states import VOLUME, capacities
from sddp.mediumterm.watervalues import (
    encode,
    states_beside,
    table_volumes,
    todays_volumes,
    usual_state,
    weeks_with_cuts,
)
from solvers.jit import Floats

TARGET = "water_value_error"
"""The name of the key, and of the reason to stop."""
DEFAULT_PERCENT = 2.0


@dataclass(frozen=True)
class ErrorTarget:
    percent: float
    bounded: bool
    """Nobody asked for it, so it gets only so much work."""


class WaterValueRefiner:
    """The `Refiner` of a hydro case."""

    name = TARGET

    def __init__(self, case: FittedCase, trainer: Trainer, target: ErrorTarget) -> None:
        self._settings, self._stages, self.target = case.settings, trainer.stages, target
        self._parts, self._seed = (
            (case.settings, case.forecast, trainer.policy),
            trainer.settings.seed,
        )
        self._case, self._training = case, trainer.policy.training
        self._risk = trainer.settings.risk
        by_mips = trainer.problem.integer and trainer.schedule.names[0] != "benders"
        self.plan = plan(case.settings, trainer.problem, target.bounded, by_mips)

    def _is_current(self) -> bool:
        return self._training.refinement.iteration == self._stages.policy.iterations

    def reached(self) -> bool:
        return Accuracy(*self._parts).is_within(self.target.percent)

    def wanted(self) -> bool:
        refinement = self._training.refinement
        if not self._is_current():
            return self.plan.passes > 0
        if max(len(refinement.readings), 1) >= self.plan.passes:
            return False
        if self.plan.whole_tree and len(refinement.readings) > 1:
            # A slope may rest for a pass and yet be wrong, so a small tree is trained to the end.
            return self._training.cuts_before != self._stages.policy.cut_count()
        return not self.reached()

    def _centres(self) -> list[Floats]:
        weeks, states = weeks_with_cuts(self._settings), self._stages.policy.states
        if self.plan.whole_tree or self._stages.problem.trial_paths == 1:
            return median_states(self._stages, weeks)
        if self.plan.passes > 1:
            return median_states(rough_policy(self._case, self._stages, self._risk), weeks)
        # A case too large for two passes keeps the states that its trial states give.
        usual = (usual_state(*self._parts, t) for t in range(weeks))
        return [encode(states[t], each[VOLUME][None], each)[0] for t, each in enumerate(usual)]

    def _starts(self, t: int) -> walks.Starts:
        points = [(*table_volumes(*self._parts, t), 1)] if t < self.plan.weeks else []
        if not t:
            points += [(*todays_volumes(self._settings), side) for side in (-1, 1)]
        top, states, storage = capacities(self._settings), [], []
        for volumes, own, side in points:
            for each in states_beside(*self._parts, t, volumes, own, side):
                states.append(each)
                storage.append(top[own])
        child = self._stages.problem.stages[self._stages.problem.route(t + 2)[-1].child].family
        bounds = child.program.lower[child.inputs], child.program.upper[child.inputs]
        return walks.Starts(np.clip(np.vstack(states), *bounds), np.concatenate(storage))

    def trials(self) -> Trials:
        training, plan = self._training, self.plan
        if not training.refinement.centres:
            training.refinement = replace(training.refinement, centres=tuple(self._centres()))
        starts = [self._starts(t) for t in range(max(plan.weeks, 1))]
        if plan.whole_tree:
            return walks.whole_tree(self._stages, starts)
        return walks.sampled(self._stages, starts, plan.visits, plan.path_states, self._seed)

    def read(self) -> None:
        training, stages = self._training, self._stages
        # One short pass is nothing to measure an error against.
        new = [Accuracy(*self._parts).reading()] if self.plan.passes > 1 else []
        idle = training.cuts_before == stages.policy.cut_count()
        convex = stages.problem.plain and not stages.problem.integer
        training.refinement = replace(
            training.refinement,
            readings=(*training.refinement.readings, *new),
            exact=self.plan.whole_tree and idle and convex,
        )


def refiner_for(
    case: FittedCase | None, trainer: Trainer, given: Mapping[str, Any]
) -> WaterValueRefiner | None:
    """`given` are the flags or arguments of a run. One that says only which gap it wants, or
    which paths, is trained on nothing else."""
    if case is None:
        return None
    asked = case.settings.training.water_value_error if given.get(TARGET) is None else given[TARGET]
    if asked is None:
        settings = trainer.settings
        if given.get("gap") is not None or not settings.gap or settings.along is not None:
            return None
        return WaterValueRefiner(case, trainer, ErrorTarget(DEFAULT_PERCENT, bounded=True))
    if not (isinstance(asked, Real) and 0 <= float(asked) < math.inf):
        raise InputError(f"{TARGET} must be a number, 0 or more, not {asked!r}")
    target = ErrorTarget(float(asked), bounded=False)
    return WaterValueRefiner(case, trainer, target) if asked else None


def _missed(accuracy: Accuracy, refiner: WaterValueRefiner) -> str:
    target = refiner.target
    text = f"The water values are not shown to be within the target of {target.percent:g} %. "
    if np.isfinite(accuracy.percent):
        how = "A rough estimate" if accuracy.measured is None else "The estimate"
        text += f"{how} of their error is {accuracy.percent:.2g} %, for today's values and "
        text += f"{SHARE} % of the first year's. "
    if accuracy.policy.stop_reason in ("iterations", "time_limit"):
        return text + "To go on, resume with a higher limit."
    if not target.bounded:
        return text + f"No run makes more than {refiner.plan.passes} passes for them."
    return text + (
        "A run spends only so much work on them unless it is asked. To go on, resume with "
        f"--water-value-error {target.percent:g} and a time limit."
    )


def error_summary(accuracy: Accuracy, trainer: Trainer) -> tuple[dict[str, Any], list[str]]:
    """The summary's entry on the error, and its warnings."""
    refiner = trainer.refiner
    if not isinstance(refiner, WaterValueRefiner):
        return accuracy.summary() | {"target_percent": None, "reached": None}, []
    reached = accuracy.is_within(refiner.target.percent)
    found = accuracy.summary() | {"target_percent": refiner.target.percent, "reached": reached}
    return found, [] if reached else [_missed(accuracy, refiner)]
