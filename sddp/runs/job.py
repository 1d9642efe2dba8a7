"""What a job is asked to solve: a hydro case, a problem file, or any other model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

from sddp.engine import defaults
from sddp.engine.parallel.ranks import Ranks
from sddp.engine.parallel.stowed import one_for_each_host
from sddp.engine.policy import Policy, PolicyCore
from sddp.engine.risk import NEUTRAL, is_averse, risk_measure
from sddp.engine.settings import Settings, check_count, make_settings
from sddp.engine.training.loop import Trainer
from sddp.engine.training.size import check_memory, sizes_of
from sddp.engine.tuning import tuned
from sddp.errors import InputError
from sddp.files.cases.weekly import load_case
from sddp.files.exchange.problems import is_problem_file, load_problem
from sddp.front import core
from sddp.mediumterm.case import Case, FittedCase
from sddp.mediumterm.initial_trials import initial_trials
from sddp.mediumterm.relaxed import can_pool
from sddp.mediumterm.size import size_keys
from sddp.mediumterm.strategy import build_model
from sddp.model.graph import Model, compiled
from sddp.model.problem import Problem

Source = str | PathLike[str] | Case | Model | Problem
Progress = Callable[[str, Policy | None], None]
"""Told on rank 0 what the job is doing, with the policy after each iteration."""


def reporter(progress: Progress | None, ranks: Ranks) -> Progress:
    return progress if progress and ranks.rank == 0 else lambda *_: None


def read_source(
    source: Source, ranks: Ranks, changes: Mapping[str, Any] | None = None
) -> FittedCase | Problem:
    """Rank 0 reads and fits, so all ranks have the very same numbers."""
    if isinstance(source, str | PathLike) and not is_problem_file(source):
        return ranks.shared(lambda: core(load_case(source, changes)))
    if changes:
        raise InputError("changes apply to a case file or a built-in example, and this is neither")
    if isinstance(source, Model | Problem):
        return compiled(source)
    if not isinstance(source, str | PathLike | Case):
        raise InputError(f"a case is a path, a name, a Case or a Model, not {source!r}")
    return ranks.shared(lambda: core(source) if isinstance(source, Case) else load_problem(source))


@dataclass(frozen=True)
class Job:
    problem: Problem
    case: FittedCase | None

    @classmethod
    def of(cls, source: Source, ranks: Ranks, changes: Mapping[str, Any] | None = None) -> "Job":
        read = read_source(source, ranks, changes)
        if isinstance(read, FittedCase):
            return cls.of_case(read, ranks)
        # A user's own model may hold what cannot be pickled.
        from_file = isinstance(source, str | PathLike)
        return cls(one_for_each_host(lambda: read, ranks) if from_file else read, None)

    @classmethod
    def of_case(cls, case: FittedCase, ranks: Ranks) -> "Job":
        return cls(one_for_each_host(lambda: compiled(case.model()), ranks), case)

    @property
    def name(self) -> str:
        return self.case.name if self.case else self.problem.name

    @property
    def notes(self) -> list[str]:
        return list(self.case.history.notes if self.case else self.problem.notes)

    def settings(
        self, given: Mapping[str, Any], stored: Mapping[str, Any] | None = None
    ) -> tuple[Settings, int]:
        """The settings of a job, and its number of simulations. Each of these overrides the one
        before: the defaults, the case's own, those of a run that is resumed, and the given."""
        chosen: dict[str, Any] = {}
        if given.get("water_value_error") is not None and not self.case:
            raise InputError("water_value_error is for a hydro case, and this is another problem")
        own: dict[str, Any] = {}
        if self.case:
            own = self.case.settings.training.model_dump(exclude_unset=True)
            chosen = defaults.WEEKLY_CASE | own
        elif self.problem.name or self.problem.sampling:
            averse = is_averse(risk_measure(given.get("risk") or NEUTRAL))
            chosen = defaults.for_problem_file(self.problem, bool(given.get("iterations")), averse)
        given = {name: value for name, value in given.items() if value is not None}
        own |= given
        if "forward_paths" in chosen and not own.keys() & {"forward_paths", "along"}:
            chosen |= tuned(self.problem, chosen["forward_paths"], "iterations" in own)
        chosen |= {**(stored or {}), **given}
        simulations = chosen.pop("simulations", defaults.SIMULATIONS)
        check_count("simulations", simulations, 0)
        ends_on_error = chosen.pop("water_value_error", None)
        settings = make_settings(chosen)
        if not ends_on_error:
            settings.check_ends()
        return settings, simulations

    def _relaxes(self, trainer: Trainer, policy: PolicyCore | None) -> bool:
        if policy is not None:
            return bool(policy.training.relaxed_bases)
        settings, stages = trainer.settings, trainer.stages
        plain = not (settings.aversion or settings.multi_cuts or settings.cuts)
        recycles = all(stage.recycles for stage in stages.solvers[1:]) and not stages.exhaustive
        pools = self.case is not None and can_pool(self.case.settings)
        return settings.relax and plain and recycles and pools

    def trainer(
        self, settings: Settings, ranks: Ranks, policy: PolicyCore | None = None
    ) -> Trainer:
        if self.case:  # before the trainer does, which cannot name the case's keys
            keys = size_keys(self.case.settings, settings.forward_paths)
            ranks.each(lambda: check_memory(sizes_of(self.problem, settings), keys))
        trainer = Trainer(self.problem, settings, ranks, policy)
        if self.case and self._relaxes(trainer, policy):
            case = self.case
            pooled = partial(build_model, case.settings, case.forecast, pooled=True)
            trainer.relax(one_for_each_host(lambda: compiled(pooled()), ranks))
        if self.case and policy is None:
            parts = self.case.settings, self.case.forecast, self.problem
            trainer.policy.training.trials = ranks.once_a_host(
                lambda: initial_trials(*parts, trainer.first_paths, settings.seed)
            )
        return trainer
