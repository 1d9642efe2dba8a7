"""What a job is asked to solve: a hydro case, or any other model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

from sddp.engine.policy import Policy
from sddp.engine.ranks import Ranks
from sddp.engine.settings import Settings, check_count, make_settings
from sddp.engine.training import Trainer
from sddp.files.case import load_case
from sddp.mediumterm.case import Case
from sddp.mediumterm.survey import survey
from sddp.model.graph import Model, compiled
from sddp.model.problem import Problem

Source = str | PathLike[str] | Case | Model | Problem
Progress = Callable[[str, Policy | None], None]
"""Told on rank 0 what the job is doing, with the policy after each iteration."""
_SIMULATIONS = 100


def reporter(progress: Progress | None, ranks: Ranks) -> Progress:
    return progress if progress and ranks.rank == 0 else lambda *_: None


def read_source(source: Source, ranks: Ranks) -> Case | Problem:
    """Rank 0 reads and fits, so all ranks have the very same numbers."""
    if isinstance(source, Model | Problem):
        return compiled(source)
    return ranks.shared(lambda: source if isinstance(source, Case) else load_case(source))


@dataclass(frozen=True)
class Job:
    problem: Problem
    case: Case | None

    @classmethod
    def of(cls, source: Source, ranks: Ranks) -> "Job":
        read = read_source(source, ranks)
        return cls(compiled(read.model()), read) if isinstance(read, Case) else cls(read, None)

    def settings(self, given: Mapping[str, Any]) -> tuple[Settings, int]:
        """The case's settings under the given ones, and the number of simulations."""
        chosen = self.case._settings.training.model_dump() if self.case else {}
        chosen |= {name: value for name, value in given.items() if value is not None}
        simulations = chosen.pop("simulations", _SIMULATIONS)
        check_count("simulations", simulations, 0)
        settings = make_settings(chosen)
        settings.check_ends()
        return settings, simulations

    def trainer(self, settings: Settings, ranks: Ranks, policy: Policy | None = None) -> Trainer:
        trainer = Trainer(self.problem, settings, ranks, policy)
        if self.case and policy is None:
            parts = self.case._settings, self.case._forecast, self.problem
            trainer.policy._trials = survey(*parts, settings.forward_paths, settings.seed)
        return trainer
